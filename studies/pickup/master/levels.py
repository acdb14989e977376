"""Block priority (eqs. 15-17): each priority level has its own slots and its own search tree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ....decomposition.contract import Evaluation, Proposal, ProvingMaster
from ....heuristics.branch_and_bound import BranchAndBound
from ....instances.arrays import Ints, label_rows
from ....models.pickup.transport import Transport
from ..problem import Order, PickupProblem
from .little import Partial, Rows

LevelTree = BranchAndBound[Partial, Rows]


@dataclass(frozen=True)
class Level:
    """One priority level. Slots past the capacity merge into a last one, for unserved blocks."""

    table: Transport
    kinds: Ints
    """The kind of each of its blocks, in the order of the priority list."""
    rows: Ints
    """The cost table row of each of those blocks."""

    def evaluate(self, rows: Rows) -> Evaluation:
        return Evaluation((self.table.cost_of(rows),))

    def kinds_of(self, rows: Rows) -> list[int]:
        """Converts table rows to block kinds. Identical blocks follow the priority list."""
        kinds = np.empty_like(self.kinds)
        kinds[np.argsort(rows, kind="stable")] = self.kinds[np.argsort(self.rows, kind="stable")]
        return kinds.tolist()

    def rows_of(self, kinds: Sequence[int]) -> Rows:
        rows = np.empty_like(self.rows)
        rows[np.argsort(kinds, kind="stable")] = self.rows[np.argsort(self.kinds, kind="stable")]
        return tuple(rows.tolist())


def levels_of(
    problem: PickupProblem, joins_identical: bool, across_loads: bool = True
) -> list[Level]:
    blocks, listed = problem.blocks, np.array(problem.listed)
    levels, first = [], 1
    for size in np.bincount(problem.policy.level[listed]).tolist():
        kinds = listed[first - 1 : first - 1 + size]
        own, places = np.unique(kinds, return_inverse=True)
        cost = blocks.cost[own, first : first + size]
        room = np.ones(cost.shape[1], dtype=int)
        if dark := size - len(room):
            cost, room = np.column_stack([cost, blocks.dark_cost[own]]), np.append(room, dark)
        if joins_identical:
            joined = label_rows(cost) if across_loads else np.arange(len(own))
            cost, rows = cost[np.unique(joined, return_index=True)[1]], joined[places]
        else:
            cost, rows = cost[places], np.arange(size)
        levels.append(Level(Transport(cost, np.bincount(rows), room), kinds, rows))
        first += size
    return levels


class LevelByLevel(ProvingMaster[Order]):
    """Solves the priority levels in turn, and proposes their best orders joined together."""

    def __init__(self, levels: Sequence[Level], tree: Callable[[Transport], LevelTree]) -> None:
        self._levels, self._trees = levels, [tree(level.table) for level in levels]
        self._sum_up()

    def ask(self) -> list[Proposal[Order]]:
        for level, tree in zip(self._levels, self._trees, strict=True):
            if tree.is_proving:
                tree.allowance = self.allowance
                tree.tell([level.evaluate(each.candidate) for each in tree.ask()])
                self.allowance = tree.allowance
                if tree.is_proving:
                    break
        self._sum_up()
        order = tuple(
            kind
            for level, tree in zip(self._levels, self._trees, strict=True)
            for kind in (level.kinds_of(tree.incumbent) if tree.incumbent else level.kinds.tolist())
        )
        is_new, self.incumbent = order != self.incumbent, order
        return [Proposal(order)] * is_new

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        """Does nothing: `ask` has already told each tree the cost of its own level."""

    def suggest(self, candidate: Order, evaluation: Evaluation) -> None:
        kinds = np.array(candidate)
        for level, tree in zip(self._levels, self._trees, strict=True):
            if tree.is_proving:
                rows = level.rows_of(kinds[np.isin(kinds, level.kinds)].tolist())
                tree.suggest(rows, level.evaluate(rows))

    def close(self) -> None:
        self._sum_up()

    def _sum_up(self) -> None:
        self.bound = sum(tree.bound for tree in self._trees)
        self.nodes = sum(tree.nodes for tree in self._trees)
        self.is_proving = any(tree.is_proving for tree in self._trees)
        self.warnings = [warning for tree in self._trees for warning in tree.warnings]
