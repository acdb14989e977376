"""Several load levels: against brute force, pandapower and PyPSA."""

import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from feeders import CRITERIA, EMPTY, two_banks
from load_levels import by_hour, random_levels, swinging_loads
from loss_bounds import chain_prices_kw, radial_switchings, random_feeder
from switched_nets import loss_if_within_limits, random_net, switched

import gridbound
from gridbound import InputError
from gridbound.decomposition import Context
from gridbound.decomposition.bounding.cut_loop import CutLoop
from gridbound.decomposition.budget import Budget
from gridbound.decomposition.search import search
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.models.feeder import level_sweep
from gridbound.models.solver import MilpRequest, find_solver
from gridbound.studies.restore.level_checker import checker_of
from gridbound.studies.restore.master import groups
from gridbound.studies.restore.master.losses import meshed_bound_kw
from gridbound.studies.restore.master.model import RestoreModel
from gridbound.studies.restore.problem import RestoreProblem
from gridbound.studies.restore.study import problem_of
from gridbound.studies.restore.subproblems.goal import Goal

pytestmark = pytest.mark.filterwarnings("ignore")


def ring(rating_mva=0):
    """A bank at bus 1 and a ring through buses 2, 3 and 4, open at row 3. Bus 3 has generator 2."""
    bus = np.tile([0, 1, 1, 0.5, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9], (4, 1))
    bus[:, 0], bus[0, 1:4] = [1, 2, 3, 4], (3, 0, 0)
    gen = [[1, 0, 0, 9, -9, 1, 10, 1, 9, 0], [3, 0, 0, 2, -2, 1, 10, 1, 4, 0]]
    branch = np.tile([0, 0, 0.01, 0.01, 0, 0, 0, 0, 0, 0, 1, -360, 360], (4, 1))
    branch[:, :2], branch[2, 10], branch[3, 5] = [(1, 2), (2, 3), (3, 4), (4, 1)], 0, rating_mva
    tables = {"bus": bus, "gen": np.array(gen, float), "branch": branch}
    return {"version": "2", "baseMVA": 10.0, **tables}


# Bus 2 is heavy for long, and bus 4 for a short time.
DAY = {
    "hours": [{"hour": 1, "weight": 20}, {"hour": 2, "weight": 4}],
    "hourly_load": by_hour([2, 4], [[2, 0.5], [0.5, 2.5]]),
}


def solved(network, settings=DAY, **options):
    return gridbound.solve("restore", network, settings=settings, **{"method": "exact"} | options)


def optimum(keys, oracle):
    has_fault = any(key.startswith("fault") for key in keys)
    return oracle.best(CRITERIA if has_fault else ("losses",))


@pytest.mark.parametrize(
    ("seed", "count", "has_islands"),
    [(0, 3, False), (1, 3, False), (17, 3, False), (7, 3, True), (10, 3, True), (12, 9, False)],
)
def test_each_method_equals_brute_force(seed, count, has_islands, tmp_path):
    instance, keys, oracle = random_levels(seed, tmp_path, count, has_islands)
    for method in ("hybrid", "exact", "milp"):
        result = solved(instance, keys, method=method)
        if best := optimum(keys, oracle):
            assert (result.status, result.unit) == ("optimal", "kWh")
            values = [row["value"] for row in result.solution["criteria"]]
            assert values == pytest.approx(best, rel=1e-6, abs=1e-6)
        else:
            assert result.status == "infeasible"


