"""Each rule of the checker, broken in turn."""

import pytest
from synthetic import line, solve, two_bus_study

SECOND = {"build": [{"from": 1, "to": 2, "stage": 1}]}


def problems(keys):
    result = solve("plan", keys, method="evaluate")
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
