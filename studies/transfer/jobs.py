"""Whole searches and repairs as jobs for the workers, and the shares of the budget that they get."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from time import monotonic
from typing import Any, TypeVar

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation, Problem, Proposal, Subproblem
from ...decomposition.executors import open_executor, worker_count
from ...decomposition.search import search
from ...instances.arrays import Ints
from ...models.errors import OutOfTimeError
from ..options import Options
from .methods import Method
from .problem import TransferProblem
from .scheme import Scheme
from .system import System
from .tuning import Outcome

T = TypeVar("T")
Job = Callable[..., T]
"""Called with the System, and a `deadline` on that process's clock."""

_PATIENCE, _MOST_EVALUATIONS = 2000, 10_000


@dataclass(frozen=True)
class Share:
    seconds: float | None
    evaluations: int | None
    patience: int


@dataclass(frozen=True)
class Searched:
    best: Outcome | None
    evaluations: int
    was_interrupted: bool = False


def run_search(
    system: System,
    deadline: float | None,
    method: Method,
    seed: int,
    origin: Scheme,
    zones: Ints,
    devices: int,
    hints: tuple[Scheme, ...],
    share: Share,
) -> Searched:
    if share.evaluations == 0:
        return Searched(None, 0)
    budget = Budget(share.seconds, share.evaluations)
    if method.is_endless and share.seconds is None and share.evaluations is None:
        budget = Budget(None, _MOST_EVALUATIONS, _PATIENCE)
    until = budget.deadline
    problem = TransferProblem(
        system, origin, zones, devices, hints, share.patience, until, deadline
    )
    found = search(method.master(problem, seed), problem, budget, workers=1)
    last = found.incumbents[-1].evaluation if found.incumbents else None
    best = last and Outcome(last.repaired.trimmed(), last.violation)
    return Searched(best, found.evaluations, found.ending == "interrupted")


@dataclass(frozen=True)
class _Jobs(Problem[Any]):
    """A key is a job. No master asks for them."""

    system: System

    def assess(self, proposal: Proposal[Any], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        return Evaluation(()) if proposal.candidate in known else [proposal.candidate]

    def subproblem(self, deadline: float | None) -> Subproblem:
        return lambda job: job(self.system, deadline=deadline)


class Team:
    def __init__(self, system: System, options: Options, deadline: float | None) -> None:
        self.system, self.deadline, self.workers = system, deadline, worker_count(options.workers)
        self.executor = open_executor(_Jobs(system), deadline, options.workers, options.scheduler)

    def run(self, jobs: Sequence[Job[T]], take: Callable[[int, T], None]) -> None:
        """Hands on each answer with its job's index. If time ran out for any, it then raises."""
        answers = self.executor.solve(jobs)
        for index, job in enumerate(jobs):
            if job in answers:
                take(index, answers[job])
        if len(answers) < len(jobs):
            raise OutOfTimeError
