"""The masters that can search for an order."""

import random
from collections.abc import Callable

import numpy as np

from ...decomposition.contract import Master
from ...heuristics.local_search import IteratedLocalSearch, LocalSearchSettings
from ...instances.registry import Registry
from .moves import Relocations
from .problem import Order, PickupProblem

_SEARCH = LocalSearchSettings(walkers=1, first_descents=1, max_width=4, temperature=0.3)

Method = Callable[[PickupProblem, int], Master[Order]]
"""From the problem and a seed."""


def hybrid(problem: PickupProblem, seed: int) -> Master[Order]:
    """The half of it that searches."""
    return IteratedLocalSearch(Relocations(problem), seed, _SEARCH)


def ga(problem: PickupProblem, seed: int) -> Master[Order]:
    """The genes are a permutation of the blocks."""
    from deap import tools

    from ...heuristics.ga import GeneticAlgorithm, GeneticOperators, GeneticSettings

    kinds = np.array(problem.listed)

    def draw(rng: np.random.Generator) -> list[int]:
        return rng.permutation(len(kinds)).tolist()

    def mutate(genes: list[int]) -> None:
        genes.insert(random.randrange(len(genes)), genes.pop(random.randrange(len(genes))))

    operators = GeneticOperators(draw, tools.cxPartialyMatched, mutate)
    settings = GeneticSettings(problem.blocks.case.rules.population)
    return GeneticAlgorithm(operators, lambda genes: problem.arranged(kinds[genes]), seed, settings)


METHODS: Registry[Method] = Registry("method", {"hybrid": hybrid, "ga": ga})
