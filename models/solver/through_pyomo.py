"""The adapter for any Pyomo solver: it stores the model's data and rebuilds it for each solve."""

import logging
import math
import re
import signal
from collections.abc import Mapping
from dataclasses import replace
from io import StringIO
from subprocess import TimeoutExpired
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverFactory, TerminationCondition
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError, suggest
from ..errors import SolverError
from .base import MilpRequest, MilpRun, Solution, Solver, Status
from .compiler import LinearModel, RowBlock
from .highs import HighsSolver
from .scaling import Scaling

_STATUSES: dict[Any, Status] = {
    TerminationCondition.optimal: "optimal",
    TerminationCondition.globallyOptimal: "optimal",
    TerminationCondition.locallyOptimal: "optimal",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.maxTimeLimit: "time_limit",
}
_WITHOUT_OPTIMUM = TerminationCondition.infeasibleOrUnbounded, TerminationCondition.unbounded
HOW_TO_INSTALL = {
    "scip": "pip install pyscipopt",
    "cbc": "apt install coinor-cbc",
    "glpk": "apt install glpk-utils",
}
_WHERE_OPTIONS_ARE = {
    "glpk": "`glpsol --help` lists them, and one that takes no value is given as KEY=",
    "cbc": "`cbc ?` lists them",
    "scip": "SCIP's are paths, such as limits/gap",
}
# CBC prints this for an option that it does not accept, and then solves without it.
_CBC_REFUSAL = re.compile(
    r"^((No|Short|Multiple) match|<Possible options|.* is illegal|.* valid range).*",
    re.MULTILINE,
)
_LINEAR_ONLY = ("glpk", "cbc")
_WITHOUT_DUALS = ("scip", "scip_direct", "scip_persistent")
# GLPK's presolver reports an infeasible LP as "other".
_DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {"glpk": {"nopresol": ""}}


