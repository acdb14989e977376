"""Checks the rows of a result, using only the input case and the reported figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...instances.arrays import Complexes, Floats
from ...instances.transfer.transfer_file import Device, TransferCase
from ...models.ac.check import TOLERANCE_PU, CheckedState, OperatingPoint

CHECKED_BY = "a separate, full AC power flow of every reported point"

Row = Mapping[str, Any]


def check_row(case: TransferCase, row: Row, start: Complexes | None = None) -> list[str]:
    """Returns the violations at one operating point. `start` only initialises the power flow."""
    state, ends = state_of(case, row), ends_of(case, row)
    return [
        *_transfers(case, row, ends, state),
        *_set_points(case, row, state, start),
        *_held_outputs(case, row, state),
        *_devices(case, row["tcsc"]),
        *state.breaches(start),
    ]


def state_of(case: TransferCase, row: Row) -> CheckedState:
    network, rules = case.network, case.rules
    buses, count = network.buses, len(network.branches.tap)
    share, added = np.ones(count), np.zeros(count)
    if row["outage"] is not None:
        share[row["outage"] - 1] -= 1 / case.circuits[row["outage"] - 1]
    for device in row["tcsc"]:
        added[device["branch"] - 1] += device["reactance_pu"]
    wheeled = np.zeros(len(buses.number), complex)
    for pair, both in zip(row["pairs"], ends_of(case, row), strict=True):
        for end, sign in zip(both, (1, -1), strict=True):
            for bus, part in case.pairs.shares(end).items():
                wheeled[bus] += sign * part * pair["mw"] * (1 + 1j * rules.reactive_ratio)
    outputs, held = _settings(row).T
    rating_mva = case.rating_mva(row["outage"] is not None)
    return CheckedState(network, OperatingPoint(share, added, outputs, held, wheeled, rating_mva))


def ends_of(case: TransferCase, row: Row) -> list[tuple[int, int]]:
    """Returns a row's pairs as indices. Raises KeyError for an end that the study does not have."""
    position = {number: at for at, number in enumerate(case.network.buses.number.tolist())}
    groups, ends = case.pairs.groups, []
    for at, pair in enumerate(row["pairs"]):
        # An area is one group as a source and another as a sink, so a name counts in its place.
        given = case.pairs.given[at] if at < len(case.pairs.given) else (-1, -1)
        source, sink = (
            own if own in groups and groups[own].name == pair[key] else position[pair[key]]
            for key, own in zip(("source", "sink"), given, strict=True)
        )
        ends.append((source, sink))
    return ends


def check_together(case: TransferCase, rows: Sequence[Row], outages: Sequence[int]) -> list[str]:
    """Checks that the rows share one siting and transfers, and cover base case and `outages`."""
    sites = {device["branch"] for row in rows for device in row["tcsc"]}
    name = case.network.branches.origin.name
    missing = {None, *outages} - {row["outage"] for row in rows}
    return [
        *["the transfers differ between outages"]
        * any(r["pairs"] != rows[0]["pairs"] for r in rows),
        *[f"the outages use {len(sites)} sites between them"] * (len(sites) > case.rules.tcsc),
        *(f"there is no point for outage {row and name(row - 1, str(row))}" for row in missing),
        *moves_after_outages(case, rows),
    ]


def moves_after_outages(case: TransferCase, rows: Sequence[Row]) -> Iterator[str]:
    """Yields each control that is further from the intact network's than the study allows."""
    rules, network, most_mw = case.rules, case.network, case.rules.move_after_outage_mw
    intact = next((row for row in rows if row["outage"] is None), None)
    if intact is None or most_mw == math.inf:
        return
    units, live = network.generators, network.live_generators()
    at_bus, before = network.buses.positions(units.bus[live]), _settings(intact)[live]
    for row in rows:
        if (outage := row["outage"]) is None:
            continue
        state, moves = state_of(case, row), np.abs(_settings(row)[live] - before)
        where = f"after outage {network.branches.origin.name(outage - 1, str(outage))}"
        is_moved = moves[:, 0] > most_mw + state.power_tolerance_mva
        for at in np.flatnonzero(is_moved & ~np.isin(at_bus, state.references())):
            moved = f"{units.name(live[at])} moves by {moves[at, 0]:g} MW"
            yield f"{where}, {moved}, though it may move by {most_mw:g}"
        if rules.security != "preventive":
            continue
        has_range = np.less(*state.reactive_range_mvar())[at_bus] & (not rules.fixed_voltages)
        for at in np.flatnonzero(has_range & (moves[:, 1] > TOLERANCE_PU)):
            yield f"{where}, {units.name(live[at])} moves its set-point by {moves[at, 1]:g} p.u."
        old, new = ({d["branch"]: d["reactance_pu"] for d in r["tcsc"]} for r in (intact, row))
        for branch in sorted(old.keys() | new.keys()):
            is_out = branch == outage and case.circuits[branch - 1] == 1
            if not (is_out or math.isclose(old.get(branch, 0), new.get(branch, 0), rel_tol=1e-6)):
                yield f"{where}, the TCSC on {network.branches.name(branch - 1)} is set anew"


def _settings(row: Row) -> Floats:
    """Returns the output and the set-point of each generator."""
    return np.array([(unit["p_mw"], unit["v_pu"]) for unit in row["generators"]])


