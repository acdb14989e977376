"""A process that solves the subproblems of one problem.

It is a plain subprocess. `multiprocessing` would either fork a process that holds solver threads,
or import the user's script again and so demand a `__main__` guard of it.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Hashable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any

import cloudpickle

from ...models.solver_context import SolverLog, logging_to
from .signals import STOP_SIGNALS
from .streams import guarded_streams

# A job scheduler signals every process of a job. The main one saves, and then stops its workers.
_BOOT = f"""
import signal, sys
for number in {[*map(int, STOP_SIGNALS)]}:
    signal.signal(number, signal.SIG_IGN)
sys.path[:], sys.argv[1:] = sys.argv[1:], []
from {__name__} import serve
serve()
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerDiedError(RuntimeError):
    """A worker was killed, or crashed. An error that it reports is a plain RuntimeError."""


class Worker:
    """The main process's handle on one worker process. `log` gets the solvers that it uses."""

    def __init__(self, log: SolverLog | None = None) -> None:
        self._log = log or SolverLog()
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD},
            start_new_session=True,
        )

    def load(self, pickled_problem: bytes) -> None:
        self._ask(pickled_problem)

    def solve(self, keys: Sequence[Hashable]) -> list[Any]:
        answers, solvers = self._ask(cloudpickle.dumps(keys))
        self._log.add(solvers)
        return answers

    def kill(self) -> None:
        """Kills the worker, with any solver that it has started. Safe on any thread."""
        if self._process.returncode is None:
            _kill_group(self._process.pid)
            self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()

    def _ask(self, request: bytes) -> Any:
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        try:
            _send(self._process.stdin, request)
            return _receive(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            raise WorkerDiedError(f"its process ended with status {self._process.wait()}") from None


def serve() -> None:
    """Runs a worker: loads the problem, then solves keys until the parent closes the pipe."""
    pipe, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A solver must neither read from the pipes nor print into them.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: SimpleQueue[bytes] = SimpleQueue()
    Thread(target=_listen, args=(pipe, requests), daemon=True).start()
    with suppress(OSError), guarded_streams(), logging_to(SolverLog()) as log:
        try:
            subproblem = pickle.loads(requests.get()).subproblem(None)
            _send(replies, None)
            while True:
                answers = [subproblem(key) for key in pickle.loads(requests.get())]
                _send(replies, (answers, log.uses))
        except Exception as error:
            _send(replies, RuntimeError(repr(error)))
    os._exit(0)


def _listen(pipe: IO[bytes], requests: SimpleQueue[bytes]) -> None:
    """Queues the parent's requests, and ends the worker when the pipe closes, even in mid-solve.

    Every system closes the pipes of a process that dies. The parent's id would be no sign of its
    death on Windows, where that id never changes.
    """
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(pipe))
    _kill_group(os.getpid())
    os._exit(0)


def _kill_group(leader: int) -> None:
    """Kills a worker's process group, which holds its solver too. Windows has no groups."""
    with suppress(OSError, AttributeError):
        os.killpg(leader, signal.SIGKILL)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    message = pickle.load(pipe)
    if isinstance(message, Exception):
        raise message
    return message
