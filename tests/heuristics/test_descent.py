from gridbound.decomposition.contract import Evaluation
from gridbound.heuristics.descent import Descent


def walk(master, evaluate):
    tried = []
    while batch := [proposal.candidate for proposal in master.ask()]:
        tried += batch
        master.tell(list(map(evaluate, batch)))
    return tried


def upward(number):
    return iter(range(number + 1, 1000))


def test_it_descends_from_its_best_start_until_its_patience_ends():
    tried = walk(
        Descent([0, 4, 20], upward, patience=3, width=2), lambda n: Evaluation((abs(n - 7),))
    )
    assert tried == [0, 4, 20, 5, 6, 7, 8, 8, 9, 10]


def test_it_moves_on_from_what_the_problem_made_of_a_candidate():
    tried = walk(Descent([0], upward, patience=1), lambda n: Evaluation((n,), repaired=50))
    assert tried == [0, 51]


def test_a_gain_that_is_too_small_is_no_move():
    tried = walk(Descent([0], upward, 2, least_gain=0.05), lambda n: Evaluation((-100 - n,)))
    assert tried == [0, 1, 2]
