"""When each block of an order returns, in continuous time, while the cold load before it decays."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from math import exp, inf
from typing import NamedTuple

import numpy as np

from ...instances.arrays import Floats
from ...instances.pickup.blackout import Load
from .ramp import ROUNDING, Ramp

_CONVERGED = 1e-14


class Demand(NamedTuple):
    """What the restored blocks draw at the `minute` at which the last of them returned."""

    minute: float
    steady: float
    excess: tuple[float, ...]
    """The part that decays, for each of the timeline's `time_constants`."""
    decays: bool = False


class Timeline:
    """The rising generation, and the demand of each kind of block.

    At `t` minutes after its return, a block draws `steady + excess · exp(-t / time constant)`.
    The spare generation thus never falls between two pick-ups.
    """

    def __init__(self, ramp: Ramp, peak: Floats, loads: Sequence[Load]) -> None:
        self.ramp, self.peak, self.headroom = ramp, peak, float(ramp.rises[-1])
        own = np.array([load.cold_load_decay_min or inf for load in loads])
        self.steady = peak / np.where(own < inf, [load.cold_load_factor for load in loads], 1)
        self.excess, self.time_constant = peak - self.steady, own
        self.time_constants: list[float] = np.unique(own[own < inf]).tolist()
        self.decays = bool(self.time_constants)
        self.group = np.searchsorted(self.time_constants, own)
        """Each kind's position in `time_constants`, or past their end if it does not decay."""
        self.start = Demand(0.0, 0.0, (0.0,) * len(self.time_constants))
        columns = peak, self.steady, self.excess, self.group
        self._kinds = list(zip(*(each.tolist() for each in columns), strict=True))
        self._bends: list[float] = [*ramp.bends.tolist(), inf]
        self._rises: list[float] = ramp.rises.tolist()
        self._slopes: list[float] = [*(np.diff(ramp.rises) / np.diff(ramp.bends)).tolist(), 0.0]

    def most(self, decays: bool) -> float:
        """Returns the largest need that is ever covered: with `decays`, beside some cold load."""
        return self.headroom / (1 + ROUNDING if decays else 1 - ROUNDING)

    def after(self, demand: Demand, kind: int) -> Demand | None:
        """Returns the demand once a block of this kind has returned too, or None if it cannot."""
        return self.after_block(demand, *self._kinds[kind])

    def after_block(
        self, demand: Demand, peak: float, steady: float, excess: float, group: int
    ) -> Demand | None:
        """As `after`, for a block of any figures."""
        need = demand.steady + peak
        if need > self.most(demand.decays):
            return None
        if demand.decays:
            minute = self._minute_after_decay(demand, need)
        else:
            minute = self._minute_of(need, ROUNDING)
        left = self.excess_at(demand, minute)
        if decays := group < len(left):
            left[group] += excess
        return Demand(minute, demand.steady + steady, tuple(left), demand.decays or decays)

    def excess_at(self, demand: Demand, minute: float) -> list[float]:
        pairs = zip(demand.excess, self.time_constants, strict=True)
        return [own * exp((demand.minute - minute) / constant) for own, constant in pairs]

    def minutes(self, kinds: Iterable[int], earlier: Sequence[Sequence[int]] = ()) -> Floats:
        """Returns when each block of an order returns, or infinity if it never does.

        `earlier` lists for each kind those that it waits for, which must come before it.
        """
        demand, minutes, passed_over = self.start, [], set[int]()
        for kind in kinds:
            waits = passed_over and earlier and not passed_over.isdisjoint(earlier[kind])
            if later := None if waits else self.after(demand, kind):
                demand = later
            else:
                passed_over.add(kind)
            minutes.append(later.minute if later else inf)
        return np.array(minutes)

    def _minute_of(self, rise: float, rounding: float) -> float:
        at = bisect_left(self._rises, min(rise * (1 - rounding), self.headroom)) - 1
        return min(
            self._bends[at] + (rise - self._rises[at]) / self._slopes[at], self._bends[at + 1]
        )

    def _minute_after_decay(self, demand: Demand, need: float) -> float:
        """Finds when the rise covers `need` and the cold load, by Newton's method.

        Between two bends of the ramp the spare generation is concave, so no step passes the root.
        The cold load counts as at least `ROUNDING` of the need. Otherwise rounding error would
        decide when a load returns that exactly fills a plateau of the ramp.
        """
        minute = max(demand.minute, self._minute_of(need * (1 + ROUNDING), 0))
        while True:
            at = bisect_right(self._bends, minute) - 1
            slope = self._slopes[at]
            lacking = need - self._rises[at] - slope * (minute - self._bends[at])
            for own, constant in zip(demand.excess, self.time_constants, strict=True):
                left = own * exp((demand.minute - minute) / constant)
                lacking, slope = lacking + left, slope + left / constant
            if lacking <= 0 or lacking <= _CONVERGED * minute * slope:
                return minute
            minute = min(minute + lacking / slope if slope else inf, self._bends[at + 1])
