"""The backward/forward sweep power flow of a radial feeder, and its margins to the limits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...instances.arrays import Bools, Complexes, Floats, Ints
from ...instances.restore.feeder import Feeder
from .radial import Forest

_SETTLED_PU = 1e-8
_FIRST_SWEEPS, _MAX_SWEEPS = 5, 200
_COLLAPSED_PU = 0.2
_TOLERANCE = 1e-9


@dataclass(slots=True)
class Flow:
    """A power flow, by forest position. `current_pu` enters each node, driven by voltage `sent_pu`.

    If the voltage collapses, loads are treated as constant currents, which still shows the
    severity.
    """

    forest: Forest
    current_pu: Complexes
    voltage_pu: Floats
    sent_pu: Complexes
    loss_pu: float
    has_collapsed: bool = False
    terminal_current_pu: Floats | None = None
    """The current at both ends of each feeding link. None if both equal `current_pu`."""


class Margins(NamedTuple):
    """The margin to each limit by position, negative if violated. `bank_pu` is for bank output."""

    low_voltage_pu: Floats
    high_voltage_pu: Floats
    current_pu: Floats
    bank_pu: Floats

    def breaches(self, tolerances: Floats | float = _TOLERANCE) -> Floats:
        """Returns the worst violation of each kind of limit, or 0 if within its tolerance."""
        return self.breaches_within(np.zeros(min(len(self.bank_pu), 1), int), tolerances).sum(
            axis=1
        )

    def breaches_within(self, starts: Ints, tolerances: Floats | float = _TOLERANCE) -> Floats:
        """Like `breaches`, with a column for each run of positions that begins at `starts`."""
        worst = np.minimum.reduceat(self, starts, axis=1)
        return np.where(worst < -np.reshape(tolerances, (-1, 1)), -worst, 0)


class Sweep:
    """The sweep solver. Its arrays by link have an extra last entry, for a bank's link of -1."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, nodes, links = feeder, feeder.nodes, feeder.links
        self._impedance_pu = np.append(links.impedance_pu, 0)
        self.tolerances = _TOLERANCE * np.array([1, 1, feeder.size_pu, feeder.size_pu])
        """The tolerance for each kind of margin."""
        self._max_terminal_pu = np.vstack([links.max_terminal_current_pu, [np.inf] * 2])
        self._max_current_pu = self._max_terminal_pu.min(axis=1)
        self._held_pu = np.zeros(len(nodes.number))
        self._held_pu[feeder.banks.node] = feeder.banks.voltage_pu
        self._capacity_pu = np.full(len(nodes.number), np.inf)
        self._capacity_pu[feeder.banks.node] = feeder.banks.capacity_pu
        self._is_plain = not (
            nodes.shunt_pu.any() or links.charging_pu.any() or (links.tap != 1).any()
        )

    def solve(self, forest: Forest) -> Flow:
        return self._sections(forest) if self.feeder.has_sections else self._buses(forest)

    def margins(self, flow: Flow) -> Margins:
        nodes, node, link = self.feeder.nodes, flow.forest.node, flow.forest.link
        if flow.terminal_current_pu is None:
            most_pu = np.minimum(nodes.max_current_pu[node], self._max_current_pu[link])
            spare_pu = most_pu - np.abs(flow.current_pu)
        else:
            spare_pu = (self._max_terminal_pu[link] - flow.terminal_current_pu).min(axis=1)
        return Margins(
            flow.voltage_pu - nodes.min_voltage_pu[node],
            nodes.max_voltage_pu[node] - flow.voltage_pu,
            spare_pu,
            self._capacity_pu[node] - self._held_pu[node] * flow.current_pu.real,
        )

    def impedance_pu(self, forest: Forest) -> Complexes:
        """Returns the impedance of each node's feeding link plus that of the node itself."""
        return self._impedance_pu[forest.link] + self.feeder.nodes.r_pu[forest.node]

    def _sections(self, forest: Forest) -> Flow:
        """Solves a feeder of sections, each with its load spread evenly along its length."""
        nodes, node = self.feeder.nodes, forest.node
        load = nodes.load_pu.real[node]
        current = forest.downstream_sums(load)
        middle = current - load / 2
        voltage = forest.upstream_sums(self._held_pu[node] - nodes.drop_pu[node] * middle)
        loss = float(nodes.r_pu[node] @ (middle**2 + load**2 / 12))
        return Flow(forest, current + 0j, voltage, np.ones(len(node), complex), loss)

    def _buses(self, forest: Forest) -> Flow:
        load, impedance = self.feeder.nodes.load_pu[forest.node], self._impedance_pu[forest.link]
        held = self._held_pu[forest.node] + 0j
        if self._is_plain:
            current, voltage, has_collapsed = _settle(forest, held, impedance, load, None)
            sent, at_ends = voltage[forest.parent], None
        else:
            ratio, link_ratio, shunt = self._referred(forest)
            referred = impedance / link_ratio**2
            current, voltage, has_collapsed = _settle(forest, held, referred, load, shunt)
            sent = voltage[forest.parent] * link_ratio
            current, received = current / link_ratio, voltage * link_ratio
            at_ends = self._terminal_currents(forest, current, sent, received)
            voltage = voltage * ratio
        loss = float(np.vdot(current, impedance.real * current).real)
        return Flow(forest, current, np.abs(voltage), sent, loss, has_collapsed, at_ends)

    def _terminal_currents(
        self, forest: Forest, current: Complexes, sent: Complexes, received: Complexes
    ) -> Floats:
        """Returns the currents at each link's from and to end, given its impedance's voltages."""
        tap, charging, is_forward = self._feeding_links(forest)
        entering = np.abs(current + 0.5j * charging * sent)
        leaving = np.abs(current - 0.5j * charging * received)
        at_start, at_end = np.where(is_forward, (entering, leaving), (leaving, entering))
        return np.column_stack([at_start / tap, at_end])

    def _feeding_links(self, forest: Forest) -> tuple[Floats, Floats, Bools]:
        """Returns the tap and charging of each node's link, and whether the node is its to end."""
        links, link = self.feeder.links, forest.link
        tap, charging = np.append(links.tap, 1)[link], np.append(links.charging_pu, 0)[link]
        return tap, charging, np.append(links.end, -1)[link] == forest.node

    def _referred(self, forest: Forest) -> tuple[Floats, Floats, Complexes]:
        """Refers all to the bank, which removes taps. Returns node ratios, link ratios, shunts."""
        tap, charging, is_forward = self._feeding_links(forest)
        ratio = np.exp(forest.upstream_sums(np.where(is_forward, -1, 1) * np.log(tap)))
        link_ratio = np.where(is_forward, ratio, ratio[forest.parent])
        half = 0.5j * charging * link_ratio**2
        shunt = self.feeder.nodes.shunt_pu[forest.node] * ratio**2 + half
        np.add.at(shunt, forest.parent, half)
        return ratio, link_ratio, shunt


def _settle(
    forest: Forest, held: Complexes, impedance: Complexes, load: Complexes, shunt: Complexes | None
) -> tuple[Complexes, Complexes, bool]:
    """Sweeps currents backwards and voltages forwards, until convergence or voltage collapse."""
    voltage, first, change = forest.upstream_sums(held), None, np.inf
    with np.errstate(all="ignore"):
        for sweep in range(_MAX_SWEEPS):
            drawn = (load / voltage).conj()
            current = forest.downstream_sums(drawn if shunt is None else drawn + shunt * voltage)
            before, voltage = voltage, forest.upstream_sums(held - impedance * current)
            first = first or (current, voltage)
            if sweep >= _FIRST_SWEEPS:
                step = voltage - before
                change, last = np.vdot(step, step).real ** 0.5, change
                if change < _SETTLED_PU * len(load) ** 0.5 or not change:
                    return current, voltage, False
                if not change < last and not np.abs(voltage).min() > _COLLAPSED_PU:
                    break
    assert first is not None
    return *first, True
