"""Shedding and curtailment at each wind level of one outage, from as few solves as proof allows.

Along a straight line of rising wind, the least shedding is convex and never rises. So:

- dominance: an optimum that takes no more wind than a lower level offers is optimal there too;
- flatness: between two points with equal shedding and no curtailment, nothing changes;
- linearity: if a point between two others lies on their chord, all points between them do.
"""

from collections.abc import Callable
from math import inf
from operator import sub

import numpy as np

from ...instances.arrays import Floats
from ...models.shedding import Operation, SheddingModel

Profile = list[tuple[float, float]]
"""Shedding and curtailment by level. Shedding is inf where nothing balances."""

Solve = Callable[[Floats, bool], Operation | None]
"""The outage's optimum, from the wind on offer and whether all of it must be taken."""


class WindLine:
    """`available_mw` is by level and farm."""

    def __init__(self, model: SheddingModel, available_mw: Floats, must_take: bool) -> None:
        self._zero_mw = model.zero_mw
        self._model, self._must_take = model, must_take
        self.available_mw = available_mw
        self._offered: list[list[float]] = available_mw.tolist()
        self._total_mw: list[float] = available_mw.sum(axis=1).tolist()
        varying = np.count_nonzero(available_mw[-1] != available_mw[0])
        self._is_bracketed = varying > 1 and model.has_duals and not must_take

    def profile(self, low: Operation | None, high: Operation | None, solve: Solve) -> Profile:
        """From the optima at both ends."""
        values = [_pair(low)] * (len(self._total_mw) - 1) + [_pair(high)]
        self._fill(values, 0, len(values) - 1, high, solve)
        if self._must_take:
            self._take_all_wind(values, solve)
        return values

    def curtailment_bracket(self, low: Operation | None, high: Operation | None) -> Floats | None:
        """The least and the most at each level with no solve, where nothing is shed.

        None too where one farm or none varies, since the profile then costs next to nothing.
        """
        if not (self._is_bracketed and low and high and high.curtailment_mw):
            return None
        worth = self._model.wind_worth(high)
        if worth is None or low.shedding_mw or low.curtailment_mw:
            return None
        available, taken = self.available_mw, high.wind_mw
        # The tangent at the high end caps what can be taken. A mix of both ends can be reached.
        cap = taken.sum() - (available[-1] - available) @ worth
        extra = taken - available[0]
        room = (available - available[0])[:, extra > 0] / extra[extra > 0]
        reached = self._total_mw[0] + room.min(axis=1, initial=1) * extra.sum()
        return np.maximum(available.sum(axis=1) - np.array([cap, reached]), 0)

    def _fill(
        self, values: Profile, low: int, high: int, above: Operation | None, solve: Solve
    ) -> None:
        """The levels strictly between, where `above` is the optimum at `high`."""
        if above is None:  # less wind to choose from cannot help
            values[low + 1 : high] = [_pair(None)] * (high - low - 1)
            return
        taken = above.wind_mw.tolist()
        while (
            high - low > 1 and max(map(sub, taken, self._offered[high - 1])) <= self._zero_mw / 10
        ):
            high -= 1
            values[high] = above.shedding_mw, max(self._total_mw[high] - sum(taken), 0)
        if high - low <= 1:
            return
        shedding, curtailment = values[low]
        is_flat = (
            abs(shedding - above.shedding_mw) <= self._zero_mw and curtailment <= self._zero_mw
        )
        if is_flat and self._lies_between(taken, low, high):
            values[low + 1 : high] = [(above.shedding_mw, 0.0)] * (high - low - 1)
            return
        middle = (low + high) // 2
        between = solve(self.available_mw[middle], False)
        values[middle] = _pair(between)
        if high - low > 2 and not self._fill_chord(values, low, middle, high):
            self._fill(values, middle, high, above, solve)
            self._fill(values, low, middle, between, solve)

    def _lies_between(self, taken: list[float], low: int, high: int) -> bool:
        """Whether this wind is a point of the line, at which nothing would be curtailed."""
        share = (sum(taken) - self._total_mw[low]) / (self._total_mw[high] - self._total_mw[low])
        ends = zip(taken, self._offered[low], self._offered[high], strict=True)
        return all(
            abs(start + share * (end - start) - mw) <= self._zero_mw for mw, start, end in ends
        )

    def _fill_chord(self, values: Profile, low: int, middle: int, high: int) -> bool:
        (shed, curtailed), (last_shed, last_curtailed) = values[low], values[high]
        if shed == inf:
            return False
        totals = self._total_mw[low : high + 1]
        chord = [
            (shed + (last_shed - shed) * share, curtailed + (last_curtailed - curtailed) * share)
            for share in ((mw - totals[0]) / (totals[-1] - totals[0]) for mw in totals)
        ]
        if max(map(abs, map(sub, chord[middle - low], values[middle]))) > self._zero_mw:
            return False
        values[low : high + 1] = chord
        return True

    def _take_all_wind(self, values: Profile, solve: Solve) -> None:
        """The thesis's rule differs only where wind is curtailed that need not be."""
        could_take = False
        for level, (shedding, curtailment) in enumerate(values):
            if curtailment <= self._zero_mw:
                could_take = could_take or shedding < inf
            elif operation := solve(self.available_mw[level], True):
                values[level], could_take = _pair(operation), True
            elif could_take:  # the levels that can be taken whole form an interval
                return


def _pair(operation: Operation | None) -> tuple[float, float]:
    return (inf, 0) if operation is None else (operation.shedding_mw, operation.curtailment_mw)
