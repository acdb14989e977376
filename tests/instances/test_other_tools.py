"""Networks of PYPOWER, pandapower and PyPSA, against those tools' own results."""

import json

import numpy as np
import pypower.api
import pytest
import scipy.io
from public_data import MATPOWER
from switched_nets import switched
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
        pp.runpp(net := switched(net, result.solution["open_branches"]))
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


class TestPypsa:
    @pytest.fixture
    def n(self):
        """Synthetic: two voltages, a standard type, a tap at each end, and a load that varies."""
        import pypsa

        n = pypsa.Network()
        n.set_snapshots(["night", "day"])
        n.add("Bus", ["北", "south", "east"], v_nom=380, x=[9, 9, 11], y=[53, 50, 51])
        n.add("Bus", "town", v_nom=110, x=10, y=50)
        n.add("Line", "a", bus0="北", bus1="south", x=30, r=3, s_nom=400, s_max_pu=0.3)
        n.add(
            "Line",
            "b",
            bus0="北",
            bus1="east",
            type="Al/St 240/40 4-bundle 380.0",
            length=90,
            s_nom=900,
        )
        n.add("Line", "off", bus0="south", bus1="east", x=9, s_nom=50, active=False)
        ends = {"bus0": ["south", "east"], "bus1": "town", "tap_side": [0, 1]}
        n.add("Transformer", ["t1", "t2"], x=0.1, s_nom=300, tap_ratio=[1.05, 0.97], **ends)
        n.add(
            "Generator",
            "wind",
            bus="北",
            p_nom=500,
            p_max_pu=[0.9, 0.6],
            marginal_cost=1,
            control="Slack",
        )
        n.add("Generator", "gas", bus="town", p_nom=400, marginal_cost=60)
        n.add("Load", "town", bus="town", p_set=[280, 390])
        return n

    def test_its_linear_power_flow(self, n, tmp_path):
        n.generators.loc["gas", "p_set"], n.transformers.loc["t2", "phase_shift"] = 70, 2
        n.add("Link", "cable", bus0="town", bus1="east", p_set=20, efficiency=0.9)
        n.add("StorageUnit", "dam", bus="south", p_set=-15)
        n.export_to_netcdf(tmp_path / "n.nc")
        n.export_to_csv_folder(tmp_path / "csv")
        edited = n.transformers[
            ["x", "s_nom", "bus0", "bus1", "tap_ratio", "tap_side", "phase_shift"]
        ]
        edited.rename(columns=str.upper).to_csv(
            tmp_path / "csv/transformers.csv", sep=";", decimal=",", encoding="utf-16"
        )
        n.lpf()
        day = gridbound.from_pypsa(n, "day")
        for instance, at in (
            (tmp_path / "n.nc", "night"),
            (tmp_path / "csv", "night"),
            (day, "day"),
            (tmp_path / "n.nc#day", "day"),
        ):
            theirs = [
                *n.lines_t.p0.loc[at].reindex(n.lines.index).fillna(0),
                *n.transformers_t.p0.loc[at],
            ]
            assert list(flows_by_name(instance).values()) == pytest.approx(theirs)

    @pytest.mark.parametrize("first_column", ["name", "Line"])
    def test_a_flag_in_a_folder_means_what_it_says(self, n, tmp_path, first_column):
        n.export_to_csv_folder(tmp_path)
        lines = n.lines.assign(active=["Yes", "1.0", "no"])
        lines.to_csv(tmp_path / "lines.csv", index_label=first_column)
        assert flows_by_name(tmp_path) == pytest.approx(flows_by_name(n))

    def test_each_bad_cell_of_a_folder_is_named(self, n, tmp_path):
        n.export_to_csv_folder(tmp_path)
        lines = n.lines.assign(active=["True", "True", "later"], s_nom=["NaN", "9 MW", ""])
        lines.to_csv(tmp_path / "lines.csv")
        (tmp_path / "loads-p_set.csv").write_text(",town\n0,280\n1,high\n")
        with pytest.raises(InputError) as refusal:
            gridbound.read_network(tmp_path)
        assert [each.removeprefix(str(tmp_path))[1:] for each in refusal.value.problems] == [
            "lines.csv, line 2: s_nom is 'NaN', not a number",
            "lines.csv, line 3: s_nom is '9 MW', not a number",
            "lines.csv, line 4: active is 'later', not true or false",
            "loads-p_set.csv, line 3: p_set of town is 'high', not a number",
        ]

    def test_a_time_series_finds_its_element_or_says_that_it_has_none(self, n, tmp_path):
        n.export_to_csv_folder(tmp_path)
        series = tmp_path / "loads-p_set.csv"
        series.write_text(", TOWN,Remarks\n0, 123,checked\n,,\n1, 456,\n")
        network = gridbound.read_network(tmp_path)
        assert network.buses.load_mw.sum() == 123
        assert "name no Load and are left out: 'Remarks'" in network.left_out[0]
        series.write_text(",town,Town\n0,1,2\n1,3,4\n")
        with pytest.raises(InputError, match="the column 'town' appears twice"):
            gridbound.read_network(tmp_path)
        n.add("Load", "Town", bus="south")
        n.export_to_csv_folder(tmp_path)
        series.write_text(",TOWN\n0,1\n1,3\n")
        with pytest.raises(InputError, match="'TOWN' could be any of"):
            gridbound.read_network(tmp_path)

    def test_a_row_that_is_repeated_does_not_count_twice(self, n, tmp_path):
        n.export_to_csv_folder(tmp_path)
        n.loads.iloc[[0, 0]].to_csv(tmp_path / "loads.csv")
        n.buses.iloc[[0, 1, 2, 3, 1]].to_csv(tmp_path / "buses.csv")
        with pytest.raises(InputError, match=r"(?s)Bus south is listed twice.*Load town is listed"):
            gridbound.read_network(tmp_path)

    def test_a_gap_counts_only_at_its_snapshot(self, n):
        n.loads_t.p_set.loc["day", "town"] = np.nan
        assert gridbound.from_pypsa(n, "night").buses.load_mw.sum() == 280
        with pytest.raises(InputError, match="Load town: p_set is NaN"):
            gridbound.from_pypsa(n, "day")

    def test_its_optimum_and_its_prices(self, n):
        n.remove("Line", "off")  # PyPSA's own optimum still counts the loop through it
        n.optimize(log_to_console=False)
        result = gridbound.solve("dispatch", n)
        assert result.tables["buses"].lmp.values == pytest.approx(
            n.buses_t.marginal_price.values[0]
        )
        assert result.tables["branches"].flow_mw[0] == pytest.approx(n.lines_t.p0["a"]["night"])
        assert "only the first of its 2 snapshots" in result.warnings[0]

    def test_what_is_left_out_or_wrong_is_named(self, n):
        n.add("Link", "cable", bus0="北", bus1="town", p_nom=10)
        assert "or else at 0: Link cable" in gridbound.from_pypsa(n, "day").left_out[0]
        n.loads.loc["town", "bus"] = "twon"
        with pytest.raises(InputError, match="Load town: unknown bus 'twon'"):
            gridbound.from_pypsa(n)
