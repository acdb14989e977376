"""The backward/forward sweep power flow of a radial feeder, and its margins to the limits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...instances.arrays import Bools, Complexes, Floats, Ints
from ...instances.restore.feeder import Feeder, Links
from .radial import Forest
from .stubs import Stubs

_SETTLED_PU = 1e-8
_FIRST_SWEEPS, _MAX_SWEEPS = 5, 200
_COLLAPSED_PU = 0.2
_TOLERANCE = 1e-9
_INWARDS = np.array([1, -1])
"""The sign with which a link's series current enters it, at its from and to end."""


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
    alongside_current_pu: Complexes | None = None
    """The current in the impedance of each link of `forest.alongside`, towards its to end."""
    alongside_voltage_pu: Complexes | None = None
    """The voltages at both ends of those impedances."""
    other_spare_pu: Floats | None = None
    """The least margin of the links alongside each feeding link, and of open links at its node."""


class Margins(NamedTuple):
    """The margin to each limit by position, negative if violated. `bank_pu` is for bank output.

    For a grid-forming unit that is the spare active power, unless another of its limits is broken.
    """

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

    def __init__(self, feeder: Feeder, faulted: Sequence[int] = ()) -> None:
        self.feeder, nodes, links = feeder, feeder.nodes, feeder.links
        self._stubs, self._has_conductance = Stubs(links, faulted), links.end_shunt_pu.real.any()
        self._tap, self._end = np.append(links.tap, 1), np.append(links.end, -1)
        self._end_shunt_pu = np.vstack([links.end_shunt_pu, [0, 0]])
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
            nodes.shunt_pu.any() or links.end_shunt_pu.any() or (links.tap != 1).any()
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
        if flow.other_spare_pu is not None:
            spare_pu = np.minimum(spare_pu, flow.other_spare_pu)
        bank_pu = self._capacity_pu[node] - self._held_pu[node] * flow.current_pu.real
        if self.feeder.banks.units and len(node):
            self._limit_units(flow, bank_pu)
        return Margins(
            flow.voltage_pu - nodes.min_voltage_pu[node],
            nodes.max_voltage_pu[node] - flow.voltage_pu,
            spare_pu,
            bank_pu,
        )

    def _limit_units(self, flow: Flow, bank_pu: Floats) -> None:
        """Puts the margins of the grid-forming units into `bank_pu`."""
        banks, units, forest = self.feeder.banks, self.feeder.banks.units, flow.forest
        at = forest.position[banks.node[banks.is_unit]]
        given = banks.voltage_pu[banks.is_unit] * flow.current_pu[at].conj()
        other = np.minimum(units.max_reactive_pu - given.imag, given.imag - units.min_reactive_pu)
        other = np.minimum(other, given.real - units.min_active_pu)
        started = np.where(
            other < -self.tolerances[-1], np.minimum(other, bank_pu[at]), bank_pu[at]
        )
        # An idle unit breaks no limit. Its margin is the load that it could pick up, for moves that
        # take the size of each node's load, and so count the infeed at its own bus as load.
        own = self.feeder.nodes.load_pu[units.bus]
        idle = np.maximum(bank_pu[at] + np.abs(own) - own.real, 0)
        bank_pu[at[at >= 0]] = np.where(forest.stop[at] > at + 1, started, idle)[at >= 0]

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
        if not self._is_plain or forest.alongside:
            return self._with_shunts(forest, held, impedance, load)
        current, voltage, has_collapsed = _settle(forest, held, impedance, load, None)
        loss = float(np.vdot(current, impedance.real * current).real)
        return Flow(forest, current, np.abs(voltage), voltage[forest.parent], loss, has_collapsed)

    def _with_shunts(
        self, forest: Forest, held: Complexes, impedance: Complexes, load: Complexes
    ) -> Flow:
        """Solves a feeder with taps, shunts or parallel links, all referred to the bank."""
        link, stubs = forest.link, self._stubs
        tap, is_forward = self._tap[link], self._end[link] == forest.node
        ratio = np.exp(forest.upstream_sums(np.where(is_forward, -1, 1) * np.log(tap)))
        link_ratio = np.where(is_forward, ratio, ratio[forest.parent])
        at_ends = self._end_shunt_pu[link].T
        sending, receiving = np.where(is_forward, at_ends, at_ends[::-1])
        shunt = self.feeder.nodes.shunt_pu[forest.node] * ratio**2 + receiving * link_ratio**2
        np.add.at(shunt, forest.parent, sending * link_ratio**2)
        referred, loops = impedance / link_ratio**2, None
        if stubs:
            is_hanging = stubs.hanging_from(forest)
            host = forest.position[stubs.node[is_hanging]]
            np.add.at(shunt, host, stubs.admittance_pu[is_hanging] * ratio[host] ** 2)
        if forest.alongside:
            loops = _Loops(self.feeder.links, forest, ratio, referred)
            np.add.at(shunt, loops.ends, self._end_shunt_pu[loops.link] * loops.scale**2)
        current, voltage, has_collapsed = _settle(forest, held, referred, load, shunt, loops)
        sent, received = voltage[forest.parent] * link_ratio, voltage * link_ratio
        current = current / link_ratio
        entering, leaving = np.abs(current + sending * sent), np.abs(current - receiving * received)
        at_start, at_end = np.where(is_forward, (entering, leaving), (leaving, entering))
        loss = float(np.vdot(current, impedance.real * current).real)
        if self._has_conductance:
            loss += float(sending.real @ np.abs(sent) ** 2 + receiving.real @ np.abs(received) ** 2)
        terminals = np.column_stack([at_start / tap, at_end])
        flow = Flow(forest, current, np.abs(voltage * ratio), sent, loss, has_collapsed, terminals)
        if stubs:
            self._add_stubs(flow, is_hanging)
        if loops:
            self._add_alongside(flow, loops, voltage)
        return flow

    def _add_stubs(self, flow: Flow, is_hanging: Bools) -> None:
        stubs = self._stubs
        host, admittance = (
            flow.forest.position[stubs.node[is_hanging]],
            stubs.admittance_pu[is_hanging],
        )
        voltage = flow.voltage_pu[host]
        flow.loss_pu += float(admittance.real @ voltage**2)
        _limit(flow, host, stubs.max_current_pu[is_hanging] - np.abs(admittance) * voltage)

    def _add_alongside(self, flow: Flow, loops: "_Loops", referred_voltage: Complexes) -> None:
        link = loops.link
        impedance, shunt = self._impedance_pu[link], self._end_shunt_pu[link]
        flow.alongside_voltage_pu = inner = referred_voltage[loops.ends] * loops.scale
        flow.alongside_current_pu = current = (inner[:, 0] - inner[:, 1]) / impedance
        in_shunts = (shunt.real * np.abs(inner) ** 2).sum()
        flow.loss_pu += float(impedance.real @ np.abs(current) ** 2 + in_shunts)
        terminals = np.abs(current[:, None] * _INWARDS + shunt * inner)
        terminals[:, 0] /= self._tap[link]
        _limit(flow, loops.fed, (self._max_terminal_pu[link] - terminals).min(axis=1))


