"""Converts a MATPOWER case to a feeder: reference buses become banks, and branches switches."""

from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, raise_if_any
from ..files.schema import Branch, Bus, LoadKeys, NonNegative, Positive, Schema, Voltage
from ..files.study_file import Rows, StudyFile
from ..network.network import Network
from ..network.network_file import named_network
from ..network.notes import Data
from .feeder import VOLTAGE_RANGE_PU, Banks, Feeder, Links, Nodes
from .grid_forming import following_slacks, read_units, with_units
from .section_file import Switch

READS = Data.AC | Data.SET_POINTS | Data.OUTPUT_LIMITS | Data.RATINGS | Data.REACTANCES
READS |= Data.RESISTANCES | Data.OPEN_BRANCHES | Data.SWITCHES
_COUPLER_PU = 1e-6
"""A branch with no resistance and at most this reactance is a coupler."""
_ROUNDING = 1e-9


class BusFeederKeys(LoadKeys):
    network: Any = None
    buses: Any = None
    generators: Any = None
    branches: Any = None
    banks: Any = None
    grid_forming: Any = None
    bus_data: Any = None
    branch_data: Any = None
    coordinates: Any = None
    min_voltage_pu: Voltage | None = None
    max_voltage_pu: Voltage | None = None


class BankLimitRow(Schema):
    bank: Bus
    capacity_mw: NonNegative


class BusDataRow(Schema):
    bus: Bus
    priority: NonNegative


class SwitchRow(Schema):
    branch: Branch
    switch: Switch = "remote"
    rating_mva: Positive | None = None


def read_bus_feeder(study: StudyFile, keys: BusFeederKeys) -> tuple[Feeder, tuple[int, ...]]:
    """Returns the feeder, and the banks whose capacity is the case's and may be a placeholder."""
    network = named_network(study, READS).with_load_scaled(keys.load_scale)
    study.warnings += network.caveats(READS)
    problems: list[str] = []
    limits = study.table("banks", BankLimitRow)
    slacks = following_slacks(network, [row.bank for row in limits.rows])
    banks, unstated = _banks(study, network, limits, slacks, problems)
    nodes, links = _nodes(study, keys, network, banks, problems), _links(study, network, problems)
    units = read_units(study, network, slacks, nodes.number[banks.node].tolist(), problems)
    raise_if_any(problems)
    base_kva = 1000 * network.base_mva
    feeder = Feeder("constant-power", base_kva, base_kva, 1.0, nodes, banks, links)
    return with_units(feeder, units), unstated


def _banks(
    study: StudyFile,
    network: Network,
    limits: Rows[BankLimitRow],
    slacks: list[int],
    problems: list[str],
) -> tuple[Banks, tuple[int, ...]]:
    buses, units, live = network.buses, network.generators, network.live_generators()
    follows = np.isin(buses.number, units.bus[slacks])
    nodes = np.flatnonzero(buses.is_reference & buses.in_service & ~follows)
    if not len(nodes):
        raise InputError(f"{network.file}: no reference bus (type 3) is there to feed the network")
    numbers = buses.number[nodes].tolist()
    rows = limits.known_once("bank", numbers, problems)
    stated = {row.bank: row.capacity_mw for _, row in rows}
    voltage_pu, capacity_mw = [], []
    for node, number in zip(nodes.tolist(), numbers, strict=True):
        own = live[units.bus[live] == number]
        if not len(own) and number in units.bus:
            problems.append(f"{buses.origin.row(node)}: the generators of this source are all off")
        elif not len(own):
            place = buses.origin.row(node)
            study.warnings.append(f"{place}: with no generator, this source is held at 1 p.u.")
        elif not VOLTAGE_RANGE_PU[0] < units.voltage_pu[own[0]] < VOLTAGE_RANGE_PU[1]:
            problems.append(f"{units.origin.row(own[0])}: VG is far from 1 p.u.")
        voltage_pu.append(units.voltage_pu[own[0]] if len(own) else 1.0)
        capacity_mw.append(stated.get(number, units.max_mw[own].sum() if len(own) else np.inf))
    banks = Banks(nodes, np.array(voltage_pu), np.array(capacity_mw) / network.base_mva)
    return banks, tuple(bank for bank, number in enumerate(numbers) if number not in stated)


