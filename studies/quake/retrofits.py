"""Chooses retrofits for a budget, by a GA or NSGA-II, on earthquakes of the search's own."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from deap import tools

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation, Master, Problem, Proposal, Subproblem
from ...decomposition.front import Front
from ...heuristics.ga import GeneticAlgorithm, GeneticOperators, GeneticSettings
from ...heuristics.nsga2 import Nsga2
from ...instances.arrays import Floats
from ...instances.seismic.quake_file import QuakeCase, Threat
from ...instances.seismic.system import Measure
from ...models.errors import raise_if_past
from ...models.supply.grid import States, SupplyGrid
from ..runner import Runner
from .exposure import Exposure
from .screen import Screen

Choice = tuple[int, ...]
"""The indices of the retrofits that are made, in rising order."""

_POPULATION, _TRIES_A_CHILD, _FRONT_POINTS = 24, 20, 8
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


class RetrofitProblem(Problem[Choice]):
    """Its objectives are the mean of the screen's bound, which needs no solver, and the cost."""

    def __init__(self, case: QuakeCase, threat: Threat, seed: int) -> None:
        self._case, self._threat, self._seed = case, threat, f"{seed} retrofits"
        self.costs = np.array([each.cost for each in case.retrofits], dtype=float)
        self.budget = (case.rules.budget or 0) * (1 + 1e-12)

    def measures(self, choice: Choice) -> tuple[Measure, ...]:
        return tuple(self._case.retrofits[at] for at in choice)

    def assess(self, proposal: Proposal[Choice], known: Mapping[Any, Any]) -> Any:
        if (choice := proposal.candidate) not in known:
            return [choice]
        return Evaluation((known[choice], float(self.costs[list(choice)].sum())))

    def subproblem(self, deadline: float | None) -> Subproblem:
        grid, trials = SupplyGrid(self._case.system), range(self._case.rules.retrofit_trials)
        bounds = _Bounds(Screen(grid, _BRANCHINGS))

        def mean_loss(choice: Choice) -> float:
            system, total = self._case.system.after(*self.measures(choice)), 0.0
            exposure = Exposure(system, grid, self._threat, self._seed)
            for first in trials[:: exposure.largest_block]:
                raise_if_past(deadline)
                states = exposure.states(exposure.damage(trials[first:][: exposure.largest_block]))
                total += (bounds(states) + exposure.lost_inside(states)).sum()
            return float(total / len(trials))

        return mean_loss


class _Knapsack:
    """Operators that keep to the budget. The first draw is greedy, by saving for the cost."""

    def __init__(self, problem: RetrofitProblem, savings: Floats, spreads: bool) -> None:
        self._costs, self._budget = problem.costs, problem.budget
        self._merit, self._spreads, self._is_first = savings / problem.costs, spreads, True

    def draw(self, rng: np.random.Generator) -> list[bool]:
        merit, left = self._merit, self._budget
        if not self._is_first:
            merit = merit * rng.lognormal(0, _NOISE, len(merit))
            left *= rng.random() if self._spreads else 1
        genes, self._is_first = [False] * len(merit), False
        for at in np.argsort(-merit, kind="stable").tolist():
            if merit[at] > 0 and self._costs[at] <= left:
                genes[at], left = True, left - self._costs[at]
        return genes

    def mutate(self, genes: list[bool]) -> None:
        flipped = random.randrange(len(genes))
        genes[flipped] ^= True
        others = [at for at, is_made in enumerate(genes) if is_made and at != flipped]
        random.shuffle(others)
        while self._costs @ genes > self._budget:
            genes[others.pop()] = False


class _AloneThenBred(Master[Choice]):
    """Tries nothing and each retrofit alone, so that the population can start from good choices."""

    def __init__(self, problem: RetrofitProblem, method: str, seed: int) -> None:
        self._problem, self._method, self._seed = problem, method, seed
        self._breeder: Master[Choice] | None = None

    def ask(self) -> Sequence[Proposal[Choice]]:
        if self._breeder:
            return self._breeder.ask()
        choices: list[Choice] = [(), *((at,) for at in range(len(self._problem.costs)))]
        return list(map(Proposal, choices))

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        if self._breeder:
            return self._breeder.tell(evaluations)
        losses, is_front = (
            np.array([each.objectives[0] for each in evaluations]),
            self._method != "ga",
        )
        knapsack = _Knapsack(self._problem, losses[0] - losses[1:], is_front)
        operators = GeneticOperators(knapsack.draw, _cross, knapsack.mutate)
        self._breeder = (
            Nsga2(operators, _decode, self._seed, _POPULATION, _TRIES_A_CHILD)
            if is_front
            else GeneticAlgorithm(operators, _decode, self._seed, GeneticSettings(_POPULATION))
        )
        return None


def _cross(first: list[bool], second: list[bool]) -> None:
    tools.cxUniform(first, second, 0.5)


def _decode(genes: list[bool]) -> Choice:
    return tuple(np.flatnonzero(genes).tolist())


@dataclass(frozen=True)
class Chosen:
    """`choices` rise in cost, so the last is the best. For NSGA-II they are points of its front."""

    choices: list[tuple[Measure, ...]]
    search_loss: float | None
    evaluations: int
    ending: str


def choose_retrofits(case: QuakeCase, threat: Threat, runner: Runner, budget: Budget) -> Chosen:
    seed, method = runner.options.seed, case.rules.retrofit_method
    problem, front = RetrofitProblem(case, threat, seed), Front[Choice]()
    master = _AloneThenBred(problem, method, seed)
    found = runner.search(problem, master, budget, front.add, phase="choosing retrofits")
    if (tried := max(found.evaluations - 1, 0)) < len(case.retrofits):
        runner.warnings.append(
            f"only {tried} of the {len(case.retrofits)} retrofits were tried, each alone "
            f"({found.ending}), so the choice is poor"
        )
    choices = [choice for choice in front.points if choice][::-1]
    kept = min(len(choices), 1 if method == "ga" else _FRONT_POINTS)
    places = np.linspace(len(choices) - 1, 0, kept).round().astype(int)[::-1]
    loss = found.objective if found.feasible else None
    return Chosen(
        [problem.measures(choices[at]) for at in places], loss, found.evaluations, found.ending
    )
