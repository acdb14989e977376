"""The adapter for HiGHS. Changes go straight to the model that HiGHS holds."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ....instances.arrays import Floats, Ints
from ....instances.errors import InputError, suggest
from ..adapter import Adapter
from ..backend import Backend, LpMethod
from ..base import Basis, Status
from ..compiler import LinearModel, RowBlock
from ..milp import MilpEnding, MilpSettings, Options, ScaledMilp
from .highs_calls import require_accepted, run, run_cold, run_lp, using

_NO_PRESOLVE = {"presolve": "off"}
_LP_METHODS: dict[LpMethod, Options] = {
    "no presolve": _NO_PRESOLVE,
    "interior point": {"solver": "ipm", **_NO_PRESOLVE},
    "primal simplex": {"solver": "simplex", "simplex_strategy": 4, **_NO_PRESOLVE},
}
# Devex weights start from 1, where steepest-edge weights take as long as a small LP's solve.
_DEVEX = {"simplex_dual_edge_weight_strategy": 1}
_MOST_ROWS_FOR_NEW_WEIGHTS = 1000
_TIGHT = {"mip_feasibility_tolerance": 1e-8}
_MILP_SETTINGS = MilpSettings(
    "time_limit",
    "mip_max_nodes",
    "mip_rel_gap",
    objective_limits=("mip_abs_gap", "objective_bound", "objective_target"),
    other_limits=("mip_max_improving_sols", "mip_max_leaves", "mip_max_stall_nodes"),
    cutoffs=("objective_bound",),
    usual={
        "mip_abs_gap": 1e-9,
        "mip_improving_solution_save": True,
        "mip_min_logging_interval": 1.0,
    },
    lean={"mip_allow_restart": False}
    | {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    degenerate={"mip_lp_solver": "ipm", **_NO_PRESOLVE},
    paths=(
        {},
        {"random_seed": 1, **_NO_PRESOLVE},
        {"random_seed": 2, **_NO_PRESOLVE, **_TIGHT},
        {"random_seed": 3, "presolve": "on", **_TIGHT},
    ),
    # The first six rules remove fixed variables, and constraints that are redundant or mere bounds.
    light_presolve={"presolve": "on", "presolve_rule_off": 2**31 - 2**6},
)


class HighsSolver(Adapter):
    """The adapter for HiGHS. `options` are HiGHS's own."""

    def __init__(self, model: Any, options: Options | None = None) -> None:
        super().__init__(model, HighsBackend(options or {}))


