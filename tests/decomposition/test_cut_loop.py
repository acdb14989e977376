import threading
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from knapsack import Flips, Knapsack

from gridbound.decomposition.bounding import cut_loop
from gridbound.decomposition.bounding.cut_loop import CutLoop, Relaxation, Round
from gridbound.decomposition.bounding.hybrid import Hybrid
from gridbound.decomposition.budget import Budget
from gridbound.decomposition.contract import Evaluation
from gridbound.decomposition.front import Front
from gridbound.decomposition.search import search
from gridbound.heuristics.local_search import IteratedLocalSearch


class CutKnapsack(Knapsack):
    """A choice that is too light is its own cut: one more item is needed."""

    def assess(self, proposal, known):
        outcome = super().assess(proposal, known)
        if isinstance(outcome, Evaluation) and proposal.wants_cuts and outcome.violation:
            return replace(outcome, cuts=(proposal.candidate,))
        return outcome


class Unweighed(Relaxation):
    """Knows the costs, and nothing of the weights."""

    bound, runs_aside = 0.0, False

    def __init__(self, problem, runs_aside=False):
        self.runs_aside, self.costs, self.efforts = runs_aside, problem.costs, []
        self.allowed = sorted(problem.choices(), key=lambda choice: problem.costs @ choice)

    def prepare(self, effort):
        self.efforts.append(effort)
        return self.solve

    def solve(self):
        self.bound = float(self.costs @ self.allowed[0]) if self.allowed else inf
        return Round(self.allowed[:3], True)

    def add(self, cuts):
        for cut in cuts:
            self.allowed = [each for each in self.allowed if np.greater(each, cut).any()]
        return bool(cuts)


class Endless(Unweighed):
    """Holds a feasible choice, and gives it up only when it is stopped."""

    def __init__(self, problem):
        super().__init__(problem, runs_aside=True)
        self.stopped = threading.Event()
        self.stop = self.stopped.set

    def solve(self):
        assert self.stopped.wait(60)
        self.bound = 1.0
        return Round(self.allowed[-1:], False)


@pytest.mark.parametrize("runs_aside", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_loop_proves_the_optimum(seed, runs_aside):
    problem = CutKnapsack(seed, items=7)
    found = search(CutLoop(Unweighed(problem, runs_aside)), problem, Budget(), workers=1)
    assert found.feasible[-1].evaluation.objectives[0] == found.bound == problem.optimum()
    assert found.ending == "proof"


def test_the_loop_proves_that_nothing_is_feasible():
    problem = CutKnapsack(items=4)
    problem.needed = 10**6
    found = search(CutLoop(Unweighed(problem)), problem, Budget(), workers=1)
    assert (found.feasible, found.bound, found.ending) == ([], inf, "proof")


@pytest.mark.parametrize("in_step", [False, True])
@pytest.mark.parametrize("runs_aside", [False, True])
def test_the_search_gives_the_loop_its_incumbent(in_step, runs_aside):
    problem = CutKnapsack(items=7)
    relaxation = Unweighed(problem, runs_aside)
    master = Hybrid(IteratedLocalSearch(Flips(7), 0), CutLoop(relaxation), in_step)
    found = search(master, problem, Budget(patience=1000), workers=1)
    assert (found.bound, found.ending) == (problem.optimum(), "proof")
    assert problem.costs @ relaxation.efforts[-1].incumbent == problem.optimum()


def test_a_relaxation_that_gives_up_between_rounds_lets_the_search_end():
    problem = CutKnapsack(items=7)
    relaxation = Unweighed(problem)
    rounds = iter([relaxation.solve])
    relaxation.prepare = lambda _: next(rounds, None)
    master = Hybrid(IteratedLocalSearch(Flips(7), 0), CutLoop(relaxation), in_step=True)
    found = search(master, problem, Budget(evaluations=10_000, patience=500), workers=1)
    assert found.ending == "no more improvement"


def test_a_round_that_never_ends_holds_up_neither_the_search_nor_its_end():
    problem = CutKnapsack()
    master = Hybrid(IteratedLocalSearch(Flips(10), 0), CutLoop(Endless(problem)), in_step=False)
    found = search(master, problem, Budget(evaluations=3000), workers=1)
    assert (found.evaluations, found.bound) == (3000, 1)


def test_ctrl_c_keeps_what_a_round_has_found(monkeypatch):
    def interrupt_once(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    problem = CutKnapsack(items=4)
    monkeypatch.setattr(cut_loop, "wait", interrupt_once)
    found = search(CutLoop(Endless(problem)), problem, Budget(), workers=1)
    assert (found.ending, found.feasible[-1].candidate) == ("interrupted", (1, 1, 1, 1))


def test_rounds_that_are_cut_short_get_more_nodes_until_the_allowance_is_spent():
    problem = CutKnapsack(items=4)
    relaxation = Unweighed(problem)
    relaxation.solve = lambda: Round([], False)
    loop = CutLoop(relaxation, nodes=10)
    loop.allowance = 3 * Round([], False).evaluations
    search(loop, problem, Budget(), workers=1)
    assert [effort.nodes for effort in relaxation.efforts] == [10, 81, 649]


def test_a_front_keeps_what_nothing_feasible_beats():
    front = Front()
    for name, point in {"a": (1, 3), "b": (2, 2), "same": (2, 2), "worse": (2, 3)}.items():
        front.add(name, Evaluation(point))
    front.add("infeasible", Evaluation((0, 0), 1))
    assert front.points == {"a": (1, 3), "b": (2, 2)}
    assert front.hypervolume((4, 4)) == 3 * 1 + 2 * 1
