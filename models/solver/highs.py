"""The fast adapter: the model stays in HiGHS, and an LP is solved again from its last basis."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError, suggest
from ..errors import SolverError
from .base import MilpRequest, MilpRun, Solution, Solver, Status
from .compiler import RowBlock
from .secants import Secants

_STATUSES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kSolutionLimit: "node_limit",
}
_MILP_OPTIONS: dict[str, Any] = {
    "mip_abs_gap": 1e-9,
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
_INTERIOR: dict[str, Any] = {"solver": "ipm", "presolve": "off"}
_LEAST_GAP = 1e-7
_MAX_REFINEMENTS = 500
_ERROR = highspy.HighsStatus.kError
# Tried in turn, from cold, when a solve ends without a verdict.
_RESCUES: tuple[dict[str, str], ...] = ({}, {"presolve": "off"}, {"solver": "ipm"})


class HighsSolver(Solver):
    runs_aside = is_warm = True

    def __init__(self, model: Any, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(model)
        compiled, self._highs = self._compiled, highspy.Highs()
        self._is_mip = bool(compiled.is_integer.any())
        self._is_timed, self._options = False, options or {}
        for key, value in {"output_flag": False, **self._options}.items():
            value = value.item() if isinstance(value, np.generic) else value
            is_scalar = isinstance(value, int | float | str)
            if not is_scalar or self._highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
                raise self._rejected(key, value)
        count = len(compiled.cost)
        _check(self._highs.addVars(count, compiled.lower, compiled.upper))
        self.set_costs(np.arange(count), compiled.cost)
        self._add_rows(compiled.first_rows)
        self._highs.changeObjectiveOffset(compiled.offset)
        if compiled.is_maximised:
            self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        if self._is_mip:
            kinds = compiled.is_integer.astype(np.uint8)
            _check(self._highs.changeColsIntegrality(count, np.arange(count), kinds))
        self._secants: Secants | None = None
        if compiled.hessian.nnz:
            self._pass_quadratic()

    @property
    def version(self) -> str:
        return self._highs.version()

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeColsBounds(_length(columns, lower, upper), columns, lower, upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        _check(self._highs.changeRowsBounds(_length(rows, lower, upper), rows, lower, upper))

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        _check(self._highs.changeColsCost(_length(columns, costs, costs), columns, costs))
        self._compiled.cost[columns] = costs

    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None:
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            _check(self._highs.changeCoeff(row, column, value))

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        """One at a time would take longer than the solve, so the model is passed anew."""
        if self._is_mip or self._compiled.hessian.nnz:
            return super().set_columns(columns, values)
        highs, count = self._highs, len(self._compiled.cost)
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
        _check(highs.passModel(*shape, lp.offset_, lp.col_cost_, *bounds, *matrix, np.zeros(count)))
        if basis.valid:
            highs.setBasis(basis)
        # Steepest-edge weights would be worked out anew for each matrix. Devex's start from 1.
        if (key := "simplex_dual_edge_weight_strategy") not in self._options:
            highs.setOptionValue(key, 1)
        return None

    def forget(self) -> None:
        self._highs.clearSolver()
        if self._secants:
            self._secants.forget()

    def solve(self, *, duals: bool = False, time_limit: float | None = None) -> Solution:
        highs = self._highs
        if duals and self._is_mip:
            raise InputError("a model with integer variables has no duals")
        if time_limit is not None or self._is_timed:
            self._limit_time(time_limit)
        for _ in range(_MAX_REFINEMENTS):
            highs.run()
            status = _STATUSES.get(highs.getModelStatus()) or self._rescue()
            if self._is_mip and status in ("optimal", "time_limit", "node_limit"):
                return self._integer_solution(status)
            if status != "optimal":
                return Solution(status)
            found = highs.getSolution()
            values = np.array(found.col_value[: len(self._compiled.cost)])
            if not (self._secants and self._secants.refine(values)):
                break
        else:
            raise SolverError("HiGHS did not settle on the optimum of a quadratic objective")
        objective = self._compiled.objective(values) if self._secants else highs.getObjectiveValue()
        row_duals = np.array(found.row_dual if duals else ())
        return Solution(status, objective, objective, values, row_duals)

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        if not self._is_mip:
            with self._using(_INTERIOR | dict(self._options) if request.is_degenerate else {}):
                return super().solve_milp(request)
        highs, options = (
            self._renewed(),
            {"mip_rel_gap": max(request.gap, _LEAST_GAP), **_MILP_OPTIONS},
        )
        options |= {"mip_lp_solver": "ipm", "presolve": "off"} if request.is_degenerate else {}
        options |= {**(_LEAN if request.is_lean else {}), **self._options}
        options["mip_max_nodes"] = min(request.nodes or highspy.kHighsIInf, highspy.kHighsIInf)
        # HiGHS completes a partial start by a MILP, and logs that one's bound as if it were ours.
        is_whole = not request.start or self._compiled.is_integer.sum() <= len(request.start[0])
        if (tell := request.on_bound) and is_whole:
            # A bound comes with each line of the log, so the log is on but goes nowhere.
            if "output_flag" not in options:
                options |= {"output_flag": True, "log_to_console": False}
            highs.cbMipLogging.subscribe(lambda event: tell(event.data_out.mip_dual_bound))
        if request.start:
            columns, values = request.start
            highs.setSolution(len(columns), columns, values)
        with self._using(options):
            self._is_timed = True  # lifts the limit of an earlier stop()
            solution = self.solve(duals=request.duals, time_limit=request.seconds)
        highs.cbMipLogging.clear()
        found = [self._rounded(each.col_value) for each in highs.getSavedMipSolutions()[::-1]]
        found = [] if solution.objective is None else [solution.values, *found]
        return MilpRun(solution, found, highs.getInfo().simplex_iteration_count)

    def numbers(self) -> Any:
        highs, compiled = self._highs, self._compiled
        if compiled.hessian.nnz:
            return None
        columns, rows = np.arange(highs.getNumCol()), np.arange(highs.getNumRow())
        by_column, by_row = highs.getCols(len(columns), columns), highs.getRows(len(rows), rows)
        matrix = highs.getColsEntries(len(columns), columns)
        kinds = compiled.is_integer, compiled.offset, compiled.is_maximised
        return kinds, by_column[1:], by_row[1:], matrix[1:]

    def stop(self) -> None:
        # A callback could stop it too, but would wait for the interpreter at every node.
        self._highs.setOptionValue("time_limit", 0.0)

    def _rejected(self, key: str, value: Any) -> InputError:
        status, usual = self._highs.getOptionValue(key)
        if status == highspy.HighsStatus.kOk:
            advice = f"; give a value in its range, of the kind of its default, {usual!r}"
        else:
            advice = suggest(key, (name for name in dir(highspy.HighsOptions) if name[0] != "_"))
        return InputError(f"HiGHS rejects the option {key} = {value!r}{advice}")

    def _renewed(self) -> highspy.Highs:
        """A start is completed by an LP, which gives up once the object's age passes the limit."""
        fresh = highspy.Highs()
        fresh.passOptions(self._highs.getOptions())
        fresh.passModel(self._highs.getModel())
        self._highs = fresh
        return fresh

    @contextmanager
    def _using(self, options: Mapping[str, Any]) -> Iterator[None]:
        usual = {key: self._highs.getOptionValue(key)[1] for key in options}
        for key, value in options.items():
            self._highs.setOptionValue(key, value)
        try:
            yield
        finally:
            for key, value in usual.items():
                self._highs.setOptionValue(key, value)

    def _pass_quadratic(self) -> None:
        compiled, squares = self._compiled, self._compiled.hessian.diagonal()
        if self._is_mip:
            raise InputError(
                "HiGHS cannot solve a quadratic objective with integer variables; use scip"
            )
        if (squares > 0 if compiled.is_maximised else squares < 0).any():
            raise InputError("HiGHS cannot solve an objective that curves the wrong way")
        columns = np.flatnonzero(squares)
        if len(columns) == compiled.hessian.nnz:
            self._secants = Secants(self._highs, columns, squares[columns] / 2)
            compiled.row_count = self._highs.getNumRow()
        else:
            lower = sparse.tril(compiled.hessian, format="csc")
            shape = len(squares), lower.nnz, highspy.HessianFormat.kTriangular
            _check(self._highs.passHessian(*shape, lower.indptr, lower.indices, lower.data))

    def _add_rows(self, block: RowBlock) -> None:
        matrix = block.matrix
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        _check(self._highs.addRows(len(block.lower), block.lower, block.upper, *entries))

    def _limit_time(self, seconds: float | None) -> None:
        self._is_timed = seconds is not None
        # For an LP, HiGHS holds the limit against all the time that this object has ever run.
        spent = 0 if self._is_mip else self._highs.getRunTime()
        limit = np.inf if seconds is None else spent + max(seconds, 0.0)
        self._highs.setOptionValue("time_limit", float(limit))

    def _rescue(self) -> Status:
        highs = self._highs
        for options in _RESCUES:
            with self._using(options):
                highs.clearSolver()
                highs.run()
                ending = highs.getModelStatus()
            if ending in _STATUSES:
                return _STATUSES[ending]
        costs = self._compiled.cost.copy()
        if ending == highspy.HighsModelStatus.kUnboundedOrInfeasible and costs.any():
            self.set_costs(np.arange(len(costs)), 0 * costs)
            status = self._rescue()
            self.set_costs(np.arange(len(costs)), costs)
            return "unbounded" if status == "optimal" else status
        raise SolverError(f"HiGHS ended with: {highs.modelStatusToString(ending)}")

    def _integer_solution(self, status: Status) -> Solution:
        info = self._highs.getInfo()
        bound = info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else None
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solution(status, bound=bound)
        values = self._rounded(self._highs.getSolution().col_value)
        return Solution(status, info.objective_function_value, bound, values)

    def _rounded(self, values: list[float]) -> Floats:
        return np.where(self._compiled.is_integer, np.round(values), values)


def _length(indices: Ints, first: Floats, second: Floats) -> int:
    # HiGHS would read past the end of a short array.
    if not len(indices) == len(first) == len(second):
        raise ValueError("there must be one value for each index")
    return len(indices)


def _check(status: Any) -> None:
    if status == _ERROR:
        raise SolverError("HiGHS rejects the model's data: a number is NaN or far out of range")
