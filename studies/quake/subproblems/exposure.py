"""Samples which parts of a system an earthquake damages, and the resulting network state."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....decomposition.sampling.draws import Streams
from ....instances.arrays import Bools, Floats
from ....instances.quake.fragility import Curve, Part
from ....instances.quake.quake_file import Threat
from ....instances.quake.system import System
from ....models.supply.grid import States, SupplyGrid
from ....models.supply.isolation import Substations
from ..checking.damage import Damage
from .shaking import Shaking

_DRAWS_A_BLOCK = 1_500_000
_MOST_TRIALS_A_BLOCK = 4096
_ROUNDING = 1e-9
_KINDS = "substation", "line", "plant", "generator"


class _Left(NamedTuple):
    """The share that its damage states leave of each whole element, with a column per trial."""

    substations: Floats
    generators: Floats
    lines: Floats


class Exposure:
    """Samples damage. Arrays have a row per part, components first, and a column per trial.

    Draws are keyed by name, so two systems share random numbers on their common parts. The damage
    states of one element share one draw, so a worse state implies the milder ones.
    """

    def __init__(self, system: System, grid: SupplyGrid, threat: Threat, seed: int | str) -> None:
        self.system, self._grid = system, grid
        self._substations = Substations(system, grid)
        self.parts = list(threat.fragility.parts(system))
        numbers = [site.number for site in system.sites]
        self.names = [_stream_name(part, numbers[part.site]) for part in self.parts]
        self._draws = Streams(seed, self.names)
        self._shaking = Shaking(threat.hazard, numbers, seed)
        # Parts that feel the same shaking and have the same curve fail with the same probability.
        groups: dict[tuple[int, int, float, Curve], int] = {}
        keys = ((p.site, p.far_site, p.safety_factor, p.curve) for p in self.parts)
        self._group = np.array([groups.setdefault(key, len(groups)) for key in keys], dtype=int)
        self._group_sites = np.array([key[:2] for key in groups], dtype=int).reshape(-1, 2).T
        self._group_factor = np.array([key[2] for key in groups], dtype=float)
        self._by_curve: dict[Curve, list[int]] = {}
        for (*_, curve), label in groups.items():
            self._by_curve.setdefault(curve, []).append(label)
        self._elements = _Elements(system, grid, self.parts[self._substations.count :])
        size = max(len(self.parts), 6 * grid.links)
        self.largest_block = min(_DRAWS_A_BLOCK // size + 1, _MOST_TRIALS_A_BLOCK)

    def damage(self, trials: range) -> Bools:
        """Returns which parts fail. A line feels the stronger shaking of its two ends."""
        pga_g, (near, far) = self._shaking.pga_g(trials), self._group_sites
        felt_g = np.maximum(pga_g[near], pga_g[far]) / self._group_factor[:, None]
        chance = np.empty(felt_g.shape)
        for curve, groups in self._by_curve.items():
            chance[groups] = curve.chance(felt_g[groups])
        return self._draws.uniforms(trials) < chance[self._group]

    def shares(self, is_damaged: Bools) -> Floats:
        """Returns, by trial, the surviving share of each site's load, each line and each source.

        Radial and meshed operation both learn of the damage only through these.
        """
        count = self._substations.count
        if count == len(self.parts):
            return self._substations.shares(is_damaged)
        left = self._elements.left(is_damaged[count:])
        shares = self._substations.shares(is_damaged[:count], left.substations)
        links = shares[:, self._grid.sites :]
        np.minimum(links, np.concatenate([left.lines, self._elements.sources(left)]).T, out=links)
        return shares

    def source_shares(self, is_damaged: Bools, shares: Floats) -> tuple[Floats, Floats]:
        """Returns, by trial, the share left of each generator, and of the rest of each source.

        `shares` are those of the same trials. Where a substation can pass on less than its source
        has left, all parts of the source give way in proportion.
        """
        elements = self._elements
        left = elements.left(is_damaged[self._substations.count :])
        given, passed = elements.sources(left), shares[:, self._grid.sites + self._grid.lines :].T
        ratio = np.divide(passed, given, out=np.zeros(given.shape), where=given > 0)
        return (left.generators * ratio[elements.source_of]).T, ratio.T

    def sites_out(self, is_damaged: Bools) -> Bools:
        """Returns, by trial, whether each substation is wholly out."""
        count = self._substations.count
        left = self._elements.left(is_damaged[count:])
        return self._substations.are_out(is_damaged[:count], left.substations).T

    def worst_states(self, is_damaged: Bools) -> Bools:
        """Returns the damage without the states that a worse one of the same element implies."""
        count = self._substations.count
        return np.concatenate([is_damaged[:count], self._elements.are_worst(is_damaged[count:])])

    def states(self, is_damaged: Bools) -> States:
        return self._grid.states(self.system, self.shares(is_damaged))

    def described(self, is_damaged: Bools) -> Damage:
        """Returns one trial's column of `damage` by name, for the checker."""
        components: dict[int, list[str]] = {}
        left: dict[str, dict[Any, float]] = {kind: {} for kind in _KINDS}
        for part in map(self.parts.__getitem__, np.flatnonzero(is_damaged).tolist()):
            if part.name is None:
                own, key = left[part.kind], _key(part)
                own[key] = min(own.get(key, 1), 1 - part.lost_share)
            else:
                components.setdefault(part.site, []).append(part.name)
        return Damage(components, *(left[kind] for kind in _KINDS))

    def lost_inside(self, states: States) -> Floats:
        """Returns the priority-weighted load that no switching can restore (equation 4)."""
        return ((self._grid.load_mw - states.load_mw) * self._grid.priority).sum(axis=1)


