"""Checks stated transfers: each operating point of a result, or one typed under every outage."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from ...instances.errors import InputError, list_some
from ...instances.files.schema import Identifier, Schema
from ...instances.files.study_file import StudyFile
from ...instances.files.tables import validate_rows
from ...instances.network.network import Origin
from ...instances.transfer.groups import group_name, is_group_name
from ...instances.transfer.transfer_file import TransferCase, read_transfer_case
from ...models.ac.tcsc import Tcsc
from ...models.solver import find_solver
from ..checking.claim import Claim
from ..checking.stated import Stated
from ..core.result import Answer, Check, Table
from .base_case import with_base_case
from .checker import CHECKED_BY, check_row, check_together, state_of
from .report.rows import POINT_COLUMNS, outage_name
from .stated_points import PointRow, completed, solved_voltage
from .study import FORMULATION


class BaseRow(Schema):
    bus: Identifier
    p_mw: float
    v_pu: float = Field(ge=0)


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("secure_cases", "pairs")
    if pairs := claim.at("pairs").rows():
        claim.solution["pairs"] = [_with_group_names(pair.value) for pair in pairs]
    stated = claim.rows("secure_cases", PointRow).rows
    if is_typed := not stated:
        own = {
            key: claim.solution[key] for key in ("pairs", "generators", "tcsc") if claim.has(key)
        }
        stated = validate_rows(Origin(claim.label, "answer"), [own], PointRow).rows
    is_whole = "settings" in claim.content and not is_typed
    case = read_transfer_case(file) if is_whole else _case_for(file, stated)
    if has_base_case := case.rules.base_case == "adjusted" and claim.has("base_case"):
        case = _at_stated_base_case(case, claim)
    elif case.rules.base_case == "adjusted":
        case = with_base_case(case, find_solver(), file.warnings, file.label)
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


def _with_group_names(pair: Any) -> Any:
    """Returns a stated pair with each group's name spelt as in a result."""
    if not isinstance(pair, dict):
        return pair
    ends = (end for end in ("source", "sink") if is_group_name(pair.get(end), None))
    return pair | {end: group_name(pair[end]) for end in ends}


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
