"""The interruption cost per unit of load, as a function of the outage duration (eqs. 1-3)."""

import numpy as np

from ...instances.arrays import Floats
from ...instances.pickup.blackout import CostClass, Load

_ROUNDING_MIN = 1e-9


def unit_cost(load: Load, outage_min: Floats) -> Floats:
    costs = (each.share * _class_cost(each, outage_min) for each in load.classes)
    return sum(costs, np.zeros(len(outage_min)))


def outlasts_costs(load: Load, outage_min: float) -> bool:
    return any(outage_min > each.intervals[-1].until_min + _ROUNDING_MIN for each in load.classes)


def _class_cost(curve: CostClass, outage_min: Floats) -> Floats:
    until, a, b, c = np.array([(i.until_min, i.a, i.b, i.c) for i in curve.intervals]).T

    def cost(minutes: Floats) -> Floats:
        at = np.searchsorted(until[:-1], minutes + _ROUNDING_MIN, side="right")
        return a[at] + (b[at] + c[at] * minutes) * minutes

    # The last interval is extrapolated, but never decreases: a concave fit would otherwise reward
    # leaving load unserved.
    end = np.minimum(outage_min, until[-1])
    peak = np.clip(-b[-1] / (2 * c[-1]), end, outage_min) if c[-1] else end
    return np.maximum.reduce([cost(end), cost(peak), cost(outage_min)])
