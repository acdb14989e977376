"""Dispatches whose series, DC links and storage come from a study's tables or MATPOWER's."""

import json

import numpy as np
import pandas as pd
import pytest
from public_data import MATPOWER, public_file
from scipy.optimize import linprog
from synthetic import EMPTY, case_file

import gridbound
from gridbound import InputError


def dc_line(start=10, end=35, status=1, least=0, most=20, loss0=0, loss1=0):
    return f"{start} {end} {status} 0 0 0 0 1 1 {least} {most} 0 0 0 0 {loss0} {loss1};"


def as_toggle_dcline(start, end, least, most, loss0, loss1, price):
    """The triangle's least cost, with a generator for each end of the line, as in MATPOWER."""
    # Columns: the two units, and the injections at the line's from and to ends.
    at_bus = np.array([[bus == each for each in (10, 20, start, end)] for bus in (10, 20, 35)])
    load = np.array([0, 0, 90])
    factors = np.array([[2, 1, 0], [1, 2, 0]]) / 3
    flows, limits = factors @ at_bus, np.array([50, 100])
    from_end = -most if most >= 0 else None, -least if least >= 0 else None
    to_end = least if least < 0 else None, most if most < 0 else None
    return linprog(
        [10, 30, -price, 0],
        np.vstack([flows, -flows]),
        np.append(limits, limits),
        [np.ones(4), [0, 0, 1 - loss1, 1]],
        [load.sum(), -loss0],
        [(0, 200), (0, 200), from_end, to_end],
    ).fun


@pytest.mark.parametrize(
    "line",
    [
        (10, 35, 0, 10, 1, 0.05, 2),
        (35, 10, -10, 10, 1, 0.05, 0),
        (35, 10, 3, 10, 0.5, 0.02, 1),
        (10, 35, -10, -4, 0.5, 0.02, 1),
    ],
)
def test_matpower_s_dc_lines_are_dispatched_as_toggle_dcline_has_them(tmp_path, line):
    start, end, *limits_and_losses, price = line
    tail = (
        f"mpc.dcline = [{dc_line(status=0, end=99)} {dc_line(start, end, 1, *limits_and_losses)}];"
    )
    tail += f"\nmpc.dclinecost = [2 0 0 2 9 9; 2 0 0 2 {price} 0];"
    path = case_file(tmp_path, tail=tail)
    result = gridbound.solve("dispatch", path, settings={"dcline": True})
    assert (result.status, result.objective) == ("optimal", pytest.approx(as_toggle_dcline(*line)))
    assert ["LOSS1 is a gain" in each for each in result.warnings] == [True] * (line[2] < 0)
    without = gridbound.solve("dispatch", path)
    assert without.objective == pytest.approx(1500)
    assert without.warnings[0].endswith("is left out; dcline = true dispatches them")


def test_dc_lines_have_the_flows_and_multipliers_of_matpower_s_own_test(tmp_path):
    """The values are those of its t_dcline, which leaves out the lines' costs."""
    text = (MATPOWER.parent / "lib/t/t_case9_dcline.m").read_text()
    (path := tmp_path / "case.m").write_text(text.replace("mpc.dclinecost", "unused"))
    keys = {"dcline": True, "generators.1.min_mw": 10, "branches.5.rating_mw": 100}
    tables = gridbound.solve("dispatch", path, settings=keys).tables
    price = tables["buses"].set_index("bus").lmp
    assert tables["links"].flow_mw.tolist() == pytest.approx([10, 2, 10])
    gains = [0.99 * price[4] - price[30], price[9] - price[7], 0.95 * price[9] - price[5]]
    assert gains == pytest.approx([1.8602, -1.8507, 0.2681], abs=1e-4)


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        ("mpc.dcline = [10 35 1];", "has 3 columns but needs 17"),
        (f"mpc.dcline = [{dc_line(end=7)}];", "row 1: unknown to bus 7"),
        (f"mpc.dcline = [{dc_line(least=30)}];", "row 1: PMIN 30 and PMAX 20 leave no flow"),
        (f"mpc.dcline = [{dc_line(loss1=2)}];", "row 1: LOSS1 is 2"),
        (f"mpc.dcline = [{dc_line(most='NaN')}];", "row 1: PMAX is NaN"),
        (f"mpc.dcline = [{dc_line()}];\nmpc.dclinecost = [3 0 0 1 1];", "row 1: MODEL is 3"),
    ],
)
def test_a_bad_dc_line_stops_only_a_dispatch_that_takes_it(tmp_path, tail, cause):
    path = case_file(tmp_path, tail=tail)
    assert len(gridbound.dc_flows(path)) == 3
    with pytest.raises(InputError, match=cause):
        gridbound.solve("dispatch", path, settings={"dcline": True})


def test_the_command_takes_hours_and_outages(run, tmp_path):
    """Without line 20-35, line 10-35 carries all. Without line 10-20, unit 1 can send 100 MW."""
    (tmp_path / "load.csv").write_text("hour,35\n1,30\n2,60\n3,120\n")
    command = "dispatch triangle.m --set hourly_load=load.csv --set emergency_rating=2 --json"
    status, out, _ = run(f"{command} --hours 1-2 --outages 1 --outages 3 --security preventive")
    assert (status, json.loads(out)["objective"]) == (0, pytest.approx(900))
    assert run(f"{command} --hours 3 --outages 3")[0] == 1


@pytest.fixture(scope="module")
def rts_gmlc():
    """The keys of RTS-GMLC's year, with no network but the study's own tables."""
    buses, lines, units, hourly = (
        pd.read_csv(public_file(f"rts_gmlc/{name}.csv"))
        for name in ("buses", "branches", "thermal_units", "hourly")
    )
    hourly = hourly.set_index("hour")
    available = hourly.filter(regex="^(wind|pv|rtpv|hydro)_")
    farms = {"bus": [int(name.split("_")[1]) for name in available], "max_mw": available.max()}
    generators = [
        units[["bus", "max_mw", "cost_per_mwh"]],
        pd.DataFrame(farms | {"cost_per_mwh": 0}),
    ]
    rows = len(units) + 1 + np.arange(available.shape[1])
    return {
        "buses": buses[["bus", "area", "load_mw"]],
        "generators": pd.concat(generators),
        "branches": lines[["from", "to", "x_pu", "rating_mw"]],
        "links": [{"from": 113, "to": 316, "max_mw": 100}],
        "hourly_area_load": hourly.filter(like="load_area").set_axis([1, 2, 3], axis=1),
        "hourly_availability": available.set_axis(rows, axis=1),
    }


BATTERY = {"bus": 313, "power_mw": 200, "energy_mwh": 800}
BATTERY |= {"charge_efficiency": 0.92, "discharge_efficiency": 0.92}


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"hours": "1-168"}, 3_862_405.274),
        ({"hours": "1-168", "storage": [BATTERY]}, 3_773_511.669),
        ({"hours": "1-24", "outages": "connected"}, 890_722.576),
    ],
)
def test_rts_gmlc_from_tables_costs_what_it_does_in_pypsa(rts_gmlc, keys, cost):
    result = gridbound.solve("dispatch", EMPTY, settings=rts_gmlc | keys, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost, rel=1e-8))
    assert len(result.warnings) == ("outages" in keys)
