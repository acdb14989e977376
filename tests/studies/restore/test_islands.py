"""Islands around grid-forming units: against brute force, pandapower and PyPSA."""

import json
from copy import deepcopy

import numpy as np
import pytest
from feeders import CRITERIA, random_islands
from switched_nets import loss_if_within_limits, random_net

import gridbound
from gridbound import InputError
from gridbound.decomposition import Context
from gridbound.decomposition.bounding.cut_loop import CutLoop
from gridbound.decomposition.budget import Budget
from gridbound.decomposition.search import search
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.studies.restore.checker import RestoreChecker
from gridbound.studies.restore.problem import RestoreProblem
from gridbound.studies.restore.subproblems.goal import Goal

pytestmark = pytest.mark.filterwarnings("ignore")


def chain(loads_mw=(0.2, 0.3, 0.4), **unit):
    """A bank at bus 1 feeds buses 2, 3 and so on in a row. Generator 2 is at the last."""
    count = len(loads_mw) + 1
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[0, 1], bus[1:, 2] = np.arange(count) + 1, 3, loads_mw
    bus[:, 3] = bus[:, 2] / 2
    own = {"mw": 0, "max_mw": 0.8, "min_mw": 0, "status": 1} | unit
    gen = [
        [1, 0, 0, 9, -9, 1, 10, 1, 9, 0],
        [count, own["mw"], 0, 1, -1, 1, 10, own["status"], own["max_mw"], own["min_mw"]],
    ]
    branch = [[n, n + 1, 0.01, 0.01, 0, 0, 0, 0, 0, 0, 1, -360, 360] for n in range(1, count)]
    tables = {"bus": bus, "gen": np.array(gen, float), "branch": np.array(branch)}
    return {"version": "2", "baseMVA": 10.0, **tables}


ISLAND = {"fault_branches": [1], "grid_forming": [{"generator": 2}]}


def solved(network, settings=ISLAND, **options):
    return gridbound.solve("restore", network, settings=settings, **{"method": "exact"} | options)


def state_of(solution):
    return frozenset([*solution["open_branches"], *solution["started_units"]])


@pytest.mark.parametrize("seed", [2, 3, 5, 7, 9, 13, 18, 21, 24, 27, 33, 36, 41])
def test_each_method_equals_brute_force(seed, tmp_path):
    instance, keys, oracle = random_islands(seed, tmp_path, is_meshed=seed % 5 == 4)
    for method in ("hybrid", "exact", "milp"):
        result = solved(instance, keys, method=method)
        if best := oracle.best():
            assert result.status == "optimal"
            values = [row["value"] for row in result.solution["criteria"]]
            assert values == pytest.approx(best, rel=1e-6, abs=1e-7)
            assert state_of(result.solution) in oracle.scores
        else:
            assert result.status == "infeasible"
        assert not any("no order was found" in each for each in result.warnings)


@pytest.mark.parametrize("seed", [3, 7, 18, 27, 36])
def test_the_search_the_checker_and_the_milp_each_agree_with_brute_force(seed, tmp_path):
    """On random states, and then for the MILP with no incumbent to cap its bounds."""
    instance, keys, oracle = random_islands(seed, tmp_path)
    case, rng = read_restoration_case(StudyFile(instance, keys)), np.random.default_rng(seed)
    problem, checker = RestoreProblem(case, Goal.in_order(CRITERIA)), RestoreChecker(case)
    outage = problem.outage
    for switching in {outage.radial(rng.random(len(outage.closed)) < 0.6) for _ in range(60)}:
        opened, started = outage.open_rows(switching), outage.started_units(switching)
        score, found = oracle.scores.get(frozenset(opened + started)), problem.evaluate(switching)
        assert found.is_feasible == (score is not None)
        assert found.is_feasible == (not checker.check(opened, None, started).problems)
        assert score is None or found.objectives == pytest.approx(score, rel=1e-6, abs=1e-7)
    loop = CutLoop(problem.relaxation(Context(formulation="spanning-tree-flow")))
    found = search(loop, problem, Budget(), workers=1)
    assert [found.bound, *found.later_bounds] == pytest.approx(oracle.best(), rel=2e-5, abs=1e-6)


def test_a_generator_and_a_battery_serve_part_of_case33bw():
    units = [{"bus": 18, "max_mw": 1}, {"bus": 25, "min_mw": -0.5, "max_mw": 0.5}]
    keys = {"fault_branches": [1], "grid_forming": units, "bound_share": 0}
    solution = solved("matpower:case33bw", keys, method="hybrid", max_evaluations=600).solution
    served_kw = [row["served_kw"] for row in solution["islands"]]
    assert solution["unserved_kw"] == pytest.approx(3715 - sum(served_kw))
    assert served_kw[0] > 800
    assert served_kw[1] == 420
    assert (len(solution["banks"]), len(solution["branches"])) == (1, 37)
    assert sorted(row["bus"] for row in solution["buses"] + solution["dark"]) == [*range(1, 34)]
    assert max(solution["open_branches"]) <= 37


