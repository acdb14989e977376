"""A plan and its check, as they are reported."""

from typing import Any

from ...decomposition.contract import Verdict
from ...instances.plan.entries import Entry, to_entries
from ...instances.plan.planning import Plan, PlanningCase
from ..core.result import Table
from .checker import check_plan

_ENUMERATED = "plain enumeration of every state on a separate model"
_DISPATCHED = "a separate dispatch of every hour, proven by a power flow and by its prices"


def verdict_on(case: PlanningCase, plan: Plan) -> Verdict:
    """Checks a plan from the entries that a result reports."""
    found = check_plan(case, entries := to_entries(case, plan))
    tables = plan_tables(entries, found.stages)
    return Verdict(found.cost, found.problems, tables, _checked_by(case), warnings=found.warnings)


def _checked_by(case: PlanningCase) -> str:
    is_enumerated = case.has_limits and (case.checks_intact or not case.is_preventive)
    methods = [_ENUMERATED] if is_enumerated else []
    if case.is_total or case.is_preventive:
        methods.append(_DISPATCHED)
    return "; and ".join(methods)


def plan_tables(entries: dict[str, list[Entry]], stages: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "build": Table(("from", "to", "stage", "candidate"), entries.get("build", ())),
        "retire": Table(("from", "to", "stage", "branch"), entries.get("retire", ())),
        "stages": Table(list(stages[0]) if stages else ["stage"], stages),
    }
