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
# Where generation is only just enough, a small error in the cold load shifts a time by much more.
_DECAY_SLACK = 1e-7
# After this many time constants, less than `_SLACK` of a cold load is left.
_TIME_CONSTANTS = 50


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
        self._decays = any(load.cold_load_decay_min for load in case.loads)

    def check(self, entries: Sequence[Entry], policy: str) -> Verdict:
        """Checks a schedule. Its restored entries must be listed in pick-up order."""
        served = [each for each in entries if each.minute is not None]
        dark = [each for each in entries if each.minute is None]
        costs = [self._cost(each) for each in entries]
        total = fsum(map(abs, costs))
        problems = (
            *self._sizes(entries),
            *self._times(served),
            *self._turns(served, dark, self._ranks(policy)),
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
        minutes = [*self._minutes(entries[: len(served)]), *[None] * len(dark)]
        entries = [e._replace(minute=minute) for e, minute in zip(entries, minutes, strict=True)]
        return [each._replace(cost=self._cost(each)) for each in entries]

    def count_fitting(self, parts: Sequence[tuple[int, float]]) -> int:
        """Returns how many of these (load, size) pairs can return, up to the first that cannot."""
        entries = [Entry(load, size, None, 0) for load, size in parts]
        states = zip(entries, self._settled(entries), strict=False)
        return [*(self._fits(entry, *state) for entry, state in states), False].index(False)

    def _name(self, entry: Entry) -> str:
        when = "dark" if entry.minute is None else f"at minute {entry.minute:.8g}"
        return f"the load '{self._loads[entry.load].name}', {when},"

    def _taken(self, entry: Entry) -> float:
        """Returns the generation that the entry needs to return, rounded up to any step."""
        demand, step = entry.size * self._loads[entry.load].cold_load_factor, self._rules.step
        return step * max(ceil(demand / step * (1 - _SLACK)), 1) if step else demand

    def _kept(self, entry: Entry) -> float:
        """Returns the generation that the entry needs for ever."""
        load = self._loads[entry.load]
        return self._taken(entry) / (load.cold_load_factor if load.cold_load_decay_min else 1)

    def _settled(self, served: Sequence[Entry]) -> list[tuple[float, bool]]:
        """Returns, for no entry, one, two...: what they keep, and whether any of them decays."""
        kept = accumulate(map(self._kept, served), initial=0.0)
        decays = (bool(self._loads[each.load].cold_load_decay_min) for each in served)
        return list(zip(kept, accumulate(decays, max, initial=False), strict=True))

    def _fits(self, entry: Entry, kept: float, decays: bool, slack: float = _SLACK) -> bool:
        """Cold load never vanishes, so after any that decays there must be generation to spare."""
        return (kept + self._taken(entry)) * (1 + _SLACK if decays else 1 - slack) <= self._headroom

    def _minutes(self, served: Sequence[Entry]) -> list[float]:
        """Returns the first minute at which the generation covers each entry and all before it."""
        settled = self._settled(served)
        needs = [kept + self._taken(e) for e, (kept, _) in zip(served, settled, strict=False)]
        minutes: list[float] = self._first_minutes(np.array(needs)).tolist()
        if not self._decays:
            return minutes
        cold: dict[float, float] = {}  # by time constant, when the last entry returned
        for at, entry in enumerate(served):
            if cold:
                wait = self._wait(minutes[at - 1], needs[at], cold)
                minutes[at] = minutes[at - 1] + wait
                cold = {constant: own * exp(-wait / constant) for constant, own in cold.items()}
            if constant := self._loads[entry.load].cold_load_decay_min:
                cold[constant] = cold.get(constant, 0) + self._taken(entry) - self._kept(entry)
        return minutes

    def _wait(self, since: float, need: float, cold: dict[float, float]) -> float:
        """Returns the minutes until the rise covers `need` and the cold load, by Brent's method."""
        from scipy.optimize import brentq

        def spare(wait: float) -> float:
            rise = fsum(
                min(max(rate * (since + wait - start), 0), most) - min(max(-rate * start, 0), most)
                for start, rate, most in self._units
            )
            left = fsum(own * exp(-wait / constant) for constant, own in cold.items())
            return rise - need - max(left, _SLACK * need)

        longest = self._last_min + _TIME_CONSTANTS * max(cold)
        if spare(0) >= 0 or spare(longest) < 0:  # `_times` names an entry that never fits
            return 0
        return float(brentq(spare, 0, longest, xtol=1e-15 * (since or longest), maxiter=500))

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
            if not self._rules.indivisible and self._taken(entry) > (self._rules.step or inf):
                yield f"{self._name(entry)} takes more than one step"
        for load, sizes in zip(self._loads, parts, strict=True):
            if min(sizes, default=0) <= 0 or not isclose(fsum(sizes), load.size, rel_tol=1e-8):
                yield f"the parts of the load '{load.name}' do not make up its {load.size:g}"
            elif self._rules.indivisible and len(sizes) > 1:
                yield f"the load '{load.name}' does not return whole"

    def _times(self, served: Sequence[Entry]) -> Iterator[str]:
        states = zip(served, self._minutes(served), self._settled(served), strict=False)
        for entry, first, (kept, decays) in states:
            rise, slack = kept + self._taken(entry), _DECAY_SLACK if decays else _SLACK
            if not self._fits(entry, kept, decays, 2 * _SLACK):
                needs = f"{rise:g} and the cold load" if decays else f"{rise:g}"
                yield f"{self._name(entry)} needs a rise of {needs}, past the {self._headroom:g}"
            elif (
                abs((entry.minute or 0) - first) > slack * first + 2 * _SLACK * rise / self._slowest
            ):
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
        self, served: Sequence[Entry], dark: Sequence[Entry], ranks: list[Any]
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
        settled = self._settled(served)
        for entry in dark:
            fits = self._fits(entry, *settled[bisect_right(turns, ranks[entry.load])], slack=0)
            if fits and back.issuperset(self._loads[entry.load].after):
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
