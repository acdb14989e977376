"""The keys of a plan for its hours, objective, outages and budget, and its stages as dispatches."""

import re

import numpy as np
import pytest
from synthetic import EMPTY, case_file, line, solve

import gridbound
from gridbound import InputError
from gridbound.instances.dispatch.dispatch_file import read_dispatch_case
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.plan.entries import from_entries
from gridbound.instances.plan.front_file import read_front_case
from gridbound.instances.plan.planning_file import read_planning_case
from gridbound.instances.plan.stage_operation import operation_at
from gridbound.studies import Options
from gridbound.studies.core.identity import run_identity
from gridbound.studies.plan.drawing import diagram

# Bus 1 has cheap power and bus 2 the load, behind 50 MW. Bus 3 hangs on bus 2.
STUDY = {
    "study": "plan",
    "buses": [{"bus": bus, "load_mw": 80 * (bus == 2)} for bus in (1, 2, 3)],
    "generators": [
        {"bus": 1, "max_mw": 200, "cost_per_mwh": 10},
        {"bus": 2, "max_mw": 40, "cost_per_mwh": 50},
        {"bus": 3, "max_mw": 20, "cost_per_mwh": 0},
    ],
    "branches": [line(1, 2, rating_mw=25, cost=4)] * 2 + [line(2, 3, rating_mw=90, cost=1)],
    "candidates": [line(1, 3, rating_mw=40, cost=7), line(1, 3, rating_mw=60, cost=9)],
}
HOURS = {
    "hours": [{"hour": 1, "weight": 760}, {"hour": 2, "weight": 8000}],
    "hourly_load": [{"hour": 1, "2": 100}, {"hour": 2, "2": 40}],
    "hourly_availability": [{"hour": 1, "3": 5}, {"hour": 2, "3": 20}],
}
TOTAL = {"objective": "total", "value_of_lost_load": 1000}
FARM, LINK = {"bus": 2, "capacity_mw": 8}, {"from": 1, "to": 2, "max_mw": 10}
CORRIDOR = {"from": 1, "to": 2, "n_existing": 1, "x_pu": 1, "limit_mw": 9, "cost_per_circuit": 1}
PREVENTIVE = {"security": "preventive"}


def read(keys, instance=EMPTY):
    study = StudyFile(instance, STUDY | keys if instance is EMPTY else keys)
    return read_planning_case(study), study.warnings


def entry(start, end, **more):
    return {"from": start, "to": end, **more}


