"""A genetic algorithm on DEAP, in which parents and children compete for each place."""

import random
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from deap import base, tools

from ..decomposition.contract import Evaluation, Master, Proposal
from .deap_random import DeapRandom

C = TypeVar("C", bound=Hashable)
Genes = list[Any]


class Fitness(base.Fitness):  # type: ignore[misc]
    """The violation and then each objective, which DEAP compares in that order."""

    weights: tuple[float, ...] = (-1.0, -1.0)


class Individual(list[Any]):
    candidate: Any
    evaluation: Evaluation

    def __init__(self, genes: Iterable[Any]) -> None:
        super().__init__(genes)
        self.fitness = Fitness()

    def rate(self, evaluation: Evaluation) -> None:
        """Takes its evaluation, with any number of objectives, as its fitness."""
        self.evaluation, self.fitness.weights = evaluation, (-1.0,) * len(evaluation.rank)
        self.fitness.values = evaluation.rank


@dataclass(frozen=True)
class GeneticOperators:
    """`cross` and `mutate` change their arguments in place, as DEAP's own do."""

    draw: Callable[[np.random.Generator], Genes]
    cross: Callable[[Genes, Genes], object]
    mutate: Callable[[Genes], object]


@dataclass(frozen=True)
class GeneticSettings:
    population: int = 60
    tournament: int = 2
    crossover_rate: float = 0.8
    restart_after: int = 150
    """Generations without a better best, after which the population is drawn again."""


class GeneticAlgorithm(Master[C]):
    def __init__(
        self,
        operators: GeneticOperators,
        decode: Callable[[Genes], C],
        seed: int,
        settings: GeneticSettings | None = None,
    ) -> None:
        self._operators, self._decode = operators, decode
        self._settings = settings or GeneticSettings()
        self._random, self._rng = DeapRandom(seed), np.random.default_rng(seed)
        self._population: list[Individual] = []
        self._children: list[Individual] = []
        self._stalled = 0

    def ask(self) -> list[Proposal[C]]:
        size = self._settings.population
        if self._population:
            self._children = self._breed()
        else:
            self._children = [Individual(self._operators.draw(self._rng)) for _ in range(size)]
        for child in self._children:
            child.candidate = self._decode(child)
        rival = self._population[-1].evaluation if len(self._population) == size else None
        return [Proposal(child.candidate, rival) for child in self._children]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        leader = self._population[0] if self._population else None
        distinct = {each.candidate: each for each in self._population}
        for child, evaluation in zip(self._children, evaluations, strict=True):
            child.rate(evaluation)
            distinct.setdefault(child.candidate, child)
        self._population = tools.selBest(list(distinct.values()), self._settings.population)
        self._stalled = self._stalled + 1 if self._population[0] is leader else 0
        if self._stalled >= self._settings.restart_after:
            self._population = []

    def _breed(self) -> list[Individual]:
        settings = self._settings
        with self._random.active():
            parents = tools.selTournament(
                self._population, settings.population, settings.tournament
            )
            children = [Individual(parent) for parent in parents]
            for first, second in zip(children[::2], children[1::2], strict=False):
                if random.random() < settings.crossover_rate:
                    self._operators.cross(first, second)
            for child in children:
                self._operators.mutate(child)
        return children
