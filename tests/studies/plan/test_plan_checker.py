"""Each rule of the checker, broken in turn, and its figures against SciPy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from plan_oracle import PlanOracle
from random_plans import random_features, random_plan_study
from synthetic import EMPTY, line, planning_case, random_network, solve, two_bus_study

from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.plan.entries import from_entries
from gridbound.instances.plan.front_file import read_front_case
from gridbound.models.dc.hourly.dispatcher import Dispatcher
from gridbound.models.errors import SolverError
from gridbound.studies.plan.checker import StageCheck, check_plan
from gridbound.studies.plan.checking import batches, states, tasks
from gridbound.studies.plan.checking.batches import Workers
from gridbound.studies.plan.enumeration import PlainEnumeration
from gridbound.studies.plan.pareto.checker import FrontCheck, Trial

SECOND = {"build": [{"from": 1, "to": 2, "stage": 1}]}
HOURS = {"hours": [{"hour": 1, "weight": 8000}, {"hour": 2, "weight": 760}]}


def evaluated(keys):
    return solve("plan", keys, method="evaluate")


def problems(keys):
    result = evaluated(keys)
    assert result.status == ("infeasible" if result.check.problems else "feasible")
    return list(result.check.problems)


def test_shedding():
    assert problems(two_bus_study(plan=SECOND)) == []
    assert problems(two_bus_study(plan=SECOND, stages=2, load_scale=[1, 1.3])) == [
        "stage 2: expected shedding is 5 MW, over the limit of 0.00325 MW "
        "(the largest share with 1-2 out)"
    ]


def test_curtailment():
    (problem,) = problems(two_bus_study(plan=SECOND, wind_farms=[{"bus": 1, "capacity_mw": 100}]))
    assert problem.startswith("stage 1: expected curtailment is")


def test_connection():
    keys = two_bus_study(outages="none", plan={"retire": [{"from": 2, "to": 3, "stage": 1}]})
    keys["buses"].append({"bus": 3, "load_mw": 0})
    keys["branches"].append(line(2, 3, cost=1))
    assert problems(keys) == ["stage 1: the plan cuts off bus 3"]


def test_a_state_that_cannot_balance():
    keys = two_bus_study(minimum_outputs=True, max_shedding_share=1)
    keys["generators"][0]["min_mw"] = 20
    assert problems(keys) == ["stage 1: no shedding can balance the network with 1-2 out"]


def test_congestion():
    keys = two_bus_study(outages="none", load_scale=2, no_congestion=True)
    keys["generators"].append({"bus": 2, "max_mw": 200, "cost_per_mwh": 40})
    assert problems(keys) == ["stage 1: the congestion price spreads over 30 $/MWh"]


@pytest.mark.parametrize(("rule", "sheds"), [("curtail", False), ("must-take", True)])
def test_wind_that_must_be_taken_can_force_shedding(rule, sheds):
    # Two thirds of the wind and one third of the unit's output cross the weak line.
    keys = {
        "buses": [{"bus": 1, "load_mw": 0}, {"bus": 2, "load_mw": 0}, {"bus": 3, "load_mw": 120}],
        "generators": [{"bus": 2, "max_mw": 200}],
        "branches": [line(1, 2, cost=1), line(2, 3, cost=1), line(1, 3, rating_mw=45, cost=1)],
        "wind_farms": [{"bus": 1, "capacity_mw": 60}],
    }
    result = solve("plan", keys | {"outages": "none", "wind_rule": rule}, method="evaluate")
    (stage,) = result.solution["stages"]
    assert (stage["expected_shedding_mw"] > 1) == sheds
    assert (stage["expected_curtailment_mw"] > 1) != sheds


def test_the_intact_network_keeps_the_limits_at_its_normal_ratings():
    keys = two_bus_study(plan=SECOND, load_scale=2.6, emergency_rating=3)
    assert problems(keys) == [
        "stage 1: in the intact network, expected shedding is 10 MW, over the limit of 0.0065 MW "
        "(the largest share with nothing out)"
    ]


def test_an_hour_with_no_dispatch():
    keys = two_bus_study(objective="total", outages="none", **HOURS)
    keys["hourly_load"] = [{"hour": 1, "2": 50}, {"hour": 2, "2": 70}]
    assert problems(keys) == ["stage 1: there is no dispatch in hour 2"]
    (stage,) = evaluated(keys | {"value_of_lost_load": 1000}).solution["stages"]
    assert stage["expected_shedding_mw"] is None
    year = [stage[key] for key in ("shed_mwh", "lost_load_cost", "fuel_cost")]
    assert year == pytest.approx([7600, 7.6e6, 10 * (8000 * 50 + 760 * 60)])


def test_a_phase_shifter_that_overloads_its_loop_whatever_the_dispatch():
    keys = two_bus_study(objective="total", outages="none", value_of_lost_load=100)
    keys["branches"].append(line(1, 2, rating_mw=60, shift_deg=30, cost=1))
    assert problems(keys) == ["stage 1: there is no dispatch in wind state 1"]


def test_the_budget():
    assert problems(two_bus_study(plan=SECOND, budget=9)) == [
        "the plan spends 10, over the budget of 9"
    ]


@pytest.mark.parametrize("seed", range(8))
def test_any_plan_gets_the_verdict_of_scipy(seed):
    keys = random_plan_study(seed, random_features(seed))
    oracle, case = PlanOracle(keys), planning_case(keys)
    plans = [each for each in oracle.plans() if "must_not_build" not in oracle.breaches(each)]
    for at in np.random.default_rng(seed).integers(len(plans), size=3):
        found, expected = check_plan(case, plans[at]), oracle.objective(plans[at])
        assert (None if found.problems else found.cost) == (expected and pytest.approx(expected))


@pytest.mark.parametrize("rule", ["curtail", "must-take"])
@pytest.mark.parametrize("many", [1, 400])
@pytest.mark.parametrize("seed", range(2))
def test_a_state_settled_by_a_known_dispatch_is_as_if_solved(seed, many, rule, monkeypatch):
    monkeypatch.setattr(states, "_MANY_OUTAGES", many)
    keys = random_network(np.random.default_rng(seed), size=8, extra_lines=6)
    keys["wind_farms"] = [{"bus": keys["buses"][3]["bus"], "capacity_mw": 90}]
    case = planning_case(keys | {"load_scale": 0.6, "wind": {"bins": 2}, "wind_rule": rule})
    task, solves = StageCheck(case, from_entries(case, {}, ""), 0).limits, []
    model, each = PlainEnumeration(task.planned), task.planned.states.take(slice(None))
    usual = PlainEnumeration._solve
    monkeypatch.setattr(
        PlainEnumeration, "_solve", lambda *a, **k: solves.append(1) or usual(*a, **k)
    )
    alone = np.hstack([model.outcomes([state], rule == "must-take") for state in each])
    one_by_one = len(solves)
    assert Workers().solve([task])[task] == pytest.approx(alone, abs=1e-5)
    assert alone.max() > 1
    assert len(solves) - one_by_one < one_by_one


def test_the_workers_change_no_figure(monkeypatch):
    monkeypatch.setattr(batches, "_SHARED_ABOVE", 0)
    monkeypatch.setattr(tasks, "_BUS_STATES_A_BATCH", 0)
    monkeypatch.setattr(tasks, "_FEWEST_STATES", 7)
    keys = random_network(np.random.default_rng(1), size=8, extra_lines=6)
    keys["wind_farms"] = [{"bus": keys["buses"][3]["bus"], "capacity_mw": 90}]
    one, two = (solve("plan", keys, method="evaluate", workers=count) for count in (1, 2))
    assert one.solution["outage_shedding"]
    assert (one.solution, one.warnings) == (two.solution, two.warnings)
    # A worker may get any batch after any other, and as a copy.
    case = planning_case(keys)
    task = StageCheck(case, from_entries(case, {}, ""), 0).limits
    whole, solver = Workers().solve([task])[task], pickle.loads(pickle.dumps(task)).solver()
    for first in reversed(range(0, task.count, 7)):
        assert np.array_equal(solver(slice(first, first + 7), None), whole[:, first : first + 7])


def test_a_dispatch_that_is_not_optimal_gives_no_figure(monkeypatch):
    def dear_first(self, operation, *rest, usual=Dispatcher.solve, **named):
        swapped = replace(operation.generators, cost_per_mwh=np.array([[40.0, 10.0]]))
        return usual(self, replace(operation, generators=swapped), *rest, **named)

    keys = two_bus_study(objective="total", outages="none")
    keys["generators"].append({"bus": 2, "max_mw": 200, "cost_per_mwh": 40})
    monkeypatch.setattr(Dispatcher, "solve", dear_first)
    with pytest.raises(SolverError, match="cheaper"):
        check_plan(planning_case(keys), {})


@pytest.mark.parametrize("seed", range(3))
def test_the_fronts_fuel_and_rent_over_hours_are_those_of_dispatch(seed):
    features = {"total", "hourly_cost", "hourly_availability", "links", "single"}
    keys = random_plan_study(seed, features) | {"value_of_lost_load": 1000}
    oracle, case = PlanOracle(keys), planning_case(keys)
    keys["front"] = {"curtailment_penalty_per_mwh": 0}
    check = FrontCheck(read_front_case(StudyFile(EMPTY, keys), case))
    (key,) = check.keys(Trial(from_entries(case, {}, "")))
    fuel, rent, _ = check.subproblem(None)(key)
    study = oracle.dispatch_keys(0, oracle.existing) | {"outages": "none"}
    lines, weight = study["branches"], np.array([row["weight"] for row in study["hours"]])
    costs = [
        solve("dispatch", study | {"branches": lines[:at] + lines[at + 1 :]}).objective
        for at in range(len(lines))
    ]
    assert fuel == pytest.approx(np.mean(costs) / weight.sum())
    rents = [row["rent"] for row in solve("dispatch", study).solution["branches"]]
    assert rent == pytest.approx(sum(rents) / weight.sum())
