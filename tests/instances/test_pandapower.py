"""pandapower networks, against pandapower's own results. All inputs but its own are synthetic."""

import copy
import json

import numpy as np
import pytest
from random_pandapower import Builder, add_tap_curve, add_tap_table, flows_by_element, verdict

import gridbound
from gridbound import InputError
from gridbound.instances.formats.pandapower.conversion import convert_pandapower
from gridbound.instances.network.notes import EVERYTHING, Cell, Data

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def pp():
    import pandapower
    import pandapower.networks
    import pandapower.toolbox

    return pandapower


@pytest.fixture
def net(triangle):
    return copy.deepcopy(triangle)


@pytest.fixture(scope="module")
def triangle(pp):
    """A grid at 20 $/MWh and a unit at 50, with 30 MW of load behind a line and a transformer."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=100)
    pp.create_gen(net, 1, 5, min_p_mw=0, max_p_mw=80)
    pp.create_load(net, 1, 30, 3)
    pp.create_lines_from_parameters(
        net, [0, 2], [1, 1], 20, 0.1, 0.4, 0, 1, max_loading_percent=100
    )
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(
        net, 0, 2, 60, 110, 110, 0.2, 10, 0, 0, tap_step_percent=1, max_loading_percent=100, **tap
    )
    pp.create_poly_cost(net, 0, "ext_grid", 20)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net


def dispatched_alike(pp, net):
    pp.rundcopp(theirs := copy.deepcopy(net))
    result = gridbound.solve("dispatch", net)
    assert result.objective == pytest.approx(theirs.res_cost, rel=1e-6)
    return result


def saved(pp, net, folder, edit=None):
    content = json.loads(pp.to_json(net))
    if edit:
        edit(content["_object"])
    (folder / "net.json").write_text(json.dumps(content))
    return folder / "net.json"


def warns(texts, ending):
    return any(text.endswith(ending) for text in texts)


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
    pp.runpp(net := gridbound.apply(net, result))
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


@pytest.mark.parametrize("seed", range(3))
def test_a_random_network_is_taken_as_pandapower_takes_it(seed):
    net = Builder(seed).net
    assert {verdict(net, name) for name in ("cost", "flows", "voltages")} <= {"equal", "warned"}


def test_numbers_and_flags_may_be_stored_as_objects(pp, net, tmp_path):
    for kind in ("bus", "line", "trafo", "gen", "load", "ext_grid"):
        net[kind] = net[kind].astype(object)
    net.gen["min_p_mw"] = net.gen["controllable"] = net.sgen["max_p_mw"] = None
    net.ext_grid["max_p_mw"] = 40
    for instance in (net, saved(pp, net, tmp_path)):
        assert gridbound.solve("dispatch", instance).objective == pytest.approx(40 * 20 - 10 * 50)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("Characteristic", {}),
        ("SplineCharacteristic", {}),
        ("SplineCharacteristic", {"kind": "linear", "fill_value": (8, 13)}),
        ("SplineCharacteristic", {"interpolator_kind": "Pchip"}),
        ("LogSplineCharacteristic", {}),
        ("table", {}),
    ],
)
def test_a_characteristic_counts_as_an_object_and_in_a_file(pp, net, tmp_path, kind, options):
    from pandapower.control.util import characteristic

    before = flows_by_element(net)["trafo 0"]
    if kind == "table":
        add_tap_table(net)
    else:
        add_tap_curve(net, lambda *given: getattr(characteristic, kind)(*given, **options))
    instances = copy.deepcopy(net), saved(pp, net, tmp_path)
    pp.rundcpp(net)
    assert net.res_trafo.p_hv_mw[0] != pytest.approx(before, rel=1e-2)
    for instance in instances:
        assert flows_by_element(instance)["trafo 0"] == pytest.approx(net.res_trafo.p_hv_mw[0])


def test_a_characteristic_of_an_unknown_class_or_step_is_named(pp, net, tmp_path):
    def rename(tables):
        stored = tables["characteristic"]
        stored["_object"] = stored["_object"].replace("SplineCharacteristic", "Mine")

    add_tap_curve(curved := copy.deepcopy(net))
    with pytest.raises(InputError, match="trafo 0: vk_percent has no characteristic that gives"):
        gridbound.solve("dispatch", saved(pp, curved, tmp_path, rename))
    add_tap_table(net)
    net.trafo["tap_pos"] = 9
    with pytest.raises(InputError, match="no row for its tap_pos in trafo_characteristic_table"):
        gridbound.solve("dispatch", net)


def test_a_capability_curve_gives_the_reactive_limits_at_the_set_point(pp, net, tmp_path):
    import pandas as pd
    from pandapower.control.util import auxiliary

    if not hasattr(auxiliary, "create_q_capability_characteristics_object"):
        pytest.skip("this pandapower has no capability curves")
    points = {"p_mw": [0, 10], "q_min_mvar": [-8, -4], "q_max_mvar": [9, 5]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    net.gen[["id_q_capability_characteristic", "curve_style"]] = 0, "straightLineYValues"
    auxiliary.create_q_capability_characteristics_object(net)
    for instance in (net, saved(pp, net, tmp_path)):
        units = gridbound.read_network(instance).generators
        assert (units.min_mvar[1], units.max_mvar[1]) == (-6, 7)


def test_an_older_file_is_updated_and_its_bad_flags_are_not_cast(pp, net, tmp_path):
    def make_older(tables):
        del tables["format_version"]
        tables["version"] = "2.4.0"
        tables["trafo"]["_object"] = old.to_json(orient="split")
        tables["load"] |= {"_object": net.load.to_json(), "orient": "columns"}

    net.trafo["tap_pos"] = 5
    old = net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"], errors="ignore")
    assert flows_by_element(saved(pp, net, tmp_path, make_older)) == pytest.approx(
        flows_by_element(net)
    )
    old["in_service"] = "false"
    with pytest.raises(InputError, match="trafo 0: in_service is 'false', not true or false"):
        gridbound.read_network(saved(pp, net, tmp_path, make_older))


@pytest.mark.parametrize(("key", "price", "cost"), [("max_p_mw", 10, 300), ("min_p_mw", 50, -1500)])
def test_a_missing_limit_is_none(pp, net, key, price, cost):
    net.gen[key], net.poly_cost.loc[1, "cp1_eur_per_mw"] = np.nan, price
    result = dispatched_alike(pp, net)
    assert result.objective == pytest.approx(cost)
    assert warns(result.warnings, f"lack {key}, so have no such limit: gen 0")


def test_controllable_loads_are_dispatched_and_elsewhere_held(pp, net):
    pp.create_load(net, 2, 4, 1, scaling=2, controllable=True, min_p_mw=1, max_p_mw=90)
    pp.create_storage(net, 2, 3, 9, controllable=True, min_p_mw=-6, max_p_mw=6)
    pp.create_poly_cost(net, 1, "load", -40, cp0_eur=7, cp2_eur_per_mw2=-0.5)
    pp.create_poly_cost(net, 0, "storage", -5)
    result = dispatched_alike(pp, net)
    assert result.tables["generators"].output_mw.tolist()[2:] == pytest.approx([-20, 6], abs=1e-4)
    assert warns(result.warnings, "count negatively for these: load 1")
    network = gridbound.from_pandapower(net)
    assert [str(each) for each in network.generators.origin.elements[2:]] == ["load 1", "storage 0"]
    assert network.buses.load_mw.tolist() == [0, 30, 0]
    for held in (network.with_loads_held(), network.source.switched):
        assert (held.buses.load_mw[2], held.buses.load_mvar[2]) == (11, 2)
        assert len(held.live_generators()) == 2


def test_a_load_whose_price_rises_is_taken_as_written(pp, net):
    pp.create_load(net, 2, 4, controllable=True, min_p_mw=0, max_p_mw=20)
    pp.create_pwl_cost(net, 1, "load", [[0, 8, -45], [8, 20, -15]])
    result = gridbound.solve("dispatch", net)
    assert result.objective == pytest.approx(38 * 20 - 8 * 45)
    assert warns(result.warnings, "not at minus it as in pandapower: load 1")
    net.pwl_cost.at[0, "points"] = [[-20, -8, -15], [-8, 0, -45]]
    assert dispatched_alike(pp, net).tables["generators"].output_mw[2] == pytest.approx(-8)


def test_what_is_no_load_is_told_apart(pp, net):
    pp.create_storage(net, 1, 2, 9, 1)
    pp.create_ward(net, 1, 4, 2, 1, 1)
    pp.create_xward(net, 1, 8, 4, 1, 1, 1, 1, 1)
    pp.create_asymmetric_sgen(net, 2, 1, 1, 1, 0.5)
    pp.create_dcline(net, 0, 2, 10, 10, 0, 1, 1)
    network = gridbound.from_pandapower(net)
    assert network.source.non_load_mva == pytest.approx([10, 14 + 7j, -12 - 0.5j])
    loads = network.buses.load_mw + 1j * network.buses.load_mvar - network.source.non_load_mva
    assert loads == pytest.approx([0, 30 + 3j, 0])


@pytest.mark.parametrize(
    ("p_mw", "cost"), [(3, "none"), (0, "free"), (3, "square"), (-3, "square"), (3, "pieces")]
)
def test_a_dc_line_is_dispatched_as_in_the_opf(pp, net, p_mw, cost):
    far = pp.create_bus(net, 110)
    pp.create_switch(net, 1, far, "b")
    pp.create_dcline(net, *[0, far][:: 1 if p_mw > 0 else -1], p_mw, 4, 0.5, 1, 1, max_p_mw=6)
    if cost == "none":
        net.poly_cost = net.poly_cost[:0]
    elif cost == "square":
        pp.create_poly_cost(net, 0, "dcline", 2, cp0_eur=7, cp2_eur_per_mw2=-4)
    elif cost == "pieces":
        pp.create_pwl_cost(net, 0, "dcline", [[-9, 1, 3], [1, 9, -40]])
    warnings = dispatched_alike(pp, net).warnings
    assert not warns(warnings, "held at their p_mw")
    assert not warns(warnings, "costs of these are left out")
    assert warns(warnings, "is a gain for these, which flow backwards: dcline 0") == (p_mw <= 0)
    assert warns(gridbound.dc_flows(net).attrs["warnings"], "with no Mvar: dcline 0")


def test_the_constant_loss_of_a_dc_line_is_in_mw_on_any_base(pp, net):
    pp.create_dcline(net, 0, 1, 3, 0, 0.5, 1, 1, max_p_mw=6)
    net.sn_mva = 10
    result = gridbound.solve("dispatch", net)
    assert result.objective == pytest.approx(20 * 30.5)
    assert warns(result.warnings, "multiplies it by the net's sn_mva: dcline 0")


def test_hours_warn_that_storage_has_no_energy_and_keep_other_elements(pp, net):
    pp.create_storage(net, 1, 2, 9, controllable=True, min_p_mw=0, max_p_mw=0)
    pp.create_ward(net, 1, 4, 0, 0, 0)
    load = [{"hour": 1, "bus 1": 1}, {"hour": 2, "bus 1": 2}]
    keys = {"hours": "all", "hourly_load": load, "load_scale": 2}
    result = gridbound.solve("dispatch", net, settings=keys)
    assert result.objective == pytest.approx(20 * (6 + 8))
    assert warns(result.warnings, "'storage' is: storage 0")


def test_an_impedance_is_rated_by_its_base(pp, net):
    net.line["in_service"] = False
    pp.create_impedance(net, 0, 1, 0.01, 0.1, 12)
    assert dispatched_alike(pp, net).objective == pytest.approx(12 * 20 + 18 * 50)


def test_a_fixed_static_generator_costs_nothing(pp, net):
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 10), "sgen", 99)
    assert warns(dispatched_alike(pp, net).warnings, "which are not controllable: sgen 0")
    net.poly_cost = net.poly_cost[:0]
    assert dispatched_alike(pp, net).objective == pytest.approx(20)


def test_a_rating_that_its_opf_lacks_is_named_where_it_binds(net):
    net.line["max_loading_percent"], net.line["max_i_ka"] = np.nan, [0.05, 1]
    result = gridbound.solve("dispatch", net)
    assert warns(result.warnings, "OPF has no limit: line 0, line 1")
    assert warns(result.warnings, "bind, and its own tool's OPF lacks them: line 0")
    net.gen["max_p_mw"] = 1
    result = gridbound.solve("dispatch", net)
    assert result.status == "infeasible"
    assert warns(result.warnings, "conflict, and its own tool's OPF lacks them: line 0")


def test_an_island_without_a_slack_is_left_out_but_can_be_restored(pp, net):
    pp.create_load(net, far := pp.create_bus(net, 110), 7)
    pp.create_switch(net, 1, far, "b", closed=False)
    assert warns(dispatched_alike(pp, net).warnings, "no slack feeds them: bus 3")
    assert gridbound.from_pandapower(net).source.switched.buses.in_service.all()


def test_a_cost_that_its_opf_gives_to_another_unit_is_named(pp, net):
    net.gen["bus"] = pp.create_bus(net, 110)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=10)
    result = gridbound.solve("dispatch", net)
    assert result.objective == pytest.approx(20 * 20)
    assert warns(result.warnings, "may give their costs to another unit: gen 0")
    pp.create_poly_cost(net, 1, "gen", 5)
    assert "another unit" not in "".join(dispatched_alike(pp, net).warnings)


def test_power_flow_options_that_change_the_model_are_named(pp, net, tmp_path):
    pp.set_user_pf_options(net, tolerance_mva=1e-3, trafo_model="pi", distributed_slack=False)
    network = gridbound.read_network(saved(pp, net, tmp_path))
    assert warns(network.warnings(Data.AC), "user_pf_options are left out: trafo_model=pi")
    assert network.warnings(Data.DC) == []


def test_nothing_is_said_of_what_is_out_of_service(pp, net):
    off = {"in_service": False}
    pp.create_xward(net, 1, 8, 4, 1, 1, 1, 1, 1, **off)
    pp.create_dcline(net, 0, 2, 10, 10, 0, 1, 1, **off)
    pp.create_asymmetric_load(net, 2, 1, **off)
    pp.create_svc(net, 2, 1, -10, 1, 145, **off)
    pp.create_line_from_parameters(net, 0, 1, 1, 1, 1, 1, np.nan, g_us_per_km=1, **off)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 1, **off), "sgen", 3, cq1_eur_per_mvar=1)
    pp.create_load(net, 1, 1, controllable=True, **off)
    assert gridbound.solve("dispatch", net).warnings == ()


@pytest.mark.parametrize(
    ("kind", "key", "value", "concerns"),
    [
        ("poly_cost", "cp1_eur_per_mw", np.nan, Data.COSTS),
        ("poly_cost", "element", "first", Data.COSTS),
        ("gen", "max_q_mvar", "high", Data.REACTIVE_LIMITS),
        ("gen", "p_mw", np.nan, Data.SET_POINTS),
        ("gen", "sn_mva", "big", Data.UNUSED),
        ("load", "q_mvar", np.nan, Data.AC),
        ("line", "x_ohm_per_km", np.nan, Data.REACTANCES),
        ("line", "max_i_ka", "1 kA", Data.RATINGS),
        ("trafo", "vkr_percent", 11, Data.REACTANCES),
        ("trafo", "df", 0, Data.RATINGS),
        ("trafo", "sn_mva", 0, Data.BASIC),
    ],
)
def test_a_bad_value_concerns_only_the_data_that_it_becomes(net, kind, key, value, concerns):
    net[kind][key] = [value, *net[kind][key][1:]]
    (flaw,) = (note for note in convert_pandapower(net).source.notes if note.is_error)
    assert flaw.text.startswith(f"pandapower: {kind} 0: {key} is ")
    assert flaw.concerns == concerns


def test_a_study_is_refused_only_for_what_it_reads(pp, net):
    net.gen["max_q_mvar"], net.load["q_mvar"] = "high", np.nan
    pp.create_load(net, 2, 1, in_service=False)
    net.load.loc[1, ["p_mw", "q_mvar"]] = np.nan, 0
    assert gridbound.solve("dispatch", net).objective == pytest.approx(600)
    with pytest.raises(InputError) as refusal:
        gridbound.solve("transfer", net, settings={"pairs": "0:1"})
    assert len(refusal.value.problems) == 2
    with pytest.raises(InputError, match="load 1: p_mw is NaN"):
        gridbound.from_pandapower(net)
    cells = [note.cell for note in convert_pandapower(net).source.notes if note.cell]
    assert cells == [Cell("generators", 1, "max_mvar")]


@pytest.mark.parametrize("points", [[], None, [[0, 5, "x"]], [[0, 5, 1], [6, 9, 2]], [[0, 5], [1]]])
def test_bad_points_of_a_cost_are_named(pp, net, points):
    net.poly_cost = net.poly_cost[:1]
    pp.create_pwl_cost(net, 0, "gen", [[0, 5, 1]])
    net.pwl_cost.at[0, "points"] = points
    network = convert_pandapower(net)
    assert network.errors(~Data.COSTS) == []
    assert network.errors(EVERYTHING)[0].startswith("pandapower: pwl_cost 0: points must be")
