"""Plans under three objectives: search for the front, check every plan on it, and pick two."""

from contextlib import closing
from dataclasses import replace
from math import inf
from time import monotonic
from typing import Any

import numpy as np

from ....decomposition.algorithm import Algorithm
from ....decomposition.budget import LEAST_SECONDS, Budget
from ....decomposition.contract import Evaluation
from ....decomposition.evaluator import Evaluator
from ....decomposition.execution.executors import worker_count
from ....decomposition.front import Front
from ....instances.errors import InputError
from ....instances.files.study_file import StudyFile
from ....instances.network.notes import Data
from ....instances.plan.entries import from_entries, read_plan
from ....instances.plan.front_file import FrontCase, read_front_case
from ....instances.plan.planning import Plan, PlanningCase, PlanRules
from ....models.dc.dispatch.offers import Offers
from ....models.solver import find_solver
from ...core.driver import Driver
from ...core.result import Answer
from ..encoding import Topologies
from ..report import plan_tables
from ..results.final_check import FinalCheck
from ..subproblems.limits import corrective_cases
from ..subproblems.reliability import StageReliability
from .checker import FrontCheck
from .picks import best_of
from .problem import FrontProblem
from .review import Review, front_tables

DEFAULT_SECONDS = 100.0
_ROBUST_SHARE = 0.15
# Whatever the time: the limits, the network as it stands, one plan, and the pick again.
_UNAVOIDABLE_CHECKS = 4


