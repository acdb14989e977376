"""Checks a stated switching: its open branches and its steps, a front, or each of all faults."""

from dataclasses import replace
from itertools import groupby
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, model_validator

from ...instances.errors import InputError
from ...instances.files.schema import Identifier, Lowercase, Schema
from ...instances.files.study_file import StudyFile
from ...instances.restore.restoration_file import Fault, RestorationCase, read_restoration_case
from ..checking.claim import Claim
from ..checking.stated import Stated
from ..core.result import Answer, Check
from .all_faults import single_faults
from .checker import Operation, Verdict
from .islands import unit_names
from .level_checker import checker_of
from .report.levels import checked_tables
from .report.review import CHECKED_BY, score_of
from .report.tables import ENERGIES, dark_table, figures, saving, sequence_table, switch_states
from .subproblems.goal import UNSERVED, Goal, level_resolution, unit_of
from .subproblems.placeholders import without_placeholders

_FIGURES = "unserved_kw", "unserved_a", "operations", "loss_kw", "min_voltage_pu"
_OF_A_SAVING = "start_loss_kw", "saving_kw"
_OF_LEVELS = *ENERGIES, "start_loss_kwh", "saving_kwh", "hours", "weighted_hours", "sequence_hours"


class StepRow(Schema):
    """One operation of a sequence. With no `step`, it is a step of its own."""

    model_config = ConfigDict(extra="allow")

    action: Annotated[Literal["open", "close", "start", "stop"], Lowercase]
    branch: Identifier | None = None
    unit: str | None = None
    step: int | None = None

    @property
    def is_of_a_unit(self) -> bool:
        return self.action in ("start", "stop")

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        wanted, other = ("unit", "branch") if self.is_of_a_unit else ("branch", "unit")
        if getattr(self, wanted) is None:
            raise ValueError(f"'{wanted}' is missing")
        if getattr(self, other) is not None:
            raise ValueError(f"to {self.action} takes a '{wanted}', and no '{other}'")
        return self


class PointRow(Schema):
    """A switching: one point of a front, or the answer to one of all faults."""

    model_config = ConfigDict(extra="allow")

    open_branches: Any = None
    branch: Identifier | None = None
    bus: Identifier | None = None


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("faults", "open_branches")
    case = without_placeholders(read_restoration_case(file), file.warnings)
    if claim.has("faults"):
        return _all_faults(case, claim)
    feeder, goal, steps = case.feeder, Goal.of(case.rules, bool(case.fault)), _steps(case, claim)
    open_rows = claim.branches(claim.solution["open_branches"], feeder.links.branch_count)
    started = _started(case, claim, claim.at()) if claim.has("started_units") else []
    verdict = (checker := checker_of(case)).check(open_rows, steps, started)
    solution = switch_states(feeder, open_rows, started)
    objective, problems = None, verdict.problems
    if verdict.state is not None:
        objective = float(goal.objectives(score_of(verdict))[0])
        solution |= figures(feeder, verdict)
        start = None if case.fault else checker.check_start()
        solution |= saving(feeder, start, verdict)[0] if start else {}
        if steps is not None and all(step.is_solved for step in verdict.steps):
            solution["sequence"] = found = sequence_table(feeder, steps, verdict)
            for stated, row in zip(claim.at("sequence").rows(), found, strict=True):
                claim.refuse_unknown(name := f"after step {row['step']}", stated.value, row)
                stated.hold(name, {key: row[key] for key in row if key not in StepRow.model_fields})
        solution |= checked_tables(feeder, verdict, start)
        if feeder.levels:
            claim.compare(solution, *_OF_LEVELS, levels="hour")
        claim.compare(solution, *_FIGURES, *_OF_A_SAVING)
        claim.compare(solution, islands="unit", banks="bank", buses="bus", branches="branch")
        claim.at("islands").confirm(solution.get("islands"))
        _hold_explanation(case, claim, goal, verdict)
    for at in range(len(claim.rows("front", PointRow).rows)):
        name = f"point {at + 1} of the front"
        point = _point(case, claim, claim.at("front", at), name)
        problems += point.problems
        if point.state is not None:
            claim.header.at("front", at).hold(name, list(score_of(point)))
    check, unit = Check(not problems, CHECKED_BY, tuple(problems)), unit_of(goal.names[0], feeder)
    answer = Answer("check", "parent-arcs", unit, solution, objective, check=check)
    return replace(answer, resolution=level_resolution(goal.levels[0], feeder))


