"""Fragility curves: the failure probability of each part of a system by ground acceleration."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats
from .layouts import Component
from .system import System


@dataclass(frozen=True)
class Insulator:
    """Porcelain of normally distributed strength, stressed in proportion to PGA (Shumuta 1996)."""

    stress_per_g: float = 200 / 0.3
    strength: float = 541.5
    strength_deviation: float = 74.2

    def chance(self, pga_g: Floats) -> Floats:
        return ndtr((self.stress_per_g * pga_g - self.strength) / self.strength_deviation)


@dataclass(frozen=True)
class Lognormal:
    median_g: float
    beta: float

    def chance(self, pga_g: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return ndtr(np.log(pga_g / self.median_g) / self.beta)


@dataclass(frozen=True)
class Fixed:
    probability: float

    def chance(self, pga_g: Floats) -> Floats:
        return np.full(pga_g.shape, self.probability)


Curve = Insulator | Lognormal | Fixed

ANY_KIND = "equipment"
_PAPER, _SOUND = Insulator(), Fixed(0)


DamageStates = Mapping[float, Curve]
"""Each share of its capacity that an element may lose, with the curve of losing at least that."""


class Scope(NamedTuple):
    """The elements of a kind that have some damage states: in one row, at one site, or all."""

    kind: str
    site: int | None = None
    row: int | None = None


class Part(NamedTuple):
    """What can fail: a component of a substation, or one damage state of a whole element.

    Attributes
    ----------
    site, far_site : int
        The index of its site. They differ for a line, and are then its two ends.
    name : str or None
        A component's name. A damage state has none.
    kind : str
        A component's, or `substation`, `line`, `plant` or `generator`.
    label : str
        What a result calls a line, plant or generator.
    row : int or None
        The row index of a line or generator.
    """

    site: int
    name: str | None
    kind: str
    curve: Curve
    lost_share: float
    safety_factor: float
    far_site: int
    label: str = ""
    row: int | None = None

    @property
    def title(self) -> str:
        if self.name or self.kind == "substation":
            return self.name or f"{self.lost_share:.0%} of the whole"
        return self.label if self.lost_share == 1 else f"{self.lost_share:.0%} of {self.label}"


@dataclass(frozen=True)
class Fragility:
    """The fragility curves. In the keys of components, a site number of None means all sites."""

    by_kind: Mapping[tuple[int | None, str], Curve] = field(default_factory=dict)
    by_name: Mapping[tuple[int | None, str], Curve] = field(default_factory=dict)
    states: Mapping[Scope, DamageStates] = field(default_factory=dict)

    def of_element(self, kind: str, site: int | None, row: int | None = None) -> DamageStates:
        """Returns the damage states given for this row, or else for this site, or else for all."""
        own = self.states.get(Scope(kind, row=row)) if row is not None else None
        return own or self.states.get(Scope(kind, site)) or self.states.get(Scope(kind), {})

    def of_component(self, site: int, component: Component) -> Curve:
        """Returns a component's curve, or else the paper's insulator curve.

        A component without a curve never fails if a curve for its whole substation already covers
        it.
        """
        for scope in (site, None):
            if curve := (
                self.by_name.get((scope, component.name))
                or self.by_kind.get((scope, component.kind))
                or self.by_kind.get((scope, ANY_KIND))
            ):
                return curve
        return _SOUND if self.of_element("substation", site) else _PAPER

    def parts(self, system: System) -> Iterator[Part]:
        """Yields all that can fail in a system: the components, and then the damage states."""
        for at, (site, layout) in enumerate(zip(system.sites, system.layouts, strict=True)):
            for each in layout:
                curve = self.of_component(site.number, each)
                yield Part(at, each.name, each.kind, curve, 1, site.safety_factor, at)
        for at, (site, layout) in enumerate(zip(system.sites, system.layouts, strict=True)):
            own: list[tuple[str, float, str, int | None]] = []
            if layout:
                own.append(("substation", site.safety_factor, "", None))
            if site.generators:
                own.append(("plant", site.plant_safety_factor, "the plant", None))
            own += [("generator", g.safety_factor, g.name, g.row) for g in site.generators]
            for kind, factor, label, row in own:
                for share, curve in self.of_element(kind, site.number, row).items():
                    yield Part(at, None, kind, curve, share, factor, at, label, row)
        for line in system.lines:
            further = line.safety_factor, line.end, line.name, line.row
            for share, curve in self.of_element("line", None, line.row).items():
                yield Part(line.start, None, "line", curve, share, *further)
