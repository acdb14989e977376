"""Solves the tasks of a check in batches, on the workers if there is enough to share."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

from ....decomposition.execution.jobs import Jobs
from ....decomposition.storage.journal import NO_JOURNAL
from ...core.options import Options
from .tasks import Solve, Task

_SHARED_ABOVE = 300_000
"""States or hours times buses. Less work is done before a worker has started."""


@dataclass(frozen=True)
class Workers:
    """Where tasks are solved: by default in this process. Its troubles join the `warnings`.

    The `deadline` holds for the tasks that a result can do without.
    """

    options: Options = field(default_factory=lambda: Options(workers=1))
    warnings: list[str] = field(default_factory=list)
    deadline: float | None = None

    def require_time(self) -> None:
        if self.deadline is not None and monotonic() >= self.deadline:
            raise TimeoutError

    def solve(self, tasks: Sequence[Task]) -> dict[Task, Any]:
        """Returns the result of each task, however long that takes."""
        return replace(self, deadline=None).in_time(tasks)

    def all_in_time(self, tasks: Sequence[Task]) -> dict[Task, Any]:
        """Returns the result of each task, or raises TimeoutError."""
        self.require_time()
        if len(solved := self.in_time(tasks)) < len(tasks):
            raise TimeoutError
        return solved

    def in_time(self, tasks: Sequence[Task]) -> dict[Task, Any]:
        """Returns the result of each task that is complete by the deadline. They run in order."""
        keys = [
            [(at, first) for first in range(0, task.count, task.batch_size)]
            for at, task in enumerate(tasks)
        ]
        # A resumed run may end at another plan, so no batch is stored.
        options = replace(self.options, journal=NO_JOURNAL)
        if not is_shared(tasks):
            options = options.alone()
        jobs = Jobs(_Batches(tasks), is_slow=True)
        with closing(options.open_executor(jobs, self.deadline, "check")) as executor:
            solved = executor.solve([key for own in keys for key in own])
        self.warnings.extend(executor.warnings)
        return {
            task: task.joined([solved[key] for key in own])
            for task, own in zip(tasks, keys, strict=True)
            if all(key in solved for key in own)
        }


def is_shared(tasks: Sequence[Task]) -> bool:
    """Whether the tasks are worth the start of the workers."""
    return sum(task.count * task.buses for task in tasks) > _SHARED_ABOVE


class _Batches:
    """Solves a batch, given its task's place and its first row. It keeps the last task's model."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self._tasks, self._solvers = tasks, dict[int, Solve]()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Batches, (self._tasks,)

    def __call__(self, key: tuple[int, int], deadline: float | None) -> Any:
        at, first = key
        if at not in self._solvers:
            self._solvers = {at: self._tasks[at].solver()}
        return self._solvers[at](slice(first, first + self._tasks[at].batch_size), deadline)
