"""Solves most damage states of a meshed network without an LP, many at once.

No dispatch serves more than each island's sources can give. If a dispatch that serves so much keeps
every flow limit, it is optimal. The screen looks for one by a few steps of projected gradient
descent on the overloads. All states share one factorisation, with a copy of the network for each.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...instances.arrays import Bools, Floats, Ints
from ...instances.errors import InputError
from ..dc.grid import Topology
from .meshed import Dispatches, MeshedGrid

_STEPS, _STEPS_IF_INTACT = 4, 50
# Each step aims at this share of the limits, so that it ends inside them and not just on them.
_AIM, _AIM_IF_INTACT = 0.9, 0.7
_ROUNDING = 1e-11
# An output within this share of its capacity from a limit counts as being at it.
_AT_LIMIT = 1e-3


class _Islands:
    """The islands of all states. Arrays are flat: those of the states follow each other."""

    def __init__(self, grid: MeshedGrid, line_shares: Floats) -> None:
        count, self.is_in = len(line_shares), line_shares > 0
        copies, shares = grid.dc.repeated(count), line_shares.ravel()
        ends, size = (copies.from_index[shares > 0], copies.to_index[shares > 0]), copies.bus_count
        joints = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        self.count, self.of_site = connected_components(joints, directed=False)
        first = np.unique(self.of_site, return_index=True)[1]
        self.topology = Topology(copies, shares, first[self.of_site])
        self.sources: Ints = (grid.sources + grid.sites * np.arange(count)[:, None]).ravel()
        self.of_source = self.of_site[self.sources]

    def sum_of_sites(self, values: Floats) -> Floats:
        return np.bincount(self.of_site, values, self.count).astype(float)

    def sum_of_sources(self, values: Floats | Bools) -> Floats:
        return np.bincount(self.of_source, values, self.count).astype(float)


class IslandScreen:
    """The screen. The result for a state does not depend on the other states."""

    def __init__(self, grid: MeshedGrid) -> None:
        self._grid, self._rounding_mw = grid, _ROUNDING * grid.total_mw
        self._start_mw = most_mw = np.minimum(grid.source_mw, grid.total_mw)
        islands = _Islands(grid, np.ones((1, grid.lines)))
        served_mw, _ = self._served(islands, grid.load_mw, most_mw)
        # A dispatch that leaves the undamaged lines a margin suits most damage states as it is.
        steps = self._steps(islands, served_mw, most_mw, _AIM_IF_INTACT)
        self._start_mw = next(islice(steps, _STEPS_IF_INTACT, None))[0][0]

    def __call__(self, states: Floats) -> tuple[Dispatches, Bools]:
        """Returns a dispatch for each state, and whether it is optimal."""
        try:
            return self._screened(states)
        except InputError:  # in some state the reactances cancel, which the LP can take
            found, is_optimal = self._grid.idle(len(states)), np.zeros(len(states), bool)
        for at in range(len(states)):
            with suppress(InputError):
                own, (is_optimal[at],) = self._screened(states[[at]])
                found.put([at], own)
        return found, is_optimal

    def _screened(self, states: Floats) -> tuple[Dispatches, Bools]:
        grid, count = self._grid, len(states)
        load_mw, line_shares, source_mw = grid.left_of(states)
        islands, most_mw = _Islands(grid, line_shares), np.minimum(source_mw, grid.total_mw).ravel()
        served_mw, duals = self._served(islands, load_mw, most_mw)
        found, is_done = grid.idle(count), np.zeros(count, bool)
        found.served_mw[:] = served_mw.reshape(count, -1)
        found.site_duals[:] = duals.reshape(count, -1)
        steps = self._steps(islands, served_mw, most_mw, _AIM)
        for output_mw, angle, is_feasible in islice(steps, _STEPS + 1):
            is_new = is_feasible & ~is_done
            found.output_mw[is_new], found.angle[is_new] = output_mw[is_new], angle[is_new]
            if (is_done := is_done | is_new).all():
                break
        return found, is_done & self._links_cannot_help(found.site_duals)

    def _steps(
        self, islands: _Islands, served_mw: Floats, most_mw: Floats, aim: float
    ) -> Iterator[tuple[Floats, Floats, Bools]]:
        """Yields each step's outputs and angles by state, and whether they keep the limits."""
        dc, (count, _) = self._grid.dc, islands.is_in.shape
        demand_mw, output_mw = islands.sum_of_sites(served_mw), np.tile(self._start_mw, count)
        while True:
            output_mw = _balanced(islands, output_mw, most_mw, demand_mw)
            injection_mw = -served_mw
            injection_mw[islands.sources] += output_mw
            angle = islands.topology.angles(injection_mw).reshape(count, -1)
            # It is the flow of the whole line, so the limits of the whole line hold for it.
            flow_mw = dc.susceptance_pu * (
                angle[:, dc.from_index] - angle[:, dc.to_index] - dc.shift
            )
            over_mw = np.maximum(flow_mw - dc.max_flow_mw, dc.min_flow_mw - flow_mw)
            is_kept = (over_mw <= self._rounding_mw) | ~islands.is_in
            yield output_mw.reshape(count, -1), angle, np.asarray(is_kept.all(axis=1))
            excess_mw = flow_mw - flow_mw.clip(aim * dc.min_flow_mw, aim * dc.max_flow_mw)
            output_mw = output_mw - _descent(
                islands, (excess_mw * islands.is_in).ravel(), output_mw, most_mw
            )

    def _served(self, islands: _Islands, load_mw: Floats, most_mw: Floats) -> tuple[Floats, Floats]:
        """Returns the load served at each site if flows had no limits, and the site's dual.

        The highest priority is served first. Equal priorities share a shortfall in proportion.
        """
        left_mw, duals = islands.sum_of_sources(most_mw), np.zeros(islands.count)
        served_mw = np.zeros(load_mw.size)
        for priority in np.unique(self._grid.priority)[::-1]:
            own_mw = (load_mw * (self._grid.priority == priority)).ravel()
            wanted_mw = islands.sum_of_sites(own_mw)
            is_short = wanted_mw > left_mw * (1 + _ROUNDING)
            share = np.divide(left_mw, wanted_mw, out=np.ones(islands.count), where=is_short)
            served_mw += own_mw * share[islands.of_site]
            duals = np.maximum(duals, priority * is_short)
            left_mw = np.maximum(left_mw - wanted_mw, 0)
        return served_mw, duals[islands.of_site]

    def _links_cannot_help(self, duals: Floats) -> Bools:
        """The screen leaves the DC lines idle. That is optimal if no flow on one has any worth."""
        links = self._grid.links
        is_own = links.end_link[:, None] == np.arange(len(links.bus))
        return (duals[:, links.bus] == (duals[:, links.end_bus] * links.efficiency) @ is_own).all(
            axis=1
        )


