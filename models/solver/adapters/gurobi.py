"""The adapter for Gurobi, through its package gurobipy."""

import signal
import threading
import weakref
from collections.abc import Callable
from math import inf
from time import monotonic, sleep
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from scipy import sparse

from ....instances.errors import InputError, suggest
from ...errors import SolverError
from ..adapter import Adapter
from ..backend import LpMethod, licence_error
from ..base import Basis, Status
from ..compiler import LinearModel
from ..milp import INFINITY, MilpEnding, MilpSettings, Options, ScaledMilp
from ..warm import NoVerdictError, WarmBackend, WarmLp

_NAMES = {name.lower(): name for name in dir(GRB.Param) if name[0] != "_"}
_STATUSES: dict[int, Status | None] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.INF_OR_UNBD: None,
    GRB.UNBOUNDED: None,
    GRB.TIME_LIMIT: "time_limit",
    GRB.INTERRUPTED: "time_limit",
}
_MILP_LIMITS = (
    *(GRB.NODE_LIMIT, GRB.SOLUTION_LIMIT, GRB.ITERATION_LIMIT, GRB.USER_OBJ_LIMIT),
    *(GRB.WORK_LIMIT, GRB.MEM_LIMIT, GRB.CUTOFF),
)
# The tolerances are those of HiGHS, which the checkers' own allow for.
_FOR_LPS = {"Threads": 1, "FeasibilityTol": 1e-7, "OptimalityTol": 1e-7, "Method": 1}
_LP_METHODS: dict[LpMethod, Options] = {
    "no presolve": {"Presolve": 0, "Method": 1, "InfUnbdInfo": 1},
    "primal simplex": {"Presolve": 0, "Method": 0, "InfUnbdInfo": 1},
    "interior point": {"Presolve": 0, "Method": 2},
}
_TIGHT = {"FeasibilityTol": 1e-8, "IntFeasTol": 1e-8}
_MILP_SETTINGS = MilpSettings(
    "TimeLimit",
    "NodeLimit",
    "MIPGap",
    objective_limits=("MIPGapAbs", "Cutoff", "BestObjStop", "BestBdStop"),
    other_limits=("SolutionLimit", "WorkLimit"),
    cutoffs=("Cutoff",),
    usual={"Threads": 1, "MIPGapAbs": 1e-9, "IntFeasTol": 1e-6},
    lean={"RINS": 0},
    degenerate={"Method": 2, "Presolve": 0},
    paths=(
        {},
        {"Seed": 1, "Presolve": 0},
        {"Seed": 2, "Presolve": 0, **_TIGHT},
        {"Seed": 3, "Presolve": -1, **_TIGHT},
    ),
    light_presolve={"Presolve": 1, "Aggregate": 0},
)
# By the status of a variable in `Basis`: at its lower bound, basic, at its upper bound, free.
_BASIS_CODES = np.array([GRB.NONBASIC_LOWER, GRB.BASIC, GRB.NONBASIC_UPPER, GRB.SUPERBASIC])
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS, _BOUND_SECONDS = 1e-4, 0.05, 1.0

_of_thread, _spare_environments = threading.local(), list[Any]()


class GurobiSolver(Adapter):
    """The adapter for Gurobi. `options` are its parameters, such as `MIPGap`."""

    def __init__(self, model: Any, options: Options | None = None) -> None:
        super().__init__(model, GurobiBackend(options or {}))


class GurobiBackend(WarmBackend):
    """A model in Gurobi."""

    name, milp_settings = "Gurobi", _MILP_SETTINGS

    def __init__(self, options: Options) -> None:
        _environment()  # a missing licence shows now
        super().__init__(options)

    @property
    def version(self) -> str:
        return ".".join(map(str, gurobipy.gurobi.version()))

    def solve_lp(self, seconds: float | None, method: LpMethod) -> Status:
        try:
            return super().solve_lp(seconds, method)
        except gurobipy.GurobiError as error:
            raise self._error(error) from None

    def _new_lp(self, model: LinearModel) -> WarmLp:
        settings = _FOR_LPS | {"Presolve": 0 if self._skips_presolve else -1, "InfUnbdInfo": 0}
        return _Lp(model, self._hessian, settings | self._lp_options)

    def _run_milp(self, milp: ScaledMilp) -> MilpEnding:
        try:
            own, vector = _write(milp.model, milp.hessian, milp.settings)
            with own:
                return _solve_milp(own, vector, milp)
        except gurobipy.GurobiError as error:
            raise self._error(error) from None

    def _accepted(self, key: str, value: Any) -> tuple[str, Any]:
        if (name := _NAMES.get(key.lower().replace("_", ""))) is None:
            raise self._rejected(key, value, suggest(key, _NAMES.values()))
        with gurobipy.Model(env=_environment()) as model:
            _, kind, _, least, most, usual = model.getParamInfo(name)
        try:
            own = kind(value)
            # Gurobi would take the nearest valid value without a word.
            if kind is str or (own == float(value) and least <= own <= most):
                return name, own
        except (TypeError, ValueError, OverflowError):
            pass
        whole = "whole " if kind is int else ""
        advice = f"; give a {whole}number from {least:g} to {most:g}. Its default is {usual:g}"
        raise self._rejected(key, value, advice)

    def _error(self, error: Any) -> SolverError:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            return licence_error(self.name, str(error).partition(";")[0], self.model())
        if error.errno == GRB.Error.NO_LICENSE:
            return licence_error(self.name, error)
        return SolverError(f"Gurobi failed: {error}")


