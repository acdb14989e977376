"""The user's own names, in options, tables, figures and messages."""

import json
import pickle

import pytest
from synthetic import case_file

import gridbound
from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.formats import tools
from gridbound.instances.transfer.transfer_file import read_transfer_case
from gridbound.studies.core.driver import Driver
from gridbound.studies.core.options import Options

pytestmark = pytest.mark.filterwarnings("ignore")
ONE_WORKER = {"workers": 1}


@pytest.fixture(scope="module")
def n():
    """Synthetic: a ring in which the bus named 1 is the third, and the line named 1 the second."""
    import pypsa

    n = pypsa.Network(name="ring")
    n.add("Bus", ["north", "3", "1", "A: b, c/d"], v_nom=110)
    ends = {"bus0": ["north", "3", "1", "A: b, c/d"], "bus1": ["3", "1", "A: b, c/d", "north"]}
    n.add("Line", ["first", "1", "2-3", "x, y"], x=10, r=1, s_nom=[60, 70, 80, 90], **ends)
    units = {"bus": ["north", "1"], "marginal_cost": [10, 30], "control": ["Slack", "PV"]}
    n.add("Generator", ["coal", "gas"], p_nom=200, **units)
    n.add("Load", ["town", "mill"], bus=["3", "A: b, c/d"], p_set=[50, 20])
    return n


@pytest.fixture(scope="module")
def ring(n):
    return gridbound.from_pypsa(n)


@pytest.fixture
def net():
    """Synthetic: a ring of cables with one open switch, and a busbar of two sections."""
    import pandapower as pp

    net = pp.create_empty_network(name="feeder")
    pp.create_buses(net, 5, 20, index=[10, 11, 12, 13, 14], name=["S", "S2", "A", "B", "B"])
    pp.create_ext_grid(net, 10)
    pp.create_switch(net, 10, 11, "b")
    for at, ends in enumerate([(10, 12), (12, 13), (13, 14), (14, 11)]):
        pp.create_line(
            net, *ends, 2, "NA2XS2Y 1x95 RM/25 12/20 kV", index=at + 5, name=f"cable {at}"
        )
        pp.create_switches(net, ends, [at + 5] * 2, "l", closed=at != 2)
    pp.create_loads(net, [12, 13, 14], [1, 0.5, 2])
    return net


def pairs_of(instance, **settings):
    result = gridbound.solve("transfer", instance, settings=settings, method="exact", **ONE_WORKER)
    return [(row["source"], row["sink"]) for row in result.solution["pairs"]], result


@pytest.mark.parametrize(
    ("pairs", "numbers"),
    [
        ("north:3", (1, 2)),
        ("north:3:0:40", (1, 2)),
        ("Bus 1:Bus 3", (3, 2)),
        ([("1", "3")], (3, 2)),
        ([{"source": "1", "sink": "north"}], (3, 1)),
        ("north:A: b, c/d", (1, 4)),
        ([(2, 4)], (2, 4)),
    ],
)
def test_pairs(ring, pairs, numbers):
    found, result = pairs_of(ring, pairs=pairs)
    assert found == [numbers]
    has_bare_digits = pairs not in ("Bus 1:Bus 3", "north:A: b, c/d", [(2, 4)])
    assert any("digits are taken as names" in each for each in result.warnings) == has_bare_digits


def test_digits_alone_stay_numbers_and_warn_where_they_are_a_name_too(ring):
    found, result = pairs_of(ring, pairs="1:2", outages=["1"])
    assert (found, result.tables["cases"].outage_name[1]) == ([(1, 2)], "first")
    for expected in (
        "as numbers, so bus 1 is Bus north; for the bus of that name, write 'Bus 1'",
        "as numbers, so branch 1 is Line first;",
    ):
        assert any(expected in each for each in result.warnings)


@pytest.mark.parametrize(
    ("outages", "rows"),
    [
        ("x, y", [4]),
        (["first", "x, y"], [1, 4]),
        ("first,1", [1, 2]),
        ("Line 2-3", [3]),
        ("2-3", [2, 3]),
    ],
)
def test_outages(ring, outages, rows):
    _, result = pairs_of(ring, pairs="north:3", outages=outages)
    assert [row["outage"] for row in result.solution["cases"]] == [None, *rows]
    assert any("write 'Line 2-3'" in each for each in result.warnings) == (outages == "2-3")


