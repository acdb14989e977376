from itertools import product

import numpy as np
import pytest
from commands import require_solver
from hypothesis import example, given, settings
from public_data import public_file
from synthetic import (
    SEEDS,
    line,
    odd_study,
    planning_case,
    random_study,
    ring_study,
    small_study,
    solve,
    two_bus_study,
)

import gridbound
from gridbound.models.solver import HighsSolver, SolverError, find_solver
from gridbound.studies.plan.encoding import Encoding
from gridbound.studies.plan.master import relaxation
from gridbound.studies.plan.master.expectation import switched_grid
from gridbound.studies.plan.master.model import stage_cost
from gridbound.studies.plan.master.relaxation import StagedRelaxation
from gridbound.studies.plan.master.tightening.tree import PlanTree
from gridbound.studies.plan.problem import PlanProblem


def assert_proves(result, optimum):
    if optimum is None:
        assert (result.status, result.objective, result.bound) == ("infeasible", None, None)
    else:
        assert (result.status, result.solution["stopped_by"]) == ("optimal", "proof")
        assert result.objective == pytest.approx(optimum, abs=1e-6)
        assert max(row["bound"] for row in result.bound_history) <= optimum + 1e-6
    assert not [warning for warning in result.warnings if "bound" in warning]


def cheapest_by_enumeration(keys):
    """Over the feasible topologies of two stages, with no MILP and no cut."""
    case = planning_case(keys)
    switched, problem = switched_grid(case), PlanProblem(case, find_solver())
    code, violation = problem.encoding, problem.subproblem(None)
    every = [bytes(each) for each in product(*map(range, switched.least, switched.most + 1))]
    feasible = [[each for each in every if not violation((t, each, False))] for t in range(2)]
    plans = sorted(product(*feasible), key=code.cost)
    return next((code.cost(layout) for layout in plans if code.allows(layout)), None)


def braess_triangle():
    """Two lines could carry the load, but a third draws more flow than it can take."""
    return two_bus_study(outages="none", retirement=False, copy_branches=False) | {
        "buses": [{"bus": 1, "load_mw": 0}, {"bus": 2, "load_mw": 50}, {"bus": 3, "load_mw": 0}],
        "branches": [line(1, 2, rating_mw=10), line(1, 3, rating_mw=60), line(3, 2, rating_mw=60)],
        "candidates": [line(1, 2, 0.01, rating_mw=60, cost=7)],
        "upkeep_cost_share": 0,
    }


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", ["exact", "extensive"])
def test_it_equals_brute_force_on_an_independent_model(method, seed):
    keys, optimum = small_study(seed)
    assert_proves(solve("plan", keys, method=method), optimum)


@pytest.fixture
def tree_rounds(monkeypatch):
    """Starts the tree after the first MILP, and lists its rounds."""
    rounds, advance = [], PlanTree.advance
    monkeypatch.setattr(relaxation, "_WORK_BEFORE_TREE", -1)
    monkeypatch.setattr(relaxation, "_WORK_BEFORE_ROOT_CUTS", -1)
    monkeypatch.setattr(PlanTree, "advance", lambda *given: rounds.append(0) or advance(*given))
    return rounds


def test_the_tree_equals_brute_force_on_an_independent_model(tree_rounds):
    for seed in range(3):
        keys, optimum = small_study(seed)
        assert_proves(solve("plan", keys, method="benders"), optimum)
    assert len(tree_rounds) >= 2


def test_the_tree_equals_the_extensive_milp_on_a_mesh(tree_rounds):
    keys = random_study(np.random.default_rng(3), 0, size=7, extra_lines=4) | {"outages": "single"}
    optimum = solve("plan", keys, method="extensive").objective
    assert not tree_rounds
    first, again = (solve("plan", keys, max_evaluations=50_000) for _ in range(2))
    assert_proves(first, optimum)
    assert len(tree_rounds) >= 4
    assert [row["bound"] for row in first.bound_history] == [
        row["bound"] for row in again.bound_history
    ]


