"""What a master and a problem promise each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, repeat
from math import inf
from typing import Any, Generic, TypeVar

from .plain import storable

C = TypeVar("C")

OPTIMAL_GAP = 1e-4
"""The relative gap up to which an answer is called optimal."""
PROVEN_GAP = 1e-6
"""The relative gap at which an exact method stops, unless it sets its own."""
RESOLUTION = 1e-9
"""The largest difference in an objective that is rounding error, unless a method sets its own."""

Subproblem = Callable[[Any], Any]
"""From a key to its answer. The answer must not depend on what was solved before."""


@storable("evaluation")
@dataclass(frozen=True, slots=True)
class Evaluation:
    """Objectives to minimise, and how far the limits are broken.

    An infinite violation says only that the candidate does not beat its rival.
    """

    objectives: tuple[float, ...]
    violation: float = 0.0
    repaired: Any = None
    """Where a repair was asked for and found: a candidate nearby that is worth proposing."""
    cuts: tuple[Hashable, ...] = ()
    """Where they were asked for: what a relaxation lacks, if it allows this candidate."""

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: the violation first, then each objective in turn."""
        return self.violation, *self.objectives


ANY_FEASIBLE = Evaluation((inf,))
"""The rival of a candidate whose master asks only whether it is feasible."""


@dataclass(frozen=True, slots=True)
class Proposal(Generic[C]):
    """With a `rival`, the evaluation may stop as soon as the candidate cannot beat it.

    With a `repair_seed`, the master wants a feasible candidate nearby, if the problem can find one.
    One that `wants_cuts` is told why the candidate is infeasible, and not by how much.
    """

    candidate: C
    rival: Evaluation | None = None
    repair_seed: int | None = None
    wants_cuts: bool = False


def is_proven(
    bound: float, objective: float, gap: float = PROVEN_GAP, resolution: float = RESOLUTION
) -> bool:
    """Whether the objective is optimal, or with an infinite bound whether nothing is feasible."""
    return bound == inf or (bound > -inf and objective - bound <= gap * abs(bound) + resolution)


class Master(ABC, Generic[C]):
    """Proposes candidates. It never evaluates, prints or starts a process."""

    @abstractmethod
    def ask(self) -> Sequence[Proposal[C]]:
        """The next batch. An empty one ends the search."""

    @abstractmethod
    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        """The evaluations of the last batch, in its order."""

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        """A candidate from another master, which this one may take up."""


class ProvingMaster(Master[C]):
    """A master that also proves a bound."""

    bound: float = -inf
    """No feasible candidate has a lower first objective. Infinite if none is feasible."""
    later_bounds: tuple[float, ...] = ()
    """In a strict order: for each further objective, among the optima of those before it."""
    proven_gap: float = PROVEN_GAP
    resolutions: tuple[float, ...] = ()
    """For each objective, the largest difference that is rounding error. By default 1e-9."""
    is_revisable: bool = False
    """Whether a lower `bound` withdraws the higher ones before it, which a solver got wrong."""
    is_proving: bool = True
    """Whether its bound may still rise. The search then outlasts an empty batch, or a lull."""
    allowance: float = inf
    """The work that it may still begin, in evaluations or what takes about as long."""
    incumbent: C | None = None
    """Where it keeps one: its best candidate, even if the time ran out before it was evaluated."""
    nodes: int | None = None
    """Where it searches a tree of its own: how many it has bounded."""
    warnings: Sequence[str] = ()

    def proves(self, best: Evaluation | None) -> bool:
        """Whether this feasible evaluation is optimal, or with None whether there is none."""
        if best is None or self.bound == inf:
            return self.bound == inf
        bounds, gaps = (self.bound, *self.later_bounds), repeat(self.proven_gap)
        resolutions = chain(self.resolutions, repeat(RESOLUTION))
        return all(map(is_proven, bounds, best.objectives, gaps, resolutions))

    @abstractmethod
    def close(self) -> None:
        """The search is over."""

    @contextmanager
    def giving_up_on_failure(self) -> Iterator[None]:
        """What has been found and proven so far still holds."""
        try:
            yield
        except (RuntimeError, TimeoutError) as error:
            self.warnings = [*self.warnings, f"the bound could rise no further: {error}"]
            self.is_proving = False


class Problem(ABC, Generic[C]):
    """Splits a candidate into subproblems, which are cached and spread over the workers."""

    cache_size: int = 400_000
    """Answers to keep. Fewer suit a problem whose keys are large."""
    is_quick: bool = False
    """That a subproblem takes less time to solve again than to keep in a checkpoint."""
    is_slow: bool = False
    """That a subproblem takes a good part of a second, so that workers take one at a time."""

    @abstractmethod
    def assess(self, proposal: Proposal[C], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        """The evaluation if the `known` answers settle it, or else the keys to solve next."""

    @abstractmethod
    def subproblem(self, deadline: float | None) -> Subproblem:
        """Called once on each worker: the place to build a warm model.

        A solve that runs past `deadline`, a `time.monotonic()`, may raise TimeoutError.
        """


Answers = dict[Hashable, Any]


@dataclass(frozen=True)
class Progress:
    seconds: float
    evaluations: int
    objective: float | None
    """Of the best feasible candidate so far."""
    share_done: float | None
    phase: str = "searching"
    bound: float | None = None
    objective_name: str = "best"
    """Another word, where the objective is not that of a candidate."""
