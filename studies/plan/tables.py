"""A plan and its check, as they are reported."""

from typing import Any

from ...instances.plan_entries import Entry
from ..result import Check, Table
from .checker import PlanVerdict

_CHECKED_BY = "plain enumeration of every state on a separate model"


def plan_check(verdict: PlanVerdict) -> Check:
    return Check(not verdict.problems, _CHECKED_BY, tuple(verdict.problems))


def plan_tables(entries: dict[str, list[Entry]], verdict: PlanVerdict) -> dict[str, Any]:
    return {
        "build": Table(("from", "to", "stage", "candidate"), entries["build"]),
        "retire": Table(("from", "to", "stage", "branch"), entries["retire"]),
        "stages": Table(list(verdict.stages[0]) if verdict.stages else ["stage"], verdict.stages),
    }


def no_plan_tables() -> dict[str, Any]:
    return plan_tables({"build": [], "retire": []}, PlanVerdict())
