"""Every method against the paper, SciPy's assignment solver and brute force."""

import json
from dataclasses import replace
from time import monotonic, sleep

import numpy as np
import pytest
from blackouts import by_assignment, by_brute_force, random_blackout, solve
from commands import require_solver
from hypothesis import given
from hypothesis import strategies as st
from public_data import public_file

import gridbound
from gridbound.instances.pickup.synthetic_blackout import synthetic_blackout
from gridbound.models.pickup.sifting import Sifter

SEEDS = st.integers(0, 10**6)
TREES = [
    {"method": "branch-and-bound", "settings": {"bound": bound, "search": search}}
    for bound in ("little", "subproblem")
    for search in ("depth-first", "best-first")
]
UNSKIPPED = {"method": "branch-and-bound", "settings": {"bound": "little", "skip_identical": False}}
LPS = [{"method": "exact", "formulation": name} for name in ("assignment", "min-cost-flow")]


def costs_of(result):
    return {row["policy"]: row["cost"] for row in result.solution["policies"]}


def assert_optimal(result, optima):
    assert result.status == "optimal"
    assert json.dumps(result.to_dict(), allow_nan=False)
    for row, optimum in zip(result.solution["policies"], optima, strict=False):
        assert row["cost"] == pytest.approx(optimum, rel=2e-7)
        assert row["bound"] == pytest.approx(optimum, rel=2e-6)
    assert not [each for each in result.warnings if "multiple of the step" not in each]


@pytest.mark.parametrize("method", ["hybrid", "exact", "branch-and-bound"])
@pytest.mark.parametrize(
    ("case", "free", "three_levels", "listed"),
    [
        ("nara1", "6 5 11 7 13", "6 5 11 13 7", "5 6 11 13 7"),
        ("nara2", "6 5 7 13", "6 5 13 7", "5 6 13 7"),
        ("nara3", "5 11 13", "5 11 13", "5 11 13"),
        ("nara4", "13 11", "11 13", "11 13"),
    ],
)
def test_the_orders_of_table_4(case, free, three_levels, listed, method):
    result = gridbound.solve("pickup", case, method=method)
    orders = {row["policy"]: " ".join(row["order"]) for row in result.solution["policies"]}
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.solution["order"] == free.split()
    assert (orders["free"], orders["block"], orders["list"]) == (free, three_levels, listed)


def test_the_bundled_case_is_the_public_one():
    public = gridbound.solve("pickup", public_file("pickup/nara-case1.toml"))
    assert public.objective == pytest.approx(1.2818e6, rel=5e-5)
    assert public.solution["schedule"] == gridbound.solve("pickup", "nara1").solution["schedule"]


@given(SEEDS)
def test_blocks_agree_with_scipy(tmp_path_factory, seed):
    folder, keys = tmp_path_factory.mktemp("case"), random_blackout(seed, 1 + seed % 4, 3)
    optima = by_assignment(keys, False), by_assignment(keys, True)
    is_tiny = sum(load["size"] for load in keys["loads"]) < 0.7
    for options in [{}, *LPS, *TREES, *[UNSKIPPED] * is_tiny]:
        assert_optimal(solve(folder, keys, **options), optima)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, *LPS, {"method": "branch-and-bound"}])
def test_a_hundred_blocks_agree_with_scipy(tmp_path, seed, options):
    keys = random_blackout(seed, 12, 15)
    optima = by_assignment(keys, False), by_assignment(keys, True)
    assert_optimal(solve(tmp_path, keys, **options), optima)


