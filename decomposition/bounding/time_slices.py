"""Shares one core between a heuristic and a MILP that runs on a thread beside it."""

from collections.abc import Callable
from threading import Condition
from time import monotonic
from typing import TypeVar

from ...models.solver_context import PAUSE_POINT

T = TypeVar("T")

_SLICE_SECONDS = 0.05


class TimeSlices:
    """Lets a solver and a heuristic take turns of equal length, so that only one runs at a time.

    The solver pauses inside its own callback, and so keeps its search tree. It may be long in
    reaching one, as in its root LP. The heuristic then gets as long a turn afterwards.
    """

    def __init__(self) -> None:
        self._changed = Condition()
        self._is_solving = self._is_paused = self._is_wanted = False
        self._owed = 0.0
        """The seconds that the solver has had, less those of the heuristic."""
        self._turn_began: float | None = None
        """When the heuristic's present turn began."""

    def in_turns(self, solve: Callable[[], T]) -> Callable[[], T]:
        """Wraps a solve that is about to start on another thread."""
        self._is_solving, self._is_wanted, self._turn_began = True, False, None

        def run() -> T:
            PAUSE_POINT.set(self._pause_if_wanted)
            try:
                return solve()
            finally:
                with self._changed:
                    self._is_solving = False
                    self._changed.notify_all()

        return run

    def acquire(self) -> bool:
        """Returns whether the heuristic may work now. If not, it has waited for a moment."""
        if self._turn_began is not None:
            if monotonic() - self._turn_began < self._owed:
                return True
            self.release()
        with self._changed:
            began, self._is_wanted = monotonic(), self._owed >= _SLICE_SECONDS
            self._changed.wait_for(
                lambda: not self._is_solving or (self._is_wanted and self._is_paused),
                _SLICE_SECONDS,
            )
            self._owed += monotonic() - began
            if self._is_solving and self._is_wanted and self._is_paused:
                self._turn_began = monotonic()
            return self._turn_began is not None or not self._is_solving

    def release(self) -> None:
        """Ends the heuristic's turn, and lets the solver go on."""
        with self._changed:
            if self._turn_began is not None:
                self._owed -= monotonic() - self._turn_began
            self._turn_began, self._is_wanted, self._is_paused = None, False, False
            self._changed.notify_all()

    def _pause_if_wanted(self) -> None:
        if self._is_wanted:
            with self._changed:
                while self._is_wanted:
                    self._is_paused = True
                    self._changed.notify_all()
                    self._changed.wait()
