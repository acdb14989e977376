"""Checks a stated dispatch over hours, from the large tables that were saved with it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...instances.arrays import Floats
from ...instances.errors import InputError
from ...models.dc.schedule import Schedule
from ..checking.claim import Claim
from ..core.result import Answer, Table
from .answers import with_verdict
from .batches import checker_of
from .report.elements import Elements
from .report.hourly import PRICES, hourly_fields, hourly_solution, large_tables
from .stated_outages import with_outage_tables

_MATCHED = {"buses": "bus", "generators": "generator", "branches": "branch"}
_MATCHED |= {"links": "link", "storage": "storage"}


def recheck_hours(blank: Answer, elements: Elements, claim: Claim) -> Answer:
    case, stated = elements.case, claim.large_tables()
    fields, layouts = hourly_fields(elements), elements.outage_layouts()
    if missing := [n for n in (*fields, *(f"hourly_{n}" for n in layouts)) if n not in stated]:
        raise InputError(
            f"{claim.label}: lacks the table {missing[0]}; a dispatch over hours is checked from "
            "the files that --out saves"
        )
    schedule = Schedule.filled(case.network, case.operation)
    for name, (kind, field) in fields.items():
        matrix = _matrix(elements, kind, stated[name], f"{claim.label}: {name}")
        if field in PRICES:
            matrix[:, ~elements.is_supplied] = 0
        getattr(schedule, field)[:] = -matrix if field == "limit_dual" else matrix
    outages = {name: dict(stated[f"hourly_{name}"].reset_index()) for name in layouts}
    schedule = with_outage_tables(schedule, elements, outages, claim.label)
    # The prices of rolling windows bound the cost, but need not prove it the least.
    verdict = checker_of(case).check(case.operation, schedule, case.rules.window is None)
    solution = hourly_solution(elements, schedule, verdict)
    figures = [name for name, each in solution.items() if not isinstance(each, Table)]
    claim.compare(solution, *figures, **_MATCHED)
    tables = large_tables(elements, schedule, verdict, {})
    for name in tables.keys() & stated.keys() - fields.keys():
        claim.misstatements += _differences(name, stated[name], tables[name])
    message = "The status and note of each hour are not checked."
    answer = replace(blank, solution=solution, large_tables=tables, message=message)
    return with_verdict(answer, elements, verdict)


def _matrix(elements: Elements, kind: str, table: pd.DataFrame, place: str) -> Floats:
    """Returns a large table as a matrix of the schedule, with 0 for a bus out of service."""
    names, case = np.array(elements.names(kind), object), elements.case
    is_listed = case.network.buses.in_service if kind == "bus" else np.ones(len(names), bool)
    if list(table.columns) != names[is_listed].tolist():
        raise InputError(f"{place}: its columns are not each {kind} in service, in their order")
    if list(table.index) != case.operation.hours.number.tolist():
        raise InputError(f"{place}: its rows are not the study's hours, in their order")
    matrix = np.zeros((len(table), len(names)))
    matrix[:, is_listed] = _numbers(table)
    return matrix


def _differences(name: str, stated: pd.DataFrame, found: pd.DataFrame) -> list[str]:
    """Compares a table that follows from the others, such as the sum of the prices' parts."""
    columns = list(found.select_dtypes("number").columns)
    if list(stated.index) != list(found.index) or not set(columns) <= set(stated.columns):
        return [f"{name} lacks some rows or columns, or has other rows"]
    given, own = _numbers(stated[columns]), _numbers(found[columns])
    return [
        f"{name}, hour {found.index[row]}, {columns[at]}: it is {own[row, at]:.10g}, "
        f"not {given[row, at]:.10g}"
        for row, at in np.argwhere(~np.isclose(given, own, 1e-6, 1e-6, equal_nan=True))[:10]
    ]


def _numbers(table: pd.DataFrame) -> Any:
    """Text becomes NaN, which no check passes."""
    return table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
