"""All sources that can supply a bus, as one list."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..instances.arrays import Floats, Ints
from .shedding import Resources


@dataclass(frozen=True)
class Sources:
    """Sources with output limits: first wind `farms`, with no wind yet, then load to `shed`."""

    demand_mw: Floats
    bus: Ints
    least_mw: Floats
    most_mw: Floats
    farms: slice
    shed: slice

    @classmethod
    def of(cls, resources: Resources) -> Self:
        demand, farms = resources.demand_mw, len(resources.farm_bus)
        loads, feeds = np.flatnonzero(demand > 0), np.flatnonzero(demand < 0)
        least = np.concatenate([np.zeros(farms + len(loads)), resources.min_mw, demand[feeds]])
        most = np.concatenate([np.zeros(farms), demand[loads], resources.max_mw, 0 * feeds])
        # However large a unit is, it cannot give more than the total that can be drawn.
        most = np.maximum(np.minimum(most, cls.drawn_mw(resources)), least)
        bus = np.concatenate([resources.farm_bus, loads, resources.unit_bus, feeds])
        return cls(demand, bus, least, most, slice(farms), slice(farms, farms + len(loads)))

    @staticmethod
    def drawn_mw(resources: Resources) -> float:
        """Returns the largest total power that loads and units can draw."""
        drawn_mw = np.maximum(resources.demand_mw, 0).sum() - np.minimum(resources.min_mw, 0).sum()
        return float(drawn_mw)

    def most_with(self, wind_mw: Floats) -> Floats:
        most_mw = self.most_mw.copy()
        most_mw[self.farms] = wind_mw
        return most_mw