@pytest.mark.parametrize("set_point_mw", [0, 0.8, -0.5])
def test_the_search_alone_starts_a_unit_whatever_its_set_point(set_point_mw):
    network = chain(mw=set_point_mw, min_mw=-1)
    keys = ISLAND | {"bound_share": 0}
    solution = solved(network, keys, method="hybrid", max_evaluations=12).solution
    assert solution["unserved_kw"] == 200
    assert solution["islands"][0]["output_kw"] == pytest.approx(700 + solution["loss_kw"])
    assert [row["action"] for row in solution["sequence"]] == ["open", "start"]


def test_an_island_is_joined_up_before_a_unit_with_a_least_output_starts():
    network = chain(min_mw=0.6)
    network["branch"][2, 10] = 0
    result = solved(network)
    steps = [(row["step"], row["action"], row["branch"]) for row in result.solution["sequence"]]
    assert steps == [(1, "open", 2), (2, "close", 3), (3, "start", None)]
    assert solved(chain(min_mw=0.75)).solution["started_units"] == []


def test_a_fault_may_take_out_every_source():
    solution = solved(chain(), ISLAND | {"fault_buses": [1, 4]}).solution
    assert (solution["unserved_kw"], solution["islands"], solution["buses"]) == (900, [], [])


def test_healthy_load_is_not_islanded():
    keys = {"grid_forming": [{"generator": 2}]}
    assert solved(chain(), keys).solution["started_units"] == []
    answer = {"study": "restore", "open_branches": [3], "started_units": ["generator 2"]}
    (problem,) = gridbound.check(chain(), answer, settings=keys).check.problems
    assert problem == "generator 2 forms an island, though its bus has not lost its supply"


def test_check_confirms_an_island_and_finds_each_fault_in_it():
    content = json.loads(json.dumps(solved(chain()).to_dict()))
    checked = gridbound.check(chain(), content)
    assert checked.check.passed
    assert not any(key in checked.message for key in ("islands", "started_units", "sequence"))

    def problems(network=None, **changes):
        typed = {key: content["solution"][key] for key in ("open_branches", "started_units")}
        typed |= {"study": "restore", **changes}
        return " ".join(gridbound.check(network or chain(), typed, settings=ISLAND).check.problems)

    assert problems() == ""
    assert "kW, above its limit of 800" in problems(open_branches=[1])
    assert "kW, below its limit of 750" in problems(chain(min_mw=0.75))
    assert "output_kw is 700" in problems(islands=[{"unit": "generator 2", "output_kw": 650}])
    start, shed = {"action": "start", "unit": "generator 2"}, {"action": "open", "branch": 2}
    assert problems(sequence=[shed, start]) == ""
    assert "after step 1, generator 2 is at" in problems(sequence=[start, shed])
    assert "ends with other units started" in problems(sequence=[shed])
    assert "cannot stop generator 2" in problems(sequence=[start | {"action": "stop"}])
    for changes, cause in (
        ({"started_units": ["generator 1"]}, "no grid-forming unit; the study has generator 2"),
        ({"open_branches": [1, 4]}, "branch 4 is not one of rows 1 to 3"),
        ({"sequence": [{"action": "start", "branch": 4}]}, "'unit' is missing"),
    ):
        with pytest.raises(InputError, match=cause):
            problems(**changes)


def test_all_faults_and_the_front_state_their_islands():
    result = solved(chain(), {"all_faults": True, "grid_forming": [{"generator": 2}]}, workers=1)
    rows = {
        row["fault"]: (row["unserved_kw"], row["started_units"])
        for row in result.solution["faults"]
    }
    lost_kw = {"bank 1": 200, "branch 1": 200, "branch 2": 0, "branch 3": 0}
    assert rows == {fault: (kw, ["generator 2"]) for fault, kw in lost_kw.items()}
    front = solved(chain(), ISLAND | {"population": 8}, method="nsga2", max_evaluations=60)
    assert {bool(row["started_units"]) for row in front.solution["front"]} == {False, True}
    assert gridbound.check(chain(), result).check.passed
    assert gridbound.check(chain(), front).check.passed


