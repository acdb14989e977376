"""The adapter for CPLEX, through its package cplex."""

import os
import re
import signal
from contextlib import suppress
from functools import cache, reduce
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from ....instances.errors import InputError, suggest
from ...errors import SolverError
from ..adapter import Adapter
from ..arrays import row_entries
from ..backend import LpMethod, licence_error
from ..base import Basis, Status
from ..compiler import LinearModel
from ..milp import INFINITY, MilpEnding, MilpSettings, Options, ScaledMilp
from ..warm import NoVerdictError, WarmBackend, WarmLp

# Each solve would otherwise swap the handler of Ctrl-C, on any thread. CPLEX reads this at import.
_KEEP_SIGNALS = "CPLEX_PY_DISABLE_SIGHANDLER"
_was_set = _KEEP_SIGNALS in os.environ
os.environ.setdefault(_KEEP_SIGNALS, "1")
try:
    import cplex
    from cplex.callbacks import Context
    from cplex.exceptions import CplexError, error_codes
finally:
    if not _was_set:
        del os.environ[_KEEP_SIGNALS]

_LP_STATUSES: dict[int, Status | None] = {
    1: "optimal",
    2: None,
    3: "infeasible",
    4: None,
    11: "time_limit",
    13: "time_limit",  # aborted
}
_MILP_STATUSES: dict[int, Status | None] = {
    # The last breaks a tolerance once unscaled, which the checker is there to judge.
    **dict.fromkeys((101, 102, 115), "optimal"),
    103: "infeasible",
    # Limits on solutions, nodes, the tree's memory and deterministic time.
    **dict.fromkeys((104, 105, 106, 111, 112, 131, 132), "node_limit"),
    **dict.fromkeys((107, 108, 113, 114), "time_limit"),
    **dict.fromkeys((118, 119), None),
}
_ABORTED = 13, 113, 114
_DUAL, _PRIMAL, _BARRIER = 2, 1, 4
_NO_PRESOLVE = {"preprocessing.presolve": 0}
_FOR_LPS = {
    "threads": 1,
    "advance": 1,
    "lpmethod": _DUAL,
    "qpmethod": _DUAL,
    # The tolerances are those of HiGHS, which the checkers' own allow for.
    "simplex.tolerances.feasibility": 1e-7,
    "simplex.tolerances.optimality": 1e-7,
}
_LP_METHODS: dict[LpMethod, Options] = {
    "no presolve": {"lpmethod": _DUAL, "qpmethod": _DUAL, **_NO_PRESOLVE},
    "primal simplex": {"lpmethod": _PRIMAL, "qpmethod": _PRIMAL, **_NO_PRESOLVE},
    "interior point": {"lpmethod": _BARRIER, "qpmethod": _BARRIER, **_NO_PRESOLVE},
}
_TIGHT = {"simplex.tolerances.feasibility": 1e-8, "mip.tolerances.integrality": 1e-8}
_MILP_SETTINGS = MilpSettings(
    "timelimit",
    "mip.limits.nodes",
    "mip.tolerances.mipgap",
    objective_limits=tuple(
        f"mip.tolerances.{name}"
        for name in ("absmipgap", "lowercutoff", "uppercutoff", "objdifference")
    ),
    cutoffs=tuple(
        f"mip.tolerances.{name}"
        for name in ("lowercutoff", "uppercutoff", "objdifference", "relobjdifference")
    ),
    other_limits=("mip.limits.solutions", "dettimelimit"),
    usual={"threads": 1, "mip.tolerances.absmipgap": 1e-9, "mip.tolerances.integrality": 1e-6},
    lean={"mip.strategy.rinsheur": -1},
    degenerate={"mip.strategy.startalgorithm": _BARRIER, **_NO_PRESOLVE},
    paths=(
        {},
        {"randomseed": 1, **_NO_PRESOLVE},
        {"randomseed": 2, **_NO_PRESOLVE, **_TIGHT},
        {"randomseed": 3, "preprocessing.presolve": 1, **_TIGHT},
    ),
    light_presolve={"preprocessing.presolve": 1, "preprocessing.numpass": 1},
)
_LONGEST_SECONDS, _MOST_SOLUTIONS = 1e75, 10


class CplexSolver(Adapter):
    """The adapter for CPLEX. `options` are its parameters, such as `mip.tolerances.mipgap`."""

    def __init__(self, model: Any, options: Options | None = None) -> None:
        super().__init__(model, CplexBackend(options or {}))


