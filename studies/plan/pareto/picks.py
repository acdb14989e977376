"""Picks plans by benefit-cost ratio (eq. 4.2.17), and by its worst case (eq. 4.2.18)."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from math import inf, isfinite
from typing import Generic, TypeVar

import numpy as np

from ....instances.plan.front_file import FrontCase

P = TypeVar("P", bound=Hashable)
Objectives = tuple[float, ...]

_BATCH = 4


class Benefits(Generic[P]):
    """Benefit-cost ratios. Fuel cost and rent are per MW of demand, so that scenarios compare."""

    def __init__(self, front: FrontCase, unplanned: Objectives) -> None:
        stages = range(front.base.rules.stages)
        self._load_mw = [sum(map(case.total_load_mw, stages)) or 1.0 for _, case in front.scenarios]
        self._unplanned = self.per_mw(unplanned)
        # The scenario with the highest load is the likeliest to be the worst case.
        self._order = sorted(range(1, len(self._load_mw)), key=lambda each: -self._load_mw[each])
        self._tried: dict[P, list[Objectives]] = {}

    def per_mw(self, objectives: Objectives, scenario: int = 0) -> Objectives:
        return tuple(each / self._load_mw[scenario] for each in objectives[1:])

    def cost_benefit(self, objectives: Objectives) -> float:
        return self._ratio(objectives[0], self.per_mw(objectives))

    def worst_per_mw(self, plan: P, objectives: Objectives) -> Objectives:
        """Returns the worst value of each objective separately, over the scenarios tried so far."""
        return tuple(np.max([self.per_mw(objectives), *self._tried.get(plan, [])], axis=0).tolist())

    def robust(self, plan: P, objectives: Objectives) -> float:
        """Returns the worst-case ratio: only an upper bound until every scenario is tried."""
        return self._ratio(objectives[0], self.worst_per_mw(plan, objectives))

    def is_tried(self, plan: P) -> bool:
        return len(self._tried.get(plan, [])) == len(self._order)

    def try_next(
        self, plans: Sequence[P], evaluate: Callable[[list[tuple[P, int]]], list[Objectives]]
    ) -> None:
        """Evaluates each plan in one more scenario."""
        trials = [(plan, self._order[len(self._tried.setdefault(plan, []))]) for plan in plans]
        for (plan, scenario), objectives in zip(trials, evaluate(trials), strict=True):
            self._tried[plan].append(self.per_mw(objectives, scenario))

    def contenders(self, front: Mapping[P, Objectives]) -> list[P]:
        """Returns the next few plans to try: none if no plan can beat the best fully tried one."""
        best = self.most_robust(front)
        to_beat = -inf if best is None else self.robust(best, front[best])
        upper = {plan: self.robust(plan, each) for plan, each in front.items()}
        plans = [plan for plan in front if upper[plan] > to_beat and not self.is_tried(plan)]
        return sorted(plans, key=lambda plan: -upper[plan])[:_BATCH]

    def most_robust(self, front: Mapping[P, Objectives]) -> P | None:
        scores = {plan: self.robust(plan, front[plan]) for plan in front if self.is_tried(plan)}
        return best_of(scores)

    def _ratio(self, cost: float, per_mw: Objectives) -> float:
        """Returns benefit over cost, or -inf if the plan is free or a network has no prices."""
        benefit = sum(self._unplanned) - sum(per_mw)
        return benefit / cost if cost > 0 and isfinite(benefit) else -inf


def best_of(scores: Mapping[P, float]) -> P | None:
    return max(
        (each for each in scores if scores[each] > -inf), key=scores.__getitem__, default=None
    )
