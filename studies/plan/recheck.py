"""Checks a stated plan, and each plan of its front."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...decomposition.contract import Evaluation, Proposal, evaluate_alone
from ...decomposition.front import Front
from ...instances.files.schema import Schema
from ...instances.files.study_file import StudyFile
from ...instances.plan.entries import EntryRow, ReportedRow, built_keys, from_entries
from ...instances.plan.front_file import FrontCase, read_front_case
from ...instances.plan.planning import Plan, PlanningCase
from ...instances.plan.planning_file import read_planning_case
from ..checking.claim import Claim, int_if_whole
from ..checking.stated import Stated
from ..core.options import Options
from ..core.result import Answer
from .checking.batches import Workers
from .encoding import Encoding
from .report import checked
from .results.details import Details
from .results.tables import CIRCUIT

_PER_MWH = "fuel_per_mwh", "rent_per_mwh"
_DETAILS = "flows", "prices", "outage_shedding", "all_hours_objective", "all_hours_stages"
_FIGURES = ReportedRow.model_fields.keys() - EntryRow.model_fields.keys()


class FrontRow(Schema):
    build: Any = ()
    retire: Any = ()
    cost: Any = None
    fuel_cost: Any = None
    plan: Any = None
    congestion_rent: Any = None
    cost_benefit: Any = None
    objectives: Any = None


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("build", "retire")
    file.require_study("plan")
    case, of_front = read_planning_case(file), []
    if claim.has("front"):
        from .pareto.study import with_limits

        front = with_limits(read_front_case(file, case))
        case, of_front = front.base, _front_problems(front, claim)
    plan = plan_in(case, claim.solution, claim.label)
    verdict, found = checked(case, plan, workers := Workers(Options(), file.warnings))
    details, rows = Details(case, plan, found, workers), claim.at("build").rows()
    stated = (key for row in rows for key, each in row.value.items() if each is not None)
    details.add({*filter(claim.has, _DETAILS), *stated})
    file.warnings += [*verdict.warnings, *details.warnings]
    verdict = replace(verdict, solution={**verdict.solution, **details.solution})
    _hold_circuits(case, plan, claim, verdict.solution["build"])
    _hold_details(claim, verdict.solution)
    claim.compare(verdict.solution, stages="stage")
    resolution = Encoding(case).cost_resolution
    blank = Answer("check", "angle", case.rules.cost_unit, {}, resolution=resolution)
    return blank.with_verdict(replace(verdict, problems=[*verdict.problems, *of_front]))


def plan_in(case: PlanningCase, solution: Any, label: str) -> Plan:
    return from_entries(case, {key: solution.get(key) or [] for key in ("build", "retire")}, label)


def _hold_circuits(case: PlanningCase, plan: Plan, claim: Claim, built: list[Any]) -> None:
    """Takes the entries as the input, and compares the figures that those of `build` state."""
    own, rows = dict(zip(built_keys(plan), built, strict=True)), claim.at("build").rows()
    claim.at().take("retire", *([] if rows else ["build"]))
    for number, row in enumerate(rows, 1):
        row.take(*(row.value.keys() - _FIGURES))
        if row.value.keys() & _FIGURES:
            (key,) = built_keys(plan_in(case, {"build": [row.value]}, claim.label))
            row.hold(f"build, row {number}", {e: own[key][e] for e in own[key].keys() & _FIGURES})


def _hold_details(claim: Claim, found: Mapping[str, Any]) -> None:
    claim.compare(found, "all_hours_objective", all_hours_stages="stage")
    # Another dispatch may cost as little, with other flows and prices.
    for key in filter(found.get, ("flows", "prices")):
        claim.at(key).confirm(found[key])
    own = {tuple(map(row.get, CIRCUIT)): row for row in found.get("outage_shedding", ())}
    for number, row in enumerate(claim.at("outage_shedding").rows(), 1):
        cells = tuple(int_if_whole(row.at(column).value) for column in CIRCUIT)
        is_plain = all(isinstance(each, int | None) for each in cells)
        row.hold(f"outage_shedding, row {number}", own.get(cells) if is_plain else None)
    for key in _DETAILS:
        if claim.at(key).value == []:
            claim.at(key).confirm(found.get(key))


def _front_problems(front: FrontCase, claim: Claim) -> list[str]:
    """Checks each plan of the front and each pick, and returns the limits that the front breaks.

    Tied prices can give another rent, which is as right. A rent that differs, and all that follows
    from it, therefore stays unchecked.
    """
    from .pareto.checker import FrontCheck, Trial
    from .pareto.picks import Benefits

    check, known, problems = FrontCheck(front), dict[Any, Any](), []
    solve, checked = check.subproblem(None), Front[int]()

    def evaluated(plan: Any, label: str) -> Evaluation:
        trial = Trial(plan_in(front.base, plan, label))
        return evaluate_alone(check, Proposal(trial), known, solve)

    def hold(row: Stated, name: str, found: Evaluation) -> None:
        cost, fuel, rent = found.objectives
        row.take("build", "retire")
        row.at("cost").hold(f"the cost of {name}", cost)
        row.at("fuel_cost").hold(f"the fuel of {name}", fuel)
        row.confirm(
            dict(zip(_PER_MWH, benefits.per_mw(found.objectives), strict=True))
            | {"congestion_rent": rent, "objectives": [cost, fuel, rent]}
            | {"cost_benefit": benefits.cost_benefit(found.objectives)}
        )

    benefits = Benefits[Plan](front, evaluated({}, "no plan").objectives)
    for at, (place, row) in enumerate(claim.rows("front", FrontRow).located()):
        name, point = f"plan {at + 1} of the front", claim.header.at("front", at)
        if not (found := evaluated(vars(row), place)).is_feasible:
            problems.append(f"{name} sheds too much, or cuts off a bus")
            continue
        checked.add(at, found)
        hold(claim.at("front", at), name, found)
        claim.at("front", at, "plan").confirm(at + 1)
        point.at(0).hold(f"the cost of {name}", found.objectives[0])
        point.at(1).hold(f"the fuel of {name}", found.objectives[1])
        point.at(2).confirm(found.objectives[2])
    for number, pick in enumerate(claim.at("picks").rows(), 1):
        if pick.at("build").value is not None:
            found = evaluated(pick.value, f"{claim.label}: pick {number}")
            pick.at("keeps_limit").hold(f"keeps_limit of pick {number}", found.is_feasible)
            hold(pick, f"pick {number}", found)
    if checked.points:
        reference = list(front.rules.reference_point or checked.reference_point())
        volume = checked.hypervolume(reference)
        claim.at().confirm({"reference_point": reference, "hypervolume": volume})
    return problems
