"""A genetic algorithm on DEAP, in which parents and children compete for each place."""

import random
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from deap import base, tools

from ..decomposition.contract import Evaluation, Master, Proposal
from ..decomposition.encoding import GeneticOperators as GeneticOperators
from ..decomposition.spaces import Genes as Genes
from .deap_random import DeapRandom

C = TypeVar("C", bound=Hashable)


class Fitness(base.Fitness):  # type: ignore[misc]
    """The violation and then each objective, which DEAP compares in that order."""

    weights: tuple[float, ...] = (-1.0, -1.0)


class Individual(list[Any]):
    """A list of genes with a DEAP fitness."""

    candidate: Any
    evaluation: Evaluation

    def __init__(self, genes: Iterable[Any]) -> None:
        super().__init__(genes)
        self.fitness = Fitness()

    def rate(self, evaluation: Evaluation) -> None:
        """Takes its evaluation, with any number of objectives, as its fitness."""
        self.evaluation, self.fitness.weights = evaluation, (-1.0,) * len(evaluation.rank)
        self.fitness.values = evaluation.rank


class Suggestions:
    """Keeps the best candidate that another master has suggested, for the next generation."""

    def __init__(self, encode: Callable[[Any], Genes] | None) -> None:
        self._encode = encode
        self._best: tuple[Any, Evaluation] | None = None

    def offer(self, candidate: Any, evaluation: Evaluation) -> None:
        if self._best is None or evaluation.rank <= self._best[1].rank:
            self._best = candidate, evaluation

    def take(self) -> list[Individual]:
        """It as an individual, if there is one. Its genes may decode to another candidate."""
        best, self._best = self._best, None
        return [Individual(self._encode(best[0]))] if best and self._encode else []


@dataclass(frozen=True)
class GeneticSettings:
    """See `GA` for the parameters."""

    population: int = 60
    tournament: int = 2
    crossover_rate: float = 0.8
    restart_after: int = 150
    mutation_rate: float = 1.0
    select: Callable[..., Sequence[Any]] | None = None


class GeneticAlgorithm(Master[C]):
    """The master of `GA`.

    Parameters
    ----------
    operators : GeneticOperators
    decode : callable
        From genes to a hashable candidate.
    seed : int
    settings : GeneticSettings, optional
    encode : callable, optional
        From a candidate to genes. With it, what another master suggests joins the next generation.
    """

    def __init__(
        self,
        operators: GeneticOperators,
        decode: Callable[[Genes], C],
        seed: int,
        settings: GeneticSettings | None = None,
        encode: Callable[[C], Genes] | None = None,
    ) -> None:
        self._operators, self._decode = operators, decode
        self._settings, self._suggestions = settings or GeneticSettings(), Suggestions(encode)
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
        self._children += self._suggestions.take()
        for child in self._children:
            child.candidate = self._decode(child)
        cutoff = self._population[-1].evaluation if len(self._population) == size else None
        return [Proposal(child.candidate, cutoff) for child in self._children]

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

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        self._suggestions.offer(candidate, evaluation)

    def _breed(self) -> list[Individual]:
        settings = self._settings
        select = settings.select or partial(tools.selTournament, tournsize=settings.tournament)
        with self._random.active():
            children = [Individual(each) for each in select(self._population, settings.population)]
            for first, second in zip(children[::2], children[1::2], strict=False):
                if random.random() < settings.crossover_rate:
                    self._operators.cross(first, second)
            for child in children:
                if happens(settings.mutation_rate):
                    self._operators.mutate(child)
        return children


def happens(chance: float) -> bool:
    """Draws from `random`, unless the outcome is certain."""
    return chance >= 1 or random.random() < chance
