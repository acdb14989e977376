"""A GA after Shumuta et al. (1996): the best survive, and a mutation is a fresh individual."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from math import ceil, inf
from typing import TypeVar

import numpy as np
from deap import tools

from ...decomposition.contract import RESOLUTION, Evaluation, Master, Proposal, is_proven
from ..deap_random import DeapRandom
from ..ga import Genes, Individual

C = TypeVar("C", bound=Hashable)


@dataclass(frozen=True)
class ImmigrantSettings:
    population: int = 10
    generations: int = 100
    crossover_rate: float = 0.3
    """Crossings in each generation, as a share of the population. Each gives two children."""
    mutation_rate: float = 0.1
    """Fresh individuals in each generation, likewise."""
    target: float = -inf
    """An objective that nothing can beat, at which it stops."""
    resolution: float = RESOLUTION
    """How far above the target an objective may be from rounding error alone."""


class ImmigrantGa(Master[C]):
    """`develop` gives the candidate of new genes, and may improve them in place."""

    def __init__(
        self,
        draw: Callable[[np.random.Generator], Genes],
        develop: Callable[[Genes, np.random.Generator], C],
        seed: int,
        settings: ImmigrantSettings | None = None,
    ) -> None:
        self._draw, self._develop, self._settings = draw, develop, settings or ImmigrantSettings()
        self._random, self._rng = DeapRandom(seed), np.random.default_rng(seed)
        self._population: list[Individual] = []
        self._children: list[Individual] = []
        self._generation = 0

    def ask(self) -> list[Proposal[C]]:
        settings, size = self._settings, self._settings.population
        if not self._population:
            self._children = self._drawn(size)
        elif self._generation > settings.generations or self._is_at_target():
            return []
        else:
            fresh = self._drawn(ceil(settings.mutation_rate * size - 1e-9))
            self._children = self._crossed(ceil(settings.crossover_rate * size - 1e-9)) + fresh
        return [Proposal(self._develop(child, self._rng)) for child in self._children]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for child, evaluation in zip(self._children, evaluations, strict=True):
            child.rate(evaluation)
        self._population = tools.selBest(
            self._population + self._children, self._settings.population
        )
        self._generation += 1

    def _is_at_target(self) -> bool:
        best = self._population[0].evaluation
        return best.is_feasible and is_proven(
            self._settings.target, best.objectives[0], resolution=self._settings.resolution
        )

    def _drawn(self, count: int) -> list[Individual]:
        return [Individual(self._draw(self._rng)) for _ in range(count)]

    def _crossed(self, count: int) -> list[Individual]:
        children: list[Individual] = []
        with self._random.active():
            for _ in range(count):
                places = self._rng.choice(len(self._population), 2, replace=False)
                pair = [Individual(self._population[at]) for at in places]
                children += tools.cxOnePoint(*pair) if len(pair[0]) > 1 else pair
        return children
