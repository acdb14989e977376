"""Maximises the Lagrangian bound of the path relaxation by subgradient steps with momentum."""

from math import inf

import numpy as np

from ....decomposition.contract import is_proven
from ....instances.arrays import Floats, Ints
from ....models.pickup.paths import Paths, Priced
from ....models.pickup.sequencing import Sequencing

_MOMENTUM, _PENALTY_WEIGHT = 0.8, 4
# The step size is halved unless this many iterations close this share of the gap.
_PATIENCE, _PROGRESS = 20, 0.05
_LEAST_STRIDE = 1e-3


class Pricing:
    """Subgradient ascent from a good order's `served` feeders. `best` gave the best `bound`."""

    best: Priced

    def __init__(self, feeders: Sequencing, paths: Paths, served: Ints) -> None:
        self._paths, self._prices = paths, _first_prices(feeders, served)
        self._penalties = np.zeros((len(feeders.arcs[0]), feeders.capacity + 1))
        self._missing, self._too_soon = np.zeros(len(feeders.steps)), self._penalties.copy()
        self._stride, self._steps = 1.0, 0
        # Unserved load can make the gap so large that a step scaled by it would overshoot. Steps
        # therefore start at the scale of the order's own cost, and grow while they gain.
        self._most_gap = float(np.ptp(feeders.cost, axis=1).mean()) or inf
        self.bound = self._earlier_bound = -inf

    @property
    def is_settled(self) -> bool:
        return self._stride < _LEAST_STRIDE

    def step(self, target: float) -> list[int]:
        """Steps towards `target`, a known cost. Returns the feeders the old multipliers favour."""
        priced = self._paths.priced(self._prices, self._penalties)
        bound, path = self._paths.cheapest(priced)
        if bound > self.bound:
            self.bound, self.best = bound, priced
        gap, self._steps = min(target - self.bound, self._most_gap), self._steps + 1
        if self._steps % _PATIENCE == 0:
            if self.bound - self._earlier_bound < _PROGRESS * gap or is_proven(self.bound, target):
                self._stride /= 2
            elif self._earlier_bound > -inf:
                self._most_gap *= 2
            self._earlier_bound = self.bound
        is_wanted = self._paths.wanted(priced)
        self._move(*self._paths.breaches(path, is_wanted), gap)
        return [*path[is_wanted[path]].tolist(), *np.flatnonzero(is_wanted).tolist()]

    def _move(self, missing: Floats, too_soon: Floats, gap: float) -> None:
        self._missing += (1 - _MOMENTUM) * (missing - self._missing)
        self._too_soon += (1 - _MOMENTUM) * (too_soon - self._too_soon)
        too_soon = np.where(self._penalties > 0, self._too_soon, np.maximum(self._too_soon, 0))
        # An arc has one penalty per end step. Together they should weigh about as one price.
        weight = _PENALTY_WEIGHT / too_soon.shape[1]
        norm = float(self._missing @ self._missing + weight * (too_soon**2).sum())
        if norm == 0 or gap <= 0:
            self._stride = 0
        else:
            length = (1 - _MOMENTUM) * self._stride * gap / norm
            self._prices = self._prices + length * self._missing
            self._penalties = np.maximum(self._penalties + length * weight * too_soon, 0)


def _first_prices(feeders: Sequencing, served: Ints) -> Floats:
    """Returns first multipliers: a feeder's own cost, plus that of delaying those after it."""
    steps = feeders.steps[served]
    ends = steps.cumsum()
    own = feeders.cost[served, ends]
    slope = np.maximum(own - feeders.cost[served, ends - 1], 0)
    prices = feeders.cost[:, -1].copy()
    prices[served] = own + steps * (slope[::-1].cumsum()[::-1] - slope / 2)
    return prices