def test_the_drawing_and_the_saved_network_have_the_island():
    from gridbound.studies import DIAGRAMS

    keys = ISLAND | {"grid_forming": [{"bus": 3, "max_mw": 0.6, "voltage_pu": 1.02}]}
    result = solved(chain(), keys)
    (view,) = DIAGRAMS["restore"](StudyFile(chain(), keys), result.solution).views
    assert view.roles == ["source", "plain", "source", "dark"]
    assert view.states == ["out", "in", "opened"]
    after = gridbound.read_network(chain(), result)
    assert after.buses.is_reference.tolist() == [True, False, True, False]
    assert after.generators.voltage_pu[after.generators.bus == 3].tolist() == [1.02]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"generator": 3}, "has no generator 3"),
        ({"generator": 1}, "generator 1 is at a reference bus"),
        ({"generator": 2}, "generator 2 is listed twice"),
        ({"bus": 9, "max_mw": 1}, "has no bus 9"),
        ({"bus": 3}, "needs 'max_mw'"),
        ({"bus": 3, "generator": 2}, "exactly one of"),
        ({"storage": "B"}, "has no storage 'B'"),
        ({"bus": 3, "max_mw": 1, "min_mw": 2}, "min_mw, 2, is not at most max_mw, 1"),
        ({"bus": 3, "max_mw": 1, "voltage_pu": 2}, "voltage_pu"),
    ],
)
def test_a_bad_row_is_named(row, cause):
    with pytest.raises(InputError, match=f"grid_forming row 2: .*{cause}"):
        solved(chain(), ISLAND | {"grid_forming": [{"generator": 2}, row]})


@pytest.mark.parametrize("text", ["Generator\n2\n", "Units\n\nBus;Max (MW)\n4;0,8\n"])
def test_the_table_may_be_a_file(text, tmp_path):
    (tmp_path / "units.csv").write_text(text)
    result = solved(chain(), ISLAND | {"grid_forming": tmp_path / "units.csv"})
    assert result.solution["islands"][0]["max_kw"] == 800


def test_a_unit_that_cannot_form_an_island_gets_a_warning():
    for unit, words in (({"status": 0}, "is out of service"), ({"min_mw": 0.8}, "cannot follow")):
        result = solved(chain(**unit))
        assert result.solution["unserved_kw"] == 900
        assert any(words in each for each in result.warnings)


def net_with_units(seed):
    """A net with three grid-forming units: a slack `gen`, a charging battery and an `sgen`."""
    pp = pytest.importorskip("pandapower")
    net, _ = random_net(seed)
    one, two, three = np.random.default_rng(seed).permutation(net.load.bus)
    pp.create_gen(net, one, 0.2, 1.01, slack=True, min_p_mw=0, max_p_mw=1.7, name="Diesel")
    pp.create_storage(net, two, 0.3, 4, min_p_mw=-1.7, max_p_mw=1, name="Battery")
    solar = pp.create_sgen(net, three, 0.1)
    limits = {"min_mw": 0, "max_mw": 1 + seed, "min_mvar": -2, "max_mvar": 2}
    rows = [{"storage": "Battery", "voltage_pu": 0.99}, {"generator": f"sgen {solar}", **limits}]
    return net, {"fault_buses": [0], "grid_forming": rows}


def test_pandapower_confirms_each_island():
    pp, kinds = pytest.importorskip("pandapower"), set()
    for seed in (0, 1, 4):
        net, keys = net_with_units(seed)
        result = solved(net, keys)
        after, solution = gridbound.apply(net, result), result.solution
        for unit in after.gen[~after.gen.slack].itertuples():  # ours holds no voltage
            pp.create_sgen(after, unit.bus, unit.p_mw)
        after.gen = after.gen[after.gen.slack]
        assert solution["loss_kw"] == pytest.approx(loss_if_within_limits(after), abs=1e-5)
        voltages = {row["bus"]: row["voltage_pu"] for row in solution["buses"]}
        assert voltages == pytest.approx(after.res_bus.vm_pu.dropna().to_dict(), abs=1e-8)
        unserved_mw = net.load.p_mw.sum() - after.res_load.p_mw.sum()
        assert solution["unserved_kw"] == pytest.approx(1000 * unserved_mw, abs=1e-6)
        assert len(after.gen) == len(solution["islands"])
        for row in solution["islands"]:
            (own,) = 1000 * after.res_gen[after.gen.bus == row["bus"]][["p_mw", "q_mvar"]].values
            # pandapower shares reactive power out over limits of 1e9 Mvar, which costs digits.
            assert [row["output_kw"], row["output_kvar"]] == pytest.approx(list(own), abs=1e-3)
            kinds.add(row["unit"].split()[0])
    assert kinds == {"gen", "storage", "sgen"}


