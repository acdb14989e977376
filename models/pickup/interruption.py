"""The interruption cost per unit of load, as a function of the outage duration (eqs. 1-3)."""

from collections.abc import Sequence
from math import inf

import numpy as np

from ...instances.arrays import Floats, Ints
from ...instances.pickup.blackout import Load

_ROUNDING_MIN = 1e-9
_ROUNDING_SHARE = 1e-13


def unit_cost(load: Load, outage_min: Floats) -> Floats:
    return UnitCosts([load]).at(np.zeros(1, dtype=int), outage_min)


def outlasts_costs(load: Load, outage_min: float) -> bool:
    return any(outage_min > each.intervals[-1].until_min + _ROUNDING_MIN for each in load.classes)


class UnitCosts:
    """The cost curves of several loads. The methods take arrays of load indices and of minutes."""

    def __init__(self, loads: Sequence[Load]) -> None:
        classes = max(len(load.classes) for load in loads)
        intervals = max(len(each.intervals) for load in loads for each in load.classes)
        self._shares = np.zeros((classes, len(loads)))
        # By class: until, a, b and c, by interval and load. A short curve repeats its last row.
        self._curves = np.zeros((classes, 4, intervals, len(loads)))
        for index, load in enumerate(loads):
            for number, each in enumerate(load.classes):
                rows = [(i.until_min, i.a, i.b, i.c) for i in each.intervals]
                rows += rows[-1:] * (intervals - len(rows))
                self._shares[number, index] = each.share
                self._curves[number, :, :, index] = np.transpose(rows)

    def at(self, loads: Ints, outage_min: Floats) -> Floats:
        pairs = zip(self._shares, self._curves, strict=True)
        costs = (share[loads] * _class_cost(curve, loads, outage_min) for share, curve in pairs)
        return sum(costs, np.zeros(1))

    def least(self, loads: Ints, low: Floats, high: Floats) -> Floats:
        """Returns a lower bound between two durations: the sum of each class's least cost."""
        total = np.zeros(1)
        for share, curve in zip(self._shares, self._curves, strict=True):
            least, start = _class_cost(curve, loads, low), np.zeros(1)
            for until, a, b, c in curve[:, :, loads].swapaxes(0, 1):
                first, last = np.maximum(low, start - _ROUNDING_MIN), np.minimum(high, until)
                overlaps, first = first <= last, np.minimum(first, last)
                for t in (first, last, np.clip(_vertex(b, c), first, last)):
                    least = np.where(overlaps, np.minimum(least, a + (b + c * t) * t), least)
                start = until
            total = total + share[loads] * least
        return total

    def rising_from(self, latest_min: float) -> Floats:
        """Returns for each load a duration from which, up to `latest_min`, its cost never falls."""
        since = np.zeros(self._shares.shape[1])
        for curve in self._curves:
            start, reached = np.zeros(len(since)), np.full(len(since), -inf)
            for until, a, b, c in curve.swapaxes(0, 1):
                end = np.minimum(until, latest_min)
                rounding = _ROUNDING_SHARE * np.abs(reached)
                is_lower = a + (b + c * start) * start < reached - rounding
                since = np.maximum(since, np.where(is_lower & (start < end), start, 0))
                falls_at_first = (start < end) & (b + 2 * c * start < 0)
                since = np.maximum(since, np.where(falls_at_first, _vertex(b, c), 0))
                since = np.maximum(since, np.where((start < end) & (b + 2 * c * end < 0), end, 0))
                start, reached = end, a + (b + c * end) * end
        return since


def _vertex(b: Floats, c: Floats) -> Floats:
    """Returns where each parabola turns, and 0 for a straight line."""
    return np.divide(-b, 2 * c, out=np.zeros(b.shape), where=c != 0)


def _class_cost(curve: Floats, loads: Ints, outage_min: Floats) -> Floats:
    until, a, b, c = curve

    def cost(minutes: Floats) -> Floats:
        at = sum(limit[loads] <= minutes + _ROUNDING_MIN for limit in until[:-1])
        return a[at, loads] + (b[at, loads] + c[at, loads] * minutes) * minutes

    end = np.minimum(outage_min, until[-1, loads])
    if (end == outage_min).all():
        return cost(outage_min)
    # The last interval is extrapolated, but never decreases: a concave fit would otherwise reward
    # leaving load unserved.
    peak = np.clip(_vertex(b[-1, loads], c[-1, loads]), end, outage_min)
    return np.maximum.reduce([cost(end), cost(peak), cost(outage_min)])
