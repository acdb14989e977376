"""The sequencing problem for indivisible feeders, and the positions that each can take."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from ...instances.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sequencing:
    """Indivisible feeders to order. A feeder's *end* is the generation steps used up to and by it.

    Priority levels are restored in turn. A level ends once none of its feeders fits, and its
    remaining feeders stay unserved.
    """

    steps: Ints
    cost: Floats
    """The cost by feeder and end, from 0 to the `capacity`."""
    dark_cost: Floats
    level: Ints
    """The priority level of each feeder, numbered from 0 without gaps."""
    before: Bools
    """Whether the row's feeder must be restored before the column's, directly or transitively."""

    @property
    def capacity(self) -> int:
        return self.cost.shape[1] - 1

    @cached_property
    def level_ends(self) -> list[tuple[int, int]]:
        """The smallest and the largest possible end of each level."""
        ends: list[tuple[int, int]] = []
        for level, total in enumerate(accumulate(np.bincount(self.level, self.steps).tolist())):
            if total > self.capacity:
                too_little = self.capacity + 1 - int(self.steps[self.level == level].max())
                least = max(too_little, ends[-1][0] if ends else 0)
                return ends + [(least, self.capacity)] * (self.level.max() + 1 - level)
            ends.append((int(total), int(total)))
        return ends

    @property
    def least_end(self) -> int:
        """The smallest possible end of the last restored feeder."""
        return self.level_ends[-1][0]

    @cached_property
    def may_stay_dark(self) -> Bools:
        return np.bincount(self.level, self.steps).cumsum()[self.level] > self.capacity

    @cached_property
    def possible_cost(self) -> Floats:
        """`cost`, made infinite at the ends that a feeder cannot have."""
        least, most = np.array([(0, 0), *self.level_ends]).T
        within = self.before & (self.level[:, None] == self.level)
        first = least[self.level] + self.steps @ within + self.steps
        last = most[self.level + 1] - np.where(self.may_stay_dark, 0, within @ self.steps)
        ends = np.arange(self.capacity + 1)
        is_sum = ends == 0
        for steps in self.steps.tolist():
            is_sum[steps:] |= is_sum[:-steps].copy()
        can_start = is_sum[np.maximum(ends - self.steps[:, None], 0)]
        is_possible = (first[:, None] <= ends) & (ends <= last[:, None]) & is_sum & can_start
        return np.where(is_possible, self.cost, np.inf)

    @cached_property
    def possible_dark_cost(self) -> Floats:
        return np.where(self.may_stay_dark, self.dark_cost, np.inf)

    @property
    def least_cost(self) -> float:
        """A lower bound: the total cost if each feeder could have its best end."""
        return float(np.minimum(self.possible_cost.min(axis=1), self.possible_dark_cost).sum())

    @cached_property
    def arcs(self) -> tuple[Ints, Ints]:
        """The transitive reduction of `before`, as arrays of earlier and later feeders."""
        pairs = self.before.astype(np.float32)
        earlier, later = np.nonzero(self.before & (pairs @ pairs == 0))
        return earlier, later
