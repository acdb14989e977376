"""The adapter for SCIP, through its package PySCIPOpt.

An LP goes to SCIP's LP solver, SoPlex, which keeps its basis and gives duals. SCIP itself would
do neither.
"""

from contextlib import suppress
from functools import cache
from math import inf
from time import monotonic
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_LPPARAM
from pyscipopt.scip import Expr, ExprCons, Term
from scipy import sparse

from ....instances.errors import InputError, suggest
from ...errors import SolverError
from ..adapter import Adapter
from ..arrays import row_entries
from ..backend import LpMethod
from ..base import Basis, MilpRequest, Status
from ..compiler import LinearModel
from ..milp import INFINITY, MilpEnding, MilpSettings, Options, ScaledMilp
from ..warm import NoVerdictError, WarmBackend, WarmLp

_STATUSES: dict[str, Status | None] = {
    **dict.fromkeys(("optimal", "gaplimit"), "optimal"),
    "infeasible": "infeasible",
    **dict.fromkeys(("unbounded", "inforunbd"), None),
    **dict.fromkeys(("timelimit", "userinterrupt"), "time_limit"),
}
_NO_PRESOLVE = {"presolving/maxrounds": 0, "presolving/maxrestarts": 0}
_TIGHT, _SEED = {"numerics/feastol": 1e-8}, "randomization/randomseedshift"
_NODES, _SLICE = "limits/nodes", "limits/totalnodes"
_MILP_SETTINGS = MilpSettings(
    "limits/time",
    _NODES,
    "limits/gap",
    objective_limits=("limits/absgap", "limits/primal", "limits/dual"),
    other_limits=(_SLICE, "limits/stallnodes", "limits/solutions", "limits/bestsol"),
    # Its feasibility tolerance is relative to a constraint's size, and so looser than the others'.
    usual={"misc/catchctrlc": False, "limits/absgap": 1e-9, "numerics/feastol": 1e-7},
    lean={"presolving/maxrestarts": 0}
    | {f"heuristics/{name}/freq": -1 for name in ("rins", "rens", "alns")},
    degenerate=_NO_PRESOLVE,
    paths=(
        {},
        {_SEED: 1, **_NO_PRESOLVE},
        {_SEED: 2, **_NO_PRESOLVE, **_TIGHT},
        {_SEED: 3, "presolving/maxrounds": -1, **_TIGHT},
    ),
    light_presolve={"presolving/maxrounds": 1},
)
# The user's options that SoPlex takes. The defaults are HiGHS's, which the checkers allow for.
_LP_TOLERANCES = {
    "numerics/feastol": (SCIP_LPPARAM.FEASTOL, 1e-7),
    "numerics/dualfeastol": (SCIP_LPPARAM.DUALFEASTOL, 1e-7),
}
_PAUSE_EVENTS = SCIP_EVENTTYPE.PRESOLVEROUND, SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.ROWADDEDLP
_FEWEST_NODES_A_SLICE, _MOST_NODES_A_SLICE = 20, 1000
_MOST_SOLUTIONS = 10


class ScipSolver(Adapter):
    """The adapter for SCIP. `options` are its parameters, such as `limits/gap`."""

    def __init__(self, model: Any, options: Options | None = None) -> None:
        super().__init__(model, ScipBackend(options or {}))
        self.runs_aside = self._is_mip  # SoPlex cannot be stopped from another thread
        self.has_duals = not self._is_quadratic or self._secants is not None


