"""NSGA-II on DEAP (Ito 2019, appendix B.3), with constrained domination."""

import random
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np
from deap import base, tools

from ..decomposition.contract import Evaluation, Master, Proposal
from .deap_random import DeapRandom
from .ga import Genes, GeneticOperators, Individual, Suggestions, happens

C = TypeVar("C", bound=Hashable)


class Objectives(base.Fitness):  # type: ignore[misc]
    """All minimised, however many there are."""

    weights: tuple[float, ...] = ()

    def __init__(self, values: tuple[float, ...] = ()) -> None:
        self.weights = (-1.0,) * len(values)
        super().__init__(values)


class Nsga2(Master[C]):
    """The master of `NSGA2`. It proposes no candidate twice, and ends when it breeds no new one."""

    def __init__(
        self,
        operators: GeneticOperators,
        decode: Callable[[Genes], C],
        seed: int,
        population: int = 60,
        tries_a_child: int = 100,
        crossover_rate: float = 0.9,
        mutation_rate: float = 1.0,
        encode: Callable[[C], Genes] | None = None,
    ) -> None:
        self._crossover_rate, self._mutation_rate = crossover_rate, mutation_rate
        self._suggestions = Suggestions(encode)
        self._tries = tries_a_child * population
        self._operators, self._decode, self._size = operators, decode, population
        self._random, self._rng = DeapRandom(seed), np.random.default_rng(seed)
        self._ranked: list[Individual] = []
        self._children: list[Individual] = []
        self._seen: set[C] = set()

    def ask(self) -> list[Proposal[C]]:
        self._children, suggested = [], self._suggestions.take()
        with self._random.active():
            for _ in range(self._tries):
                child = suggested.pop() if suggested else self._breed()
                child.candidate = self._decode(child)
                if child.candidate not in self._seen:
                    self._seen.add(child.candidate)
                    self._children.append(child)
                if len(self._children) == self._size:
                    break
        return [Proposal(child.candidate) for child in self._children]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for child, evaluation in zip(self._children, evaluations, strict=True):
            child.evaluation, child.fitness = evaluation, Objectives(evaluation.objectives)
        self._ranked = ranked(self._ranked + self._children)[: self._size]

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        self._suggestions.offer(candidate, evaluation)

    def _breed(self) -> Individual:
        """In the ranked population, a crowded tournament goes to the earlier of the two."""
        if not (size := len(self._ranked)):
            return Individual(self._operators.draw(self._rng))
        first, second = (
            Individual(self._ranked[min(random.randrange(size), random.randrange(size))])
            for _ in range(2)
        )
        if random.random() < self._crossover_rate:
            self._operators.cross(first, second)
        if happens(self._mutation_rate):
            self._operators.mutate(first)
        return first


def ranked(individuals: list[Individual]) -> list[Individual]:
    """The feasible by front and then by crowding distance, and after them the rest by violation."""
    feasible = [each for each in individuals if each.evaluation.is_feasible]
    order: list[Individual] = []
    for front in tools.sortNondominated(feasible, len(feasible)):
        tools.emo.assignCrowdingDist(front)
        order += sorted(front, key=lambda each: -each.fitness.crowding_dist)
    infeasible = [each for each in individuals if not each.evaluation.is_feasible]
    return order + sorted(infeasible, key=lambda each: each.evaluation.violation)
