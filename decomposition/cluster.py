"""Subproblems on a Dask cluster, with one warm model for each worker thread."""

import threading
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4

import cloudpickle

from .contract import Answers, Problem
from .executors import Executor, WorkerError

_CONNECT_SECONDS = 10
_warm = threading.local()


class ClusterExecutor(Executor):
    def __init__(self, problem: Problem[Any], deadline: float | None, address: str) -> None:
        super().__init__(problem, deadline)
        try:
            import distributed
        except ImportError:
            raise WorkerError("a scheduler needs Dask: `pip install distributed`") from None
        self._wait = distributed.wait
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise WorkerError(f"cannot reach the Dask scheduler {address}: {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            self._client.close()
            raise WorkerError(f"the Dask scheduler {address} has no workers") from None
        self._name = uuid4().hex
        self._pickled = self._client.submit(bytes, cloudpickle.dumps(problem), pure=False)

    def solve(self, keys: Sequence[Hashable]) -> Answers:
        count = min(len(keys), max(sum(self._client.nthreads().values()), 1))
        shares = [keys[first::count] for first in range(count)]
        futures = [
            self._client.submit(_solve_share, self._name, self._pickled, share, pure=False)
            for share in shares
        ]
        with self._client.as_current(), suppress(TimeoutError):
            self._wait(futures, timeout=self._seconds_left())
        answers: Answers = {}
        for share, future in zip(shares, futures, strict=True):
            if future.done():
                answers.update(zip(share, future.result(), strict=True))
        return answers

    def close(self) -> None:
        self._client.close()


def _solve_share(name: str, problem: bytes, keys: Sequence[Hashable]) -> list[Any]:
    if getattr(_warm, "name", None) != name:
        _warm.subproblem, _warm.name = cloudpickle.loads(problem).subproblem(None), name
    return [_warm.subproblem(key) for key in keys]
