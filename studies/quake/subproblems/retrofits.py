"""Chooses retrofits for a budget, by a GA or NSGA-II, on earthquakes of the search's own."""

import random
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....decomposition.algorithm import Algorithm, Context, Steps
from ....decomposition.budget import Budget
from ....decomposition.contract import Evaluation, Problem, Proposal, Subproblem
from ....decomposition.encoding import Encoding, GeneticOperators
from ....decomposition.front import Front
from ....decomposition.spaces import Binary, Genes
from ....instances.arrays import Bools, Floats
from ....instances.quake.quake_file import QuakeCase, Threat
from ....instances.quake.system import Measure
from ....models.errors import OutOfTimeError, raise_if_past
from ....models.solver import HighsSolver, SolverFactory
from ....models.supply.grid import States, SupplyGrid
from ....models.supply.screen import Screen
from ...core.driver import Driver
from .dispatcher import CachedDispatcher
from .exposure import Exposure

Selection = tuple[int, ...]
"""The indices of the retrofits that are made, in rising order."""

_FRONT_POINTS = 8
_NOISE = 0.5
_BRANCHINGS = 16
_CACHE_BYTES = 50_000_000


class _Bounds:
    """A retrofit leaves most trials in the state that another choice left them in."""

    def __init__(self, screen: Screen) -> None:
        self._screen, self._known = screen, dict[bytes, float]()

    def __call__(self, states: States) -> Floats:
        if len(self._known) * states.rows[0].nbytes > _CACHE_BYTES:
            self._known.clear()
        keys = [row.tobytes() for row in states.rows]
        if new := {key: at for at, key in enumerate(keys) if key not in self._known}:
            bounds = self._screen(states.take(list(new.values()))).bound
            self._known.update(zip(new, bounds.tolist(), strict=True))
        return np.array([self._known[key] for key in keys])


class RetrofitProblem(Problem[Selection]):
    """Its objectives are the mean loss and the cost.

    Under radial operation the loss is the screen's bound, which needs no solver.
    """

    def __init__(
        self, case: QuakeCase, threat: Threat, seed: int, factory: SolverFactory = HighsSolver
    ) -> None:
        self._case, self._threat, self._seed = case, threat, f"{seed} retrofits"
        self._factory = factory
        self.costs = np.array([each.cost for each in case.retrofits], dtype=float)
        self.budget = (case.rules.budget or 0) * (1 + 1e-12)
        self.savings, self.spreads = np.ones(len(self.costs)), False
        """What each saves alone, and whether samples spread over all budgets up to this one."""

    def encoding(self) -> Encoding[Selection]:
        return _Knapsack(self)

    def measures(self, choice: Selection) -> tuple[Measure, ...]:
        return tuple(self._case.retrofits[at] for at in choice)

    def assess(self, proposal: Proposal[Selection], known: Mapping[Any, Any]) -> Any:
        if (choice := proposal.candidate) not in known:
            return [choice]
        return Evaluation((known[choice], float(self.costs[list(choice)].sum())))

    def subproblem(self, deadline: float | None) -> Subproblem:
        grid, trials = SupplyGrid(self._case.system), range(self._case.rules.retrofit_trials)
        bounds = _Bounds(Screen(grid, _BRANCHINGS))
        dispatch = CachedDispatcher(self._factory, True, deadline)

        def losses(exposure: Exposure, is_damaged: Bools) -> Floats:
            if exposure.system.electrical is None:
                states = exposure.states(is_damaged)
                return bounds(states) + exposure.lost_inside(states)
            served = dispatch(exposure.system, exposure.shares(is_damaged))
            if not served.is_whole:
                raise OutOfTimeError
            return served.loss

        def mean_loss(choice: Selection) -> float:
            system, total = self._case.system.after(*self.measures(choice)), 0.0
            exposure = Exposure(system, grid, self._threat, self._seed)
            for first in trials[:: exposure.largest_block]:
                raise_if_past(deadline)
                block = trials[first:][: exposure.largest_block]
                total += losses(exposure, exposure.damage(block)).sum()
            return float(total / len(trials))

        return mean_loss


