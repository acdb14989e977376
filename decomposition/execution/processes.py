"""Local worker processes, which share each batch with this one."""

import pickle
from collections import deque
from collections.abc import Hashable, Sequence
from contextlib import closing
from threading import Condition, Thread
from time import monotonic
from typing import Any

import cloudpickle

from ...models.solver_context import current_log
from ..contract import OWN_THREAD, Answers, Problem
from .executors import Executor
from .worker import Worker, WorkerDiedError, serve

__all__ = ["ProcessExecutor", "serve"]

# A worker takes about a second to start, which a shorter job would never win back.
_START_AFTER_SECONDS = 0.2
_LIVES = 3


class ProcessExecutor(Executor):
    """Whatever a worker fails on is solved here, where a real error raises with its traceback.

    One that is killed is started again, twice at most.
    """

    def __init__(self, problem: Problem[Any], deadline: float | None, workers: int) -> None:
        super().__init__(problem, deadline)
        self._count, self._solver_log = workers, current_log()
        self._start_at: float | None = monotonic() + _START_AFTER_SECONDS * (not problem.is_slow)
        self._workers: list[Worker] = []
        self._feeders: list[Thread] = []
        self._changed = Condition()
        self._waiting: deque[Hashable] = deque()
        self._answers: Answers = {}
        self._is_closed = False

    @property
    def width(self) -> int:
        return self._count

    def _solve(self, keys: Sequence[Hashable]) -> Answers:
        if len(keys) == 1:
            return super()._solve(keys)
        answers: Answers = {}
        with self._changed:
            self._waiting, self._answers = deque(keys), answers
            self._changed.notify_all()
        while True:
            if self._start_at is not None and monotonic() >= self._start_at:
                self._start_workers()
            with self._changed:
                self._changed.wait_for(
                    lambda: self._waiting or len(answers) == len(keys), self._seconds_left()
                )
                if not self._waiting:
                    break
                key = self._waiting.popleft()
            if not self._solve_here(key, answers):
                break
        with self._changed:
            self._waiting = deque()
            return dict(answers)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for worker in self._workers:
            worker.kill()
        for feeder in self._feeders:
            feeder.join()

    def _start_workers(self) -> None:
        self._start_at = None
        try:
            problem = cloudpickle.dumps(self._problem)
        except (TypeError, pickle.PicklingError) as error:
            self.warnings.append(f"workers could not be started, so the search was slower: {error}")
            return
        for _ in range(self._count - 1):
            feeder = Thread(None, self._keep_worker, OWN_THREAD, (problem,), daemon=True)
            self._feeders.append(feeder)
            feeder.start()

    def _keep_worker(self, problem: bytes) -> None:
        for _ in range(_LIVES):
            try:
                with self._changed:
                    if self._is_closed:
                        return
                    self._workers.append(worker := Worker(self._solver_log))
                with closing(worker):
                    worker.load(problem)
                    self._feed(worker)
            except Exception as error:
                if not self._is_closed:
                    self.warnings.append(f"a worker stopped, and its work was redone ({error})")
                if not isinstance(error, WorkerDiedError):
                    return

    def _feed(self, worker: Worker) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                if self._is_closed:
                    return
                # Ever smaller shares, so that all workers finish together.
                share = 0 if self._problem.is_slow else len(self._waiting) // (self._count + 1)
                keys = [self._waiting.popleft() for _ in range(max(share, 1))]
                waiting, answers = self._waiting, self._answers
            try:
                solved = dict(zip(keys, worker.solve(keys), strict=True))
                self._note(solved)
            except Exception:
                with self._changed:
                    waiting.extend(keys)
                    self._changed.notify_all()
                raise
            with self._changed:
                answers.update(solved)
                self._changed.notify_all()
