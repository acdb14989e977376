"""Plans on small synthetic studies, against trying every plan on SciPy."""

from functools import cache

import numpy as np
import pytest
from plan_oracle import PlanOracle
from random_plans import FEATURES, faults_of, random_features, random_plan_study, solve_plan
from synthetic import line, solve, two_bus_study

# A feature, the others beside it, and seeds on which it changes the optimal plan.
CHANGES = [
    ("total", "single", [6]),
    ("total", "wind", [1]),
    ("value_of_lost_load", "total single", [6, 12]),
    ("limits", "total value_of_lost_load hours", [7]),
    ("limits", "total value_of_lost_load single", [8]),
    ("hours", "single", [1, 2]),
    ("hours", "total", [2]),
    ("hourly_availability", "hours single", [0, 3]),
    ("hourly_availability", "hours total", [11]),
    ("hourly_cost", "hours total", [3, 11]),
    ("stages", "total hours", [5, 8]),
    ("areas", "stages hours single", [2, 3]),
    ("wind", "hours hourly_availability", [53, 86]),
    ("wind", "hours hourly_availability total", [2]),
    ("links", "single", [0, 1]),
    ("links", "total hours", [2]),
    ("minimum_outputs", "hours single", [6, 21]),
    ("minimum_outputs", "total hours", [4]),
    ("retirement", "total single", [0]),
    ("retirement", "hours connected", [1, 2]),
    ("copies", "list", [16, 25]),
    ("single", "total spur", [0]),
    ("all", "single shifters", [51, 161]),
    ("connected", "single spur", [0, 29]),
    ("connected", "single retirement unconnected", [3, 34]),
    ("connected", "total single spur retirement", [0]),
    ("list", "single hours", [2, 3]),
    ("list", "total single", [2]),
    ("probability", "hours", [0, 1]),
    ("unconnected", "total value_of_lost_load connected", [0, 2]),
    ("emergency_rating", "single", [1, 2]),
    ("emergency_rating", "total connected preventive", [0]),
    ("emergency_mw", "list hours", [3, 7]),
    ("emergency_mw", "total single", [12]),
    ("preventive", "single hours", [3, 6]),
    ("preventive", "single wind spur", [1, 2]),
    ("preventive", "total value_of_lost_load connected", [0]),
    ("redispatch_mw", "total single", [1, 5]),
    ("budget", "total", [11, 20]),
    ("budget", "stages single", [203]),
    ("stage_budget", "stages total", [0]),
    ("stage_budget", "stages single", [8, 19]),
    ("must_build", "single retirement", [0, 1]),
    ("must_build", "stages total", [0]),
    ("must_not_build", "single", [0, 19]),
    ("must_not_build", "total copies", [4]),
    ("shifters", "total preventive single", [1]),
    ("shifters", "hours list", [5, 22]),
    ("shunts", "hours single preventive", [0, 2]),
    ("spur", "single hours", [0, 2]),
]
# On each of these, the budget or must_build changes the optimal plan.
MIXED_SEEDS = 32, 85, 214, 246


@cache
def oracle_of(seed, features):
    return PlanOracle(random_plan_study(seed, features))


@cache
def solved(seed, features, method):
    return solve_plan(random_plan_study(seed, features), method)


def mixed(seed):
    return seed, frozenset(random_features(seed))


def test_each_feature_has_a_case():
    assert {feature for feature, _, seeds in CHANGES if seeds} == FEATURES.keys()


@pytest.mark.parametrize(
    ("feature", "others", "seed"),
    [(feature, others, seed) for feature, others, seeds in CHANGES for seed in seeds],
)
def test_exact_follows_a_feature_that_changes_the_optimum(feature, others, seed):
    others = frozenset(others.split())
    before, after = oracle_of(seed, others), oracle_of(seed, others | {feature})
    assert None not in (*before.optimum, *after.optimum)
    assert before.optimum[1] != after.optimum[1]
    assert list(faults_of(after, solved(seed, others | {feature}, "exact"), must_prove=True)) == []


