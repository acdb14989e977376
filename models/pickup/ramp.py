"""The rise in total generation since minute 0 (eqs. 4-8 of Nara and Yamashiro)."""

from collections.abc import Sequence
from math import expm1

import numpy as np

from ...instances.arrays import Floats
from ...instances.pickup.blackout import Unit

ROUNDING = 1e-9
"""A rise that falls short by this share counts as reached, so that rounding delays no block."""


class Ramp:
    """A piecewise linear rise, which has the values `rises` at the minutes `bends`."""

    def __init__(self, units: Sequence[Unit]) -> None:
        rate = np.array([unit.ramp_per_min for unit in units], dtype=float)
        online_min = np.array([_online_min(unit) for unit in units], dtype=float)
        spare = np.array([unit.rated - unit.output for unit in units], dtype=float)
        spare += rate * np.minimum(online_min, 0)  # less what it ramped up before minute 0
        self.headroom = np.where(rate > 0, np.maximum(spare, 0), 0)
        self.start_min = np.maximum(online_min, 0)
        self.full_min = self.start_min + self.headroom / np.where(rate > 0, rate, 1)
        self.bends = np.unique([0, *self.start_min, *self.full_min])
        ramping_min = np.maximum(self.bends[:, None] - self.start_min, 0)
        self.rises = np.minimum(rate * ramping_min, self.headroom).sum(axis=1)

    def minutes_to(self, rise: Floats) -> Floats:
        """Returns the minute at which each rise, positive and within the headroom, is reached."""
        after = np.searchsorted(self.rises, rise * (1 - ROUNDING)).clip(max=len(self.rises) - 1)
        low, high = self.rises[after - 1], self.rises[after]
        share = np.minimum((rise - low) / (high - low), 1)
        return self.bends[after - 1] + share * (self.bends[after] - self.bends[after - 1])

    def rise_at(self, minutes: Floats) -> Floats:
        return np.interp(minutes, self.bends, self.rises)


def _online_min(unit: Unit) -> float:
    if (restart := unit.restart) is None:
        return 0
    cooled = -expm1(-restart.cooling_per_min * restart.idle_min)
    delay = restart.idle_min + restart.cold_start_min * cooled + restart.min_start_min
    return delay - restart.tripped_ago_min
