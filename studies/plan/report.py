"""A plan and its check, as they are reported."""

from typing import Any

from ...decomposition.contract import Verdict
from ...instances.plan.entries import Entry, built_keys, circuit_data, to_entries
from ...instances.plan.planning import Plan, PlanningCase
from ..core.result import Table
from .checker import PlanVerdict, check_plan
from .checking.batches import Workers

_BUILD = "from", "to", "stage", "candidate", "cost", "rating_mw", "x_pu"
_ENUMERATED = "plain enumeration of every state on a separate model"
_DISPATCHED = "a separate dispatch of every hour, proven by a power flow and by its prices"


def verdict_on(case: PlanningCase, plan: Plan) -> Verdict:
    """Checks a plan from the entries that a result reports."""
    return checked(case, plan, Workers())[0]


def checked(case: PlanningCase, plan: Plan, workers: Workers) -> tuple[Verdict, PlanVerdict]:
    """Like `verdict_on`, on these workers. It also returns all that the checker found."""
    found = check_plan(case, entries := to_entries(case, plan), workers)
    tables = plan_tables(entries, found.stages) | {"build": build_table(case, plan)}
    method = _checked_by(case)
    return Verdict(found.cost, found.problems, tables, method, warnings=found.warnings), found


def _checked_by(case: PlanningCase) -> str:
    is_enumerated = case.has_limits and (case.checks_intact or not case.is_preventive)
    methods = [_ENUMERATED] if is_enumerated else []
    if case.is_total or case.is_preventive:
        methods.append(_DISPATCHED)
    return "; and ".join(methods)


def build_table(case: PlanningCase, plan: Plan) -> Table:
    entries, keys = to_entries(case, plan)["build"], built_keys(plan)
    rows = (row | circuit_data(case, kind) for row, (_, kind) in zip(entries, keys, strict=True))
    return Table(_BUILD, rows)


def plan_tables(entries: dict[str, list[Entry]], stages: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "build": Table(_BUILD, entries.get("build", ())),
        "retire": Table(("from", "to", "stage", "branch"), entries.get("retire", ())),
        "stages": Table(list(stages[0]) if stages else ["stage"], stages),
    }
