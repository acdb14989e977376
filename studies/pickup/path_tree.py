"""Bounds the prefixes by the flow subproblem, whose prices are found once, at the root."""

from functools import cached_property
from math import inf

import numpy as np

from ...decomposition.contract import PROVEN_GAP
from ...heuristics.branch_and_bound import Bounded, Node
from ...instances.arrays import Bools, Floats, Ints
from ...models.pickup.sequencing import Sequencing
from .moves import by_urgency
from .paths import Paths, Priced
from .prefixes import Prefix, PrefixTree
from .problem import Order, PickupProblem

# Past this many feeders times feeders times ends, the path drops the rule on neighbours.
_MAX_PAIRS = 50_000_000
_PAIRS_A_TURN, _STEPS_A_TURN = 10_000_000, 10
_MOMENTUM, _PENALTY_WEIGHT = 0.8, 4
# The stride is halved unless this many steps shrink the gap to that share.
_PATIENCE, _PROGRESS = 20, 0.95
_LEAST_STRIDE = 1e-3


class PathTree(PrefixTree):
    """The prices rise by subgradient steps with momentum, in turns of a few."""

    def __init__(self, problem: PickupProblem, feeders: Sequencing) -> None:
        super().__init__(problem, feeders)
        greedy = by_urgency(problem)
        self._target, self._prices = problem.cost(greedy), self._first_prices(greedy)
        self._penalties = np.zeros((len(feeders.arcs[0]), feeders.capacity + 1))
        self._missing, self._too_soon = np.zeros(self._count), self._penalties.copy()
        self._best, self._stride, self._steps, self._gap = -inf, 1.0, 0, inf
        self._pairs = self._count**2 * feeders.capacity
        self._priced: Priced

    @cached_property
    def _paths(self) -> Paths:
        if self._pairs > _MAX_PAIRS:
            return Paths(self._feeders, None)
        ends, last = range(self._feeders.capacity + 1), self._all[:, None]
        return Paths(self._feeders, np.array([self.may_follow(end, last) for end in ends]))

    def tighten(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        prefix = node.state
        if not prefix.order:
            return self._price(node, cutoff)
        rest = self._paths.rest(self._priced, self._is_left(prefix), prefix.end)
        least = prefix.cost + rest + self._priced.to_go[prefix.end, prefix.order[-1]].item()
        return Bounded(Node(max(node.bound, least), prefix))

    def estimates(self, node: Node[Prefix], is_left: Bools, nexts: Ints) -> Floats:
        priced, end = self._priced, node.state.end
        onward = (
            priced.next_cost[end, nexts] + priced.to_go[self._paths.next_end[end, nexts], nexts]
        )
        return node.state.cost + self._paths.rest(priced, is_left, end) + onward

    def _price(self, root: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        self._target = min(self._target, cutoff)
        steps = min(_PAIRS_A_TURN // self._pairs + 1, _STEPS_A_TURN)
        orders = [self._problem.completed(self._step().tolist()) for _ in range(steps)]
        is_settled = self._stride < _LEAST_STRIDE or self._best >= cutoff
        node = Node(max(root.bound, self._best), root.state)
        order = min(orders, key=self._problem.cost)
        return Bounded(node, order, "branch" if is_settled else "bound again")

    def _first_prices(self, order: Order) -> Floats:
        """A feeder's cost in that order, and what its steps cost those that wait behind it."""
        feeders, (served, _) = self._feeders, self._problem.split(order)
        steps = feeders.steps[served]
        ends = steps.cumsum()
        own = feeders.cost[served, ends]
        slope = np.maximum(own - feeders.cost[served, ends - 1], 0)
        prices = feeders.cost[:, -1].copy()
        prices[served] = own + steps * (slope[::-1].cumsum()[::-1] - slope / 2)
        return prices

    def _step(self) -> Ints:
        """Returns the path at the old prices."""
        priced = self._paths.priced(self._prices, self._penalties)
        bound, path = self._paths.cheapest(priced)
        if bound > self._best:
            self._best, self._priced = bound, priced
        self._steps += 1
        if self._steps % _PATIENCE == 0:
            gap = self._target - self._best
            self._stride /= 1 if PROVEN_GAP * abs(self._target) < gap < _PROGRESS * self._gap else 2
            self._gap = gap
        missing, too_soon = self._paths.breaches(priced, path)
        self._missing += (1 - _MOMENTUM) * (missing - self._missing)
        self._too_soon += (1 - _MOMENTUM) * (too_soon - self._too_soon)
        too_soon = np.where(self._penalties > 0, self._too_soon, np.maximum(self._too_soon, 0))
        weight = _PENALTY_WEIGHT / too_soon.shape[1]
        norm = float(self._missing @ self._missing + weight * (too_soon**2).sum())
        if norm == 0 or self._best >= self._target:
            self._stride = 0
        else:
            step = (1 - _MOMENTUM) * self._stride * (self._target - self._best) / norm
            self._prices = self._prices + step * self._missing
            self._penalties = np.maximum(self._penalties + step * weight * too_soon, 0)
        return path
