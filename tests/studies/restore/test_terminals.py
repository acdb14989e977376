"""Switches at one end of a line, and ratings at both, against pandapower."""

import numpy as np
import pytest

import gridbound

pytestmark = pytest.mark.filterwarnings("ignore")
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


@pytest.fixture
def pp():
    import pandapower
    import pandapower.networks
    import pandapower.topology

    return pandapower


def ring(pp, switched_ends):
    """Source 0 - 1 - 2, and an open tie from 2 back to 0. Line 0 has a switch at these buses."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2], [0.7, 0.4])
    pp.create_lines(net, [0, 1, 2], [1, 2, 0], 1, CABLE)
    for bus in switched_ends:
        pp.create_switch(net, bus, 0, "l")
    pp.create_switch(net, 2, 1, "l")
    pp.create_switch(net, 2, 2, "l", closed=False)
    return net


@pytest.mark.parametrize("method", ["exact", "hybrid"])
@pytest.mark.parametrize(("ends", "unserved_kw"), [([0, 1], 0), ([0], 700), ([1], 1100)])
def test_a_fault_takes_the_bus_at_an_end_with_no_switch(pp, ends, unserved_kw, method):
    result = gridbound.solve(
        "restore", ring(pp, ends), method=method, settings={"fault_branches": 1}
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(unserved_kw))


def test_the_check_refuses_a_tie_that_is_closed_onto_the_fault(pp):
    answer = {"study": "restore", "open_branches": [1], "settings": {"fault_branches": 1}}
    assert gridbound.check(ring(pp, [0, 1]), answer).check.passed
    problems = gridbound.check(ring(pp, [0]), answer).check.problems
    assert "line 1 is closed onto a fault" in problems


def test_no_answer_on_oberrhein_feeds_a_line_that_is_faulted(pp):
    net = pp.networks.mv_oberrhein()
    counts = net.switch.element.value_counts()
    one_ended = counts.index[counts == 1].sort_values()[::8]
    network = gridbound.from_pandapower(net)
    for line in one_ended:
        settings = {"fault_branches": net.line.index.get_loc(line) + 1, "bound_share": 0}
        result = gridbound.solve("restore", network, settings=settings, max_evaluations=30)
        opened = net.line.index[np.array(result.solution["open_branches"]) - 1]
        net.switch["closed"] = ~net.switch.element.isin(opened)
        ends = set(net.line.loc[line, ["from_bus", "to_bus"]])
        exposed = ends - set(net.switch.bus[net.switch.element == line])
        assert exposed <= pp.topology.unsupplied_buses(net)
    assert len(one_ended) == 5


def substation(pp, load_mw, **transformer):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20], min_vm_pu=0.8, max_vm_pu=1.3)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.trafo[["pfe_kw", *transformer]] = [0, *transformer.values()]
    pp.create_line(net, 1, 2, 0.1, CABLE, parallel=4)
    pp.create_load(net, 2, load_mw, load_mw / 5)
    pp.runpp(net)
    return net


@pytest.mark.parametrize(
    "transformer",
    [
        {"tap_pos": -9},
        {"tap_pos": 9},
        {"tap_pos": -9, "tap_side": "lv"},
        {"vn_lv_kv": 21.0},
        {"vn_hv_kv": 115.0, "tap_pos": -4},
    ],
)
def test_a_transformer_is_loaded_as_in_pandapower(pp, transformer):
    net = substation(pp, 15, **transformer)
    share = net.res_trafo.loading_percent[0] / 100
    loading = gridbound.solve("restore", net).tables["branches"].loading
    assert loading[1] == pytest.approx(share, rel=1e-6)
    for margin, status in ((1.002, "optimal"), (0.998, "infeasible")):
        net.trafo["max_loading_percent"] = 100 * share * margin
        assert gridbound.solve("restore", net, method="exact").status == status
    verdict = gridbound.check(net, {"study": "restore", "open_branches": []})
    assert "trafo 0 is at" in verdict.check.problems[0]


@pytest.mark.parametrize("load_mvar", [0.0, 3.0])
def test_a_cable_is_limited_at_the_end_where_its_charging_adds_most(pp, load_mvar):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 40, 0.02, 0.02, 300, 1)
    pp.create_load(net, 1, 1, load_mvar)
    pp.runpp(net)
    current_ka = net.res_line.i_ka[0]
    for margin, status in ((1.002, "optimal"), (0.998, "infeasible")):
        net.line["max_i_ka"] = current_ka * margin
        assert gridbound.solve("restore", net, method="exact").status == status
        # With the limit in the MILP too, its LP has no solution where the feeder has none.
        root_bound = gridbound.formulate("restore", net).root_bound()
        assert (root_bound is None) == (status == "infeasible")