class FrontStudy:
    """A run of a multi-objective algorithm."""

    def __init__(self, file: StudyFile, case: PlanningCase, driver: Driver) -> None:
        self._driver, options = driver, driver.options
        if case.is_preventive:
            raise InputError(f"{file.label}: nsga2 takes only corrective security")
        if case.is_total:
            file.warnings.append(
                f"{file.label}: objective = total is left out, since nsga2 has its own three"
            )
        Offers.of(case.network)  # refuses costs that give no prices
        reads = Data.COSTS | (Data.DISPATCHED_DEVICES if case.operation else Data.BASIC)
        file.warnings += case.network.warnings(reads | (Data.HOURS if case.has_hours else reads))
        if case.rules.no_congestion:
            file.warnings.append(f"{file.label}: no_congestion is left out, since nsga2 prices it")
        self._options, self._warnings = options, file.warnings
        self._unplanned = from_entries(case, {}, "no plan")
        self._given = read_plan(file, case) if "plan" in file.keys else None
        self._seconds = options.time_limit or inf
        if options.is_open_ended:
            self._seconds = options.default_limit(DEFAULT_SECONDS)
        front, limit = read_front_case(file, case), None if self._seconds == inf else self._seconds
        self._stage_seconds = FrontCheck(front).stage_seconds(self._unplanned) if limit else 0.0
        FinalCheck(case, options, file.warnings, limit).warn_if_late(
            _UNAVOIDABLE_CHECKS * case.rules.stages * self._stage_seconds
        )
        self._front = with_limits(front)
        self._problem = FrontProblem(
            self._front.base, self._front.rules, options.find_subproblem_solver()
        )
        self._check = FrontCheck(self._front)
        self._final = FinalCheck(self._front.base, options, file.warnings, limit)
        self._robust_share = _ROBUST_SHARE * (len(self._front.scenarios) > 1)

    def run(self, algorithm: Algorithm, answer: Answer) -> Answer:
        claimed: Front[Topologies] = Front()
        options, code = self._options, self._problem.encoding
        budget = self._budget(claimed)
        unplanned = code.layout(np.tile(code.existing, (code.stages, 1)))
        has_tried_unplanned = False

        def observe(layout: Topologies, evaluation: Evaluation) -> None:
            nonlocal has_tried_unplanned
            has_tried_unplanned |= layout == unplanned and evaluation.is_feasible
            claimed.add(layout, evaluation)

        found = self._driver.run(self._problem, algorithm, budget, observe=observe).found

        def show_progress() -> None:
            if options.progress:
                options.progress(replace(found.progress(budget), phase="checking", share_done=None))

        with closing(options.open_executor(self._check, None, "checks")) as executor:
            evaluator = Evaluator(self._check, executor)
            review = Review(self._front, evaluator, self._unplanned, show_progress)
            if has_tried_unplanned:
                review.admit_unplanned()
            plans = {code.plan(layout): each for layout, each in claimed.points.items()}
            review.check(plans, options.started + self._seconds * (1 - self._robust_share / 2))
            answer = self._reported(answer, review, self._picks(review), found.ending)
        self._warnings += [*review.warnings, *executor.warnings]
        about = {"stopped_by": found.ending, "subproblems": found.subproblems}
        return replace(answer, solution=answer.solution | about, evaluations=found.evaluations)

    def _budget(self, claimed: Front[Topologies]) -> Budget:
        """The search leaves time to check each stage of each plan that is on its front by then."""
        options = self._options
        if self._seconds == inf:
            return Budget(None, options.max_evaluations, started=options.started)
        alone, stages = self._stage_seconds, self._front.base.rules.stages
        # The check's batches are small, so each worker more is worth about half the first.
        a_stage = 2 * alone / (1 + worker_count(options.workers))
        always = stages * (len(self._front.scenarios) + 2)

        def reserve() -> float:
            return a_stage * len({stage for each in claimed.points for stage in enumerate(each)})

        seconds = self._seconds * (0.95 - self._robust_share) - always * a_stage
        seconds = max(seconds, monotonic() - options.started + LEAST_SECONDS)
        return Budget(seconds, options.max_evaluations, started=options.started, reserve=reserve)

    def _picks(self, review: Review) -> dict[str, Plan]:
        benefits, points = review.benefits, review.front.points
        best = best_of({plan: benefits.cost_benefit(each) for plan, each in points.items()})
        wanted = [plan for plan in dict.fromkeys((best, self._given)) if plan]
        review.try_scenarios(wanted, self._options.started + self._seconds)
        picks = {"cost-benefit": best, "robust": benefits.most_robust(points)}
        picks |= {"unplanned": self._unplanned, "given": self._given}
        return {name: plan for name, plan in picks.items() if plan}

    def _reported(
        self, answer: Answer, review: Review, picks: dict[str, Plan], ending: str
    ) -> Answer:
        rows = {name: (plan, review.evaluation(plan)) for name, plan in picks.items()}
        tables = front_tables(self._front, review.front, rows, review.benefits)
        if not (points := review.front.points):
            message = f"No plan within the limit on shedding was found ({ending})."
            return replace(answer, solution=plan_tables({}, []) | tables, message=message)
        wanted, code = self._front.rules.pick, self._problem.encoding
        plan = picks.get(wanted) or next(iter(points))
        layout = code.from_plan(plan)
        final = self._final
        verdict = self._driver.check(
            self._problem, layout, lambda _: final.verdict(code.plan(layout))
        )
        self._warnings += verdict.warnings
        answer = final.detailed(answer.with_verdict(verdict), ending == "interrupted")
        if wanted not in picks:
            message = f"There is no {wanted} pick, so this is the cheapest plan on the front."
            answer = replace(answer, message=message)
        return replace(answer, solution=answer.solution | tables, front=tuple(points.values()))


def with_limits(front: FrontCase) -> FrontCase:
    """Only eq. 4.2.8 holds. By default a stage may shed what it would with no plan."""
    case, limit_mw = front.base, front.max_shedding_mw
    own: dict[str, Any] = {
        "objective": "investment",
        "max_curtailment_share": 1,
        "no_congestion": False,
    }
    if case.is_total and case.rules.max_shedding_share == 1:  # which means that none was given
        own["max_shedding_share"] = PlanRules().max_shedding_share
    case = replace(case, rules=case.rules.model_copy(update=own))
    if limit_mw is None:
        limit_mw = np.array([_unplanned_limit_mw(case, t) for t in range(case.rules.stages)])
    base = replace(case, max_shedding_mw=limit_mw)
    return replace(front, scenarios=[(front.scenarios[0][0], base), *front.scenarios[1:]])


def _unplanned_limit_mw(case: PlanningCase, stage: int) -> float:
    # The checker holds a plan to this limit too, so it must not depend on the run's solver.
    solver, existing = find_solver(role="check"), case.circuits.existing
    found = (
        StageReliability(each, stage, solver).expect(existing) for each in corrective_cases(case)
    )
    return max(case.limits_mw(stage)[0], *(each.shedding_mw for each in found))