class _Lp(WarmLp):
    takes_ranges = False

    def __init__(self, model: LinearModel, hessian: sparse.csc_array, settings: Options) -> None:
        self._own, self._vector = _write(model, hessian, settings)
        self._variables: list[Any] = self._vector.tolist()
        self._constraints: list[Any] = []
        self._senses: list[str] = []
        self._is_quadratic = bool(hessian.nnz)
        self._settings, self._seconds, self._is_stopped = settings, inf, False

    def add_rows(self, matrix: sparse.csr_array) -> None:
        added = self._own.addMConstr(matrix, self._vector, "=", np.zeros(matrix.shape[0]))
        self._constraints += added.tolist()
        self._senses += "=" * matrix.shape[0]
        self._own.update()

    def add_slacks(self, rows: list[int]) -> None:
        columns = (gurobipy.Column([-1.0], [self._constraints[row]]) for row in rows)
        self._variables += [self._own.addVar(column=each) for each in columns]
        self._own.update()

    def set_bounds(self, columns: list[int], lower: list[float], upper: list[float]) -> None:
        variables = [self._variables[at] for at in columns]
        self._own.setAttr("LB", variables, lower)
        self._own.setAttr("UB", variables, upper)

    def set_row_bounds(self, rows: list[int], lower: list[float], upper: list[float]) -> None:
        senses, sides = ["="] * len(rows), lower
        if lower != upper:
            pairs = list(zip(lower, upper, strict=True))
            senses = [
                "=" if low == high else ">" if low > -INFINITY else "<" for low, high in pairs
            ]
            sides = [low if low > -INFINITY else high for low, high in pairs]
        if senses != [self._senses[row] for row in rows]:
            for row, sense in zip(rows, senses, strict=True):
                if sense != self._senses[row]:
                    self._senses[row] = self._constraints[row].Sense = sense
        self._own.setAttr("RHS", [self._constraints[row] for row in rows], sides)

    def set_costs(self, columns: list[int], costs: list[float]) -> None:
        self._own.setAttr("Obj", [self._variables[at] for at in columns], costs)

    def set_coefficients(self, values: dict[tuple[int, int], float]) -> None:
        for (row, column), value in values.items():
            self._own.chgCoeff(self._constraints[row], self._variables[column], value)

    def run(self, seconds: float, method: LpMethod) -> Status | None:
        own, self._is_stopped = self._own, False
        if seconds != self._seconds:
            own.setParam("TimeLimit", seconds)
            self._seconds = seconds
        if method == "usual":
            own.optimize()
        else:
            _set(own, _LP_METHODS[method])
            try:
                own.optimize()
            finally:
                _set(own, {key: self._settings[key] for key in _LP_METHODS[method]})
        if (ending := own.Status) == GRB.INTERRUPTED and not self._is_stopped:
            signal.raise_signal(signal.SIGINT)  # Gurobi has caught Ctrl-C itself
            raise NoVerdictError("an interrupt")
        if ending not in _STATUSES:
            raise NoVerdictError(f"status {ending}")
        return _STATUSES[ending]

    def objective(self) -> float:
        return self._own.ObjVal

    def solution(self, duals: bool) -> tuple[Any, Any]:
        values = self._own.getAttr("X", self._variables)
        if duals and self._is_quadratic and self._own.IsMIP:  # as Gurobi solves a non-convex QP
            raise InputError("an objective that curves the wrong way has no duals")
        return values, self._own.getAttr("Pi", self._constraints) if duals else ()

    def reduced_costs(self) -> Any:
        return None if self._own.IsMIP else self._own.getAttr("RC", self._variables)

    def basis(self) -> Basis | None:
        try:
            codes = np.array(self._own.getAttr("VBasis", self._variables))
            is_basic = np.array(self._own.getAttr("CBasis", self._constraints)) == GRB.BASIC
        except gurobipy.GurobiError:  # interior point without crossover leaves none
            return None
        rows = np.where(is_basic, 1, np.where(np.array(self._senses) == "<", 2, 0))
        return Basis((codes[:, None] == _BASIS_CODES).argmax(axis=1), rows)

    def set_basis(self, basis: Basis) -> None:
        self._own.update()
        self._own.reset()
        self._own.setAttr("VBasis", self._variables, _BASIS_CODES[basis.columns].tolist())
        rows = np.where(basis.rows == 1, GRB.BASIC, GRB.NONBASIC_LOWER)
        self._own.setAttr("CBasis", self._constraints, rows.tolist())

    def primal_ray(self) -> Any:
        return self._own.getAttr("UnbdRay", self._variables)

    def dual_ray(self) -> Any:
        return np.negative(self._own.getAttr("FarkasDual", self._constraints))

    def discard_basis(self) -> bool:
        self._own.reset()
        return True

    def stop(self) -> None:
        self._is_stopped = True
        self._own.terminate()


