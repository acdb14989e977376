"""Finds a scheme's binding limits and shadow prices, from the duals of one extra LP."""

from functools import cached_property

import numpy as np

from ....instances.arrays import Floats, Ints
from ....models.ac.grid import Outage
from .controls import Controls
from .linearised import Linearised
from .scheme import Scheme
from .slp import FRICTION
from .system import System

_RADIUS, _PENALTY, _LEAST_PRICE = 0.01, 1e3, 1e-6


class Prices:
    """Shadow prices in MW of total transfer. If limits are violated, they point to relief."""

    def __init__(self, system: System, scheme: Scheme, zones: Ints) -> None:
        self._system, self._scheme = system, scheme
        controls = Controls(system, scheme, *system.range_pu(scheme.pairs, zones))
        self._priced: list[tuple[int, Ints, Floats]] = []
        if (iterate := controls.begin()) is None:
            return
        self._iterate, model = iterate, Linearised(iterate)
        prices = model.step(iterate, _RADIUS * controls.scale, 1.0, _PENALTY, FRICTION / 10).prices
        priced, prices = model.watched[prices > _LEAST_PRICE], prices[prices > _LEAST_PRICE]
        groups = enumerate(controls.by_state(priced)[:-1])
        self._priced = [(index, own, prices[rows]) for index, (rows, own) in groups if len(rows)]

    @property
    def binding(self) -> list[tuple[Outage, int]]:
        """Each state with a nonzero dual and its limit with the largest, in falling order."""
        dearest = sorted(self._priced, key=lambda each: -each[2].max())
        return [
            (self._scheme.outages[at], int(own[prices.argmax()])) for at, own, prices in dearest
        ]

    @property
    def by_bus(self) -> Floats:
        """The marginal cost of a MW injected at each bus. A MW withdrawn earns the same."""
        return self._margins[0]

    @property
    def relief_pu(self) -> float:
        """The first-order fall in the least violation, if the transfers were dropped."""
        if not self._priced:  # the LP failed, and rules nothing out
            return np.inf
        ends = (self._system.at_ends(self.by_bus, e) for e in zip(*self._scheme.pairs, strict=True))
        return float(np.abs(np.subtract(*ends)) @ self._scheme.transfers_pu / _PENALTY)

    @property
    def by_site(self) -> dict[int, float]:
        """The largest first-order gain from a TCSC at each site, in per unit."""
        return dict(zip(self._system.devices, self._margins[1].tolist(), strict=True))

    @property
    def by_loss(self) -> dict[int, float]:
        """The first-order loss from removing the TCSC at each site, in per unit."""
        return dict(zip(self._system.devices, self._margins[2].tolist(), strict=True))

    @cached_property
    def _margins(self) -> tuple[Floats, Floats, Floats]:
        system, ratio = self._system, self._system.case.rules.reactive_ratio
        sites = np.array(list(system.devices), dtype=int)
        hulls = np.reshape([each.hull for each in system.devices.values()], (-1, 2))
        by_bus, (gain, loss) = np.zeros(system.grid.bus_count), np.zeros((2, len(sites)))
        for index, own, prices in self._priced:
            point = self._scheme.points[index]
            weights = prices * system.power_flow(point.outage).limits.weight[own]
            slopes = self._iterate.sensitivity(index).of(own, sites)
            by_bus += (slopes.active + ratio * slopes.reactive) @ weights
            per_reactance = -slopes.reactance @ weights
            gain += (per_reactance[:, None] * hulls).max(axis=1)
            loss += np.abs(per_reactance * point.reactance_pu[sites])
        return by_bus, gain, loss
