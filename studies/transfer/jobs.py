"""Whole searches and repairs, as jobs for the workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from ...decomposition.budget import Budget
from ...decomposition.executors import worker_count
from ...decomposition.jobs import Jobs
from ...decomposition.plain import storable
from ...models.errors import OutOfTimeError
from ..options import Options
from .effort import Effort, Share
from .methods import Method, driver_of
from .problem import TransferProblem
from .system import System
from .tuning import Outcome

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


class Team:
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
            self._effort.show(phase, first / len(items))
            batch = items[first : first + size]
            yield from ((batch[index], answer) for index, answer in self.run([*map(job, batch)]))

    def close(self) -> list[str]:
        """Returns the warnings."""
        self._executor.close()
        return self._executor.warnings