@pytest.mark.parametrize("seed", MIXED_SEEDS)
def test_a_mixed_study_has_a_rule_that_binds(seed):
    _, features = mixed(seed)
    free = oracle_of(seed, features - {"budget", "stage_budget", "must_build"})
    assert oracle_of(seed, features).breaches(free.optimum[1])


@pytest.mark.parametrize("seed", MIXED_SEEDS)
@pytest.mark.parametrize("method", ["hybrid", "benders", "branch-and-bound", "extensive"])
def test_a_method_with_a_proof_finds_the_optimum(method, seed):
    result = solved(*mixed(seed), method)
    assert result.status == "optimal"
    assert list(faults_of(oracle_of(*mixed(seed)), result, must_prove=True)) == []


@pytest.mark.parametrize("seed", MIXED_SEEDS)
@pytest.mark.parametrize("method", ["ga", "pso", "local-search"])
def test_a_heuristic_gives_a_feasible_plan_and_a_true_bound(method, seed):
    oracle, result = oracle_of(*mixed(seed)), solved(*mixed(seed), method)
    assert result.has_answer
    assert oracle.breaches(result.solution) == []
    assert result.objective == pytest.approx(oracle.objective(result.solution))
    assert result.bound - 1e-5 <= oracle.optimum[0] <= result.objective + 1e-5


@pytest.mark.parametrize("seed", [seed for seed in MIXED_SEEDS if "total" in random_features(seed)])
def test_a_stages_operating_cost_is_that_of_a_dispatch_on_the_planned_network(seed):
    oracle, solution = oracle_of(*mixed(seed)), solved(*mixed(seed), "hybrid").solution
    assert len(solution["stages"]) == oracle.keys["stages"]
    for stage, row in enumerate(solution["stages"]):
        keys = oracle.dispatch_keys(stage, oracle.in_service(stage, solution))
        cost = solve("dispatch", keys).objective * oracle.operation_factor(stage)
        assert row["operating_cost"] == pytest.approx(cost)


@pytest.mark.parametrize("seed", range(8))
def test_the_oracle_prices_any_plan_as_dispatch_does(seed):
    oracle = oracle_of(seed, frozenset({*random_features(seed), "total"} - {"limits"}))
    plans, stage = list(oracle.plans()), oracle.keys["stages"] - 1
    plan = plans[np.random.default_rng(seed).integers(len(plans))]
    cost = solve("dispatch", oracle.dispatch_keys(stage, oracle.in_service(stage, plan))).objective
    expected = cost and pytest.approx(cost * oracle.operation_factor(stage))
    assert oracle.operating_cost(stage, plan) == expected


def test_the_oracle_gives_a_total_that_is_worked_out_by_hand():
    keys = two_bus_study(objective="total", outages="none", years_per_stage=2.5, retirement=False)
    keys["generators"].append({"bus": 2, "max_mw": 50, "cost_per_mwh": 90})
    keys |= {"branches": [line(1, 2, rating_mw=30, cost=10)], "max_new_circuits": 1}
    years = 8760e-6 * (1 + 1 / 1.05 + 0.5 / 1.05**2)
    copy = {"from": 1, "to": 2, "stage": 1}
    assert PlanOracle(keys).optimum == (
        pytest.approx(10 + 0.2 * 20 + 50 * 10 * years),
        {"build": [copy], "retire": []},
    )
    unbuilt = 0.2 * 10 + (30 * 10 + 20 * 90) * years
    for rule in {"budget": 9}, {"must_not_build": [{"from": 2, "to": 1}]}:
        assert PlanOracle(keys | rule).optimum[0] == pytest.approx(unbuilt)
    assert PlanOracle(keys | {"budget": 9, "must_build": [copy]}).optimum == (None, None)


@pytest.mark.parametrize("method", ["exact", "extensive"])
def test_an_emergency_rating_does_not_hold_where_nothing_fails(method):
    keys = two_bus_study(outages="connected", emergency_rating=0.5)
    result = solve("plan", keys, method=method)
    assert (result.status, list(result.solution["build"])) == ("optimal", [])


def test_a_listed_branch_is_not_replaced_by_its_copy():
    solution = solve("plan", two_bus_study(outages=[1], upkeep_cost_share=1)).solution
    assert (len(solution["build"]), len(solution["retire"])) == (1, 0)
