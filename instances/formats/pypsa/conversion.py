"""Converts one snapshot of a PyPSA network."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError, list_some, raise_if_any
from ...network.network import Network
from ...network.notes import Data, Note
from ..assembly import Assembly
from ..tools import converting
from .branches import Grid
from .generators import Generators, output_range
from .links import ports
from .operation import PypsaOperation
from .stored import Series, Stored
from .tables import COMPONENTS, LEFT_OUT, STORAGE, BadCells, Snapshot, Table
from .tables import TAKEN as TAKEN

_BASE_MVA = 100.0
_USUAL_VOLTAGES_PU = 0.9, 1.1


def from_pypsa(network: Any, snapshot: Any = None, name: str | None = None) -> Network:
    """Converts one snapshot of a PyPSA network to a Network, on a base of 100 MVA.

    Bus names become the bus numbers if all are whole numbers. Otherwise buses are numbered from 1.
    A dispatch also takes the time series, links, storage and ramp limits. The other studies hold
    links and storage at their `p_set`.

    Parameters
    ----------
    network : pypsa.Network
        The network to convert. It is not changed.
    snapshot : optional
        One of `network.snapshots`. By default the first.
    name : str, optional
        The network's name in messages and results. By default `network.name`, or else "pypsa".

    Returns
    -------
    Network
        Its `left_out` lists what was ignored or simplified.

    Raises
    ------
    InputError
        If the network is invalid, has scenarios, or lacks the snapshot.
    """
    return convert_pypsa(network, snapshot, name).checked()


def convert_pypsa(
    network: Any,
    snapshot: Any = None,
    name: str | None = None,
    bad_cells: BadCells | None = None,
    in_files: Mapping[tuple[str, str], Series] | None = None,
) -> Network:
    """Converts as `from_pypsa` does, but leaves each flaw to the studies that read its data.

    `bad_cells` and the series `in_files` are those of the folder that the network was read from.
    """
    name = name or network.name or "pypsa"
    if getattr(network, "has_scenarios", False):
        raise InputError(f"{name}: has scenarios; take one with get_scenario")
    if network.c.buses.static.empty:
        raise InputError(f"{name}: no bus is in service")
    built = Assembly(name, _BASE_MVA)
    with converting("PyPSA", name):
        position = snapshot_position(network, snapshot, name)
        when = network.snapshots[position]
        if snapshot is None and (count := len(network.snapshots)) > 1:
            text = f"only the first of its {count} snapshots is taken, {when}"
            built.note(text, concerns=Data.ONE_SNAPSHOT)
        period = when[0] if len(network.investment_periods) else None
        static = {kind: network.c[kind].static for kind in COMPONENTS if hasattr(network.c, kind)}
        taken = Snapshot(built, static, bad_cells or {}, period, partial(_varying, network, when))
        _warn_of_what_is_left_out(taken, network, position)
        stored = Stored.of(network, name, taken.bad_cells, in_files or {})
        return _converted(taken, stored, position)


def snapshot_position(network: Any, snapshot: Any, name: str) -> int:
    """Returns the position of `snapshot` among the network's, or 0 for None."""
    snapshots = network.snapshots
    if snapshot is None:
        return 0
    if snapshot not in snapshots:
        raise InputError(f"{name}: has no snapshot {snapshot}, only {list_some(snapshots)}")
    # A period, or a date among hours, is in the index too.
    rows = np.atleast_1d(np.arange(len(snapshots))[snapshots.get_loc(snapshot)])
    if len(rows) != 1:
        raise InputError(f"{name}: {snapshot} is not one snapshot: {list_some(snapshots[rows])}")
    return int(rows[0])


def _varying(network: Any, when: Any, kind: str, key: str) -> Any:
    """Returns an attribute at a snapshot, for the elements that have a time series of it."""
    series = network.c[kind].dynamic.get(key)
    if series is None or series.empty:
        return None
    # A label may repeat, as an hour does when the clocks go back.
    once = series[~series.index.duplicated()] if series.index.has_duplicates else series
    return once.reindex([when]).iloc[0]


