"""Reads a stated operating point, and fills in the controls that it leaves out."""

from typing import Any

import numpy as np
from pydantic import ConfigDict, Field

from ...instances.arrays import Complexes
from ...instances.errors import list_some, raise_if_any
from ...instances.files.schema import Identifier, Schema
from ...instances.transfer.groups import End
from ...instances.transfer.transfer_file import TransferCase
from ...models.ac.tcsc import Tcsc
from ...models.solver import find_solver
from ..checking.claim import Claim
from .checker import ends_of, state_of
from .subproblems.scheme import Point, Scheme
from .subproblems.system import System

_APPROACH = 0.5, 0.75, 0.9, 0.97, 0.99
"""Shares of the transfers, by which a power flow nears a point that a flat start misses."""


class TransferRow(Schema):
    source: End
    sink: End
    mw: float


class UnitRow(Schema):
    """A generator's output and set-point, by default the file's. Rows go in the file's order."""

    bus: Identifier | None = None
    p_mw: float | None = None
    v_pu: float | None = Field(default=None, gt=0)


class DeviceRow(Schema):
    branch: Identifier
    reactance_pu: float | None = None
    angle_deg: float | None = None
    capacitor_pu: Any = None


class PointRow(Schema):
    model_config = ConfigDict(extra="ignore")

    outage: Identifier | None = None
    total_mw: float | None = None
    pairs: tuple[TransferRow, ...]
    generators: tuple[UnitRow, ...] = ()
    tcsc: tuple[DeviceRow, ...] = ()


def completed(case: TransferCase, claim: Claim, point: PointRow) -> dict[str, Any]:
    """Returns the point as a full row of a result.

    The generators at a reference that state no output share its balance by their headroom.
    """
    network, units = case.network, case.network.generators
    _refuse_strangers(case, claim, point)
    stated = point.generators or (UnitRow(),) * len(units.bus)
    row: dict[str, Any] = {
        "outage": point.outage,
        "total_mw": sum(p.mw for p in point.pairs) if point.total_mw is None else point.total_mw,
        "pairs": [pair.model_dump() for pair in point.pairs],
        "generators": [
            {"bus": bus, "p_mw": mw, "v_pu": pu} | unit.model_dump(exclude_none=True)
            for unit, bus, mw, pu in zip(
                stated,
                *(c.tolist() for c in (units.bus, units.output_mw, units.voltage_pu)),
                strict=True,
            )
        ],
        "tcsc": [_device(case, device) for device in point.tcsc],
    }
    if case.rules.pv_pq_switching and all(unit.v_pu is None for unit in stated):
        _switch_to_pq(case, row)
    free = [at for at in network.live_generators().tolist() if stated[at].p_mw is None]
    if free and (voltage := solved_voltage(case, row)) is not None:
        short_mw = state_of(case, row).shortfall_mw(voltage)
        for bus in set(at_bus := network.buses.positions(units.bus[free])):
            own = np.array(free)[at_bus == bus]
            limit_mw = (units.max_mw if short_mw[bus] > 0 else units.min_mw)[own]
            room_mw = (np.sign(short_mw[bus]) * (limit_mw - units.output_mw[own])).clip(1e-12, 1e12)
            for at, share in zip(own, room_mw / room_mw.sum(), strict=True):
                row["generators"][at]["p_mw"] += float(share * short_mw[bus])
    return row


def _switch_to_pq(case: TransferCase, row: dict[str, Any]) -> None:
    """Fills in the voltages of generators at their Mvar limits. The checker then verifies them."""
    system, reactance_pu = System(case, find_solver()), np.zeros(len(case.circuits))
    for device in row["tcsc"]:
        reactance_pu[device["branch"] - 1] = device["reactance_pu"]
    output_pu = system.grid.by_station(np.array([unit["p_mw"] for unit in row["generators"]]))
    outage, voltage = row["outage"] and row["outage"] - 1, system.initial.voltage
    transfers_pu = np.array([pair["mw"] for pair in row["pairs"]]) / system.base_mva
    for share in (0, *_APPROACH, 1):
        scheme = Scheme(tuple(ends_of(case, row)), share * transfers_pu, (), ())
        if (flow := system.flow(scheme, Point(outage, output_pu, voltage, reactance_pu))) is None:
            return
        voltage = flow.voltage
    at_bus = case.network.buses.positions(case.network.generators.bus)
    for unit, bus in zip(row["generators"], at_bus.tolist(), strict=True):
        if system.state(outage).may_switch[bus]:
            unit["v_pu"] = float(abs(voltage[bus]))


def solved_voltage(case: TransferCase, row: dict[str, Any]) -> Complexes | None:
    if (voltage := state_of(case, row).solve()) is not None:
        return voltage
    for share in (*_APPROACH, 1):
        pairs = [pair | {"mw": pair["mw"] * share} for pair in row["pairs"]]
        voltage = state_of(case, row | {"pairs": pairs}).solve(voltage)
    return voltage


def _refuse_strangers(case: TransferCase, claim: Claim, point: PointRow) -> None:
    network = case.network
    rows = [device.branch for device in point.tcsc] + [point.outage] * (point.outage is not None)
    claim.branches(rows, len(case.circuits))
    known, problems = set(network.buses.number.tolist()), []
    for at, pair in enumerate(point.pairs):
        given = case.pairs.given[at : at + 1] or ((0, 0),)
        for end, own in zip((pair.source, pair.sink), given[0], strict=True):
            if end not in known and end != case.pairs.end_id(own, network):
                is_bus = isinstance(end, int)
                cause = f"there is no bus {end}" if is_bus else f"the study's pair has no '{end}'"
                problems += [cause] * (cause not in problems)
    buses = network.generators.bus.tolist()
    if point.generators and (
        len(point.generators) != len(buses)
        or any(
            unit.bus not in (None, bus) for unit, bus in zip(point.generators, buses, strict=True)
        )
    ):
        problems.append(f"'generators' needs a row for each, in turn at buses {list_some(buses)}")
    problems += [
        f"the TCSC on branch {device.branch} needs reactance_pu or angle_deg"
        for device in point.tcsc
        if device.reactance_pu is None and device.angle_deg is None
    ]
    raise_if_any([f"{claim.label}: {each}" for each in problems])


def _device(case: TransferCase, stated: DeviceRow) -> dict[str, Any]:
    reactance_pu, angle_deg = stated.reactance_pu, stated.angle_deg
    if stated.branch - 1 in case.sites:
        tcsc = Tcsc.on(case.network, stated.branch - 1, case.rules.device)
        if reactance_pu is None:
            reactance_pu = tcsc.at(angle_deg or 0)
        elif angle_deg is None and tcsc.spans[1:]:
            angle_deg = tcsc.angle_deg(reactance_pu)
    return {"branch": stated.branch, "angle_deg": angle_deg or 0, "reactance_pu": reactance_pu or 0}