def test_a_table_in_a_file_is_by_name_once_it_has_one(ring, tmp_path):
    for text, load_mw in (("1,5\nnorth,6", [6, 50, 5, 20]), ("1,5\n2,6", [5, 6, 0, 20])):
        (tmp_path / "loads.csv").write_text(f"bus,load_mw\n{text}\n")
        changed = gridbound.read_network(ring, settings={"buses": tmp_path / "loads.csv"})
        assert changed.buses.load_mw.tolist() == load_mw


def test_tables_figures_and_messages(n, run, tmp_path):
    n.export_to_netcdf(tmp_path / "ring.nc")
    status, text, _ = run("dispatch ring.nc --set branches.first.rating_mw=30 --out out")
    solution = json.loads((tmp_path / "out/result.json").read_text())["solution"]
    assert (status, "north" in text, "gas" in text) == (0, True, True)
    assert [row["bus_name"] for row in solution["buses"]] == list(n.buses.index)
    assert [
        (row["branch_name"], row["from_name"], row["to_name"]) for row in solution["branches"]
    ] == list(n.lines[["bus0", "bus1"]].itertuples(name=None))
    for figure in ("network", "prices"):
        assert "north" in (tmp_path / f"out/{figure}.svg").read_text()
    status, text, _ = run("check ring.nc out/result.json --set branches.first.rating_mw=20")
    assert (status, "Line first is 10 MW beyond its limit" in text) == (1, True)
    _, text, _ = run("dispatch ring.nc --set branches.first.rating_mw=1 --set load_scale=3")
    assert "Line first (north-3) rating_mw = 1" in text


def test_a_result_with_names_is_input_again(ring):
    result = gridbound.solve("dispatch", ring)
    assert "name" not in gridbound.check(ring, result).message
    typed = {"study": "dispatch", "generators": result.tables["generators"]}
    assert gridbound.check(ring, typed).objective == pytest.approx(result.objective)
    outputs = [{"generator": "gas", "output_mw": 70}, {"generator": "coal", "output_mw": 0}]
    checked = gridbound.check(ring, typed | {"generators": outputs})
    assert (checked.check.passed, checked.objective) == (True, 2100)
    found, wheeled = pairs_of(ring, pairs="north:3")
    assert pairs_of(ring, pairs=wheeled.tables["pairs"].drop(columns="mw"))[0] == found


def test_a_plan_by_names(ring):
    settings = {"wind_farms": [{"bus": "north", "capacity_mw": 9}], "load_scale": 1.3}
    settings["candidates"] = [{"from": "north", "to": "3", "x_pu": 0.1, "rating_mw": 99, "cost": 1}]
    result = gridbound.solve("plan", ring, settings=settings, **ONE_WORKER)
    assert [(row["from_name"], row["to_name"]) for row in result.solution["build"]] == [
        ("north", "3")
    ]
    for build in (result.solution["build"], [{"from": "3", "to": "north", "stage": 1}]):
        plan = {"build": build, "retire": result.solution["retire"]}
        again = gridbound.solve("plan", ring, settings=settings | {"plan": plan}, **ONE_WORKER)
        assert again.objective == pytest.approx(result.objective)


def test_sites_by_names(ring):
    settings = {"intact": True, "sites": [{"site": "3", "load_mw": 100}]}
    result = gridbound.solve("quake", ring, settings=settings, **ONE_WORKER)
    assert result.tables["shed"][["site_name", "shed_mw"]].values.tolist() == [["3", 30]]


@pytest.mark.parametrize("fault", ["line 6", "cable 1", "line 6 (cable 1)", "2"])
def test_a_fault_of_pandapower(net, run, fault):
    import pandapower as pp

    pp.to_json(net, "net.json")
    status, text, _ = run(f"restore net.json --fault-branch '{fault}' --json")
    solution = json.loads(text)["solution"]
    assert (status, solution["open_branches"]) == (0, [2])
    assert solution["open_branch_names"][0].startswith("line 6 (cable 1), with switch")
    assert solution["element_names"][-1] == {
        "kind": "branch", "number": 5, "name": "switch 0", "table": "switch", "index": 0
    }  # fmt: skip


