"""A GA after Vanny and Aoki (2014): roulette, the worst replaced, and only feasible children."""

from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from random import random
from typing import Any, TypeVar

import numpy as np
from deap import base, tools

from ...decomposition.contract import Evaluation, Master, Proposal
from ..deap_random import DeapRandom
from ..ga import Genes, GeneticOperators, Individual

C = TypeVar("C", bound=Hashable)

Making = Generator[list[Individual], None, list[Individual]]

_LEAST_COST = 1e-12


class Merit(base.Fitness):  # type: ignore[misc]
    weights = (1.0,)


@dataclass(frozen=True)
class RouletteSettings:
    population: int = 40
    generations: int = 100
    mutation_rate: float = 0.5
    """The share of the individuals that mutate in each generation."""
    replaced_share: float = 0.4
    tries: int = 100
    """After which a place goes to the individual that it was to be made from."""


class RouletteGa(Master[C]):
    """Fitness is one over `cost`. A child that breaks the limits is made again.

    Where even the `origin` breaks them, a child passes if it does no worse than its parent.
    """

    _retries_mutations = True

    def __init__(
        self,
        operators: GeneticOperators,
        decode: Callable[[Genes], C],
        origin: Genes,
        cost: Callable[[Evaluation], float],
        seed: int,
        settings: RouletteSettings | None = None,
    ) -> None:
        self._operators, self._decode, self._cost = operators, decode, cost
        self._settings = settings or RouletteSettings()
        self._random, self._rng = DeapRandom(seed), np.random.default_rng(seed)
        self._life = self._live(Individual(origin))
        self._children = next(self._life)

    def ask(self) -> list[Proposal[C]]:
        return [Proposal(self._decode(child)) for child in self._children]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for child, evaluation in zip(self._children, evaluations, strict=True):
            child.evaluation = evaluation
            child.fitness = Merit((1 / max(self._cost(evaluation), _LEAST_COST),))
        with self._random.active():
            self._children = next(self._life, [])

    def _live(self, origin: Individual) -> Generator[list[Individual], None, None]:
        settings = self._settings
        yield [origin]
        population = yield from self._first_population(origin)
        replaced = round(settings.replaced_share * settings.population)
        for _ in range(settings.generations):
            population.sort(key=lambda each: (each.evaluation.violation, -each.fitness.values[0]))
            del population[len(population) - replaced :]
            population += yield from self._made([partial(self._crossed, population)] * replaced)
            chosen = [at for at in self._mutable(population) if random() < settings.mutation_rate]
            makers = [partial(self._mutated, population[at]) for at in chosen]
            mutants = yield from self._made(makers, None if self._retries_mutations else 1)
            for at, mutant in zip(chosen, mutants, strict=True):
                population[at] = mutant

    def _first_population(self, origin: Individual) -> Making:
        return self._made([partial(self._drawn, origin)] * self._settings.population)

    def _mutable(self, population: list[Individual]) -> Sequence[int]:
        return range(len(population))

    def _made(
        self,
        makers: Sequence[Callable[[], tuple[Individual, Individual]]],
        tries: int | None = None,
    ) -> Making:
        """Each maker gives a child and its parent."""
        made: list[Any] = [None] * len(makers)
        waiting = list(range(len(makers)))
        for _ in range(tries or self._settings.tries):
            if not waiting:
                break
            pairs = {at: makers[at]() for at in waiting}
            yield [child for child, _ in pairs.values()]
            for at, (child, parent) in pairs.items():
                passes = child.evaluation.violation <= parent.evaluation.violation
                made[at] = child if passes else parent
            waiting = [at for at, (child, _) in pairs.items() if made[at] is not child]
        return made

    def _drawn(self, origin: Individual) -> tuple[Individual, Individual]:
        return Individual(self._operators.draw(self._rng)), origin

    def _crossed(self, population: list[Individual]) -> tuple[Individual, Individual]:
        parent, other = tools.selRoulette(population, 2)
        child = Individual(parent)
        self._operators.cross(child, Individual(other))
        return child, parent

    def _mutated(self, parent: Individual) -> tuple[Individual, Individual]:
        child = Individual(parent)
        self._operators.mutate(child)
        return child, parent
