"""Checks the rows of a result, using only the input case and the reported figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...instances.arrays import Complexes
from ...instances.transfer.transfer_file import Device, TransferCase
from ...models.ac.check import TOLERANCE_PU, CheckedState, OperatingPoint

CHECKED_BY = "a separate, full AC power flow of every reported point"

Row = Mapping[str, Any]


def check_row(case: TransferCase, row: Row, start: Complexes | None = None) -> list[str]:
    """Returns the violations at one operating point. `start` only initialises the power flow."""
    state, ends = state_of(case, row), _ends(case, row)
    return [
        *_transfers(case, row, ends, state),
        *_set_points(case, row),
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
    for pair, both in zip(row["pairs"], _ends(case, row), strict=True):
        wheeled[list(both)] += pair["mw"] * (1 + 1j * rules.reactive_ratio) * np.array([1, -1])
    outputs, held = np.array([(unit["p_mw"], unit["v_pu"]) for unit in row["generators"]]).T
    return CheckedState(network, OperatingPoint(share, added, outputs, held, wheeled))


def _ends(case: TransferCase, row: Row) -> list[tuple[int, int]]:
    position = {number: at for at, number in enumerate(case.network.buses.number.tolist())}
    return [(position[pair["source"]], position[pair["sink"]]) for pair in row["pairs"]]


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
    ]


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
        name = ":".join(map(case.network.buses.key, (source, sink)))
        if not least - slack <= pair["mw"] <= most + slack:
            yield f"{name} carries {pair['mw']:g} MW, outside {least:g} to {most:g}"
        if pair["mw"] and state.island[source] != state.island[sink]:
            yield f"{name} carries {pair['mw']:g} MW from one island to another"


def _set_points(case: TransferCase, row: Row) -> Iterator[str]:
    units, live = case.network.generators, case.network.live_generators().tolist()
    stated = {units.bus[at]: units.voltage_pu[at] for at in live}
    for at in live if case.rules.fixed_voltages else ():
        held, wanted = row["generators"][at]["v_pu"], stated[units.bus[at]]
        if units.min_mvar[at] < units.max_mvar[at] and abs(held - wanted) > TOLERANCE_PU:
            yield f"{units.name(at)} is at {held:g} p.u., though it is fixed at {wanted:g}"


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
