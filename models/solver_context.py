"""What a run shares with every solver that it uses. This module imports no solver."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, NamedTuple

Role = Literal["master", "subproblems", "duals", "confirmation", "check"]

PAUSE_POINT: ContextVar[Callable[[], None] | None] = ContextVar("pause point", default=None)
"""A function that a MILP solve calls often. It pauses the solve for as long as it blocks."""


class SolverUse(NamedTuple):
    """A solver that took part in a run, and what it solved."""

    role: Role
    name: str
    version: str | None


class SolverLog:
    """The solvers that a run has used. `on_new` is called with all of them when one is added."""

    failure: Exception | None = None
    """A solver's error that the run has turned into a warning, in the hope of an answer."""

    def __init__(self, on_new: Callable[[frozenset[SolverUse]], None] | None = None) -> None:
        self.uses: frozenset[SolverUse] = frozenset()
        self._on_new = on_new

    def add(self, uses: Iterable[SolverUse]) -> None:
        if not self.uses.issuperset(uses := tuple(uses)):
            self.uses = self.uses.union(uses)
            if self._on_new:
                self._on_new(self.uses)


_LOG: ContextVar[SolverLog | None] = ContextVar("solver log", default=None)


def current_log() -> SolverLog:
    """The log of the run on this thread. Outside a run, one that nobody reads."""
    return _LOG.get() or SolverLog()


@contextmanager
def logging_to(log: SolverLog) -> Iterator[SolverLog]:
    """Notes in `log` each solver that compiles a model on this thread."""
    token = _LOG.set(log)
    try:
        yield log
    finally:
        _LOG.reset(token)
