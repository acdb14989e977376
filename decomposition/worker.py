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
from threading import Thread
from time import sleep
from typing import IO, Any

import cloudpickle

_BOOT = (
    "import pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve; serve()"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_WATCH_SECONDS = 0.5


class WorkerDiedError(RuntimeError):
    """It was killed, or it crashed. An error that it reports is a plain RuntimeError."""


class Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _BOOT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **_ONE_THREAD},
            start_new_session=True,
        )

    def load(self, pickled_problem: bytes) -> None:
        self._ask(sys.path, pickled_problem)

    def solve(self, keys: Sequence[Hashable]) -> list[Any]:
        return self._ask(keys)

    def kill(self) -> None:
        """From any thread."""
        if self._process.returncode is None:
            _kill_group(self._process.pid)
            self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()

    def _ask(self, *messages: Any) -> Any:
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        try:
            for message in messages:
                _send(self._process.stdin, message)
            return _receive(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            raise WorkerDiedError(f"its process ended with status {self._process.wait()}") from None


def serve() -> None:
    """A worker's life. It ends when the parent closes the pipe, or dies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the pipe
    Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    with suppress(EOFError, OSError):
        try:
            subproblem = pickle.loads(_receive(sys.stdin.buffer)).subproblem(None)
            _send(replies, None)
            while True:
                _send(replies, [subproblem(key) for key in _receive(sys.stdin.buffer)])
        except Exception as error:
            _send(replies, RuntimeError(repr(error)))
    os._exit(0)


def _end_with(parent: int) -> None:
    """In the middle of a long job, the pipe would tell nothing."""
    while os.getppid() == parent:
        sleep(_WATCH_SECONDS)
    _kill_group(os.getpid())
    os._exit(0)


def _kill_group(leader: int) -> None:
    """A solver's program would outlive its worker. Windows has no groups."""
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
