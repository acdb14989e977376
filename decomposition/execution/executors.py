"""Executors solve subproblems: in this process, in local worker processes or on a Dask cluster."""

import os
from collections.abc import Callable, Hashable, Sequence
from time import monotonic
from typing import Any

from ..contract import Answers, Problem, Subproblem
from ..storage.journal import NO_JOURNAL, Journal

MAX_DEFAULT_WORKERS = 8


class WorkerError(RuntimeError):
    """The workers cannot be reached."""


class Executor:
    """Solves subproblems one at a time in this process. The parallel executors extend it."""

    def __init__(self, problem: Problem[Any], deadline: float | None) -> None:
        self._problem, self._deadline = problem, deadline
        self._subproblem: Subproblem | None = None
        self.warnings: list[str] = []
        self.journal = NO_JOURNAL
        self.on_answer: Callable[[Any, Any], None] | None = None
        """Called with each key and its result as they arrive, possibly on another thread."""

    @property
    def width(self) -> int:
        """The number of subproblems solved in parallel."""
        return 1

    def solve(self, keys: Sequence[Hashable]) -> Answers:
        """Returns the result for each key that is in the journal or solved before the deadline."""
        known = self.journal.recall(keys)
        rest = [key for key in keys if key not in known] if known else keys
        return known | self._solve(rest) if rest else known

    def close(self) -> None:
        """Stops the workers."""

    def _solve(self, keys: Sequence[Hashable]) -> Answers:
        answers: Answers = {}
        for key in keys:
            if not self._solve_here(key, answers):
                break
        return answers

    def _note(self, solved: Answers) -> None:
        for key, answer in solved.items():
            self.journal.keep(key, answer)
            if self.on_answer:
                self.on_answer(key, answer)

    def _seconds_left(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - monotonic(), 0)

    def _solve_here(self, key: Hashable, answers: Answers) -> bool:
        if self._seconds_left() == 0:
            return False
        try:
            self._subproblem = self._subproblem or self._problem.subproblem(self._deadline)
            answer = answers[key] = self._subproblem(key)
        except TimeoutError:
            if self._deadline is None:
                raise
            return False
        self._note({key: answer})
        return True


def open_executor(
    problem: Problem[Any],
    deadline: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: Journal = NO_JOURNAL,
) -> Executor:
    """Returns the executor for a Dask `scheduler` if one is given, or else for local `workers`."""
    executor = _open(problem, deadline, workers, scheduler)
    executor.journal = NO_JOURNAL if problem.is_quick else journal
    return executor


def _open(
    problem: Problem[Any], deadline: float | None, workers: int | None, scheduler: str | None
) -> Executor:
    if scheduler is not None:
        from .cluster import ClusterExecutor

        return ClusterExecutor(problem, deadline, scheduler)
    workers = worker_count(workers)
    if workers == 1:
        return Executor(problem, deadline)
    from .processes import ProcessExecutor

    return ProcessExecutor(problem, deadline, workers)


def worker_count(workers: int | None) -> int:
    """Returns the number of processes, including this one: by default one per core, up to eight."""
    return workers or min(_usable_cores(), MAX_DEFAULT_WORKERS)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