def _converted(snapshot: Snapshot, stored: Stored, position: int) -> Network:
    buses, built = snapshot.buses, snapshot.built
    base_kv = buses.numbers("v_nom", Data.REACTANCES, placeholder=1)
    buses.flag("v_nom is not positive", base_kv <= 0, Data.REACTANCES)
    base_kv[base_kv <= 0] = 1
    grid = Grid(snapshot, base_kv)
    generators, numbers = Generators(snapshot, grid), _bus_numbers(buses.names)
    _add_buses(snapshot, numbers, generators.bus_types(), base_kv)
    _add_storage(snapshot, numbers)
    is_fixed = generators.add(numbers)
    grid.add(numbers)
    built.positions = np.column_stack([buses.given_numbers(key) for key in "xy"])
    flaws = sorted(dict.fromkeys(snapshot.flaws), key=_reading_order)
    try:
        raise_if_any(snapshot.faults)
        network = built.network(is_geographic=bool((np.abs(built.positions) <= [180, 90]).all()))
    except InputError as error:
        error.args += tuple(flaw.text for flaw in flaws)
        raise
    operation = PypsaOperation(
        stored=stored,
        position=position,
        held_mw=built.column("bus", "NON_LOAD_P").copy(),
        bus_numbers=numbers,
        slacks=generators.slacks,
        is_fixed=is_fixed,
        branch_sizes=grid.sizes(),
        branch_rows=grid.rows(),
        reported=frozenset(each.text for each in flaws if Data.HELD_DEVICES not in each.concerns),
    )
    notes = (*flaws, *network.source.notes)
    return replace(network, source=replace(network.source, notes=notes, operation=operation))


def _reading_order(flaw: Note) -> str:
    """Sorts by file and line, or by element, with 9 before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(16), flaw.text)


def _bus_numbers(names: list[str]) -> Ints:
    if all(re.fullmatch("0|[1-9][0-9]{0,14}", each) for each in names):
        return np.array([int(each) for each in names])
    return np.arange(1, len(names) + 1)


def _warn_of_what_is_left_out(snapshot: Snapshot, given: Any, position: int) -> None:
    built = snapshot.built
    for kind in LEFT_OUT:
        if table := snapshot.tables.get(kind):
            names = table.static.index[table.is_active]
            built.note(f"its {kind.replace('_', ' ')} are left out", names)
    for kind in ("links", *STORAGE):
        table = snapshot.tables[kind]
        table.warn(
            "these are held at their p_set, or else at 0", table.is_active, Data.HELD_DEVICES
        )
    of_snapshot = given.snapshot_weightings.objective.iloc[position]
    weights = {f"snapshot {given.snapshots[position]}": of_snapshot}
    if snapshot.period is not None:
        of_period = given.investment_period_weightings.get("objective", {})
        weights[f"period {snapshot.period}"] = of_period.get(snapshot.period, 1)
    built.note(
        "the cost is that of one hour, without the objective weighting",
        [f"{weight:g} of {what}" for what, weight in weights.items() if weight != 1],
        Data.COSTS | Data.ONE_SNAPSHOT,
    )


def _add_buses(snapshot: Snapshot, numbers: Ints, types: Ints, base_kv: Floats) -> None:
    buses = snapshot.buses
    load_mw, load_mvar = -_injected(snapshot, "loads", None)
    loads = snapshot.tables["loads"]
    drawn_mw = -loads.given_numbers("sign") * loads.given_numbers("p_set") * loads.is_active
    snapshot.built.note_negative_loads(loads.elements(), loads.buses(where=False), drawn_mw)
    units, stores = (_injected(snapshot, kind, 0) for kind in STORAGE)
    held_mw, held_mvar = _link_power(snapshot) - units[0] - stores[0], -(units[1] + stores[1])
    shunt_mw, shunt_mvar = _shunts(snapshot, base_kv)
    least_pu = buses.numbers("v_mag_pu_min", Data.AC, unset=0, is_limit=True)
    most_pu = buses.numbers("v_mag_pu_max", Data.AC, unset=np.inf, is_limit=True)
    usual_least, usual_most = _USUAL_VOLTAGES_PU
    snapshot.built.add(
        "bus",
        buses.elements(),
        BUS_I=numbers,
        BUS_TYPE=types,
        PD=load_mw + held_mw,
        QD=load_mvar + held_mvar,
        NON_LOAD_P=held_mw,
        NON_LOAD_Q=held_mvar,
        GS=shunt_mw,
        BS=shunt_mvar,
        BASE_KV=base_kv,
        VMAX=np.where(most_pu < np.inf, most_pu, usual_most),
        VMIN=np.where(least_pu > 0, least_pu, usual_least),
    )
    buses.warn("these count as electric buses", ~np.isin(buses.texts("carrier"), ["AC", "DC", ""]))
    buses.warn(
        f"a voltage limit that is not set counts as {usual_least} or {usual_most} p.u.",
        (least_pu <= 0) | (most_pu == np.inf),
        Data.AC,
    )


def _add_storage(snapshot: Snapshot, numbers: Ints) -> None:
    """Records the storage that the buses' loads hold, and the links that charge or discharge it."""
    for kind in STORAGE:
        table = snapshot.tables[kind]
        sign, is_on = table.given_numbers("sign"), table.is_active
        mw, mvar = (np.nan_to_num(sign * table.given_numbers(key)) for key in ("p_set", "q_set"))
        columns = [numbers[table.buses(where=False)], mw + 1j * mvar]
        if kind == "storage_units":
            low, high, size = map(table.given_numbers, ("p_min_pu", "p_max_pu", "p_nom"))
            columns += output_range(low, high, sign, size)
        snapshot.built.add_storage(table.elements(is_on), *(each[is_on] for each in columns))
    stores, loads, links = (snapshot.tables[kind] for kind in ("stores", "loads", "links"))
    stored_at, loaded = (each.buses(where=False)[each.is_active] for each in (stores, loads))
    ends = np.array([links.buses(port, where=False) for port in ("bus0", "bus1")])
    is_charger = links.is_active & np.isin(ends, np.setdiff1d(stored_at, loaded)).any(axis=0)
    sent_mw = np.nan_to_num(links.given_numbers("p_set"))
    received_mw = sent_mw * np.nan_to_num(links.given_numbers("efficiency"), nan=1)
    for at, given_mw in zip(ends[:, is_charger], (-sent_mw, received_mw), strict=True):
        snapshot.built.add_storage([None] * len(at), numbers[at], given_mw[is_charger])


