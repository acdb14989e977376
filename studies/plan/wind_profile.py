"""Shedding and curtailment at each wind level of one outage, from as few solves as proof allows.

Along a straight line of rising wind, the least shedding is convex and never rises. So:

- dominance: an optimum that takes no more wind than a lower level offers is optimal there too;
- flatness: between two points with equal shedding and no curtailment, nothing changes;
- linearity: if a point between two others lies on their chord, all points between them do.
"""

import numpy as np

from ...instances.arrays import Floats
from ...models.shedding import ZERO_MW, Operation, SheddingModel


class WindLine:
    """`available_mw` is by level and farm."""

    def __init__(self, model: SheddingModel, available_mw: Floats, must_take: bool) -> None:
        self._model, self._must_take = model, must_take
        self.available_mw = available_mw
        self._offered: list[list[float]] = available_mw.tolist()
        self._total_mw: list[float] = available_mw.sum(axis=1).tolist()
        varying = np.count_nonzero(available_mw[-1] != available_mw[0])
        self._is_bracketed = varying > 1 and model.has_duals and not must_take

    def profile(self, low: Operation | None, high: Operation | None) -> Floats:
        """Two rows by level, from the optima at both ends. Shedding is inf if nothing balances."""
        last = len(self._total_mw) - 1
        values = np.empty((2, last + 1))
        values[:, 0], values[:, last] = _pair(low), _pair(high)
        self._fill(values, 0, last, high)
        if self._must_take:
            self._take_all_wind(values)
        return values

    def curtailment_bracket(self, low: Operation | None, high: Operation | None) -> Floats | None:
        """The least and the most at each level with no solve, where nothing is shed.

        None too where one farm or none varies, since the profile then costs next to nothing.
        """
        if not (self._is_bracketed and low and high and high.solution and high.curtailment_mw):
            return None
        if low.shedding_mw or low.curtailment_mw:
            return None
        available, taken = self.available_mw, high.wind_mw
        # The tangent at the high end caps what can be taken. A mix of both ends can be reached.
        cap = taken.sum() - (available[-1] - available) @ self._model.wind_worth(high.solution)
        extra = taken - available[0]
        room = (available - available[0])[:, extra > 0] / extra[extra > 0]
        reached = self._total_mw[0] + room.min(axis=1, initial=1) * extra.sum()
        return np.maximum(available.sum(axis=1) - np.array([cap, reached]), 0)

    def _fill(self, values: Floats, low: int, high: int, above: Operation | None) -> None:
        """The levels strictly between, where `above` is the optimum at `high`."""
        if above is None:  # less wind to choose from cannot help
            values[:, low + 1 : high] = [[np.inf], [0.0]]
            return
        taken = above.wind_mw.tolist()
        while high - low > 1 and all(
            mw <= offered + ZERO_MW / 10
            for mw, offered in zip(taken, self._offered[high - 1], strict=True)
        ):
            high -= 1
            values[:, high] = above.shedding_mw, max(self._total_mw[high] - sum(taken), 0)
        if high - low <= 1:
            return
        shedding, curtailment = values[:, low].tolist()
        is_flat = abs(shedding - above.shedding_mw) <= ZERO_MW and curtailment <= ZERO_MW
        if is_flat and self._lies_between(taken, low, high):
            values[:, low + 1 : high] = [[above.shedding_mw], [0.0]]
            return
        middle = (low + high) // 2
        between = self._model.solve(self.available_mw[middle])
        values[:, middle] = _pair(between)
        if high - low > 2 and not self._fill_chord(values, low, middle, high):
            self._fill(values, middle, high, above)
            self._fill(values, low, middle, between)

    def _lies_between(self, taken: list[float], low: int, high: int) -> bool:
        """Whether this wind is a point of the line, at which nothing would be curtailed."""
        share = (sum(taken) - self._total_mw[low]) / (self._total_mw[high] - self._total_mw[low])
        ends = zip(taken, self._offered[low], self._offered[high], strict=True)
        return all(abs(start + share * (end - start) - mw) <= ZERO_MW for mw, start, end in ends)

    def _fill_chord(self, values: Floats, low: int, middle: int, high: int) -> bool:
        if not np.isfinite(values[0, low]):
            return False
        totals = np.array(self._total_mw[low : high + 1])
        share = (totals - totals[0]) / (totals[-1] - totals[0])
        chord = values[:, [low]] + (values[:, [high]] - values[:, [low]]) * share
        if np.abs(chord[:, middle - low] - values[:, middle]).max() > ZERO_MW:
            return False
        values[:, low : high + 1] = chord
        return True

    def _take_all_wind(self, values: Floats) -> None:
        """The thesis's rule differs only where wind is curtailed that need not be."""
        could_take = False
        for level, curtailment in enumerate(values[1].tolist()):
            if curtailment <= ZERO_MW:
                could_take = could_take or bool(np.isfinite(values[0, level]))
            elif operation := self._model.solve_must_take(self.available_mw[level]):
                values[:, level], could_take = _pair(operation), True
            elif could_take:  # the levels that can be taken whole form an interval
                return


def _pair(operation: Operation | None) -> tuple[float, float]:
    return (np.inf, 0) if operation is None else (operation.shedding_mw, operation.curtailment_mw)
