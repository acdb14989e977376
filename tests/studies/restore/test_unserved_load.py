"""What counts as unserved load, and restoration from a start whose voltage collapses."""

import numpy as np
import pytest

import gridbound

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def pp():
    import pandapower

    return pandapower


def line_of_three(pp):
    """An external grid, then buses 1 and 2 with 200 kW at the last."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    for ends in ((0, 1), (1, 2)):
        pp.create_line(net, *ends, 2, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 2, 0.2)
    return net


def after_the_head_fault(network, **settings):
    return gridbound.solve("restore", network, settings={"fault_branches": [1], **settings})


@pytest.mark.parametrize("kind", ["dcline", "ward", "storage"])
def test_what_another_element_gives_does_not_offset_a_customer(pp, kind):
    net = line_of_three(pp)
    if kind == "dcline":
        pp.create_dcline(net, 0, 2, 0.3, 0, 0, 1, 1)
    elif kind == "ward":
        pp.create_ward(net, 2, -0.3, 0, 0, 0)
    else:
        pp.create_storage(net, 2, -0.3, 1)
    assert after_the_head_fault(net).objective == pytest.approx(200)


def test_a_negative_load_beside_a_customer_is_named(pp):
    net = line_of_three(pp)
    pp.create_load(net, 1, -0.1)
    assert not any("negative loads" in each for each in after_the_head_fault(net).warnings)
    pp.create_load(net, 2, -0.3)
    (warning,) = (e for e in after_the_head_fault(net).warnings if "negative loads" in e)
    assert warning.endswith("load 2")


def test_a_unit_with_no_limit_on_reactive_power_is_named(pp):
    net = line_of_three(pp)
    pp.create_storage(net, 2, 0, 1, sn_mva=0.05, min_p_mw=-0.5, max_p_mw=0.5)
    for limits, count in (({}, 1), ({"min_mvar": -0.1, "max_mvar": 0.1}, 0)):
        result = after_the_head_fault(net, grid_forming=[{"storage": 0, **limits}])
        assert sum("any reactive power" in each for each in result.warnings) == count


def test_pypsa_serves_no_load_that_the_answer_leaves_unserved():
    import pypsa

    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c"], v_nom=10)
    n.add("Generator", "grid", bus="a", control="Slack", p_nom=10)
    n.add("Line", ["ab", "bc"], bus0=["a", "b"], bus1=["b", "c"], r=1, x=1, s_nom=5)
    n.add("Load", ["town", "roof"], bus="b", p_set=[0.4, -0.1])
    n.add("Generator", "pv", bus="c", p_nom=0.05, p_set=0.05)
    result = after_the_head_fault(n)
    assert any("negative loads" in each and "roof" in each for each in result.warnings)
    applied = gridbound.apply(n, result)
    applied.pf()
    assert np.abs(applied.lines_t.p0["bc"]).max() < 1e-9
    assert not applied.loads.active.any()


@pytest.mark.parametrize("has_unit", [False, True])
def test_a_start_whose_voltage_collapses_still_gets_the_optimum(has_unit):
    """The feeder 1-2-3 collapses until a tie takes bus 3 over. The fault cuts off 4 and 5."""
    bus, branch, gen = np.zeros((5, 13)), np.zeros((6, 13)), np.zeros((1, 21))
    bus[:, 0], bus[:, 1], bus[:, 2] = range(1, 6), (3, 1, 1, 1, 1), (0, 0.5, 3, 0.3, 0.3)
    bus[:, 6:13], gen[0, [0, 5, 6, 7, 8]] = (1, 1, 0, 10, 1, 1.1, 0.9), (1, 1, 1, 1, 99)
    branch[:, :2] = (1, 2), (2, 3), (1, 4), (4, 5), (1, 3), (1, 5)
    branch[:, 2] = branch[:, 3] = 0.05, 0.05, 0.01, 0.01, 0.01, 0.01
    branch[:4, 10], branch[5, 5] = 1, 0.4
    case = {
        "version": "2",
        "baseMVA": 1.0,
        "bus": bus,
        "gen": gen,
        "branch": branch[: 6 - has_unit],
    }
    settings = {"grid_forming": [{"bus": 5, "max_mw": 0.4}]} if has_unit else {}
    result = gridbound.solve("restore", case, settings={"fault_branches": [3], **settings})
    assert (result.status, result.objective) == ("optimal", pytest.approx(300))