@given(SEEDS)
def test_feeders_agree_with_brute_force(tmp_path_factory, seed):
    keys = random_blackout(seed, 7 - seed % 7 // 2 * 2, 2 + seed % 5, indivisible=True)
    folder = tmp_path_factory.mktemp("case")
    optima = by_brute_force(keys, False), by_brute_force(keys, True)
    for options in [{}, {"method": "exact"}, *TREES, UNSKIPPED]:
        assert_optimal(solve(folder, keys, **options), optima)


@pytest.mark.parametrize("seed", range(4))
def test_the_tree_and_the_milp_agree_beyond_brute_force(tmp_path, seed):
    keys = random_blackout(seed, 13, 5, indivisible=True)
    milp = solve(tmp_path, keys, method="exact")
    assert milp.status == "optimal"
    assert_optimal(solve(tmp_path, keys, method="branch-and-bound"), costs_of(milp).values())


@pytest.mark.parametrize("solver", ["glpk", "cbc", "scip"])
@pytest.mark.parametrize("indivisible", [False, True])
def test_other_solvers(tmp_path, solver, indivisible):
    require_solver(solver)
    keys, oracle = random_blackout(3, 6, 4, indivisible), (by_assignment, by_brute_force)
    optima = [oracle[indivisible](keys, has_levels) for has_levels in (False, True)]
    assert_optimal(solve(tmp_path, keys, method="exact", solver=solver), optima)


@given(SEEDS, st.booleans(), st.sampled_from(["ga", "hybrid", "branch-and-bound"]))
def test_a_search_cut_short_keeps_its_bound_and_the_policies_in_order(
    tmp_path_factory, seed, indivisible, method
):
    keys, folder = random_blackout(seed, 6, 5, indivisible), tmp_path_factory.mktemp("case")
    optimum = (by_brute_force if indivisible else by_assignment)(keys, False)
    settings = {"bound": "little", "search": ("depth-first", "best-first")[seed % 2]}
    result = solve(folder, keys, settings, method=method, max_evaluations=1 + seed % 30)
    costs = costs_of(result)
    assert result.bound - 1e-9 * optimum <= optimum <= costs["free"] + 1e-9 * optimum
    assert costs["free"] <= costs["block"] * (1 + 1e-12) <= costs["list"] * (1 + 2e-12)
    if result.history:
        assert result.check.passed
        assert costs["free"] <= result.objective == pytest.approx(result.history[-1]["objective"])
    else:  # a tree that is cut short before its first leaf
        assert (method, result.status) == ("branch-and-bound", "no_solution")


@pytest.mark.parametrize("indivisible", [False, True])
def test_the_ga_finds_the_optimum_of_the_paper_whatever_the_workers(indivisible):
    settings = {"indivisible": indivisible, "compare": False}
    one, two = (
        gridbound.solve(
            "pickup", "nara1", method="ga", max_evaluations=5000, workers=each, settings=settings
        )
        for each in (1, 2)
    )
    assert one.status == "optimal"
    assert one.solution == two.solution


def test_skipping_and_the_stronger_bound_save_nodes():
    def nodes(**settings):
        result = gridbound.solve(
            "pickup", "nara3", method="branch-and-bound", settings=settings | {"step": 0.3}
        )
        assert result.status == "optimal"
        return result.solution["nodes"]

    assert nodes() < nodes(bound="little") < nodes(bound="little", skip_identical=False)


def test_a_node_limit_leaves_a_gap():
    settings = {"bound": "little", "max_nodes": 50}
    result = gridbound.solve("pickup", "nara1", method="branch-and-bound", settings=settings)
    assert (result.status, result.solution["nodes"]) == ("feasible", 50)
    assert result.solution["stopped_by"] == "node limit"
    assert result.bound < 1.2817e6


@pytest.mark.parametrize("policy", ["block", "list"])
def test_a_policy_can_be_the_answer(policy):
    result = gridbound.solve("pickup", "nara1", settings={"policy": policy})
    assert result.status == "optimal"
    assert result.objective == costs_of(result)[policy] > costs_of(result)["free"]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("indivisible", [False, True])
def test_the_currency_changes_nothing(tmp_path, scale, indivisible):
    keys = synthetic_blackout(8, 40, seed=1) | {"indivisible": indivisible}
    plain = solve(tmp_path, keys)
    for interval in (each for load in keys["loads"] for each in load["cost"]):
        interval |= {key: interval[key] * scale for key in "abc"}
    for method in ("exact", "branch-and-bound"):
        assert np.isclose(solve(tmp_path, keys, method=method).objective / scale, plain.objective)


@pytest.mark.parametrize(
    ("loads", "steps", "options"),
    [
        (150, 5, {}),
        (40, 30, {}),
        (12, 30, {"formulation": "assignment"}),
        (70, 5, {"solver": "scip"}),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_sifted_lp_agrees_with_scipy(tmp_path, seed, loads, steps, options):
    keys = random_blackout(seed, loads, steps)
    result = solve(tmp_path, keys, {"compare": False}, **options)
    assert_optimal(result, [by_assignment(keys, False)])


def test_an_lp_too_large_to_write_leaves_a_bound_and_says_why(tmp_path):
    keys = synthetic_blackout(5, 2000, seed=0)
    result = solve(tmp_path, keys, {"compare": False}, method="exact", formulation="assignment")
    assert (result.status, result.bound < result.objective) == ("feasible", True)
    assert "4,000,000 variables" in result.warnings[0]


def test_an_order_that_comes_after_the_deadline_is_kept(monkeypatch):
    def late(sifter, table, formulation):
        sleep(max(sifter.deadline - monotonic(), 0))
        return solve_lp(replace(sifter, deadline=None), table, formulation)

    solve_lp = Sifter.solve
    monkeypatch.setattr(Sifter, "solve", late)
    result = gridbound.solve("pickup", "nara1", method="exact", time_limit=1)
    assert (result.status, result.evaluations) == ("optimal", 0)


def test_ctrl_c_keeps_the_best_so_far():
    def interrupt(progress):
        if progress.phase != "checking" and progress.objective:
            raise KeyboardInterrupt

    options = {"method": "branch-and-bound", "settings": {"bound": "little"}}
    result = gridbound.solve("pickup", "nara1", progress=interrupt, **options)
    assert (result.status, result.solution["stopped_by"]) == ("feasible", "interrupted")
    assert result.bound < 1.2817e6 < result.objective <= costs_of(result)["block"]
