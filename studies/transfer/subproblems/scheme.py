"""A candidate: the pairs, the sites and the transfers, with a way to run each state."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....decomposition.storage.serialisation import storable
from ....instances.arrays import Complexes, Floats
from ....instances.transfer.pairs import Ends
from ....models.ac.grid import Outage

Siting = tuple[tuple[Ends, ...], tuple[int, ...]]
"""The pairs and the sites."""


@storable("operating point")
@dataclass(frozen=True, eq=False)
class Point:
    """The controls in one state, in per unit, by bus and by branch.

    The magnitude of `voltage` is the set-point at a station. The rest starts the power flow.
    """

    outage: Outage
    output_pu: Floats
    voltage: Complexes
    reactance_pu: Floats


@storable("dc figure")
@dataclass(frozen=True)
class DcFigure:
    """What the DC model made of a scheme's pairs and sites, and whether it allows no more."""

    total_mw: float
    is_optimal: bool


@storable("scheme")
@dataclass(frozen=True, eq=False)
class Scheme:
    """A candidate of `transfer`: its pairs, transfers, sites, and each state's point."""

    pairs: tuple[Ends, ...]
    transfers_pu: Floats
    sites: tuple[int, ...]
    points: tuple[Point, ...]
    is_start: bool = False
    """That the transfers and controls are only where the sequential LPs begin."""
    operations: int | None = None
    """Where a method keeps count: the changes of one control that led here."""
    dc: DcFigure | None = None

    @property
    def total_pu(self) -> float:
        return float(self.transfers_pu.sum())

    @property
    def layout(self) -> Siting:
        return self.pairs, self.sites

    @property
    def outages(self) -> tuple[Outage, ...]:
        return tuple(point.outage for point in self.points)

    def under(self, outages: tuple[Outage, ...]) -> Self:
        """A state that it has no point for takes the controls of the first."""
        own = dict(zip(self.outages, self.points, strict=True))
        points = (own.get(each) or replace(self.points[0], outage=each) for each in outages)
        return replace(self, points=tuple(points))

    def beside(self, points: list[Point]) -> Self:
        """With these further states."""
        return replace(self, points=(*self.points, *points))

    def on(self, sites: tuple[int, ...]) -> Self:
        """With its devices there. Those that are new start bypassed."""
        stays = np.isin(np.arange(len(self.points[0].reactance_pu)), sites)
        points = (replace(each, reactance_pu=each.reactance_pu * stays) for each in self.points)
        return replace(self, sites=tuple(sorted(sites)), points=tuple(points))

    def trimmed(self) -> Self:
        """Without the devices that every state bypasses."""
        used = (site for site in self.sites if any(each.reactance_pu[site] for each in self.points))
        return replace(self, sites=tuple(used))

    def as_start(self) -> Self:
        return replace(self, is_start=True, operations=None)