def _limit(flow: Flow, positions: Ints, spare_pu: Floats) -> None:
    if flow.other_spare_pu is None:
        flow.other_spare_pu = np.full(len(flow.voltage_pu), np.inf)
    np.minimum.at(flow.other_spare_pu, positions, spare_pu)


class _Loops:
    """The links alongside a forest, by the compensation method: each closes one loop.

    `ends` holds the positions of their ends. `scale` turns the referred voltages there into those
    at their impedances.
    """

    def __init__(self, links: Links, forest: Forest, ratio: Floats, impedance: Complexes) -> None:
        self.link, self.fed = np.array(forest.alongside).T
        self.ends = forest.position[np.column_stack([links.start[self.link], links.end[self.link]])]
        self.scale = ratio[self.ends]
        self.scale[:, 0] /= links.tap[self.link]
        drawn = np.zeros((len(self.link), len(ratio)))
        np.put_along_axis(drawn, self.ends, self.scale * _INWARDS, axis=1)
        # What a unit of current in each link adds to the forest's currents and voltage drops.
        self._currents = np.array([forest.downstream_sums(each) for each in drawn])
        self._drops = np.array([forest.upstream_sums(impedance * each) for each in self._currents])
        loop_pu = np.diag(links.impedance_pu[self.link]) + drawn @ self._drops.T
        try:
            self._response = np.linalg.solve(loop_pu, drawn)
        except np.linalg.LinAlgError:  # a loop in resonance, which the checker refuses
            self._response = 0 * drawn

    def closed(self, current: Complexes, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """Returns the forest's currents and voltages with the loops closed, from those without."""
        round_pu = self._response @ voltage
        return current + round_pu @ self._currents, voltage - round_pu @ self._drops


def _settle(
    forest: Forest,
    held: Complexes,
    impedance: Complexes,
    load: Complexes,
    shunt: Complexes | None,
    loops: _Loops | None = None,
) -> tuple[Complexes, Complexes, bool]:
    """Sweeps currents backwards and voltages forwards, until convergence or voltage collapse."""
    voltage, first, change = forest.upstream_sums(held), None, np.inf
    with np.errstate(all="ignore"):
        for sweep in range(_MAX_SWEEPS):
            drawn = (load / voltage).conj()
            current = forest.downstream_sums(drawn if shunt is None else drawn + shunt * voltage)
            before, voltage = voltage, forest.upstream_sums(held - impedance * current)
            if loops:
                current, voltage = loops.closed(current, voltage)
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