def _nodes(
    study: StudyFile, keys: BusFeederKeys, network: Network, banks: Banks, problems: list[str]
) -> Nodes:
    buses, units, live = network.buses, network.generators, network.live_generators()
    load_mva = buses.load_mw + 1j * buses.load_mvar
    embedded = live[~np.isin(units.bus[live], buses.number[banks.node])]
    if len(embedded):
        output_mva = (units.output_mw + 1j * units.output_mvar)[embedded]
        np.subtract.at(load_mva, buses.positions(units.bus[embedded]), output_mva)
        named = ("" if units.origin.labels else "rows ") + units.origin.listed(
            embedded, embedded + 1
        )
        study.warnings.append(
            f"{network.file}: generators away from a reference bus give their PG and QG while "
            f"their bus is served, and hold no voltage: {named}"
        )
    position = {number: node for node, number in enumerate(buses.number.tolist())}
    priority, none = np.ones(len(position)), np.zeros(len(position))
    for _, row in study.table("bus_data", BusDataRow).known_once("bus", position, problems):
        priority[position[row.bus]] = row.priority
    customers_mw = buses.load_mw.copy()
    for unit in network.source.storage:
        customers_mw[position[unit.bus]] += unit.output_mva.real
    # What is left at a bus with nothing but storage is rounding error.
    customers_mw[customers_mw < _ROUNDING * np.abs(buses.load_mw)] = 0
    least_pu, most_pu = _voltage_limits(study, keys, network, banks.node, problems)
    return Nodes(
        number=buses.number,
        in_service=buses.in_service,
        load_pu=load_mva * buses.in_service / network.base_mva,
        shunt_pu=(buses.shunt_mw + 1j * buses.shunt_mvar) * buses.in_service / network.base_mva,
        demand=1000 * customers_mw * buses.in_service,
        priority=priority,
        min_voltage_pu=least_pu,
        max_voltage_pu=most_pu,
        r_pu=none,
        drop_pu=none,
        max_current_pu=none + np.inf,
        origin=buses.origin,
    )


def _voltage_limits(
    study: StudyFile, keys: BusFeederKeys, network: Network, banks: Ints, problems: list[str]
) -> tuple[Floats, Floats]:
    """Returns the voltage limits. A bank controls its own voltage, so it gets the widest."""
    buses, (floor, ceiling) = network.buses, VOLTAGE_RANGE_PU
    is_load = buses.in_service.copy()
    is_load[banks] = False
    is_pinned = is_load & (buses.min_voltage_pu == buses.max_voltage_pu)
    if is_pinned.any() and None in (keys.min_voltage_pu, keys.max_voltage_pu):
        study.warnings.append(
            f"{network.file}: Vmin equals Vmax, a placeholder, so the case's voltage limits are "
            f"dropped at these buses: {buses.listed(is_pinned)}"
        )

    def limit(given: float | None, own: Floats, widest: float) -> Floats:
        chosen = np.where(is_pinned, widest, own) if given is None else given
        return np.where(is_load, np.clip(chosen, floor, ceiling), widest)

    least = limit(keys.min_voltage_pu, buses.min_voltage_pu, floor)
    most = limit(keys.max_voltage_pu, buses.max_voltage_pu, ceiling)
    cause = "the least voltage, {} p.u., is not below the greatest, {}"
    problems += buses.origin.flag(least >= most, cause, least, most)
    return least, most


