"""Checks one state of a feeder by a full power flow, independently of the sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...instances.arrays import Bools, Floats, Ints
from ...instances.restore.feeder import Feeder

_MISMATCH = 1e-11
_MAX_ITERATIONS = 500
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Breach:
    """A limit that is violated by `excess`, which exceeds its `tolerance`. Both are in per unit."""

    kind: str
    excess: float
    text: str
    tolerance: float = TOLERANCE


@dataclass(frozen=True)
class FeederState:
    """A power flow of the feeder.

    By node: the bank that feeds it or -1, its voltage, and a section's current. By link: the
    current in its series impedance, and that at each of its two ends. By bank: its active and
    reactive output, for a grid-forming unit beyond its set-point.
    """

    bank: list[int]
    voltage_pu: Floats
    node_current_pu: Floats
    link_current_pu: Floats
    output_pu: Floats
    loss_kw: float
    terminal_current_pu: Floats = field(default_factory=lambda: np.zeros((1, 2)))
    reactive_output_pu: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def lit(self) -> Bools:
        return np.array(self.bank) >= 0


class BadStateError(ValueError):
    """The state is not radial, or has no power flow."""


class MeshedStateError(BadStateError):
    """The state is not radial."""


def solve_state(
    feeder: Feeder, closed: Bools, live_banks: Bools, faulted: Sequence[int] = ()
) -> FeederState:
    """Returns the power flow with these links closed. A `faulted` one is open at both ends."""
    if feeder.has_sections:
        return _by_sections(feeder, *_walk(feeder, closed, live_banks))
    links, twins = feeder.links, _twins(feeder, closed)
    bank, order = _walk(feeder, closed & ~twins, live_banks)
    lit, is_joined = np.array(bank) >= 0, np.column_stack([closed, closed])
    if links.stays_connected is not None:
        is_joined |= links.stays_connected & ~np.isin(np.arange(len(closed)), faulted)[:, None]
    is_joined &= np.column_stack([lit[links.start], lit[links.end]])
    others = np.flatnonzero(is_joined.any(axis=1) & (twins | ~closed))
    used = np.append(np.array([link for link, _, _ in order], dtype=int), others)
    return _by_tableau(feeder, bank, used, is_joined[used])


def breaches(feeder: Feeder, state: FeederState) -> list[Breach]:
    """Returns the violated limits, grouped by kind, with the worst of each kind first."""
    nodes, links, banks, lit = feeder.nodes, feeder.links, feeder.banks, state.lit
    scale, unit = (feeder.base_load, "A") if feeder.has_sections else (feeder.base_kva, "kVA")
    bank_unit = feeder.load_unit
    voltage, at_node = np.where(lit, state.voltage_pu, np.nan), feeder.name

    def at_bank(bank: int) -> str:
        return feeder.name(banks.node[bank])

    # Use the end of each branch that is nearer to its limit.
    at_ends, most_at_ends = np.broadcast_arrays(
        state.terminal_current_pu, links.max_terminal_current_pu
    )
    worse = np.arange(len(links.start)), (at_ends - most_at_ends).argmax(axis=1)
    found, output_pu = [], np.where(banks.is_unit, np.nan, state.output_pu)
    for kind, values, limits, sign, name, factor, in_unit in (
        ("low", voltage, nodes.min_voltage_pu, -1, at_node, 1, "p.u."),
        ("high", voltage, nodes.max_voltage_pu, 1, at_node, 1, "p.u."),
        ("current", state.node_current_pu, nodes.max_current_pu, 1, at_node, scale, unit),
        ("current", at_ends[worse], most_at_ends[worse], 1, links.name, scale, unit),
        ("bank", output_pu, banks.capacity_pu, 1, at_bank, scale, bank_unit),
    ):
        excess = sign * (values - limits)
        tolerance = TOLERANCE * (1 if kind in ("low", "high") else feeder.size_pu)
        for index in sorted(np.flatnonzero(excess > tolerance).tolist(), key=lambda i: -excess[i]):
            text = _beyond(
                name(index), factor * values[index], in_unit, sign, factor * limits[index]
            )
            found.append(Breach(kind, float(excess[index]), text, tolerance))
    return found + _unit_breaches(feeder, state)


def unit_outputs(feeder: Feeder, state: FeederState) -> dict[int, complex]:
    """Returns the whole output in kVA of each grid-forming unit that feeds an island, by index."""
    units, first = feeder.banks.units, np.count_nonzero(~feeder.banks.is_unit)
    return {
        at: feeder.base_kva * complex(state.output_pu[bank], state.reactive_output_pu[bank])
        + 1000 * units.data[at].output_mva
        for at, bus in enumerate(units.bus.tolist())
        if (bank := state.bank[bus]) == first + at
    }


def _unit_breaches(feeder: Feeder, state: FeederState) -> list[Breach]:
    found, tolerance = [], TOLERANCE * feeder.size_pu
    for at, kva in unit_outputs(feeder, state).items():
        name, unit = feeder.links.unit_names[at], feeder.banks.units.data[at]
        for value, limit, sign, in_unit in (
            (kva.real, 1000 * unit.max_mw, 1, "kW"),
            (kva.real, 1000 * unit.min_mw, -1, "kW"),
            (kva.imag, 1000 * unit.max_mvar, 1, "kvar"),
            (kva.imag, 1000 * unit.min_mvar, -1, "kvar"),
        ):
            if (excess := sign * (value - limit) / feeder.base_kva) > tolerance:
                text = _beyond(name, value, in_unit, sign, limit)
                found.append(Breach("bank", excess, text, tolerance))
    return sorted(found, key=lambda each: -each.excess)


def _beyond(name: str, value: float, unit: str, sign: int, limit: float) -> str:
    side = "above" if sign > 0 else "below"
    return f"{name} is at {value:.6g} {unit}, {side} its limit of {limit:.6g}"


Step = tuple[int, int, int]
"""A link, its upstream node and its downstream node."""


def _join(feeder: Feeder, through: Bools) -> tuple[list[int], set[int]]:
    """Returns a label for each node, equal where these links join them, and the needless links."""
    links, label, needless = feeder.links, list(range(len(feeder.nodes.number))), set()

    def find(node: int) -> int:
        while label[node] != node:
            label[node] = node = label[label[node]]
        return node

    for link in np.flatnonzero(through).tolist():
        one, other = find(int(links.start[link])), find(int(links.end[link]))
        if one == other:
            needless.add(link)
        label[other] = one
    return [find(node) for node in range(len(label))], needless


def _twins(feeder: Feeder, closed: Bools) -> Bools:
    """Marks each link that joins the same two busbars as an earlier one, now and normally."""
    links = feeder.links
    busbar = np.array(_join(feeder, closed & links.couples)[0])
    ends = np.sort([busbar[links.start], busbar[links.end]], axis=0)
    is_twin = closed & links.is_closed & (ends[0] != ends[1])
    (candidates,) = np.nonzero(is_twin)
    pairs = ends[0, candidates] * len(busbar) + ends[1, candidates]
    is_twin[candidates[np.unique(pairs, return_index=True)[1]]] = False
    return is_twin


def _walk(feeder: Feeder, closed: Bools, live_banks: Bools) -> tuple[list[int], list[Step]]:
    """Searches breadth first from the banks, then checks de-energised parts for loops too.

    There, a loop may stay if all its links are closed in the normal state.
    """
    count, may_stay = len(feeder.nodes.number), None
    around: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    ends = zip(feeder.links.start.tolist(), feeder.links.end.tolist(), strict=True)
    for link, (one, other) in enumerate(ends):
        if closed[link]:
            around[one].append((link, other))
            around[other].append((link, one))
    bank, entered, order = [-1] * count, {}, []
    sources = feeder.banks.node[live_banks].tolist()
    for node, index in zip(sources, np.flatnonzero(live_banks).tolist(), strict=True):
        bank[node], entered[node] = index, -1
    for first in (*sources, *range(count)):
        queue = [first] if first not in entered or (first in sources and around[first]) else []
        entered.setdefault(first, -1)
        if queue and bank[first] < 0 and may_stay is None:
            may_stay = _join(feeder, closed & feeder.links.is_closed)[1]
        for node in queue:
            for link, other in around[node]:
                if link != entered[node] and link not in (may_stay or ()):
                    if other in entered:
                        name = feeder.links.name(link)
                        raise MeshedStateError(f"it is not radial: {name} closes a loop")
                    entered[other], bank[other] = link, bank[node]
                    queue.append(other)
                    order += [(link, node, other)] * (bank[node] >= 0)
            around[node] = []
    return bank, order


def _by_sections(feeder: Feeder, bank: list[int], order: list[Step]) -> FeederState:
    """Solves a feeder of sections. Currents fall linearly, so Simpson's rule is exact."""
    nodes = feeder.nodes
    entering = np.where(np.array(bank) >= 0, nodes.load_pu.real, 0)
    link_current = np.zeros(len(feeder.links.start))
    for link, above, node in reversed(order):
        link_current[link] = entering[node]
        entering[above] += entering[node]
    leaving = np.maximum(entering - nodes.load_pu.real, 0)
    voltage = np.ones(len(bank))
    for _, above, node in order:
        voltage[node] = voltage[above] - nodes.drop_pu[node] * (entering[node] + leaving[node]) / 2
    squares = (entering**2 + (entering + leaving) ** 2 + leaving**2) / 6
    loss_kw = float(nodes.r_pu @ squares) * feeder.base_kva
    output, at_ends = entering[feeder.banks.node], np.column_stack([link_current] * 2)
    return FeederState(bank, voltage, entering, link_current, output, loss_kw, at_ends)


