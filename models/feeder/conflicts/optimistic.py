"""A feeder's data, each figure at its most favourable for keeping voltages up and currents down.

Buses and sections take one form. With P and Q arriving at an arc's head, and l its squared current:

    voltage[head] = ratio * voltage[tail] - by_active * P - by_reactive * Q - by_current * l + rise

Between buses, `voltage` is the square. On sections it is the magnitude, and P is the current.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from ....instances.arrays import Complexes, Floats
from ....instances.restore.feeder import Feeder
from ..parallels import Parallels
from ..radiality import Arcs
from ..stubs import Stubs

_TOLERANCE = 3e-8
"""By which each limit is widened, so as to allow all that a power flow's rounding lets pass."""
_MOST_IN_PARALLEL = 8


class ArcData(NamedTuple):
    """An entry for each arc. The head's voltage over `head_ratio` is that at the impedance."""

    ratio: Floats
    head_ratio: Floats
    by_active: Floats
    by_reactive: Floats
    by_current: Floats
    resistance: Floats
    reactance: Floats
    most_squared_current: Floats
    spread: Complexes
    """How much greater `by_active` and `by_reactive` are with fewer links in parallel. That is
    the more favourable case for a flow towards the bank."""


def is_monotone(feeder: Feeder, parallels: Parallels) -> bool:
    """Whether more power through an arc can only lower the voltage at its head.

    A negative impedance breaks that, and so may a current that circulates in parallel links.
    """
    links, nodes = feeder.links, feeder.nodes
    if min(each.min(initial=0) for each in (*_parts(links.impedance_pu), nodes.drop_pu)) < 0:
        return False
    return not any(
        len(members) > _MOST_IN_PARALLEL
        or parallels.may_circulate(members)
        or np.ptp(links.tap[members]) > 0
        for members in parallels.sets
    )


class OptimisticFeeder:
    """The data of a feeder that `is_monotone`, by node and by arc.

    Attributes
    ----------
    load : ndarray of complex
        The least P and the least Q that each node draws while energised. They include its shunt,
        and the near shunt of each of its links, whether that is open or closed.
    shunt_infeed : ndarray of complex
        What those shunts give, for each unit of voltage. `load` has it at the most voltage.
    least_voltage, most_voltage, rise : ndarray of float
        By node. A bank has its own voltage as the most.
    most_active : ndarray of float
        By node: the capacity of a bank, or the ampacity of a section.
    data : ArcData
    """

    def __init__(self, feeder: Feeder, arcs: Arcs, parallels: Parallels, stubs: Stubs) -> None:
        self.arcs, nodes, banks = arcs, feeder.nodes, feeder.banks
        least, most = nodes.min_voltage_pu - _TOLERANCE, nodes.max_voltage_pu + _TOLERANCE
        least[banks.node], most[banks.node] = banks.voltage_pu - _TOLERANCE, banks.voltage_pu
        self.shunt_infeed = np.zeros(len(least), dtype=complex)
        self.rise = nodes.drop_pu * nodes.load_pu.real / 2
        self.most_active, spare_pu = np.full(len(least), np.inf), _TOLERANCE * feeder.size_pu
        if feeder.has_sections:
            self.most_active[banks.node] = banks.capacity_pu / banks.voltage_pu
            self.most_active = np.minimum(self.most_active, nodes.max_current_pu) + spare_pu
            self.load, self.least_voltage, self.most_voltage = nodes.load_pu.real + 0j, least, most
            one, zero, drop = np.ones(len(arcs)), np.zeros(len(arcs)), nodes.drop_pu[arcs.head]
            self.data = ArcData(one, one, drop, zero, zero, zero, zero, one * np.inf, 0j * one)
            return
        self.most_active[banks.node] = banks.capacity_pu + spare_pu
        self.least_voltage, self.most_voltage = least**2, most**2
        drawn = _least_in_shunts(feeder, stubs)
        self.load = nodes.load_pu + _least(drawn * least**2, drawn * most**2)
        self.shunt_infeed = -_least(drawn, 0 * drawn)
        links = feeder.links
        impedance, current = links.impedance_pu.copy(), _most_current(feeder, most) + spare_pu
        spread = np.zeros_like(impedance)
        for members in parallels.sets:
            impedance[members], spread[members] = _range_in_parallel(links.impedance_pu[members])
            current[members] = current[members].sum()
            current[parallels.couplers_of(members)] = np.inf
        square, is_forward = links.tap[arcs.link] ** 2, links.start[arcs.link] == arcs.tail
        after, (r, x) = np.where(is_forward, 1, square), _parts(impedance[arcs.link])
        drops = 2 * after * r, 2 * after * x, after * (r**2 + x**2)
        ratio = np.where(is_forward, 1 / square, square)
        self.data = ArcData(
            ratio, after, *drops, r, x, current[arcs.link] ** 2, 2 * after * spread[arcs.link]
        )


def _least_in_shunts(feeder: Feeder, stubs: Stubs) -> Complexes:
    """The least power that the shunts at each node draw at 1 p.u."""
    links = feeder.links
    ends = np.column_stack([links.start, links.end])
    closed = links.end_shunt_pu / np.column_stack([links.tap**2, np.ones(len(ends))])
    opened = np.zeros_like(closed)
    opened[stubs.link, 1 * (stubs.node != links.start[stubs.link])] = stubs.admittance_pu
    drawn = feeder.nodes.shunt_pu.conj() + 0j
    np.add.at(drawn, ends, _least(closed.conj(), opened.conj()))
    return drawn


def _parts(values: Complexes) -> tuple[Floats, Floats]:
    return values.real, values.imag


def _least(one: Complexes, other: Complexes) -> Complexes:
    return np.minimum(one.real, other.real) + 1j * np.minimum(one.imag, other.imag)


def _most_current(feeder: Feeder, most_pu: Floats) -> Floats:
    """Bounds the current in each link's impedance, by a terminal's rating and its shunt."""
    links = feeder.links
    tap = np.column_stack([links.tap, np.ones(len(links.tap))])
    inner_pu = most_pu[np.column_stack([links.start, links.end])] / tap
    return (links.max_terminal_current_pu * tap + np.abs(links.end_shunt_pu) * inner_pu).min(axis=1)


def _range_in_parallel(impedance_pu: Complexes) -> tuple[complex, complex]:
    """The least resistance and reactance of some of these links in parallel, and their ranges."""
    sizes = range(1, len(impedance_pu) + 1)
    joint = np.array([1 / sum(some) for n in sizes for some in combinations(1 / impedance_pu, n)])
    return complex(joint.real.min(), joint.imag.min()), complex(
        np.ptp(joint.real), np.ptp(joint.imag)
    )
