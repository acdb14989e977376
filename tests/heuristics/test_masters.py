import pickle
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from deap import tools
from knapsack import Flips, Knapsack

from gridbound.decomposition.budget import Budget
from gridbound.decomposition.contract import Evaluation, Problem
from gridbound.decomposition.search import search
from gridbound.heuristics.deap_random import DeapRandom
from gridbound.heuristics.ga import GeneticAlgorithm, GeneticOperators, Individual
from gridbound.heuristics.local_search import IteratedLocalSearch, LocalSearchSettings
from gridbound.heuristics.nsga2 import Objectives, ranked
from gridbound.heuristics.pso import GlnPso, SwarmSettings
from gridbound.heuristics.published.immigrant_ga import ImmigrantGa, ImmigrantSettings

ITEMS = 10


def genetic(seed):
    operators = GeneticOperators(
        draw=lambda rng: rng.integers(2, size=ITEMS).tolist(),
        cross=tools.cxTwoPoint,
        mutate=partial(tools.mutFlipBit, indpb=0.1),
    )
    return GeneticAlgorithm(operators, tuple, seed)


def swarm(seed):
    return GlnPso(lambda rng: rng.uniform(-1, 1, ITEMS), lambda at: tuple(1 * (at > 0)), seed)


def local(seed):
    return IteratedLocalSearch(Flips(ITEMS), seed)


MASTERS = pytest.mark.parametrize("master", [genetic, swarm, local])


def tried(master, evaluations):
    problem = Knapsack(items=ITEMS)
    search(master, problem, Budget(evaluations=evaluations), workers=1)
    return problem.weighed


@MASTERS
def test_masters_find_the_optimum_of_small_knapsacks(master):
    hits = 0
    for seed in range(10):
        problem = Knapsack(seed, ITEMS)
        found = search(master(seed), problem, Budget(evaluations=1500), workers=1)
        hits += found.feasible[-1].evaluation.objectives == (problem.optimum(),)
    assert hits >= (7 if master is swarm else 10)


@MASTERS
def test_the_seed_alone_decides_and_the_users_generators_are_untouched(master):
    def global_state():
        return random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002

    before = global_state()
    first = tried(master(5), 400)
    assert global_state() == before
    random.seed(99)
    assert tried(master(5), 400) == first != tried(master(6), 400)


def test_the_swarm_closes_in_on_the_bottom_of_a_bowl():
    master = GlnPso(lambda rng: rng.uniform(-1, 1, 4), np.copy, seed=0)
    for _ in range(150):
        positions = np.array([each.candidate for each in master.ask()])
        heights = ((positions - 7) ** 2).sum(axis=1)
        master.tell([Evaluation((height,)) for height in heights])
    assert heights.min() < 1e-4


def test_an_infeasible_particle_attracts_no_other():
    starts = iter([[-0.5], [0.0], [0.5]])
    master = GlnPso(lambda rng: next(starts), np.copy, 0, SwarmSettings(particles=3))
    master.ask()
    master.tell([Evaluation((0.0,), violation=1), Evaluation((9.0,)), Evaluation((5.0,))])
    assert master.ask()[1].candidate > 0


def test_nsga2_ranks_by_front_then_crowding_then_violation():
    points = [
        ((0, 0), 2),
        ((5, 5), 0),
        ((1, 4), 0),
        ((0, 5), 0),
        ((5, 0), 0),
        ((2, 2), 0),
        ((9, 9), 1),
    ]
    individuals = [Individual([number]) for number in range(len(points))]
    for each, (objectives, violation) in zip(individuals, points, strict=True):
        each.evaluation, each.fitness = Evaluation(objectives, violation), Objectives(objectives)
    assert [each[0] for each in ranked(individuals)] == [3, 4, 5, 2, 1, 6, 0]


def test_the_local_search_descends_from_what_is_suggested():
    problem = Knapsack(items=ITEMS)
    master = IteratedLocalSearch(Flips(ITEMS), 0, LocalSearchSettings(1, 1, kicks=False))
    assert search(master, problem, Budget(), workers=1).ending == "nothing left to try"
    master.suggest((1,) * ITEMS, Evaluation((float(problem.costs.sum()),)))
    assert [sum(each.candidate) for each in master.ask()] == [ITEMS - 1]


def test_another_thread_takes_no_draw_from_a_master():
    drawn, usual = [], random.random
    with ThreadPoolExecutor(1) as other:
        other.submit(int).result()
        with DeapRandom(5).active():
            for _ in range(3):
                other.submit(lambda: random.uniform(0, 1)).result()
                drawn.append(random.random())
    alone = random.Random(5)
    assert (drawn, random.random) == ([alone.random() for _ in range(3)], usual)


def test_with_no_other_thread_the_random_module_is_not_patched(monkeypatch):
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.current_thread()])
    usual = random.random
    with DeapRandom(5).active():
        assert (random.random, random.random()) == (usual, random.Random(5).random())


class Plateau(Problem):
    """Every candidate ties on the first objective, so only the second can guide a search."""

    def assess(self, proposal, known):
        return Evaluation((0.0, -float(sum(proposal.candidate))))

    def subproblem(self, deadline):
        raise AssertionError


@pytest.mark.parametrize("kind", ["ga", "immigrants", "swarm"])
def test_a_later_objective_breaks_the_ties_of_the_first(kind):
    def draw(rng):
        return rng.integers(2, size=40).tolist()

    if kind == "ga":
        operators = GeneticOperators(draw, tools.cxTwoPoint, partial(tools.mutFlipBit, indpb=0.02))
        master = GeneticAlgorithm(operators, tuple, 0)
    elif kind == "immigrants":
        master = ImmigrantGa(draw, lambda genes, _: tuple(genes), 0, ImmigrantSettings(100))
    else:
        master = GlnPso(lambda rng: rng.uniform(-1, 1, 40), lambda at: tuple(1 * (at > 0)), 0)
    found = search(master, Plateau(), Budget(evaluations=4000), workers=1)
    # As many random draws reach about 32.
    assert -found.feasible[-1].evaluation.objectives[1] >= 36