def _balanced(islands: _Islands, output_mw: Floats, most_mw: Floats, demand_mw: Floats) -> Floats:
    """Meets each island's demand. Outputs move in proportion to the room that they have."""
    output_mw = output_mw.clip(0, most_mw)
    lacking_mw = (demand_mw - islands.sum_of_sources(output_mw))[islands.of_source]
    room_mw = np.where(lacking_mw > 0, most_mw - output_mw, output_mw)
    return output_mw + lacking_mw * _ratio(
        room_mw, islands.sum_of_sources(room_mw)[islands.of_source]
    )


def _descent(islands: _Islands, excess_mw: Floats, output_mw: Floats, most_mw: Floats) -> Floats:
    """Returns Polyak's step against the squared excess flows. It keeps each island's balance."""
    slope, own = islands.topology.sensitivity(excess_mw)[islands.sources], islands.of_source
    is_free = most_mw > 0
    for _ in range(2):  # the second time without the sources that the first pushes against a limit
        mean = _ratio(islands.sum_of_sources(slope * is_free), islands.sum_of_sources(is_free))
        slope = slope - mean[own]
        is_free = np.where(slope > 0, output_mw, most_mw - output_mw) > _AT_LIMIT * most_mw
    slope *= is_free
    of_line = islands.of_site[islands.topology.grid.from_index]
    squares = np.bincount(of_line, excess_mw**2, islands.count).astype(float)
    return slope * _ratio(squares, islands.sum_of_sources(slope**2))[own]


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)
