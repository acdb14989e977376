import json
from dataclasses import replace
from functools import cache

import moocore
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given, settings
from synthetic import SEEDS, odd_study, planning_case, ring_study, solve, two_bus_study

import gridbound
from gridbound.decomposition.contract import Proposal
from gridbound.decomposition.evaluator import Evaluator
from gridbound.decomposition.execution.executors import Executor
from gridbound.instances.network.costs import PiecewiseCost, PolynomialCost
from gridbound.instances.plan.front_file import FrontCase
from gridbound.instances.plan.planning import FrontRules
from gridbound.models.solver import find_solver
from gridbound.output import ResultFolder
from gridbound.studies.plan.pareto import problem
from gridbound.studies.plan.pareto.checker import FrontCheck, Trial

LIMIT_MW = 2.0


def evaluate(problem, candidates):
    return Evaluator(problem, Executor(problem, None)).evaluate(list(map(Proposal, candidates)))


def front_study(seed):
    heavier = {"name": "heavier", "load_scale": 1.5}
    keys = ring_study(seed) | {"front": {"max_shedding_mw": LIMIT_MW}}
    moved = {"wind_farms": [{"bus": keys["buses"][0]["bus"], "capacity_mw": 10}]}
    return keys | {"scenarios": [heavier, moved]}


@cache
def front_result(seed):
    return solve("plan", front_study(seed), method="nsga2", seed=seed, max_evaluations=1200)


def counts_by_stage(keys, row):
    def made(action, branch, stage):
        ends = branch["from"], branch["to"]
        return sum((e["from"], e["to"]) == ends and e["stage"] <= stage for e in row[action])

    return [
        [1 + made("build", b, t) - made("retire", b, t) for b in keys["branches"]] for t in (1, 2)
    ]


def per_mwh(keys, row):
    """Fuel cost by SciPy, and rent from the prices of `dispatch`."""
    fuel = rent = load = 0
    for scale, counts in zip(
        np.resize(keys["load_scale"], 2), counts_by_stage(keys, row), strict=True
    ):
        circuits = oracle.circuits_of(keys, counts)
        fuel += oracle.expectations(keys, circuits, scale, penalties=(1000, 50))[0]
        buses = [bus | {"load_mw": scale * bus["load_mw"]} for bus in keys["buses"]]
        more = [(farm["bus"], farm["capacity_mw"], 0) for farm in keys["wind_farms"]]
        more += [(bus["bus"], bus["load_mw"], 1000) for bus in buses if bus["load_mw"]]
        units = [dict(zip(("bus", "max_mw", "cost_per_mwh"), each, strict=True)) for each in more]
        lines = [{key: each[key] for key in each if key != "cost"} for each in circuits]
        market = {"buses": buses, "generators": keys["generators"] + units, "branches": lines}
        tables = solve("dispatch", market | {"losses": True}).tables
        price, flows = tables["buses"].set_index("bus").lmp, tables["branches"]
        rent += flows.flow_mw @ (price[flows["to"]].to_numpy() - price[flows["from"]].to_numpy())
        load += sum(bus["load_mw"] for bus in buses)
    return np.array([fuel, rent]) / load


@pytest.mark.parametrize("seed", range(4))
def test_nsga2_finds_the_true_front(seed):
    keys, solution = front_study(seed), front_result(seed).solution
    case = planning_case(keys | {"max_curtailment_share": 1})
    case = replace(case, max_shedding_mw=np.full(2, LIMIT_MW))
    layouts = {
        tuple(bytes(map(int, row)) for row in counts) for _, counts in oracle.every_plan(keys)
    }
    evaluations = evaluate(problem.FrontProblem(case, FrontRules(), find_solver()), layouts)
    true = moocore.filter_dominated(np.array([e.objectives for e in evaluations if e.is_feasible]))
    found = np.array([row["objectives"] for row in solution["front"]])
    reference = true.max(axis=0) + 0.1 * np.ptp(true, axis=0) + 1e-3
    share = moocore.hypervolume(found, ref=reference) / moocore.hypervolume(true, ref=reference)
    assert 0.99 <= share <= 1.001
    assert moocore.is_nondominated(found).all()
    own = moocore.hypervolume(found, ref=solution["reference_point"])
    assert solution["hypervolume"] == pytest.approx(own)


@pytest.mark.parametrize("seed", [0, 2])
def test_the_picks_follow_their_equations(seed):
    keys, result = front_study(seed), front_result(seed)
    picks = {row["pick"]: row for row in result.solution["picks"]}
    before = per_mwh(keys, picks["unplanned"]).sum()
    for name in ("cost-benefit", "robust"):
        row = picks[name]
        figures = [per_mwh(keys | each, row) for each in ({}, *keys["scenarios"])]
        assert [row["fuel_per_mwh"], row["rent_per_mwh"]] == pytest.approx(figures[0], abs=1e-3)
        ratios = (before - np.array([figures[0].sum(), np.max(figures, 0).sum()])) / row["cost"]
        assert [row["cost_benefit"], row["robust_cost_benefit"]] == pytest.approx(ratios, abs=1e-3)
    assert picks["cost-benefit"]["cost_benefit"] == result.tables["front"].cost_benefit.max()
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(picks["cost-benefit"]["cost"])
    entries = [dict([*row.items()][:4]) for row in result.solution["build"]]
    assert entries == picks["cost-benefit"]["build"]


