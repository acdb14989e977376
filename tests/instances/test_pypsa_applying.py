"""A switching or a plan applied to a PyPSA network gives there the flows that it gives here."""

from dataclasses import replace

import numpy as np
import pypsa
import pytest
from random_pypsa import LINE_TYPE, their_flows
from synthetic import numbers_of

import gridbound
from gridbound import InputError
from gridbound.instances.formats.pypsa.applying import applied

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False


@pytest.fixture
def n():
    """Synthetic: a meshed 220 kV grid with an open tie, and two 110 kV buses. Its rows are ab, ac,
    bc, bd, cd, tie, ef and the transformer de."""
    n = pypsa.Network()
    n.set_snapshots(["day", "night"])
    n.add("Bus", list("abcdef"), v_nom=[220, 220, 220, 220, 110, 110])
    for name in ("ab", "ac", "bc", "bd", "cd"):
        n.add("Line", name, bus0=name[0], bus1=name[1], x=20, r=2, s_nom=70, s_max_pu=[0.9, 1])
    n.lines.loc["ac", ["type", "length"]] = LINE_TYPE, 50
    n.add("Line", "tie", bus0="a", bus1="d", x=60, r=2, s_nom=40, active=False)
    n.add("Line", "ef", bus0="e", bus1="f", x=5, r=1, s_nom=200)
    n.add("Transformer", "de", bus0="d", bus1="e", x=0.1, s_nom=150, tap_ratio=1.02, tap_side=1)
    n.add("Generator", ["cheap", "dear"], bus=["a", "f"], p_nom=300, marginal_cost=[10, 50])
    n.add("Load", ["e", "f"], bus=["e", "f"], p_set=[120, 60])
    return n


def circuits(network, rows, **columns):
    values = {key: np.array(each) for key, each in columns.items()}
    return replace(network.branches.take(np.array(rows)), **values)


def ours_with(network, opened=(), closed=(), built=None):
    in_service = network.branches.in_service.copy()
    in_service[list(opened)], in_service[list(closed)] = False, True
    lines = replace(network.branches.take(np.arange(len(in_service))), in_service=in_service)
    return replace(network, branches=lines.followed_by(built) if built else lines)


def flows_in(changed):
    changed.lpf()
    elements = gridbound.from_pypsa(changed).branches.origin.elements
    flows = np.nan_to_num(their_flows(changed, "day", elements))
    return {each.key: flow for each, flow in zip(elements, flows, strict=True)}


def test_a_switching_holds_in_each_calculation_and_spares_the_solved_original(n):
    n.optimize(log_to_console=False)
    network, model = gridbound.from_pypsa(n), n.model
    changed, ours = applied(n, network, [2], [5]), ours_with(network, [2], [5])
    expected = gridbound.dc_flows(ours).flow_mw.drop(2).tolist()
    assert list(flows_in(changed).values()) == pytest.approx(expected)
    assert changed.pf().converged.all(axis=None)
    assert "bc" not in changed.lines_t.p0
    changed.optimize(["day"], log_to_console=False)
    assert changed.objective == pytest.approx(gridbound.solve("dispatch", ours).objective)
    assert n.model is model
    assert numbers_of(gridbound.from_pypsa(n)) == numbers_of(network)


def test_new_circuits_have_our_flows_and_ratings(n):
    network = gridbound.from_pypsa(n)
    twins = circuits(network, [1, 1, 7], from_bus=[1, 3, 4], to_bus=[3, 1, 5])
    others = circuits(
        network,
        [0, 0, 0],
        from_bus=[1, 2, 1],
        to_bus=[4, 6, 2],
        rating_mw=[30.0, np.inf, 25],
        tap=[1, 1, 0.95],
        charging_pu=[0.02] * 3,
    )
    built = twins.followed_by(others)
    changed, ours = applied(n, network, [5], built=built), ours_with(network, built=built)
    names = ["ac new 1", "ac new 2", "de new 1", "a-d new 1", "b-f new 1", "a-b new 1"]
    assert changed.transformers.index.tolist() == ["de", "de new 1", "b-f new 1", "a-b new 1"]
    assert changed.lines.type["ac new 2"] == LINE_TYPE
    assert changed.lines_t.s_max_pu["ac new 1"].tolist() == [0.9, 1]
    again = gridbound.from_pypsa(changed).branches
    rows = [[each.key for each in again.origin.elements].index(name) for name in names]
    for key in ("from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "tap", "rating_mw"):
        assert getattr(again, key)[rows] == pytest.approx(getattr(built, key))
    flows = flows_in(changed)
    assert [flows[name] for name in names] == pytest.approx(
        gridbound.dc_flows(ours).flow_mw[8:].tolist()
    )
    changed.optimize(["day"], log_to_console=False)
    assert changed.objective == pytest.approx(gridbound.solve("dispatch", ours).objective)


def test_a_new_transformer_gets_the_vector_group_of_its_buses(n):
    n.transformers["phase_shift"] = 150.0
    network = gridbound.from_pypsa(n)
    built = circuits(network, [0], from_bus=[6], to_bus=[2], shift_deg=[2.0])
    changed = applied(n, network, built=built)
    assert changed.transformers.phase_shift["f-b new 1"] == -148
    expected = gridbound.dc_flows(ours_with(network, built=built)).flow_mw.tolist()
    assert list(flows_in(changed).values()) == pytest.approx(expected)


def test_a_new_line_leaves_lines_without_a_capacity_unlimited(n):
    n.lines["s_nom"] = 0.0
    network = gridbound.from_pypsa(n)
    changed = applied(n, network, built=circuits(network, [0], rating_mw=[9.0]))
    assert gridbound.from_pypsa(changed).branches.rating_mw.tolist() == [np.inf] * 7 + [9, 150]


def test_a_network_with_periods_can_still_be_optimised_under_the_new_api(n):
    n.investment_periods = [2030]
    with pypsa.option_context("api.new_components_api", True):
        network = gridbound.from_pypsa(n)
        built = circuits(network, [0])
        changed = applied(n, network, [2], [5], built)
    changed.optimize(multi_investment_periods=True, log_to_console=False)
    result = gridbound.solve("dispatch", ours_with(network, [2], [5], built))
    outputs = result.tables["generators"].output_mw.tolist()
    assert changed.generators_t.p.iloc[0].tolist() == pytest.approx(outputs)


def test_another_network_is_refused(n):
    network = gridbound.from_pypsa(n)
    n.remove("Line", "cd")
    with pytest.raises(InputError, match="the PyPSA network has no Line cd"):
        applied(n, network, [0])
    with pytest.raises(InputError, match="was not read from a PyPSA network"):
        applied(n, gridbound.read_network("ieee14"), [0])
