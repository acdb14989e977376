"""The methods of a seismic study: ours, and the published hybrid GA with its four ablations."""

from dataclasses import dataclass
from random import Random
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...decomposition.algorithm import Algorithm, Context, Listed
from ...decomposition.contract import (
    ENCODING,
    MASTER_MODEL,
    NEIGHBOURHOOD,
    SEARCH_TREE,
    TWO_OBJECTIVES,
    Master,
)
from ...decomposition.parameters import Population, Rate
from ...heuristics.exact import Hybrid
from ...heuristics.metaheuristics import NSGA2
from ...instances.arrays import Bools
from ...instances.quake.quake_file import HgaKeys
from ..core.methods import FromFunction, Methods, problem_of
from .neighbourhood import HOT, MILD, Annealing, Negotiation, Walk, Walks
from .problem import Switching, SwitchingProblem

_LEAST_GAIN_MW = 1e-9


def exchanged(problem: SwitchingProblem, closed: Bools) -> Bools:
    """Improves a forest by branch exchanges, until none lowers a site's overload potential.

    The potential is the worst overload on the path to the source, which counts as a link. Each step
    moves the subtree that gains most to an open line. That evens out loading even with no overload.
    """
    grid, graph, closed = problem.grid, problem.grid.graph, closed.copy()
    load_mw, capacity_mw = np.append(problem.load_mw, 0), np.append(problem.capacity_mw, np.inf)
    lines = np.flatnonzero(problem.is_live[: grid.lines])
    link = np.tile(lines, 2)
    site = np.append(graph.start[lines], graph.end[lines])
    other = np.append(graph.end[lines], graph.start[lines])
    while len(link):
        forest = graph.trace(closed)
        assert forest is not None
        carried = forest.downstream_sums(load_mw[forest.node])
        potential = -forest.upstream_least(capacity_mw[forest.link] - carried)
        moved, host = forest.position[site], forest.position[other]
        after = carried[moved] + np.maximum(potential[host], -capacity_mw[link])
        is_possible = (
            ~closed[link]
            & (forest.parent[moved] > 0)  # a source site is never moved
            & (moved > 0)
            & (carried[moved] > _LEAST_GAIN_MW)
            & ((host < moved) | (host >= forest.stop[moved]))
            & (np.minimum(potential[moved], potential[host]) <= 0)
        )
        gain = np.where(is_possible, potential[moved] - after, 0)
        if gain[best := gain.argmax()] <= _LEAST_GAIN_MW:
            break
        closed[forest.link[moved[best]]], closed[link[best]] = False, True
    return closed


@dataclass(frozen=True)
class BranchExchanges(Algorithm):
    """Walks over forests by branch exchanges: negotiated congestion, and simulated annealing."""

    needs = (problem_of("quake"),)

    def start(self, problem: Any, context: Context) -> Master[Any]:
        random = Random(int(context.seed)).random
        walks: list[Walk] = [Negotiation(problem, random)] if problem.bound <= 0 else []
        walks += [Annealing(problem, random, span) for span in (MILD, HOT)]
        return Walks(problem, problem.starts, walks)


@dataclass(frozen=True)
class FirstForest(Algorithm):
    """No search: only the forests that the problem starts from."""

    needs, is_endless = (problem_of("quake"),), False

    def start(self, problem: Any, context: Context) -> Master[Any]:
        return Listed(problem.starts).start(problem, context)


class ParentGenes:
    """A gene is the link to a site's parent, which tells parallel lines apart.

    Sources, and sites that no switching can light, have none.
    """

    def __init__(self, problem: SwitchingProblem, repairs: bool, exchanges: bool) -> None:
        self._problem, self._repairs, self._exchanges = problem, repairs, exchanges
        grid = problem.grid
        is_fed = grid.graph.reached(problem.is_live)[: grid.sites]
        is_fed[grid.sources[problem.is_live[grid.lines :]]] = False
        self._sites = np.flatnonzero(is_fed)
        around = problem.lines_around()
        self._choices = [[link for _, link in around[site]] for site in self._sites]
        self._counts = np.array([len(each) for each in self._choices], dtype=int)

    def draw(self, rng: np.random.Generator) -> list[int]:
        picks = rng.integers(self._counts).tolist()
        return [choices[pick] for choices, pick in zip(self._choices, picks, strict=True)]

    def develop(self, genes: list[int], rng: np.random.Generator) -> Switching:
        """Unrepaired, sites that name each other as parents stay unfed, with all that they feed."""
        problem, grid = self._problem, self._problem.grid
        closed = np.zeros(grid.links, dtype=bool)
        closed[genes] = True
        if self._repairs:
            closed = grid.spanning(problem.capacity_mw, closed + rng.random(grid.links))
            closed = exchanged(problem, closed) if self._exchanges else closed
            forest = grid.graph.trace(closed)
            assert forest is not None
            genes[:] = forest.link[forest.position[self._sites]].tolist()
        return problem.switching(closed)


@dataclass(frozen=True)
class HGA(Algorithm):
    """The hybrid GA of Shumuta et al. (1996), for `quake`. It stops at the bound.

    Parameters
    ----------
    population : int, default 10
    generations : int, default 100, or 20 in each trial
    crossover_rate : float, default 0.3
        Crossings in each generation, as a share of the population.
    mutation_rate : float, default 0.1
        Fresh individuals in each generation, likewise.
    repairs : bool, default True
        Whether each individual is made a forest that feeds every site.
    exchanges : bool, default True
        Whether branch exchanges then improve it.
    """

    population: Annotated[Population, Field(le=10_000)] = 10
    generations: Annotated[int, Field(ge=0)] = 100
    crossover_rate: Rate = 0.3
    mutation_rate: Rate = 0.1
    repairs: bool = True
    exchanges: bool = True

    needs, is_endless = (problem_of("quake"),), False

    def start(self, problem: Any, context: Context) -> Master[Any]:
        from ...heuristics.published.immigrant_ga import ImmigrantGa, ImmigrantSettings

        genes = ParentGenes(problem, self.repairs, self.exchanges)
        sizes = self.population, self.generations, self.crossover_rate, self.mutation_rate
        settings = ImmigrantSettings(*sizes, problem.bound, problem.resolution)
        return ImmigrantGa(genes.draw, genes.develop, context.seed, settings)


def with_keys(algorithm: Algorithm, keys: HgaKeys) -> Algorithm:
    """A method that a user has registered for this study also gets the `hga` keys."""
    if not isinstance(algorithm, FromFunction):
        return algorithm
    return FromFunction(lambda problem, seed: algorithm.function(problem, seed, keys))


TABLE_2 = {
    "rs": HGA(crossover_rate=0, repairs=False, exchanges=False),
    "ga": HGA(repairs=False, exchanges=False),
    "ir-ga": HGA(exchanges=False),
    "bem-rs-ir": HGA(crossover_rate=0),
    "hga": HGA(),
}
"""The published method and its ablations, in the order of the paper's table."""

METHODS = Methods(
    "quake",
    {"hybrid": Hybrid(BranchExchanges()), "exact": Hybrid(FirstForest()), **TABLE_2},
    offers=(ENCODING, NEIGHBOURHOOD, MASTER_MODEL, SEARCH_TREE),
    listed=" ".join(TABLE_2),
    defaults={NSGA2: {"population": 24, "tries": 20}},
    keys=lambda hga: {HGA: hga.model_dump(exclude_none=True)},
)
METHODS.conditions[TWO_OBJECTIVES] = " without a `budget` for retrofits"
PUBLISHED = {name: METHODS[name] for name in TABLE_2}
"""Each from the problem, a seed and the `hga` keys to a master."""
