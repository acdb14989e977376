"""Runs `nsga2`: search for the front, check every plan on it, and pick two."""

from contextlib import suppress
from dataclasses import replace
from math import inf, isclose
from time import monotonic

import numpy as np

from ....decomposition.budget import Budget
from ....decomposition.contract import Evaluation, Progress, Proposal
from ....decomposition.evaluator import Evaluator
from ....decomposition.executors import open_executor, worker_count
from ....decomposition.front import Front
from ....decomposition.search import search
from ....heuristics.nsga2 import Nsga2
from ....instances.front_file import FrontCase, read_front_case
from ....instances.plan_entries import from_entries, read_plan, to_entries
from ....instances.planning import Plan, PlanningCase
from ....instances.study_file import StudyFile
from ....models.offers import Offers
from ....models.solver import SolverFactory
from ...options import Options
from ...result import Answer, Check
from ..checker import PlanVerdict, check_plan
from ..encoding import Layout
from ..methods import front_operators
from ..tables import plan_check, plan_tables
from .checker import FrontCheck, Trial
from .picks import Benefits, Objectives, best_of
from .problem import FrontProblem
from .tables import front_tables

DEFAULT_SECONDS = 100.0
_ROBUST_SHARE = 0.15
_CHECK_BATCH = 4


class FrontStudy:
    def __init__(
        self, file: StudyFile, case: PlanningCase, solver: SolverFactory, options: Options
    ) -> None:
        Offers.of(case.network)  # refuses costs that give no prices
        if case.rules.no_congestion:
            file.warnings.append(
                f"{file.label}: nsga2 prices congestion, so no_congestion is left out"
            )
        self._file, self._options = file, options
        self._named = {"unplanned": from_entries(case, {}, "no plan")}
        if "plan" in file.keys:
            self._named["given"] = read_plan(file, case)
        self._front = _with_limits(read_front_case(file, case), self._named["unplanned"])
        self._problem = FrontProblem(self._front.base, self._front.rules, solver)
        self._check = FrontCheck(self._front)
        is_open_ended = options.time_limit is None and options.max_evaluations is None
        self._seconds = DEFAULT_SECONDS if is_open_ended else options.time_limit or inf
        self._robust_share = _ROBUST_SHARE * (len(self._front.scenarios) > 1)

    def run(self, answer: Answer) -> Answer:
        claimed: Front[Layout] = Front()
        options, code = self._options, self._problem.encoding
        master = Nsga2(
            front_operators(code), code.from_stages, options.seed, self._front.rules.population
        )
        found = search(
            master,
            self._problem,
            self._budget(claimed),
            options.workers,
            options.scheduler,
            options.progress,
            claimed.add,
        )
        self._file.warnings += found.warnings
        self._evaluations = found.evaluations
        executor = open_executor(self._check, None, options.workers, options.scheduler)
        try:
            self._evaluator = Evaluator(self._check, executor)
            answer = self._picked(answer, claimed.points)
        finally:
            executor.close()
        self._file.warnings += executor.warnings
        about = {"stopped_by": found.ending, "subproblems": found.subproblems}
        return replace(answer, solution=answer.solution | about, evaluations=found.evaluations)

    def _budget(self, claimed: Front[Layout]) -> Budget:
        """The search leaves time to check each stage of each plan that is on its front by then."""
        options, started = self._options, monotonic()
        if self._seconds == inf:
            return Budget(None, options.max_evaluations, started=options.started)
        self._check.subproblem(None)(self._check.keys(Trial(self._named["unplanned"]))[-1])
        each = (monotonic() - started) / worker_count(options.workers)

        def reserve() -> float:
            return each * len({stage for layout in claimed.points for stage in enumerate(layout)})

        seconds = max(
            self._seconds * (0.9 - self._robust_share), monotonic() - options.started + 0.5
        )
        return Budget(seconds, options.max_evaluations, started=options.started, reserve=reserve)

    def _picked(self, answer: Answer, claimed: dict[Layout, Objectives]) -> Answer:
        case, named = self._front.base, dict(self._named)
        known = dict(
            zip(named.values(), self._evaluate([(p, 0) for p in named.values()]), strict=True)
        )
        benefits: Benefits[Plan] = Benefits(self._front, known[named["unplanned"]].objectives)
        checked = self._checked(claimed, benefits)
        if not (front := checked.points):
            message = "No plan within the limit on shedding was found."
            solution = plan_tables({"build": [], "retire": []}, PlanVerdict())
            tables = front_tables(self._front, checked, {}, benefits)
            return replace(answer, solution=solution | tables, message=message)

        first = best_of({plan: benefits.cost_benefit(each) for plan, each in front.items()})
        self._try_scenarios(benefits, front, first)
        picks = {"cost-benefit": first, "robust": benefits.most_robust(front), **named}
        known |= {plan: Evaluation(objectives) for plan, objectives in front.items()}
        rows = {name: (plan, known[plan]) for name, plan in picks.items() if plan is not None}
        chosen, message = picks[self._front.rules.pick], ""
        if chosen is None:
            chosen = next(iter(front))
            message = "No plan has a cost-benefit, so this is the cheapest on the front."
        entries = to_entries(case, chosen)
        verdict = check_plan(case, entries)
        self._file.warnings += verdict.warnings
        check: Check = plan_check(verdict)
        solution = plan_tables(entries, verdict) | front_tables(
            self._front, checked, rows, benefits
        )
        return replace(
            answer, solution=solution, objective=verdict.cost, check=check, message=message
        )

    def _checked(self, claimed: dict[Layout, Objectives], benefits: Benefits[Plan]) -> Front[Plan]:
        """With the checker's figures. If time runs out, the best by cost-benefit have come first."""
        case, code = self._front.base, self._problem.encoding
        waiting = sorted(claimed, key=lambda layout: -benefits.cost_benefit(claimed[layout]))
        checked: Front[Plan] = Front()
        with suppress(KeyboardInterrupt):
            while waiting and (
                len(waiting) == len(claimed) or self._has_time(self._robust_share / 2)
            ):
                batch = waiting[:_CHECK_BATCH]
                plans = [
                    from_entries(case, to_entries(case, code.plan(each)), "the plan")
                    for each in batch
                ]
                verdicts = self._evaluate([(plan, 0) for plan in plans])
                for layout, plan, verdict in zip(batch, plans, verdicts, strict=True):
                    # Tied prices can give another rent, which is as right.
                    pairs = zip(claimed[layout][:2], verdict.objectives, strict=False)
                    if verdict.is_feasible and all(
                        isclose(*each, rel_tol=1e-6, abs_tol=1e-4) for each in pairs
                    ):
                        checked.add(plan, verdict)
                    else:
                        self._file.warnings.append(
                            f"the checker refused a plan of {claimed[layout][0]:g}"
                        )
                del waiting[:_CHECK_BATCH]
        if waiting:
            self._file.warnings.append(
                f"{len(waiting)} plans were left off the front, with no time to check them"
            )
        return checked

    def _try_scenarios(
        self, benefits: Benefits[Plan], front: dict[Plan, Objectives], first: Plan | None
    ) -> None:
        def objectives(trials: list[tuple[Plan, int]]) -> list[Objectives]:
            return [each.objectives for each in self._evaluate(trials)]

        shown = [plan for plan in (first, self._named.get("given")) if plan is not None]
        with suppress(KeyboardInterrupt):
            while shown and not benefits.is_tried(shown[0]):
                benefits.try_next(shown, objectives)
            while (plans := benefits.contenders(front)) and self._has_time():
                benefits.try_next(plans, objectives)
        if benefits.contenders(front):
            self._file.warnings.append(
                "the robust pick is the best of the plans that there was time to try"
            )

    def _evaluate(self, trials: list[tuple[Plan, int]]) -> list[Evaluation]:
        if show := self._options.progress:
            show(
                Progress(
                    monotonic() - self._options.started, self._evaluations, None, None, "checking"
                )
            )
        evaluations = self._evaluator.evaluate([Proposal(Trial(*each)) for each in trials])
        return [each for each in evaluations if each is not None]

    def _has_time(self, share_kept: float = 0.0) -> bool:
        return monotonic() - self._options.started < self._seconds * (1 - share_kept)


def _with_limits(front: FrontCase, nothing: Plan) -> FrontCase:
    """Only eq. 4.2.8 holds. By default a stage may shed what it would with no plan."""
    case, limit_mw = front.base, front.max_shedding_mw
    rules = case.rules.model_copy(update={"max_curtailment_share": 1, "no_congestion": False})
    if limit_mw is None:
        stages = check_plan(case, to_entries(case, nothing)).stages
        limit_mw = np.array(
            [max(each["expected_shedding_mw"] or 0, each["shedding_limit_mw"]) for each in stages]
        )
    base = replace(case, rules=rules, max_shedding_mw=limit_mw)
    return replace(front, scenarios=[(front.scenarios[0][0], base), *front.scenarios[1:]])
