"""A Lagrangian relaxation for indivisible feeders, whose subproblem is a shortest path.

An order is a path through the generation steps. Multipliers (`prices`, `penalties`) replace the
rules that a feeder is restored once, and after its predecessors. The shortest path gives a bound.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from .knapsack import Knapsack
from .sequencing import Sequencing


@dataclass(frozen=True)
class Priced:
    """The relaxation at given multipliers. Its tables are indexed by end step and feeder."""

    prices: Floats
    waiting: Floats
    """By precedence arc and end step: the penalty that its later feeder pays for ending there."""
    next_cost: Floats
    """The cost of the feeder if it starts at that step."""
    to_go: Floats
    """The cost of the shortest remaining path if the feeder ends at that step."""


class Paths:
    """The path subproblem. `may_follow[end, last, next]` limits successors, unless it is None."""

    def __init__(self, feeders: Sequencing, may_follow: Bools | None) -> None:
        self._feeders, self._may_follow = feeders, may_follow
        self._all, beyond = np.arange(len(feeders.steps)), feeders.capacity + 1
        self.next_end = np.minimum(np.arange(beyond + 1)[:, None] + feeders.steps, beyond)
        self._cost = np.column_stack([feeders.possible_cost, np.full(len(self._all), inf)])
        self._knapsack = Knapsack(feeders) if feeders.may_stay_dark.any() else None
        self._earlier, self._later = feeders.arcs
        self._arcs = np.arange(len(self._later))

    def priced(self, prices: Floats, penalties: Floats) -> Priced:
        """Builds the tables. `penalties`, by arc and end step, charge for precedence violations."""
        waiting = np.zeros((len(self._arcs), self._cost.shape[1]))
        waiting[:, -2::-1] = penalties[:, ::-1].cumsum(axis=1)
        cost = self._cost - prices[:, None]
        np.add.at(cost, self._later, waiting)
        refund = waiting[self._arcs[:, None], self.next_end.T[self._later]]
        np.subtract.at(cost, self._earlier, refund)
        next_cost = cost[self._all, self.next_end]
        return Priced(prices, waiting, next_cost, self._costs_to_go(next_cost))

    def rest(self, priced: Priced, is_left: Bools, end: int) -> float:
        """Returns what the remaining feeders add to the bound, apart from their path."""
        total = priced.prices @ is_left
        if self._knapsack:
            values = self._feeders.dark_cost - priced.prices
            room = self._feeders.capacity - end
            total += values @ is_left - self._knapsack.gain(values, is_left, room)
        if len(self._arcs):
            is_open = is_left[self._later] & ~is_left[self._earlier]
            total -= priced.waiting[self._arcs, self.next_end[end, self._later]] @ is_open
        return float(total)

    def cheapest(self, priced: Priced) -> tuple[float, Ints]:
        """Returns the lower bound, and the feeders on the shortest path."""
        path: list[int] = []
        end, total = 0, self.rest(priced, self._all >= 0, 0)
        while True:
            onward = priced.next_cost[end] + priced.to_go[self.next_end[end], self._all]
            if path and self._may_follow is not None:
                onward[~self._may_follow[end, path[-1]]] = inf
            feeder = int(onward.argmin())
            if end >= self._feeders.least_end and onward[feeder] >= 0:
                return total, np.array(path, dtype=int)
            path.append(feeder)
            end, total = self.next_end[end, feeder], total + priced.next_cost[end, feeder].item()

    def wanted(self, priced: Priced) -> Bools:
        """Returns the feeders that, at these multipliers, are better served than unserved."""
        if self._knapsack is None:
            return self._all >= 0
        return self._knapsack.served(
            self._feeders.dark_cost - priced.prices, self._feeders.capacity
        )

    def breaches(self, path: Ints, is_wanted: Bools) -> tuple[Floats, Floats]:
        """Returns the subgradients: the violation behind each price, and behind each penalty."""
        feeders = self._feeders
        is_back = np.zeros((len(self._all), feeders.capacity + 1))
        is_back[path, feeders.steps[path].cumsum()] = 1
        is_back = is_back.cumsum(axis=1)
        starts = np.maximum(np.arange(feeders.capacity + 1) - feeders.steps[self._later, None], 0)
        too_soon = is_back[self._later] - is_back[self._earlier[:, None], starts]
        return is_wanted - is_back[:, -1], too_soon

    def _costs_to_go(self, next_cost: Floats) -> Floats:
        feeders, stride = self._feeders, int(self._feeders.steps.min())
        to_go = np.full(next_cost.shape, inf)
        to_go[feeders.least_end : -1] = 0
        # No feeder is shorter than `stride`, so that many consecutive ends are independent.
        for high in range(feeders.capacity, 0, -stride):
            ends = slice(max(high - stride, 0), high)
            onward = (next_cost[ends] + to_go[self.next_end[ends], self._all])[:, None]
            if self._may_follow is not None:
                onward = np.where(self._may_follow[ends], onward, inf)
            np.minimum(to_go[ends], onward.min(axis=2), out=to_go[ends])
        return to_go
