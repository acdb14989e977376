"""Checks a stated plan, and each plan of its front."""

from typing import Any

from ...decomposition.contract import Evaluation, Proposal
from ...instances.front_file import FrontCase, read_front_case
from ...instances.plan_entries import from_entries, to_entries
from ...instances.planning import Plan, PlanningCase
from ...instances.planning_file import read_planning_case
from ...instances.schema import Schema
from ...instances.study_file import StudyFile
from ..claim import Claim
from ..result import Answer
from .checker import check_plan
from .tables import plan_check, plan_tables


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
    entries = to_entries(case, plan_in(case, claim.solution, claim.label))
    verdict = check_plan(case, entries)
    verdict.problems += of_front
    file.warnings += verdict.warnings
    solution = plan_tables(entries, verdict)
    claim.compare(solution, stages="stage")
    unit, check = case.rules.cost_unit, plan_check(verdict)
    return Answer("check", "angle", unit, solution, verdict.cost, check=check)


def plan_in(case: PlanningCase, solution: Any, label: str) -> Plan:
    return from_entries(case, {key: solution.get(key) or [] for key in ("build", "retire")}, label)


def _front_problems(front: FrontCase, claim: Claim) -> list[str]:
    """Tied prices can give another rent, which is as right, so that is not compared."""
    from .pareto.checker import FrontCheck, Trial

    check, known, problems = FrontCheck(front), dict[Any, Any](), []
    solve = check.subproblem(None)
    for number, (place, row) in enumerate(claim.rows("front", FrontRow).located(), 1):
        trial = Trial(plan_in(front.base, vars(row), place))
        known |= {key: solve(key) for key in check.keys(trial) if key not in known}
        found = check.assess(Proposal(trial), known)
        assert isinstance(found, Evaluation)
        if not found.is_feasible:
            problems.append(f"plan {number} of the front sheds too much, or cuts off a bus")
            continue
        claim.hold(f"the cost of plan {number} of the front", row.cost, found.objectives[0])
        claim.hold(f"the fuel of plan {number} of the front", row.fuel_cost, found.objectives[1])
    return problems