class CplexBackend(WarmBackend):
    """A model in CPLEX."""

    name, milp_settings = "CPLEX", _MILP_SETTINGS

    def __init__(self, options: Options) -> None:
        try:
            _version()  # a missing licence shows now
        except CplexError as error:
            raise self._error(error) from None
        super().__init__(options)
        self._aborter = cplex.Aborter()

    @property
    def version(self) -> str:
        return _version()

    def solve_lp(self, seconds: float | None, method: LpMethod) -> Status:
        try:
            return super().solve_lp(seconds, method)
        except CplexError as error:
            raise self._error(error) from None

    def stop(self) -> None:
        self._aborter.abort()

    def _new_lp(self, model: LinearModel) -> WarmLp:
        settings = _FOR_LPS | {"preprocessing.presolve": int(not self._skips_presolve)}
        return _Problem(model, self._hessian, settings | self._lp_options, self._aborter)

    def _run_milp(self, milp: ScaledMilp) -> MilpEnding:
        try:
            problem = _Problem(milp.model, milp.hessian, milp.settings, self._aborter)
            with problem.own:
                return problem.run_milp(milp)
        except CplexError as error:
            raise self._error(error) from None

    def _accepted(self, key: str, value: Any) -> tuple[str, Any]:
        # Pyomo joins the parts of a name by "_", and CPLEX's own program by spaces.
        name = re.sub(r"[_ ]", ".", key.lower()).removeprefix("parameters.")
        name = "mip.tolerances.mipgap" if name == "mipgap" else name
        with _silent_problem() as problem:
            every = problem.parameters.get_all()
            known = {str(each).removeprefix("parameters."): each for each, _ in every}
            if name not in known:
                raise self._rejected(key, value, suggest(name, known))
            usual = known[name].default()
            with suppress(TypeError, ValueError, OverflowError, CplexError):
                if isinstance(own := type(usual)(value), str) or own == float(value):
                    known[name].set(own)
                    return name, own
        advice = f"; give a value in its range, of the kind of its default, {usual!r}"
        raise self._rejected(key, value, advice)

    def _error(self, error: Any) -> Exception:
        code, cause = error.args[2] if len(error.args) > 2 else None, str(error)
        if code == error_codes.CPXERR_RESTRICTED_VERSION:
            return licence_error(self.name, cause.partition(" Purchase")[0], self.model())
        if code == error_codes.CPXERR_Q_NOT_POS_DEF:
            return InputError("CPLEX cannot solve an objective that curves the wrong way")
        if re.search("licens", cause, re.IGNORECASE):
            return licence_error(self.name, cause)
        return SolverError(f"CPLEX failed: {' '.join(cause.split())}")