def test_a_slack_gen_is_a_bank_only_without_an_external_grid_or_if_listed_as_one():
    net, _ = net_with_units(1)
    bus = int(net.gen.bus[0])

    def banks(net, **keys):
        feeder = read_restoration_case(StudyFile(net, keys)).feeder
        return feeder.nodes.number[feeder.banks.node[~feeder.banks.is_unit]].tolist()

    alone = deepcopy(net)
    alone.ext_grid.in_service = False
    assert (banks(net), banks(alone)) == ([0], [bus])
    assert banks(net, banks=[{"bank": bus, "capacity_mw": 1}]) == [0, bus]
    after = gridbound.apply(net, solved(net, {"order": "operations"}))
    assert after.bus.in_service.all()
    assert not after.gen.slack.any()


def pandapower_feeder(charging_mw):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.4, 0.4, 0, 1)
    pp.create_switch(net, 1, 0, "l")
    pp.create_load(net, 1, 0.4)
    pp.create_storage(net, 1, charging_mw, 2, min_p_mw=-0.5, max_p_mw=0.5, name="B")
    return net


def pypsa_feeder(charging_mw, has_charger=False):
    n = pytest.importorskip("pypsa").Network()
    n.add("Bus", ["a", "b"], v_nom=20)
    n.add("Generator", "grid", bus="a", control="Slack", p_nom=9)
    n.add("Line", "ab", bus0="a", bus1="b", r=0.4, x=0.4, s_nom=9)
    n.add("Load", "town", bus="b", p_set=0.4)
    if has_charger:
        n.add("Bus", "cells")
        n.add("Store", "B", bus="cells", e_nom=2, p_set=-0.9 * charging_mw)
        n.add("Link", "in", bus0="b", bus1="cells", p_nom=1, p_set=charging_mw, efficiency=0.9)
    else:
        n.add("StorageUnit", "B", bus="b", p_nom=0.5, p_set=-charging_mw)
    return n


def powsybl_feeder(charging_mw):
    grid = pytest.importorskip("pypowsybl").network.create_empty()
    grid.create_substations(id="s")
    for bus in "ab":
        own = {"topology_kind": "BUS_BREAKER", "nominal_v": 20}
        grid.create_voltage_levels(id=f"v{bus}", substation_id="s", **own)
        grid.create_buses(id=bus, voltage_level_id=f"v{bus}")
    a, b = ({"voltage_level_id": f"v{bus}", "bus_id": bus} for bus in "ab")
    holds = {"target_v": 20, "voltage_regulator_on": True}
    grid.create_generators(id="grid", min_p=0, max_p=9, target_p=1, **holds, **a)
    ends = {"voltage_level1_id": "va", "bus1_id": "a", "voltage_level2_id": "vb", "bus2_id": "b"}
    grid.create_lines(id="ab", r=0.4, x=0.4, **ends)
    grid.create_loads(id="town", p0=0.4, q0=0, **b)
    grid.create_batteries(id="B", min_p=-0.5, max_p=0.5, target_p=-charging_mw, target_q=0, **b)
    return grid


@pytest.mark.parametrize("build", [pandapower_feeder, pypsa_feeder, powsybl_feeder])
@pytest.mark.parametrize("charging_mw", [0.3, -0.3])
def test_a_battery_is_no_customer_and_can_feed_an_island(build, charging_mw):
    network, keys = build(charging_mw), {"fault_branches": [1]}
    assert solved(network, keys).solution["unserved_kw"] == pytest.approx(400)
    assert solved(network, keys | {"load_scale": 2}).solution["unserved_kw"] == pytest.approx(800)
    (island,) = solved(network, keys | {"grid_forming": [{"storage": "B"}]}).solution["islands"]
    found = [island[key] for key in ("served_kw", "output_kw", "min_kw", "max_kw")]
    assert found == pytest.approx([400, 400, -500, 500])


def test_a_bad_limit_of_storage_counts_only_if_it_is_grid_forming():
    net, keys = pandapower_feeder(0.3), {"fault_branches": [1]}
    net.storage["min_p_mw"] = "half"
    assert solved(net, keys).has_answer
    with pytest.raises(InputError, match="storage 0: min_p_mw"):
        solved(net, keys | {"grid_forming": [{"storage": 0}]})


def test_pypsa_has_no_customer_in_a_charger_and_solves_an_island():
    keys = {"fault_branches": [1]}
    assert solved(pypsa_feeder(0.3, True), keys).solution["unserved_kw"] == pytest.approx(400)
    n = pypsa_feeder(0.3)
    after = gridbound.apply(n, solved(n, keys | {"grid_forming": [{"storage": "B"}]}))
    after.lpf()
    assert after.generators_t.p.iloc[0].tolist() == pytest.approx([0, 0.4])
