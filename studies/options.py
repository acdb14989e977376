"""The choices that every study takes, apart from its instance."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from time import monotonic
from typing import Any

from ..decomposition.contract import Problem, Progress
from ..decomposition.executors import Executor, open_executor
from ..decomposition.journal import NO_JOURNAL, Journal
from ..instances.errors import raise_if_any


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the study. The time limit counts from `started`."""

    method: str | None = None
    formulation: str | None = None
    solver: str = "highs"
    solver_options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0
    time_limit: float | None = None
    max_evaluations: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: Callable[[Progress], None] | None = None
    started: float = field(default_factory=monotonic)
    journal: Journal = NO_JOURNAL

    def __post_init__(self) -> None:
        problems = [
            f"{name} is {value!r}; it must be a whole number of at least {least}"
            for name, least in (("seed", 0), ("max_evaluations", 1), ("workers", 1))
            if (value := getattr(self, name)) is not None or name == "seed"
            if not isinstance(value, Integral) or int(value) < least
        ]
        limit: object = self.time_limit
        if limit is not None and not (isinstance(limit, Real) and 0 < float(limit) < math.inf):
            problems.append(f"time_limit is {limit!r}; it must be a positive number of seconds")
        raise_if_any(problems)

    @property
    def is_open_ended(self) -> bool:
        return self.time_limit is None and self.max_evaluations is None

    @property
    def deadline(self) -> float | None:
        return None if self.time_limit is None else self.started + self.time_limit

    def alone(self) -> "Options":
        """For a whole run on one worker."""
        return replace(self, workers=1, scheduler=None, progress=None, journal=NO_JOURNAL)

    def open_executor(self, problem: Problem[Any], deadline: float | None, name: str) -> Executor:
        """`name` is that of its part of the journal."""
        journal = self.journal.part(name)
        return open_executor(problem, deadline, self.workers, self.scheduler, journal)
