"""One solve of a MILP on HiGHS, on a scaled copy of the model."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...instances.arrays import Floats
from .base import MilpRequest, MilpRun, Solution
from .compiler import CompiledModel, LinearModel, RowBlock
from .highs_calls import require_accepted, run
from .scaling import Scaling, coefficient_range

_USUAL: dict[str, Any] = {
    "mip_abs_gap": 1e-9,
    "small_matrix_value": 1e-9,
    "mip_improving_solution_save": True,
    "mip_min_logging_interval": 1.0,
}
_LEAN = dict.fromkeys(
    (
        "mip_allow_restart",
        *(f"mip_heuristic_run_{n}" for n in ("rins", "rens", "root_reduced_cost")),
    ),
    False,
)
_DEGENERATE = {"mip_lp_solver": "ipm", "presolve": "off"}
_TIGHT = {"mip_feasibility_tolerance": 1e-8}
_PATHS: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "off", "random_seed": 1},
    {"presolve": "off", "random_seed": 2, **_TIGHT},
    {"presolve": "on", "random_seed": 3, **_TIGHT},
)
# With no presolve at all, a large model is too slow. This keeps HiGHS's first six rules, which
# remove fixed variables, and constraints that are redundant or mere bounds.
_ELEMENTARY_PRESOLVE = {"presolve": "on", "presolve_rule_off": 2**31 - 2**6}
_LARGE_MODEL_ROWS = 20_000
_LEAST_GAP = 1e-7


class HighsMilp:
    """Solves the model that `source` holds, without changing `source`.

    Each solve uses a new HiGHS object, because HiGHS completes a MIP start by an LP that gives up
    once the object's age exceeds the time limit. The settings of a later `path` override the user's
    `options`.
    """

    def __init__(
        self,
        source: highspy.Highs,
        compiled: CompiledModel,
        request: MilpRequest,
        options: Mapping[str, Any],
    ) -> None:
        self._request, self._is_integer = request, compiled.is_integer
        self._compiled = compiled
        self.highs = highspy.Highs()
        self.highs.passOptions(source.getOptions())
        model = _model_of(source, compiled)
        columns, values = request.start or (np.empty(0, int), np.empty(0))
        paid = float(np.abs(model.cost[columns] * values).sum())
        self._scaling = Scaling.of(model, request.known_objective, paid)
        self._sense = source.getObjectiveSense()[1]
        self._pass(scaled := self._scaling.applied(model))
        self._range = coefficient_range(scaled)
        for key, value in self._options(options).items():
            self.highs.setOptionValue(key, value)

    def solve(self) -> MilpRun:
        highs, request, unit = self.highs, self._request, self._scaling.objective
        if self._tells_bounds and (tell := request.on_bound):
            highs.cbMipLogging.subscribe(lambda event: tell(unit * event.data_out.mip_dual_bound))
        if request.start:
            columns, values = request.start
            highs.setSolution(len(columns), columns, values / self._scaling.columns[columns])
        status = run(highs)
        highs.cbMipLogging.clear()
        info, solution, found = highs.getInfo(), Solution(status), []
        if status in ("optimal", "time_limit", "node_limit"):
            if np.isfinite(info.mip_dual_bound):
                solution.bound = unit * info.mip_dual_bound
            if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
                solutions = highs.getSolution(), *highs.getSavedMipSolutions()[::-1]
                found = [self._unscaled(each.col_value) for each in solutions]
                solution.objective, solution.values = self._compiled.objective(found[0]), found[0]
        return MilpRun(
            solution, found, info.simplex_iteration_count, info.mip_node_count, self._range
        )

    @property
    def _tells_bounds(self) -> bool:
        """Whether to report bounds. For a partial start, HiGHS logs a sub-MIP's bound as ours."""
        start = self._request.start
        is_whole = not start or self._is_integer.sum() <= len(start[0])
        return is_whole and self._request.on_bound is not None

    def _options(self, given: Mapping[str, Any]) -> dict[str, Any]:
        request, unit = self._request, self._scaling.objective
        options = {"mip_rel_gap": max(request.gap, _LEAST_GAP), **_USUAL}
        options |= _DEGENERATE if request.is_degenerate else {}
        options |= _LEAN if request.is_lean else {}
        if self._tells_bounds and "output_flag" not in given:
            # Bounds arrive with the log lines, so the log is on but is not shown.
            options |= {"output_flag": True, "log_to_console": False}
        options |= given
        for key in ("mip_abs_gap", "objective_bound", "objective_target"):
            if key in given:
                options[key] = float(given[key]) / unit
        options["mip_max_nodes"] = min(request.nodes or highspy.kHighsIInf, highspy.kHighsIInf)
        options["time_limit"] = np.inf if request.seconds is None else max(request.seconds, 0.0)
        path = _PATHS[request.path % len(_PATHS)]
        if path.get("presolve") == "off" and self.highs.getNumRow() > _LARGE_MODEL_ROWS:
            path = path | ({} if request.is_degenerate else _ELEMENTARY_PRESOLVE)
        return options | path

    def _pass(self, model: LinearModel) -> None:
        block, matrix = model.rows, model.rows.matrix.tocsc()
        shape = *matrix.shape[::-1], matrix.nnz, highspy.MatrixFormat.kColwise, self._sense
        bounds = model.lower, model.upper, block.lower, block.upper
        entries = matrix.indptr[:-1], matrix.indices, matrix.data, model.is_integer.astype(np.int32)
        require_accepted(self.highs.passModel(*shape, model.offset, model.cost, *bounds, *entries))

    def _unscaled(self, values: list[float]) -> Floats:
        return np.where(self._is_integer, np.round(values), self._scaling.columns * values)


def _model_of(highs: highspy.Highs, compiled: CompiledModel) -> LinearModel:
    """Returns the current model, with our own costs: HiGHS reports 1e20 or more as infinite."""
    columns, rows = np.arange(highs.getNumCol()), np.arange(highs.getNumRow())
    _, _, _, lower, upper, count = highs.getCols(len(columns), columns)
    _, _, least, most, _ = highs.getRows(len(rows), rows)
    _, starts, at_row, values = highs.getColsEntries(len(columns), columns)
    entries = values[:count], at_row[:count], np.append(starts, count)
    matrix = sparse.csc_array(entries, shape=(len(rows), len(columns))).tocsr()
    block = RowBlock(matrix, least[: len(rows)], most[: len(rows)])
    objective = compiled.is_maximised, compiled.offset, compiled.cost
    return LinearModel(*objective, lower, upper, compiled.is_integer, block)
