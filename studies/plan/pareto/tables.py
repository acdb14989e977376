"""Builds the result tables of the Pareto front and of the plans picked from it."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

from ....decomposition.contract import Evaluation
from ....decomposition.front import Front
from ....instances.plan.entries import to_entries
from ....instances.plan.front_file import FrontCase
from ....instances.plan.planning import Plan
from ...result import Table
from .picks import Benefits, Objectives

_PLAN = ("plan", "cost", "fuel_cost", "congestion_rent", "cost_benefit")
_LISTS = ("build", "retire", "objectives")
_PER_MW = ("fuel_per_mwh", "rent_per_mwh")
_WORST = ("worst_fuel_per_mwh", "worst_rent_per_mwh", "robust_cost_benefit")


def front_tables(
    case: FrontCase,
    front: Front[Plan],
    picks: Mapping[str, tuple[Plan, Evaluation]],
    benefits: Benefits[Plan],
) -> dict[str, Any]:
    points = front.points
    number = {plan: index for index, plan in enumerate(points, 1)}

    def row(plan: Plan, objectives: Objectives) -> dict[str, Any]:
        figures = _finite((*objectives, benefits.cost_benefit(objectives)))
        flat = dict(zip(_PLAN, (number.get(plan), *figures), strict=True))
        return {**flat, **to_entries(case.base, plan), "objectives": figures[:3]}

    def pick(name: str, plan: Plan, evaluation: Evaluation) -> dict[str, Any]:
        objectives = evaluation.objectives
        worst = (*benefits.worst_per_mw(plan, objectives), benefits.robust(plan, objectives))
        return {
            "pick": name,
            "keeps_limit": evaluation.is_feasible,
            **row(plan, objectives),
            **dict(zip(_PER_MW, _finite(benefits.per_mw(objectives)), strict=True)),
            **dict(
                zip(_WORST, _finite(worst) if benefits.is_tried(plan) else [None] * 3, strict=True)
            ),
        }

    reference = case.rules.reference_point or (front.reference_point() if points else ())
    columns = ("pick", "keeps_limit", *_PLAN, *_PER_MW, *_WORST, *_LISTS)
    return {
        "picks": Table(columns, (pick(name, *each) for name, each in picks.items())),
        "front": Table((*_PLAN, *_LISTS), (row(*each) for each in points.items())),
        "hypervolume": front.hypervolume(reference) if points else 0.0,
        "reference_point": list(reference),
    }


def _finite(figures: Objectives) -> list[float | None]:
    return [each if isfinite(each) else None for each in figures]
