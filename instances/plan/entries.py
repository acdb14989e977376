"""A plan as users write and read it: one entry for each circuit built or retired."""

from collections.abc import Sequence
from math import isclose
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..arrays import Ints
from ..errors import InputError, raise_if_any, suggest
from ..files.schema import Branch, Bus, Lowercase, Schema
from ..files.sources import read_json, read_toml
from ..files.study_file import StudyFile, validate_rows
from ..network.names import Names
from ..network.network import Origin
from .planning import Plan, PlanningCase

Entry = dict[str, Any]
_ROW_KEY = {"build": "candidate", "retire": "branch"}
_CIRCUIT_DATA = {"cost", "rating_mw", "x_pu"}


class EntryRow(Schema):
    """One circuit in a plan. It needs `branch` or `candidate` only if its corridor's differ."""

    from_bus: Bus = Field(alias="from")
    to_bus: Bus = Field(alias="to")
    stage: int
    branch: Branch | None = None
    candidate: int | None = None


class ReportedRow(EntryRow):
    """An entry with the figures that a result adds to it. They are no input."""

    cost: float | None = None
    rating_mw: float | None = None
    x_pu: float | None = None
    total_without: float | None = None
    benefit: float | None = None
    shedding_without_mw: float | None = None
    curtailment_without_mw: float | None = None


class ActionRow(ReportedRow):
    action: Annotated[Literal["build", "retire"], Lowercase]


_Located = tuple[str, str, ReportedRow]
"""An entry with its place and its action."""


def to_entries(case: PlanningCase, plan: Plan) -> dict[str, list[Entry]]:
    entries: dict[str, list[Entry]] = {"build": [], "retire": []}
    for action, counts in (("build", plan.built), ("retire", plan.retired)):
        unused = [iter(rows) for rows in _rows(case, action)]
        for stage, kind in np.argwhere(counts).tolist():
            start, end = case.circuits.ends(kind)
            entries[action] += [
                {"from": start, "to": end, "stage": stage + 1, _ROW_KEY[action]: next(unused[kind])}
                for _ in range(counts[stage, kind])
            ]
    return entries


def built_keys(plan: Plan) -> list[tuple[int, int]]:
    """Returns the stage and kind of each row of `build`."""
    places = np.argwhere(plan.built).tolist()
    return [(stage, kind) for stage, kind in places for _ in range(plan.built[stage, kind])]


def circuit_data(case: PlanningCase, kind: int) -> dict[str, float | None]:
    """Returns the undiscounted cost of one circuit, its rating if it has one, and its reactance."""
    lines = case.circuits.lines
    return {
        "cost": float(case.circuits.cost[kind]),
        "rating_mw": float(lines.rating_mw[kind]) if np.isfinite(lines.rating_mw[kind]) else None,
        "x_pu": float(lines.x_pu[kind]),
    }


def from_entries(case: PlanningCase, entries: Any, file: str, names: Names | None = None) -> Plan:
    """Builds a plan from `{"build": [...], "retire": [...]}`."""
    return resolve_entries(case, _located(entries, file, names))


def _located(entries: Any, file: str, names: Names | None) -> list[_Located]:
    if not isinstance(entries, dict):
        raise InputError(f"{file}: a plan is a file name, or the lists 'build' and 'retire'")
    raise_if_any(
        [
            f"{file}: unknown key '{key}' in the plan{suggest(str(key), _ROW_KEY)}"
            for key in entries
            if key not in _ROW_KEY
        ]
    )
    return [
        (place, action, row)
        for action, rows in entries.items()
        for place, row in validate_rows(
            Origin(file, action), rows, ReportedRow, names=names
        ).located()
    ]