def _set(model: Any, settings: Options) -> None:
    for key, value in settings.items():
        model.setParam(key, value)


def _write(model: LinearModel, hessian: sparse.csc_array, settings: Options) -> tuple[Any, Any]:
    """Returns the model in Gurobi, and its vector of variables. A range becomes two constraints."""
    own = gurobipy.Model(env=_environment())
    _set(own, settings)
    kinds = np.where(model.is_integer, GRB.INTEGER, GRB.CONTINUOUS)
    vector = own.addMVar(len(kinds), model.lower, model.upper, model.cost, kinds)
    if hessian.nnz:
        own.setMObjective(hessian.tocsr() / 2, model.cost, model.offset, vector, vector, vector)
    else:
        own.ObjCon = model.offset
    own.ModelSense = GRB.MAXIMIZE if model.is_maximised else GRB.MINIMIZE
    rows, is_equation = model.rows, model.rows.lower == model.rows.upper
    for sense, sides, is_chosen in (
        ("=", rows.lower, is_equation),
        (">", rows.lower, ~is_equation & (rows.lower > -INFINITY)),
        ("<", rows.upper, ~is_equation & (rows.upper < INFINITY)),
    ):
        if len(chosen := np.flatnonzero(is_chosen)):
            own.addMConstr(rows.matrix[chosen], vector, sense, sides[chosen])
    return own, vector


def _solve_milp(own: Any, vector: Any, milp: ScaledMilp) -> MilpEnding:
    variables = vector.tolist()
    if milp.start:
        columns, values = (each.tolist() for each in milp.start)
        own.setAttr("Start", [variables[at] for at in columns], values)
    own.setParam("TimeLimit", milp.seconds_left())
    own.update()
    _optimise(own, milp)
    if own.Status not in (*_STATUSES, *_MILP_LIMITS):
        raise SolverError(f"Gurobi ended with: status {own.Status}")
    status, solutions = _STATUSES.get(own.Status, "node_limit"), []
    for number in range(own.SolCount):
        own.setParam("SolutionNumber", number)
        solutions.append(own.getAttr("Xn", variables))
    return MilpEnding(status, _bound(own), solutions, own.IterCount, own.NodeCount)


def _optimise(model: Any, milp: ScaledMilp) -> None:
    """Solves on Gurobi's own thread. A callback for the bound would wait for the GIL too often."""
    tell, pause = milp.on_bound, milp.pause_point
    began = told = monotonic()
    model.optimizeAsync(_callback(pause) if pause else None)
    try:
        while model.Status == GRB.INPROGRESS:
            if milp.is_stopped:
                model.terminate()
            if tell and monotonic() - told >= _BOUND_SECONDS:
                told = monotonic()
                tell(_bound(model))
            sleep(min(_FIRST_WAIT_SECONDS + (monotonic() - began) / 20, _LONGEST_WAIT_SECONDS))
    except BaseException:
        model.terminate()
        raise
    finally:
        model.sync()


def _callback(pause: Callable[[], None]) -> Callable[[Any, int], None]:
    return lambda model, where: pause()


def _bound(model: Any) -> float:
    try:
        return model.ObjBound
    except (AttributeError, gurobipy.GurobiError):  # it has none yet
        return inf


class _Lease:
    """A thread's environment, which the next thread takes over. To start one may use a licence."""

    def __init__(self) -> None:
        try:
            self.environment = _spare_environments.pop()
        except IndexError:
            try:
                self.environment = gurobipy.Env(params={"OutputFlag": 0})
            except gurobipy.GurobiError as error:
                raise licence_error("Gurobi", error) from None
        weakref.finalize(self, _spare_environments.append, self.environment)


def _environment() -> Any:
    """This thread's environment. Gurobi allows no two threads to share one."""
    if not hasattr(_of_thread, "lease"):
        _of_thread.lease = _Lease()
    return _of_thread.lease.environment
