"""A plan as users write and read it: one entry for each circuit built or retired."""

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


class EntryRow(Schema):
    """One circuit in a plan. It needs `branch` or `candidate` only if its corridor's differ."""

    from_bus: Bus = Field(alias="from")
    to_bus: Bus = Field(alias="to")
    stage: int
    branch: Branch | None = None
    candidate: int | None = None


class ActionRow(EntryRow):
    action: Annotated[Literal["build", "retire"], Lowercase]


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


def from_entries(case: PlanningCase, entries: Any, file: str, names: Names | None = None) -> Plan:
    """Builds a plan from `{"build": [...], "retire": [...]}`."""
    if not isinstance(entries, dict):
        raise InputError(f"{file}: a plan is a file name, or the lists 'build' and 'retire'")
    raise_if_any(
        [
            f"{file}: unknown key '{key}' in the plan{suggest(str(key), _ROW_KEY)}"
            for key in entries
            if key not in _ROW_KEY
        ]
    )
    located = [
        (place, action, row)
        for action, rows in entries.items()
        for place, row in validate_rows(Origin(file, action), rows, EntryRow, names=names).located()
    ]
    return _resolve(case, located)


def read_plan(study: StudyFile, case: PlanningCase) -> Plan:
    """Reads the plan under the key `plan`: inline, or from a TOML, CSV, Excel or result file."""
    value = study.keys.get("plan", {})
    if not isinstance(value, str | Path):
        return from_entries(case, value, study.place("plan"), study.names)
    path, worksheet = study.sheet_named("plan")
    if path.suffix.lower() == ".toml":
        return from_entries(case, read_toml(path), str(path), study.names)
    if path.suffix.lower() == ".json":
        return from_entries(case, _json_entries(path), str(path), study.names)
    table = study.file_table(path, worksheet, "plan", ActionRow)
    return _resolve(case, [(place, row.action, row) for place, row in table.located()])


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


def _resolve(case: PlanningCase, entries: list[tuple[str, str, EntryRow]]) -> Plan:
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
    row, corridor = getattr(entry, key), f"{entry.from_bus}-{entry.to_bus}"
    kinds = [
        kind
        for kind in range(len(rows))
        if set(case.circuits.ends(kind)) == {entry.from_bus, entry.to_bus}
        and (row in rows[kind] if row is not None else rows[kind])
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
