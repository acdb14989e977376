"""The search's shortcuts against enumerations that take none."""

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import SEEDS, planning_case, random_study

from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.plan.entries import to_entries
from gridbound.instances.plan.planning import Plan
from gridbound.instances.plan.planning_file import read_planning_case
from gridbound.models.solver import find_solver
from gridbound.studies.plan.checker import check_plan
from gridbound.studies.plan.subproblems.reliability import StageReliability

VARIANTS = {
    "no wind": (0, {}),
    "one farm": (1, {}),
    "three farms": (3, {}),
    "independent farms": (2, {"wind": {"bins": 2, "independent": True}}),
    "must-take": (2, {"wind_rule": "must-take"}),
    "minimum outputs": (2, {"minimum_outputs": True}),
    "no outages": (2, {"outages": "none"}),
    "probabilities": (1, {"outages": "probability"}),
    "sampled single outages": (2, {"samples": 60}),
    "sampled multiple outages": (
        2,
        {"samples": 60, "outages": "probability", "wind": {"independent": True}},
    ),
    "admittance": (1, {"susceptance": "admittance"}),
}


def study_of(variant, rng, **network):
    farms, rules = VARIANTS[variant]
    keys = random_study(rng, farms, **network) | rules
    if rules.get("outages") == "probability":
        for branch in keys["branches"]:
            branch["outage_probability"] = float(rng.uniform(0, 0.2))
    return keys


def random_counts(case, rng):
    """From every circuit kept down to a network in pieces."""
    kinds = case.circuits
    kept = rng.binomial(kinds.existing, rng.choice([1, 0.95, 0.8, 0.5]))
    return kept + rng.binomial(kinds.max_new, rng.choice([0, 0.1, 0.5]))


def enumerated(case, counts):
    """The checker's expectations in each stage, or None where a state cannot balance."""
    change = np.zeros((case.rules.stages, len(counts)), dtype=int)
    change[0] = counts - case.circuits.existing
    plan = Plan(np.maximum(change, 0), np.maximum(-change, 0))
    stages = check_plan(case, to_entries(case, plan)).stages
    pairs = [(each["expected_shedding_mw"], each["expected_curtailment_mw"]) for each in stages]
    return [None if None in pair else pair for pair in pairs]


def assert_agrees(tuned, counts, expected):
    found = tuned.expect(counts)
    if expected is None:
        assert found.unsolvable > 0
        assert not tuned.holds(counts, (np.inf, np.inf))
        return
    assert found.unsolvable == 0
    assert (found.shedding_mw, found.curtailment_mw) == pytest.approx(expected, abs=1e-5)
    shedding, curtailment = expected
    # The refusals come first, so that what they teach is put to the test.
    for step in (1, 0.1, 1e-4):
        assert shedding < step or not tuned.holds(counts, (shedding - step, np.inf))
        assert curtailment < step or not tuned.holds(counts, (np.inf, curtailment - step))
        assert tuned.holds(counts, (shedding + step, curtailment + step))


@pytest.mark.parametrize("variant", VARIANTS)
@given(seed=SEEDS)
def test_one_warm_model_equals_plain_enumeration_over_many_topologies(variant, seed):
    rng = np.random.default_rng(seed)
    keys = study_of(variant, rng, size=int(rng.integers(3, 8)))
    for unit in keys["generators"]:
        del unit["cost_per_mwh"]  # spares the checker its prices
    case = planning_case(keys)
    tuned = StageReliability(case, 0, find_solver())
    for counts in [random_counts(case, rng) for _ in range(3)]:
        assert_agrees(tuned, counts, enumerated(case, counts)[0])


@pytest.mark.parametrize("name", ["ieee14", "rts24"])
def test_bundled_cases_on_random_topologies_islands_included(name):
    case, rng = read_planning_case(StudyFile(name)), np.random.default_rng(1)
    stages = [StageReliability(case, stage, find_solver()) for stage in range(3)]
    islands = set()
    for counts in [random_counts(case, rng) for _ in range(12)]:
        islands.add(len(set(stages[0].outages.grid.references(counts))))
        for tuned, expected in zip(stages, enumerated(case, counts), strict=True):
            assert_agrees(tuned, counts, expected)
    assert min(islands) == 1 < max(islands)


@given(seed=SEEDS, variant=st.sampled_from(list(VARIANTS)[:8]))
def test_both_equal_a_dense_model_on_scipy(seed, variant):
    rng = np.random.default_rng(seed)
    keys = {"wind": {"bins": 2}} | study_of(variant, rng, size=4, extra_lines=1)
    case = planning_case(keys)
    rows = [rows[0] - 1 for rows in case.circuits.existing_rows]
    counts = random_counts(case, rng)
    circuits = [keys["branches"][row] for row in np.repeat(rows, counts)]
    expected = oracle.expectations(keys, circuits)
    assert_agrees(StageReliability(case, 0, find_solver()), counts, expected)
    expected = None if expected is None else pytest.approx(tuple(expected), abs=1e-5)
    assert enumerated(case, counts) == [expected]


def test_an_optimum_carried_to_another_outage_equals_a_solve():
    carried = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        keys = random_study(rng, farms=1 + seed % 3, size=10, extra_lines=12)
        for farm in keys["wind_farms"]:
            farm["capacity_mw"] *= 2.5
        case = planning_case(keys | {"minimum_outputs": seed % 2 == 0})
        counts, rated_mw = random_counts(case, rng), case.wind.capacity_mw[0]
        tuned, plain = (StageReliability(case, 0, find_solver()).outages for _ in range(2))
        for outage in tuned.harmful(counts):
            if (found := outage.high) and found.wind_worth is not None:
                carried += 1
                plain.model.switch(enumerate(counts - (np.arange(len(counts)) == outage.failure)))
                solved, less = plain.model.solve(rated_mw), plain.model.solve(0.9 * rated_mw)
                assert solved.shedding_mw == 0
                assert found.curtailment_mw == pytest.approx(solved.curtailment_mw, abs=1e-6)
                tangent_mw = found.wind_mw.sum() - 0.1 * rated_mw @ found.wind_worth
                assert less.shedding_mw or less.wind_mw.sum() <= tangent_mw + 1e-6
    assert carried > 100


def test_most_states_need_no_solve():
    case = read_planning_case(StudyFile("rts24"))
    tuned = StageReliability(case, 2, find_solver())
    tuned.expect(case.circuits.existing)
    assert 0 < tuned.outages.model.solves < 38 * 10 / 20


def test_a_broken_limit_ends_the_enumeration_early():
    case = read_planning_case(StudyFile("rts24"))
    whole, early = (StageReliability(case, 2, find_solver()) for _ in range(2))
    whole.expect(case.circuits.existing)
    assert not early.holds(case.circuits.existing, case.limits_mw(2))
    assert early.outages.model.solves < whole.outages.model.solves