class ScipBackend(WarmBackend):
    """A model in SCIP, or an LP in SoPlex."""

    name, milp_settings, needs_secants = "SCIP", _MILP_SETTINGS, True
    _running: Any = None
    _qp_values: Any = None

    @property
    def version(self) -> str:
        return _about()[0]

    def solution(self, duals: bool) -> tuple[Any, Any]:
        if not self._hessian.nnz:
            return super().solution(duals)
        if duals:
            raise InputError("SCIP gives no duals of this quadratic objective; use highs")
        return self._qp_values, ()

    def reduced_costs(self) -> Any:
        return None if self._hessian.nnz else super().reduced_costs()

    def stop(self) -> None:
        if (running := self._running) is not None:
            running.interruptSolve()

    def _new_lp(self, model: LinearModel) -> WarmLp:
        return _Soplex(model, self._lp_options, presolves=not self._skips_presolve)

    def _verdict(self, deadline: float, method: LpMethod) -> Status | None:
        """A QP that secants cannot take goes to SCIP itself."""
        if not self._hessian.nnz:
            return super()._verdict(deadline, method)
        request = MilpRequest(deadline - monotonic())
        qp = ScaledMilp(self.model(), self._hessian, request, _MILP_SETTINGS, self._lp_options)
        ending = self.solve_milp(qp)
        self._qp_values = next(iter(ending.solutions), None)
        return ending.status

    def _run_milp(self, milp: ScaledMilp) -> MilpEnding:
        own = pyscipopt.Model()
        own.hideOutput("display/verblevel" not in milp.settings)
        settings = dict(milp.settings)
        # Restarts reset SCIP's plain count of nodes, so the total is what is limited.
        limits = (settings.pop(name, -1) for name in (_NODES, _SLICE))
        most_nodes = min((each for each in limits if each >= 0), default=inf)
        own.setParams(settings)
        variables = _write(own, milp.model, milp.hessian)
        if milp.start:
            start = own.createPartialSol()
            for column, value in zip(*(each.tolist() for each in milp.start), strict=True):
                own.setSolVal(start, variables[column], value)
            own.addSol(start)
            own.setParam("heuristics/completesol/maxunknownrate", 1.0)
        if pause := milp.pause_point:
            own.attachEventHandlerCallback(lambda *_: pause(), _PAUSE_EVENTS)
        own.setParam("limits/time", min(milp.seconds_left(), INFINITY))
        self._running = own
        try:
            ending = _optimise(own, milp, most_nodes)
        finally:
            self._running = None
        status = _STATUSES.get(ending, "node_limit")
        if not (ending in _STATUSES or ending.endswith("limit")):
            raise SolverError(f"SCIP ended with: {ending}")
        iterations = 0
        with suppress(Warning):  # it has not come as far as an LP
            iterations = own.getNLPIterations() if own.getNTotalNodes() else 0
        solutions = [
            [found[each] for each in variables] for found in own.getSols()[:_MOST_SOLUTIONS]
        ]
        return MilpEnding(status, own.getDualbound(), solutions, iterations, own.getNTotalNodes())

    def _accepted(self, key: str, value: Any) -> tuple[str, Any]:
        if key not in (known := _about()[1]):
            advice = f"{suggest(key, known)}. SCIP's options are paths, such as limits/gap"
            raise self._rejected(key, value, advice)
        own = _valid_value(key, value) if isinstance(value, int | float | str) else None
        if own is None:
            advice = f"; give a value in its range, of the kind of its default, {known[key]!r}"
            raise self._rejected(key, value, advice)
        return key, own


class _Soplex(WarmLp):
    def __init__(self, model: LinearModel, options: Options, presolves: bool) -> None:
        self._own = own = pyscipopt.LP(sense="maximize" if model.is_maximised else "minimize")
        self._offset, self._infinity, self._presolves = model.offset, own.infinity(), presolves
        for name, (parameter, usual) in _LP_TOLERANCES.items():
            own.setRealParam(parameter, options.get(name, usual))
        own.setIntParam(SCIP_LPPARAM.TIMING, 2)  # by the wall clock
        bounds = map(self._finite, (model.lower.tolist(), model.upper.tolist()))
        own.addCols([[]] * len(model.cost), model.cost.tolist(), *bounds)

    def add_rows(self, matrix: sparse.csr_array) -> None:
        rows = (zip(*each, strict=True) for each in row_entries(matrix))
        entries = [[entry for entry in row if entry[1]] for row in rows]
        self._own.addRows(entries, [0.0] * len(entries), [0.0] * len(entries))

    def add_slacks(self, rows: list[int]) -> None:
        self._own.addCols([[(row, -1.0)] for row in rows])

    def set_bounds(self, columns: list[int], lower: list[float], upper: list[float]) -> None:
        for change in zip(columns, self._finite(lower), self._finite(upper), strict=True):
            self._own.chgBound(*change)

    def set_row_bounds(self, rows: list[int], lower: list[float], upper: list[float]) -> None:
        for change in zip(rows, self._finite(lower), self._finite(upper), strict=True):
            self._own.chgSide(*change)

    def set_costs(self, columns: list[int], costs: list[float]) -> None:
        for change in zip(columns, costs, strict=True):
            self._own.chgObj(*change)

    def set_coefficients(self, values: dict[tuple[int, int], float]) -> None:
        for (row, column), value in values.items():
            self._own.chgCoef(row, column, value)

    def run(self, seconds: float, method: LpMethod) -> Status | None:
        own, began = self._own, monotonic()
        own.setIntParam(SCIP_LPPARAM.PRESOLVING, self._presolves and method == "usual")
        self._presolves = False  # or it would lose its basis
        own.setRealParam(SCIP_LPPARAM.LPTILIM, max(min(seconds, INFINITY), 1e-6))
        try:
            own.solve(dual=method != "primal simplex")  # SoPlex has no interior point
        except Exception as error:  # PySCIPOpt raises nothing more specific
            raise NoVerdictError(error) from None
        if own.isOptimal():
            return "optimal"
        if own.getDualRay() is not None:
            return "infeasible"
        if own.getPrimalRay() is not None:
            return None
        if monotonic() - began >= seconds:
            return "time_limit"
        raise NoVerdictError("neither an optimum nor a ray")

    def objective(self) -> float:
        return self._own.getObjVal() + self._offset

    def solution(self, duals: bool) -> tuple[Any, Any]:
        return self._own.getPrimal(), self._own.getDual() if duals else ()

    def reduced_costs(self) -> Any:
        return self._own.getRedcost()

    def basis(self) -> Basis | None:
        if not hasattr(self._own, "getBase"):  # before PySCIPOpt 6.2
            return None
        return Basis(*(np.array(each, dtype=int) for each in self._own.getBase()))

    def set_basis(self, basis: Basis) -> None:
        if hasattr(self._own, "setBase"):
            self._own.setBase(basis.columns.tolist(), basis.rows.tolist())
            self._presolves = False

    def primal_ray(self) -> Any:
        return self._own.getPrimalRay()

    def dual_ray(self) -> Any:
        return self._own.getDualRay()

    def _finite(self, bounds: list[float]) -> list[float]:
        far = self._infinity
        return [each if abs(each) < INFINITY else far if each > 0 else -far for each in bounds]


