"""The LP relaxation of a master model, on a warm solver, with a pool of cuts."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any, Generic

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from scipy import sparse

from ...models.errors import OutOfTimeError, SolverError, seconds_to
from ...models.solver import Solution, SolverFactory, with_duals
from ...models.solver.compiler import CompiledModel, Floats, Ints, LinearModel, RowBlock
from ...models.solver.scaling import Scaling, largest_by_row
from ..contract import C
from .master_model import MasterModel, Reader, read_values

_VIOLATION, _ROUNDING = 1e-7, 1e-3
# Once the solver holds so many spare cuts, it drops those that were slack for so many solves.
_SPARE_CUTS, _SLACK_SOLVES = 100, 40
_FEWEST_ADDED = 20
_DUAL_TOLERANCE = 1e-7
_MOST_PARTS = 12  # of a constraint's smallest coefficient, that are tried as the common divisor
_LARGEST_COEFFICIENT, _LARGEST_STEP = 2.0**24, 1e4


@dataclass(frozen=True)
class LpSolution:
    """An optimum of the LP, in the units of the master model.

    `bound` and the `reduced_costs` of the integer variables are in the problem's objective. Both
    are worked out from the duals.
    """

    bound: float
    values: Floats
    reduced_costs: Floats


class MasterLp(Generic[C]):
    """A master model without its integrality, scaled, and solved within bounds on its integers.

    A cut enters the solver when a solution breaks it, and may leave again once it is slack.

    Attributes
    ----------
    integers : list
        The integer Pyomo variables. Any that cuts bring are added at the end.
    columns : ndarray
        Where their values stand in a solution.
    lower, upper : ndarray
        Their bounds in the master model.
    """

    _pool: RowBlock
    _loaded: Ints
    """The cuts of the pool that the solver has, in its order."""
    _last_tight: Ints
    """For each cut, the number of the last solve in which it was not slack."""

    def __init__(
        self, master: MasterModel[C], make_solver: SolverFactory, deadline: float | None
    ) -> None:
        self.master, self._make_solver, self._deadline = master, make_solver, deadline
        self.integers: list[Any] = []
        self._objective: Any = None
        self._solves = 0
        self._compile()

    def add_cuts(self, cuts: Sequence[Hashable]) -> None:
        with PauseGC():
            constraints = self.master.add_cuts(cuts)
        if constraints is None:
            self._compile()
        elif constraints:
            block = self._compiled.read_rows(constraints)
            self._pool = _joined(self._pool, _normalised(block, self._units))
            self._last_tight = np.append(self._last_tight, np.zeros(len(constraints), dtype=int))

    def minimise(self, expression: Any) -> None:
        """Takes another objective, which is in the problem's own unit."""
        self._objective = pyo.Objective(expr=expression)
        self._objective.construct()
        self.master.prepare(expression)
        self._compile()

    def solve(self, lower: Floats, upper: Floats) -> LpSolution | None:
        """The optimum within these bounds on the integers, or None if there is no solution."""
        self._solves += 1
        while True:
            self._solver.set_bounds(self.columns, lower, upper)
            seconds = seconds_to(self._deadline)
            solution = self._solver.solve(duals=True, time_limit=seconds)
            if solution.status == "infeasible":
                return None
            if solution.status == "time_limit":
                raise OutOfTimeError
            if solution.objective is None:
                raise SolverError(f"the LP relaxation of the master model is {solution.status}")
            activity = self._pool.matrix @ solution.values
            excess = np.maximum(self._pool.lower - activity, activity - self._pool.upper)
            self._last_tight[excess > -_VIOLATION * (1 + np.abs(activity))] = self._solves
            excess[self._loaded] = 0
            if not len(broken := np.flatnonzero(excess > _VIOLATION)):
                break
            most = max(_FEWEST_ADDED, len(solution.values) // 2)
            self._load(broken[np.argsort(-excess[broken], kind="stable")[:most]])
        proven, reduced = self._by_duals(solution, lower, upper)
        objective = min(solution.objective, proven)
        self._drop_slack_cuts()
        bound = self._offset + self._unit * objective
        return LpSolution(bound, solution.values * self._units, self._unit * reduced)

    def rounded_up(self, bound: float) -> float:
        """A stronger bound, if the objective can only take whole steps."""
        if not self._step:
            return bound
        return self._offset + self._step * ceil((bound - self._offset) / self._step - _ROUNDING)

    def reader(self, values: Floats) -> Reader:
        """Reads Pyomo variables in these values of the columns."""
        return partial(read_values, self._compiled.columns, values)

    def centre(self, fallback: Floats) -> Floats:
        """The middle of each variable's range, or the `fallback` where that has no end."""
        lower, upper = self._compiled.lower, self._compiled.upper
        is_bounded = np.isfinite(lower) & np.isfinite(upper)
        return np.where(is_bounded, np.where(is_bounded, lower, 0) / 2 + upper / 2, fallback)

    def _compile(self) -> None:
        with PauseGC():
            compiled = self._compiled = CompiledModel(self.master.model, self._objective)
        known = set(map(id, self.integers))
        self.integers += [v for v in compiled.variables if v.is_integer() and id(v) not in known]
        self.columns = compiled.columns(self.integers)
        self.lower = np.ceil(compiled.lower[self.columns] - 1e-9)
        self.upper = np.floor(compiled.upper[self.columns] + 1e-9)

        master, sign = self.master, -1 if compiled.is_maximised else 1
        offset, scale = (master.offset, master.scale) if self._objective is None else (0, 1)
        model = replace(compiled.linear(), is_maximised=False, offset=0, cost=sign * compiled.cost)
        model = replace(model, rows=_rounded_sides(model))
        scaling = Scaling.of(model)
        self._model, self._units = scaling.applied(model).relaxed(), scaling.columns
        self._offset = offset + compiled.offset / scale
        self._unit = scaling.objective / abs(scale)
        costs = compiled.cost[(is_paid := compiled.cost != 0)]
        is_whole = compiled.is_integer[is_paid] & (costs % 1 == 0) & (np.abs(costs) < _LARGEST_STEP)
        self._step = int(np.gcd.reduce(costs.astype(int))) / abs(scale) if is_whole.all() else 0
        self._pool = RowBlock(sparse.csr_array((0, len(model.cost))), np.empty(0), np.empty(0))
        self._last_tight = np.empty(0, dtype=int)
        self._restart(np.empty(0, dtype=int))

    def _by_duals(self, solution: Solution, lower: Floats, upper: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound of these duals, and the reduced costs of the integers."""
        model, pool, values = self._model, self._pool, solution.values
        own, of_cuts = solution.duals[: len(model.rows.lower)], np.zeros(len(pool.lower))
        of_cuts[self._loaded] = solution.duals[len(own) :]
        reduced = model.cost - own @ model.rows.matrix - of_cuts @ pool.matrix
        least, most = model.lower.copy(), model.upper.copy()
        least[self.columns], most[self.columns] = lower, upper
        bound = _least_worth(reduced, least, most, values)
        for duals, rows in ((own, model.rows), (of_cuts, pool)):
            bound += _least_worth(duals, rows.lower, rows.upper, rows.matrix @ values)
        return bound, reduced[self.columns]

    def _drop_slack_cuts(self) -> None:
        is_recent = self._last_tight[self._loaded] > self._solves - _SLACK_SOLVES
        kept = int(is_recent.sum())
        # A restart loses the basis, which costs the more, the larger the model is.
        if len(is_recent) - kept > max(_SPARE_CUTS, kept // 2, len(self._model.rows.lower)):
            self._restart(self._loaded[is_recent])

    def _restart(self, cuts: Ints) -> None:
        """Starts a new solver, with only these cuts."""
        rows = _joined(self._model.rows, self._pool.take(cuts))
        self._solver = with_duals(self._make_solver, replace(self._model, rows=rows))
        self._loaded = cuts

    def _load(self, cuts: Ints) -> None:
        self._solver.add_rows(self._pool.take(cuts))
        self._loaded = np.append(self._loaded, cuts)


def _least_worth(duals: Floats, lower: Floats, upper: Floats, values: Floats) -> float:
    """The least of `duals @ x` within the bounds. A dual within the tolerance takes its value."""
    ends = np.where(duals > 0, lower, upper)
    return float(duals @ np.where(np.abs(duals) > _DUAL_TOLERANCE, ends, values))


def _joined(first: RowBlock, second: RowBlock) -> RowBlock:
    matrix = sparse.vstack([first.matrix, second.matrix], format="csr")
    return RowBlock(
        matrix, np.append(first.lower, second.lower), np.append(first.upper, second.upper)
    )


def _rounded_sides(model: LinearModel) -> RowBlock:
    """Tightens each constraint on integers alone to multiples of its coefficients' divisor."""
    rows, sizes = model.rows, abs(model.rows.matrix).tocoo()
    sizes.eliminate_zeros()
    least, step = np.full(len(rows.lower), np.inf), np.zeros(len(rows.lower))
    np.minimum.at(least, sizes.row, sizes.data)
    for parts in range(_MOST_PARTS, 0, -1):
        steps = parts * sizes.data / least[sizes.row]
        is_odd = (np.abs(steps - np.round(steps)) > 1e-12 * parts) | ~model.is_integer[sizes.col]
        is_whole = (np.bincount(sizes.row, is_odd, len(step)) == 0) & (least < np.inf)
        step[is_whole] = least[is_whole] / parts
    lower, upper, own = rows.lower.copy(), rows.upper.copy(), step > 0
    lower[own] = step[own] * np.ceil(lower[own] / step[own] - _ROUNDING)
    upper[own] = step[own] * np.floor(upper[own] / step[own] + _ROUNDING)
    return RowBlock(rows.matrix, lower, upper)


def _normalised(block: RowBlock, units: Floats) -> RowBlock:
    """Scales the columns, and each row whose largest coefficient is below 1 or very large."""
    entries = block.matrix.tocoo()
    data = entries.data * units[entries.col]
    largest = largest_by_row(entries.row, np.abs(data), len(block.lower))
    largest[largest == 0] = 1
    factor = 2 ** np.round(np.log2(np.clip(largest, 1, _LARGEST_COEFFICIENT) / largest))
    scaled = (data * factor[entries.row], (entries.row, entries.col))
    matrix = sparse.csr_array(scaled, shape=entries.shape)
    return RowBlock(matrix, block.lower * factor, block.upper * factor)
