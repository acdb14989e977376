"""The published method keeps to the paper's rules."""

import random

import numpy as np
from deap import tools

import gridbound
from gridbound.decomposition.contract import Evaluation
from gridbound.heuristics.ga import GeneticOperators
from gridbound.heuristics.published.roulette_ga import RouletteGa, RouletteSettings
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import CRITERIA, read_restoration_case
from gridbound.studies.restore.methods import niga
from gridbound.studies.restore.problem import RestoreProblem
from gridbound.studies.restore.subproblems.goal import Goal


def batches(settings, violation):
    """On a toy whose cost is one more than its count of ones."""
    operators = GeneticOperators(
        lambda rng: rng.integers(2, size=12).tolist(),
        tools.cxTwoPoint,
        lambda genes: tools.mutFlipBit(genes, 0.1),
    )
    master = RouletteGa(operators, tuple, [1] * 12, lambda e: e.objectives[0], 0, settings)
    while batch := [proposal.candidate for proposal in master.ask()]:
        yield batch
        master.tell([Evaluation((1 + sum(genes),), violation(genes)) for genes in batch])


def test_each_generation_replaces_the_worst_two_fifths():
    asked = list(batches(RouletteSettings(mutation_rate=0), lambda genes: 0))
    assert [len(batch) for batch in asked] == [1, 40] + [16] * 100
    assert np.mean(asked[-1]) < np.mean(asked[1]) / 2


def test_an_individual_that_breaks_a_limit_never_breeds():
    asked = list(batches(RouletteSettings(mutation_rate=0), lambda genes: 1 - genes[0]))
    assert any(genes[0] == 0 for genes in asked[1])
    assert all(genes[0] == 1 for batch in asked[-100:] for genes in batch)


def test_crossover_stays_in_the_outage_area_and_mutation_among_neighbours():
    case = read_restoration_case(StudyFile("matpower:case33bw", {"fault_branches": 25}))
    problem = RestoreProblem(case, Goal.in_order(CRITERIA))
    master, links = niga(problem, 0), case.feeder.links
    rows = np.flatnonzero(problem.outage.can_switch)
    crossed = set()
    random.seed(0)
    for _ in range(200):
        first, mutant = [False] * len(rows), [False] * len(rows)
        master._operators.cross(first, [True] * len(rows))
        crossed |= set(rows[first] + 1)
        master._operators.mutate(mutant)
        one, two = ({links.start[link], links.end[link]} for link in rows[mutant])
        assert one & two
    assert {27, 32, 36} <= crossed <= {*range(26, 33), 36, 37}


def test_the_answer_is_its_own_though_the_milp_knows_a_better():
    def solve(share):
        settings = {"fault_buses": 3, "niga": {"generations": 2}, "bound_share": share}
        limits = {"method": "niga", "max_evaluations": 5000}
        return gridbound.solve("restore", "siemreap_synthetic", settings=settings, **limits)

    alone, bounded = solve(0), solve(0.2)
    assert bounded.solution["open_branches"] == alone.solution["open_branches"]
    assert (alone.bound, round(bounded.bound)) == (None, 29)
    assert bounded.objective > 29
