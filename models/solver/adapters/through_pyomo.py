"""The adapter for any other Pyomo solver. It writes the model anew for each solve."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from io import StringIO
from math import inf
from subprocess import TimeoutExpired
from time import monotonic
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory, SolverStatus, TerminationCondition
from scipy import sparse

from ....instances.arrays import Floats
from ....instances.errors import InputError, suggest
from ...errors import LicenceError, SolverError
from ...solver_context import SolverUse, current_log
from ..adapter import Adapter
from ..arrays import ArrayBackend
from ..backend import LpMethod, licence_error
from ..base import MilpRequest, MilpRun, Status
from ..compiler import LinearModel, RowBlock, constraints_of, weighted_sum
from ..milp import INFINITY, MilpEnding, Options, ScaledMilp
from .highs import HighsSolver
from .pyomo_interfaces import interface_of

HOW_TO_INSTALL = {
    "gurobi": "pip install gurobipy",
    "cplex": "pip install cplex",
    "scip": "pip install pyscipopt",
    "cbc": "apt install coinor-cbc",
    "glpk": "apt install glpk-utils",
}
_STATUSES: dict[Any, Status | None] = {
    TerminationCondition.optimal: "optimal",
    TerminationCondition.globallyOptimal: "optimal",
    TerminationCondition.locallyOptimal: "optimal",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.infeasibleOrUnbounded: None,
    TerminationCondition.unbounded: None,  # also what Pyomo makes of an infeasible LP of GLPK's
    TerminationCondition.maxTimeLimit: "time_limit",
}
# CBC prints this for an option that it does not accept, and then solves without it.
_CBC_REFUSAL = re.compile(
    r"^((No|Short|Multiple) match|<Possible options|.* is illegal|.* valid range).*",
    re.MULTILINE,
)
# CBC prints this, and then calls its infeasible point optimal.
_CBC_POSTPROCESSING_FAILURE = "Postprocessed model is infeasible"
_TOO_LARGE = re.compile(r"too (many rows|large)|size limit", re.IGNORECASE)
_FEASIBILITY, _INTEGRALITY = 1e-5, 1e-6
# An optimum that is further than this from feasible has been misread.
_MISREAD = 1e-3


class PyomoSolver(Adapter):
    """The adapter for the solver that Pyomo knows by this `name`.

    HiGHS confirms what it proves, since gridbound cannot vary the settings of every solver.
    """

    runs_aside = is_warm = False

    def __init__(self, model: Any, name: str, options: Options | None = None) -> None:
        self._own = backend = PyomoBackend(name, options or {})
        super().__init__(model, backend)
        interface = backend.interface
        self.has_duals, self.takes_node_limit = interface.has_duals, bool(interface.settings.nodes)
        self.takes_time_limit = interface.has_time_keyword or bool(interface.settings.seconds)

    @staticmethod
    def locate(name: str) -> str:
        """Returns Pyomo's name for an installed solver. Raises InputError if there is none."""
        for candidate in (name, f"{name}_direct"):
            if (engine := _engine(candidate)) is not None and _is_available(engine):
                return candidate
        if (family := name.partition("_")[0]) in HOW_TO_INSTALL:
            advice = f"`{HOW_TO_INSTALL[family]}` installs it"
        elif name in SolverFactory:
            advice = (
                "put its program on the path, or install its Python package, and check any licence"
            )
        else:
            advice = f"check the name{suggest(name, ('highs', *HOW_TO_INSTALL, 'xpress'))}"
        raise InputError(
            f"the solver '{name}' is unknown to Pyomo or not installed: {advice}. "
            "`gridbound solvers` lists those found"
        )

    def require_options(self) -> None:
        """Tests the options by solving the model, which should therefore be tiny."""
        self._own.require_options()

    def _solve_scaled(self, request: MilpRequest) -> MilpRun:
        if not request.path or self._is_quadratic:
            return super()._solve_scaled(request)
        return self._on_highs(request)

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        if request.path and not (self._is_mip or self._is_quadratic):
            return self._on_highs(request)
        return super().solve_milp(request)

    def _on_highs(self, request: MilpRequest) -> MilpRun:
        held, unit = self._backend.model(), self._unit
        rows = RowBlock(held.rows.matrix, held.rows.lower * unit, held.rows.upper * unit)
        lower, upper = held.lower * unit, held.upper * unit
        highs = HighsSolver(replace(self._compiled.linear(), lower=lower, upper=upper, rows=rows))
        current_log().add([SolverUse("confirmation", "highs", highs.version)])
        return highs.solve_milp(request)


