"""pandapower networks, against pandapower's own results. All inputs but its own are synthetic."""

import json

import numpy as np
import pytest
from random_pandapower import flows_by_element

import gridbound
from gridbound import InputError

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def pp():
    import pandapower
    import pandapower.networks
    import pandapower.toolbox

    return pandapower


def test_every_kind_of_element_gives_its_dc_flow(pp, tmp_path):
    net = pp.networks.example_multivoltage()
    pp.toolbox.reindex_buses(net, dict(zip(net.bus.index, 500 - 7 * net.bus.index, strict=True)))
    net.trafo.loc[1, "tap_pos"] = 2
    # Before 3.2, pandapower takes the losses of a reversed DC line at the wrong end.
    dc_mw = 8 if pp.__version__.startswith(("3.0.", "3.1.")) else -8
    pp.create_dcline(net, *net.line.loc[0, ["from_bus", "to_bus"]], dc_mw, 2, 0.1, 1, 1)
    pp.create_switch(net, net.trafo3w.lv_bus[0], 0, "t3", closed=True)
    pp.to_json(net, tmp_path / "net.json")
    ours = flows_by_element(tmp_path / "net.json")
    assert ours == pytest.approx(flows_by_element(net), abs=1e-6)
    pp.rundcpp(net)
    for kind, column in (
        ("line", "p_from_mw"),
        ("trafo", "p_hv_mw"),
        ("impedance", "p_from_mw"),
    ):
        for at, flow_mw in net[f"res_{kind}"][column].items():
            assert ours[f"{kind} {at}"] == pytest.approx(flow_mw, abs=1e-7)
    assert "xward 0" in "".join(gridbound.from_pandapower(net).left_out)


def test_a_closed_switch_between_buses_is_no_line_to_lose(pp):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 0.1, "149-AL1/24-ST1A 110.0")
    pp.create_switch(net, 1, 2, "b")
    pp.create_load(net, 2, 5)
    wheeled = gridbound.solve("transfer", net, settings={"pairs": "0:1"}, workers=1)
    assert wheeled.objective == pytest.approx(3**0.5 * 110 * 0.47 - 5, abs=0.1)
    assert len(gridbound.solve("plan", net, workers=1).solution["build"]) == 1
    cut = gridbound.solve("restore", net, settings={"fault_branches": 2})
    assert cut.solution["unserved_kw"] == 5000


def test_its_opf_costs_the_same(pp):
    pp.rundcopp(net := pp.networks.case30())
    assert gridbound.solve("dispatch", net).objective == pytest.approx(net.res_cost)


def test_only_its_switches_are_operated_and_the_answer_holds_there(pp):
    net = pp.networks.create_cigre_network_mv()
    net.trafo["sn_mva"] = 40
    result = gridbound.solve("restore", net, max_evaluations=30, settings={"bound_share": 0})
    names = result.tables["element_names"].query("kind == 'branch'").set_index("number").name
    opened = [int(names[row].split()[1]) for row in result.solution["open_branches"]]
    on_lines = net.switch.et == "l"
    assert set(opened) <= set(net.switch.element[on_lines])
    net.switch["closed"], net.line["in_service"] = True, ~net.line.index.isin(opened)
    pp.runpp(net)
    loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    assert result.objective == pytest.approx(loss_kw, rel=1e-5)


def test_what_is_left_out_or_wrong_is_named(pp):
    net = pp.networks.case9()
    pp.create_svc(net, 3, 1, -10, 1, 145)
    assert "'svc' is left out" in gridbound.from_pandapower(net).left_out[0]
    net.line.loc[4, "max_i_ka"] = np.nan
    assert "have no limit: line 4" in "".join(gridbound.from_pandapower(net).left_out)
    net.load.loc[0, "p_mw"], net.line.loc[2, "to_bus"] = np.nan, 77
    net.gen.index = [1, 1]
    named = r"(?s)line 2: unknown to_bus 77.*load 0: p_mw is NaN.*gen 1 is listed twice"
    with pytest.raises(InputError, match=named):
        gridbound.from_pandapower(net)


def test_each_bad_cell_of_its_json_is_named_and_none_is_cast(pp, tmp_path):
    content = json.loads(pp.to_json(pp.networks.case9()))
    damage = {
        "line 1: in_service is 'false', not true or false": ("line", 1, "in_service", "false"),
        "line 2: unknown to_bus 4.5": ("line", 2, "to_bus", 4.5),
        "line 3: unknown from_bus -1": ("line", 3, "from_bus", -1),
        "load 0: p_mw is 'n/a', not a number": ("load", 0, "p_mw", "n/a"),
        "load 1: in_service is NaN": ("load", 1, "in_service", None),
        "gen 0: max_p_mw is '3 GW', not a number": ("gen", 0, "max_p_mw", "3 GW"),
    }
    for kind, row, key, value in damage.values():
        table = json.loads(content["_object"][kind]["_object"])
        table["data"][row][table["columns"].index(key)] = value
        content["_object"][kind]["_object"] = json.dumps(table)
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(InputError) as refusal:
        gridbound.read_network(tmp_path / "net.json")
    assert len(refusal.value.problems) == len(damage)
    for message in damage:
        assert f"net.json: {message}" in str(refusal.value)


def test_its_json_builds_no_object(pp, tmp_path):
    content = json.loads(pp.to_json(pp.networks.case9()))
    folder = str(tmp_path / "made")
    content["_object"]["extra"] = {"_module": "posix", "_class": "mkdir", "_object": folder}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert gridbound.solve("dispatch", tmp_path / "net.json").status == "optimal"
    assert not (tmp_path / "made").exists()