def two_prices(**keys):
    """More circuits bring more cheap power, which only a heavier load needs."""
    study = two_bus_study(outages="none", load_scale=1.5, max_new_circuits=3, upkeep_cost_share=2)
    study["generators"].append({"bus": 2, "max_mw": 200, "cost_per_mwh": 40})
    return study | {"scenarios": [{"load_scale": 3}], **keys}


def test_the_robust_pick_is_the_best_of_the_front_in_the_worst_scenario():
    keys = two_prices(front={"pick": "robust"})
    keys["branches"][0]["r_pu"] = 0.001  # so that each circuit more lowers the rent a little
    result = solve("plan", keys, method="nsga2", max_evaluations=100)
    assert [len(row["build"]) for row in result.solution["front"][-4:]] == [0, 1, 2, 3]
    assert [len(row["build"]) for row in result.solution["picks"]] == [1, 2, 0]
    assert len(result.solution["build"]) == 2
    # With no plan: fuel of 60 * 10 + 15 * 40 and a rent of 60 * 30, for 75 MW.
    assert result.solution["picks"][0]["cost_benefit"] == pytest.approx((40 - 10) / 50, rel=1e-2)


def test_a_scenario_changes_the_generation_mix_and_a_given_plan_stands_beside_the_picks():
    plan = {"build": [{"from": 1, "to": 2, "stage": 1}]}
    scenario = {"generator_limits": [{"generator": 1, "max_mw": 0}]}
    result = solve("plan", two_prices(plan=plan, scenarios=[scenario]), method="nsga2")
    row = result.solution["picks"][-1]
    assert (row["pick"], row["fuel_per_mwh"], row["worst_fuel_per_mwh"]) == ("given", 10, 40)


@settings(max_examples=settings.default.max_examples * 3 // 5)
@given(seed=SEEDS)
def test_the_search_and_the_checker_agree_on_fuel(seed):
    rng = np.random.default_rng(seed)
    case = planning_case(odd_study(rng, max_shedding_share=1, max_curtailment_share=1))
    curves = PolynomialCost((5, 20, 0.05)), PiecewiseCost(((0, 0), (30, 300), (90, 2400)))
    object.__setattr__(case.network.generators, "costs", (*curves, PolynomialCost((0, 30))))
    fast = problem.FrontProblem(case, FrontRules(), find_solver())
    code = fast.encoding
    layout = code.from_stages(1 * (rng.random(len(code.slot_kind)) < 0.75))
    check = FrontCheck(FrontCase(FrontRules(), [("base", case)], None))
    (claimed,), (checked,) = evaluate(fast, [layout]), evaluate(check, [Trial(code.plan(layout))])
    if claimed.is_feasible:
        assert claimed.objectives[:2] == pytest.approx(checked.objectives[:2], rel=1e-7)
    else:
        assert not checked.is_feasible


def test_a_plan_that_the_search_misjudges_is_left_off(monkeypatch):
    monkeypatch.setattr(problem._StageCosts, "fuel_cost", lambda _, counts: -float(counts.sum()))
    result = solve("plan", two_prices(), method="nsga2")
    assert [row["objectives"] for row in result.solution["front"]] == [[20, 1200, 1800]]
    assert "the checker refused" in result.warnings[0]


def test_the_number_of_workers_changes_nothing():
    one, two = (
        gridbound.solve(
            "plan",
            "ieee14",
            method="nsga2",
            max_evaluations=70,
            workers=workers,
            settings={"scenarios": [], "wind.bins": 2},
        )
        for workers in (1, 2)
    )
    assert one.solution == two.solution
    assert len(one.solution["front"]) > 2


def test_a_key_that_strays_into_a_scenario_is_refused_by_every_method():
    with pytest.raises(gridbound.InputError, match="scenarios row 1: unknown key 'outages'"):
        solve("plan", two_bus_study(scenarios=[{"outages": "none"}]))


def test_a_saved_front_keeps_its_plans(tmp_path):
    result = solve("plan", two_prices(), method="nsga2")
    ResultFolder(tmp_path, force=False).write(result)
    saved = pd.read_csv(tmp_path / "front.csv")
    assert list(map(json.loads, saved.build)) == [row["build"] for row in result.solution["front"]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenarios": [{}, {"load_scale": [1, 2]}]}, "scenarios row 2.*has 2 values"),
        ({"scenarios": [{"stages": 2}]}, "scenarios row 1: unknown key 'stages'"),
        ({"scenarios": [{"wind_farms": [{"bus": 9, "capacity_mw": 1}]}]}, "row 1.*no bus 9"),
        ({"front": {"max_shedding_mw": [1, 2]}}, "front.max_shedding_mw has 2 values"),
        ({"front": {"pik": "robust"}}, "the nearest is 'front.pick'"),
        ({"generators": [{"bus": 1, "max_mw": 90}]}, "prices need generator costs"),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(gridbound.InputError, match=message):
        solve("plan", two_prices(**keys), method="nsga2")
