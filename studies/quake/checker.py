"""Checks the search's results against the study's input data, independently of the search code."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...instances.arrays import Bools, Floats
from ...instances.quake.layouts import Component, SubstationLayout
from ...instances.quake.system import System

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
        loads, sources, at_ends = [], [], {}
        for at, (site, layout) in enumerate(zip(system.sites, system.layouts, strict=True)):
            live, most = list(_live(layout, damaged.get(at, ()))), left.get(at, 1)
            load, source = sum(c.load_share for c in live), sum(c.source_share for c in live)
            loads.append(site.load_mw * min(load if layout else 1, most))
            sources += [_part(site.source_mw, min(source if layout else 1, most))] * (
                site.source_mw > 0
            )
            for line in system.lines_at[at]:
                up, built = (sum(c.branch == line.row for c in each) for each in (live, layout))
                at_ends[line.row, at] = min(up / built if layout else 1, most)
        lines = [
            _part(line.rating_mw, min(at_ends[line.row, line.start], at_ends[line.row, line.end]))
            for line in system.lines
        ]
        return np.minimum(loads + lines + sources, self._whole_mw.sum())

    def agree(self, state: Floats, other: Floats) -> bool:
        return bool(np.abs(state - other).max() <= self._slack_mw)


def _part(amount_mw: float, share: float) -> float:
    return amount_mw * share if share else 0.0


def _live(layout: SubstationLayout, damaged: Collection[str]) -> Iterator[Component]:
    """Yields live components: faults spread up to disconnectors, then power from sound buses."""
    if not damaged:
        yield from layout
        return
    joints = [(each.name, other) for each in layout for other in each.joins]
    joints += [(other, one) for one, other in joints]
    passing = {each.name for each in layout if each.kind != "disconnector"}
    faulted = _spread(set(damaged), joints, passing)
    dead = faulted | {other for one, other in joints if one in faulted}
    sound = {each.name for each in layout} - dead
    live = _spread({each.name for each in layout if each.kind == "bus"} & sound, joints, sound)
    yield from (each for each in layout if each.name in live)


def _spread(reached: set[str], joints: list[tuple[str, str]], through: set[str]) -> set[str]:
    while more := {other for one, other in joints if one in reached} & through - reached:
        reached |= more
    return reached
