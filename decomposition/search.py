"""The loop that joins a master to a problem."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf, isfinite, isnan
from typing import Any, Generic

from threadpoolctl import threadpool_limits

from ..instances.errors import InputError
from .budget import Budget
from .contract import (
    OPTIMAL_GAP,
    C,
    Evaluation,
    Master,
    Problem,
    Progress,
    ProvingMaster,
    is_proven,
)
from .evaluator import Evaluator
from .execution.executors import open_executor
from .storage.journal import NO_JOURNAL, Journal

_PROGRESS_SECONDS = 0.1
_MAX_CHECKS = 5


@dataclass(frozen=True)
class Incumbent(Generic[C]):
    candidate: C
    evaluation: Evaluation
    evaluations: int
    seconds: float


@dataclass
class Search(Generic[C]):
    """The record of a search. `incumbents` holds each best so far, infeasible ones included."""

    incumbents: list[Incumbent[C]] = field(default_factory=list)
    evaluations: int = 0
    subproblems: int = 0
    ending: str = ""
    warnings: list[str] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    """The seconds at each rise of the master's bound, and the bound."""
    later_bounds: tuple[float, ...] = ()

    @property
    def bound(self) -> float:
        return self.bounds[-1][1] if self.bounds else -inf

    @property
    def feasible(self) -> list[Incumbent[C]]:
        return [each for each in self.incumbents if each.evaluation.is_feasible]

    @property
    def worth_checking(self) -> list[Incumbent[C]]:
        """The best few that are feasible, the best first. If there is none, the closest one."""
        return (self.feasible or self.incumbents[-1:])[::-1][:_MAX_CHECKS]

    @property
    def objective(self) -> float:
        """Of the best feasible candidate, and infinite if there is none."""
        return next((each.evaluation.objectives[0] for each in reversed(self.feasible)), inf)

    def record(self, candidate: C, evaluation: Evaluation, budget: Budget) -> None:
        self.evaluations += 1
        self.offer(candidate, evaluation, budget)

    def offer(self, candidate: C, evaluation: Evaluation, budget: Budget) -> None:
        """As `record`, but it counts as no evaluation."""
        if evaluation.violation < inf and (
            not self.incumbents or evaluation.rank < self.incumbents[-1].evaluation.rank
        ):
            self.incumbents.append(
                Incumbent(candidate, evaluation, self.evaluations, budget.elapsed)
            )

    def record_bound(self, bound: float, budget: Budget) -> None:
        if bound > self.bound:
            self.bounds.append((budget.elapsed, bound))

    def follow_bound(self, master: ProvingMaster[C], budget: Budget) -> None:
        """Records the master's bound, and forgets any that it has withdrawn."""
        while master.is_revisable and self.bound > master.bound:
            self.bounds.pop()
        self.record_bound(master.bound, budget)

    def progress(self, budget: Budget) -> Progress:
        best = self.incumbents[-1].evaluation if self.incumbents else None
        objective = best.objectives[0] if best and best.is_feasible else None
        share = budget.share_used(self.evaluations)
        bound = self.bound if isfinite(self.bound) else None
        return Progress(budget.elapsed, self.evaluations, objective, share, bound=bound)


def search(
    master: Master[C],
    problem: Problem[C],
    budget: Budget,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[Progress], None] | None = None,
    observe: Callable[[C, Evaluation], None] | None = None,
    journal: Journal = NO_JOURNAL,
) -> Search[C]:
    """Runs until the budget is spent. Ctrl-C ends it early, and keeps what was found.

    `observe` sees every evaluation, even those of a batch that is cut short.
    """
    found: Search[C] = Search()
    executor = open_executor(problem, budget.deadline, workers, scheduler, journal.part("answers"))
    milestones = _Milestones(journal, found)
    try:
        # BLAS threads would only compete with the workers.
        with threadpool_limits(1):
            evaluator = Evaluator(problem, executor)
            found.ending = _loop(master, evaluator, budget, found, progress, observe, milestones)
    except KeyboardInterrupt:
        found.ending = "interrupted"
    except TimeoutError:  # while a master made its batch
        if budget.deadline is None:
            raise
        found.ending = "time limit"
    finally:
        executor.close()
        found.warnings += executor.warnings
        milestones.restore_best(budget)
        if isinstance(master, ProvingMaster):
            _end_proof(master, budget, found)
    if isinstance(master, ProvingMaster):
        milestones.restore_bound(master, budget)
    milestones.keep()
    return found