def read_plan(study: StudyFile, case: PlanningCase) -> Plan:
    """Reads the plan under the key `plan`: inline, or from a TOML, CSV, Excel or result file."""
    located = _read_entries(study)
    plan = resolve_entries(case, located)
    for place, action, row in located:
        if row.model_fields_set & _CIRCUIT_DATA:
            data = circuit_data(case, _kind(case, action, row, np.zeros(len(case.circuits), int)))
            study.warnings += [
                f"{place}: {key} = {stated:g} is left out, since a plan only names circuits; the "
                f"study gives this one {'none' if own is None else format(own, 'g')}"
                for key, own in data.items()
                if (stated := getattr(row, key)) is not None
                and not isclose(stated, own or 0, rel_tol=1e-3)
            ]
    return plan


def _read_entries(study: StudyFile) -> list[_Located]:
    value = study.keys.get("plan", {})
    if not isinstance(value, str | Path):
        return _located(value, study.place("plan"), study.names)
    path, worksheet = study.sheet_named("plan")
    if path.suffix.lower() == ".toml":
        return _located(read_toml(path), str(path), study.names)
    if path.suffix.lower() == ".json":
        return _located(_json_entries(path), str(path), study.names)
    table = study.file_table(path, worksheet, "plan", ActionRow)
    return [(place, row.action, row) for place, row in table.located()]


def _json_entries(path: Path) -> Any:
    content = read_json(path)
    if not isinstance(content, dict) or "solution" not in content:
        return content
    try:
        return {action: content["solution"][action] for action in _ROW_KEY}
    except (KeyError, TypeError):
        raise InputError(f"{path}: this result holds no plan") from None


def _rows(case: PlanningCase, action: str) -> tuple[tuple[int | None, ...], ...]:
    return case.circuits.candidate_rows if action == "build" else case.circuits.retirable_rows


def resolve_entries(case: PlanningCase, entries: Sequence[tuple[str, str, EntryRow]]) -> Plan:
    shape = case.rules.stages, len(case.circuits)
    counts: dict[str, Ints] = {action: np.zeros(shape, dtype=int) for action in _ROW_KEY}
    problems = []
    retired_rows = set()
    for place, action, entry in entries:
        try:
            kind = _kind(case, action, entry, counts[action].sum(axis=0))
            if entry.branch is not None and entry.branch in retired_rows:
                raise ValueError(f"branch {entry.branch} is retired twice")
        except ValueError as error:
            problems.append(f"{place}: {error}")
            continue
        retired_rows.add(entry.branch)
        counts[action][entry.stage - 1, kind] += 1
    raise_if_any(problems)
    return Plan(counts["build"], counts["retire"])


def _kind(case: PlanningCase, action: str, entry: EntryRow, used: Ints) -> int:
    if not 1 <= entry.stage <= case.rules.stages:
        raise ValueError(f"stage {entry.stage} is not one of 1 to {case.rules.stages}")
    key, rows = _ROW_KEY[action], _rows(case, action)
    if (entry.branch if action == "build" else entry.candidate) is not None:
        raise ValueError(f"an entry to {action} names its row by '{key}'")
    row, corridor = getattr(entry, key), case.corridor(entry.from_bus, entry.to_bus)
    start, end = case.circuits.lines.from_bus, case.circuits.lines.to_bus
    is_there = (start == entry.from_bus) & (end == entry.to_bus)
    is_there |= (start == entry.to_bus) & (end == entry.from_bus)
    kinds: list[int] = [
        kind
        for kind in np.flatnonzero(is_there).tolist()
        if (row in rows[kind] if row is not None else rows[kind])
    ]
    if not kinds:
        what = "circuit" if row is None else f"{key} {row}"
        raise ValueError(f"{corridor} has no {what} to {action}")
    if len(kinds) > 1:
        choices = sorted({str(each) for kind in kinds for each in rows[kind]})
        raise ValueError(f"the circuits of {corridor} differ; add {key} = {' or '.join(choices)}")
    if used[kinds[0]] == len(rows[kinds[0]]):
        raise ValueError(f"{corridor} has only {len(rows[kinds[0]])} such circuits to {action}")
    return kinds[0]
