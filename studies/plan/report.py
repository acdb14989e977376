"""A plan and its check, as they are reported."""

from typing import Any

from ...decomposition.contract import Verdict
from ...instances.plan.entries import Entry, to_entries
from ...instances.plan.planning import Plan, PlanningCase
from ..core.result import Table
from .checker import check_plan

_CHECKED_BY = "plain enumeration of every state on a separate model"


def verdict_on(case: PlanningCase, plan: Plan) -> Verdict:
    """Checks a plan from the entries that a result reports."""
    found = check_plan(case, entries := to_entries(case, plan))
    tables = plan_tables(entries, found.stages)
    return Verdict(found.cost, found.problems, tables, _CHECKED_BY, warnings=found.warnings)


def plan_tables(entries: dict[str, list[Entry]], stages: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "build": Table(("from", "to", "stage", "candidate"), entries.get("build", ())),
        "retire": Table(("from", "to", "stage", "branch"), entries.get("retire", ())),
        "stages": Table(list(stages[0]) if stages else ["stage"], stages),
    }
