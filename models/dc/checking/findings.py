"""What a check finds in each hour."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np

from ....instances.arrays import Bools, Floats, Ints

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

    @classmethod
    def unchecked(cls, hours: int, generators: int) -> Self:
        """Returns the verdict for hours that have no dispatch."""
        unknown = [np.full(shape, np.nan) for shape in (*[(hours,)] * 4, (hours, generators))]
        return cls((), np.zeros(hours, bool), *unknown)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Returns the hours of these verdicts, one after the other."""
        firsts = np.cumsum([0, *(len(each.cost) for each in parts)]).tolist()
        problems = tuple(
            each._replace(hour=each.hour + first)
            for part, first in zip(parts, firsts, strict=False)
            for each in part.problems
        )
        columns = zip(*(each._by_hour() for each in parts), strict=True)
        return cls(problems[:MOST_PROBLEMS], *map(np.concatenate, columns))

    def first(self, count: int) -> Self:
        """Returns the verdict on the first hours."""
        problems = tuple(each for each in self.problems if each.hour < count)
        return type(self)(problems, *(column[:count] for column in self._by_hour()))

    def with_rows(self, rows: Ints, found: Self) -> Self:
        """Returns a copy with the hours of another verdict in these rows."""
        columns = [each.copy() for each in self._by_hour()]
        for column, own in zip(columns, found._by_hour(), strict=True):
            column[rows] = own
        problems = (each._replace(hour=int(rows[each.hour])) for each in found.problems)
        return type(self)((*self.problems, *problems), *columns)

    def _by_hour(self) -> list[Any]:
        return [getattr(self, each.name) for each in fields(self)[1:]]


class Findings:
    """Collects the problems, the cost and the duality gap of each hour."""

    def __init__(self, hours: int, tolerance_mw: Floats) -> None:
        self.tolerance_mw = tolerance_mw
        self.price_tolerance = np.zeros((hours, 1))
        """Both are by hour, as a column."""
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
            self.problems.append(Problem(int(hour), text))


def outside(value: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """Returns how far each value lies outside its range."""
    return np.maximum(low - value, value - high)
