"""The persistent HiGHS adapter: the model stays in HiGHS, and LPs restart from the last basis."""

from collections.abc import Mapping
from dataclasses import replace
from time import monotonic
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError, suggest
from ..errors import SolverError
from .base import MilpRequest, MilpRun, Solution, Solver
from .compiler import LinearModel, RowBlock
from .highs_calls import require_accepted, run_lp, using
from .highs_milp import HighsMilp
from .scaling import lp_units
from .secants import Secants

_INTERIOR: dict[str, Any] = {"solver": "ipm", "presolve": "off"}
_LP_PATHS: tuple[dict[str, Any], ...] = ({}, {"presolve": "off"}, _INTERIOR)
# A MILP is scaled before each solve. Until then a coefficient may only seem negligible.
_KEEP_SMALL_COEFFICIENTS = {"small_matrix_value": 1e-12}
_MAX_REFINEMENTS = 500
# A small subproblem takes longer to presolve, or to get its steepest-edge weights, than to solve.
_SMALL_LP_ROWS = 5000
_FOR_SMALL_LPS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}


class HighsSolver(Solver):
    """The adapter for HiGHS. `options` are HiGHS's own."""

    runs_aside = is_warm = True

    def __init__(self, model: Any, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(model)
        compiled, self._highs = self._compiled, highspy.Highs()
        self._is_mip = bool(compiled.is_integer.any())
        self._is_quadratic = bool(compiled.hessian.nnz)
        self._is_timed, self._options = False, options or {}
        usual: dict[str, Any] = {"output_flag": False}
        usual |= _KEEP_SMALL_COEFFICIENTS if self._is_mip else {}
        if isinstance(model, LinearModel) and not self._is_mip:
            usual |= _FOR_SMALL_LPS if compiled.row_count <= _SMALL_LP_ROWS else {}
        for key, value in {**usual, **self._options}.items():
            value = value.item() if isinstance(value, np.generic) else value
            is_scalar = isinstance(value, int | float | str)
            if not is_scalar or self._highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
                raise self._rejected(key, value)
        # HiGHS stores each value and each cost divided by its unit.
        self._unit, self._cost_unit = lp_units(compiled)
        self._milp: HighsMilp | None = None
        count = len(compiled.cost)
        require_accepted(
            self._highs.addVars(count, *self._in_units(compiled.lower, compiled.upper))
        )
        self.set_costs(np.arange(count), compiled.cost)
        self._add_rows(compiled.first_rows)
        self._highs.changeObjectiveOffset(compiled.offset / self._unit / self._cost_unit)
        if compiled.is_maximised:
            self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        if self._is_mip:
            kinds = compiled.is_integer.astype(np.uint8)
            require_accepted(self._highs.changeColsIntegrality(count, np.arange(count), kinds))
        self._secants: Secants | None = None
        if self._is_quadratic:
            self._pass_quadratic()

    @property
    def version(self) -> str:
        return self._highs.version()

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        lower, upper = self._in_units(lower, upper)
        require_accepted(
            self._highs.changeColsBounds(_length(columns, lower, upper), columns, lower, upper)
        )

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        lower, upper = self._in_units(lower, upper)
        require_accepted(
            self._highs.changeRowsBounds(_length(rows, lower, upper), rows, lower, upper)
        )

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        scaled = costs if self._cost_unit == 1 else np.divide(costs, self._cost_unit)
        require_accepted(
            self._highs.changeColsCost(_length(columns, costs, costs), columns, scaled)
        )
        self._compiled.cost[columns] = costs

    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None:
        for column, value in zip(columns.tolist(), values.tolist(), strict=True):
            require_accepted(self._highs.changeCoeff(row, column, value))

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        """Replaces columns by passing the model anew: single edits take longer than the solve."""
        if self._is_mip or self._is_quadratic:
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
        require_accepted(
            highs.passModel(*shape, lp.offset_, lp.col_cost_, *bounds, *matrix, np.zeros(count))
        )
        if basis.valid:
            highs.setBasis(basis)
        # Steepest-edge weights would be recomputed for each matrix. Devex weights start from 1.
        if (key := "simplex_dual_edge_weight_strategy") not in self._options:
            highs.setOptionValue(key, 1)
        return None

    def forget(self) -> None:
        self._highs.clearSolver()
        if self._secants:
            self._secants.forget()

    def solve(self, *, duals: bool = False, time_limit: float | None = None) -> Solution:
        if self._is_mip:
            return self._solve_integers(duals, time_limit)
        highs, compiled = self._highs, self._compiled
        if time_limit is not None or self._is_timed:
            self._limit_time(time_limit)
        for _ in range(_MAX_REFINEMENTS):
            if (status := run_lp(highs)) != "optimal":
                return Solution(status)
            found = highs.getSolution()
            values = np.array(found.col_value[: len(compiled.cost)])
            if not (self._secants and self._secants.refine(values)):
                break
        else:
            raise SolverError("HiGHS did not settle on the optimum of a quadratic objective")
        row_duals = np.array(found.row_dual if duals else ())
        if self._unit != 1 or self._is_quadratic:
            values, row_duals = values * self._unit, row_duals * self._cost_unit
            objective = compiled.objective(values)
        else:
            objective = highs.getObjectiveValue()
        return Solution(status, objective, objective, values, row_duals)

    def solve_objective(self, time_limit: float | None = None) -> Solution:
        if self._is_mip or self._is_quadratic:
            return self.solve(time_limit=time_limit)
        if time_limit is not None or self._is_timed:
            self._limit_time(time_limit)
        if (status := run_lp(self._highs)) != "optimal":
            return Solution(status)
        objective = self._highs.getObjectiveValue() * self._unit * self._cost_unit
        return Solution(status, objective, objective)

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        if self._is_mip:
            return self._renewed(request).solve()
        if request.path:
            self.forget()
        options = _INTERIOR | dict(self._options) if request.is_degenerate else {}
        with using(self._highs, options | _LP_PATHS[request.path % len(_LP_PATHS)]):
            return super().solve_milp(request)

    def numbers(self) -> Any:
        highs, compiled = self._highs, self._compiled
        if self._is_quadratic:
            return None
        columns, rows = np.arange(highs.getNumCol()), np.arange(highs.getNumRow())
        by_column, by_row = highs.getCols(len(columns), columns), highs.getRows(len(rows), rows)
        matrix = highs.getColsEntries(len(columns), columns)
        kinds = compiled.is_integer, compiled.offset, compiled.is_maximised
        return kinds, by_column[1:], by_row[1:], matrix[1:]

    def stop(self) -> None:
        # A callback could stop it too, but would wait for the GIL at every node.
        self._is_timed = True  # so that the next solve lifts this limit
        (self._milp.highs if self._milp else self._highs).setOptionValue("time_limit", 0.0)

    def _rejected(self, key: str, value: Any) -> InputError:
        status, usual = self._highs.getOptionValue(key)
        if status == highspy.HighsStatus.kOk:
            advice = f"; give a value in its range, of the kind of its default, {usual!r}"
        else:
            advice = suggest(key, (name for name in dir(highspy.HighsOptions) if name[0] != "_"))
        return InputError(f"HiGHS rejects the option {key} = {value!r}{advice}")

    def _renewed(self, request: MilpRequest) -> HighsMilp:
        if request.duals:
            raise InputError("a model with integer variables has no duals")
        self._milp = HighsMilp(self._highs, self._compiled, request, self._options)
        return self._milp

    def _solve_integers(self, duals: bool, seconds: float | None) -> Solution:
        """Solves to HiGHS's usual gap, and confirms infeasibility with other settings."""
        gap, began = self._highs.getOptionValue("mip_rel_gap")[1], monotonic()
        request = MilpRequest(seconds, gap=gap, duals=duals)
        if (solution := self._renewed(request).solve().solution).status != "infeasible":
            return solution
        left = seconds and seconds - (monotonic() - began)
        return self._renewed(replace(request, seconds=left, path=1)).solve().solution

    def _in_units(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        if self._unit == 1:
            return lower, upper
        return np.divide(lower, self._unit), np.divide(upper, self._unit)

    def _pass_quadratic(self) -> None:
        compiled = self._compiled
        hessian = compiled.hessian * (self._unit / self._cost_unit)
        squares = hessian.diagonal()
        if self._is_mip:
            raise InputError(
                "HiGHS cannot solve a quadratic objective with integer variables; use scip"
            )
        if (squares > 0 if compiled.is_maximised else squares < 0).any():
            raise InputError("HiGHS cannot solve an objective that curves the wrong way")
        columns = np.flatnonzero(squares)
        if len(columns) == hessian.nnz:
            self._secants = Secants(self._highs, columns, squares[columns] / 2)
            compiled.row_count = self._highs.getNumRow()
        else:
            lower = sparse.tril(hessian, format="csc")
            shape = len(squares), lower.nnz, highspy.HessianFormat.kTriangular
            require_accepted(
                self._highs.passHessian(*shape, lower.indptr, lower.indices, lower.data)
            )

    def _add_rows(self, block: RowBlock) -> None:
        matrix = block.matrix
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        sides = self._in_units(block.lower, block.upper)
        require_accepted(self._highs.addRows(len(block.lower), *sides, *entries))

    def _limit_time(self, seconds: float | None) -> None:
        self._is_timed = seconds is not None
        # For an LP, HiGHS compares the limit with the total run time of this object.
        spent = self._highs.getRunTime()
        limit = np.inf if seconds is None else spent + max(seconds, 0.0)
        self._highs.setOptionValue("time_limit", float(limit))


def _length(indices: Ints, first: Floats, second: Floats) -> int:
    # HiGHS would read past the end of a short array.
    if not len(indices) == len(first) == len(second):
        raise ValueError("there must be one value for each index")
    return len(indices)