@pytest.mark.parametrize(("seed", "has_islands"), [(5, False), (3, True), (19, True)])
def test_the_sweep_and_the_checker_agree_with_brute_force(seed, has_islands, tmp_path, monkeypatch):
    monkeypatch.setattr(level_sweep, "_VALUES_A_BATCH", 25)  # two levels, and then one
    instance, keys, oracle = random_levels(seed, tmp_path, 3, has_islands)
    case, rng = read_restoration_case(StudyFile(instance, keys)), np.random.default_rng(seed)
    problem, checker = RestoreProblem(case, Goal.in_order(CRITERIA)), checker_of(case)
    outage = problem.outage
    for switching in {outage.radial(rng.random(len(outage.closed)) < 0.6) for _ in range(40)}:
        opened, started = outage.open_rows(switching), outage.started_units(switching)
        score, found = oracle.scores.get(frozenset(opened + started)), problem.evaluate(switching)
        assert found.is_feasible == (score is not None)
        assert found.is_feasible == (not checker.check(opened, None, started).problems)
        assert score is None or found.objectives == pytest.approx(score, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(("seed", "may_split"), [(0, True), (16, False), (1, False), (5, True)])
def test_the_mean_of_all_levels_leads_to_a_proof(seed, may_split, tmp_path, monkeypatch):
    """With no incumbent to cap the bounds, by splitting the group or by no-good cuts alone."""
    monkeypatch.setattr(groups, "_FIRST_GROUPS", 1)
    monkeypatch.setattr(groups, "_MOST_LINKS", 6000 if may_split else 0)
    instance, keys, oracle = random_levels(seed, tmp_path, 5)
    problem = problem_of(read_restoration_case(StudyFile(instance, keys)))
    found = search(CutLoop(problem.relaxation(Context())), problem, Budget(), workers=1)
    assert [found.bound, *found.later_bounds] == pytest.approx(optimum(keys, oracle), 2e-5, 1e-6)


@pytest.mark.parametrize("seed", [16, 18, 57])
def test_no_bound_at_the_mean_load_passes_the_energy_lost(seed, tmp_path):
    """The last feeder has generation, and a chain with no resistance."""
    instance, keys = random_feeder(seed, tmp_path)
    keys |= swinging_loads(gridbound.read_network(instance), seed, 4)
    case = read_restoration_case(StudyFile(instance, keys))
    problem = problem_of(replace(case, feeder=case.feeder.at_mean(np.arange(4))))
    feasible = [each for each in radial_switchings(problem) if problem.evaluate(each).is_feasible]
    tried, hours = feasible[:: len(feasible) // 6 + 1], case.feeder.levels.total_hours
    true_kwh = np.array([problem.state(each).score.losses for each in tried])
    assert 0 < meshed_bound_kw(problem, problem.outage.must_serve) <= true_kwh[0]
    assert all(hours * chain_prices_kw(problem, tried, tried[:2]) <= true_kwh * (1 + 1e-6))
    arcs = RestoreModel(problem, None, problem.goal.levels[0], groups.LevelGroups(problem, 1))
    arcs.complete()
    solver, feeds = find_solver(role="check")(arcs.model), list(arcs.model.feeds.values())
    for switching, most_kwh in zip(tried, true_kwh, strict=True):
        fixed = arcs.start(switching)[: len(feeds)]
        solver.set_bounds(solver.columns(feeds), fixed, fixed)
        assert 0 < solver.solve_milp(MilpRequest()).solution.objective <= most_kwh * (1 + 1e-6)


def test_the_weights_decide_and_a_short_hour_keeps_its_limits():
    assert solved(ring()).solution["open_branches"] == [2]
    assert solved(ring(), DAY | {"hours": 2}).solution["open_branches"] == [3]
    result = solved(ring(rating_mva=3.5))
    assert (result.solution["open_branches"], result.solution["saving_kwh"]) == ([3], 0)
    answer = {"study": "restore", "open_branches": [2]}
    (problem,) = gridbound.check(ring(3.5), answer, settings=DAY).check.problems
    assert problem.startswith("in hour 2, branch 4 is at 3")


def test_the_figures_are_those_of_the_single_levels():
    solution, singles = solved(ring(), DAY | {"load_scale": 0.5}).solution, []
    for two, four in ((2, 0.5), (0.5, 2.5)):
        case = ring()
        case["bus"][[1, 3], 2:4] *= [[two], [four]]
        answer = {"study": "restore", "open_branches": [2]}
        singles.append(gridbound.check(case, answer, settings={"load_scale": 0.5}).solution)
    for key in ("loss_kw", "start_loss_kw", "min_voltage_pu"):
        assert [row[key] for row in solution["levels"]] == pytest.approx([e[key] for e in singles])
    for key in ("loss_kw", "start_loss_kw", "saving_kw"):
        assert solution[f"{key}h"] == pytest.approx(20 * singles[0][key] + 4 * singles[1][key])
        assert solution[key] == pytest.approx(solution[f"{key}h"] / 24)
    currents = [[row["current_kva"] for row in each["branches"]] for each in (solution, *singles)]
    assert currents[0] == pytest.approx(np.maximum(*currents[1:]))
    assert (solution["hours"], solution["weighted_hours"]) == (2, 24)


def test_without_hours_a_table_gives_its_first_hour():
    result = solved(ring(), {"hourly_load": DAY["hourly_load"]})
    assert result.objective == pytest.approx(solved(ring()).solution["levels"][0]["loss_kw"])
    assert (result.unit, "levels" in result.solution) == ("kW", False)
    assert any("only the first hour" in each for each in result.warnings)


def test_an_island_holds_only_what_its_unit_can_feed_in_every_hour():
    keys = DAY | {"fault_buses": [1], "grid_forming": [{"generator": 2}]}
    solution = solved(ring(), keys | {"hourly_availability": by_hour([2], [[4], [2]])}).solution
    assert solution["unserved_kwh"] == pytest.approx(20 * 500 + 4 * 2500)
    assert [row["unserved_kw"] for row in solution["levels"]] == [500, 2500]
    (island,) = solution["islands"]
    assert (island["hour"], island["served_kw"], island["max_kw"]) == (1, 3000, 4000)
    assert solution["dark"][-1]["why"].startswith("fed through branch 3, in hour 2, generator 2")


def test_a_bank_follows_its_availability():
    keys = DAY | {"hourly_availability": by_hour([1], [[9], [3.9]])}
    assert solved(ring(), keys).status == "infeasible"
    assert solved(ring(), keys | {"banks": [{"bank": 1, "capacity_mw": 5}]}).status == "optimal"


def test_a_step_must_keep_the_limits_in_every_hour():
    steps = [("open", 2), ("close", 3), ("open", 3), ("close", 2)]
    sequence = [{"step": at // 2, "action": a, "branch": b} for at, (a, b) in enumerate(steps)]
    answer = {"study": "restore", "open_branches": [3], "sequence": sequence}
    loads = [[1, 2.5 if hour == 17 else 0.5] for hour in range(1, 41)]
    keys = {"hours": "all", "hourly_load": by_hour([2, 4], loads)}
    for hours, count in (("all", range(1, 25)), ("11-20", [10])):
        result = gridbound.check(ring(3.5), answer, settings=keys | {"hours": hours})
        (problem,) = result.check.problems
        assert problem.startswith("in hour 17, after step 1, branch 4")
        assert len(result.solution["sequence_hours"]) in count


@pytest.mark.parametrize("seed", [0, 1, 2, 7])
def test_pandapower_confirms_each_level(seed):
    """With transformers in parallel, iron losses, and lines that are open at one end."""
    pp, rng = pytest.importorskip("pandapower"), np.random.default_rng(seed)
    net, _ = random_net(seed)
    faults = {"fault_buses": [int(net.load.bus[2])]} if seed % 2 else {}
    solar = pp.create_sgen(net, net.load.bus[1], 0.5, -0.1)
    pp.create_storage(net, net.load.bus[2], 0.1, 1, q_mvar=0.05)
    mw, sun_mw = rng.uniform(0.1, 0.9, (3, 3)), rng.uniform(0, 1.5, 3)
    mvar = mw * (net.load.q_mvar / net.load.p_mw).to_numpy()
    mvar[:, 0] = rng.uniform(-0.2, 0.4, 3)
    keys = faults | {"hours": "all", "bound_share": 0, "hourly_load": by_hour(net.load.bus, mw)}
    keys["hourly_reactive_load"] = by_hour(net.load.bus[:1], mvar[:, :1])
    keys["hourly_availability"] = by_hour([f"sgen {solar}"], sun_mw[:, None])
    solution = solved(net, keys, method="hybrid", max_evaluations=40).solution
    after = switched(
        net,
        solution["open_branches"],
    )
    faulted = [row["bus"] for row in solution["dark"] if row["why"] == "the fault is there"]
    after.bus.loc[faulted, "in_service"] = False
    assert solution["loss_kwh"] > 1
    for at, row in enumerate(solution["levels"]):
        after.load["p_mw"], after.load["q_mvar"] = mw[at], mvar[at]
        after.sgen.loc[solar, ["p_mw", "q_mvar"]] = sun_mw[at], -0.2 * sun_mw[at]
        assert row["loss_kw"] == pytest.approx(loss_if_within_limits(after), rel=1e-6)
        assert row["max_voltage_pu"] == pytest.approx(after.res_bus.vm_pu.max())
        unserved_mw = mw[at].sum() - after.res_load.p_mw.sum()
        assert row["unserved_kw"] == pytest.approx(1000 * unserved_mw, abs=1e-6)


def test_pypsa_confirms_its_own_snapshots():
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(["night", "noon", "never"])
    network.snapshot_weightings["objective"] = [10, 5, 0]
    network.add("Bus", ["a", "b", "c"], v_nom=10)
    network.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], r=0.3, x=0.2, s_nom=9)
    network.add("Generator", "grid", bus="a", p_nom=9, control="Slack")
    network.add("Generator", "sun", bus="c", p_nom=3, p_set=[0, 2.5, 1])
    network.add("Load", "town", bus="b", p_set=[1, 2, 3], q_set=[0.5, 1, 1.5])
    network.add("StorageUnit", "battery", bus="b", p_nom=1, p_set=-0.2)
    snapshot, result = solved(network, {}), solved(network, {"hours": "all"})
    network.pf()
    loss_kw = 1000 * (network.lines_t.p0 + network.lines_t.p1).sum(axis=1)
    rows = result.solution["levels"]
    assert [row["loss_kw"] for row in rows] == pytest.approx(loss_kw.tolist(), rel=1e-5)
    assert [(row["snapshot"], row["load_kw"]) for row in rows[:2]] == [
        ("night", pytest.approx(1000)),
        ("noon", pytest.approx(2000)),
    ]
    assert result.objective == pytest.approx(loss_kw @ [10, 5, 0], rel=1e-5)
    assert (snapshot.unit, snapshot.objective) == ("kW", pytest.approx(rows[0]["loss_kw"]))


def test_representative_hours_keep_the_total_weight_and_the_peak():
    loads = np.random.default_rng(0).uniform(0.3, 2, (60, 2))
    keys = {"hourly_load": by_hour([2, 4], loads), "bound_share": 0}
    result = solved(ring(), keys | {"representative_hours": 12}, method="hybrid", max_evaluations=9)
    solution = result.solution
    assert (solution["hours"], solution["weighted_hours"]) == (12, pytest.approx(60))
    assert loads.sum(axis=1).argmax() + 1 in [row["hour"] for row in solution["levels"]]
    answer = {"study": "restore", "open_branches": solution["open_branches"]}
    every = gridbound.check(ring(), answer, settings=keys | {"hours": "all"})
    assert every.objective == pytest.approx(result.objective, rel=0.02)


def test_check_covers_every_figure_and_finds_a_wrong_one():
    content = json.loads(json.dumps(solved(ring()).to_dict()))
    checked = gridbound.check(ring(), content)
    assert checked.check.passed
    assert not any(key in checked.message for key in ("levels", "kwh", "hours", "buses"))
    content["solution"]["levels"][1]["loss_kw"] += 1
    content["solution"]["saving_kwh"] += 1
    problems = " ".join(gridbound.check(ring(), content).check.problems)
    assert "levels, hour 2: loss_kw is" in problems
    assert "saving_kwh is" in problems


def test_all_faults_and_the_front_count_energy():
    result = solved(ring(3), DAY | {"all_faults": True}, workers=1)
    rows = {row["fault"]: row for row in result.solution["faults"]}
    assert (result.unit, result.objective) == ("kWh", 20 * 3500 + 4 * 4000)
    assert rows["branch 1"]["unserved_kwh"] == pytest.approx(20 * 3000 + 4 * 1500)
    assert rows["branch 1"]["outage_kw"] == pytest.approx(rows["branch 1"]["unserved_kw"])
    front = solved(ring(), DAY | {"population": 8}, method="nsga2", max_evaluations=40)
    assert sorted(row["loss_kwh"] for row in front.solution["front"]) == pytest.approx(
        sorted(point[2] for point in front.front)
    )
    assert gridbound.check(ring(3), result).check.passed
    assert gridbound.check(ring(), front).check.passed


def test_resume_notices_other_limits_of_a_battery(tmp_path):
    pp = pytest.importorskip("pandapower")
    net, _ = random_net(1)
    pp.create_storage(net, net.load.bus[2], 0, 4, min_p_mw=-1.7, max_p_mw=1, name="Battery")
    keys = {"fault_buses": [0], "grid_forming": [{"storage": "Battery"}], "bound_share": 0}
    options = {"method": "hybrid", "max_evaluations": 20, "out": tmp_path}
    first = solved(net, keys, **options)
    assert solved(deepcopy(net), keys, **options, resume=True).objective == first.objective
    net.storage["min_p_mw"] = -0.1
    with pytest.raises(InputError, match="the network's storage"):
        solved(net, keys, **options, resume=True)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"hours": "all"}, "needs time series"),
        (DAY | {"hours": 3}, "have the hours 1 to 2"),
        (DAY | {"hourly_reactive_load": by_hour([2], [[1]])}, "differ in their hours"),
        (DAY | {"hourly_reactive_load": by_hour([9], [[1], [1]])}, "has no bus 9"),
        (DAY | {"hourly_reactive_load": by_hour(["2 (MW)"], [[1], [1]])}, r"2 \(MW\)"),
        (DAY | {"hourly_cost": by_hour([2], [[1], [1]])}, "hourly_cost"),
    ],
)
def test_bad_hours_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        solved(ring(), keys)


def test_sections_have_no_hours():
    with pytest.raises(InputError, match="'hours' needs a 'network' of buses"):
        solved(EMPTY, two_banks(hours="all"))
