import numpy as np
import pytest
from commands import require_solver
from hypothesis import given
from synthetic import SEEDS, line, planning_case, random_study, small_study, solve, two_bus_study

import gridbound
from gridbound.instances.plan.entries import to_entries
from gridbound.models.dc.dispatch.pricing import Market
from gridbound.studies.plan.checker import check_plan
from gridbound.studies.plan.encoding import Encoding
from gridbound.studies.plan.subproblems.reliability import StageReliability

METHODS = ["hybrid", "pso", "ga"]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("method", METHODS)
def test_the_search_equals_brute_force(method, seed):
    keys, optimum = small_study(seed)
    result = solve("plan", keys, method=method, max_evaluations=4000)
    if optimum is None:
        assert (result.has_answer, result.objective) == (False, None)
    elif method == "pso":  # as published, it may settle early
        assert result.bound - 1e-6 <= optimum <= result.objective + 1e-9 <= 1.25 * optimum
    else:
        assert result.objective == pytest.approx(optimum, abs=1e-9)


def test_hybrid_proves_the_best_known_cost_of_ieee14():
    result = gridbound.solve("plan", "ieee14", max_evaluations=100_000, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(35.5157, abs=5e-5))
    assert result.tables["bound_history"].bound.is_monotonic_increasing
    history = result.tables["history"]
    assert history.objective.is_monotonic_decreasing
    assert history.objective.iloc[-1] == pytest.approx(result.objective)


@pytest.mark.parametrize("method", METHODS)
def test_the_number_of_workers_changes_nothing(method):
    def run(seed, workers):
        result = gridbound.solve(
            "plan", "ieee14", method=method, seed=seed, workers=workers, max_evaluations=1200
        )
        assert result.warnings == ()
        history = [(row["evaluations"], row["objective"]) for row in result.history]
        return result.solution, result.bound, history

    alone = run(3, 1)
    assert alone == run(3, 3)
    assert alone != run(4, 1)


@given(seed=SEEDS)
def test_the_search_and_the_checker_agree_on_costs(seed):
    rng = np.random.default_rng(seed)
    rates = ("discount_rate", "removal_cost_share", "upkeep_cost_share")
    keys = random_study(rng, 0, size=3) | {"stages": 3, "outages": "none"}
    case = planning_case(keys | {name: float(rng.random()) for name in rates})
    code = Encoding(case)
    layout = code.from_stages(rng.integers(4, size=len(code.slot_kind)))
    verdict = check_plan(case, to_entries(case, code.plan(layout)))
    assert code.cost(layout) == pytest.approx(verdict.cost)


def test_a_circuit_is_built_as_late_as_the_load_allows():
    result = solve("plan", two_bus_study(stages=3, load_scale=[1, 1, 1.5], outages="none"))
    assert [[*row.values()][:4] for row in result.solution["build"]] == [[1, 2, 3, None]]
    assert result.objective == pytest.approx(2 + 2 / 1.05**10 + (10 + 4) / 1.05**20)


def test_a_bus_with_no_load_stays_connected():
    keys = two_bus_study(outages="none")
    keys["buses"].append({"bus": 3, "load_mw": 0})
    keys["branches"] += [line(2, 3, cost=5), line(1, 3, cost=50)]
    assert solve("plan", keys).solution["retire"] == [{"from": 1, "to": 3, "stage": 1, "branch": 3}]


@pytest.mark.parametrize("method", METHODS)
def test_no_congestion_takes_a_circuit_that_reliability_does_not(method):
    keys = two_bus_study(outages="none", load_scale=2)
    keys["generators"].append({"bus": 2, "max_mw": 200, "cost_per_mwh": 40})
    free, held = (
        solve("plan", keys | {"no_congestion": rule}, method=method, max_evaluations=300).solution
        for rule in (False, True)
    )
    assert (len(free["build"]), free["stages"][0]["lmp_spread"]) == (0, pytest.approx(30))
    assert (len(held["build"]), held["stages"][0]["lmp_spread"]) == (1, 0)


def test_a_study_that_no_plan_satisfies_says_what_is_broken():
    result = solve("plan", two_bus_study(max_new_circuits=0))
    assert (result.status, result.objective) == ("infeasible", None)
    assert "expected shedding is 50 MW" in result.check.problems[0]


def test_a_plan_that_the_search_wrongly_accepts_is_not_reported(monkeypatch):
    monkeypatch.setattr(StageReliability, "holds", lambda *_: True)
    result = solve("plan", two_bus_study())
    assert result.status == "no_solution"
    assert "the checker refused" in result.warnings[0]


def test_prices_that_cannot_be_found_lose_no_plan(monkeypatch):
    def fail(*_, **__):
        raise gridbound.SolverError("no verdict")

    monkeypatch.setattr(Market, "clear", fail)
    result = solve("plan", two_bus_study())
    assert (result.objective, result.warnings[0]) == (14, "stage 1 has no LMP spread: no verdict")


def test_sampling_estimates_the_exact_expectation():
    keys = two_bus_study(outages="probability", outage_probability=0.3, samples=4000)
    keys["branches"] *= 2
    (stage,) = solve("plan", keys, method="evaluate").solution["stages"]
    error = stage["shedding_standard_error_mw"]
    assert error == pytest.approx(50 * (0.09 * 0.91 / 4000) ** 0.5, rel=0.1)
    assert stage["expected_shedding_mw"] == pytest.approx(50 * 0.3**2, abs=3 * error)


@pytest.mark.parametrize("solver", ["glpk", "cbc", "scip"])
def test_another_solver_finds_the_same_plan(solver):
    require_solver(solver)
    keys = two_bus_study(wind_farms=[{"bus": 1, "capacity_mw": 40}])
    result = solve("plan", keys, solver=solver, max_evaluations=50)
    assert (result.solver, result.objective) == (solver, pytest.approx(10 + 2 * 2))