def _optimise(model: Any, milp: ScaledMilp, most_nodes: float) -> str:
    """Solves in slices of nodes, and reports the bound after each. Returns SCIP's status.

    An event handler for the bound would wait for the GIL at every node. The slices do not depend on
    the clock, so the search is the same on every machine.
    """
    tell, nodes = milp.on_bound, 1
    while True:
        limit = min(nodes, most_nodes) if tell else most_nodes
        model.setParam(_SLICE, -1 if limit == inf else int(limit))
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises nothing more specific
            raise SolverError(f"SCIP failed: {error}") from None
        if not tell or model.getStatus() != "totalnodelimit" or limit >= most_nodes:
            return model.getStatus()
        if milp.is_stopped:
            return "userinterrupt"
        tell(model.getDualbound())
        nodes += min(max(nodes // 4, _FEWEST_NODES_A_SLICE), _MOST_NODES_A_SLICE)


def _write(own: Any, model: LinearModel, hessian: sparse.csc_array) -> list[Any]:
    """Writes a model into an empty one of SCIP's. Returns the variables."""
    lower, upper = (
        np.clip(each, -INFINITY, INFINITY).tolist() for each in (model.lower, model.upper)
    )
    kinds = np.where(model.is_integer, "I", "C").tolist()
    variables = [
        own.addVar(vtype=kind, lb=low, ub=high, obj=cost)
        for kind, low, high, cost in zip(kinds, lower, upper, model.cost.tolist(), strict=True)
    ]
    terms, rows = [Term(each) for each in variables], model.rows
    sides = (np.clip(each, -INFINITY, INFINITY).tolist() for each in (rows.lower, rows.upper))
    for (columns, values), low, high in zip(row_entries(rows.matrix), *sides, strict=True):
        body = Expr({terms[at]: each for at, each in zip(columns, values, strict=True) if each})
        own.addCons(ExprCons(body, low, high))
    if hessian.nnz:  # SCIP takes only a linear objective
        curved, entries = own.addVar(lb=None, obj=1), hessian.tocoo()
        products = zip(entries.row.tolist(), entries.col.tolist(), entries.data / 2, strict=True)
        total = pyscipopt.quicksum(float(c) * variables[i] * variables[j] for i, j, c in products)
        own.addCons(total >= curved if model.is_maximised else total <= curved)
    own.addObjoffset(float(model.offset))
    if model.is_maximised:
        own.setMaximize()
    return variables


@cache
def _about() -> tuple[str, dict[str, Any]]:
    """SCIP's version, and the default of each of its parameters."""
    model = pyscipopt.Model()
    parts = model.getMajorVersion(), model.getMinorVersion(), model.getTechVersion()
    return ".".join(map(str, parts)), model.getParams()


@cache
def _valid_value(key: str, value: Any) -> Any:
    """The value as SCIP takes it for this parameter, or None if it would not."""
    kind, model = type(_about()[1][key]), pyscipopt.Model()
    model.hideOutput()
    with suppress(TypeError, ValueError, OverflowError):
        if kind is bool and isinstance(value, str):
            value = {"true": True, "false": False}.get(value.lower())
        if value is not None and (kind is str or kind(value) == float(value)):
            model.setParam(key, kind(value))
            return kind(value)
    return None
