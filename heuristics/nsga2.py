"""NSGA-II on DEAP (Ito 2019, appendix B.3), with constrained domination."""

import random
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np
from deap import base, tools

from ..decomposition.contract import Evaluation, Master, Proposal
from .deap_random import DeapRandom
from .ga import Genes, GeneticOperators, Individual

C = TypeVar("C", bound=Hashable)

_CROSSOVER_RATE = 0.9


class Objectives(base.Fitness):  # type: ignore[misc]
    """All minimised, however many there are."""

    weights: tuple[float, ...] = ()

    def __init__(self, values: tuple[float, ...] = ()) -> None:
        self.weights = (-1.0,) * len(values)
        super().__init__(values)


class Nsga2(Master[C]):
    """No candidate is proposed twice, and the search ends when breeding finds no new one."""

    def __init__(
        self,
        operators: GeneticOperators,
        decode: Callable[[Genes], C],
        seed: int,
        population: int = 60,
        tries_a_child: int = 100,
    ) -> None:
        self._tries = tries_a_child * population
        self._operators, self._decode, self._size = operators, decode, population
        self._random, self._rng = DeapRandom(seed), np.random.default_rng(seed)
        self._ranked: list[Individual] = []
        self._children: list[Individual] = []
        self._seen: set[C] = set()

    def ask(self) -> list[Proposal[C]]:
        self._children = []
        with self._random.active():
            for _ in range(self._tries):
                child = (
                    self._breed() if self._ranked else Individual(self._operators.draw(self._rng))
                )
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

    def _breed(self) -> Individual:
        """In the ranked population, a crowded tournament goes to the earlier of the two."""
        size = len(self._ranked)
        first, second = (
            Individual(self._ranked[min(random.randrange(size), random.randrange(size))])
            for _ in range(2)
        )
        if random.random() < _CROSSOVER_RATE:
            self._operators.cross(first, second)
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
