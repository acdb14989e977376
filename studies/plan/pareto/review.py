"""Checks each plan on the search's Pareto front, and evaluates the best in every scenario."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import isclose
from time import monotonic

from ....decomposition.contract import Evaluation, Proposal
from ....decomposition.evaluator import Evaluator
from ....decomposition.front import Front
from ....instances.plan.entries import from_entries, to_entries
from ....instances.plan.front_file import FrontCase
from ....instances.plan.planning import Plan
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