def _links(study: StudyFile, network: Network, problems: list[str]) -> Links:
    lines, count = network.branches, len(network.branches.tap)
    switch, rating_mva = np.full(count, "remote"), lines.rating_mw.copy()
    if network.source.has_switch is not None:
        switch[~network.source.has_switch & lines.in_service] = "none"
    table = study.table("branch_data", SwitchRow)
    for place, row in table.known_once("branch", range(1, count + 1), problems):
        if "switch" in row.model_fields_set:
            switch[row.branch - 1] = row.switch
        rating_mva[row.branch - 1] = row.rating_mva or rating_mva[row.branch - 1]
        if row.switch == "none" and not lines.in_service[row.branch - 1]:
            name = lines.origin.name(row.branch - 1, f"branch {row.branch}")
            problems.append(f"{place}: {name} is open, so it must have a switch")
    at_end = network.source.switch_at_end
    if at_end is not None:  # a switch given only by the table isolates both ends
        at_end = at_end | ~at_end.any(axis=1, keepdims=True)
    problems += lines.origin.flag(lines.r_pu < 0, "the resistance {} is negative", lines.r_pu)
    if (shunt_pu := network.source.branch_shunt_pu) is not None:
        gives_power = shunt_pu.real.sum(axis=1) < -_ROUNDING * np.abs(lines.charging_pu)
        problems += lines.origin.flag(gives_power, "the shunt conductance is negative")
    is_bus_switch = _is_kind(network, "switch")
    # A switch between buses has a token reactance for other power flows. Ours needs none.
    x_pu = np.where(is_bus_switch & (lines.r_pu == 0), 0, lines.x_pu)
    links = Links(
        origin=lines.origin,
        start=network.buses.positions(lines.from_bus),
        end=network.buses.positions(lines.to_bus),
        is_closed=network.carries(),
        is_switch=switch != "none",
        is_manual=switch == "manual",
        impedance_pu=lines.r_pu + 1j * x_pu,
        charging_pu=lines.charging_pu,
        tap=lines.tap,
        max_current_pu=rating_mva / network.base_mva,
        switch_at_end=at_end,
        rated_voltage_pu=network.source.rated_voltage_pu,
        shunt_pu=shunt_pu,
        stays_connected=_stays_connected(network, at_end),
        is_coupler=is_bus_switch | ((lines.r_pu == 0) & (np.abs(x_pu) <= _COUPLER_PU)),
    )
    problems += _unequal_shifts(links, lines.shift_deg)
    return links


def _is_kind(network: Network, kind: str) -> Bools:
    """Returns which branches are this kind of pandapower element."""
    rows = [at for at, each in enumerate(network.branches.origin.elements) if each.kind == kind]
    return np.isin(np.arange(len(network.branches.tap)), rows)


def _stays_connected(network: Network, switch_at_end: Bools | None) -> Bools | None:
    """Returns the end, if any, from which each branch is still energised while it is open.

    To open a branch is to open all its switches. One that is open already stays as it is.
    """
    lines, open_at_end = network.branches, network.source.open_at_end
    is_live = np.column_stack([network.is_live(lines.from_bus), network.is_live(lines.to_bus)])
    if switch_at_end is None or open_at_end is None:
        stays = (lines.in_service & ~network.carries())[:, None] & is_live
    else:
        stays = np.where(network.carries()[:, None], ~switch_at_end, ~open_at_end) & is_live
    # At a bus that is out of service, pandapower leaves a line open and drops any other branch.
    stays &= (is_live.all(axis=1) | _is_kind(network, "line"))[:, None]
    stays &= (stays.sum(axis=1) == 1)[:, None]
    return stays if stays.any() else None


def _unequal_shifts(links: Links, shift_deg: Floats) -> list[str]:
    """Returns a message for each set of parallel branches that differ in their phase shifts."""
    problems, busbar = [], links.busbars(links.is_closed)
    for members in links.parallel_sets(links.is_closed):
        starts = np.array([busbar.get(node, node) for node in links.start[members].tolist()])
        turns = np.exp(1j * np.radians(np.where(starts == starts[0], 1, -1) * shift_deg[members]))
        if np.abs(turns - turns[0]).max() > _ROUNDING:
            problems.append(
                f"{links.origin.row(members[0])}: the parallel branches {links.listed(members)} "
                "differ in phase shift, and the current that this drives round them is not "
                "modelled; open all but one of them"
            )
    return problems
