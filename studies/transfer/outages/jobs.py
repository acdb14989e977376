"""A run's many searches as jobs for the workers, and the one budget that they share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Any, TypeVar

from ....decomposition.budget import Budget
from ....decomposition.contract import Progress
from ....decomposition.execution.executors import worker_count
from ....decomposition.execution.jobs import Jobs
from ....decomposition.storage.serialisation import storable
from ....models.errors import OutOfTimeError
from ...core.options import Options
from ..methods import Method, driver_of
from ..problem import TransferProblem
from ..subproblems.system import System
from ..subproblems.tuning import Outcome

_LEAD_PATIENCE = 5
_LEAST_SECONDS = 0.05


@dataclass(frozen=True)
class Share:
    seconds: float | None = field(compare=False)
    """A resumed run takes over the answer, whatever time it would give the search."""
    evaluations: int | None
    patience: int


class Effort:
    def __init__(
        self, budget: Budget, patience: int, progress: Callable[[Progress], None] | None
    ) -> None:
        self.budget, self._patience, self._progress = budget, patience, progress
        self.evaluations = 0
        self.shares_left = 0
        """The weights of the searches that are still to come."""
        self.limit_met = ""
        """The limit, if one has ended a search."""
        self.reserved_seconds = 0.0
        """The time that checking the outages' own answers will take."""
        self.history: list[tuple[float, int, float]] = []

    @property
    def seconds_left(self) -> float:
        return (self.budget.seconds or inf) - self.budget.elapsed - self.reserved_seconds

    def share(self, weight: int, is_lead: bool = False, side_by_side: int = 1) -> Share:
        """Of the shares that are left. What a search does not use goes to those that follow."""
        budget, part = self.budget, weight / max(self.shares_left, weight)
        seconds = evaluations = None
        if budget.seconds is not None:
            seconds = self.seconds_left * 0.9 * min(part * side_by_side, 1)
            seconds = max(seconds, _LEAST_SECONDS)
        if budget.evaluations is not None:
            left = budget.evaluations - self.evaluations
            evaluations = max(int(left * part), min(left, 1))
        return Share(seconds, evaluations, self._patience * (_LEAD_PATIENCE if is_lead else 1))

    def can_begin(self, searches: int) -> bool:
        return self.evaluations + searches <= (self.budget.evaluations or inf)

    def spend(self, evaluations: int, ending: str) -> None:
        """Raises the Ctrl-C that a search has caught."""
        self.evaluations += evaluations
        self.limit_met = ending if ending.endswith("limit") else self.limit_met
        if ending == "interrupted":
            raise KeyboardInterrupt

    def record(self, total_mw: float) -> None:
        if not self.history or total_mw > self.history[-1][2]:
            self.history.append((self.budget.elapsed, self.evaluations, total_mw))

    def show(self, phase: str, share_done: float | None = None) -> None:
        if self._progress:
            total = self.history[-1][2] if self.history else None
            self._progress(
                Progress(self.budget.elapsed, self.evaluations, total, share_done, phase)
            )


T = TypeVar("T")
U = TypeVar("U")
Job = Callable[..., T]
"""Called with the System, and a `deadline` on that process's clock."""

_JOBS_A_WORKER = 12
# They end a method that has no end of its own. One that leaves the controls to the LPs needs few.
_MOST_EVALUATIONS, _CONTROLS_PATIENCE = 10_000, 1000


@storable("searched scheme")
@dataclass(frozen=True)
class Searched:
    best: Outcome | None
    evaluations: int
    ending: str


def run_search(
    system: System, deadline: float | None, method: Method, seed: int, share: Share, **fields: Any
) -> Searched:
    """`fields` are those of a TransferProblem."""
    if share.evaluations == 0:
        return Searched(None, 0, "evaluation limit")
    budget = Budget(share.seconds, share.evaluations)
    if is_unlimited := method.is_endless and share.seconds is None and share.evaluations is None:
        patience = _CONTROLS_PATIENCE if method.sets_controls else 5 * (share.patience + 2)
        budget = Budget(evaluations=_MOST_EVALUATIONS, patience=patience)
    problem = TransferProblem(
        system, patience=share.patience, seconds=share.seconds, deadline=deadline, **fields
    )
    master = method.master(problem, seed)
    if share.seconds is not None:  # a MILP may have used it all, and its answer must still be tried
        budget = Budget(max(share.seconds - budget.elapsed, share.seconds / 4), share.evaluations)
    found = driver_of(problem, seed).search(problem, master, budget)
    last = found.incumbents[-1].evaluation if found.incumbents else None
    best = Outcome(last.repaired.trimmed(), last.violation) if last else None
    is_natural = is_unlimited and found.ending != "interrupted"
    return Searched(best, found.evaluations, "" if is_natural else found.ending)


def _do(system: System, job: Job[T], deadline: float | None) -> T:
    return job(system, deadline=deadline)


class WorkerPool:
    def __init__(self, system: System, options: Options, effort: Effort) -> None:
        self.system, self._effort, self.deadline = system, effort, effort.budget.deadline
        self.workers, jobs = worker_count(options.workers), Jobs(partial(_do, system))
        self._executor = options.open_executor(jobs, self.deadline, "jobs")

    def run_here(self, job: Job[T]) -> T:
        return self._executor.journal.once(job, partial(_do, self.system, job, self.deadline))

    def run(self, jobs: Sequence[Job[T]]) -> Iterator[tuple[int, T]]:
        """Each answer after its job's index. If the time ran out for any, it raises in the end."""
        answers = self._executor.solve(jobs)
        yield from ((index, answers[job]) for index, job in enumerate(jobs) if job in answers)
        if len(answers) < len(jobs):
            raise OutOfTimeError

    def in_batches(
        self, phase: str, items: Sequence[U], job: Callable[[U], Job[T]]
    ) -> Iterator[tuple[U, T]]:
        """Each job is made only when its batch begins."""
        size = _JOBS_A_WORKER * self.workers
        for first in range(0, len(items), size):
            if self._effort.seconds_left <= 0:
                raise OutOfTimeError
            self._effort.show(phase, first / len(items))
            batch = items[first : first + size]
            yield from ((batch[index], answer) for index, answer in self.run([*map(job, batch)]))

    def close(self) -> list[str]:
        """Returns the warnings."""
        self._executor.close()
        return self._executor.warnings
