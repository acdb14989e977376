"""The choices that every study takes, apart from its instance."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from time import monotonic
from typing import TYPE_CHECKING, Any

from ...decomposition.algorithm import Algorithm
from ...decomposition.bounding.side_constraints import SideConstraints
from ...decomposition.budget import LONGEST_SECONDS
from ...decomposition.contract import Problem, Progress
from ...decomposition.execution.executors import Executor, open_executor, worker_count
from ...decomposition.storage.journal import NO_JOURNAL, Journal
from ...instances.errors import raise_if_any
from ...instances.formats.tools import import_seconds

if TYPE_CHECKING:
    from ...models.solver import SolverFactory

_MAX_EVALUATIONS = 1e300  # shares of it are taken in floating point
# Each local worker is a process of about 100 MB.
_WORKERS_A_CORE, _WORKERS_ANYWHERE = 4, 64


@dataclass(frozen=True)
class Options:
    """The arguments of `gridbound.solve` that a study gets. None leaves a choice to the study.

    The time limit counts from `started`, and `constraints` are those of a changed problem.
    The run may use as many `cores` as it has workers, unless `with_workers` has set them apart.
    """

    method: str | Algorithm | None = None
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
    params: Mapping[str, Any] = field(default_factory=dict)
    constraints: SideConstraints = field(default_factory=SideConstraints)
    subproblem_solver: str | None = None
    subproblem_solver_options: Mapping[str, Any] = field(default_factory=dict)
    cores: int | None = None
    _imported_seconds: float = field(default_factory=import_seconds, repr=False, compare=False)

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
        if not isinstance(self.method, str | Algorithm | None):
            problems.append(
                f"method is {self.method!r:.60}; give a name, or an object: GA(), Pymoo(DE())"
            )
        problems += [
            f"{name} is {value!r:.60}; give a dictionary"
            for name in ("params", "solver_options", "subproblem_solver_options")
            if not isinstance(value := getattr(self, name), Mapping) and (value or name == "params")
        ]
        raise_if_any(problems or list(self._past_limits()))

    def _past_limits(self) -> Iterator[str]:
        if (self.max_evaluations or 0) > _MAX_EVALUATIONS:
            yield f"max_evaluations passes the limit of {_MAX_EVALUATIONS:g}"
        most = max(_WORKERS_A_CORE * (os.cpu_count() or 1), _WORKERS_ANYWHERE)
        if self.scheduler is None and (self.workers or 0) > most:
            yield f"workers is {self.workers}; the limit on this machine is {most}"

    @property
    def is_open_ended(self) -> bool:
        return self.time_limit is None and self.max_evaluations is None

    def default_limit(self, seconds: float) -> float:
        """A study's default time limit, plus what the run has spent importing other tools."""
        return seconds + import_seconds() - self._imported_seconds

    @property
    def deadline(self) -> float | None:
        limit = self.time_limit
        return None if limit is None else self.started + min(limit, LONGEST_SECONDS)

    def find_master_solver(self) -> "SolverFactory":
        """The solver for master models, with its options."""
        from ...models.solver import find_solver

        return find_solver(self.solver, self.solver_options, "master")

    def find_subproblem_solver(self) -> "SolverFactory":
        """The solver for subproblems. Unless another is named, it is the master's.

        The master's options hold for it too if it is the same solver, and it has none of its own.
        """
        from ...models.solver import find_solver

        name = self.subproblem_solver or self.solver
        inherited = self.solver_options if name == self.solver else {}
        return find_solver(name, self.subproblem_solver_options or inherited)

    @property
    def usable_cores(self) -> int:
        return self.cores or worker_count(self.workers)

    def with_workers(self, workers: int) -> "Options":
        """With these workers for evaluations. A MILP may still run beside them on another core."""
        return replace(self, workers=workers, cores=self.usable_cores)

    def alone(self) -> "Options":
        """For a whole run on one worker."""
        return replace(self, workers=1, cores=1, scheduler=None, progress=None, journal=NO_JOURNAL)

    def open_executor(self, problem: Problem[Any], deadline: float | None, name: str) -> Executor:
        """`name` is that of its part of the journal."""
        journal = self.journal.part(name)
        return open_executor(problem, deadline, self.workers, self.scheduler, journal)
