"""Checks the search's results against the study's input data, independently of the search code."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...instances.arrays import Bools, Floats
from ...instances.quake.system import System
from .checking.damage import Damage, shares_after

_TOLERANCE = 1e-8


class Checker:
    """The checker. A state lists the site loads, line capacities and source capacities, in MW."""

    def __init__(self, system: System) -> None:
        self._sites, self._lines = len(system.sites), len(system.lines)
        self._sources = [at for at, site in enumerate(system.sites) if site.source_mw]
        self._start = np.array([line.start for line in system.lines], dtype=int)
        self._end = np.array([line.end for line in system.lines], dtype=int)
        self._whole_mw = np.array([site.load_mw for site in system.sites], dtype=float)
        self._priority = np.array([site.priority for site in system.sites], dtype=float)
        self._slack_mw = _TOLERANCE * self._whole_mw.sum()

    def loss(self, served_mw: Floats) -> Floats:
        """Returns the unserved load of each row, weighted by priority (equation 6)."""
        return (np.maximum(self._whole_mw - served_mw, 0) * self._priority).sum(axis=1)

    def switching_faults(
        self, states: Floats, closed: Bools, flow_mw: Floats, served_mw: Floats
    ) -> list[str]:
        """Returns the violations. Arrays have a row per state; `closed`, `flow_mw` are by line."""
        load_mw, line_mw, at_sources = np.split(states, [self._sites, self._sites + self._lines], 1)
        source_mw, slack_mw = np.zeros(load_mw.shape), self._slack_mw
        source_mw[:, self._sources] = at_sources
        first = np.arange(len(states))[:, None] * self._sites
        start, end, size = (first + self._start)[closed], (first + self._end)[closed], load_mw.size
        output_mw = served_mw.ravel() + np.bincount(start, flow_mw[closed], size)
        output_mw -= np.bincount(end, flow_mw[closed], size)
        joints = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(size, size))
        trees, tree = connected_components(joints, directed=False)
        holds = {
            "the closed lines form a loop": len(start) == size - trees,
            "closed lines join two sources": np.bincount(tree, source_mw.ravel() > 0) <= 1,
            "a line carries more than it can": np.abs(flow_mw) <= line_mw * closed + slack_mw,
            "a site is served more than its load": served_mw <= load_mw + slack_mw,
            "a site is served less than nothing": served_mw >= -slack_mw,
            "a site gives more than its source can": output_mw <= source_mw.ravel() + slack_mw,
            "power vanishes at a site": output_mw >= -slack_mw,
        }
        return [fault for fault, is_kept in holds.items() if not np.all(is_kept)]

    def state_after(
        self, system: System, damaged: Mapping[int, Collection[str]], left: Mapping[int, float]
    ) -> Floats:
        """Returns the state, given by site its damaged components and its surviving share."""
        return self.state_of(system, shares_after(system, Damage(damaged, left)))

    def state_of(self, system: System, shares: Floats) -> Floats:
        """Returns the state in which these shares of the loads, lines and sources survive."""
        whole_mw = [site.load_mw for site in system.sites]
        whole_mw += [line.rating_mw for line in system.lines]
        whole_mw += [system.sites[at].source_mw for at in self._sources]
        left_mw = [mw * share if share else 0.0 for mw, share in zip(whole_mw, shares, strict=True)]
        return np.minimum(left_mw, self._whole_mw.sum())

    def agree(self, state: Floats, other: Floats) -> bool:
        return bool(np.abs(state - other).max() <= self._slack_mw)
