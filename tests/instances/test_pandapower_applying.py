"""A switching or a plan, applied to a synthetic pandapower network, against its own DC flow."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

import gridbound
from gridbound import InputError
from gridbound.instances.formats.pandapower.applying import applied

pytestmark = pytest.mark.filterwarnings("ignore")
WINDING = "trafo3w 0, mv"


@pytest.fixture(scope="module")
def net():
    """110 kV at buses 10 to 13, and 20 kV at 20 and 21 behind transformers that shift by 150°."""
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 7, [110] * 4 + [20, 20, 10], index=[10, 11, 12, 13, 20, 21, 30])
    pp.create_ext_grid(net, 10)
    pp.create_loads(net, [11, 13, 20, 21, 30], [9, 7, 5, 3, 2])
    pp.create_lines(net, [10, 11, 10], [11, 12, 12], 9, "149-AL1/24-ST1A 110.0", index=[5, 3, 8])
    pp.create_line(net, 20, 21, 2, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_transformer(net, 11, 20, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_transformer3w(net, 12, 21, 30, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["shift_mv_degree"] = 150.0
    for bus, line in ((10, 5), (11, 5), (12, 8)):
        pp.create_switch(net, bus, line, "l", closed=line == 5)
    pp.create_switch(net, 12, 13, "b")
    return net


@pytest.fixture(scope="module")
def network(net):
    return gridbound.from_pandapower(net)


def rows(network, *names):
    return [list(map(str, network.branches.origin.elements)).index(name) for name in names]


def assert_same_flows(changed, network, branches):
    """Compares the flows in pandapower, up to order and sign, with those of these branches."""
    branches = branches.take(np.arange(len(branches.tap)))  # new circuits have no names
    ours = gridbound.dc_flows(gridbound.Network(10, network.buses, network.generators, branches))
    pp.rundcpp(changed)
    windings = changed.res_trafo3w[["p_hv_mw", "p_mv_mw", "p_lv_mw"]].values.ravel()
    theirs = [*changed.res_line.p_from_mw, *changed.res_trafo.p_hv_mw, *windings]
    assert np.sort(np.abs(theirs)) == pytest.approx(np.sort(ours.flow_mw.abs()), abs=1e-8)


@pytest.mark.parametrize("by_switches", [True, False])
@pytest.mark.parametrize("name", ["line 5", "line 3", "trafo 0", WINDING])
def test_branches_are_opened_and_closed(net, network, name, by_switches):
    opened, closed = rows(network, name), rows(network, "line 8")
    changed = applied(net, network, opened, closed, by_switches=by_switches)
    is_on = network.branches.in_service.copy()
    is_on[opened], is_on[closed] = False, True
    assert_same_flows(changed, network, replace(network.branches, in_service=is_on))
    is_switched = name == WINDING or (by_switches and name == "line 5")
    assert (changed.line.in_service.all() and changed.trafo.in_service.all()) == is_switched
    assert changed.switch.closed[:2].tolist() == [name != "line 5" or not by_switches] * 2
    assert net.switch.closed.tolist() == [True, True, False, True]


def test_a_switch_between_buses_is_opened(net, network):
    switched = network.source.switched
    changed = applied(net, switched, rows(switched, "switch 3"), [], by_switches=False)
    assert changed.switch.closed.tolist() == [True, True, False, False]


@pytest.mark.parametrize(
    ("ends", "values", "kind"),
    [
        ((10, 12), {}, "line"),
        ((10, 12), {"rating_mw": np.inf}, "line"),
        ((10, 12), {"shift_deg": 2.0}, "trafo"),
        ((10, 21), {}, "trafo"),
        ((20, 12), {"tap": 1.04, "shift_deg": -1.0}, "trafo"),
        ((30, 20), {"rating_mw": np.inf}, "trafo"),
    ],
)
def test_a_new_circuit_has_its_flow_and_its_rating(net, network, ends, values, kind):
    values = {"from_bus": ends[0], "to_bus": ends[1], "x_pu": 0.03, "rating_mw": 33.0} | values
    columns = {key: np.array([value]) for key, value in values.items()}
    built = replace(network.branches.take(np.array([0])), **columns)
    changed = applied(net, network, [], [], built, by_switches=False)
    assert len(changed[kind]) == len(net[kind]) + 1
    assert_same_flows(changed, network, network.branches.followed_by(built))
    again = gridbound.from_pandapower(changed)
    (row,) = rows(again, f"{kind} {changed[kind].index[-1]}")
    assert again.branches.rating_mw[row] == pytest.approx(values["rating_mw"])
    assert not again.source.assumed_ratings[row]


def test_a_twin_is_a_copy_of_its_element(net, network):
    built = network.branches.take(np.array(rows(network, "line 3", "trafo 0", "trafo 0")))
    changed = applied(net, network, rows(network, "line 3"), [], built, by_switches=False)
    assert changed.trafo.std_type.tolist() == ["25 MVA 110/20 kV"] * 3
    assert changed.line.iloc[-1][["length_km", "max_loading_percent"]].tolist() == [9, 100]
    is_on = network.branches.in_service & (np.arange(len(network.branches.tap)) != 1)
    branches = replace(network.branches, in_service=is_on).followed_by(built)
    assert_same_flows(changed, network, branches)


def test_what_the_net_lacks_is_named(net, network):
    winding = network.branches.take(np.array(rows(network, WINDING)))
    with pytest.raises(InputError, match="ends at bus 31, which is a star point or is missing"):
        applied(net, network, [], [], winding, by_switches=False)
    with pytest.raises(InputError, match="the pandapower network has no line 3"):
        applied(pp.create_empty_network(), network, [1], [], by_switches=True)
