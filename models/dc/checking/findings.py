"""What a check finds in each hour."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....instances.arrays import Bools, Floats

MOST_PROBLEMS = 1000
"""Of one kind, so that a wrong year gives no million messages."""


class Problem(NamedTuple):
    """Something wrong in the hour in this row. A breach concerns the dispatch, not its prices."""

    hour: int
    text: str
    is_breach: bool = True


@dataclass(frozen=True)
class ScheduleVerdict:
    """The check's result. Figures are by hour, and are not weighted."""

    problems: tuple[Problem, ...]
    has_failed: Bools
    cost: Floats
    bound: Floats
    """Their weighted sum is a lower bound. So is each for its hour, if hours are independent.

    It is NaN where the prices prove none, as with the thesis's losses.
    """
    losses_mw: Floats
    imbalance_mw: Floats
    """Generation less load and losses."""
    generator_cost: Floats
    """By hour and generator."""


class Findings:
    """Collects the problems, the cost and the duality gap of each hour."""

    def __init__(self, hours: int, tolerance_mw: Floats) -> None:
        self.tolerance_mw = tolerance_mw
        """By hour, as a column."""
        self.problems: list[Problem] = []
        self.has_failed = np.zeros(hours, bool)
        self.cost, self.gap = np.zeros((2, hours))

    def over(
        self,
        excess: Floats,
        name: Callable[[int], str],
        message: str,
        price_tolerance: Floats | None = None,
    ) -> None:
        """Records each excess above the tolerance, with its column's name in the `message`."""
        tolerance = self.tolerance_mw if price_tolerance is None else price_tolerance
        is_bad = ~(excess <= tolerance)
        self.has_failed |= is_bad.any(axis=1)
        self.problems += [
            Problem(hour, message.format(name(at), excess[hour, at]), price_tolerance is None)
            for hour, at in np.argwhere(is_bad)[:MOST_PROBLEMS].tolist()
        ]

    def add(self, hour: int, text: str) -> None:
        self.has_failed[hour] = True
        if len(self.problems) < MOST_PROBLEMS:
            self.problems.append(Problem(hour, text))


def outside(value: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Returns how far each value lies outside its range."""
    return np.maximum(low - value, value - high)
