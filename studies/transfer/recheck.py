"""Checks stated transfers: each operating point of a result, or one typed under every outage."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ConfigDict, Field

from ...instances.arrays import Complexes
from ...instances.errors import InputError, list_some, raise_if_any
from ...instances.files.schema import Identifier, Schema
from ...instances.files.study_file import StudyFile
from ...instances.files.tables import validate_rows
from ...instances.network.network import Origin
from ...instances.transfer.groups import End
from ...instances.transfer.transfer_file import TransferCase, read_transfer_case
from ...models.ac.tcsc import Tcsc
from ..checking.claim import Claim
from ..checking.stated import Stated
from ..core.result import Answer, Check, Table
from .checker import CHECKED_BY, check_row, check_together, state_of
from .report.rows import POINT_COLUMNS, outage_name
from .study import FORMULATION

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


class BaseRow(Schema):
    bus: Identifier
    p_mw: float
    v_pu: float = Field(ge=0)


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


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("secure_cases", "pairs")
    stated = claim.rows("secure_cases", PointRow).rows
    if is_typed := not stated:
        own = {
            key: claim.solution[key] for key in ("pairs", "generators", "tcsc") if claim.has(key)
        }
        stated = validate_rows(Origin(claim.label, "answer"), [own], PointRow).rows
    case = read_transfer_case(file) if "settings" in claim.content else _case_for(file, stated)
    if has_base_case := case.rules.base_case == "adjusted" and claim.has("base_case"):
        case = _at_stated_base_case(case, claim)
    excused = []
    if claim.has("outages_left_out"):
        excused = claim.branches(claim.solution["outages_left_out"], len(case.circuits))
    claim.at("outages_left_out").confirm([])  # any that it names are taken on trust
    outages = [row for row in _outages(case, claim, stated[0]) if row not in excused]
    if is_typed:
        stated += tuple(stated[0].model_copy(update={"outage": row}) for row in outages)
    secure = [completed(case, claim, point) for point in stated]
    problems = list[str]()
    for at, row in enumerate(secure):
        source = claim.at() if is_typed and not at else claim.at("secure_cases", at)
        problems += _breaches(case, row, source, "secure_cases")
    problems += check_together(case, secure, outages)
    for table in ("cases", "rescued_cases"):
        for point, source in zip(
            claim.rows(table, PointRow).rows, claim.at(table).rows(), strict=True
        ):
            if point.pairs:
                problems += _breaches(case, completed(case, claim, point), source, table)
                source.at("status").confirm("solved")
            else:
                source.confirm({"generators": [], "tcsc": []})
    sites = sorted({device["branch"] for row in secure for device in row["tcsc"]})
    solution = {
        "tcsc_branches": sites,
        "pairs": Table(("source", "sink", "mw"), secure[0]["pairs"]),
        "secure_cases": Table(POINT_COLUMNS[:-1], secure).unsummarised(),
    }
    claim.compare(solution, "tcsc_branches", "pairs")
    named = list_some(outage_name(case, row) for row in excused)
    message = f"It does not claim to hold under outages {named}." * bool(excused)
    if has_base_case:
        message = f"{message} Its base case is taken as stated.".strip()
    answer = Answer("check", FORMULATION, "MW", solution, secure[0]["total_mw"], is_maximised=True)
    return replace(answer, check=Check(not problems, CHECKED_BY, tuple(problems)), message=message)


def _case_for(file: StudyFile, points: tuple[PointRow, ...]) -> TransferCase:
    """Reads the case, with the answer's pairs and devices where the study names none."""
    if not file.keys.keys() & {"pairs", "pair_count", "sources", "sinks"}:
        file.keys["pairs"] = [(pair.source, pair.sink) for pair in points[0].pairs]
    file.keys.setdefault("tcsc", len({each.branch for point in points for each in point.tcsc}))
    return read_transfer_case(file)


def _at_stated_base_case(case: TransferCase, claim: Claim) -> TransferCase:
    units, rows = case.network.generators, claim.rows("base_case", BaseRow).rows
    if [row.bus for row in rows] != (buses := units.bus.tolist()):
        raise InputError(
            f"{claim.label}: 'base_case' needs a row for each generator, in turn at buses "
            f"{list_some(buses)}"
        )
    claim.at("base_case").take()
    return case.at_operating_point(*np.array([(row.p_mw, row.v_pu) for row in rows]).T)


def completed(case: TransferCase, claim: Claim, point: PointRow) -> dict[str, Any]:
    """The point as a full row of a result. A reference with no output takes up the balance."""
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
    free = [at for at in network.live_generators().tolist() if stated[at].p_mw is None]
    if free and (voltage := solved_voltage(case, row)) is not None:
        short_mw = state_of(case, row).shortfall_mw(voltage)
        for bus, at in {network.buses.positions(units.bus[at]): at for at in free[::-1]}.items():
            row["generators"][at]["p_mw"] += float(short_mw[bus])
    return row


def solved_voltage(case: TransferCase, row: dict[str, Any]) -> Complexes | None:
    if (voltage := state_of(case, row).solve()) is not None:
        return voltage
    for share in (*_APPROACH, 1):
        pairs = [pair | {"mw": pair["mw"] * share} for pair in row["pairs"]]
        voltage = state_of(case, row | {"pairs": pairs}).solve(voltage)
    return voltage


def _outages(case: TransferCase, claim: Claim, point: PointRow) -> list[int]:
    rows = [outage + 1 for outage in case.outages]
    if case.rules.outages != "connected":
        return rows
    whole = completed(case, claim, point) | {"outage": None}
    islands = [state_of(case, whole | {"outage": row}).island.max() for row in (None, *rows)]
    return [row for row, count in zip(rows, islands[1:], strict=True) if count == islands[0]]


def _breaches(case: TransferCase, row: dict[str, Any], stated: Stated, table: str) -> list[str]:
    """The limits that one operating point breaks. It records which stated values went into it."""
    network, name = case.network, f"{table}, outage {outage_name(case, row['outage'])}"
    voltage, live = solved_voltage(case, row), set(network.live_generators().tolist())
    stated.take("pairs")
    stated.confirm({"outage": row["outage"], "total_mw": row["total_mw"], "tcsc": []})
    for at, unit in enumerate(stated.at("generators").rows()):
        unit.take("bus")
        unit.at("p_mw").confirm(row["generators"][at]["p_mw"] if at in live else 0)
        if voltage is not None:  # a generator that holds no voltage may state any set-point
            bus = network.buses.positions(network.generators.bus[at])
            unit.at("v_pu").confirm(float(abs(voltage[bus])))
    for device, own in zip(stated.at("tcsc").rows(), row["tcsc"], strict=False):
        device.take("branch", "reactance_pu", "angle_deg")
        if (site := own["branch"] - 1) in case.sites:
            capacitor_pu = Tcsc.on(network, site, case.rules.device).capacitor_pu
            device.at("capacitor_pu").hold(f"{name}: capacitor_pu", capacitor_pu)
    return [f"{name}: {problem}" for problem in check_row(case, row, voltage)]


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