class _Milestones(Generic[C]):
    """Under a time limit a resumed search may take another path. It must still end no worse."""

    def __init__(self, journal: Journal, found: Search[C]) -> None:
        self._journal, self._found = journal, found
        self._kept: dict[Any, Any] = {"best": None, "bound": -inf} | journal.recall(
            ["best", "bound"]
        )
        self._earlier_bound: float = self._kept["bound"]

    def keep(self) -> None:
        if not self._journal.is_kept:
            return
        found, kept = self._found, self._kept
        if found.incumbents:
            best = found.incumbents[-1]
            if kept["best"] is None or best.evaluation.rank < kept["best"][1].rank:
                kept["best"] = best.candidate, replace(best.evaluation, repaired=None, cuts=())
                self._journal.keep("best", kept["best"])
        if self._earlier_bound > found.objective:
            self._earlier_bound = -inf
        if (bound := max(found.bound, self._earlier_bound)) != kept["bound"]:
            kept["bound"] = bound
            self._journal.keep("bound", bound)
        self._journal.save()

    def restore_best(self, budget: Budget) -> None:
        if self._kept["best"]:
            candidate, evaluation = self._kept["best"]
            self._found.offer(candidate, evaluation, budget)

    def restore_bound(self, master: ProvingMaster[C], budget: Budget) -> None:
        """A solver's earlier word closes no gap: only this run could have confirmed it."""
        bound, objective = self._earlier_bound, self._found.objective
        if not (master.is_revisable and is_proven(bound, objective, 2 * OPTIMAL_GAP)):
            self._found.record_bound(bound, budget)


def _end_proof(master: ProvingMaster[C], budget: Budget, found: Search[C]) -> None:
    if master.is_revisable and found.feasible:  # it was not told of a batch that was cut short
        master.suggest(found.feasible[-1].candidate, found.feasible[-1].evaluation)
    master.close()
    found.follow_bound(master, budget)
    found.later_bounds = master.later_bounds
    found.warnings += master.warnings
    if master.proves(found.feasible[-1].evaluation if found.feasible else None):
        found.ending = "proof"


def _require_sound(evaluation: Evaluation) -> None:
    """Refuses what would mislead every algorithm in silence."""
    objectives, cause = evaluation.objectives, ""
    if not hasattr(objectives, "__len__"):
        cause = "its objectives must be a tuple, such as (cost,)"
    elif evaluation.violation < 0:
        cause = "a violation cannot be negative; give 0 for a feasible candidate"
    elif evaluation.is_feasible and any(map(isnan, objectives)):
        cause = "a feasible candidate needs a number as its objective; give this one a violation"
    if cause:
        raise InputError(f"the problem gave {evaluation!r:.80}: {cause}")


def _loop(
    master: Master[C],
    evaluator: Evaluator[C],
    budget: Budget,
    found: Search[C],
    progress: Callable[[Progress], None] | None,
    observe: Callable[[C, Evaluation], None] | None,
    milestones: _Milestones[C],
) -> str:
    last_better = last_solved = 0
    last_shown = -inf
    while not (ending := budget.ending(found.evaluations, last_better, last_solved)):
        batch, is_proving = master.ask(), False
        if isinstance(master, ProvingMaster):
            found.follow_bound(master, budget)
            is_proving = master.is_proving
        if not batch and not is_proving:
            return "nothing left to try"
        allowed = batch[: budget.evaluations - found.evaluations] if budget.evaluations else batch
        evaluations, interrupt = [], None
        try:
            outcomes = evaluator.evaluate(allowed)
        except KeyboardInterrupt as error:
            outcomes, interrupt = evaluator.settled(allowed), error
        for proposal, evaluation in zip(allowed, outcomes, strict=True):
            if evaluation is not None:
                _require_sound(evaluation)
                found.record(proposal.candidate, evaluation, budget)
                evaluations.append(evaluation)
                if observe:
                    observe(proposal.candidate, evaluation)
        if interrupt:
            raise interrupt
        if evaluator.solved > found.subproblems:
            found.subproblems, last_solved = evaluator.solved, found.evaluations
        last_better = found.incumbents[-1].evaluations if found.incumbents else 0
        if is_proving:
            last_better = last_solved = found.evaluations
        milestones.keep()
        if progress and budget.elapsed - last_shown >= _PROGRESS_SECONDS:
            last_shown = budget.elapsed
            progress(found.progress(budget))
        if len(evaluations) < len(allowed):
            return "time limit"
        if budget.is_enough and budget.is_enough(found.objective):
            return "proof"
        if len(evaluations) == len(batch):
            master.tell(evaluations)
    return ending