class _Problem(WarmLp):
    """An LP or a MILP in CPLEX, which `own` holds."""

    def __init__(
        self, model: LinearModel, hessian: sparse.csc_array, settings: Options, aborter: Any
    ) -> None:
        self.own, self._aborter, self._settings = _silent_problem(), aborter, settings
        self._senses: list[str] = []
        self._seconds, self._is_cold = inf, False
        self._set(settings)
        self.own.use_aborter(aborter)
        kinds = "".join(np.where(model.is_integer, "I", "C")) if model.is_integer.any() else ""
        bounds = _finite(model.lower.tolist()), _finite(model.upper.tolist())
        self.own.variables.add(model.cost.tolist(), *bounds, kinds)
        objective, rows = self.own.objective, model.rows
        objective.set_offset(float(model.offset))
        if model.is_maximised:
            objective.set_sense(objective.sense.maximize)
        if hessian.nnz:
            objective.set_quadratic([list(each) for each in row_entries(hessian.tocsr())])
        if count := len(rows.lower):
            self.add_rows(rows.matrix)
            self.set_row_bounds(list(range(count)), rows.lower.tolist(), rows.upper.tolist())

    def add_rows(self, matrix: sparse.csr_array) -> None:
        entries = [list(each) for each in row_entries(matrix)]
        self.own.linear_constraints.add(entries, "E" * len(entries))
        self._senses += "E" * len(entries)

    def add_slacks(self, rows: list[int]) -> None:
        self.own.variables.add(columns=[[[row], [-1.0]] for row in rows])

    def set_bounds(self, columns: list[int], lower: list[float], upper: list[float]) -> None:
        self.own.variables.set_lower_bounds(zip(columns, _finite(lower), strict=True))
        self.own.variables.set_upper_bounds(zip(columns, _finite(upper), strict=True))

    def set_row_bounds(self, rows: list[int], lower: list[float], upper: list[float]) -> None:
        constraints, senses, ranges, sides = self.own.linear_constraints, [], [], []
        if lower == upper and all(self._senses[row] == "E" for row in rows):
            constraints.set_rhs(zip(rows, lower, strict=True))
            return
        for row, (sense, side, width) in zip(rows, map(_relation, lower, upper), strict=True):
            sides.append((row, side))
            if sense != self._senses[row]:
                self._senses[row] = sense
                senses.append((row, sense))
            if sense == "R":
                ranges.append((row, width))
        if senses:
            constraints.set_senses(senses)
        if ranges:
            constraints.set_range_values(ranges)
        constraints.set_rhs(sides)

    def set_costs(self, columns: list[int], costs: list[float]) -> None:
        self.own.objective.set_linear(zip(columns, costs, strict=True))

    def set_coefficients(self, values: dict[tuple[int, int], float]) -> None:
        self.own.linear_constraints.set_coefficients([(*at, each) for at, each in values.items()])

    def run(self, seconds: float, method: LpMethod) -> Status | None:
        settings = _LP_METHODS.get(method, {})
        if self._is_cold:
            settings, self._is_cold = {**settings, "advance": 0}, False
        if settings:
            self._set(settings)
        try:
            ending = self._solve(seconds)
        finally:
            if settings:
                self._set({key: self._settings[key] for key in settings})
        if ending not in _LP_STATUSES:
            raise NoVerdictError(self.own.solution.get_status_string())
        return _LP_STATUSES[ending]

    def run_milp(self, milp: ScaledMilp) -> MilpEnding:
        own, callback = self.own, _Callback(milp)
        if milp.start:
            start = [each.tolist() for each in milp.start]
            own.MIP_starts.add(start, own.MIP_starts.effort_level.solve_MIP)
        own.set_callback(callback, callback.mask)
        ending, found, pool = self._solve(milp.seconds_left()), own.solution, own.solution.pool
        if callback.error:
            raise callback.error
        if ending not in _MILP_STATUSES:
            raise SolverError(f"CPLEX ended with: {found.get_status_string()}")
        solutions, bound, is_maximised = [], None, milp.model.is_maximised
        with suppress(CplexError):  # it has no solution
            order = sorted(
                range(pool.get_num()), key=pool.get_objective_value, reverse=is_maximised
            )
            solutions = [found.get_values(), *map(pool.get_values, order[1:_MOST_SOLUTIONS])]
        with suppress(CplexError):
            bound = found.MIP.get_best_objective()
        work = found.progress.get_num_iterations(), found.progress.get_num_nodes_processed()
        return MilpEnding(_MILP_STATUSES[ending], bound, solutions, *work)

    def objective(self) -> float:
        return self.own.solution.get_objective_value()

    def solution(self, duals: bool) -> tuple[Any, Any]:
        found = self.own.solution
        return found.get_values(), found.get_dual_values() if duals and self._senses else ()

    def reduced_costs(self) -> Any:
        return self.own.solution.get_reduced_costs()

    def basis(self) -> Basis | None:
        try:
            columns, rows = (np.array(each, int) for each in self.own.solution.basis.get_basis())
        except CplexError:  # interior point without crossover leaves none
            return None
        return Basis(columns, np.where((rows != 1) & (np.array(self._senses) == "L"), 2, rows))

    def set_basis(self, basis: Basis) -> None:
        rows = np.where((basis.rows != 1) & (np.array(self._senses) != "R"), 0, basis.rows)
        self.own.start.set_start(basis.columns.tolist(), rows.tolist(), [], [], [], [])
        self._is_cold = False

    def primal_ray(self) -> Any:
        with suppress(CplexError):
            return self.own.solution.advanced.get_ray()
        return None

    def dual_ray(self) -> Any:
        with suppress(CplexError):
            return self.own.solution.advanced.dual_farkas()[0]
        return None

    def discard_basis(self) -> bool:
        self._is_cold = True
        return True

    def _set(self, settings: Options) -> None:
        for name, value in settings.items():
            reduce(getattr, name.split("."), self.own.parameters).set(value)

    def _solve(self, seconds: float) -> int:
        """Returns CPLEX's status."""
        if seconds != self._seconds:
            self.own.parameters.timelimit.set(min(seconds, _LONGEST_SECONDS))
            self._seconds = seconds
        self._aborter.clear()
        self.own.solve()
        ending = self.own.solution.get_status()
        if ending in _ABORTED and not self._aborter.is_aborted():
            signal.raise_signal(signal.SIGINT)  # a CPLEX that was imported earlier has caught it
        return ending


class _Callback:
    """Reports the bound of a MILP, and pauses its solve."""

    def __init__(self, milp: ScaledMilp) -> None:
        self._tell, self._pause = milp.on_bound, milp.pause_point
        self.error: BaseException | None = None
        self.mask = Context.id.global_progress
        # Called at every node, which is slow unless the other threads wait.
        self.mask |= Context.id.local_progress if self._pause else 0

    def invoke(self, context: Any) -> None:
        try:
            if self._tell and context.in_global_progress():
                self._tell(context.get_double_info(Context.info.best_bound))
            if self._pause:
                self._pause()
        except BaseException as error:  # such as Ctrl-C
            self.error = error
            context.abort()


def _silent_problem() -> Any:
    problem = cplex.Cplex()
    for stream in ("log", "results", "warning", "error"):
        getattr(problem, f"set_{stream}_stream")(None)
    return problem


@cache
def _version() -> str:
    with _silent_problem() as problem:
        return ".".join(problem.get_version().split(".")[:3])


def _relation(lower: float, upper: float) -> tuple[str, float, float]:
    """A constraint's bounds as CPLEX takes them: a sense, a right-hand side and a range."""
    if lower == upper:
        return "E", lower, 0.0
    if lower <= -INFINITY:
        return "L", upper, 0.0
    return ("G", lower, 0.0) if upper >= INFINITY else ("R", lower, upper - lower)


def _finite(bounds: list[float]) -> list[float]:
    return [max(min(each, INFINITY), -INFINITY) for each in bounds]