class PyomoSolver(Solver):
    def __init__(self, model: Any, name: str, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(model)
        self._name, self.has_duals = name, name not in _WITHOUT_DUALS
        self._engine = _engine(name)
        self._given = options or {}
        self._options = {**_DEFAULT_OPTIONS.get(name, {}), **self._given}
        self._terms: list[dict[int, float]] = []
        self._row_lower, self._row_upper = np.empty(0), np.empty(0)
        self._add_rows(self._compiled.first_rows)
        if self._compiled.hessian.nnz and name in _LINEAR_ONLY:
            raise InputError(f"{name} cannot solve a quadratic objective; use highs or scip")

    @staticmethod
    def locate(name: str) -> str:
        """Returns Pyomo's name for an installed solver. `scip` may be the program or PySCIPOpt."""
        for candidate in (name, f"{name}_direct"):
            if (engine := _engine(candidate)) is not None and _is_available(engine):
                return candidate
        if name in HOW_TO_INSTALL:
            advice = f"`{HOW_TO_INSTALL[name]}` installs it"
        elif name in SolverFactory:
            advice = "put its program on the path, or install its Python package"
        else:
            advice = f"check the name{suggest(name, ('highs', *HOW_TO_INSTALL, 'gurobi', 'cplex'))}"
        raise InputError(
            f"the solver '{name}' is unknown to Pyomo or not installed: {advice}. "
            "`gridbound solvers` lists those found"
        )

    @property
    def version(self) -> str | None:
        parts = self._engine.version()
        return ".".join(map(str, parts[:3])) if parts else None

    def require_options(self) -> None:
        """Tests the options by solving the model, which should therefore be tiny."""
        try:
            self._run(self._write(duals=False)[0], None)
            refusal = _CBC_REFUSAL.search(self._log) if self._name == "cbc" else None
            cause = refusal and refusal[0]
        except SolverError as error:
            cause = next(reversed(self._log.splitlines()), str(error.__cause__ or error))
        if cause:
            name = self._name.partition("_")[0]
            given = ", ".join(f"{key} = {value!r}" for key, value in self._given.items())
            advice = _WHERE_OPTIONS_ARE.get(name, "see its manual")
            raise InputError(f"{name} rejects the option {given} ({cause.strip()}); {advice}")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._compiled.lower[columns], self._compiled.upper[columns] = lower, upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._row_lower[rows], self._row_upper[rows] = lower, upper

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._compiled.cost[columns] = costs

    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None:
        self._terms[row].update(zip(columns.tolist(), values.tolist(), strict=True))

    def forget(self) -> None:
        """Does nothing, since every solve here is a cold start."""

    def numbers(self) -> Any:
        compiled = self._compiled
        if compiled.hessian.nnz:
            return None
        kinds = compiled.is_integer, compiled.offset, compiled.is_maximised
        by_column = compiled.cost, compiled.lower, compiled.upper
        return kinds, by_column, self._row_lower, self._row_upper, self._terms

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        """Solves the MILP. A later `path` uses HiGHS: a second solver has different faults."""
        compiled = self._compiled
        if not request.path or (compiled.hessian.nnz and compiled.is_integer.any()):
            return super().solve_milp(request)
        model, sides = self._write(duals=False)
        model.objective.expr = self._sign * model.objective.expr + compiled.offset
        model.objective.sense = pyo.maximize if compiled.is_maximised else pyo.minimize
        run, count = HighsSolver(model).solve_milp(request), len(compiled.cost)
        solution = replace(run.solution, values=run.solution.values[:count])
        if len(solution.duals):
            by_side = solution.duals[: len(sides)]
            solution.duals = np.bincount(sides, by_side, len(self._terms)).astype(float)
        return replace(run, solution=solution, found=[each[:count] for each in run.found])

    def solve(self, *, duals: bool = False, time_limit: float | None = None) -> Solution:
        compiled = self._compiled
        if duals and compiled.is_integer.any():
            raise InputError("a model with integer variables has no duals")
        if duals and not self.has_duals:
            raise self._no_duals()
        if (compiled.lower > compiled.upper).any():
            return Solution("infeasible")
        scaling = self._scaling()
        model, sides = self._write(duals, scaling)
        try:
            results = self._run(model, time_limit)
            status = self._status(results, model, time_limit)
        except TimeoutExpired:  # Pyomo kills a program that passes its limit by a second
            return Solution("time_limit")
        if status not in ("optimal", "time_limit") or not len(results.solution):
            return Solution(status)
        with LoggingIntercept(StringIO(), "pyomo", logging.WARNING):
            model.solutions.load_from(results)
        # A variable that appears in no expression comes back without a value.
        values = scaling.columns * [variable.value or 0.0 for variable in model.x.values()]
        values = np.clip(values, compiled.lower, compiled.upper)
        values = np.where(compiled.is_integer, np.round(values), values)
        if status == "time_limit" and not self._is_feasible(values):
            return Solution(status)
        solution = Solution(
            status, compiled.objective(values), self._bound(results, status, scaling), values
        )
        if status == "optimal" and not compiled.is_integer.any():
            solution.bound = solution.objective
        if duals and status == "optimal":
            solution.duals = self._duals(model, sides)
        return solution

    @property
    def _log(self) -> str:
        return getattr(self._engine, "_log", None) or ""

    @property
    def _sign(self) -> int:
        """-1 to maximise. The written model minimises, as solvers differ on a maximum's duals."""
        return -1 if self._compiled.is_maximised else 1

    def _add_rows(self, block: RowBlock) -> None:
        rows = block.matrix.tolil()
        self._terms += map(dict, map(zip, rows.rows, rows.data))
        self._row_lower = np.append(self._row_lower, block.lower)
        self._row_upper = np.append(self._row_upper, block.upper)

    def _scaling(self) -> Scaling:
        """Returns the same MILP scaling as for HiGHS, for a fair comparison, and none otherwise."""
        compiled, count = self._compiled, len(self._terms)
        if compiled.hessian.nnz or not compiled.is_integer.any():
            return Scaling.none(len(compiled.cost), count)
        starts = np.cumsum([0, *map(len, self._terms)])
        columns = [column for terms in self._terms for column in terms]
        values = [value for terms in self._terms for value in terms.values()]
        matrix = sparse.csr_array((values, columns, starts), (count, len(compiled.cost)), float)
        rows = RowBlock(matrix, self._row_lower, self._row_upper)
        objective = compiled.is_maximised, compiled.offset, compiled.cost
        return Scaling.of(
            LinearModel(*objective, compiled.lower, compiled.upper, compiled.is_integer, rows)
        )

    def _write(self, duals: bool, scaling: Scaling | None = None) -> tuple[Any, list[int]]:
        """Builds the current model. Also returns the row index of each constraint written."""
        compiled, model = self._compiled, pyo.ConcreteModel()
        scaling = scaling or Scaling.none(len(compiled.cost), len(self._terms))
        units, row_units = scaling.columns.tolist(), scaling.rows.tolist()
        costs = scaling.costs(compiled.cost, compiled.lower, compiled.is_maximised).tolist()
        model.x = x = pyo.Var(
            range(len(compiled.cost)),
            domain=lambda _, j: pyo.Integers if compiled.is_integer[j] else pyo.Reals,
            bounds=lambda _, j: (
                float(compiled.lower[j]) / units[j],
                float(compiled.upper[j]) / units[j],
            ),
        )
        # Pyomo's writers accept no constraint or objective without a variable.
        model.zero = pyo.Var(bounds=(0, 0))
        products = compiled.hessian.todok().items()
        total = (
            pyo.quicksum(cost * x[j] for j, cost in enumerate(costs) if cost)
            + pyo.quicksum(float(value) / 2 * x[i] * x[j] for (i, j), value in products)
            + model.zero
        )
        model.objective = pyo.Objective(expr=self._sign * total)
        model.sides, sides = pyo.ConstraintList(), []
        bounds = (np.array([self._row_lower, self._row_upper]) / scaling.rows).T.tolist()
        for row, (lower, upper) in enumerate(bounds):
            terms = [
                value * units[j] / row_units[row] * x[j]
                for j, value in self._terms[row].items()
                if value
            ]
            body = pyo.quicksum(terms) if terms else model.zero
            relations = [body == lower] if lower == upper else []
            relations += [body >= lower] if -math.inf < lower != upper else []
            relations += [body <= upper] if lower != upper < math.inf else []
            for relation in relations:
                model.sides.add(relation)
                sides.append(row)
        if duals:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return model, sides

    def _run(self, model: Any, time_limit: float | None) -> Any:
        limit = {} if time_limit is None else {"timelimit": max(math.ceil(time_limit), 1)}
        try:
            with LoggingIntercept(StringIO(), "pyomo", logging.WARNING):
                return self._engine.solve(
                    model, load_solutions=False, options=self._options, **limit
                )
        except TimeoutExpired:
            raise
        except Exception as error:  # PySCIPOpt raises nothing more specific
            raise SolverError(f"{self._name} failed: {error}") from error

    def _status(self, results: Any, model: Any, time_limit: float | None) -> Status:
        ending = results.solver.termination_condition
        # Pyomo reports an LP that GLPK finds infeasible as unbounded.
        if ending in _WITHOUT_OPTIMUM:
            model.objective.expr = model.zero
            ending = self._run(model, time_limit).solver.termination_condition
            if ending == TerminationCondition.feasible or _STATUSES.get(ending) == "optimal":
                return "unbounded"
            if ending in _WITHOUT_OPTIMUM:  # with no objective, nothing is unbounded
                return "infeasible"
        if ending == TerminationCondition.feasible and time_limit is not None:
            return "time_limit"
        if ending == TerminationCondition.resourceInterrupt and self._name.startswith("scip"):
            signal.raise_signal(signal.SIGINT)  # SCIP has caught Ctrl-C itself
        if ending not in _STATUSES:
            raise SolverError(f"{self._name} ended with: {ending}")
        return _STATUSES[ending]

    def _is_feasible(self, values: Floats) -> bool:
        """Tests the constraints: an interrupted solver may return a point of its relaxation."""
        sums = np.array([sum(c * values[j] for j, c in terms.items()) for terms in self._terms])
        return bool(np.all((sums >= self._row_lower - 1e-6) & (sums <= self._row_upper + 1e-6)))

    def _bound(self, results: Any, status: Status, scaling: Scaling) -> float | None:
        bound = results.problem.lower_bound
        if status != "optimal" or not isinstance(bound, int | float) or not math.isfinite(bound):
            return None
        return self._compiled.offset + self._sign * scaling.objective * bound

    def _duals(self, model: Any, sides: list[int]) -> Floats:
        if sides and not len(model.dual):
            raise self._no_duals()
        duals = np.zeros(len(self._terms))
        np.add.at(duals, sides, [model.dual.get(side, 0.0) for side in model.sides.values()])
        return self._sign * duals

    def _no_duals(self) -> InputError:
        return InputError(f"{self._name} gives no duals, which prices need; use highs, glpk or cbc")


def _engine(name: str) -> Any:
    import pyomo.environ  # noqa: F401  (registers the solvers, which takes a while)

    # Pyomo would treat any other name as a program that reads AMPL files.
    with LoggingIntercept(StringIO(), "pyomo", logging.WARNING):
        return SolverFactory(name) if name in SolverFactory else None


def _is_available(engine: Any) -> bool:
    with LoggingIntercept(StringIO(), "pyomo", logging.WARNING):
        return bool(engine.available(exception_flag=False))