def test_a_merged_bus_stands_for_its_busbar_but_has_no_data_of_its_own(net):
    assert pairs_of(net, pairs="S2:A")[0] == pairs_of(net, pairs="11:12")[0] == [(10, 12)]
    with pytest.raises(InputError, match="closed switches merge it into bus 10"):
        gridbound.solve("dispatch", net, settings={"buses.11.load_mw": 1})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fault_buses": "B"}, r"could be any of bus 13 \(B\), bus 14 \(B\)"),
        (
            {"fault_branches": "cabel 1"},
            "no branch has the name 'cabel 1'; the nearest is 'cable 1'",
        ),
    ],
)
def test_a_bad_name_is_refused(net, settings, message):
    with pytest.raises(InputError, match=message):
        gridbound.solve("restore", net, settings=settings)


def test_a_study_file_that_has_used_names_can_be_pickled(ring):
    read_transfer_case(file := StudyFile(ring, {"pairs": "north:Bus 3"}))
    assert pickle.loads(pickle.dumps(file)).names.number("bus", "Bus 1") == 3


def test_the_names_of_a_matpower_case(tmp_path):
    path = case_file(tmp_path, tail="mpc.bus_name = {'Hill  1'; 'Dam'; 'Town'};")
    assert pairs_of(path, pairs="Hill 1:Town")[0] == [(10, 35)]


def test_a_switching_goes_back_to_pandapower(net):
    import pandapower as pp

    result = gridbound.solve("restore", net, settings={"fault_branches": "cable 1"})
    switched = gridbound.apply(net, result)
    assert switched.switch.element[~switched.switch.closed].tolist() == [6, 6]
    assert net.switch.element[~net.switch.closed].tolist() == [7, 7]
    pp.runpp(switched)
    assert 1000 * switched.res_line.pl_mw.sum() == pytest.approx(
        result.solution["loss_kw"], rel=1e-5
    )


def test_a_fault_opens_the_other_end_of_a_line_that_was_open(net):
    net.switch.loc[net.switch.index[net.switch.element == 7][0], "closed"] = True
    result = gridbound.solve("restore", net, settings={"fault_branches": "line 7"})
    assert gridbound.apply(net, result).switch.query("element == 7").closed.tolist() == [False] * 2


def test_a_plan_goes_back_to_pypsa_stage_by_stage(n):
    plan = {
        "build": [{"from": "north", "to": "3", "stage": 1}],
        "retire": [{"from": "3", "to": "1", "stage": 2}],
    }
    answer = {"study": "plan", "settings": {"stages": 2}, **plan}
    for stage, count in ((1, 5), (None, 4)):
        planned = gridbound.apply(n, answer, stage=stage)
        planned.lpf()
        ours = gridbound.dc_flows(gridbound.read_network(n, answer, stage=stage)).flow_mw
        assert (len(planned.lines), len(n.lines)) == (count, 4)
        assert planned.lines_t.p0.iloc[0].tolist() == pytest.approx(
            ours.drop([1] * (count == 4)).tolist()
        )


def test_an_answer_is_refused_by_another_network(n, net, tmp_path):
    answer = {"study": "restore", "open_branches": [2]}
    with pytest.raises(InputError, match="ring: its elements are not those of feeder"):
        gridbound.apply(n, answer, instance=net)
    with pytest.raises(InputError, match="to a pandapower or PyPSA network"):
        gridbound.apply(case_file(tmp_path), answer)


def test_a_checkpoint_of_an_earlier_reader_resumes_with_a_warning(ring, tmp_path):
    options = {"out": tmp_path, "report": False}
    first = gridbound.solve("dispatch", ring, **options)
    assert gridbound.solve("dispatch", ring, resume=True, **options).warnings == first.warnings
    header, *saves = (path := tmp_path / "checkpoint.jsonl").read_text().splitlines()
    del (header := json.loads(header))["run"]["version of the network's reader"]
    path.write_text("\n".join([json.dumps(header), *saves, ""]))
    resumed = gridbound.solve("dispatch", ring, resume=True, **options)
    assert resumed.objective == first.objective
    assert "of an earlier release" in resumed.warnings[-1]


def test_importing_a_tool_lengthens_only_a_default_budget(monkeypatch):
    default, limited = Options(), Options(time_limit=20)
    monkeypatch.setattr(tools, "_import_seconds", tools.import_seconds())
    monkeypatch.setattr(tools, "monotonic", iter([100, 107]).__next__)
    tools.imported("json", "a file")
    seconds = [Driver(each, []).budget(15, 0, 1).seconds for each in (default, limited, Options())]
    assert seconds == pytest.approx([22, 20, 15])


