"""Solves subproblems on a Dask cluster, with one persistent model per worker thread."""

import asyncio
import ctypes
import os
import threading
from collections.abc import Hashable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any
from uuid import uuid4

import cloudpickle

from ...models.solver_context import SolverLog, SolverUse, current_log, logging_to
from ..contract import Answers, Problem
from .executors import Executor, WorkerError

_CONNECT_SECONDS, _CLOSE_SECONDS = 10, 2
_COUNT_EVERY_SECONDS = 2.0
# For much shorter tasks, Dask's overhead outweighs the better load balance.
_SECONDS_A_SHARE = 0.1
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the values it would raise them to by itself.
_ALLOCATOR = {-1: 64 << 20, -3: 32 << 20}
_warm = threading.local()


class ClusterExecutor(Executor):
    """Solves subproblems on the workers of the Dask scheduler at `address`.

    Dask reassigns the tasks of a dead worker. If no worker is left, this process solves them.
    """

    def __init__(self, problem: Problem[Any], deadline: float | None, address: str) -> None:
        super().__init__(problem, deadline)
        try:
            import distributed
        except ImportError:
            raise WorkerError("a scheduler needs Dask: `pip install distributed`") from None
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
        self._failures = CancelledError, ConnectionError, distributed.KilledWorker
        self._name, self._threads, self._counted_at = uuid4().hex, 0, -_COUNT_EVERY_SECONDS
        self._seconds_a_key = _SECONDS_A_SHARE
        self._pickled = self._client.submit(bytes, cloudpickle.dumps(problem), pure=False)

    @property
    def width(self) -> int:
        return max(self._live_threads(), 1)

    def close(self) -> None:
        with suppress(TimeoutError):  # an unresponsive scheduler must not lose the result
            self._client.close(timeout=_CLOSE_SECONDS)

    def _live_threads(self) -> int:
        """Returns the number of worker threads. It is cached, since a count costs a round trip."""
        if self._client.status != "running":
            return 0
        if monotonic() - self._counted_at >= _COUNT_EVERY_SECONDS:
            self._threads = 0
            with suppress(OSError, RuntimeError):
                by_worker = self._client.nthreads(callback_timeout=_CONNECT_SECONDS)
                self._threads = sum(by_worker.values())
            self._counted_at = monotonic()
        return self._threads

    def _solve(self, keys: Sequence[Hashable]) -> Answers:
        answers: Answers = {}
        if threads := self._live_threads():
            began, count = monotonic(), int(len(keys) * self._seconds_a_key / _SECONDS_A_SHARE)
            count = len(keys) if self._problem.is_slow else min(max(count, threads), len(keys))
            self._collect([keys[first::count] for first in range(count)], answers)
            self._seconds_a_key = (monotonic() - began) * min(threads, count) / len(keys)
        if len(answers) < len(keys) and self._seconds_left() != 0:
            warning = "the cluster left some of the work undone, so it was done here"
            self.warnings += [warning] * (warning not in self.warnings)
            answers |= super()._solve([key for key in keys if key not in answers])
        return answers

    def _collect(self, shares: list[Sequence[Hashable]], answers: Answers) -> None:
        done: SimpleQueue[Any] = SimpleQueue()
        # Pickled here, since Dask would search the keys for tasks, and read a tuple as one.
        packed = [cloudpickle.dumps(share) for share in shares]
        futures = self._client.map(
            _solve_share, packed, name=self._name, problem=self._pickled, pure=False
        )
        # A finished task's result stays on its worker. If that worker dies, `result()` waits
        # forever for another, so each result is fetched on Dask's own thread.
        loop = self._client.loop.asyncio_loop
        fetches = [asyncio.run_coroutine_threadsafe(_fetch(each), loop) for each in futures]
        waiting = dict(zip(fetches, shares, strict=True))
        for fetch in fetches:
            fetch.add_done_callback(done.put)
        try:
            while waiting and (seconds := self._seconds_left()) != 0 and self._live_threads():
                with suppress(Empty, *self._failures):
                    fetch = done.get(timeout=min(seconds or 1, 1))
                    keys, (results, solvers) = waiting.pop(fetch), fetch.result()
                    solved = dict(zip(keys, results, strict=True))
                    current_log().add(solvers)
                    self._note(solved)
                    answers.update(solved)
        finally:
            for future in futures:
                future.release()  # also ends a fetch that is still waiting


async def _fetch(future: Any) -> Any:
    return await future


def _keep_freed_memory() -> None:
    """Undoes Dask's malloc setting, which makes Monte Carlo blocks three times slower."""
    if os.environ.pop("MALLOC_TRIM_THRESHOLD_", None):
        with suppress(OSError, AttributeError, TypeError):
            for setting, size in _ALLOCATOR.items():
                ctypes.CDLL(None).mallopt(setting, size)


def _solve_share(keys: bytes, name: str, problem: bytes) -> tuple[list[Any], frozenset[SolverUse]]:
    """Returns the results, and the solvers that were first used for them."""
    with logging_to(SolverLog()) as log:
        if getattr(_warm, "name", None) != name:
            _keep_freed_memory()
            _warm.subproblem, _warm.name = cloudpickle.loads(problem).subproblem(None), name
        return [_warm.subproblem(key) for key in cloudpickle.loads(keys)], log.uses
