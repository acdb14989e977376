from itertools import repeat
from time import monotonic

import pytest
from knapsack import Knapsack, Listed

from gridbound.decomposition.budget import Budget
from gridbound.decomposition.contract import Proposal
from gridbound.decomposition.evaluator import Evaluator
from gridbound.decomposition.execution.executors import Executor
from gridbound.decomposition.search import search


def test_each_subproblem_is_solved_once_and_the_best_is_kept():
    problem = Knapsack(items=6)
    master = Listed(problem.choices() * 2, problem.choices())
    found = search(master, problem, Budget(), workers=1)
    assert problem.weighed == problem.choices()
    assert (found.evaluations, found.subproblems, len(master.told)) == (192, 64, 192)
    assert found.feasible[-1].evaluation.objectives == (problem.optimum(),)
    assert found.ending == "nothing left to try"


def test_the_evaluation_limit_is_exact():
    problem = Knapsack()
    found = search(Listed(problem.choices()), problem, Budget(evaluations=37), workers=1)
    assert (found.evaluations, len(problem.weighed), found.ending) == (37, 37, "evaluation limit")


def test_a_deadline_inside_a_batch_keeps_what_was_finished():
    class OutOfTime(Knapsack):
        def weigh(self, choice):
            if len(self.weighed) == 5:
                raise TimeoutError
            return super().weigh(choice)

    problem = OutOfTime()
    found = search(Listed(problem.choices()), problem, Budget(seconds=1000), workers=1)
    assert (found.evaluations, found.ending) == (5, "time limit")


@pytest.mark.parametrize(
    ("budget", "ending"),
    [
        (Budget(seconds=1, started=monotonic() - 2), "time limit"),
        (Budget(patience=500), "no more improvement"),
        (Budget(), "nothing new to try"),
    ],
)
def test_an_endless_master_is_stopped(budget, ending):
    problem = Knapsack(items=6)
    assert search(Listed(*repeat(problem.choices(), 999)), problem, budget, 1).ending == ending


def test_an_interrupt_keeps_the_best_so_far():
    def interrupt(progress):
        raise KeyboardInterrupt

    problem = Knapsack(items=6)
    found = search(Listed(problem.choices()), problem, Budget(), workers=1, progress=interrupt)
    assert found.ending == "interrupted"
    assert found.feasible[-1].evaluation.objectives == (problem.optimum(),)


def test_an_interrupt_keeps_what_a_slow_batch_has_solved():
    class Interrupted(Knapsack):
        is_slow = True

        def weigh(self, choice):
            if len(self.weighed) == 3:
                raise KeyboardInterrupt
            return super().weigh(choice)

    problem = Interrupted(items=4)
    found = search(Listed(problem.choices()[::-1]), problem, Budget(), workers=1)
    assert (found.ending, found.evaluations) == ("interrupted", 3)
    assert found.feasible[-1].candidate in problem.weighed


def test_a_full_cache_forgets_its_oldest_answers():
    problem = Knapsack(items=4)
    evaluator = Evaluator(problem, Executor(problem, None), cache_size=10)
    proposals = list(map(Proposal, problem.choices()))
    assert evaluator.evaluate(proposals) == evaluator.evaluate(proposals)
    assert problem.weighed[16:] == problem.choices()[:8]
