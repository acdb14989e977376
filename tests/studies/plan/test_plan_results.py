"""What a result says of its plan, how `check` confirms it, and the time that is left for it."""

import numpy as np
import pytest
from plan_oracle import PlanOracle
from random_plans import random_plan_study
from synthetic import EMPTY, line, planning_case, solve, two_bus_study

import gridbound
from gridbound.studies.core.options import Options
from gridbound.studies.plan.results import final_check

SECOND = {"build": [{"from": 1, "to": 2, "stage": 1}]}


def evaluated(keys, plan, **options):
    return solve("plan", keys | {"plan": plan}, method="evaluate", **options)


def warned(result, words):
    return [each for each in result.warnings if words in each]


def congested(**keys):
    """The line binds in the second hour, when the dear unit at the load sets the price."""
    study = two_bus_study(objective="total", outages="none", years_per_stage=1, **keys)
    study["generators"].append({"bus": 2, "max_mw": 200, "cost_per_mwh": 40})
    return study | {
        "hours": [{"hour": 1, "weight": 6570}, {"hour": 2, "weight": 2190}],
        "hourly_load": [{"hour": 1, "2": 40}, {"hour": 2, "2": 160}],
    }


@pytest.mark.parametrize("seed", [0, 5])
def test_the_total_without_a_circuit_is_that_of_scipy(seed):
    keys = random_plan_study(seed, {"total", "value_of_lost_load", "stages", "hours", "single"})
    oracle = PlanOracle(keys)
    plan = max(
        oracle.plans(), key=lambda e: (len(e["build"]), len({r["stage"] for r in e["build"]}))
    )
    built = (result := evaluated(keys, plan)).solution["build"]
    assert {row["stage"] for row in built} == {1, 2}
    for at, row in enumerate(built):
        total = oracle.objective({"build": built[:at] + built[at + 1 :], "retire": []})
        assert row["total_without"] == pytest.approx(total)
        assert row["benefit"] == pytest.approx(total - result.objective, abs=1e-6)
        own = keys["candidates"][row["candidate"] - 1]
        assert all(row[key] == own[key] for key in ("cost", "rating_mw", "x_pu"))


def test_a_circuit_that_the_limits_need_has_no_benefit_but_a_shedding():
    (row,) = evaluated(two_bus_study(), SECOND).solution["build"]
    assert (row["shedding_without_mw"], row["curtailment_without_mw"]) == pytest.approx((50, 0))
    keys = two_bus_study(objective="total", value_of_lost_load=100, max_shedding_share=0)
    (row,) = evaluated(keys, SECOND).solution["build"]
    assert (row["total_without"], row["benefit"]) == (None, None)


def test_flows_and_prices():
    solution = evaluated(congested(), SECOND).solution
    assert [row["branch"] for row in solution["flows"]] == [1, None]
    for row in solution["flows"]:
        assert [*row.values()][5:] == pytest.approx([60, 30, 60, 1, 2190])
    prices = [[*row.values()] for row in solution["prices"]]
    assert np.array(prices) == pytest.approx(np.array([[1, 1, 10, 10, 10], [1, 2, 17.5, 10, 40]]))


def test_flows_need_no_costs_and_no_dispatch_that_serves_all():
    keys = two_bus_study(load_scale=2, outages="none")
    solution = evaluated(keys, {}).solution
    assert (solution["flows"][0]["peak_flow_mw"], solution["prices"]) == (pytest.approx(60), [])
    del keys["generators"][0]["cost_per_mwh"]
    assert evaluated(keys, {}).solution["flows"] == solution["flows"]


def with_spur(**keys):
    study = two_bus_study(retirement=False, **keys)
    study["buses"].append({"bus": 3, "load_mw": 9})
    study["branches"] += [line(1, 2, rating_mw=60, cost=10), line(2, 3, rating_mw=10, cost=1)]
    return study


def test_shedding_by_contingency():
    solution = evaluated(with_spur(load_scale=1.1), {}).solution
    rows = solution["outage_shedding"]
    assert [row["branch"] for row in rows] == [3, 1, 2]
    assert [row["mean_shedding_mw"] for row in rows] == pytest.approx([9.9, 4.9, 4.9])
    total_mw = sum(row["expected_shedding_mw"] for row in rows)
    assert total_mw == pytest.approx(solution["stages"][0]["expected_shedding_mw"])


