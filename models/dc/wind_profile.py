"""Finds shedding and curtailment at every wind level of one outage, with few LP solves.

Along a straight line of rising wind, the minimum shedding is convex and non-increasing. So:

- dominance: an optimum that uses no more wind than a lower level offers is optimal there too;
- flatness: between two points with equal shedding and no curtailment, nothing changes;
- linearity: if a point between two others lies on their chord, all points between them do.
"""

from collections.abc import Callable
from math import inf
from operator import sub

import numpy as np

from ...instances.arrays import Floats
from .shedding import Operation, SheddingModel

Profile = list[tuple[float, float]]
"""The MW shed and curtailed at each wind level. Shedding is inf if the state is infeasible."""

Solve = Callable[[Floats, bool], Operation | None]
"""Solves the outage, given the available wind and whether all of it must be taken."""


class WindLine:
    """Wind levels along a rising straight line. `available_mw` is by level and farm."""

    def __init__(self, model: SheddingModel, available_mw: Floats, must_take: bool) -> None:
        self._zero_mw = model.zero_mw
        self._model, self._must_take = model, must_take
        self.available_mw = available_mw
        self._offered: list[list[float]] = available_mw.tolist()
        self._total_mw: list[float] = available_mw.sum(axis=1).tolist()
        varying = np.count_nonzero(available_mw[-1] != available_mw[0])
        self._is_bracketed = varying > 1 and not must_take

    def profile(self, low: Operation | None, high: Operation | None, solve: Solve) -> Profile:
        """Returns the profile over all levels, given the optima at the lowest and the highest."""
        values = [_pair(low)] * (len(self._total_mw) - 1) + [_pair(high)]
        self._fill(values, 0, len(values) - 1, high, solve)
        if self._must_take:
            self._take_all_wind(values, solve)
        return values

    def curtailment_bracket(self, low: Operation | None, high: Operation | None) -> Floats | None:
        """Returns lower and upper bounds on the curtailment at each level, without a solve.

        It is None if load is shed, or if at most one farm varies, as the profile is then cheap.
        """
        if not (self._is_bracketed and low and high and high.curtailment_mw):
            return None
        worth = self._model.wind_worth(high)
        if worth is None or low.shedding_mw or low.curtailment_mw:
            return None
        available, taken = self.available_mw, high.wind_mw
        # The tangent at the top level caps the usable wind. A mix of both ends is feasible.
        cap = taken.sum() - (available[-1] - available) @ worth
        extra = taken - available[0]
        room = (available - available[0])[:, extra > 0] / extra[extra > 0]
        reached = self._total_mw[0] + room.min(axis=1, initial=1) * extra.sum()
        return np.maximum(available.sum(axis=1) - np.array([cap, reached]), 0)

    def _fill(
        self, values: Profile, low: int, high: int, above: Operation | None, solve: Solve
    ) -> None:
        """Fills in the levels strictly between `low` and `high`, whose optimum is `above`."""
        if above is None:  # less available wind cannot restore feasibility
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
        """Whether this wind output lies on the line, at a point that then needs no curtailment."""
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
        """Applies the thesis's must-take rule. It differs only where curtailment is avoidable."""
        could_take = False
        for level, (shedding, curtailment) in enumerate(values):
            if curtailment <= self._zero_mw:
                could_take = could_take or shedding < inf
            elif operation := solve(self.available_mw[level], True):
                values[level], could_take = _pair(operation), True
            elif could_take:  # the levels at which all wind can be taken form an interval
                return


def _pair(operation: Operation | None) -> tuple[float, float]:
    return (inf, 0) if operation is None else (operation.shedding_mw, operation.curtailment_mw)