def _by_tableau(feeder: Feeder, bank: list[int], used: Ints, is_joined: Bools) -> FeederState:
    """Solves a feeder of buses by a sparse tableau, which also allows zero-impedance branches.

    Each end of a `used` link that is not joined to its bus is a further node, with no load.
    """
    nodes, links, banks, buses = feeder.nodes, feeder.links, feeder.banks, len(bank)
    ends, loose = np.column_stack([links.start[used], links.end[used]]), int(np.sum(~is_joined))
    ends[~is_joined] = buses + np.arange(loose)
    (start, end), tap, each, count = ends.T, links.tap[used], np.arange(len(used)), buses + loose
    shunt, (at_start, at_end) = np.pad(nodes.shunt_pu, (0, loose)), links.end_shunt_pu[used].T
    np.add.at(shunt, start, at_start / tap**2)
    np.add.at(shunt, end, at_end)
    entries = np.append(1 / tap, -np.ones(len(used))), (np.append(start, end), np.tile(each, 2))
    incidence = sparse.csr_array(entries, shape=(count, len(used)))
    lit, held = np.append(np.array(bank) >= 0, np.ones(loose, bool)), np.ones(count, dtype=complex)
    held[banks.node] = banks.voltage_pu
    is_free = lit.copy()
    is_free[banks.node] = False
    tableau = sparse.block_array(
        [
            [sparse.diags_array(np.where(is_free, shunt, 1)), incidence * is_free[:, None]],
            [incidence.T, sparse.diags_array(-links.impedance_pu[used])],
        ],
        format="csc",
    )
    load, voltage = np.pad(nodes.load_pu, (0, loose)) * lit, held
    try:
        factors = splu(tableau)
    except RuntimeError:
        raise BadStateError("its power flow has no solution") from None
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ITERATIONS):
            known = np.where(is_free, -np.conj(load / voltage), held)
            voltage, current = np.split(factors.solve(np.append(known, 0 * tap)), [count])
            supplied = voltage * np.conj(incidence @ current + shunt * voltage) + load
            if np.abs(supplied[is_free]).sum() <= _MISMATCH * (np.abs(load).sum() + 1e-2):
                break
        else:
            raise BadStateError("its power flow has no solution: the voltage collapses")
    link_current = np.zeros(len(links.start))
    link_current[used] = np.abs(current)
    inner = voltage[start] / tap
    in_shunts = at_start.real @ np.abs(inner) ** 2 + at_end.real @ np.abs(voltage[end]) ** 2
    loss_kw = float(links.impedance_pu.real @ link_current**2 + in_shunts) * feeder.base_kva
    output, at_ends = (supplied.real * lit)[banks.node], np.zeros((len(links.start), 2))
    at_ends[used, 0] = np.abs(current + at_start * inner) / tap
    at_ends[used, 1] = np.abs(current - at_end * voltage[end])
    size, reactive = np.abs(voltage[:buses]), (supplied.imag * lit)[banks.node]
    return FeederState(
        bank, size, np.zeros(buses), link_current, output, loss_kw, at_ends, reactive
    )
