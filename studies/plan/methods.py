"""The masters that can search for a plan."""

import random
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...decomposition.contract import Master
from ...heuristics.local_search import IteratedLocalSearch, LocalSearchSettings
from ...heuristics.pso import GlnPso
from ...instances.arrays import Floats, Ints
from ...instances.registry import Registry
from .encoding import Encoding, Layout
from .moves import PlanMoves
from .outages import planning_grid
from .problem import PlanProblem

if TYPE_CHECKING:
    from ...heuristics.ga import GeneticOperators

_ANOTHER_MUTATION = 0.6

Method = Callable[[PlanProblem, int], Master[Layout]]
"""From the problem and a seed."""


def hybrid(
    problem: PlanProblem, seed: int, settings: LocalSearchSettings | None = None
) -> Master[Layout]:
    """The half of it that searches."""
    moves = PlanMoves(problem.encoding, planning_grid(problem.case))
    return IteratedLocalSearch(moves, seed, settings)


def pso(problem: PlanProblem, seed: int) -> Master[Layout]:
    code = problem.encoding

    def draw(rng: np.random.Generator) -> Floats:
        is_taken = np.arange(code.stages)[:, None] == _random_stages(code, rng)
        return (np.where(is_taken, 1, -1) * rng.random(is_taken.shape)).ravel()

    return GlnPso(draw, code.from_signs, seed)


def ga(problem: PlanProblem, seed: int) -> Master[Layout]:
    """One gene for each decision: the stage at which it is taken."""
    from deap import tools

    from ...heuristics.ga import GeneticAlgorithm, GeneticOperators

    code = problem.encoding
    rate = min(3 / max(len(code.slot_kind), 1), 0.5)
    operators = GeneticOperators(
        draw=lambda rng: _random_stages(code, rng).tolist(),
        cross=partial(tools.cxUniform, indpb=0.5),
        mutate=partial(tools.mutUniformInt, low=0, up=code.stages, indpb=rate),
    )
    return GeneticAlgorithm(operators, code.from_stages, seed)


def front_operators(code: Encoding) -> "GeneticOperators":
    """For NSGA-II, on the genes of `ga`. The thesis names none."""
    from deap import tools

    from ...heuristics.ga import GeneticOperators

    def draw(rng: np.random.Generator) -> list[int]:
        """From nothing done to a great deal, but mostly little."""
        is_kept = rng.random(len(code.slot_kind)) < rng.random() ** 2
        return np.where(is_kept, _random_stages(code, rng), code.stages).tolist()

    def mutate(genes: list[int]) -> None:
        """As likely to change a decision that is taken as one of the many that are not."""
        while genes and random.random() < _ANOTHER_MUTATION:
            taken = [slot for slot, stage in enumerate(genes) if stage < code.stages]
            slots = taken if taken and random.random() < 0.5 else range(len(genes))
            genes[random.choice(slots)] = random.randint(0, code.stages)

    return GeneticOperators(draw, partial(tools.cxUniform, indpb=0.5), mutate)


def _random_stages(code: Encoding, rng: np.random.Generator) -> Ints:
    """A first plan, which retires little: even odds would leave hardly any network connected."""
    chance = np.where(code.slot_builds, rng.random(), 0.1 * rng.random())
    stage = np.where(rng.random(len(chance)) < 0.5, 0, rng.integers(code.stages, size=len(chance)))
    return np.where(rng.random(len(chance)) < chance, stage, code.stages)


METHODS: Registry[Method] = Registry("method", {"hybrid": hybrid, "pso": pso, "ga": ga})
