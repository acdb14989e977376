"""Checks each plan on the front, tries the best in every scenario, and lays them out."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from math import isclose, isfinite
from time import monotonic
from typing import Any

from ....decomposition.contract import Evaluation, Proposal
from ....decomposition.evaluator import Evaluator
from ....decomposition.front import Front
from ....instances.plan.entries import from_entries, to_entries
from ....instances.plan.front_file import FrontCase
from ....instances.plan.planning import Plan
from ...core.result import Table
from .checker import Trial
from .picks import Benefits, Objectives

_BATCH = 6


class Review:
    """The front as the checker computes it. A deadline or Ctrl-C keeps the results so far."""

    def __init__(
        self,
        front: FrontCase,
        evaluator: Evaluator[Trial],
        unplanned: Plan,
        show_progress: Callable[[], None],
    ) -> None:
        self._case, self._evaluator, self._show_progress = front.base, evaluator, show_progress
        self.warnings: list[str] = []
        self._unplanned, self._before = unplanned, self.evaluation(unplanned)
        self.benefits: Benefits[Plan] = Benefits(front, self._before.objectives)
        self.front: Front[Plan] = Front()

    def evaluation(self, plan: Plan) -> Evaluation:
        return self._evaluate([(plan, 0)])[0]

    def admit_unplanned(self) -> None:
        """Adds the existing network, which is already checked, to the front if it qualifies."""
        self.front.add(self._unplanned, self._before)

    def check(self, claimed: dict[Plan, Objectives], deadline: float) -> None:
        """Checks plans by falling benefit-cost ratio, and the first even past the deadline."""
        case, size = self._case, 1
        waiting = sorted(claimed, key=lambda plan: -self.benefits.cost_benefit(claimed[plan]))
        with suppress(KeyboardInterrupt):
            while waiting and (size == 1 or monotonic() < deadline):
                batch = waiting[:size]
                reported = [from_entries(case, to_entries(case, each), "a plan") for each in batch]
                verdicts = self._evaluate([(plan, 0) for plan in reported])
                for plan, verdict in zip(batch, verdicts, strict=True):
                    self._admit(plan, claimed[plan], verdict)
                waiting, size = waiting[size:], _BATCH
        if waiting:
            self.warnings.append(f"{len(waiting)} plans are left off, with no time to check them")

    def try_scenarios(self, wanted: Sequence[Plan], deadline: float) -> None:
        """Evaluates `wanted` plans in every scenario, and others only while they can still win."""

        def objectives(trials: list[tuple[Plan, int]]) -> list[Objectives]:
            return [each.objectives for each in self._evaluate(trials)]

        benefits, points = self.benefits, self.front.points
        with suppress(KeyboardInterrupt):
            while monotonic() < deadline:
                plans = [plan for plan in wanted if not benefits.is_tried(plan)]
                if not (plans := plans or benefits.contenders(points)):
                    return
                benefits.try_next(plans, objectives)
        if benefits.contenders(points):
            self.warnings.append("there was no time to try every contender for the robust pick")

    def _admit(self, plan: Plan, claimed: Objectives, verdict: Evaluation) -> None:
        # Degenerate prices can give a different, equally valid rent, so it is not compared.
        pairs = zip(claimed[:2], verdict.objectives[:2], strict=True)
        if verdict.is_feasible and all(isclose(*p, rel_tol=1e-6, abs_tol=1e-4) for p in pairs):
            self.front.add(plan, verdict)
        else:
            self.warnings.append(f"the checker refused a plan of {claimed[0]:g}")

    def _evaluate(self, trials: list[tuple[Plan, int]]) -> list[Evaluation]:
        self._show_progress()
        evaluations = self._evaluator.evaluate([Proposal(Trial(*each)) for each in trials])
        return [each for each in evaluations if each is not None]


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
