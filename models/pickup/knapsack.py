"""Knapsack relaxation: which feeders to leave unserved if only capacity matters, not order."""

import numpy as np

from ...instances.arrays import Bools, Floats
from .sequencing import Sequencing


class Knapsack:
    """A tree knapsack, solved by dynamic programming. A feeder keeps just one predecessor.

    In the resulting forest, a feeder is served, or is unserved with its whole subtree.
    """

    def __init__(self, feeders: Sequencing) -> None:
        self._steps, self._must_serve = feeders.steps.tolist(), (~feeders.may_stay_dark).tolist()
        parent = dict(zip(*(each.tolist() for each in feeders.arcs[::-1]), strict=True))
        below: dict[int | None, list[int]] = {}
        for feeder in range(len(self._steps)):
            below.setdefault(parent.get(feeder), []).append(feeder)
        self._walk: list[int] = []
        waiting = below[None].copy()
        while waiting:
            self._walk.append(waiting.pop())
            waiting += below.get(self._walk[-1], [])
        self._span = [1] * len(self._steps)
        for feeder in reversed(self._walk):
            self._span[feeder] += sum(self._span[each] for each in below.get(feeder, []))

    def gain(self, values: Floats, is_left: Bools, room: int) -> float:
        """Returns the largest total value of remaining feeders that fits in `room` steps."""
        return self._gains(values, is_left, room)[0][room].item()

    def served(self, values: Floats, room: int) -> Bools:
        is_served = np.zeros(len(values), dtype=bool)
        gains, place = self._gains(values, ~is_served, room), 0
        while place < len(self._walk):
            feeder = self._walk[place]
            skipped = place + self._span[feeder]
            if self._must_serve[feeder] or gains[place][room] > gains[skipped][room]:
                is_served[feeder], room, skipped = True, room - self._steps[feeder], place + 1
            place = skipped
        return is_served

    def _gains(self, values: Floats, is_left: Bools, room: int) -> list[Floats]:
        """Returns the best value from each position of the preorder on, by capacity left."""
        gains = [np.zeros(room + 1)] * (len(self._walk) + 1)
        never, worth, left = np.full(room + 1, -np.inf), values.tolist(), is_left.tolist()
        for place in reversed(range(len(self._walk))):
            feeder, after = self._walk[place], gains[place + 1]
            if left[feeder]:
                steps = self._steps[feeder]
                own = (
                    never if self._must_serve[feeder] else gains[place + self._span[feeder]]
                ).copy()
                np.maximum(own[steps:], after[:-steps] + worth[feeder], out=own[steps:])
                after = own
            gains[place] = after
        return gains
