"""Networks of PYPOWER, pandapower and PyPSA, against those tools' own results."""

import json

import numpy as np
import pypower.api
import pytest
import scipy.io
from public_data import MATPOWER
from synthetic import case_file, numbers_of

import gridbound
from gridbound import InputError

pytestmark = pytest.mark.filterwarnings("ignore")
# PYPOWER would take CPLEX or Gurobi if it found them; 200 is its own solver.
QUIET = pypower.api.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200)


def flows_by_name(instance):
    flows = gridbound.dc_flows(instance)
    return dict(
        zip(flows.name.str.replace(r" \(.*|, with.*", "", regex=True), flows.flow_mw, strict=True)
    )


def as_pypower(path):
    case = scipy.io.loadmat(path, simplify_cells=True)["mpc"]
    return case | {key: np.atleast_2d(case[key]) for key in ("bus", "gen", "branch", "gencost")}


def test_a_pypower_dictionary_has_its_flows_and_its_cost():
    case = pypower.api.case30()
    solved, _ = pypower.api.rundcpf(case, QUIET)
    assert gridbound.dc_flows(case).flow_mw.values == pytest.approx(solved["branch"][:, 13])
    best = pypower.api.rundcopf(case, QUIET)
    result = gridbound.solve("dispatch", best)
    assert (result.objective, result.warnings) == (pytest.approx(best["f"]), ())
    with pytest.raises(InputError, match="internal numbering"):
        gridbound.from_pypower(pypower.api.ext2int(case))


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case33bw", "case30pwl", "case_RTS_GMLC"])
def test_what_is_written_reads_back_the_same(name, tmp_path):
    network = gridbound.read_matpower(MATPOWER / f"{name}.m")
    gridbound.write_matpower(
        network, path := tmp_path / f"9 copy.{'mat' if 'GMLC' in name else 'm'}"
    )
    again = gridbound.read_matpower(path)
    assert numbers_of(again) == numbers_of(network)
    assert again.source.tables.keys() == network.source.tables.keys()
    assert (again.source.tables["branch"] == network.source.tables["branch"]).all()


def test_mat_files_of_either_version_and_damaged_ones(tmp_path):
    case, path = pypower.api.case9(), tmp_path / "case.mat"
    expected = numbers_of(gridbound.from_pypower(case))
    for content in (case, {"mine": case | {"storage": [[1.0]]}}):
        scipy.io.savemat(path, content)
        assert numbers_of(network := gridbound.read_matpower(path)) == expected
    assert "mpc.storage" in network.left_out[0]
    whole = path.read_bytes()
    unknown_type = whole.replace(bytes([9, 0, 0, 0, 168, 3]), bytes([8, 0, 0, 0, 168, 3]))
    for damaged in (whole[:-200], unknown_type):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            gridbound.read_matpower(path)


def test_a_switched_network_has_its_losses_in_pypower(run, tmp_path):
    answer = {"study": "restore", "open_branches": [7, 9, 14, 32, 37]}
    (tmp_path / "best.json").write_text(json.dumps(answer))
    assert run("convert matpower:case33bw best.mat --result best.json")[0] == 0
    solved, _ = pypower.api.runpf(as_pypower("best.mat"), QUIET)
    assert 1000 * solved["branch"][:, [13, 15]].sum() == pytest.approx(139.55, abs=0.01)


def test_a_planned_network_is_that_of_its_stage(tmp_path):
    build, retire = {"from": 6, "to": 13, "stage": 1}, {"from": 2, "to": 4, "stage": 3}
    plan = {"build": [build], "retire": [retire]}
    for stage in (1, 3):
        network = gridbound.read_network("ieee14", plan, stage=stage)
        gridbound.write_matpower(network, tmp_path / "planned.mat")
        assert len(network.live_branches()) == {1: 24, 3: 23}[stage]
        ours = gridbound.solve("dispatch", "ieee14", settings={"plan": plan, "stage": stage})
        theirs = pypower.api.rundcopf(as_pypower(tmp_path / "planned.mat"), QUIET)
        assert theirs["f"] == pytest.approx(ours.objective)


def test_a_planning_study_is_written_with_its_wind_and_each_island_with_a_reference(run):
    assert run("convert ieee14 first.m")[0] == 0
    costs = [gridbound.solve("dispatch", name).objective for name in ("first.m", "ieee14")]
    assert costs[0] == pytest.approx(costs[1])
    run("init dispatch")
    cuts = "--set branches.1.in_service=false --set branches.2.in_service=false"
    run(f"convert dispatch.toml two.m {cuts}")
    assert gridbound.read_matpower("two.m").buses.is_reference.tolist() == [True, True, False]


def test_the_network_is_its_key_too(tmp_path):
    (tmp_path / "study.toml").write_text('study = "dispatch"\nnetwork = "triangle.m"')
    case_file(tmp_path)
    settings = {"network": pypower.api.case9()}
    result = gridbound.solve("dispatch", tmp_path / "study.toml", settings=settings)
    assert result.objective == pytest.approx(5216.0266)


class TestPandapower:
    @pytest.fixture
    def pp(self):
        import pandapower
        import pandapower.networks
        import pandapower.toolbox

        return pandapower

    def test_every_kind_of_element_gives_its_dc_flow(self, pp, tmp_path):
        net = pp.networks.example_multivoltage()
        pp.toolbox.reindex_buses(
            net, dict(zip(net.bus.index, 500 - 7 * net.bus.index, strict=True))
        )
        net.trafo.loc[1, "tap_pos"] = 2
        # Before 3.2, pandapower takes the losses of a reversed DC line at the wrong end.
        dc_mw = 8 if pp.__version__.startswith(("3.0.", "3.1.")) else -8
        pp.create_dcline(net, *net.line.loc[0, ["from_bus", "to_bus"]], dc_mw, 2, 0.1, 1, 1)
        pp.create_switch(net, net.trafo3w.lv_bus[0], 0, "t3", closed=True)
        pp.to_json(net, tmp_path / "net.json")
        ours = flows_by_name(tmp_path / "net.json")
        assert ours == pytest.approx(flows_by_name(net), abs=1e-6)
        pp.rundcpp(net)
        for kind, column in (
            ("line", "p_from_mw"),
            ("trafo", "p_hv_mw"),
            ("impedance", "p_from_mw"),
        ):
            for at, flow_mw in net[f"res_{kind}"][column].items():
                assert ours[f"{kind} {at}"] == pytest.approx(flow_mw, abs=1e-7)
        assert "xward 0" in "".join(gridbound.from_pandapower(net).left_out)

    def test_a_closed_switch_between_buses_is_no_line_to_lose(self, pp):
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

    def test_its_opf_costs_the_same(self, pp):
        pp.rundcopp(net := pp.networks.case30())
        assert gridbound.solve("dispatch", net).objective == pytest.approx(net.res_cost)

    def test_only_its_switches_are_operated_and_the_answer_holds_there(self, pp):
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

    def test_what_is_left_out_or_wrong_is_named(self, pp):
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

    def test_each_bad_cell_of_its_json_is_named_and_none_is_cast(self, pp, tmp_path):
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

    def test_its_json_builds_no_object(self, pp, tmp_path):
        content = json.loads(pp.to_json(pp.networks.case9()))
        folder = str(tmp_path / "made")
        content["_object"]["extra"] = {"_module": "posix", "_class": "mkdir", "_object": folder}
        (tmp_path / "net.json").write_text(json.dumps(content))
        assert gridbound.solve("dispatch", tmp_path / "net.json").status == "optimal"
        assert not (tmp_path / "made").exists()
