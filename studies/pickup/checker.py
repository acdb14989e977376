"""Checks a pick-up schedule against the input case, independently of the search code."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import ceil, exp, fsum, inf, isclose
from typing import Any, NamedTuple

import numpy as np

from ...instances.arrays import Floats
from ...instances.pickup.blackout import CostClass
from ...instances.pickup.pickup_file import PickupCase

_SLACK = 1e-9
_DAY_MIN = 1440


class Entry(NamedTuple):
    """A part of the load with index `load`. If `minute` is None, it stays unserved."""

    load: int
    size: float
    minute: float | None
    cost: float


@dataclass(frozen=True)
class Verdict:
    cost: float
    problems: tuple[str, ...]


class PickupChecker:
    def __init__(self, case: PickupCase) -> None:
        self._loads, self._rules = case.loads, case.rules
        self._units = []
        for unit in case.units:
            start = 0.0
            if restart := unit.restart:
                warming = restart.cold_start_min * (
                    1 - exp(-restart.cooling_per_min * restart.idle_min)
                )
                start = restart.idle_min + warming + restart.min_start_min - restart.tripped_ago_min
            if unit.ramp_per_min and unit.output < unit.rated:
                self._units.append((start, unit.ramp_per_min, unit.rated - unit.output))
        self._last_min = max([0, *(start + spare / rate for start, rate, spare in self._units)])
        self._slowest = min((rate for _, rate, _ in self._units), default=inf)
        self._headroom = self._rise(np.array([self._last_min])).item()

    def check(self, entries: Sequence[Entry], policy: str) -> Verdict:
        """Checks a schedule. Its restored entries must be listed in pick-up order."""
        served = [each for each in entries if each.minute is not None]
        dark = [each for each in entries if each.minute is None]
        taken = list(accumulate(map(self._taken, served), initial=0.0))
        costs = [self._cost(each) for each in entries]
        total = fsum(map(abs, costs))
        problems = (
            *self._sizes(entries),
            *self._times(served, np.array(taken[1:])),
            *self._turns(served, dark, taken, self._ranks(policy)),
            *(
                f"{self._name(each)} costs {cost:.10g}, not {each.cost:.10g}"
                for each, cost in zip(entries, costs, strict=True)
                if not isclose(cost, each.cost, rel_tol=1e-7, abs_tol=1e-12 * total)
            ),
        )
        return Verdict(fsum(costs), problems)

    def timed(
        self, served: Sequence[tuple[int, float]], dark: Sequence[tuple[int, float]]
    ) -> list[Entry]:
        """Schedules ordered (load, size) pairs, each as soon as its generation is available."""
        entries = [Entry(load, size, None, 0) for load, size in (*served, *dark)]
        taken = np.cumsum([self._taken(each) for each in entries[: len(served)]])
        minutes = self._first_minutes(taken).tolist() + [None] * len(dark)
        entries = [e._replace(minute=minute) for e, minute in zip(entries, minutes, strict=True)]
        return [each._replace(cost=self._cost(each)) for each in entries]

    def _name(self, entry: Entry) -> str:
        when = "dark" if entry.minute is None else f"at minute {entry.minute:.8g}"
        return f"the load '{self._loads[entry.load].name}', {when},"

    def _taken(self, entry: Entry) -> float:
        """Returns the generation that the entry needs, rounded up to whole steps."""
        demand, step = entry.size * self._loads[entry.load].cold_load_factor, self._rules.step
        return step * max(ceil(demand / step * (1 - _SLACK)), 1)

    def _rise(self, minutes: Floats) -> Floats:
        total = np.zeros(len(minutes))
        for start, rate, spare in self._units:
            total += np.clip(rate * (minutes - start), 0, spare)
            total -= np.clip(-rate * start, 0, spare)
        return total

    def _first_minutes(self, rise: Floats) -> Floats:
        """Returns when each rise is reached, or the output levels off within rounding of it.

        The tolerance must not shift a time: a cost can jump at the very minute a load is restored.
        """
        nearly = self._bisect(rise * (1 - _SLACK))
        soon_after = self._rise(nearly + 2 * _SLACK * rise / self._slowest)
        return self._bisect(np.minimum(rise, soon_after))

    def _bisect(self, rise: Floats) -> Floats:
        low, high = np.zeros(len(rise)), np.full(len(rise), self._last_min)
        for _ in range(80):
            middle = (low + high) / 2
            is_reached = self._rise(middle) >= rise
            low, high = np.where(is_reached, low, middle), np.where(is_reached, middle, high)
        return high

    def _sizes(self, entries: Sequence[Entry]) -> Iterator[str]:
        parts: list[list[float]] = [[] for _ in self._loads]
        for entry in entries:
            parts[entry.load].append(entry.size)
            if not self._rules.indivisible and self._taken(entry) > self._rules.step:
                yield f"{self._name(entry)} takes more than one step"
        for load, sizes in zip(self._loads, parts, strict=True):
            if min(sizes, default=0) <= 0 or not isclose(fsum(sizes), load.size, rel_tol=1e-8):
                yield f"the parts of the load '{load.name}' do not make up its {load.size:g}"
            elif self._rules.indivisible and len(sizes) > 1:
                yield f"the load '{load.name}' does not return whole"

    def _times(self, served: Sequence[Entry], taken: Floats) -> Iterator[str]:
        for entry, rise, first in zip(served, taken, self._first_minutes(taken), strict=True):
            if rise * (1 - 2 * _SLACK) > self._headroom:
                yield f"{self._name(entry)} needs a rise of {rise:g}, past the {self._headroom:g}"
            elif abs(entry.minute - first) > _SLACK * (first + 2 * rise / self._slowest):
                yield f"{self._name(entry)} has its generation at minute {first:.8g}"

    def _ranks(self, policy: str) -> list[Any]:
        """Returns each load's rank under the policy. It is as urgent as any that waits for it."""
        ranks: list[Any] = [0] * len(self._loads)
        if policy == "list":
            ranks = [(load.priority, index) for index, load in enumerate(self._loads)]
        elif policy != "free":
            ranks = [load.levels[int(policy.partition("-")[2] or 1) - 1] for load in self._loads]
        unsettled = list(range(len(ranks)))
        while unsettled:
            later = unsettled.pop()
            for earlier in self._loads[later].after:
                if ranks[later] < ranks[earlier]:
                    ranks[earlier] = ranks[later]
                    unsettled.append(earlier)
        return ranks

    def _turns(
        self, served: Sequence[Entry], dark: Sequence[Entry], taken: list[float], ranks: list[Any]
    ) -> Iterator[str]:
        back: set[int] = set()
        for entry in served:
            for earlier in set(self._loads[entry.load].after) - back:
                yield f"{self._name(entry)} must wait for '{self._loads[earlier].name}'"
            back.add(entry.load)
        turns = [ranks[entry.load] for entry in served]
        for entry, (earlier_turn, turn) in zip(served[1:], pairwise(turns), strict=True):
            if turn < earlier_turn:
                yield f"{self._name(entry)} follows one that the policy puts later"
        for entry in dark:
            rise = taken[bisect_right(turns, ranks[entry.load])] + self._taken(entry)
            if back.issuperset(self._loads[entry.load].after) and rise <= self._headroom:
                yield f"{self._name(entry)} has generation enough at its turn"

    def _dark_min(self) -> float:
        """Returns the outage duration at which unserved load is costed."""
        if self._rules.dark_until_min is not None:
            return self._rules.dark_until_min
        return max(_DAY_MIN, self._rules.outage_age_min + self._last_min)

    def _cost(self, entry: Entry) -> float:
        age = self._rules.outage_age_min
        outage_min = self._dark_min() if entry.minute is None else age + entry.minute
        classes = self._loads[entry.load].classes
        return entry.size * sum(each.share * _unit_cost(each, outage_min) for each in classes)


def _unit_cost(curve: CostClass, outage_min: float) -> float:
    *earlier, last = curve.intervals
    own = next((each for each in earlier if outage_min + _SLACK < each.until_min), last)
    times = [outage_min]
    if outage_min > last.until_min:
        times += [last.until_min, -own.b / (2 * own.c) if own.c else outage_min]
    return max(
        own.a + own.b * t + own.c * t**2
        for t in times
        if min(last.until_min, outage_min) <= t <= outage_min
    )