class PyomoBackend(ArrayBackend):
    """A model that is written in Pyomo for each solve. The written one always minimises."""

    def __init__(self, name: str, options: Options) -> None:
        self.name, self._engine = name, _engine(name)
        self.interface = interface_of(name, self._engine)
        self.milp_settings = self.interface.settings
        self.needs_secants = self.interface.needs_secants
        super().__init__(options)

    @property
    def version(self) -> str | None:
        return _version(self.name)

    def load(self, model: LinearModel, hessian: sparse.csc_array) -> None:
        if hessian.nnz and not self.interface.takes_quadratic:
            raise InputError(f"{self.name} cannot solve a quadratic objective; use highs or scip")
        super().load(model, hessian)

    def require_options(self) -> None:
        try:
            self._call(_Written(self.model(), self._hessian).model, self.options, inf)
            refusal = _CBC_REFUSAL.search(self._log) if self.name == "cbc" else None
            cause = refusal and refusal[0]
        except LicenceError:
            raise
        except SolverError as error:
            cause = next(reversed(self._log.splitlines()), str(error.__cause__ or error))
        if cause:
            advice = f" ({cause.strip()}); {self.interface.where_options_are}"
            raise self._rejected(*next(iter(self.options.items())), advice)

    def objective(self) -> float:
        return float(self._first.offset + self._cost @ self._values)

    def solution(self, duals: bool) -> tuple[Any, Any]:
        if duals and self._duals is None:
            raise InputError(f"{self.name} gives no duals, which prices need; use highs")
        return self._values, self._duals if duals else ()

    def reduced_costs(self) -> Any:
        if self._duals is None:
            return None
        return self._cost + self._hessian @ self._values - self._duals @ self._matrix()

    def forget(self) -> None:
        """Does nothing, since every solve is a cold start."""

    def _verdict(self, deadline: float, method: LpMethod) -> Status | None:
        written = _Written(self.model(), self._hessian)
        if self.interface.has_duals:
            written.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        status, results = self._solve(written, self._lp_options, deadline - monotonic())
        if status == "node_limit" or (status == "optimal" and not written.load(results)):
            raise SolverError(f"{self.name} ended with: {results.solver.termination_condition}")
        if status == "optimal":
            self._values = self._checked(written.values(), self.model())
            self._duals = written.duals() if self.interface.has_duals else None
        # CBC's presolve also says "infeasible" of an LP that is unbounded.
        return None if status == "infeasible" and self._cost.any() else status

    def _run_milp(self, milp: ScaledMilp) -> MilpEnding:
        written = _Written(milp.model, milp.hessian)
        status, results = self._solve(written, milp.settings, milp.seconds_left())
        if results is not None and _CBC_POSTPROCESSING_FAILURE in self._log:
            settings = milp.settings | {"preprocess": "off"}
            status, results = self._solve(written, settings, milp.seconds_left())
        if results is None or status in (None, "infeasible"):
            return MilpEnding(status)
        solutions = [written.values()] if written.load(results) else []
        if status == "optimal":
            solutions = [self._checked(each, milp.model) for each in solutions]
        else:  # an interrupted solver may return a point of its relaxation
            solutions = [each for each in solutions if _is_feasible(milp.model, each, _FEASIBILITY)]
        limits = milp.settings.keys() - self.milp_settings.without_limits(milp.settings).keys()
        if status == "node_limit" and not solutions and limits <= {self.milp_settings.gap}:
            # No limit could have stopped it with nothing, so it has failed.
            raise SolverError(f"{self.name} ended with: {results.solver.termination_condition}")
        bound = self.interface.bound(self._log, results)
        bound = None if bound is None else milp.model.offset + written.sign * bound
        # Pyomo does not pass on the count of nodes. A solve that stops short has met its limit.
        nodes = (
            milp.settings.get(self.milp_settings.nodes or "", 0) if status == "node_limit" else 0
        )
        return MilpEnding(status, bound, solutions, 0, float(nodes))

    def _checked(self, optimum: Floats, model: LinearModel) -> Floats:
        if not _is_feasible(model, optimum, _MISREAD):
            raise SolverError(f"the optimum that Pyomo read from {self.name} breaks a constraint")
        return optimum

    def _solve(
        self, written: "_Written", options: Options, seconds: float
    ) -> tuple[Status | None, Any]:
        """Returns the status, and Pyomo's results unless the time ran out before there were any."""
        if written.has_crossed_bounds:
            return "infeasible", None
        if seconds <= 0:
            return "time_limit", None
        if self.interface.whole_seconds and seconds < inf:
            seconds = max(round(seconds), 1)
        began = monotonic()
        try:
            results = self._call(written.model, options, seconds)
        except TimeoutExpired:  # Pyomo kills a program that passes its limit by a second
            return "time_limit", None
        ending = results.solver.termination_condition
        is_late = monotonic() - began >= 0.95 * seconds
        if (reached := self.interface.gap_reached) and reached in self._log:
            return "optimal", results
        # Pyomo has no one word for a limit, and CBC says "infeasible" if it is cut short early.
        if ending not in _STATUSES or (is_late and _STATUSES[ending] != "optimal"):
            return "time_limit" if is_late else "node_limit", results
        return _STATUSES[ending], results

    def _call(self, model: Any, options: Options, seconds: float) -> Any:
        interface, engine = self.interface, self._engine
        keywords: dict[str, Any] = {"options": {**interface.for_every_solve, **options}}
        if seconds < inf and interface.has_time_keyword:
            keywords["timelimit"] = seconds
        elif seconds < inf and interface.settings.seconds:
            keywords["options"][interface.settings.seconds] = seconds
        try:
            with _quietly():
                if not hasattr(engine, "config"):
                    if hasattr(engine, "set_instance"):  # an older persistent interface
                        engine.set_instance(model)
                else:  # a newer one would keep the options of its last solve
                    self._engine = engine = _engine(self.name)
                return engine.solve(model, load_solutions=False, **keywords)
        except TimeoutExpired:
            raise
        except Exception as error:  # each solver's package has errors of its own
            if _TOO_LARGE.search(str(error)):
                raise licence_error(self.name, error, self.model()) from None
            if re.search("licen[cs]e", str(error), re.IGNORECASE):
                raise licence_error(self.name, error) from None
            raise SolverError(f"{self.name} failed: {error}") from error

    @property
    def _log(self) -> str:
        return getattr(self._engine, "_log", None) or ""

    def _accepted(self, key: str, value: Any) -> tuple[str, Any]:
        return self.interface.spelling_of(key), value