def _transfers(
    case: TransferCase, row: Row, ends: list[tuple[int, int]], state: CheckedState
) -> Iterator[str]:
    pairs, slack = case.pairs, state.power_tolerance_mva
    is_drawn = all(source in pairs.sources and sink in pairs.sinks for source, sink in ends)
    is_drawn &= len({bus for both in ends for bus in both}) == 2 * len(pairs.min_mw)
    if len(ends) != len(pairs.min_mw) or not (tuple(ends) == pairs.given or is_drawn):
        yield "the pairs are not such as the study allows"
        return
    if abs(sum(pair["mw"] for pair in row["pairs"]) - row["total_mw"]) > slack:
        yield f"the transfers do not add up to {row['total_mw']:g} MW"
    for pair, (source, sink), least, most in zip(
        row["pairs"], ends, pairs.min_mw, pairs.max_mw, strict=True
    ):
        name = pairs.name((source, sink), case.network)
        if not least - slack <= pair["mw"] <= most + slack:
            yield f"{name} carries {pair['mw']:g} MW, outside {least:g} to {most:g}"
        if pair["mw"] and len(set(state.island[[*pairs.shares(source), *pairs.shares(sink)]])) > 1:
            yield f"{name} carries {pair['mw']:g} MW from one island to another"


def _set_points(
    case: TransferCase, row: Row, state: CheckedState, start: Complexes | None
) -> Iterator[str]:
    units, live = case.network.generators, case.network.live_generators().tolist()
    stated, sides = {units.bus[at]: units.voltage_pu[at] for at in live}, None
    for at in live if case.rules.fixed_voltages else ():
        held, wanted = row["generators"][at]["v_pu"], stated[units.bus[at]]
        if units.min_mvar[at] == units.max_mvar[at] or abs(held - wanted) <= TOLERANCE_PU:
            continue
        if case.rules.pv_pq_switching:
            sides = _reactive_sides(state, start) if sides is None else sides
            if sides[case.network.buses.positions(units.bus[at])] == np.sign(wanted - held):
                continue
        yield f"{units.name(at)} is at {held:g} p.u., though it is fixed at {wanted:g}"


def _reactive_sides(state: CheckedState, start: Complexes | None) -> Floats:
    """Returns 1 for each bus at its upper Mvar limit, -1 at its lower, and 0 for a reference."""
    sides = np.zeros(len(state.island))
    if (voltage := state.solve(start)) is not None:
        mvar, (least, most) = state.output_mva(voltage).imag, state.reactive_range_mvar()
        sides[mvar >= most - state.power_tolerance_mva] += 1
        sides[mvar <= least + state.power_tolerance_mva] -= 1
        sides[state.references()] = 0
    return sides


def _held_outputs(case: TransferCase, row: Row, state: CheckedState) -> Iterator[str]:
    if case.rules.redispatch != "slack":
        return
    units, live = case.network.generators, case.network.live_generators()
    held = live[~np.isin(case.network.buses.positions(units.bus[live]), state.references())]
    stated, due = _settings(row)[:, 0], np.clip(units.output_mw, units.min_mw, units.max_mw)
    for at in held[np.abs(stated - due)[held] > state.power_tolerance_mva]:
        yield f"{units.name(at)} gives {stated[at]:g} MW, though it is held at {due[at]:g}"


def _devices(case: TransferCase, devices: Sequence[Row]) -> Iterator[str]:
    network, design = case.network, case.rules.device
    if len(devices) > min(case.rules.tcsc, len({each["branch"] for each in devices})):
        yield f"there are more than {case.rules.tcsc} devices, or two on one branch"
    for each in devices:
        at, angle = each["branch"] - 1, each["angle_deg"]
        name = f"the TCSC on {network.branches.name(at)}"
        most, margin = (
            design.max_compensation * network.branches.x_pu[at],
            design.resonance_margin_deg,
        )
        if at not in case.sites or abs(each["reactance_pu"]) > most * (1 + 1e-9):
            yield f"{name} is where none may stand, or beyond its most compensation"
        elif not 90 <= angle <= 180 or abs(angle - design.resonance_deg) < margin - 1e-9:
            yield f"{name} fires at {angle:g} degrees: out of range, or too near resonance"
        else:
            if design.sized:
                capacitor = most / -_boost(design, design.resonance_deg + margin)
            else:
                base_kv = network.buses.base_kv[network.buses.number == network.branches.to_bus[at]]
                capacitor = design.capacitor_ohm / (base_kv.item() ** 2 / network.base_mva)
            due = capacitor * _boost(design, angle)
            due = -abs(due) if design.always_capacitive else due
            if not math.isclose(due, each["reactance_pu"], rel_tol=1e-6):
                yield f"{name} has {due:g} p.u. at its angle, not {each['reactance_pu']:g}"


def _boost(design: Device, angle_deg: float) -> float:
    """Returns the TCSC's reactance over its capacitor's, in terms of the conduction angle."""
    conducting, k2 = 2 * math.radians(180 - angle_deg), design.capacitor_ohm / design.reactor_ohm
    k, half = math.sqrt(k2), conducting / 2
    steady = k2 / (k2 - 1) * (conducting + math.sin(conducting))
    ringing = 4 * k2 * (math.cos(half) / (k2 - 1)) ** 2 * (k * math.tan(k * half) - math.tan(half))
    return (steady - ringing) / math.pi - 1
