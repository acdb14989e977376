"""Fault isolation within substations (Shumuta 1996, equations 2 to 5), for many trials at once."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...instances.arrays import Bools, Floats, Ints
from ...instances.quake.layouts import SubstationLayout, neighbours
from ...instances.quake.system import System
from .grid import SupplyGrid

Words = NDArray[np.uint64]


def isolated_by(layout: SubstationLayout, damaged: int) -> tuple[list[int], list[int]]:
    """Returns the zone that fails with this component, and the disconnectors that isolate it."""
    return _isolated(layout, neighbours(layout), damaged)


def _isolated(
    layout: SubstationLayout, around: list[list[int]], damaged: int
) -> tuple[list[int], list[int]]:
    zone, opened = [damaged], list[int]()
    for at in zone:
        for other in around[at]:
            if other not in zone and other not in opened:
                (opened if layout[other].kind == "disconnector" else zone).append(other)
    return zone, opened


@lru_cache(maxsize=4096)
def _pairs(layout: SubstationLayout) -> tuple[Ints, Ints]:
    """Pairs each component with those whose damage cuts it off, and with itself and neighbours."""
    around = neighbours(layout)
    cuts, joints = [], []
    for at in range(len(layout)):
        zone, opened = _isolated(layout, around, at)
        cuts += [(other, at) for other in zone + opened]
        joints += [(at, other) for other in (at, *around[at])]
    return np.array(sorted(cuts), int).reshape(-1, 2), np.array(joints, int).reshape(-1, 2)


class _AnyOf:
    """Computes, for each component, the bitwise OR of the rows that it is paired with."""

    def __init__(self, pairs: list[Ints], firsts: Ints) -> None:
        owner, self._other = np.concatenate([p + n for p, n in zip(pairs, firsts, strict=False)]).T
        self._starts = np.searchsorted(owner, np.arange(firsts[-1]))

    def __call__(self, rows: Words) -> Words:
        return np.bitwise_or.reduceat(rows[self._other], self._starts)


class Substations:
    """All sites' equipment. Arrays have a row per component, and a column or bit per trial."""

    def __init__(self, system: System, grid: SupplyGrid) -> None:
        layouts = system.layouts
        firsts = np.cumsum([0, *map(len, layouts)])
        cuts, joints = zip(*map(_pairs, layouts), strict=True)
        self._cut_by, self._beside = _AnyOf(list(cuts), firsts), _AnyOf(list(joints), firsts)
        self.count = int(firsts[-1])
        self._is_bus = np.array([c.kind == "bus" for each in layouts for c in each], dtype=bool)
        # An outlet is a site's load, a link's start, or a link's end.
        ends = grid.graph.start[: grid.lines], grid.sources, grid.graph.end
        self._site_of = np.concatenate([np.arange(grid.sites), *ends])
        carried = _carried(system, grid, firsts)
        self._is_bare = np.diff(carried.indptr) == 0
        self._terminals = np.unique(carried.indices)
        self._carried, self._grid = carried[:, self._terminals], grid

    def connected(self, is_damaged: Bools) -> Bools:
        """Returns whether each component is still connected to a live bus (equation 2)."""
        return self._connected(is_damaged, np.arange(self.count))

    def shares(self, is_damaged: Bools, site_shares: Floats | None = None) -> Floats:
        """Returns each load's and link's surviving share by trial, capped by `site_shares`."""
        left = self._outlets(is_damaged, site_shares)
        loads, starts, ends = np.split(left, [self._grid.sites, len(left) - self._grid.links])
        return np.concatenate([loads, np.minimum(starts, ends)]).T.copy()

    def are_out(self, is_damaged: Bools, site_shares: Floats | None = None) -> Bools:
        """Returns, by site and trial, whether a substation has lost its load and all its links."""
        equipped = np.flatnonzero(~self._is_bare)
        at_sites = np.ones(len(equipped)), (self._site_of[equipped], equipped)
        outlets = sparse.csr_array(at_sites, shape=(self._grid.sites, len(self._site_of)))
        has_equipment = np.diff(outlets.indptr) > 0
        return (outlets @ self._outlets(is_damaged, site_shares) == 0) & has_equipment[:, None]

    def _outlets(self, is_damaged: Bools, site_shares: Floats | None) -> Floats:
        left = self._carried @ self._connected(is_damaged, self._terminals).astype(float)
        left[(left > 1 - 1e-9) | self._is_bare[:, None]] = 1
        return left if site_shares is None else np.minimum(left, site_shares[self._site_of])

    def _connected(self, is_damaged: Bools, wanted: Ints) -> Bools:
        trials = is_damaged.shape[1]
        packed = np.zeros((self.count, -(-trials // 64) * 8), np.uint8)
        packed[:, : -(-trials // 8)] = np.packbits(is_damaged, axis=1)
        is_sound = ~self._cut_by(packed.view(np.uint64))
        live = is_sound * self._is_bus[:, None]
        while not np.array_equal(live, wider := self._beside(live) & is_sound):
            live = wider
        return np.unpackbits(live[wanted].view(np.uint8), axis=1, count=trials).view(bool)


def _carried(system: System, grid: SupplyGrid, firsts: Ints) -> sparse.csr_array:
    """Returns the share of each outlet that each component can carry."""
    link_of = {line.row: at for at, line in enumerate(system.lines)}
    infeed_of = {site: grid.lines + at for at, site in enumerate(grid.sources.tolist())}
    entries: list[tuple[int, int, float]] = []
    for site, layout in enumerate(system.layouts):
        branches = [component.branch for component in layout]
        for at, component in enumerate(layout, firsts[site]):
            if component.load_share:
                entries.append((site, at, component.load_share))
            if component.source_share and site in infeed_of:
                entries.append((grid.sites + infeed_of[site], at, component.source_share))
            if component.branch is not None:
                link = link_of[component.branch]
                outlet = grid.sites + link + grid.links * (system.lines[link].end == site)
                entries.append((outlet, at, 1 / branches.count(component.branch)))
    outlets, components, shares = np.array(entries).reshape(-1, 3).T
    shape = grid.sites + 2 * grid.links, firsts[-1]
    return sparse.csr_array((shares, (outlets.astype(int), components.astype(int))), shape=shape)