class _Knapsack(Encoding[Selection]):
    """A gene for each retrofit, kept within the budget. The first sample is the greedy choice."""

    def __init__(self, problem: RetrofitProblem) -> None:
        self._costs, self._budget, self._spreads = problem.costs, problem.budget, problem.spreads
        self._merit, self._is_first = problem.savings / problem.costs, True
        self.space = Binary(len(problem.costs))

    def decode(self, genes: Genes) -> Selection:
        """Over the budget, those that save least for their cost are dropped."""
        made = sorted(np.flatnonzero(genes).tolist(), key=lambda at: -self._merit[at])
        while self._costs[made].sum() > self._budget:
            made.pop()
        return tuple(sorted(made))

    def encode(self, candidate: Selection) -> Genes:
        return [at in candidate for at in range(self.space.size)]

    def sample(self, rng: np.random.Generator) -> Genes:
        merit, left = self._merit, self._budget
        if not self._is_first:
            merit = merit * rng.lognormal(0, _NOISE, len(merit))
            left *= rng.random() if self._spreads else 1
        genes, self._is_first = [False] * len(merit), False
        for at in np.argsort(-merit, kind="stable").tolist():
            if merit[at] > 0 and self._costs[at] <= left:
                genes[at], left = True, left - self._costs[at]
        return genes

    def operators(self, seed: int) -> GeneticOperators:
        return replace(super().operators(seed), mutate=self._mutate)

    def _mutate(self, genes: Genes) -> None:
        flipped = random.randrange(len(genes))
        genes[flipped] ^= True
        others = [at for at, is_made in enumerate(genes) if is_made and at != flipped]
        random.shuffle(others)
        while self._costs @ genes > self._budget:
            genes[others.pop()] = False


@dataclass(frozen=True)
class _AloneThenBred(Algorithm):
    """Tries nothing and each retrofit alone, so that the population can start from good choices."""

    breeder: Algorithm

    needs = ()

    def search(self, problem: Any, context: Context) -> Steps:
        alone = yield [(), *((at,) for at in range(len(problem.costs)))]
        problem.savings = alone[0].objectives[0] - np.array([e.objectives[0] for e in alone[1:]])
        problem.spreads = self.breeder.is_multi_objective
        master = self.breeder.start(problem, context)
        while batch := master.ask():
            master.tell((yield batch))


@dataclass(frozen=True)
class Chosen:
    """`choices` rise in cost, so the last is the best. For NSGA-II they are points of its front."""

    choices: list[tuple[Measure, ...]]
    search_loss: float | None
    evaluations: int
    ending: str


def choose_retrofits(
    case: QuakeCase, threat: Threat, breeder: Algorithm, driver: Driver, budget: Budget
) -> Chosen:
    options, front = driver.options, Front[Selection]()
    problem = RetrofitProblem(case, threat, options.seed, options.find_subproblem_solver())
    algorithm, phase = _AloneThenBred(breeder), "choosing retrofits"
    found = driver.run(problem, algorithm, budget, observe=front.add, phase=phase).found
    if (tried := max(found.evaluations - 1, 0)) < len(case.retrofits):
        driver.warnings.append(
            f"only {tried} of the {len(case.retrofits)} retrofits were tried, each alone "
            f"({found.ending}), so the choice is poor"
        )
    choices = [choice for choice in front.points if choice][::-1]
    kept = min(len(choices), _FRONT_POINTS if breeder.is_multi_objective else 1)
    places = np.linspace(len(choices) - 1, 0, kept).round().astype(int)[::-1]
    loss = found.objective if found.feasible else None
    return Chosen(
        [problem.measures(choices[at]) for at in places], loss, found.evaluations, found.ending
    )