class HighsBackend(Backend):
    """A model in HiGHS, which `highs` holds."""

    name, milp_settings, needs_secants = "HiGHS", _MILP_SETTINGS, True

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._lp_options = _MILP_SETTINGS.without_limits(self.options)
        self.highs = self._running = self._new_highs(self._lp_options)
        self._is_timed = False
        self._start_statuses: tuple[list[int], list[int]] | None = None

    @property
    def version(self) -> str:
        return self.highs.version()

    def load(self, model: LinearModel, hessian: sparse.csc_array) -> None:
        highs, count, self._is_integer = self.highs, len(model.cost), model.is_integer
        if is_mip := model.is_integer.any():
            # A MILP is scaled before each solve. Until then a coefficient may only seem negligible.
            self._prefer({"small_matrix_value": 1e-12})
        require_accepted(highs.addVars(count, model.lower, model.upper))
        self.set_costs(np.arange(count), model.cost)
        self.add_rows(model.rows)
        highs.changeObjectiveOffset(model.offset)
        highs.changeObjectiveSense(_sense(model))
        if is_mip:
            kinds = model.is_integer.astype(np.uint8)
            require_accepted(highs.changeColsIntegrality(count, np.arange(count), kinds))
        if hessian.nnz:
            _require_convex_qp(model, hessian)
            lower = sparse.tril(hessian, format="csc")
            shape = count, lower.nnz, highspy.HessianFormat.kTriangular
            require_accepted(highs.passHessian(*shape, lower.indptr, lower.indices, lower.data))

    def model(self) -> LinearModel:
        by_column, (count, least, most, _), (starts, at_row, values) = self.numbers()
        _, cost, lower, upper, filled = by_column
        entries = values[:filled], at_row[:filled], np.append(starts, filled)
        matrix = sparse.csc_array(entries, shape=(count, len(cost))).tocsr()
        is_maximised = self.highs.getObjectiveSense()[1] == highspy.ObjSense.kMaximize
        objective = is_maximised, self.highs.getObjectiveOffset()[1], cost
        rows = RowBlock(matrix, least[:count], most[:count])
        return LinearModel(*objective, lower, upper, self._is_integer, rows)

    def numbers(self) -> tuple[Any, ...]:
        highs = self.highs
        columns, rows = np.arange(highs.getNumCol()), np.arange(highs.getNumRow())
        by_column, by_row = highs.getCols(len(columns), columns), highs.getRows(len(rows), rows)
        return by_column[1:], by_row[1:], highs.getColsEntries(len(columns), columns)[1:]

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        require_accepted(self.highs.changeColsBounds(len(columns), columns, lower, upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        require_accepted(self.highs.changeRowsBounds(len(rows), rows, lower, upper))

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        require_accepted(self.highs.changeColsCost(len(columns), columns, costs))

    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None:
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            require_accepted(self.highs.changeCoeff(row, column, value))

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        """Replaces columns by passing the model anew: single edits take longer than the solve."""
        highs, count = self.highs, len(self._is_integer)
        others = np.delete(np.arange(count), columns)
        _, starts, rows, entries = highs.getColsEntries(len(others), others)
        lengths = np.diff(starts, append=highs.getCols(len(others), others)[-1])
        owners = np.append(np.repeat(others, lengths), columns[values.col])
        order, kept = np.argsort(owners, kind="stable"), lengths.sum()
        matrix = (
            np.searchsorted(owners[order], np.arange(count)),
            np.append(rows[:kept], values.row)[order],
            np.append(entries[:kept], values.data)[order],
        )
        lp, basis = highs.getLp(), highs.getBasis()
        shape = count, lp.num_row_, len(order), highspy.MatrixFormat.kColwise, lp.sense_
        bounds = lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_
        require_accepted(
            highs.passModel(*shape, lp.offset_, lp.col_cost_, *bounds, *matrix, np.zeros(count))
        )
        if basis.valid:
            highs.setBasis(basis)
        self._prefer(_DEVEX)  # or the weights would be worked out anew for each matrix

    def add_rows(self, block: RowBlock) -> None:
        matrix = block.matrix
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        require_accepted(self.highs.addRows(len(block.lower), block.lower, block.upper, *entries))

    def solve_lp(self, seconds: float | None, method: LpMethod) -> Status:
        if seconds is not None or self._is_timed:
            self._is_timed = seconds is not None
            # For an LP, HiGHS compares the limit with the total run time of this object.
            limit = np.inf if seconds is None else self.highs.getRunTime() + max(seconds, 0.0)
            self.highs.setOptionValue("time_limit", float(limit))
        if method == "usual":
            return run_lp(self.highs)
        with using(self.highs, {**_LP_METHODS[method], **self._lp_options, **_NO_PRESOLVE}):
            return run_lp(self.highs)

    def solve_milp(self, milp: ScaledMilp) -> MilpEnding:
        # A new object: HiGHS completes a start by an LP that counts the time from its creation.
        highs, tell = self._new_highs(milp.settings), milp.on_bound
        _pass(highs, milp.model)
        if tell and "output_flag" not in self.options:
            # Bounds arrive with the log lines, so the log is on but is not shown.
            highs.setOptionValue("log_to_console", False)
            highs.setOptionValue("output_flag", True)
        if tell:
            highs.cbMipLogging.subscribe(lambda event: tell(event.data_out.mip_dual_bound))
        if pause := milp.pause_point:
            highs.cbMipInterrupt.subscribe(lambda _: pause())
        if milp.start:
            highs.setSolution(len(milp.start[0]), *milp.start)
        self._running = highs
        highs.setOptionValue("time_limit", milp.seconds_left())
        try:
            status = run(highs)
        finally:
            self._running = self.highs
            highs.clearCallbacks()
        info, solutions = highs.getInfo(), []
        if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
            solutions = [highs.getSolution(), *highs.getSavedMipSolutions()[::-1]]
        values = [each.col_value for each in solutions]
        work = info.simplex_iteration_count, info.mip_node_count
        return MilpEnding(status, info.mip_dual_bound, values, *work)

    def objective(self) -> float:
        return self.highs.getObjectiveValue()

    def solution(self, duals: bool) -> tuple[Any, Any]:
        found = self.highs.getSolution()
        return found.col_value, found.row_dual if duals else ()

    def reduced_costs(self) -> Any:
        return self.highs.getSolution().col_dual

    def basis(self) -> Basis | None:
        if not (basis := self.highs.getBasis()).valid:
            return None
        parts = basis.col_status, basis.row_status
        return Basis(*(np.array([int(each) for each in part], dtype=int) for part in parts))

    def set_basis(self, basis: Basis) -> None:
        statuses = basis.columns.tolist(), basis.rows.tolist()
        if statuses != self._start_statuses:  # converting them takes as long as a short solve
            self._start, self._start_statuses = highspy.HighsBasis(), statuses
            self._start.col_status = [*map(highspy.HighsBasisStatus, statuses[0])]
            self._start.row_status = [*map(highspy.HighsBasisStatus, statuses[1])]
        require_accepted(self.highs.setBasis(self._start))

    def primal_ray(self) -> Any:
        run_cold(self.highs, _LP_METHODS["primal simplex"])
        _, is_found, ray = self.highs.getPrimalRay()
        return ray if is_found else None

    def dual_ray(self) -> Any:
        run_cold(self.highs, {"solver": "simplex", **_NO_PRESOLVE})
        _, is_found, ray = self.highs.getDualRay()
        return ray if is_found else None

    def forget(self) -> None:
        self.highs.clearSolver()

    def skip_presolve(self, is_small: bool) -> None:
        self._prefer(_NO_PRESOLVE | (_DEVEX if is_small else {}))

    def expect_edits(self) -> None:
        if self.highs.getNumRow() > _MOST_ROWS_FOR_NEW_WEIGHTS:
            self._prefer(_DEVEX)  # or the weights would be worked out anew after each edit

    def expect_restarts(self) -> None:
        super().expect_restarts()
        # A perturbation, and undoing it, would add half as many pivots again.
        self._prefer({"dual_simplex_cost_perturbation_multiplier": 0.0})

    def expect_fine_costs(self) -> None:
        # The usual perturbation is larger than such differences, and takes long to undo.
        self._prefer({"dual_simplex_cost_perturbation_multiplier": 0.01})

    def stop(self) -> None:
        # A callback could stop it too, but would wait for the GIL at every node.
        self._is_timed = True  # so that the next solve lifts this limit
        self._running.setOptionValue("time_limit", 0.0)

    def _prefer(self, settings: Options) -> None:
        for key in settings.keys() - self.options.keys():
            self.highs.setOptionValue(key, settings[key])

    def _new_highs(self, settings: Options) -> highspy.Highs:
        highs, threads = highspy.Highs(), 0 if "parallel" in self.options else 1
        for key, value in {"output_flag": False, "threads": threads, **settings}.items():
            highs.setOptionValue(key, value)
        return highs

    def _accepted(self, key: str, value: Any) -> tuple[str, Any]:
        highs, accepted = highspy.Highs(), highspy.HighsStatus.kOk
        highs.setOptionValue("output_flag", False)
        if isinstance(value, int | float | str) and highs.setOptionValue(key, value) == accepted:
            return key, value
        status, usual = highs.getOptionValue(key)
        if status == accepted:
            advice = f"; give a value in its range, of the kind of its default, {usual!r}"
        else:
            advice = suggest(key, (name for name in dir(highspy.HighsOptions) if name[0] != "_"))
        raise self._rejected(key, value, advice)


def _sense(model: LinearModel) -> Any:
    return highspy.ObjSense.kMaximize if model.is_maximised else highspy.ObjSense.kMinimize


def _pass(highs: highspy.Highs, model: LinearModel) -> None:
    block, matrix = model.rows, model.rows.matrix.tocsc()
    shape = *matrix.shape[::-1], matrix.nnz, highspy.MatrixFormat.kColwise, _sense(model)
    bounds = model.lower, model.upper, block.lower, block.upper
    entries = matrix.indptr[:-1], matrix.indices, matrix.data, model.is_integer.astype(np.int32)
    require_accepted(highs.passModel(*shape, model.offset, model.cost, *bounds, *entries))


def _require_convex_qp(model: LinearModel, hessian: sparse.csc_array) -> None:
    if model.is_integer.any():
        raise InputError(
            "HiGHS cannot solve a quadratic objective with integer variables; use scip"
        )
    if (hessian.diagonal() * (-1 if model.is_maximised else 1) < 0).any():
        raise InputError("HiGHS cannot solve an objective that curves the wrong way")
