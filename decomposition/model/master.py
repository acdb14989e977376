"""The Benders master of a split model, and the cuts that its blocks give."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isqrt
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ...models.errors import OutOfTimeError, seconds_to
from ...models.solver import SolverFactory
from ...models.solver.compiler import Bools, Floats, LinearModel, RowBlock, constraints_of
from ...models.solver.scaling import largest_by_row
from ...models.solver.to_pyomo import pyomo_model
from ..bounding.master_model import MasterModel, Reader
from .ranges import improving_ray, least_by_bounds
from .split import Block, Point, Split

FORMULATIONS: dict[str, Callable[[int], int]] = {
    "grouped-cuts": lambda blocks: max(isqrt(blocks), 5),
    "single-cut": lambda blocks: 1,
    "multi-cut": lambda blocks: blocks,
}
"""From the number of blocks to that of their groups. Each group gets one cut at a time."""

# A lower bound beyond this comes from a placeholder, and an LP gives a better one.
_USUAL_COST = 1e6
_NOISE, _MINOR_SHARE = 1e-11, 0.1
# Or the master would accept, within its tolerance, a point that a block refuses within the same.
_FEASIBILITY_SCALE = 256.0


@dataclass(frozen=True)
class BlockCuts:
    """What the blocks say at a candidate, whose scaled values are `x`."""

    candidate: Point
    x: Floats = field(compare=False, repr=False)
    relaxed: Sequence[tuple[float, float, Floats]] = field(compare=False, repr=False)
    """For each block: the violation, the cost and the subgradient of its LP relaxation."""
    exact: Mapping[int, tuple[float, float]] = field(compare=False, default_factory=dict)
    """By the number of a block with integers: its true violation and cost."""
    has_integer_cuts: bool = False


class BendersMaster(MasterModel[Point]):
    """The master variables and constraints, and a `recourse` variable for each group of blocks.

    A block with integers also gives the integer L-shaped cuts of Laporte and Louveaux (1993). A
    minor block, or one for which no cuts would be exact or bounded, stays in the model whole.
    """

    cuts_despite_cutoff = True

    def __init__(
        self,
        split: Split,
        names: Callable[[Any], list[str]],
        make_solver: SolverFactory,
        formulation: str | None,
        deadline: float | None,
    ) -> None:
        self._split, scaled, blocks = split, split.scaled, split.blocks
        floors, is_kept = floors_and_kept_blocks(split, make_solver, deadline)
        self._cut_blocks = np.flatnonzero(~is_kept)
        self._floors = floors[self._cut_blocks]
        count = len(self._cut_blocks)
        self._groups = min(count, FORMULATIONS[formulation or "grouped-cuts"](count))
        self._group = np.arange(count) * self._groups // max(count, 1)
        links = [blocks[at].links for at in self._cut_blocks]
        self._links = np.concatenate([np.empty(0, dtype=int), *links])
        self._starts = np.cumsum([0, *map(len, links)])
        self._has_integers = np.array([blocks[at].has_integers for at in self._cut_blocks], bool)

        kept = [block.columns for block, is_in in zip(blocks, is_kept, strict=True) if is_in]
        columns = np.concatenate([split.columns, *kept])
        self.model = model = pyomo_model(_with_blocks(split, is_kept), names(columns))
        self.variables = list(model.variables.values())[: len(split.columns)]
        self._least = np.bincount(self._group, self._floors, self._groups)
        model.recourse = pyo.Var(range(self._groups), bounds=lambda _, g: (self._least[g], None))
        model.objective.expr = model.objective.expr + pyo.quicksum(model.recourse.values())
        model.cuts = pyo.ConstraintList()
        self.offset, self.scale = float(scaled.offsets[0]), float(1 / scaled.cost_units[0])
        self.is_decided_by_integers = bool(split.master.is_integer.all())
        self.is_relaxation = bool(count)
        self._written: set[Hashable] = set()

    def decode(self, values: Reader) -> Point:
        return self._split.candidate_at(values(self.variables))

    def decode_fractional(self, values: Reader) -> Point | None:
        return self.decode(values) if self._groups else None

    def start(self, candidate: Point) -> Floats:
        return self._split.values_at(candidate)

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any]:
        rows, variables = list[Any](), [*self.variables, *self.model.recourse.values()]
        for each in cuts if self._groups else ():
            if isinstance(each, BlockCuts) and each not in self._written:
                self._written.add(each)
                for block in self._rows_of(each):
                    rows += map(self.model.cuts.add, constraints_of(block, variables))
        return rows

    def _rows_of(self, cuts: BlockCuts) -> list[RowBlock]:
        own = (cuts.relaxed[at] for at in self._cut_blocks.tolist())
        violations, costs, slopes = zip(*own, strict=True)
        relaxed = np.array(violations), np.array(costs), np.concatenate(slopes)
        rows = self._aggregated(cuts.x, *relaxed, np.ones(len(costs), dtype=bool))
        if not (cuts.has_integer_cuts and self._has_integers.any()):
            return rows
        # Each flip of a binary may lower a block's cost to its floor, or make it feasible.
        exact = (cuts.exact.get(at, cuts.relaxed[at][:2]) for at in self._cut_blocks.tolist())
        violation, cost = np.array(list(exact)).T
        fall = np.where(violation > 0, 1, np.maximum(cost - self._floors, 0))
        away = np.where(cuts.x > self._split.master.lower, -1, 1)[self._links]
        lengths = np.diff(self._starts)
        flips = -np.repeat(fall, lengths) * away
        flips = np.where(np.repeat(self._has_integers, lengths), flips, relaxed[2])
        is_news = (violation > 0) | (cost > relaxed[1])
        return rows + self._aggregated(cuts.x, 1.0 * (violation > 0), cost, flips, is_news)

    def _aggregated(
        self, x: Floats, violation: Floats, cost: Floats, slopes: Floats, is_news: Bools
    ) -> list[RowBlock]:
        """For each group with news: an optimality cut, and its most violated feasibility cut."""
        count, groups, is_feasible = len(cost), self._groups, violation == 0
        gradients = sparse.csr_array((slopes, self._links, self._starts), (count, len(x)))
        places = self._group, np.arange(count)
        sums = sparse.csr_array((1.0 * is_feasible, places), (groups, count)) @ gradients
        totals = np.bincount(self._group, np.where(is_feasible, cost, self._floors), groups)
        matrix = sparse.hstack([-sums, sparse.identity(groups)], format="csr")
        wanted = np.unique(self._group[is_feasible & is_news])
        rows = [self._strengthened(matrix[wanted], (totals - sums @ x)[wanted])]
        order = np.lexsort((-violation, self._group))
        worst = order[np.unique(self._group[order], return_index=True)[1]]
        if len(worst := worst[~is_feasible[worst]]):
            padding = sparse.csr_array((len(worst), groups))
            matrix = sparse.hstack([-gradients[worst], padding], format="csr")
            least = violation[worst] - gradients[worst] @ x
            rows.append(self._strengthened(_FEASIBILITY_SCALE * matrix, _FEASIBILITY_SCALE * least))
        return rows

    def _strengthened(self, matrix: Any, least: Floats) -> RowBlock:
        """The cuts `matrix @ variables >= least`, with coefficient tightening on the integers.

        If one step of an integer satisfies a cut whatever the rest, its coefficient is cut to that.
        """
        master, entries, count = self._split.master, matrix.tocoo(), len(least)
        row, column, factor = entries.row, entries.col, entries.data
        lower, upper = (
            np.append(master.lower, self._least),
            np.append(master.upper, self._least + inf),
        )
        is_integer = np.append(master.is_integer, np.zeros(self._groups, dtype=bool))[column]
        largest = largest_by_row(row, np.abs(factor), count)
        is_noise = (np.abs(factor) <= _NOISE * largest[row]) & (column < len(master.cost))
        factor = np.where(is_noise, 0, factor)
        worst = np.where(factor > 0, lower[column], np.where(factor < 0, upper[column], 0))
        shortfall = (least - np.bincount(row, factor * worst, count))[row]
        is_cut = is_integer & (shortfall > _NOISE * largest[row]) & (np.abs(factor) > shortfall)
        tight = np.where(is_cut, np.copysign(shortfall, factor), factor)
        least = least + np.bincount(row, (tight - factor) * np.where(is_cut, worst, 0), count)
        matrix = sparse.csr_array((tight, (row, column)), shape=entries.shape)
        matrix.eliminate_zeros()
        return RowBlock(matrix, least, np.full(count, inf))


def floors_and_kept_blocks(
    split: Split, make_solver: SolverFactory, deadline: float | None = None
) -> tuple[Floats, Bools]:
    """For each block: a lower bound on its cost, and whether it stays in the master whole."""
    floors = np.array([_floor(each, split, make_solver, deadline) for each in split.blocks])
    is_kept: Bools = np.isinf(floors) | ~_has_exact_cuts(split) | _is_minor(split)
    if improving_ray(_with_blocks(split, is_kept), make_solver, deadline) is not None:
        is_open = np.isinf(split.master.lower) | np.isinf(split.master.upper)
        is_kept |= np.array([is_open[each.links].any() for each in split.blocks], dtype=bool)
    return floors, is_kept


def _is_minor(split: Split) -> Bools:
    """For each block: whether it is so small beside the others that cuts would gain nothing."""
    sizes = np.array([each.model.rows.matrix.nnz + len(each.columns) for each in split.blocks])
    is_small = sizes <= _MINOR_SHARE * sizes.max(initial=0)
    return is_small & (sizes[is_small].sum() <= 2 * _MINOR_SHARE * sizes.sum())


def _has_exact_cuts(split: Split) -> Bools:
    """For each block: whether it is an LP, or depends on binary variables alone."""
    master = split.master
    is_binary = master.is_integer & (master.upper - master.lower <= 1)
    is_exact = [not each.has_integers or is_binary[each.links].all() for each in split.blocks]
    return np.array(is_exact, dtype=bool)


def _floor(block: Block, split: Split, make_solver: SolverFactory, deadline: float | None) -> float:
    """A lower bound on a block's cost at any master values, or minus infinity."""
    model, master, links = block.model, split.master, block.links
    least = least_by_bounds(model.cost, model.lower, model.upper)
    if abs(least) < _USUAL_COST and not block.has_integers:
        return least
    matrix = sparse.hstack([model.rows.matrix, block.coupling()], format="csr")
    free = replace(
        model,
        cost=np.append(model.cost, np.zeros(len(links))),
        lower=np.append(model.lower, master.lower[links]),
        upper=np.append(model.upper, master.upper[links]),
        rows=replace(model.rows, matrix=matrix),
    )
    solution = make_solver(free.relaxed()).solve(time_limit=seconds_to(deadline))
    if solution.status == "time_limit":
        raise OutOfTimeError
    if solution.status == "infeasible":
        return 0.0  # any will do, since a feasibility cut ends the search
    return least if solution.objective is None else solution.objective


def _with_blocks(split: Split, is_kept: Bools) -> LinearModel:
    """The master's variables and constraints, and after them those of the kept blocks."""
    kept = [block for block, is_in in zip(split.blocks, is_kept, strict=True) if is_in]
    columns = np.concatenate([split.columns, *(block.columns for block in kept)])
    rows = np.concatenate([split.rows, *(block.rows for block in kept)])
    model, count = split.scaled.linear.part(columns, rows), len(split.columns)
    model.lower[:count], model.upper[:count] = split.master.lower, split.master.upper
    return model
