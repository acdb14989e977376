"""Checks a stated switching: its open branches and its steps, a front, or each of all faults."""

from dataclasses import replace
from itertools import groupby
from typing import Annotated, Any, Literal

from pydantic import ConfigDict

from ...instances.errors import InputError
from ...instances.restoration_file import Fault, RestorationCase, read_restoration_case
from ...instances.schema import Identifier, Lowercase, Schema
from ...instances.study_file import StudyFile
from ..claim import Claim
from ..result import Answer, Check
from .all_faults import single_faults
from .checker import Operation, RestoreChecker, Verdict
from .goal import Goal, unit_of
from .placeholders import without_placeholders
from .review import CHECKED_BY, score_of
from .tables import figures, sequence_table, state_tables

_FIGURES = "unserved_kw", "unserved_a", "operations", "loss_kw", "min_voltage_pu"


class StepRow(Schema):
    """With no `step`, each operation is a step of its own."""

    model_config = ConfigDict(extra="allow")

    action: Annotated[Literal["open", "close"], Lowercase]
    branch: Identifier
    step: int | None = None


class PointRow(Schema):
    """Of a front, or of one of all faults."""

    model_config = ConfigDict(extra="allow")

    open_branches: Any = None
    branch: Identifier | None = None
    bus: Identifier | None = None


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("open_branches", "faults")
    case = without_placeholders(read_restoration_case(file), file.warnings)
    if claim.has("faults"):
        return _all_faults(case, claim)
    feeder, goal, steps = case.feeder, Goal.of(case.rules, bool(case.fault)), _steps(case, claim)
    open_rows = claim.branches(claim.solution["open_branches"], len(feeder.links.start))
    verdict = RestoreChecker(case).check(open_rows, steps)
    solution: dict[str, Any] = {"open_branches": open_rows}
    objective, problems = None, verdict.problems
    if verdict.state is not None:
        objective = float(goal.objectives(score_of(verdict))[0])
        solution |= figures(feeder, verdict)
        if steps is not None and all(step.state for step in verdict.steps):
            solution["sequence"] = found = sequence_table(feeder, steps, verdict)
            for stated, row in zip(claim.solution["sequence"], found, strict=True):
                own = {key: stated[key] for key in stated.keys() - StepRow.keys()}
                claim.hold(f"after step {row['step']}", own, row)
        solution |= state_tables(feeder, verdict.state)
        claim.compare(solution, *_FIGURES, banks="bank", buses="bus", branches="branch")
    for number, point in enumerate(claim.rows("front", PointRow).rows, 1):
        problems += _point(case, claim, point, f"point {number} of the front").problems
    check, unit = Check(not problems, CHECKED_BY, tuple(problems)), unit_of(goal.names[0], feeder)
    return Answer("check", "parent-arcs", unit, solution, objective, check=check)


def _steps(case: RestorationCase, claim: Claim) -> list[list[Operation]] | None:
    if not claim.has("sequence"):
        return None
    rows = claim.rows("sequence", StepRow).rows
    claim.branches([row.branch for row in rows], len(case.feeder.links.start))
    together = groupby(rows, lambda row: object() if row.step is None else row.step)
    return [[(row.action, row.branch) for row in step] for _, step in together]


def _point(case: RestorationCase, claim: Claim, row: PointRow, name: str) -> Verdict:
    open_rows = claim.branches(row.open_branches, len(case.feeder.links.start))
    verdict = RestoreChecker(case).check(open_rows)
    if verdict.state is not None:
        stated = {key: each for key, each in (row.model_extra or {}).items() if key in _FIGURES}
        claim.hold(name, stated, figures(case.feeder, verdict))
    return replace(verdict, problems=[f"{name}: {each}" for each in verdict.problems])


def _all_faults(case: RestorationCase, claim: Claim) -> Answer:
    numbers, problems, worst = case.feeder.nodes.number, [], 0.0
    faults: dict[Any, Fault] = {
        (f.links[0] + 1, None) if f.links else (None, numbers[f.nodes[0]]): f
        for f in single_faults(case)
    }
    checked = set()
    for place, row in claim.rows("faults", PointRow).located():
        if (row.branch, row.bus) not in faults:
            raise InputError(f"{place}: its 'branch' or 'bus' is none of the single faults")
        if row.open_branches is not None:
            name = f"the fault on {'branch' if row.branch else 'bus'} {row.branch or row.bus}"
            verdict = _point(replace(case, fault=faults[row.branch, row.bus]), claim, row, name)
            problems += verdict.problems
            worst = max(worst, verdict.weighted_unserved)
            checked.add((row.branch, row.bus))
    check = Check(not problems, "a separate, full power flow of each answer", tuple(problems))
    message = f"It answers {len(checked)} of the {len(faults)} faults."
    unit = case.feeder.load_unit
    return Answer("check", "parent-arcs", unit, {}, worst, check=check, message=message)