def test_circuits_that_are_built_only_for_radial_outages():
    spur = {"build": [{"from": 2, "to": 3, "stage": 1}]}
    (warning,) = warned(evaluated(with_spur(), spur), "radial")
    assert "(2-3)" in warning
    assert 'outages = "connected"' in warning
    # Here the spur is also too weak with nothing out.
    keys, two = with_spur(), {"build": spur["build"] * 2}
    keys["branches"][-1]["rating_mw"] = 5
    assert (result := evaluated(keys, two)).has_answer
    assert not warned(result, "radial")


def a_day(**keys):
    load_mw = np.random.default_rng(0).uniform(20, 110, 24)
    loads = [{"hour": hour, "2": mw} for hour, mw in enumerate(load_mw.tolist(), 1)]
    hours = [{"hour": hour, "weight": 365} for hour in range(1, 25)]
    return congested(**keys) | {"hours": hours, "hourly_load": loads}, load_mw


def test_a_plan_of_representative_hours_is_priced_on_all():
    keys, load_mw = a_day(representative_hours=4)
    result = evaluated(keys, {})
    fuel = 365e-6 * (10 * load_mw + 30 * np.maximum(load_mw - 60, 0)).sum()
    assert result.solution["all_hours_objective"] == pytest.approx(2 + fuel)
    assert result.objective != pytest.approx(2 + fuel)
    assert not warned(result, "all hours")


def test_a_plan_that_fails_on_all_hours_gets_a_warning():
    keys, load_mw = a_day(representative_hours=2)
    keys |= {"objective": "investment", "generators": keys["generators"][:1]}
    few_mw = evaluated(keys, {}).solution["stages"][0]["expected_shedding_mw"]
    all_mw = np.maximum(load_mw - 60, 0).mean()
    assert few_mw < all_mw
    result = evaluated(keys | {"max_shedding_share": (few_mw + all_mw) / 2 / load_mw.mean()}, {})
    assert result.has_answer
    assert result.solution["all_hours_stages"][0]["expected_shedding_mw"] == pytest.approx(all_mw)
    assert warned(result, "fails on all hours")


def test_the_rows_of_a_result_are_a_plan_whose_figures_are_no_input():
    result = evaluated(congested(), SECOND)
    again = evaluated(congested(), {"build": result.solution["build"]})
    assert (again.solution, again.warnings) == (result.solution, result.warnings)
    other = evaluated(congested(), {"build": [result.solution["build"][0] | {"x_pu": 0.5}]})
    assert other.objective == result.objective
    assert warned(other, "x_pu = 0.5 is left out")


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("build", "benefit"),
        ("build", "rating_mw"),
        ("stages", "fuel_cost"),
        ("outage_shedding", "mean_shedding_mw"),
        ("all_hours_stages", "operating_cost"),
    ],
)
def test_check_confirms_each_figure(table, column):
    keys, _ = a_day(representative_hours=4, max_shedding_share=0.9, value_of_lost_load=500)
    keys |= {
        "outages": "single",
        "generators": keys["generators"][:1],
        "branches": keys["branches"] * 2,
    }
    keys["hourly_load"][0]["2"] = 150
    content = evaluated(keys, SECOND).to_dict()
    passed = gridbound.check(EMPTY, content)
    assert passed.check.passed
    assert not any(key in passed.message for key in (table, "flows", "prices", "all_hours"))
    content["solution"][table][0][column] *= 1.5
    (problem,) = gridbound.check(EMPTY, content).check.problems
    assert column in problem


def test_figures_that_find_no_time_are_null(monkeypatch):
    monkeypatch.setattr(final_check, "_LATE_SECONDS", 0)
    result = evaluated(a_day(representative_hours=4, bound_share=0)[0], SECOND, time_limit=1e-6)
    assert result.has_answer
    assert result.solution["build"][0]["benefit"] is result.solution["all_hours_objective"] is None
    assert warned(result, "there was no time for")


@pytest.mark.parametrize(("check", "least", "most"), [(30, 30, 50), (60, 70, 75), (500, 50, 50)])
def test_the_search_leaves_time_for_the_check_or_the_run_says_so(check, least, most, monkeypatch):
    monkeypatch.setattr(final_check, "estimate_seconds", lambda *_: check)
    shown, warnings, case = [], [], planning_case(two_bus_study())
    monkeypatch.setattr(final_check, "monotonic", lambda: 0)
    options = Options(progress=shown.append, started=0)
    assert least <= final_check.FinalCheck(case, options, warnings, 100).reserve() <= most
    assert [each.notice for each in shown] == warnings
    assert len(warnings) == (check > 100)
