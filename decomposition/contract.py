"""What a master and a problem promise each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, repeat
from math import inf
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ..instances.errors import InputError
from ..models.errors import SolverError
from ..models.solver_context import current_log
from .storage.serialisation import storable

if TYPE_CHECKING:
    from .algorithm import Context
    from .bounding.cut_loop import Relaxation
    from .bounding.master_model import MasterModel
    from .encoding import Encoding
    from .neighbourhood import Neighbourhood

C = TypeVar("C")

OPTIMAL_GAP = 1e-4
"""The relative gap up to which an answer is called optimal."""
PROVEN_GAP = 1e-6
"""The relative gap at which an exact method stops, unless it sets its own."""
RESOLUTION = 1e-9
"""The largest difference in an objective that is rounding error, unless a method sets its own."""

OWN_THREAD = "gridbound"
"""How the names of our threads begin. None of them draws from the `random` module."""

# What an algorithm may need of a problem, as a message names it.
ENCODING, NEIGHBOURHOOD = "an encoding", "a neighbourhood"
MASTER_MODEL, SEARCH_TREE, TWO_OBJECTIVES = "a master model", "a search tree", "two objectives"

Subproblem = Callable[[Any], Any]
"""From a key to its answer. The answer must not depend on what was solved before."""


@storable("evaluation")
@dataclass(frozen=True, slots=True)
class Evaluation:
    """A candidate's objectives and violation.

    Parameters
    ----------
    objectives : tuple of float
        All minimised, in a strict order except to a multi-objective algorithm.
    violation : float, default 0
        How far the limits are broken. Infinity says only that the candidate is infeasible, or does
        not beat its cutoff.
    repaired : optional
        Where a repair was asked for and found: a candidate nearby that is worth proposing.
    cuts : tuple, optional
        Where they were asked for: what the master model lacks, if it allows this candidate.
    """

    objectives: tuple[float, ...]
    violation: float = 0.0
    repaired: Any = None
    cuts: tuple[Hashable, ...] = ()

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: the violation first, then each objective in turn."""
        return self.violation, *self.objectives


ANY_FEASIBLE = Evaluation((inf,))
"""The cutoff of a candidate whose master asks only whether it is feasible."""


@dataclass(frozen=True, slots=True)
class Proposal(Generic[C]):
    """A candidate that a master wants evaluated.

    Parameters
    ----------
    candidate
    rival : Evaluation, optional
        The cutoff: the evaluation may stop as soon as the candidate cannot beat it.
    repair_seed : int, optional
        Asks for a feasible candidate nearby, if the problem can find one.
    wants_cuts : bool, default False
        Asks why the candidate is infeasible, and not by how much.
    """

    candidate: C
    rival: Evaluation | None = None
    repair_seed: int | None = None
    wants_cuts: bool = False


@dataclass(frozen=True)
class Verdict:
    """What an independent checker finds of a candidate.

    Parameters
    ----------
    objective : float
        The checker's own figure.
    problems : sequence of str
        Each limit that the candidate breaks. With none, it passes.
    solution : mapping
        What to report of it. A list of rows becomes a table.
    checked_by : str
        The method of the check.
    message : str
        What a reader of the result should know.
    warnings : sequence of str
    """

    objective: float
    problems: Sequence[str] = ()
    solution: Mapping[str, Any] = field(default_factory=dict)
    checked_by: str = "the study's own checker"
    message: str = ""
    warnings: Sequence[str] = ()


def is_proven(
    bound: float, objective: float, gap: float = PROVEN_GAP, resolution: float = RESOLUTION
) -> bool:
    """Whether the objective is optimal, or with an infinite bound whether nothing is feasible."""
    return bound == inf or (bound > -inf and objective - bound <= gap * abs(bound) + resolution)


class Master(ABC, Generic[C]):
    """One run of an algorithm: it proposes candidates, and is told their evaluations.

    It never evaluates, prints or starts a process, and takes all its chance from its seed.
    """

    @abstractmethod
    def ask(self) -> Sequence[Proposal[C]]:
        """The next batch. An empty one ends the search."""

    @abstractmethod
    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        """The evaluations of the last batch, in its order."""

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        """A candidate from another master, which this one may take up."""


class ProvingMaster(Master[C]):
    """The master of an exact method: it also proves a bound."""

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
    """Its work limit: what it may still begin, in evaluations or what takes as long."""
    incumbent: C | None = None
    """Where it keeps one: its best candidate, even if the time ran out before it was evaluated."""
    nodes: int | None = None
    """Where it searches a tree of its own: how many it has bounded."""
    shares_work: bool = False
    """Whether a heuristic beside it gets a share of its work, and not a fixed turn."""
    relaxation: "Relaxation[C] | None" = None
    """Where its bound is that of a relaxation."""
    failure: Exception | None = None
    """The error that made it give up, if one did."""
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

    def lower_bounds_to(self, bound: float, later_bounds: tuple[float, ...]) -> None:
        """Takes withdrawn bounds, but no rise: a running solve's depends on the machine."""
        self.bound = min(self.bound, bound)
        self.later_bounds = tuple(map(min, self.later_bounds, later_bounds))

    @contextmanager
    def giving_up_on_failure(self) -> Iterator[None]:
        """Turns a solver's failure into a warning. What has been proven so far still holds."""
        try:
            yield
        except (RuntimeError, TimeoutError) as error:
            self.warnings = [*self.warnings, f"the bound could rise no further: {error}"]
            self.is_proving, self.failure = False, error
            if isinstance(error, SolverError):
                current_log().failure = error


