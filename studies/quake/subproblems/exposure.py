"""Samples which parts of a system an earthquake damages, and the resulting network state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ....decomposition.sampling.draws import Streams
from ....instances.arrays import Bools, Floats
from ....instances.quake.fragility import Curve
from ....instances.quake.quake_file import Threat
from ....instances.quake.system import System
from ....models.supply.grid import States, SupplyGrid
from ....models.supply.isolation import Substations
from ..checking.damage import Damage

_DRAWS_A_BLOCK = 1_500_000
_MOST_TRIALS_A_BLOCK = 4096


class Part(NamedTuple):
    """A component of the site with index `site`, or with no `name` a damage state of the site."""

    site: int
    name: str | None
    kind: str
    curve: Curve
    lost_share: float = 1


class Exposure:
    """Samples damage. Arrays have a row per part, components first, and a column per trial.

    Draws are keyed by site and name, so two systems share random numbers on their common parts. A
    site's damage states share one draw, so a worse state implies the milder ones.
    """

    def __init__(self, system: System, grid: SupplyGrid, threat: Threat, seed: int | str) -> None:
        self.system, self._grid, self._hazard = system, grid, threat.hazard
        self._substations = Substations(system, grid)
        self.parts = list(_parts(system, threat))
        numbers = [site.number for site in system.sites]
        self.names = [f"{numbers[part.site]}/{part.name or ''}" for part in self.parts]
        self._draws = Streams(seed, self.names)
        self._shaking = Streams(f"{seed} shaking", map(str, numbers))
        self._factor = np.array([site.safety_factor for site in system.sites])
        # Parts with the same site and fragility curve have the same failure probability.
        groups: dict[tuple[int, Curve], int] = {}
        labels = [groups.setdefault((part.site, part.curve), len(groups)) for part in self.parts]
        self._group = np.array(labels, dtype=int)
        self._group_sites = np.array([site for site, _ in groups], dtype=int)
        self._by_curve: dict[Curve, list[int]] = {}
        for (_, curve), label in groups.items():
            self._by_curve.setdefault(curve, []).append(label)
        size = max(len(self.parts), 6 * grid.links)
        self.largest_block = min(_DRAWS_A_BLOCK // size + 1, _MOST_TRIALS_A_BLOCK)

    def damage(self, trials: range) -> Bools:
        pga_g = self._hazard.pga_g[:, None]
        if self._hazard.scatter:
            pga_g = pga_g * 10 ** (self._hazard.scatter * ndtri(self._shaking.uniforms(trials)))
        felt_g = (pga_g / self._factor[:, None])[self._group_sites]
        chance = np.empty(felt_g.shape)
        for curve, groups in self._by_curve.items():
            chance[groups] = curve.chance(felt_g[groups])
        return self._draws.uniforms(trials) < chance[self._group]

    def shares(self, is_damaged: Bools) -> Floats:
        """Returns, by trial, the surviving share of each site's load, each line and each source.

        Radial and meshed operation both learn of the damage only through these.
        """
        count, left = self._substations.count, None
        if count < len(self.parts):
            left = np.ones((self._grid.sites, is_damaged.shape[1]))
            for part, is_hit in zip(self.parts[count:], is_damaged[count:], strict=True):
                left[part.site] = np.minimum(left[part.site], 1 - part.lost_share * is_hit)
        return self._substations.shares(is_damaged[:count], left)

    def states(self, is_damaged: Bools) -> States:
        return self._grid.states(self.system, self.shares(is_damaged))

    def described(self, is_damaged: Bools) -> Damage:
        """Returns one trial's column of `damage` by name, for the checker."""
        components: dict[int, list[str]] = {}
        left: dict[int, float] = {}
        for part in map(self.parts.__getitem__, np.flatnonzero(is_damaged).tolist()):
            if part.name is None:
                left[part.site] = min(left.get(part.site, 1), 1 - part.lost_share)
            else:
                components.setdefault(part.site, []).append(part.name)
        return Damage(components, left)

    def lost_inside(self, states: States) -> Floats:
        """Returns the priority-weighted load that no switching can restore (equation 4)."""
        return ((self._grid.load_mw - states.load_mw) * self._grid.priority).sum(axis=1)


def _parts(system: System, threat: Threat) -> Iterator[Part]:
    fragility, pairs = threat.fragility, list(zip(system.sites, system.layouts, strict=True))
    for at, (site, layout) in enumerate(pairs):
        for each in layout:
            yield Part(at, each.name, each.kind, fragility.of_component(site.number, each))
    for at, (site, layout) in enumerate(pairs):
        for share, curve in fragility.of_site(site.number).items() if layout else ():
            yield Part(at, None, "substation", curve, share)
