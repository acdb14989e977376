"""The tree for feeders that return whole, with Little's bound or that of the flow subproblem.

A node is the first few feeders, and a branch adds the next.
"""

from abc import ABC, abstractmethod
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from ....heuristics.branch_and_bound import Bounded, Node
from ....instances.arrays import Bools, Floats, Ints, label_rows
from ....models.pickup.paths import Paths
from ....models.pickup.sequencing import Sequencing
from ....models.pickup.transport import Transport
from ..neighbourhood import by_urgency
from ..problem import Order, PickupProblem
from .pricing import Pricing

_TIE = 1e-13
_MAX_REMEMBERED = 1_500_000


class Prefix(NamedTuple):
    order: Order = ()
    members: int = 0
    """The set of its feeders, as a bit mask."""
    end: int = 0
    cost: float = 0


def sequencing_of(problem: PickupProblem, joins_identical: bool) -> Sequencing:
    """Builds the sequencing problem. Identical feeders can keep file order, to break symmetry."""
    blocks, level = problem.blocks, problem.policy.level
    count = len(level)
    before = np.zeros((count, count), dtype=bool) if blocks.before is None else blocks.before
    if joins_identical:
        parts = blocks.steps, level, blocks.dark_cost, blocks.cost, before, before.T
        twin = label_rows(np.column_stack(parts))
        before = before | np.triu(twin[:, None] == twin, 1)
    return Sequencing(blocks.steps, blocks.cost, blocks.dark_cost, level, before)


