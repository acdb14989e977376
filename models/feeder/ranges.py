"""Ranges of voltage, current and power for every radial configuration within the limits."""

from collections.abc import Sequence

import numpy as np

from ...instances.arrays import Bools, Complexes, Floats, Ints
from ...instances.restore.feeder import Feeder
from .parallels import Parallels
from .radiality import Arcs
from .stubs import Stubs


class Ranges:
    """What is known of a feeder's power flow before any switching is chosen.

    Parameters
    ----------
    feeder : Feeder
        If it has load levels, the ranges hold at each of them.
    is_reached : ndarray of bool
        For each node, whether it may be energised.
    may_close : ndarray of bool
        For each link, whether it may be closed between such nodes.
    parallels : Parallels
    faulted : sequence of int
        The links that are open at both ends.

    Attributes
    ----------
    least, most : ndarray of float
        For each node, the range of its squared voltage, or of a section's voltage.
    only_falls : bool
        Whether all power flows away from the banks, so that the voltage falls along each branch.
    least_drawn_pu : ndarray of complex
        For each node, the least P and Q that it draws with the shunts of its links.
    infeed_pu : complex
        The most P and the most Q that any set of nodes can give. Q has no such limit where a
        reactance is negative.
    most_current_pu, most_power_pu : ndarray of float
        For each link, bounds on the current in its impedance and on the power at either end.
    always_open_pu : ndarray of complex
        For each node, the admittance of the links that hang from it and are never closed.
    """

    def __init__(
        self,
        feeder: Feeder,
        is_reached: Bools,
        may_close: Bools,
        parallels: Parallels,
        faulted: Sequence[int] = (),
    ) -> None:
        self.feeder, self.is_reached, self.may_close = feeder, is_reached, may_close
        self.parallels, self._stubs = parallels, Stubs(feeder.links, faulted)
        nodes, links, banks, stubs = feeder.nodes, feeder.links, feeder.banks, self._stubs
        self.always_open_pu = np.zeros(len(is_reached), complex)
        stays = ~may_close[stubs.link]
        np.add.at(self.always_open_pu, stubs.node[stays], stubs.admittance_pu[stays])
        least, most = nodes.min_voltage_pu.copy(), nodes.max_voltage_pu.copy()
        least[banks.node] = most[banks.node] = banks.voltage_pu
        power = 1 if feeder.has_sections else 2
        self.least, self.most = least**power, most**power
        self._stretch = np.where(may_close, np.maximum(links.tap, 1 / links.tap), 1)
        is_fed = is_reached & ~np.isin(np.arange(len(most)), banks.node)
        self.least_drawn_pu = drawn = self._least_drawn()
        active, reactive = (-np.minimum(each[is_fed], 0).sum() for each in (drawn.real, drawn.imag))
        has_series_capacitor = (links.impedance_pu.imag[may_close] < 0).any()
        self.infeed_pu = complex(active, np.inf if has_series_capacitor else reactive)
        circulates = any(map(parallels.may_circulate, parallels.sets))
        self.only_falls = not (self.infeed_pu or parallels or (self._stretch > 1).any())
        if not (circulates or has_series_capacitor):
            self.most[is_fed] = np.minimum(self.most[is_fed], self._highest())
        self.least = np.minimum(self.least, self.most)
        highest_pu = self.most.max() ** 0.5 * self._stretch
        in_shunts = np.abs(links.end_shunt_pu).sum(axis=1) * highest_pu
        # The most current that each node draws, and that all the links' shunts do.
        lowest_pu = 1 if feeder.has_sections else self.least**0.5
        self._in_nodes_pu = (
            feeder.most_load_pu / lowest_pu + np.abs(nodes.shunt_pu) * self.most**0.5
        )
        in_stubs = np.abs(stubs.admittance_pu).sum() * self.most.max() ** 0.5
        self._in_links_pu = in_shunts.sum() + in_stubs
        self.most_current_pu = self._most_current(highest_pu, in_shunts)
        self.most_power_pu = (self.most_current_pu + in_shunts) * highest_pu

    def most_current_along(self, arcs: Arcs) -> Floats:
        """Bounds the current of each arc. One into a dead end carries only what lies beyond it."""
        beyond = (arcs.most_beyond(self._in_nodes_pu) + self._in_links_pu) * self._stretch.prod()
        return np.minimum(
            self.most_current_pu[arcs.link], np.where(arcs.is_dead_end, beyond, np.inf)
        )

    def open_end_pu(self, link: Ints, node: Ints) -> Complexes:
        """Returns the admittance that each of these links has at its node here while it is open.

        A link of -1 is none.
        """
        stubs, count = self._stubs, len(self.may_close)
        host, admittance = np.full(count + 1, -1), np.zeros(count + 1, complex)
        host[stubs.link], admittance[stubs.link] = stubs.node, stubs.admittance_pu
        return np.where(host[link] == node, admittance[link], 0)

    def _least_drawn(self) -> Complexes:
        nodes, links, stubs = self.feeder.nodes, self.feeder.links, self._stubs
        ends = np.column_stack([links.start, links.end])[self.may_close].ravel()
        seen = links.end_shunt_pu / np.column_stack([links.tap**2, np.ones(len(links.tap))])
        host = np.concatenate([np.arange(len(self.most)), ends, stubs.node])
        shunts = np.concatenate([nodes.shunt_pu, seen[self.may_close].ravel(), stubs.admittance_pu])
        active = np.bincount(host, np.maximum(-shunts.real, 0))
        reactive = np.bincount(host, np.maximum(shunts.imag, 0))
        return self.feeder.least_load_pu - (active + 1j * reactive) * self.most

    def _highest(self) -> float:
        """Bounds the squared voltage as if all the infeed passed through every link of a path.

        A path has one link at a bank, or one set in parallel, and may have any of the others.
        """
        links, banks, infeed = self.feeder.links, self.feeder.banks, self.infeed_pu
        held = np.zeros(len(self.most))
        held[banks.node] = self.most[banks.node]
        rise = 2 * (links.impedance_pu.conj() * infeed).real * self.may_close
        first = np.maximum(
            held[links.start] / links.tap**2 + rise, (held[links.end] + rise) * links.tap**2
        )
        is_first = self.may_close & (held[links.start] + held[links.end] > 0)
        highest = (
            first[is_first].max(initial=0) + rise[~is_first | self.parallels.is_involved].sum()
        )
        return float(highest * self._stretch[~is_first].prod() ** 2)

    def _most_current(self, highest_pu: Floats, in_shunts: Floats) -> Floats:
        """Bounds each link's current by its rating, by Ohm's law, and by all that is drawn."""
        links, parallels = self.feeder.links, self.parallels
        at_start, at_end = links.max_terminal_current_pu.T
        with np.errstate(divide="ignore", over="ignore"):
            by_ohm = 2 * highest_pu / np.abs(links.impedance_pu)
        own = np.minimum(np.minimum(at_start * links.tap, at_end) + in_shunts, by_ohm)
        total = self._in_nodes_pu[self.is_reached].sum() + self._in_links_pu
        # A link that may circulate current counts as a load at each of its ends.
        for members in filter(parallels.may_circulate, parallels.sets):
            total += 2 * (self._stretch * own)[members].sum()
        # A coupler may carry the loads, and the current of each parallel link too.
        is_coupler = parallels.is_involved & links.couples
        times = np.where(is_coupler, 1 + sum(map(len, parallels.sets)), 1)
        return np.minimum(own, total * self._stretch.prod() * times)