class _Written:
    """A model in Pyomo that minimises, since solvers differ on the duals of a maximum.

    A constraint with two bounds is written as two, since they differ on its dual too.
    """

    def __init__(self, linear: LinearModel, hessian: sparse.csc_array) -> None:
        self._linear, self.sign = linear, -1 if linear.is_maximised else 1
        self.model = model = pyo.ConcreteModel()
        # Pyomo's writers accept no constraint or objective without a variable. This one and its
        # constraint come first: Pyomo misreads a solution of CBC's whose first line has a mark.
        model.zero = pyo.Var(bounds=(0, 0))
        model.first = pyo.Constraint(expr=model.zero <= 1)
        # GLPK takes no fractional bound on an integer.
        lower = np.where(linear.is_integer, np.ceil(linear.lower - _INTEGRALITY), linear.lower)
        upper = np.where(linear.is_integer, np.floor(linear.upper + _INTEGRALITY), linear.upper)
        self.has_crossed_bounds = bool((lower > upper).any())
        lower, upper = _or_infinite(lower).tolist(), _or_infinite(upper).tolist()
        model.x = pyo.Var(
            range(len(lower)),
            domain=lambda _, j: pyo.Integers if linear.is_integer[j] else pyo.Reals,
            bounds=lambda _, j: (lower[j], upper[j]),
        )
        x = [*model.x.values(), model.zero]
        costs = zip((self.sign * linear.cost).tolist(), x, strict=False)
        products = (self.sign * hessian / 2).todok().items()
        model.objective = pyo.Objective(
            expr=weighted_sum([*(each for each in costs if each[0]), (1, model.zero)])
            + pyo.quicksum(float(value) * x[i] * x[j] for (i, j), value in products)
        )
        block = linear.rows
        matrix = sparse.hstack([block.matrix, np.ones((len(block.lower), 1))], format="csr")
        block = RowBlock(matrix, _or_infinite(block.lower), _or_infinite(block.upper))
        model.sides, self._rows = pyo.ConstraintList(), list[int]()
        for row, (low, body, high) in enumerate(constraints_of(block, x)):
            relations = [body == low] if low == high else []
            relations += [body >= low] if -inf < low != high else []
            relations += [body <= high] if low != high < inf else []
            for relation in relations:
                model.sides.add(relation)
                self._rows.append(row)

    def load(self, results: Any) -> bool:
        """Loads the solution, and returns whether there is one."""
        if not len(results.solution):
            return False
        results.solver.status = SolverStatus.ok  # or Pyomo would refuse what a limit has left
        with _quietly():
            self.model.solutions.load_from(results)
        return True

    def values(self) -> Floats:
        # A variable that appears in no expression comes back without a value.
        values = [each.value or 0.0 for each in self.model.x.values()]
        return np.clip(values, self._linear.lower, self._linear.upper)

    def duals(self) -> Floats | None:
        model = self.model
        if self._rows and not len(model.dual):
            return None
        by_side = [model.dual.get(side, 0.0) for side in model.sides.values()]
        rows, count = np.array(self._rows, dtype=int), len(self._linear.rows.lower)
        return self.sign * np.bincount(rows, by_side, count).astype(float)


def _or_infinite(bounds: Floats) -> Floats:
    return np.where(np.abs(bounds) < INFINITY, bounds, np.copysign(inf, bounds))


def _is_feasible(model: LinearModel, values: Floats, tolerance: float) -> bool:
    whole, rows = np.where(model.is_integer, np.round(values), values), model.rows
    sums, slack = rows.matrix @ whole, tolerance * (1 + 0.01 * (abs(rows.matrix) @ abs(whole)))
    return bool(np.all((sums >= rows.lower - slack) & (sums <= rows.upper + slack)))


@contextmanager
def _quietly() -> Iterator[None]:
    with LoggingIntercept(StringIO(), "pyomo", logging.WARNING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Using the Community license")
        yield


def _engine(name: str) -> Any:
    import pyomo.environ  # noqa: F401  (registers the solvers, which takes a while)

    # Pyomo would treat any other name as a program that reads AMPL files.
    with _quietly():
        return SolverFactory(name) if name in SolverFactory else None


def _is_available(engine: Any) -> bool:
    with _quietly():
        return bool(engine.available(exception_flag=False))


@cache
def _version(name: str) -> str | None:
    with _quietly():
        parts = _engine(name).version()
    return ".".join(map(str, parts[:3])) if parts else None
