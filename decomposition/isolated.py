"""Solves each key in a process of its own, so that a crash or a hang costs that key alone."""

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
    cause: str


class Isolated:
    """The `do` of some Jobs. The process stays warm from one key to the next."""

    def __init__(self, problem: bytes, most_seconds: Callable[[Any], float | None]) -> None:
        """`problem` is pickled, and `most_seconds` says when to give a key up."""
        self._problem, self._most_seconds = problem, most_seconds
        self._worker: Worker | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Isolated, (self._problem, self._most_seconds)

    def __call__(self, key: Hashable, deadline: float | None) -> Any:
        """A process that dies may have been killed from outside, so its key gets a second try."""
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
        self._worker = None  # unless it comes through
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
