"""Solves jobs in a separate process, so that a crash or a hang loses only that job."""

import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from threading import Timer
from time import monotonic
from typing import Any

from .worker import Worker, WorkerDiedError

_TRIES = 2


@dataclass(frozen=True)
class Failed:
    """The result of a job that crashed or timed out."""

    cause: str


class Isolated:
    """A `Jobs.do` function that solves in a child process, which is reused from key to key."""

    def __init__(self, problem: bytes, most_seconds: Callable[[Any], float | None]) -> None:
        """Takes the pickled problem, and a function that gives each key's time limit or None."""
        self._problem, self._most_seconds = problem, most_seconds
        self._worker: Worker | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Isolated, (self._problem, self._most_seconds)

    def __call__(self, key: Hashable, deadline: float | None) -> Any:
        """Solves one key. It tries twice, since the process may have been killed from outside."""
        for _ in range(_TRIES):
            try:
                return self._solve(key)
            except TimeoutError as error:
                return Failed(str(error))
            except RuntimeError as error:
                cause = str(error)
        return Failed(cause)

    def _solve(self, key: Hashable) -> Any:
        seconds, timer, worker = self._most_seconds(key), None, self._worker
        self._worker = None  # restored only if the solve succeeds
        try:
            if worker is None:
                worker = Worker()
                weakref.finalize(self, worker.close)
                worker.load(self._problem)
            began, timer = monotonic(), Timer(seconds, worker.kill) if seconds else None
            if timer:
                timer.start()
            (answer,), self._worker = worker.solve([key]), worker
            return answer
        except WorkerDiedError:
            if timer and seconds and monotonic() - began >= seconds:
                raise TimeoutError(f"it was stopped after {seconds:g} s") from None
            raise
        finally:
            if timer:
                timer.cancel()
            if worker and worker is not self._worker:
                worker.close()
