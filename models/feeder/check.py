"""Checks one state of a feeder by a full power flow, independently of the sweep."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...instances.arrays import Bools, Floats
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
    current in its series impedance, and that at each of its two ends.
    """

    bank: list[int]
    voltage_pu: Floats
    node_current_pu: Floats
    link_current_pu: Floats
    output_pu: Floats
    loss_kw: float
    terminal_current_pu: Floats = field(default_factory=lambda: np.zeros((1, 2)))

    @property
    def lit(self) -> Bools:
        return np.array(self.bank) >= 0


class BadStateError(ValueError):
    """The state is not radial, or has no power flow."""


def solve_state(feeder: Feeder, closed: Bools, live_banks: Bools) -> FeederState:
    bank, order = _walk(feeder, closed, live_banks)
    solve = _by_sections if feeder.has_sections else _by_tableau
    return solve(feeder, bank, order)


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
    found = []
    for kind, values, limits, sign, name, factor, in_unit in (
        ("low", voltage, nodes.min_voltage_pu, -1, at_node, 1, "p.u."),
        ("high", voltage, nodes.max_voltage_pu, 1, at_node, 1, "p.u."),
        ("current", state.node_current_pu, nodes.max_current_pu, 1, at_node, scale, unit),
        ("current", at_ends[worse], most_at_ends[worse], 1, _branch, scale, unit),
        ("bank", state.output_pu, banks.capacity_pu, 1, at_bank, scale, bank_unit),
    ):
        excess = sign * (values - limits)
        tolerance = TOLERANCE * (1 if kind in ("low", "high") else feeder.size_pu)
        for index in sorted(np.flatnonzero(excess > tolerance).tolist(), key=lambda i: -excess[i]):
            text = (
                f"{name(index)} is at {factor * values[index]:.6g} {in_unit}, "
                f"{'above' if sign > 0 else 'below'} its limit of {factor * limits[index]:.6g}"
            )
            found.append(Breach(kind, float(excess[index]), text, tolerance))
    return found


def _branch(link: int) -> str:
    return f"branch {link + 1}"


Step = tuple[int, int, int]
"""A link, its upstream node and its downstream node."""


def _walk(feeder: Feeder, closed: Bools, live_banks: Bools) -> tuple[list[int], list[Step]]:
    """Searches breadth first from the banks, then checks de-energised parts for loops too."""
    count = len(feeder.nodes.number)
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
        for node in queue:
            for link, other in around[node]:
                if link != entered[node]:
                    if other in entered:
                        raise BadStateError(f"it is not radial: branch {link + 1} closes a loop")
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


def _by_tableau(feeder: Feeder, bank: list[int], order: list[Step]) -> FeederState:
    """Solves a feeder of buses by a sparse tableau, which also allows zero-impedance branches."""
    nodes, links, banks, count = feeder.nodes, feeder.links, feeder.banks, len(bank)
    used = np.array([link for link, _, _ in order], dtype=int)
    start, end, tap, each = (
        links.start[used],
        links.end[used],
        links.tap[used],
        np.arange(len(used)),
    )
    shunt = nodes.shunt_pu.copy()
    np.add.at(shunt, start, 0.5j * links.charging_pu[used] / tap**2)
    np.add.at(shunt, end, 0.5j * links.charging_pu[used])
    entries = np.append(1 / tap, -np.ones(len(used))), (np.append(start, end), np.tile(each, 2))
    incidence = sparse.csr_array(entries, shape=(count, len(used)))
    lit, held = np.array(bank) >= 0, np.ones(count, dtype=complex)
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
    load, voltage = nodes.load_pu * lit, held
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
    loss_kw = float(links.impedance_pu.real @ link_current**2) * feeder.base_kva
    output = (supplied.real * lit)[banks.node]
    at_ends, half_charging = np.zeros((len(links.start), 2)), 0.5j * links.charging_pu[used]
    at_ends[used, 0] = np.abs(current + half_charging * voltage[start] / tap) / tap
    at_ends[used, 1] = np.abs(current - half_charging * voltage[end])
    return FeederState(
        bank, np.abs(voltage), np.zeros(count), link_current, output, loss_kw, at_ends
    )