def following(generator):
    return {"wind_farms": [FARM | {"follows": generator}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (HOURS | {"wind_farms": [FARM]}, "row 1: with hours, 'follows' must .* these have one: 3"),
        (HOURS | following(1), "generator 1 has no time series"),
        (HOURS | following(0), "has no generator 0"),
        (
            HOURS | following(3) | {"hourly_availability": [{"hour": h, "3": 0} for h in (1, 2)]},
            "peak",
        ),
        (HOURS | {"no_congestion": True}, "no_congestion cannot stand beside hours"),
        (HOURS | {"generation": "fixed"}, "generation = fixed cannot stand beside hours"),
        ({"hourly_load": HOURS["hourly_load"]}, "reads hourly_load only with hours"),
        ({"representative_hours": 4}, "representative_hours needs time series"),
        ({"links": [LINK], "no_congestion": True}, "beside dispatched DC links"),
        (PREVENTIVE | {"wind_rule": "must-take"}, "preventive cannot stand beside wind_rule"),
        (PREVENTIVE | {"samples": 9}, "preventive cannot stand beside samples"),
        ({"outages": [1], "samples": 9}, "a list of outages cannot stand beside samples"),
        ({"outages": "probability", "emergency_rating": 2}, "emergency_rating cannot stand"),
        ({"outages": [4]}, "the branches are rows 1 to 3"),
        (TOTAL | {"corridors": [CORRIDOR]}, "total cannot stand beside corridors"),
        (HOURS | {"corridors": [CORRIDOR]}, "hours cannot stand beside corridors"),
        (TOTAL | {"wind": {"independent": True}, "wind_farms": [FARM] * 5}, "5 independent farms"),
        ({"budget": [1, 2]}, "budget has 2 values, but stages is 1"),
        ({"budget": 3, "must_build": [entry(1, 2)]}, "must_build cost 4, over the budget of 3"),
        (
            {"stages": 2, "budget": [3, 9], "must_build": [entry(1, 2)]},
            "must_build cost 4 by stage 1",
        ),
        (
            {"stages": 2, "budget": [3, 3], "must_build": [entry(1, 2, stage=2)]},
            "over the budget of any one stage",
        ),
        (
            {"must_build": [entry(1, 3, candidate=2)], "must_not_build": [entry(3, 1)]},
            "must_build row 1: 1-3 must be built, which contradicts .*must_not_build row 1",
        ),
        ({"must_build": [entry(1, 3)]}, "must_build row 1: the circuits of 1-3 differ"),
        ({"must_build": [entry(1, 2)] * 3}, "must_build row 3: 1-2 has only 2"),
        ({"must_not_build": [entry(1, 9)]}, "must_not_build row 1: the network has no bus 9"),
        ({"must_not_build": [entry(1, 2, candidate=1)]}, "1-2 has no candidate 1"),
    ],
)
def test_what_cannot_be_planned_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        read(keys)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("mpc.gencost", "mpc.other"), "total needs generator costs"),
        (("2 10 0;\n    2 0 0 2 30 0", "3 -1 10 0;\n    2 0 0 3 0 30 0"), "is not convex"),
    ],
)
def test_an_operating_cost_needs_convex_costs(tmp_path, edit, message):
    read({}, path := case_file(tmp_path, edit))
    with pytest.raises(InputError, match=message):
        read(TOTAL, path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (following(3), "'follows' has no effect without hours"),
        (HOURS | {"wind": {"bins": 3}}, "wind has no effect with hours"),
        (HOURS | {"representative_hours": 2}, "no effect, since there are only 2 hours"),
        (HOURS | {"storage": [{"bus": 2, "power_mw": 1, "energy_mwh": 1}], "hours": "2,1"}, "idle"),
        (HOURS | TOTAL | {"hours": "all"}, "weights sum to 2, not 8760"),
        ({"value_of_lost_load": 9}, "value_of_lost_load has no effect on a plan unless"),
        ({"money_per_cost_unit": 9}, "money_per_cost_unit has no effect unless"),
        ({"redispatch_mw": 9}, "redispatch_mw has no effect on a plan unless"),
        (TOTAL | PREVENTIVE | {"redispatch_mw": 9}, "no effect unless security is 'corrective'"),
        (PREVENTIVE | {"outages": "none"}, "security has no effect without outages"),
        (TOTAL | {"cost_unit": "k$"}, r"one k\$ of the circuits' costs is taken as a million"),
        (TOTAL | {"samples": 9}, "that of the intact network; .* outages have no effect"),
        (TOTAL | {"wind_rule": "must-take"}, "no effect on the operating cost"),
        ({"outages": "connected"}, "left out unless the plan gives them a second path: 3$"),
        ({"must_not_build": [entry(1, 2)], "copy_branches": False}, "1-2 has no circuit to build"),
        ({"candidates": [line(1, 3, rating_mw=9, emergency_mw=8, cost=1)]}, "below their normal"),
    ],
)
def test_a_doubtful_key_has_one_warning(keys, message):
    (warning,) = read(keys)[1]
    assert re.search(message, warning)


def test_keys_that_agree_have_no_warning():
    keys = {"cost_unit": "k$", "money_per_cost_unit": 1e3, "redispatch_mw": 5, "outages": "all"}
    assert read(HOURS | TOTAL | following(3) | keys)[1] == []


def test_too_many_hours_and_outages_are_refused(monkeypatch):
    monkeypatch.setattr("gridbound.instances.plan.reading.review.MAX_STATES", 7)
    with pytest.raises(InputError, match=r"2 hours times 4 outages .* representative_hours to 1"):
        read(HOURS)
    for fewer in ({"representative_hours": 1}, {"outages": "none"}, {"outages": [3]}):
        read(HOURS | fewer)


def test_required_and_forbidden_circuits(tmp_path):
    (table := tmp_path / "must.csv").write_text("from,to,stage\n2,1,2\n1,3,\n")
    keys = {"stages": 2, "budget": "9/4", "must_build": table}
    case, _ = read(keys | {"must_not_build": [entry(1, 3, candidate=1), entry(3, 2)]})
    assert case.circuits.cost.tolist() == [4, 1, 9]
    assert case.circuits.max_new.tolist() == [2, 0, 2]
    assert case.circuits.max_retired.tolist() == [0, 1, 0]
    assert case.must_build.tolist() == [[0, 0, 1], [1, 0, 1]]
    early = {"build": [entry(1, 2, stage=1), entry(1, 3, stage=1)]}
    assert case.breaches(from_entries(case, early, "")) == [
        "stage 1 spends 13, over the budget of 9"
    ]


