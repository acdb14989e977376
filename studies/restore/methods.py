"""The methods of a restoration study, and the paper's own."""

import random
from dataclasses import dataclass
from itertools import compress
from operator import mul, ne
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...decomposition.algorithm import Algorithm, Context
from ...decomposition.contract import (
    ENCODING,
    MASTER_MODEL,
    NEIGHBOURHOOD,
    SEARCH_TREE,
    TWO_OBJECTIVES,
    Evaluation,
    Master,
)
from ...decomposition.encoding import GeneticOperators
from ...decomposition.parameters import Count, Population, Rate
from ...heuristics.exact import Hybrid
from ...heuristics.metaheuristics import NSGA2, LocalSearch
from ..core.methods import Methods, problem_of
from .problem import RestoreProblem
from .subproblems.goal import Goal
from .subproblems.outage import IsolatedFeeder, Switching

_ANOTHER_CHANGE = 0.5


@dataclass(frozen=True)
class NIGA(Algorithm):
    """The GA of Vanny and Aoki (2014, section 3), for `restore`. A gene is a switch.

    Parameters
    ----------
    population : int, default 40
    generations : int, default 100
    mutation_rate : float, default 0.5
        The share of the individuals that mutate in each generation.
    """

    population: Annotated[Population, Field(ge=3)] = 40
    generations: Count = 100
    mutation_rate: Rate = 0.5

    needs = (problem_of("restore"),)
    is_endless = False

    def start(self, problem: Any, context: Context) -> Master[Any]:
        from ...heuristics.published.roulette_ga import RouletteGa, RouletteSettings

        settings = RouletteSettings(self.population, self.generations, self.mutation_rate)
        return RouletteGa(*_niga_parts(problem), context.seed, settings)


def _niga_parts(problem: RestoreProblem) -> tuple[GeneticOperators, Any, list[bool], Any]:
    """Returns the operators, the decoder, the genes of the start, and the cost."""
    from deap import tools

    outage, rules = problem.outage, problem.case.rules
    switches = np.flatnonzero(outage.can_switch)
    normal, rows = outage.closed[switches].tolist(), switches.tolist()
    origin = outage.closed_by(outage.nearest_radial)[switches].tolist()
    is_dark = ~outage.is_unaffected[outage.graph.start] | ~outage.is_unaffected[outage.graph.end]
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
        return frozenset(compress(rows, map(ne, genes, normal)))

    return GeneticOperators(draw, cross, mutate), decode, origin, cost


def _neighbours(outage: IsolatedFeeder, switches: list[int]) -> list[list[int]]:
    """Returns, for each switch, the others at either of its zones."""
    ends = [
        (outage.zone[outage.graph.start[link]], outage.zone[outage.graph.end[link]])
        for link in switches
    ]
    at_zone: dict[int, set[int]] = {}
    for gene, zones in enumerate(ends):
        for zone in zones:
            at_zone.setdefault(zone, set()).add(gene)
    return [sorted((at_zone[one] | at_zone[two]) - {gene}) for gene, (one, two) in enumerate(ends)]


METHODS = Methods(
    "restore",
    {
        "hybrid": Hybrid(),
        # Greedy descents keep a switching in hand.
        "exact": Hybrid(LocalSearch(perturbs=False, temperature=1.0)),
        "niga": NIGA(),
        "nsga2": NSGA2(),
    },
    offers=(ENCODING, NEIGHBOURHOOD, MASTER_MODEL, SEARCH_TREE, TWO_OBJECTIVES),
    listed="hybrid niga nsga2",
    defaults={
        LocalSearch: {"walkers": 1, "first_descents": 1, "max_width": 4, "temperature": 0.3},
        NSGA2: {"tries": 5},
    },
    keys=lambda rules: {NIGA: rules.niga.model_dump(), NSGA2: {"population": rules.population}},
    rules_of=lambda problem: problem.case.rules,
)