def test_a_planned_network_is_an_instance_of_every_study(net):
    net.line["g_us_per_km"], net.load["controllable"] = 1.0, [True, False, False]
    answer = {"study": "plan", "build": [{"from": "S", "to": "A", "stage": 1}]}
    farms = {"wind_farms": [{"bus": "A", "capacity_mw": 1}], "load_scale": 1.1}
    planned = gridbound.read_network(net, answer, settings=farms)
    for study, settings in (
        ("restore", {}),
        ("transfer", {"pairs": "S:A"}),
        ("quake", {"intact": True}),
    ):
        result = gridbound.solve(
            study, planned, settings=settings | {"load_scale": 0.9}, **ONE_WORKER
        )
        assert result.has_answer


def test_a_checkpoint_knows_a_nets_iron_losses(net, tmp_path):
    options = {"out": tmp_path, "report": False}
    net.line["g_us_per_km"] = 1.0
    gridbound.solve("restore", net, **options)
    net.line["g_us_per_km"] = 2.0
    with pytest.raises(InputError, match="another run"):
        gridbound.solve("restore", net, resume=True, **options)


def test_typed_answers_by_names(net):
    sequence = [{"action": "close", "branch": "cable 2"}]
    restored = {"study": "restore", "open_branches": "line 6", "sequence": sequence}
    assert gridbound.check(net, restored, settings={"fault_branches": 2}).check.passed
    wheeled = {"study": "transfer", "pairs": [{"source": "S", "sink": "A", "mw": 1}]}
    assert gridbound.check(net, wheeled).check.passed
    with pytest.raises(InputError, match="open_branches = 'line 9': no branch has the name"):
        gridbound.check(net, restored | {"open_branches": "line 9"})


def test_a_result_is_not_applied_to_a_net_in_another_order(net):
    result = gridbound.solve("restore", net)
    net.line = net.line.iloc[::-1]
    with pytest.raises(
        InputError, match=r"its branch 1 is line 5 .*, but that of feeder is line 8"
    ):
        gridbound.apply(net, result)


def test_a_source_that_a_fault_has_struck_goes_out_of_service(net):
    import pandapower as pp

    pp.create_ext_grid(net, 11)
    pp.create_load(net, 10, 0.25)
    net.switch.loc[0, "closed"] = False
    result = gridbound.solve("restore", net, settings={"fault_buses": "S"})
    pp.runpp(switched := gridbound.apply(net, result))
    unserved_mw = net.load.p_mw.sum() - switched.res_load.p_mw.sum()
    assert result.solution["unserved_kw"] == pytest.approx(1000 * unserved_mw) == 250


def test_what_a_change_to_a_row_does_not_do_is_a_warning(net):
    result = gridbound.solve("restore", net, settings={"branches.line 5.in_service": False})
    assert any("an answer may close them" in each and "line 5" in each for each in result.warnings)
    with pytest.warns(UserWarning, match="only the state of its branches is applied"):
        gridbound.apply(net, result)


def test_a_plan_connects_an_island_that_a_dispatch_leaves_out(net):
    import pandapower as pp

    pp.create_load(net, pp.create_bus(net, 20, name="new"), 1)
    assert gridbound.solve("dispatch", net).objective == pytest.approx(3.5)
    line = {"from": "A", "to": "new", "x_pu": 0.01, "rating_mw": 5, "cost": 7}
    settings = {"candidates": [line], "outages": "none"}
    result = gridbound.solve("plan", net, settings=settings, **ONE_WORKER)
    assert [row["to_name"] for row in result.solution["build"]] == ["new"]
    pp.rundcopp(planned := gridbound.apply(net, result))
    assert planned.res_cost == pytest.approx(4.5)


def test_a_static_generator_is_no_source_after_an_earthquake(net):
    import pandapower as pp

    pp.create_sgens(net, [12, 14], 0.1)
    result = gridbound.solve("quake", net, settings={"intact": True}, **ONE_WORKER)
    assert (result.objective, result.tables["sources"].site.tolist()) == (0, [10])
    assert any("are no source: sgen 0, sgen 1" in each for each in result.warnings)