class _Elements:
    """The whole elements, and what their damage `states` leave of them."""

    def __init__(self, system: System, grid: SupplyGrid, states: list[Part]) -> None:
        units = [(at, each) for at, site in enumerate(system.sites) for each in site.generators]
        keys: list[tuple[str, Any]] = [("substation", at) for at in range(grid.sites)]
        keys += [("plant", at) for at in range(grid.sites)]
        keys += [("generator", (at, each.row)) for at, each in units]
        keys += [("line", line.row) for line in system.lines]
        index = {key: at for at, key in enumerate(keys)}
        self._count, self._splits = len(keys), np.cumsum([grid.sites, grid.sites, len(units)])
        self._element = np.array([index[part.kind, _key(part)] for part in states], dtype=int)
        self._kept = np.array([1 - part.lost_share for part in states], dtype=float)
        self._site_of = np.array([at for at, _ in units], dtype=int)
        self.source_of = np.searchsorted(grid.sources, self._site_of)
        shares = [each.share for _, each in units], (self.source_of, np.arange(len(units)))
        self._shares = sparse.csr_array(shares, shape=(len(grid.sources), len(units)))

    def left(self, is_reached: Bools) -> _Left:
        """A generator keeps no more than its plant does."""
        substations, plants, generators, lines = np.split(self._left(is_reached), self._splits)
        return _Left(substations, np.minimum(generators, plants[self._site_of]), lines)

    def sources(self, left: _Left) -> Floats:
        """Returns the share of each source that its generators have left."""
        shares = 1 - self._shares @ (1 - left.generators)
        return np.where(shares > _ROUNDING, shares, 0)

    def are_worst(self, is_reached: Bools) -> Bools:
        return is_reached & (self._left(is_reached)[self._element] == self._kept[:, None])

    def _left(self, is_reached: Bools) -> Floats:
        left = np.ones((self._count, is_reached.shape[1]))
        state, trial = np.nonzero(is_reached)
        np.minimum.at(left, (self._element[state], trial), self._kept[state])
        return left


def _key(state: Part) -> Any:
    """Returns what tells the element of a damage state from the others of its kind."""
    return {"line": state.row, "generator": (state.site, state.row)}.get(state.kind, state.site)


def _stream_name(part: Part, site: int) -> str:
    if part.name or part.kind == "substation":
        return f"{site}/{part.name or ''}"
    return f"{part.kind} at {site}" if part.row is None else f"{part.kind} {part.row + 1}"
