"""A system under meshed operation: its DC network, and the dispatches of its damage states."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from ...instances.quake.system import System
from ..dc.grid import DcGrid, Topology
from ..dc.resources import DcLinks


@dataclass(frozen=True)
class Dispatches:
    """A dispatch for each state, in rows, with the duals that prove it optimal.

    Angles are in radians times the base MVA. Duals are in weighted MW of loss per MW.
    """

    served_mw: Floats
    output_mw: Floats
    link_mw: Floats
    """What each DC line draws at its from end."""
    angle: Floats
    site_duals: Floats
    """What one more MW of load at each site adds to the loss."""
    line_duals: Floats
    """What one more MW on the binding flow limit of each line adds to the loss."""

    def take(self, rows: Bools | list[int]) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def put(self, rows: Ints | list[int], other: Self) -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(other, each.name)


class MeshedGrid:
    """The sites as the buses of a DC network.

    A state is a row of surviving shares: of each site's load, of each line, and of each source.
    A line's share scales its susceptance and its flow limits alike, as the loss of circuits does.
    """

    def __init__(self, system: System) -> None:
        electrical = system.electrical
        assert electrical is not None
        sites, lines, links = system.sites, system.lines, electrical.links
        self.sites, self.lines = len(sites), len(lines)
        self.load_mw = np.array([site.load_mw for site in sites], dtype=float)
        self.priority = np.array([site.priority for site in sites], dtype=float)
        self.sources = np.flatnonzero([site.source_mw for site in sites])
        self.source_mw = np.array([sites[at].source_mw for at in self.sources], dtype=float)
        self.total_mw = float(self.load_mw.sum())
        self.intact = np.ones((1, self.sites + self.lines + len(self.sources)))

        branches = electrical.branches.take(np.array([line.row for line in lines], dtype=int))
        self.dc = DcGrid.between(
            np.array([line.start for line in lines], dtype=int),
            np.array([line.end for line in lines], dtype=int),
            replace(branches, rating_mw=np.array([line.rating_mw for line in lines], dtype=float)),
            electrical.base_mva,
            electrical.susceptance,
            reference_order=np.arange(self.sites),
        )
        # Without these lines, shedding all load is always feasible.
        self.forces_flow: Bools = (
            (self.dc.shift != 0) | (self.dc.min_flow_mw > 0) | (self.dc.max_flow_mw < 0)
        )

        index = {site.number: at for at, site in enumerate(sites)}
        # A DC line can be switched off. Its fixed losses are part of the sites' loads.
        self.links = DcLinks(
            bus=np.array([index[bus] for bus in links.from_bus.tolist()], dtype=int),
            min_mw=-np.maximum(links.flow.max_mw[0], 0),
            max_mw=-np.minimum(links.flow.min_mw[0], 0),
            end_link=links.end_link,
            end_bus=np.array([index[bus] for bus in links.end_bus.tolist()], dtype=int),
            efficiency=links.efficiency[0],
            loss_mw=0 * links.loss_mw,
        )

    def left_of(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns the surviving loads in MW, shares of the lines, and source capacities in MW."""
        first_source = self.sites + self.lines
        source_share = states[..., first_source:]
        return (
            states[..., : self.sites] * self.load_mw,
            states[..., self.sites : first_source],
            source_share * np.where(source_share > 0, self.source_mw, 0),  # avoids 0 * Inf
        )

    def angles(self, state: Floats, dispatch: Dispatches) -> Floats:
        """Returns the angles of one state's dispatch, by a power flow of its injections."""
        links, link_mw = self.links, dispatch.link_mw[0]
        at_site = np.concatenate([self.sources, links.bus, links.end_bus])
        given_mw = dispatch.output_mw[0], -link_mw, links.efficiency * link_mw[links.end_link]
        supply_mw = np.bincount(at_site, np.concatenate(given_mw), self.sites)
        return Topology(self.dc, self.left_of(state)[1]).angles(supply_mw - dispatch.served_mw[0])

    def without_forced_flows(self, state: Floats) -> Floats:
        """Returns the state with the phase shifters open."""
        opened = state.copy()
        opened[self.sites + np.flatnonzero(self.forces_flow)] = 0
        return opened

    def idle(self, count: int) -> Dispatches:
        """Returns so many dispatches in which all is 0."""
        sites, links = self.sites, len(self.links.bus)
        widths = sites, len(self.sources), links, sites, sites, self.lines
        return Dispatches(*(np.zeros((count, width)) for width in widths))