def _hold_explanation(case: RestorationCase, claim: Claim, goal: Goal, verdict: Verdict) -> None:
    """Compares the value of each criterion, and the load of each de-energised bus."""
    assert verdict.state is not None
    score, feeder = score_of(verdict), case.feeder
    values = {"unserved": score.unserved} | dict(
        zip(goal.names, goal.objectives(score), strict=True)
    )
    criteria = [
        {"criterion": name, "unit": unit_of(name, feeder), "value": value}
        for name, value in values.items()
    ]
    dark = dark_table(
        feeder, dict.fromkeys(np.flatnonzero(~verdict.state.lit[: feeder.bus_count]).tolist(), "")
    )
    found = {"criteria": criteria, "dark": dark}
    if not claim.is_typed:
        claim.compare(found, criteria="criterion", dark="bus", but="why")
    claim.at("dark").confirm(dark)


def _steps(case: RestorationCase, claim: Claim) -> list[list[Operation]] | None:
    if not claim.has("sequence"):
        return None
    rows, links = claim.rows("sequence", StepRow).rows, case.feeder.links
    claim.branches([row.branch for row in rows if not row.is_of_a_unit], links.branch_count)
    for stated in claim.at("sequence").rows():
        stated.take("branch", "unit")

    def operation(row: StepRow) -> Operation:
        if row.branch is not None:
            return row.action, row.branch
        (name,) = unit_names(case.feeder, [row.unit], claim.label)
        number = links.branch_count + links.unit_names.index(name) + 1
        return "close" if row.action == "start" else "open", number

    together = groupby(rows, lambda row: object() if row.step is None else row.step)
    return [list(map(operation, step)) for _, step in together]


def _started(case: RestorationCase, claim: Claim, row: Stated) -> list[str]:
    """Returns the names of the units that an answer, or one row of its tables, starts."""
    row.take("started_units")
    return unit_names(case.feeder, row.at("started_units").value, claim.label)


def _point(case: RestorationCase, claim: Claim, row: Stated, name: str) -> Verdict:
    """Checks the switching in one row of a table, and compares the row's figures."""
    open_rows = claim.branches(row.at("open_branches").value, case.feeder.links.branch_count)
    row.take("open_branches")
    verdict = checker_of(case).check(open_rows, None, _started(case, claim, row))
    if verdict.state is not None:
        row.hold(name, figures(case.feeder, verdict))
    return replace(verdict, problems=[f"{name}: {each}" for each in verdict.problems])


def _all_faults(case: RestorationCase, claim: Claim) -> Answer:
    nodes, problems, worst = case.feeder.nodes, [], 0.0
    faults: dict[Any, Fault] = {
        (f.links[0] + 1, None) if f.links else (None, nodes.number[f.nodes[0]]): f
        for f in single_faults(case)
    }
    checked = set()
    for at, (place, row) in enumerate(claim.rows("faults", PointRow).located()):
        if (row.branch, row.bus) not in faults:
            raise InputError(f"{place}: its 'branch' or 'bus' is none of the single faults")
        if row.open_branches is not None:
            fault = faults[row.branch, row.bus]
            if fault.links:
                name = f"the fault on {case.feeder.links.name(fault.links[0])}"
            else:
                name = f"the fault on {nodes.origin.name(fault.nodes[0], f'bus {row.bus}')}"
            stated = claim.at("faults", at)
            stated.take("branch", "bus")
            stated.at("status").confirm("solved")
            verdict = _point(replace(case, fault=fault), claim, stated, name)
            problems += verdict.problems
            worst = max(worst, verdict.weighted_unserved)
            checked.add((row.branch, row.bus))
    check = Check(not problems, "a separate, full power flow of each answer", tuple(problems))
    message = f"It answers {len(checked)} of the {len(faults)} faults."
    unit = case.feeder.unserved_unit
    answer = Answer("check", "parent-arcs", unit, {}, worst, check=check, message=message)
    return replace(answer, resolution=level_resolution(UNSERVED, case.feeder))
