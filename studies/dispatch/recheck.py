"""Checks a stated dispatch: its outputs, and its prices if it gives them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.arrays import Floats
from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.errors import InputError, list_some, raise_if_any
from ...instances.files.schema import Identifier, Schema
from ...instances.files.study_file import StudyFile
from ...models.dc.schedule import Schedule
from ..checking.claim import Claim
from ..core.result import Answer
from .answers import with_verdict
from .batches import checker_of
from .report.elements import Elements
from .report.snapshot import COLUMNS, snapshot_figures, snapshot_tables, unpriced_answer
from .stated_outages import with_outage_tables

_DUALS = {"energy", "congestion", "loss", "limit_dual", "storage_value"}
_DUALS |= {"ramp_dual", "link_ramp_dual"}


class OutputRow(Schema):
    generator: Identifier
    output_mw: float
    bus: Any = None
    min_mw: Any = None
    max_mw: Any = None
    cost: Any = None
    ramp_price: Any = None


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("generators")
    case = read_dispatch_case(file)
    elements, checker = Elements(case, file.names), checker_of(case)
    blank = Answer("check", "angle", "$" if case.has_hours else "$/h", {})
    if case.has_hours:
        from .recheck_hours import recheck_hours

        return recheck_hours(blank, elements, claim)
    stated = {
        field: claim.column(table, kind, column, elements.numbers[kind])[None]
        for (table, kind), columns in COLUMNS.items()
        for column, field in columns.items()
    }
    stated["output_mw"] = _outputs(claim, elements.numbers["generator"].tolist())[None]
    known: dict[str, Any] = {field: np.nan_to_num(each) for field, each in stated.items()}
    outages = {name: _columns(claim, name) for name in elements.outage_layouts() if claim.has(name)}
    schedule = replace(Schedule.filled(case.network, case.operation), **known)
    schedule = with_outage_tables(schedule, elements, outages, claim.label)
    matched = dict(COLUMNS.keys())
    prices = [stated[part] for part in ("energy", "congestion", "loss")]
    if np.isnan([stated["flow_mw"], stated["limit_dual"]]).any() or np.isnan(prices).all():
        zeros: dict[str, Any] = {field: 0 * known[field] for field in _DUALS}
        answer = unpriced_answer(elements, checker, replace(schedule, **zeros))
        del matched["buses"]
        claim.compare(answer.solution, but="shadow_price value ramp_price", **matched)
        message = "Prices can be checked only with their parts and the branches' shadow prices."
        return replace(answer, method="check", message=message * ("buses" in claim.solution))
    duals = checker.limit_duals(case.operation, schedule.flow_mw, schedule.limit_dual)
    schedule = replace(schedule, limit_dual=duals)
    verdict = checker.check(case.operation, schedule)
    figures = snapshot_figures(elements, schedule, verdict)
    solution = snapshot_tables(elements, schedule, verdict) | figures
    claim.compare(solution, *figures, **matched)
    return with_verdict(replace(blank, solution=solution), elements, verdict)


def _outputs(claim: Claim, live: list[int]) -> Floats:
    table, problems = claim.rows("generators", OutputRow), list[str]()
    stated = {
        r.generator: r.output_mw for _, r in table.known_once("generator", set(live), problems)
    }
    if missing := [row for row in live if row not in stated]:
        problems.append(f"{claim.label}: there is no output for generator {list_some(missing)}")
    raise_if_any(problems)
    return np.array([stated[row] for row in live], float)


def _columns(claim: Claim, name: str) -> dict[str, Any]:
    rows = claim.solution[name]
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{claim.label}: '{name}' must be a list of rows")
    keys = {key for row in rows for key in row}
    return {key: [row.get(key) for row in rows] for key in keys}
