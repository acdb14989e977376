"""What every study does around its search: set the budget, keep the history, state the bound."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, isfinite
from time import monotonic
from typing import Any, TypeVar

from ..decomposition.budget import LEAST_SECONDS, Budget
from ..decomposition.contract import PROVEN_GAP, C, Evaluation, Master, Problem, ProvingMaster
from ..decomposition.search import Search, search
from .options import Options
from .result import Answer, Check, Table, history_table

T = TypeVar("T")


def best_checked(
    found: Search[C],
    judge: Callable[[C, float], tuple[Check, T]],
    warnings: list[str],
    noun: str,
) -> tuple[Check | None, T | None]:
    """The best candidate that passes the checker. If there is none, what the closest one breaks.

    `judge` gets a candidate and the objective that the search claims for it.
    """
    check = None
    for place, incumbent in enumerate(found.worth_checking):
        claimed = incumbent.evaluation.objectives[0]
        check, outcome = judge(incumbent.candidate, claimed)
        if check.passed:
            return check, outcome
        if found.feasible:
            # Ahead of other warnings, which may be mere effects of the search's error.
            warnings.insert(
                place, f"the checker refused a {noun} of {claimed:g}: {check.problems[0]}"
            )
    return check, None


@dataclass(frozen=True)
class Runner:
    options: Options
    warnings: list[str]

    def budget(self, default_seconds: float | None, check_seconds: float, patience: int) -> Budget:
        """The default time and the `patience` hold only where the user sets no limit."""
        options, is_open_ended = self.options, self.options.is_open_ended
        seconds = default_seconds if is_open_ended else options.time_limit
        if seconds is not None:
            seconds -= min(check_seconds, seconds / 2)
            seconds = max(seconds, monotonic() - options.started + LEAST_SECONDS)
        evaluations = options.max_evaluations
        return Budget(seconds, evaluations, patience if is_open_ended else None, options.started)

    def search(
        self,
        problem: Problem[C],
        master: Master[C],
        budget: Budget,
        observe: Callable[[C, Evaluation], None] | None = None,
        **shown: Any,
    ) -> Search[C]:
        """`shown` stands in for what the search would say of its progress."""
        options, show = self.options, self.options.progress
        progress = (lambda state: show(replace(state, **shown))) if show else None
        where = options.workers, options.scheduler
        journal = options.journal.part(shown.get("phase", "searching"))
        found = search(master, problem, budget, *where, progress, observe, journal)
        self.warnings.extend(found.warnings)
        return found

    def bound_after(
        self,
        budget: Budget,
        share: float,
        cut_loop: Callable[[Budget], tuple[Problem[C], ProvingMaster[C]]],
        best: tuple[C, Evaluation] | None,
    ) -> Search[C]:
        """Runs a proof from the `best` known, on its share of the budget or what is left."""
        if not share:
            return Search()
        own = budget.last_share(share)
        problem, loop = cut_loop(own)
        loop.allowance, objective = min(loop.allowance, share * (budget.evaluations or inf)), None
        if best is not None:
            candidate, evaluation = best
            loop.suggest(candidate, evaluation)
            objective = evaluation.objectives[0]
        return self.search(problem, loop, own, phase="bounding", objective=objective)

    def bound_search(
        self,
        found: Search[C],
        budget: Budget,
        share: float,
        cut_loop: Callable[[Budget], tuple[Problem[C], ProvingMaster[C]]],
    ) -> Search[C]:
        """What the proof finds on its way is not reported: the search's answer stays its own."""
        if found.ending == "interrupted":
            return Search()
        best = next(((each.candidate, each.evaluation) for each in reversed(found.feasible)), None)
        return self.bound_after(budget, share, cut_loop, best)

    def searched(self, answer: Answer, found: Search[C], budget: Budget) -> Answer:
        """Records the search, and says that the check begins."""
        if show := self.options.progress:
            show(replace(found.progress(budget), phase="checking", share_done=None))
        history = history_table(
            (each.seconds, each.evaluations, each.evaluation.objectives[0])
            for each in found.feasible
        )
        return replace(answer, history=history, evaluations=found.evaluations)

    def bounded(self, answer: Answer, proof: Search[C], noun: str) -> Answer:
        """`noun` is what the study calls a candidate."""
        bound, cost = proof.bound, inf if answer.objective is None else answer.objective
        if bound > cost + PROVEN_GAP * abs(cost) + 10 * answer.resolution:
            self.warnings.append(
                f"the MILP's bound of {bound:g} is left out, since a checked {noun} costs less"
            )
        elif isfinite(bound):
            rows = ({"seconds": at, "bound": min(each, cost)} for at, each in proof.bounds)
            history = Table(answer.bound_history.columns, rows)
            answer = replace(answer, bound=min(bound, cost), bound_history=history)
        elif bound == inf:
            answer = replace(answer, is_infeasible=True, message=f"No {noun} can keep the limits.")
        if answer.objective is None and answer.check is not None:
            message = f"{answer.message} The check says what the closest one found breaks."
            return replace(answer, message=message)
        return answer