@settings(max_examples=settings.default.max_examples * 3 // 5)
@given(seed=SEEDS)
@example(seed=7810058)  # a repair of the first stage adds what the second has built already
def test_it_equals_enumeration_under_any_rules(seed):
    rng = np.random.default_rng(seed)
    keys = odd_study(rng, stages=2, load_scale=rng.uniform(0.5, 1.3, 2).tolist())
    keys["upkeep_cost_share"] = float(rng.choice([0.2, 3]))  # the higher makes it pay to undo
    optimum = cheapest_by_enumeration(keys)
    assert_proves(solve("plan", keys, method="exact"), optimum)
    if optimum is not None:
        transport = solve("plan", keys, method="exact", formulation="transport")
        assert transport.bound <= optimum + 1e-6
        early = solve("plan", keys, max_evaluations=int(rng.integers(1, 700)))
        assert early.bound <= optimum + 1e-6


@given(seed=SEEDS)
def test_the_shares_of_the_stages_sum_to_at_most_the_cost(seed):
    rng = np.random.default_rng(seed)
    case = planning_case(odd_study(rng, stages=3, removal_cost_share=float(rng.random())))
    code, switched = Encoding(case), switched_grid(case)
    layout = code.from_stages(rng.integers(4, size=len(code.slot_kind)))
    shares = [stage_cost(code, switched, stage) for stage in range(3)]
    counts = code.counts(layout)
    total = sum(a + b @ switched.levels_of(n) for (a, b), n in zip(shares, counts, strict=True))
    plan = code.plan(layout)
    if (plan.built.any(axis=0) & plan.retired.any(axis=0)).any():
        assert total < code.cost(layout)
    else:
        assert total == pytest.approx(code.cost(layout))


@pytest.mark.parametrize("method", ["exact", "extensive"])
def test_a_circuit_is_built_and_later_retired_where_that_pays(method):
    keys = two_bus_study(stages=3, load_scale=[1.5, 1, 1], outages="none", upkeep_cost_share=2)
    result = solve("plan", keys, method=method)
    assert_proves(result, 10 + 40 + (1.5 + 20) / 1.05**10 + 20 / 1.05**20)


@pytest.mark.parametrize("method", ["exact", "extensive"])
def test_a_transport_plan_that_fails_gives_a_bound_only(method):
    assert_proves(solve("plan", braess_triangle(), method=method), 7)
    result = solve("plan", braess_triangle(), method=method, formulation="transport")
    assert (result.status, result.objective, result.bound) == ("no_solution", None, 0)
    assert "gives a bound only" in result.message


@pytest.mark.parametrize("method", ["exact", "extensive"])
def test_congestion_is_ruled_out_by_no_goods(method):
    keys = two_bus_study(outages="none", load_scale=2, no_congestion=True)
    keys["generators"].append({"bus": 2, "max_mw": 200, "cost_per_mwh": 40})
    assert_proves(solve("plan", keys, method=method), 10 + 2 * 2)


@pytest.mark.parametrize("method", ["exact", "extensive"])
def test_more_circuits_make_an_outage_less_likely(method):
    """A spur sheds 50 MW with a chance of 1/N, so cheap circuits elsewhere keep the limit."""
    keys = two_bus_study(max_shedding_share=0.26, upkeep_cost_share=0, max_new_circuits=3)
    keys["buses"].append({"bus": 3, "load_mw": 0})
    keys["branches"].append(line(1, 3, cost=1))
    assert_proves(solve("plan", keys, method=method), 2)


@given(seed=SEEDS)
def test_one_more_candidate_never_raises_the_optimum(seed):
    rng = np.random.default_rng(seed)
    keys = odd_study(rng, samples=0)
    ends = rng.choice([row["bus"] for row in keys["buses"]], 2, replace=False).tolist()
    more = line(*ends, float(rng.uniform(0.01, 2)), rating_mw=float(rng.uniform(1, 200)), cost=4)
    # A listed corridor takes no copies, so every candidate is listed in both.
    columns = ("from", "to", "x_pu", "cost")
    listed = keys.get("candidates", []) + [{c: row[c] for c in columns} for row in keys["branches"]]
    before, after = (
        solve("plan", keys | {"candidates": each, "copy_branches": False}, method="exact").objective
        for each in (listed, [*listed, more])
    )
    assert before is None or after <= before + 1e-6


@pytest.mark.parametrize("method", ["pso", "ga"])
def test_a_bound_leaves_a_published_method_as_it_is(method):
    keys, optimum = small_study(1)
    bare, bounded = (
        solve("plan", keys | {"bound_share": share}, method=method, max_evaluations=4000)
        for share in (0, 1)
    )
    assert (bare.bound, bounded.bound) == (None, pytest.approx(optimum))
    assert (bare.solution, bare.evaluations) == (bounded.solution, bounded.evaluations)


def test_hybrid_can_search_with_no_bound():
    result = solve("plan", two_bus_study(bound_share=0), max_evaluations=500)
    assert (result.status, result.objective, result.bound) == ("feasible", 14, None)


def test_a_given_plan_has_a_bound_once_a_limit_allows_for_one():
    keys = two_bus_study(plan={"build": [{"from": 1, "to": 2, "stage": 1}] * 2})
    assert solve("plan", keys).bound is None
    result = solve("plan", keys, max_evaluations=50_000)
    assert (result.status, result.objective, result.bound) == ("feasible", 26, pytest.approx(14))


def test_a_bound_above_a_checked_plan_is_not_reported(monkeypatch):
    monkeypatch.setattr(StagedRelaxation, "bound", 1e6)
    result = solve("plan", two_bus_study(), method="ga", max_evaluations=100)
    assert (result.status, result.bound) == ("feasible", None)
    assert "a checked plan costs less" in result.warnings[0]


def test_a_failed_milp_loses_no_plan(monkeypatch):
    def fail(*_):
        raise SolverError("it broke")

    monkeypatch.setattr(HighsSolver, "solve_milp", fail)
    result = solve("plan", two_bus_study(), max_evaluations=1000)
    assert (result.status, result.objective) == ("feasible", 14)
    assert result.warnings[0] == "the bound could rise no further: it broke"


def test_an_extensive_milp_too_large_is_refused():
    with pytest.raises(gridbound.InputError, match="use exact"):
        gridbound.solve("plan", "rts24", method="extensive", settings={"wind.bins": 100})


@pytest.mark.parametrize("solver", ["glpk", "cbc", "scip"])
def test_another_solver_proves_the_same(solver):
    require_solver(solver)
    keys = two_bus_study(stages=2, load_scale=[1, 1.5])
    assert_proves(solve("plan", keys, method="exact", solver=solver), 14 + 16 / 1.05**10)
    assert_proves(solve("plan", braess_triangle(), method="extensive", solver=solver), 7)


def test_rts24_is_proven():
    result = gridbound.solve("plan", "rts24", method="exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(57.8808, abs=5e-5))


@pytest.mark.parametrize(("name", "cost"), [("case5_tnep", 1), ("case3_tnep", 2)])
def test_powermodels_expansion_costs(name, cost):
    path = public_file(f"powermodels/{name}.m")
    assert_proves(gridbound.solve("plan", path, method="exact", workers=1), cost)


@pytest.mark.parametrize(
    ("system", "most", "generation", "cost"),
    [
        ("garver6", 4, "redispatched", 110),
        ("garver6", 4, "fixed", 200),
        ("ieee24", 3, "redispatched", 152),
        ("south_brazil46", 3, "redispatched", 72.87),
    ],
)
def test_the_classic_optima(system, most, generation, cost):
    keys = {name: public_file(f"expansion/{system}_{name}.csv") for name in ("buses", "corridors")}
    keys |= {"max_new_circuits": most, "generation": generation}
    assert_proves(solve("plan", keys, method="exact"), cost)


def test_the_solvers_thread_count_can_be_set():
    keys, optimum = small_study(0)
    for threads in (1, 2):
        assert_proves(
            solve("plan", keys, method="exact", solver_options={"threads": threads}), optimum
        )


@pytest.mark.parametrize("power", [1, 1e-3, 1e-5])
def test_a_line_that_is_short_by_a_ten_thousandth_is_doubled_at_any_size(power):
    keys = two_bus_study(outages="none", max_shedding_share=0, upkeep_cost_share=0)
    keys["buses"][1]["load_mw"] = 60.006 * power
    keys["branches"] = [line(1, 2, 0.1 / power, rating_mw=60 * power, cost=10)]
    assert_proves(solve("plan", keys, method="exact"), 10)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize(
    ("money", "prohibitive"), [(1, 1e15), (1, 1e30), (1e10, 1e12), (1e-9, 1e3)]
)
def test_a_prohibitive_cost_hides_no_other(solver, money, prohibitive):
    keys = ring_study(0)
    for row in keys["branches"]:
        row["cost"] *= money
    ends = [row["bus"] for row in keys["buses"][::2]]
    keys["candidates"] = [line(*ends, rating_mw=1, cost=prohibitive)]
    result = solve("plan", keys, method="exact", solver=solver)
    optimum = pytest.approx(small_study(0)[1] * money, rel=1e-6, abs=0)
    assert (result.status, result.objective, result.bound) == ("optimal", optimum, optimum)


def test_a_prohibitive_cost_that_must_be_paid_is_proven():
    keys = two_bus_study(copy_branches=False, upkeep_cost_share=0)
    keys["buses"].append({"bus": 3, "load_mw": 0})
    keys["candidates"] = [
        line(1, 2, rating_mw=60, cost=1e15),
        line(1, 3, cost=1),
        line(1, 3, cost=2),
    ]
    result = solve("plan", keys, method="exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(1e15))
