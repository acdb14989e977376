"""Local worker processes, which share each batch with this one.

They are plain subprocesses. `multiprocessing` would either fork a process that holds solver
threads, or import the user's script again and so demand a `__main__` guard of it.
"""

import os
import pickle
import subprocess
import sys
from collections import deque
from collections.abc import Hashable, Sequence
from contextlib import suppress
from threading import Condition, Thread
from time import monotonic
from typing import IO, Any

import cloudpickle

from .contract import Answers, Problem
from .executors import Executor

# A worker takes about a second to start, which a shorter job would never win back.
_START_AFTER_SECONDS = 0.2
_BOOT = (
    "import pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve; serve()"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ProcessExecutor(Executor):
    """Whatever a worker fails on is solved here, where a real error raises with its traceback."""

    def __init__(self, problem: Problem[Any], deadline: float | None, workers: int) -> None:
        super().__init__(problem, deadline)
        self._workers = workers
        self._start_at: float | None = monotonic() + _START_AFTER_SECONDS
        self._processes: list[tuple[subprocess.Popen[bytes], Thread]] = []
        self._changed = Condition()
        self._waiting: deque[Hashable] = deque()
        self._answers: Answers = {}
        self._is_closed = False

    def solve(self, keys: Sequence[Hashable]) -> Answers:
        if len(keys) == 1:
            return super().solve(keys)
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
                key = self._waiting.pop()
            if not self._solve_here(key, answers):
                break
        with self._changed:
            self._waiting = deque()
            return dict(answers)

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        for process, feeder in self._processes:
            process.kill()
            feeder.join()

    def _start_workers(self) -> None:
        self._start_at = None
        try:
            problem = cloudpickle.dumps(self._problem)
            for _ in range(self._workers - 1):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _BOOT],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_ONE_THREAD},
                )
                feeder = Thread(target=self._feed, args=(process, problem), daemon=True)
                feeder.start()
                self._processes.append((process, feeder))
        except (OSError, TypeError, pickle.PicklingError) as error:
            self.warnings.append(f"workers could not be started, so the search was slower: {error}")

    def _feed(self, process: subprocess.Popen[bytes], problem: bytes) -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        keys: list[Hashable] = []
        try:
            _send(process.stdin, sys.path)
            _send(process.stdin, problem)
            _receive(process.stdout)
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._is_closed)
                    if self._is_closed:
                        return
                    # Ever smaller shares, so that all workers finish together.
                    share = max(len(self._waiting) // (self._workers + 1), 1)
                    keys, answers = [self._waiting.popleft() for _ in range(share)], self._answers
                _send(process.stdin, keys)
                solved = _receive(process.stdout)
                with self._changed:
                    answers.update(zip(keys, solved, strict=True))
                    keys = []
                    self._changed.notify_all()
        except Exception as error:
            with self._changed:
                if not self._is_closed:
                    cause = f"{type(error).__name__}: {error}"
                    self.warnings.append(f"a worker stopped, and its work was redone ({cause})")
                self._waiting.extend(keys)
                self._changed.notify_all()
        finally:
            with suppress(OSError), process:
                process.kill()


def serve() -> None:
    """A worker's life. It ends when the parent closes the pipe, or dies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must stay out of the pipe
    with suppress(EOFError, OSError):
        try:
            subproblem = pickle.loads(_receive(sys.stdin.buffer)).subproblem(None)
            _send(replies, None)
            while True:
                _send(replies, [subproblem(key) for key in _receive(sys.stdin.buffer)])
        except Exception as error:
            _send(replies, RuntimeError(repr(error)))
    os._exit(0)


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Any:
    message = pickle.load(pipe)
    if isinstance(message, Exception):
        raise message
    return message
