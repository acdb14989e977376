"""The general heuristics and their parameters. Each imports DEAP only when it starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

from pydantic import Field

from ..decomposition.algorithm import Algorithm, Context, Steps
from ..decomposition.contract import (
    ENCODING,
    NEIGHBOURHOOD,
    TWO_OBJECTIVES,
    C,
    Master,
    Problem,
    Proposal,
)
from ..decomposition.encoding import Encoding, GeneticOperators, TimedEncoding
from ..decomposition.parameters import Count, NonNegative, Population, Rate
from .local_search import IteratedLocalSearch, LocalSearchSettings

Operator = Callable[..., Any] | None


@dataclass(frozen=True)
class GA(Algorithm):
    """A genetic algorithm on DEAP. Parents and children compete for each place.

    Parameters
    ----------
    population : int, default 60
    crossover_rate : float, default 0.8
        The chance that a pair of parents is crossed.
    mutation_rate : float, default 1
        The chance that a child is passed to the mutation, which changes a few genes.
    tournament : int, default 2
        The size of the tournament that selects a parent.
    restart_after : int, default 150
        Generations without a better best, after which the population is drawn again.
    mate, mutate : callable, optional
        DEAP operators that change lists of genes in place. By default, the encoding's.
    select : callable, optional
        A DEAP selection, `select(individuals, k)`, in place of the tournament. A fitness holds the
        violation and then each objective, all minimised.
    """

    population: Population = 60
    crossover_rate: Rate = 0.8
    mutation_rate: Rate = 1.0
    tournament: Annotated[int, Field(ge=1, le=1000)] = 2
    restart_after: Count = 150
    mate: Operator = None
    mutate: Operator = None
    select: Operator = None

    def start(self, problem: Problem[C], context: Context) -> Master[Any]:
        from .ga import GeneticAlgorithm, GeneticSettings

        encoding: Encoding[Any] = TimedEncoding(problem.encoding(), context.budget.deadline)
        settings = GeneticSettings(
            self.population,
            self.tournament,
            self.crossover_rate,
            self.restart_after,
            self.mutation_rate,
            self.select,
        )
        operators = _operators(encoding, context, self.mate, self.mutate)
        return GeneticAlgorithm(operators, encoding.decode, context.seed, settings, encoding.encode)


@dataclass(frozen=True)
class NSGA2(Algorithm):
    """NSGA-II on DEAP, with constrained domination. The result has a Pareto front.

    Parameters
    ----------
    population : int, default 60
    crossover_rate : float, default 0.9
    mutation_rate : float, default 1
    tries : int, default 100
        Attempts to breed each child that has not been seen. With none in a generation, it ends.
    mate, mutate : callable, optional
        DEAP operators that change lists of genes in place. By default, the encoding's.
    """

    population: Population = 60
    crossover_rate: Rate = 0.9
    mutation_rate: Rate = 1.0
    tries: Count = 100
    mate: Operator = None
    mutate: Operator = None

    needs = (ENCODING, TWO_OBJECTIVES)
    is_multi_objective = True

    def start(self, problem: Problem[C], context: Context) -> Master[Any]:
        from .nsga2 import Nsga2

        encoding: Encoding[Any] = TimedEncoding(problem.encoding(), context.budget.deadline)
        operators = _operators(encoding, context, self.mate, self.mutate)
        rates = self.crossover_rate, self.mutation_rate
        return Nsga2(
            operators,
            encoding.decode,
            context.seed,
            self.population,
            self.tries,
            *rates,
            encoding.encode,
        )


def _operators(
    encoding: Encoding[Any], context: Context, mate: Operator, mutate: Operator
) -> GeneticOperators:
    """The encoding's own, or the user's, whose genes are then brought back into the space."""

    def kept_in_space(operator: Callable[..., Any], *individuals: list[Any]) -> None:
        operator(*individuals)
        for genes in individuals:
            genes[:] = encoding.space.nearest(genes)

    given = {"cross": mate, "mutate": mutate}
    own: Any = {name: partial(kept_in_space, each) for name, each in given.items() if each}
    return replace(encoding.operators(context.seed), **own)


@dataclass(frozen=True)
class PSO(Algorithm):
    """Particle swarm optimisation with global, local and near-neighbour bests (GLN-PSO), on DEAP.

    A position has one coordinate from -1 to 1 for each variable of the encoding.

    Parameters
    ----------
    population : int, default 40
        The number of particles.
    inertia : float, default 0.7
    acceleration : float or four floats, default 1.5
        The constants of the personal, global, local and near-neighbour best.
    max_velocity : float, default 1
        The longest step of a coordinate.
    restart_after : int, default 20
        Generations without a better global best, after which the swarm is drawn again.
    ranks_violation : bool, default True
        Whether an infeasible position can be a best, until a feasible one is found.
    mutate : callable, optional
        A DEAP operator for real genes, which changes each position in place after its step.
    """

    population: Annotated[int, Field(ge=2, le=2000)] = 40
    inertia: NonNegative = 0.7
    acceleration: NonNegative | tuple[NonNegative, NonNegative, NonNegative, NonNegative] = 1.5
    max_velocity: Annotated[float, Field(gt=0)] = 1.0
    restart_after: Count = 20
    ranks_violation: bool = True
    mutate: Operator = None

    def start(self, problem: Problem[C], context: Context) -> Master[C]:
        from .pso import GlnPso, SwarmSettings

        encoding, rng, pull = (
            TimedEncoding(problem.encoding(), context.budget.deadline),
            context.rng(),
            self.acceleration,
        )
        settings = SwarmSettings(
            self.population,
            self.inertia,
            pull if isinstance(pull, tuple) else (pull, pull, pull, pull),
            1.0,
            self.max_velocity,
            self.restart_after,
            self.ranks_violation,
            self.mutate,
        )
        return GlnPso(
            lambda rng: 2 * encoding.sample_unit(rng) - 1,
            lambda position: encoding.decode_unit((position + 1) / 2),
            context.seed,
            settings,
            lambda candidate: 2 * encoding.space.to_unit(encoding.encode(candidate), rng) - 1,
        )


@dataclass(frozen=True)
class LocalSearch(Algorithm):
    """Iterated local search in the problem's neighbourhood.

    Parameters
    ----------
    walkers : int, default 8
        Perturbations under way at once. The number of workers does not change it.
    first_descents : int, default 2
        How many of the walkers descend from the neighbourhood's starts.
    max_width : int, default 32
        The most moves that a walker has evaluated side by side.
    temperature : float, default 1
        How far above the best it may wander, in units of what a failed perturbation tends to lose.
    restart_after : int, default 1000
        Perturbations without a better best, after which it begins afresh.
    perturbs : bool, default True
        Without perturbations, it only descends from its starts and from what is suggested.
    """

    walkers: Annotated[int, Field(ge=1, le=10_000)] = 8
    first_descents: Count = 2
    max_width: Count = 32
    temperature: NonNegative = 1.0
    restart_after: Count = 1000
    perturbs: bool = True

    needs = (NEIGHBOURHOOD,)

    @property
    def is_endless(self) -> bool:
        return self.perturbs

    def start(self, problem: Problem[C], context: Context) -> Master[C]:
        settings = LocalSearchSettings(
            self.walkers,
            self.first_descents,
            self.max_width,
            self.temperature,
            self.restart_after,
            self.perturbs,
        )
        return IteratedLocalSearch(problem.neighbourhood(), context.seed, settings)


@dataclass(frozen=True)
class RandomSearch(Algorithm):
    """Random search, the baseline: it samples as the others draw their first population.

    Parameters
    ----------
    batch : int, default 20
        The candidates that are evaluated side by side.
    """

    batch: Annotated[int, Field(ge=1, le=100_000)] = 20

    name = "random"

    def search(self, problem: Problem[Any], context: Context) -> Steps:
        encoding, rng, best = (
            TimedEncoding(problem.encoding(), context.budget.deadline),
            context.rng(),
            None,
        )
        while True:
            drawn = (encoding.decode(encoding.sample(rng)) for _ in range(self.batch))
            evaluations = yield [Proposal(each, best) for each in drawn]
            best = min([*evaluations, *([best] if best else [])], key=lambda each: each.rank)