class PrefixTree(ABC):
    """A tree of prefixes with two dominance rules. A subclass bounds the remaining feeders' cost.

    A prefix is dropped if swapping its last two feeders, or another order of its feeders, is
    cheaper. Ties go to file order, as if each inversion cost a tiny amount, so that both rules keep
    the same optimum.
    """

    def __init__(self, problem: PickupProblem, feeders: Sequencing) -> None:
        self._problem, self._feeders, self._count = problem, feeders, len(feeders.steps)
        self._all = np.arange(self._count)
        self._tie = _TIE * np.abs(feeders.cost).max()
        self._least: dict[int, float] = {}
        self._least_by_last: dict[int, float] = {}
        self._followers = lru_cache(_MAX_REMEMBERED // self._count)(self.may_follow)
        self._is_left = lru_cache(1)(self._not_in)  # a node is branched right after it is bounded
        self.root = Node(feeders.least_cost, Prefix())

    @abstractmethod
    def tighten(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]: ...

    def estimates(self, node: Node[Prefix], nexts: Ints) -> Floats:
        """Returns a quick lower bound for each child."""
        return np.full(len(nexts), node.bound)

    def bound(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        prefix = node.state
        if prefix.order and self._is_beaten(prefix.members, prefix.order[-1], prefix.cost):
            return Bounded(Node(inf, prefix))
        if prefix.end >= self._feeders.least_end and not self._is_due(prefix).any():
            cost = prefix.cost + float(self._feeders.dark_cost[self._is_left(prefix)].sum())
            return Bounded(Node(cost, prefix), self._problem.completed(prefix.order), "close")
        return self.tighten(node, cutoff)

    def branch(self, node: Node[Prefix], cutoff: float) -> list[Node[Prefix]]:
        prefix, feeders = node.state, self._feeders
        is_next = self._is_due(prefix)
        if prefix.order:
            is_next &= self._followers(prefix.end, prefix.order[-1])
        nexts = is_next.nonzero()[0]
        ends = prefix.end + feeders.steps[nexts]
        columns = self.estimates(node, nexts), nexts, ends, feeders.cost[nexts, ends]
        children = []
        for bound, feeder, end, own in sorted(zip(*(c.tolist() for c in columns), strict=True)):
            members, cost = prefix.members | 1 << feeder, prefix.cost + own
            if bound >= cutoff:
                break
            if self._is_best_yet(members, feeder, cost):
                child = Prefix((*prefix.order, feeder), members, end, cost)
                children.append(Node(max(bound, node.bound), child))
        return children

    def may_follow(self, end: int, last: int | Ints) -> Bools:
        """Returns whether each feeder may directly follow `last`, which may be a column vector."""
        feeders, later = self._feeders, self._all
        cost, both = feeders.cost, np.minimum(end + feeders.steps, feeders.capacity)
        swapped_end = np.maximum(both - feeders.steps[last], 0)
        saving = cost[last, end] + cost[later, both] - cost[later, swapped_end] - cost[last, both]
        can_swap = (feeders.level[last] == feeders.level) & ~feeders.before[last, later]
        is_worse = can_swap & (saving > np.where(last < later, self._tie, -self._tie))
        is_out_of_turn = (feeders.level[last] > feeders.level) | feeders.before[later, last]
        return (last != later) & ~is_worse & ~is_out_of_turn

    def _not_in(self, prefix: Prefix) -> Bools:
        is_left = np.ones(self._count, dtype=bool)
        is_left[list(prefix.order)] = False
        return is_left

    def _is_due(self, prefix: Prefix) -> Bools:
        """Returns the feeders that fit and wait for no other, in the first level that has any."""
        feeders, is_left = self._feeders, self._is_left(prefix)
        is_ready = is_left & (feeders.steps <= feeders.capacity - prefix.end)
        earlier, later = feeders.arcs
        is_ready[later[is_left[earlier]]] = False
        return is_ready & (feeders.level == feeders.level.min(where=is_ready, initial=self._count))

    def _is_beaten(self, members: int, last: int, cost: float) -> bool:
        least = self._least.get(members, inf) + self._tie * self._count**2
        return cost > least or cost > self._least_by_last.get(members * self._count + last, inf)

    def _is_best_yet(self, members: int, last: int, cost: float) -> bool:
        """Records the prefix unless it is dominated, or equals one in cost and last feeder."""
        key = members * self._count + last
        if self._is_beaten(members, last, cost) or cost == self._least_by_last.get(key):
            return False
        if len(self._least_by_last) < _MAX_REMEMBERED or members in self._least:
            self._least[members] = min(cost, self._least.get(members, inf))
            self._least_by_last[key] = cost
        return True


class ShareTree(PrefixTree):
    """A block costs its share of the least that its feeder can cost while covering that slot.

    The last slot holds the unserved blocks. These may also fill steps that stay unused.
    """

    def __init__(self, problem: PickupProblem, feeders: Sequencing) -> None:
        from scipy.ndimage import minimum_filter1d

        super().__init__(problem, feeders)
        covering = [
            minimum_filter1d(cost, steps, mode="constant", cval=np.inf, origin=-(steps // 2))
            for cost, steps in zip(feeders.possible_cost, feeders.steps.tolist(), strict=True)
        ]
        shares = np.column_stack([np.array(covering), feeders.possible_dark_cost])
        unused = slice(feeders.least_end + 1, None)
        shares[:, unused] = np.minimum(shares[:, unused], shares[:, -1:])
        self._shares = shares / feeders.steps[:, None]

    def tighten(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        prefix, is_left = node.state, self._is_left(node.state)
        shares, blocks = self._shares[is_left, prefix.end + 1 :], self._feeders.steps[is_left]
        room = np.ones(shares.shape[1], dtype=int)
        room[-1] = blocks.sum() - room[:-1].sum()
        table = Transport(shares[:, room > 0], blocks, room[room > 0])
        least = prefix.cost + table.least_cost(*table.reductions())
        return Bounded(Node(max(node.bound, least), prefix))


# Above this value of feeders² times steps, the path ignores the adjacent-swap dominance rule.
_MAX_PAIRS = 50_000_000
_PAIRS_A_TURN, _STEPS_A_TURN = 10_000_000, 10


class PathTree(PrefixTree):
    def __init__(self, problem: PickupProblem, feeders: Sequencing) -> None:
        super().__init__(problem, feeders)
        pairs, may_follow = self._count**2 * feeders.capacity, None
        if pairs <= _MAX_PAIRS:
            ends, last = range(feeders.capacity + 1), self._all[:, None]
            may_follow = np.array([self.may_follow(end, last) for end in ends])
        self._steps_a_turn = min(_PAIRS_A_TURN // pairs + 1, _STEPS_A_TURN)
        self._paths, greedy = Paths(feeders, may_follow), by_urgency(problem)
        self._pricing = Pricing(feeders, self._paths, problem.split(greedy)[0])
        self._greedy_cost = problem.cost(greedy)
        self._fixed = lru_cache(1)(self._all_but_the_path)

    def tighten(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        prefix = node.state
        if not prefix.order:
            return self._price(node, cutoff)
        least = self._fixed(prefix) + self._pricing.best.to_go[prefix.end, prefix.order[-1]].item()
        return Bounded(Node(max(node.bound, least), prefix))

    def estimates(self, node: Node[Prefix], nexts: Ints) -> Floats:
        priced, end = self._pricing.best, node.state.end
        onward = priced.to_go[self._paths.next_end[end, nexts], nexts]
        return self._fixed(node.state) + priced.next_cost[end, nexts] + onward

    def _all_but_the_path(self, prefix: Prefix) -> float:
        return prefix.cost + self._paths.rest(self._pricing.best, self._is_left(prefix), prefix.end)

    def _price(self, root: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        pricing, target = self._pricing, min(self._greedy_cost, cutoff)
        orders = [self._problem.completed(pricing.step(target)) for _ in range(self._steps_a_turn)]
        return Bounded(
            Node(max(root.bound, pricing.bound), root.state),
            min(orders, key=self._problem.cost),
            "branch" if pricing.is_settled or pricing.bound >= cutoff else "bound again",
        )