def test_a_forbidden_candidate_is_not_replaced_by_a_copy():
    keys = {"candidates": [line(1, 2, cost=1)], "must_not_build": [entry(1, 2, candidate=1)]}
    assert read(keys)[0].circuits.max_new.tolist() == [0, 2]


def test_representative_hours_stand_for_all_of_the_series():
    load = [{"hour": hour, "2": 30 + hour % 17} for hour in range(1, 61)]
    case, _ = read({"hourly_load": load, "representative_hours": 6})
    hours = case.operation.hours
    assert (len(hours.number), len(case.on_all_hours().operation.hours.number)) == (6, 60)
    assert case.operation.load_mw[:, 1].tolist() == (30 + hours.number % 17).tolist()
    mean_mw = np.mean([row["2"] for row in load])
    assert case.total_load_mw(0) == pytest.approx(mean_mw)
    assert hours.weight @ case.operation.load_mw[:, 1] == pytest.approx(60 * mean_mw, rel=1e-3)


def test_a_farm_keeps_its_size_whichever_hours_are_chosen():
    for hours, expected_mw in (("all", [2, 8]), (1, [2])):
        case, _ = read(HOURS | following(3) | {"hours": hours})
        assert operation_at(case, 0).generators.max_mw[:, -1].tolist() == expected_mw


def test_a_scenario_grows_the_same_hours():
    scenario = {"load_scale": 2} | following(3)
    study = StudyFile(EMPTY, STUDY | HOURS | {"scenarios": [scenario]})
    _, (_, case) = read_front_case(study, base := read_planning_case(study)).scenarios
    assert case.total_load_mw(0) == pytest.approx(2 * base.total_load_mw(0))
    assert operation_at(case, 0).generators.max_mw[:, -1].tolist() == [2, 8]
    study.keys["scenarios"] = [{"wind_farms": [FARM]}]
    with pytest.raises(InputError, match=r"scenarios row 1.*'follows' must name"):
        read_front_case(study, base)


@pytest.mark.parametrize(
    ("keys", "peak", "off_peak"),
    [
        # Of 120 and 48 MW, generator 3 and the farm give 7 and 28. The link adds 10 to the lines.
        ({}, 60 * 10 + 40 * 50 + 13 * 1000, 200),
        ({"plan": {"build": [entry(1, 2, stage=2)]}}, 85 * 10 + 28 * 50, 200),
        ({"outages": [1], "objective": "total"} | PREVENTIVE, 350 + 2000 + 38_000, 200),
        # Corrective by default: generator 2 takes over after an outage, but nothing is shed then.
        ({"outages": [1], "objective": "total", "load_scale": 0.7}, 60 * 10 + 3 * 50, 0),
        ({"outages": [1], "load_scale": 0.7}, 35 * 10 + 28 * 50, 0),
        ({"outages": "single", "load_scale": 0.7}, 60 * 10 + 3 * 50, 0),
    ],
)
def test_dispatch_takes_a_stage_with_its_growth_farms_and_links(keys, peak, off_peak):
    stage = {"stages": 2, "stage": 2, "load_scale": [1, 1.2], "outages": "none", "links": [LINK]}
    result = solve(
        "dispatch", STUDY | HOURS | following(3) | {"value_of_lost_load": 1000} | stage | keys
    )
    assert result.objective == pytest.approx(760 * peak + 8000 * off_peak)
    assert not result.warnings


def test_without_hours_a_total_is_dispatched_over_the_wind_levels():
    keys = STUDY | {"wind_farms": [FARM], "outages": "none"}
    shares, chances = read(keys)[0].wind.model.levels()
    expected = 8760 * chances @ (500 + 50 * (10 - 8 * shares))
    assert solve("dispatch", keys | TOTAL).objective == pytest.approx(expected)
    assert solve("dispatch", keys).objective == pytest.approx(600)


def test_a_stage_keeps_each_circuit_s_emergency_rating():
    keys = {"candidates": [line(1, 3, rating_mw=9, emergency_mw=12, cost=1)], "outages": "all"}
    study = StudyFile(EMPTY, STUDY | keys | {"plan": {"build": [entry(1, 3, stage=1)]}})
    ratings_mw = read_dispatch_case(study).security.emergency_mw
    assert np.array_equal(ratings_mw, [np.nan] * 3 + [12], equal_nan=True)