class Problem(ABC, Generic[C]):
    """An optimisation problem: how to evaluate a candidate, and what it offers to algorithms.

    A subclass defines `assess` and `subproblem`, which split a candidate into subproblems that are
    cached and spread over the workers. The rest is optional. With `encoding`, every heuristic runs
    on it, and with `master_model`, the exact methods. `check` is its independent checker.
    """

    noun: str = "candidate"
    """What messages call a candidate."""
    resolution: float = RESOLUTION
    """The largest difference in the first objective that is rounding error."""

    cache_size: int = 400_000
    """Answers to keep. Fewer suit a problem whose keys are large."""
    is_quick: bool = False
    """That a subproblem takes less time to solve again than to keep in a checkpoint."""
    is_slow: bool = False
    """That a subproblem takes a good part of a second, so that workers take one at a time."""
    descent_length: int = 0
    """For so many evaluations after a new incumbent, a heuristic works as much as its tree."""

    @abstractmethod
    def assess(self, proposal: Proposal[C], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        """The evaluation if the `known` answers settle it, or else the keys to solve next."""

    @abstractmethod
    def subproblem(self, deadline: float | None) -> Subproblem:
        """Called once on each worker: the place to build a warm model.

        A solve that runs past `deadline`, a `time.monotonic()`, may raise TimeoutError.
        """

    def evaluate(self, candidate: C) -> Evaluation:
        """Evaluates one candidate in this process, on a new model and with no cache."""
        return evaluate_alone(self, Proposal(candidate), {}, self.subproblem(None))

    def check(self, candidate: C) -> Verdict:
        """Checks a candidate. It should share no model or shortcut with the evaluation."""
        raise self._lacks("a checker")

    def encoding(self) -> "Encoding[C]":
        """Its search space, with the map to candidates."""
        raise self._lacks(ENCODING)

    def neighbourhood(self) -> "Neighbourhood[C, Any]":
        """The moves of a local search. By default, small changes in its encoding."""
        from .neighbourhood import EncodedNeighbourhood

        return EncodedNeighbourhood(self.encoding())

    def master_model(self, formulation: str | None = None) -> "MasterModel[C]":
        """A new Pyomo model of its decisions, in this formulation or the default one."""
        raise self._lacks(MASTER_MODEL)

    def relaxation(self, context: "Context", is_complete: bool = False) -> "Relaxation[C]":
        """Its master model on a solver. A problem overrides this to tune the rounds of cuts.

        With `is_complete`, all constraints that can be listed are written before the first round.
        """
        from .bounding.model_relaxation import ModelRelaxation

        return ModelRelaxation.of(self, context, is_complete)

    def search_tree(
        self, context: "Context", node_selection: str | None = None
    ) -> ProvingMaster[C]:
        """Its own branch-and-bound, `depth-first`, `best-first`, or as suits its bound."""
        raise self._lacks(SEARCH_TREE)

    def offers(self) -> set[str]:
        """What it offers to algorithms, as told by the methods that its class defines."""
        gives = {
            "encoding": {ENCODING, NEIGHBOURHOOD},
            "neighbourhood": {NEIGHBOURHOOD},
            "master_model": {MASTER_MODEL, SEARCH_TREE},
            "search_tree": {SEARCH_TREE},
        }
        own = (name for name in gives if getattr(type(self), name) is not getattr(Problem, name))
        return {each for name in own for each in gives[name]}

    def _lacks(self, part: str) -> InputError:
        return InputError(f"the problem {type(self).__name__} does not offer {part}")


def evaluate_alone(
    problem: Problem[C], proposal: Proposal[C], known: dict[Any, Any], solve: Subproblem
) -> Evaluation:
    """Evaluates one proposal in this process, and adds the answers that it needed to `known`."""
    while not isinstance(outcome := problem.assess(proposal, known), Evaluation):
        if not (keys := [key for key in outcome if key not in known]):
            raise ValueError("assess() must give an evaluation or ask for a new key")
        known.update({key: solve(key) for key in keys})
    return outcome


Answers = dict[Hashable, Any]


@dataclass(frozen=True)
class Progress:
    """The state of a run, as a `progress` callback gets it."""

    seconds: float
    evaluations: int
    objective: float | None
    """Of the best feasible candidate so far."""
    share_done: float | None
    phase: str = "searching"
    bound: float | None = None
    objective_name: str = "best"
    """Another word, where the objective is not that of a candidate."""
    notice: str = ""
    """What the user should know at once, such as that the time limit cannot be kept."""
