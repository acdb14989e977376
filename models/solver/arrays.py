"""A backend that keeps its model in arrays, for solvers that cannot hand a model back."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ..errors import SolverError
from .backend import Backend, LpMethod
from .base import Status
from .compiler import LinearModel, RowBlock
from .milp import INFINITY, MilpEnding, Options, ScaledMilp

_CROSSING_TOLERANCE = 1e-7


class Bounds:
    """Lower and upper bounds, with a flag that each change raises."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = np.array(lower, dtype=float), np.array(upper, dtype=float)
        self.is_changed = True

    def set(self, indices: Ints, lower: Floats, upper: Floats) -> None:
        self.lower[indices], self.upper[indices], self.is_changed = lower, upper, True

    def extend(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self.is_changed = True

    def are_crossed(self) -> bool:
        """Whether a lower bound passes its upper. Solvers differ on that, so none is shown it."""
        if not self.is_changed or np.count_nonzero(self.lower <= self.upper) == len(self.lower):
            return False
        _require_numbers(self.lower, self.upper)
        if (self.lower > self.upper + _CROSSING_TOLERANCE).any():
            return True
        self.upper = np.maximum(self.lower, self.upper)
        return False


class ArrayBackend(Backend):
    """A model in arrays. A subclass defines `_verdict` and `_run_milp`."""

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._lp_options = self.milp_settings.without_limits(self.options)
        self._edits: dict[tuple[int, int], float] = {}

    def load(self, model: LinearModel, hessian: sparse.csc_array) -> None:
        _require_numbers(model.cost, model.rows.matrix.data)
        self._first, self._hessian, self._matrices = model, hessian, [model.rows.matrix]
        self._cost, self._has_new_costs = +model.cost, False
        self._columns = Bounds(model.lower, model.upper)
        self._rows = Bounds(model.rows.lower, model.rows.upper)

    def model(self) -> LinearModel:
        columns, rows = self._columns, RowBlock(self._matrix(), self._rows.lower, self._rows.upper)
        return replace(
            self._first, cost=self._cost, lower=columns.lower, upper=columns.upper, rows=rows
        )

    def numbers(self) -> tuple[Any, ...]:
        model, matrix = self.model(), self._matrix()
        bounds = model.lower, model.upper, model.rows.lower, model.rows.upper
        return model.cost, bounds, (matrix.indptr, matrix.indices, matrix.data)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._columns.set(columns, lower, upper)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._rows.set(rows, lower, upper)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        _require_numbers(costs)
        self._cost[columns], self._has_new_costs = costs, True

    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None:
        _require_numbers(values)
        self._edits |= entries_of(row, columns, values)

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        _require_numbers(values.data)
        old = self._matrix().tocoo()
        kept = ~np.isin(old.col, columns)
        self._replace_entries(old, kept, values.row, columns[values.col], values.data)

    def add_rows(self, block: RowBlock) -> None:
        _require_numbers((matrix := block.matrix).data)
        shape = matrix.shape[0], len(self._cost)  # secants have added columns
        self._matrices.append(sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape))
        self._rows.extend(block.lower, block.upper)

    def solve_lp(self, seconds: float | None, method: LpMethod) -> Status:
        if self._are_bounds_crossed():
            return "infeasible"
        deadline = inf if seconds is None else monotonic() + seconds
        if status := self._verdict(deadline, method):
            return status
        with self._without_costs():  # nothing is then unbounded
            status = self._verdict(deadline, "usual") or "infeasible"
        return "unbounded" if status == "optimal" else status

    def solve_milp(self, milp: ScaledMilp) -> MilpEnding:
        if self._are_bounds_crossed():
            return MilpEnding("infeasible")
        rows = milp.model.rows
        bounded = np.flatnonzero((rows.lower > -INFINITY) | (rows.upper < INFINITY))
        milp.model = replace(milp.model, rows=rows.take(bounded))
        return self._run_milp(milp)

    @abstractmethod
    def _verdict(self, deadline: float, method: LpMethod) -> Status | None:
        """Solves the LP by a `time.monotonic()` deadline. None is "infeasible or unbounded"."""

    @abstractmethod
    def _run_milp(self, milp: ScaledMilp) -> MilpEnding:
        """Solves the MILP, in which every constraint has a bound."""

    def _are_bounds_crossed(self) -> bool:
        return self._columns.are_crossed() or self._rows.are_crossed()

    @contextmanager
    def _without_costs(self) -> Iterator[None]:
        every, costs = np.arange(len(self._cost)), +self._cost
        self.set_costs(every, 0 * costs)
        try:
            yield
        finally:
            self.set_costs(every, costs)

    def _matrix(self) -> sparse.csr_array:
        """The constraint matrix, with every added constraint and every edit."""
        if len(self._matrices) > 1:
            self._matrices = [sparse.vstack(self._matrices, format="csr")]
        if self._edits:
            old, (rows, columns) = self._matrices[0].tocoo(), np.array(list(self._edits)).T
            width = np.int64(old.shape[1])
            kept = ~np.isin(old.row * width + old.col, rows * width + columns)
            self._replace_entries(old, kept, rows, columns, list(self._edits.values()))
            self._edits = {}
        return self._matrices[0]

    def _replace_entries(
        self, old: sparse.coo_array, kept: Any, rows: Ints, columns: Ints, values: Any
    ) -> None:
        places = np.append(old.row[kept], rows), np.append(old.col[kept], columns)
        matrix = sparse.csr_array((np.append(old.data[kept], values), places), shape=old.shape)
        matrix.eliminate_zeros()
        self._matrices = [matrix]


def entries_of(row: int, columns: Ints, values: Floats) -> dict[tuple[int, int], float]:
    """Coefficients of one row, by row and column."""
    return {
        (int(row), at): each for at, each in zip(columns.tolist(), values.tolist(), strict=True)
    }


def row_entries(matrix: sparse.csr_array) -> list[tuple[list[int], list[float]]]:
    """Each row's columns and coefficients, as lists."""
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    return [(columns[a:b], values[a:b]) for a, b in pairwise(starts)]


def _require_numbers(*arrays: Any) -> None:
    if any(np.isnan(each).any() for each in arrays):
        raise SolverError("the model's data holds a NaN")
