"""Fragility curves: the failure probability of a component or substation by ground acceleration."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from ..arrays import Floats
from .layouts import Component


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


@dataclass(frozen=True)
class Fragility:
    """The fragility curves. In their keys, a site number of None means all sites.

    `states` holds the damage states of whole substations: each share of function lost, with its
    curve.
    """

    by_kind: Mapping[tuple[int | None, str], Curve] = field(default_factory=dict)
    by_name: Mapping[tuple[int | None, str], Curve] = field(default_factory=dict)
    states: Mapping[int | None, Mapping[float, Curve]] = field(default_factory=dict)

    def of_site(self, site: int) -> Mapping[float, Curve]:
        return self.states.get(site) or self.states.get(None, {})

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
        return _SOUND if self.of_site(site) else _PAPER