def test_the_map_marks_wind_sites_and_has_the_mean_flows():
    keys = STUDY | HOURS | {"links": [LINK | {"min_mw": 10}]}
    (view,) = diagram(StudyFile(EMPTY, keys), {}).views
    assert view.roles == ["source", "source", "wind"]
    assert view.states == ["in", "in", "in", "link"]
    expected_mw = np.array([760, 8000]) @ [[25, 25, 5, 10], [5, 5, 20, 10]] / 8760
    assert view.flow == pytest.approx(expected_mw, rel=1e-5)
    later = {"stages": 2, "wind_farms": [FARM | {"capacity_mw": [0, 5]}]}
    views = diagram(StudyFile(EMPTY, STUDY | later), {}).views
    assert [view.roles[1] for view in views] == ["source", "wind"]


def pypsa_network(last_mw=45.0):
    pypsa = pytest.importorskip("pypsa")
    pypsa.options.general.allow_network_requests = False
    network = pypsa.Network()
    network.set_snapshots(range(3))
    network.add("Bus", ["north", "south"])
    network.add("Line", "ns", bus0="north", bus1="south", x=0.1, s_nom=20)
    network.add("Link", "dc", bus0="north", bus1="south", p_nom=10)
    network.add("Generator", "wind", bus="north", p_nom=80, p_max_pu=[0.25, 1, 0.5])
    network.add("Generator", "gas", bus="south", p_nom=99, marginal_cost=10)
    network.add("Load", "town", bus="south", p_set=[30, 70, last_mw])
    return network


@pytest.mark.filterwarnings("ignore")
def test_a_planned_pypsa_network_has_the_cost_of_its_stage():
    network, hours = pypsa_network(), {"hours": "all"}
    plan = {"build": [entry("north", "south", stage=1)], "retire": []}
    keys = hours | {"study": "plan", "objective": "total", "outages": "none"}
    keys |= {"must_build": [entry("south", "north")]}
    case, _ = read(keys, network)
    assert case.must_build.tolist() == [[1]]
    whole = gridbound.read_network(network, settings=keys | {"plan": plan})
    claim = {"study": "plan", "solution": {"build": [entry(1, 2, stage=1)], "retire": []}}
    applied = gridbound.apply(network, claim, settings=keys)
    for instance, settings in ((network, keys | {"plan": plan}), (whole, hours), (applied, hours)):
        result = gridbound.solve("dispatch", instance, settings=settings, workers=1)
        assert result.objective == pytest.approx(10 * (10 + 20 + 5))
        assert "scaled" not in " ".join(result.warnings)
    for more, words in (({"load_scale": 2}, "scaled since"), (following("wind"), "rated wind")):
        study = StudyFile(gridbound.read_network(network, settings=keys | more), hours)
        read_dispatch_case(study)
        assert words in " ".join(study.warnings)


@pytest.mark.filterwarnings("ignore")
def test_a_run_is_told_apart_by_the_series_that_it_reads():
    networks = [StudyFile(pypsa_network(mw)).keys["network"] for mw in (45, 46)]
    for keys, is_same in (
        ({}, True),
        ({"hours": "all"}, False),
        ({"representative_hours": 2}, False),
    ):
        first, second = (
            run_identity("plan", StudyFile(each, keys), Options()) for each in networks
        )
        assert (first == second) is is_same


def test_the_template_s_optional_keys_can_be_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = gridbound.template("plan", str(case_file(tmp_path)))
    keys = "budget|must_\\w+|objective|value_of_lost_load|money_\\w+|emergency_rating|security"
    (path := tmp_path / "plan.toml").write_text(re.sub(f"(?m)^# (?=({keys}) = )", "", text))
    case, _ = read({}, path)
    assert (case.is_total, case.is_preventive, case.must_build.sum()) == (True, True, 1)
    assert (case.budget, case.checks_intact) == ((100,), True)


def test_the_command_s_options_set_the_keys(run):
    options = "--representative-hours 2 --hours 1-9 --outages probability --security preventive"
    status, _, error = run(f"plan triangle.m {options}")
    assert status == 2
    assert "preventive cannot stand beside outages = probability" in error
    error = run("plan triangle.m --objective total --outages 1 --outages 2-3 --budget 6/4")[2]
    assert "budget has 2 values, but stages is 1" in error
