"""The power flow of a radial feeder, by sweeps along its trees, and the limits that it breaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...instances.arrays import Complexes, Floats, Ints
from ...instances.feeder import Feeder
from ..radial import Forest

_SETTLED_PU = 1e-8
_FIRST_SWEEPS, _MAX_SWEEPS = 5, 200
_COLLAPSED_PU = 0.2
_TOLERANCE = 1e-9


@dataclass(slots=True)
class Flow:
    """By the forest's positions. `current_pu` enters each node, and `sent_pu` drives it.

    Where the voltage collapses, the loads are taken as constant currents, which still tells how
    bad it is.
    """

    forest: Forest
    current_pu: Complexes
    voltage_pu: Floats
    sent_pu: Complexes
    loss_pu: float
    has_collapsed: bool = False


class Margins(NamedTuple):
    """To each limit, by position, and negative where it is broken. A bank's is for its output."""

    low_voltage_pu: Floats
    high_voltage_pu: Floats
    current_pu: Floats
    bank_pu: Floats

    def breaches(self) -> Floats:
        """For each kind of limit, the worst."""
        return self.breaches_within(np.zeros(min(len(self.bank_pu), 1), int)).sum(axis=1)

    def breaches_within(self, starts: Ints) -> Floats:
        """A column for each run of positions, from one of these `starts` to the next."""
        worst = np.minimum.reduceat(self, starts, axis=1)
        return np.where(worst < -_TOLERANCE, -worst, 0)


class Sweep:
    """Arrays by link have one more entry, for the -1 by which a bank is fed."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, nodes, links = feeder, feeder.nodes, feeder.links
        self._impedance_pu = np.append(links.impedance_pu, 0)
        self._max_current_pu = np.append(links.max_current_pu, np.inf)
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
        nodes, node = self.feeder.nodes, flow.forest.node
        most_pu = np.minimum(nodes.max_current_pu[node], self._max_current_pu[flow.forest.link])
        return Margins(
            flow.voltage_pu - nodes.min_voltage_pu[node],
            nodes.max_voltage_pu[node] - flow.voltage_pu,
            most_pu - np.abs(flow.current_pu),
            self._capacity_pu[node] - self._held_pu[node] * flow.current_pu.real,
        )

    def impedance_pu(self, forest: Forest) -> Complexes:
        """Of the link that feeds each node, and of the node itself."""
        return self._impedance_pu[forest.link] + self.feeder.nodes.r_pu[forest.node]

    def _sections(self, forest: Forest) -> Flow:
        """A section's load is spread evenly along it, and what it passes on leaves at its end."""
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
            sent = voltage[forest.parent]
        else:
            ratio, link_ratio, shunt = self._referred(forest)
            referred = impedance / link_ratio**2
            current, voltage, has_collapsed = _settle(forest, held, referred, load, shunt)
            sent = voltage[forest.parent] * link_ratio
            current, voltage = current / link_ratio, voltage * ratio
        loss = float(np.vdot(current, impedance.real * current).real)
        return Flow(forest, current, np.abs(voltage), sent, loss, has_collapsed)

    def _referred(self, forest: Forest) -> tuple[Floats, Floats, Complexes]:
        """Taps vanish once all is referred to the bank: the ratio at each node and at its link."""
        links, node, link = self.feeder.links, forest.node, forest.link
        tap, charging = np.append(links.tap, 1)[link], np.append(links.charging_pu, 0)[link]
        is_forward = np.append(links.end, -1)[link] == node
        ratio = np.exp(forest.upstream_sums(np.where(is_forward, -1, 1) * np.log(tap)))
        link_ratio = np.where(is_forward, ratio, ratio[forest.parent])
        half = 0.5j * charging * link_ratio**2
        shunt = self.feeder.nodes.shunt_pu[node] * ratio**2 + half
        np.add.at(shunt, forest.parent, half)
        return ratio, link_ratio, shunt


def _settle(
    forest: Forest, held: Complexes, impedance: Complexes, load: Complexes, shunt: Complexes | None
) -> tuple[Complexes, Complexes, bool]:
    """Currents backwards and voltages forwards, until they agree or the voltage collapses."""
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
