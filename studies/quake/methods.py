"""The published hybrid GA and its four ablations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...decomposition.contract import Master
from ...instances.registry import Registry
from ...instances.seismic.quake_file import HgaKeys
from .exchange import exchanged
from .problem import Switching, SwitchingProblem

Method = Callable[[SwitchingProblem, int, HgaKeys], Master[Switching]]
"""From the problem, a seed and the study's `hga` keys."""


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
        """Unrepaired, sites that name each other as parents stay dark, with all that they feed."""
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


def _published(
    problem: SwitchingProblem,
    seed: int,
    keys: HgaKeys,
    *,
    crosses: bool = True,
    repairs: bool = True,
    exchanges: bool = True,
) -> Master[Switching]:
    """It stops at the bound, as the paper's does at 0. That changes no answer."""
    from ...heuristics.immigrant_ga import ImmigrantGa, ImmigrantSettings

    genes = ParentGenes(problem, repairs, exchanges)
    given = keys.model_dump(exclude_none=True)
    settings = ImmigrantSettings(**given, target=problem.bound, resolution=problem.resolution)
    settings = settings if crosses else replace(settings, crossover_rate=0)
    return ImmigrantGa(genes.draw, genes.develop, seed, settings)


PUBLISHED: dict[str, Method] = {
    "rs": partial(_published, crosses=False, repairs=False, exchanges=False),
    "ga": partial(_published, repairs=False, exchanges=False),
    "ir-ga": partial(_published, exchanges=False),
    "bem-rs-ir": partial(_published, crosses=False),
    "hga": _published,
}
"""In the order of the paper's Table 2."""

METHODS: Registry[Method] = Registry("method", PUBLISHED)