def _by_bus(snapshot: Snapshot, table: Table, buses: Ints, values: Floats) -> Floats:
    """Sums the values of the active elements by bus."""
    counts = table.is_active
    return np.bincount(buses[counts], values[counts], len(snapshot.buses.names)).astype(float)


def _injected(snapshot: Snapshot, kind: str, unset: float | None) -> Floats:
    """Returns the MW and the Mvar that loads or storage give at each bus, at their set-points."""
    table = snapshot.tables[kind]
    scope = Data.HELD_DEVICES if kind in STORAGE else Data.BASIC
    at, sign = table.buses(), table.numbers("sign", scope)
    mw, mvar = (
        _by_bus(snapshot, table, at, sign * table.numbers(key, concerns, unset=unset))
        for key, concerns in (("p_set", scope), ("q_set", Data.AC))
    )
    return np.array([mw, mvar])


def _link_power(snapshot: Snapshot) -> Floats:
    """Returns the power that links draw at each bus."""
    links = snapshot.tables["links"]
    sent_mw = links.numbers("p_set", Data.HELD_DEVICES, unset=0)
    drawn_mw = _by_bus(snapshot, links, links.buses("bus0"), sent_mw)
    for port, key in ports(links).items():
        is_used = links.is_active & (sent_mw != 0) & (links.texts(port) != "")
        at = links.buses(port, is_used | (port == "bus1"))
        share = links.numbers(key, Data.HELD_DEVICES, unset=1, where=is_used)
        drawn_mw -= _by_bus(snapshot, links, at, np.where(is_used, share * sent_mw, 0))
    return drawn_mw


def _shunts(snapshot: Snapshot, base_kv: Floats) -> tuple[Floats, Floats]:
    """Returns the MW that shunts draw and the Mvar that they give at each bus, at 1 p.u."""
    shunts = snapshot.tables["shunt_impedances"]
    at, siemens = shunts.buses(), shunts.numbers("g", Data.BASIC)
    has_g = siemens != 0
    sign = shunts.numbers("sign", Data.BASIC, placeholder=-1, where=has_g)
    shunts.warn("g counts, as in lpf, though optimize leaves it out", has_g, Data.DC)
    shunts.warn("g has its sign, as in lpf, though pf ignores it", has_g & (sign != -1), Data.AC)
    mw, mvar = (each * base_kv[at] ** 2 for each in (siemens, shunts.numbers("b", Data.AC)))
    # Both are negated sums, since released checkpoints hash even the sign of a zero.
    return -_by_bus(snapshot, shunts, at, sign * mw), -_by_bus(snapshot, shunts, at, -mvar)
