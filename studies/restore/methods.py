"""The masters that can search for a switching."""

import random
from collections.abc import Callable
from itertools import compress
from operator import mul, ne
from typing import Any

import numpy as np

from ...decomposition.contract import Evaluation, Master
from ...heuristics.local_search import IteratedLocalSearch, LocalSearchSettings
from ...instances.registry import Registry
from .goal import Goal
from .growth import Growth
from .kicks import Kicks
from .moves import SwitchMoves
from .outage import Outage, Switching
from .problem import RestoreProblem

_SEARCH = LocalSearchSettings(walkers=1, first_descents=1, max_width=4, temperature=0.3)
_GREEDY = LocalSearchSettings(walkers=1, first_descents=1, max_width=4, kicks=False)
_ANOTHER_CHANGE = 0.5
_TRIES_A_CHILD = 5

Method = Callable[[RestoreProblem, int], Master[Switching]]
"""From the problem and a seed."""


def hybrid(
    problem: RestoreProblem, seed: int, settings: LocalSearchSettings = _SEARCH
) -> Master[Switching]:
    """The half of it that searches."""
    return IteratedLocalSearch(SwitchMoves(problem), seed, settings)


def greedy(problem: RestoreProblem, seed: int) -> Master[Switching]:
    return hybrid(problem, seed, _GREEDY)


def niga(problem: RestoreProblem, seed: int) -> Master[Switching]:
    """Vanny and Aoki's section 3. A gene is a switch, true if closed."""
    from deap import tools

    from ...heuristics.ga import GeneticOperators
    from ...heuristics.roulette_ga import RouletteGa, RouletteSettings

    outage, rules = problem.outage, problem.case.rules
    switches = np.flatnonzero(outage.can_switch)
    origin, rows = outage.closed[switches].tolist(), switches.tolist()
    is_dark = ~outage.is_healthy[outage.graph.start] | ~outage.is_healthy[outage.graph.end]
    area = np.flatnonzero(is_dark[switches]).tolist() or list(range(len(rows)))
    neighbours = _neighbours(outage, rows)

    def draw(rng: np.random.Generator) -> list[bool]:
        genes, count = origin.copy(), min(rng.geometric(1 - _ANOTHER_CHANGE), len(rows))
        for gene in rng.choice(len(rows), count, replace=False):
            genes[gene] ^= True
        return genes

    def cross(first: list[bool], second: list[bool]) -> None:
        parts = [first[gene] for gene in area], [second[gene] for gene in area]
        for gene, state in zip(area, tools.cxTwoPoint(*parts)[0] if area[1:] else (), strict=False):
            first[gene] = state

    def mutate(genes: list[bool]) -> None:
        if genes:
            chosen = random.randrange(len(genes))
            for gene in {chosen, random.choice(neighbours[chosen] or [chosen])}:
                genes[gene] ^= True

    # Its fitness is the paper's weighted sum, even where the goal is a strict order.
    (paper,) = Goal.weighted(rules).levels
    weights = [sum(map(mul, level, paper)) for level in problem.goal.levels]

    def cost(evaluation: Evaluation) -> float:
        return sum(map(mul, weights if weights[1:] else [1], evaluation.objectives))

    def decode(genes: list[bool]) -> Switching:
        return frozenset(compress(rows, map(ne, genes, origin)))

    settings = RouletteSettings(**rules.niga.model_dump())
    return RouletteGa(GeneticOperators(draw, cross, mutate), decode, origin, cost, seed, settings)


def nsga2(problem: RestoreProblem, seed: int) -> Master[Switching]:
    """A gene is a link, true if closed. Each child is made radial before it mutates."""
    from deap import tools

    from ...heuristics.ga import GeneticOperators
    from ...heuristics.nsga2 import Nsga2

    outage, kicks, rng = (
        problem.outage,
        Kicks(problem, Growth(problem.outage)),
        random.Random(int(seed)),
    )

    def mutate(genes: list[Any]) -> None:
        switching = kicks.kicked(outage.radial(np.array(genes)), rng)
        genes[:] = outage.closed_by(switching).tolist()

    def draw(_: np.random.Generator) -> list[bool]:
        genes = outage.closed.tolist()
        while rng.random() < _ANOTHER_CHANGE:
            mutate(genes)
        return genes

    def decode(genes: list[bool]) -> Switching:
        return outage.switching_to(np.array(genes))

    operators = GeneticOperators(draw, lambda one, two: tools.cxUniform(one, two, 0.5), mutate)
    return Nsga2(operators, decode, seed, problem.case.rules.population, _TRIES_A_CHILD)


def _neighbours(outage: Outage, switches: list[int]) -> list[list[int]]:
    """For each switch, the others at either of its zones."""
    ends = [
        (outage.zone[outage.graph.start[link]], outage.zone[outage.graph.end[link]])
        for link in switches
    ]
    at_zone: dict[int, set[int]] = {}
    for gene, zones in enumerate(ends):
        for zone in zones:
            at_zone.setdefault(zone, set()).add(gene)
    return [sorted((at_zone[one] | at_zone[two]) - {gene}) for gene, (one, two) in enumerate(ends)]


METHODS: Registry[Method] = Registry("method", {"hybrid": hybrid, "niga": niga, "nsga2": nsga2})
