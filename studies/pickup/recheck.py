"""Checks a stated schedule, or an order of whole loads."""

from dataclasses import replace
from math import ceil, fsum
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ...instances.errors import InputError, raise_if_any, suggest
from ...instances.files.schema import Name, Positive, Schema
from ...instances.files.study_file import StudyFile
from ...instances.pickup.pickup_file import PickupCase, read_pickup_case
from ..checking.claim import Claim
from ..core.result import Answer
from .checker import PickupChecker
from .report import Schedule
from .subproblems.blocks import blocks_of
from .subproblems.policy import policies_of

Part = tuple[int, float]
"""A load by its position, and some of its size."""

_SLACK = 1e-8


class ScheduleRow(Schema):
    """A pick-up of `size`, by default all that is left of the load, which ends at `minute`."""

    load: Name
    size: Positive | None = None
    minute: Any = None
    cost: Any = None


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("schedule", "order")
    case = read_pickup_case(file)
    blocks, policy = blocks_of(case), case.rules.policy
    policies_of(blocks).require(policy)
    rows, left = _rows(claim, case), [load.size for load in case.loads]
    position = {load.name: at for at, load in enumerate(case.loads)}
    by_row: list[list[Part]] = []
    for row in rows:
        load = position[row.load]
        size = row.size or left[load]
        # A size past the whole load is kept in one piece, for the checker to name.
        is_too_much = size > left[load] + _SLACK * case.loads[load].size
        by_row.append([(load, size)] if is_too_much else _in_steps(case, load, size))
        left[load] -= size
    served = [part for parts in by_row for part in parts]
    dark = [part for load, size in enumerate(left) for part in _in_steps(case, load, size)]
    checker = PickupChecker(case)
    if not claim.has("schedule") and not case.rules.indivisible:
        # An order ends where the generation does.
        fitting = checker.count_fitting(served)
        served, dark = served[:fitting], served[fitting:] + dark
    entries = checker.timed(served, dark)
    first = 0
    for number, parts in enumerate(by_row, 1):
        if own := entries[first : (first := first + len(parts))]:
            stated = claim.at("schedule", number - 1)
            stated.take("size")
            stated.at("minute").hold(f"the minute of row {number}", own[-1].minute)
            stated.at("cost").hold(f"the cost of row {number}", fsum(each.cost for each in own))
    verdict = Schedule(blocks, entries, policy).verdict
    solution = {"policy": policy, **verdict.solution}
    claim.compare(solution, "policy", "last_minute", "dark_size", "dark_cost", dark="load")
    claim.compare(solution, generators="name")
    if claim.has("schedule"):
        claim.compare(solution, "order")
    blank = Answer("check", "min-cost-flow", "", {}, resolution=blocks.cost_resolution)
    return blank.with_verdict(replace(verdict, solution=solution, message=""))


def _rows(claim: Claim, case: PickupCase) -> list[ScheduleRow]:
    if claim.has("schedule"):
        rows = list(claim.rows("schedule", ScheduleRow).rows)
    else:
        try:
            order = TypeAdapter(list[Name]).validate_python(claim.solution["order"])
        except ValidationError:
            raise InputError(f"{claim.label}: 'order' must be a list of loads' names") from None
        rows = [ScheduleRow(load=name) for name in order]
        if len(set(order)) < len(order):
            raise InputError(f"{claim.label}: 'order' names a load twice; give a 'schedule'")
    names = {load.name for load in case.loads}
    raise_if_any(
        [
            f"{claim.label}: row {number}: there is no load '{row.load}'{suggest(row.load, names)}"
            for number, row in enumerate(rows, 1)
            if row.load not in names
        ]
    )
    return rows


def _in_steps(case: PickupCase, load: int, size: float) -> list[Part]:
    own = case.loads[load]
    if size <= _SLACK * own.size:
        return []
    if case.rules.indivisible or case.rules.step is None:
        return [(load, size)]
    step = case.rules.step / own.cold_load_factor
    whole = max(ceil(size / step - _SLACK * own.size / step), 1) - 1
    return [(load, step)] * whole + [(load, min(size - whole * step, step))]
