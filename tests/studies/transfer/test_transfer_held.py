"""Held outputs, groups of buses, and what is reported of the redispatch."""

import copy

import numpy as np
import pytest
from ac_oracle import (
    power_flow,
    random_ac_study,
    repeated_power_flow_mw,
    transfer_case,
    with_transfers,
    worst_excess_pu,
)
from hypothesis import given, settings
from synthetic import EMPTY, SEEDS, case_file, line, solve

import gridbound
from gridbound.studies.transfer.checker import check_row

HELD = {"redispatch": "slack", "fixed_voltages": True, "bound_share": 0}
TWO_BUSES = {
    "pairs": "1:2",
    "buses": [{"bus": bus, "load_mw": 500, "area": bus} for bus in (1, 2)],
    "generators": [{"bus": bus, "max_mw": 1000, "output_mw": 500} for bus in (1, 2)],
    "branches": [line(1, 2, 0.01, r_pu=0.001, rating_mva=100)],
}


def test_held_generators_cannot_cancel_a_transfer():
    result = solve("transfer", TWO_BUSES | {"redispatch": "slack"})
    assert 99.8 < result.objective <= result.bound < 100
    assert (result.warnings, result.solution["redispatched_mw"]) == ((), 0)
    assert result.solution["secure_cases"][0]["generators"][1]["p_mw"] == 500


def test_free_generators_that_cancel_a_transfer_are_reported():
    result = solve("transfer", TWO_BUSES)
    solution, (warning,) = result.solution, result.warnings
    assert result.objective == pytest.approx(599.9, abs=0.01)
    assert solution["net_transfer_mw"] == pytest.approx(99.95, abs=0.01)
    assert solution["redispatched_mw"] == pytest.approx(499.9, abs=0.01)
    assert [row["change_mw"] for row in solution["redispatch"]] == pytest.approx(
        [-499.9, 500], 1e-4
    )
    assert [row["export_mw"] for row in solution["areas"]] == pytest.approx([99.95, -99.95], 1e-4)
    assert "the network carries only 99.9" in warning
    assert "the export of area 1 changes by +99.9" in warning


@pytest.mark.parametrize(
    ("name", "pair", "switches"),
    [
        ("case9", "2+3:5+7", False),
        ("case14", "2:9", True),
        ("case24_ieee_rts", "area 3:area 1", False),
        ("case30", "area1:area3", False),
        ("case39", "30:8", False),
        ("case118", "25:44", True),
    ],
)
def test_a_held_transfer_is_that_of_a_repeated_power_flow_in_pypower(name, pair, switches):
    keys = HELD | {"pairs": pair, "base_case": "adjusted", "pv_pq_switching": switches}
    result = gridbound.solve("transfer", f"matpower:{name}", settings=keys, workers=1)
    row = result.solution["secure_cases"][0] | {"generators": result.solution["base_case"]}
    expected = repeated_power_flow_mw(transfer_case(keys, f"matpower:{name}"), row, steps=12)
    assert result.objective == pytest.approx(expected, rel=1e-3)
    assert gridbound.check(f"matpower:{name}", result).check.passed


@settings(max_examples=5)
@given(SEEDS)
def test_holding_the_generators_never_raises_a_transfer_past_the_free_one_s_bound(seed):
    keys = random_ac_study(np.random.default_rng(seed))
    keys["pairs"] = keys["pairs"][:1]
    held, free = (solve("transfer", keys | {"redispatch": kind}) for kind in ("slack", "free"))
    assert held.check.passed if held.has_answer else held.check is None
    if held.has_answer:
        row = held.solution["secure_cases"][0]
        assert worst_excess_pu(transfer_case(keys), row) < 1e-6
        assert [unit["p_mw"] for unit in row["generators"]].count(40) >= 1
        assert held.objective <= min(held.bound, free.bound) + 1e-6


def test_a_file_s_point_that_breaks_a_limit_is_not_moved_unasked():
    keys = HELD | {"pairs": "area1:area3"}
    result = gridbound.solve("transfer", "matpower:case30", settings=keys, workers=1)
    assert result.objective is None
    assert "branch 10 (6-8), rating 32 MVA (at 34.826" in result.message
    assert "base_case = 'adjusted'" in result.message
    keys["base_case"] = "adjusted"
    result = gridbound.solve("transfer", "matpower:case30", settings=keys, workers=1)
    assert "the base case moves outputs by up to" in result.warnings[0]

    case, (row,) = transfer_case(keys, "matpower:case30"), result.solution["secure_cases"]
    branch, area = power_flow(with_transfers(case, row))["branch"], case.network.buses.area
    start, end = (area[branch[:, column].astype(int) - 1] == 1 for column in (0, 1))
    export_mw = (1.0 * start - end) @ (branch[:, 13] - branch[:, 15]) / 2
    first = result.solution["areas"][0]
    assert first["export_mw"] == pytest.approx(export_mw, abs=1e-5)
    assert first["export_mw"] - first["base_export_mw"] == pytest.approx(result.objective, rel=0.1)


def star(**keys):
    """Buses 2 and 3 each reach bus 1 by a line of their own."""
    return {
        "buses": [
            {"bus": 1, "load_mw": 10, "area": 2},
            *({"bus": b, "load_mw": 0} for b in (2, 3)),
        ],
        "generators": [{"bus": bus, "max_mw": mw} for bus, mw in ((1, 99), (2, 30), (3, 10))],
        "branches": [line(1, 2, 0.001, rating_mva=60), line(1, 3, 0.001, rating_mva=30)],
        **HELD,
        **keys,
    }


GROUPS = [{"group": "west", "bus": 2, "factor": 1}, {"group": "west", "bus": 3, "factor": 4}]


@pytest.mark.parametrize("method", ["hybrid", "exact", "ga"])
@pytest.mark.parametrize(
    ("keys", "name", "mw"),
    [
        ({"pairs": "2+3:1"}, "2+3", 60),
        ({"pairs": [{"source": [2, 3], "sink": 1}]}, "2+3", 60),
        ({"pairs": "Area 1:area2"}, "area 1", 80),
        ({"pairs": "west:1", "bus_groups": GROUPS}, "west", 37.5),
    ],
)
def test_a_group_shares_its_transfer_by_its_factors(keys, name, mw, method):
    result = solve("transfer", star(**keys, bound_share=0.1), method=method)
    assert (result.objective, result.bound) == pytest.approx((mw, mw), rel=1e-3)
    assert result.solution["pairs"][0]["source"] == name
    shares = [row["share"] for row in result.solution["participation"] if row["end"] == "source"]
    assert min(60 / shares[0], 30 / shares[1]) == pytest.approx(mw)
    assert any("room for only 40 MW" in each for each in result.warnings) == (name == "area 1")
    if method == "exact":
        assert result.solution["dc_approximation_mw"] == pytest.approx(mw)


def test_a_group_that_an_outage_splits_sends_nothing():
    result = solve("transfer", star(pairs="2+3:1", outages="2"))
    assert result.objective == 0
    assert "pair 2+3:1 is cut apart by outage 2" in result.message


def test_a_typed_answer_may_name_a_group():
    keys, pair = star(pairs="west:1", bus_groups=GROUPS), {"source": "west", "sink": 1}
    verdicts = [
        gridbound.check(EMPTY, {"study": "transfer", "pairs": [pair | {"mw": mw}]}, settings=keys)
        for mw in (37, 38)
    ]
    assert [each.check.passed for each in verdicts] == [True, False]
    answer = {"study": "transfer", "pairs": [pair | {"source": "east", "mw": 1}]}
    with pytest.raises(gridbound.InputError, match="has no 'east'"):
        gridbound.check(EMPTY, answer, settings=keys)


def test_the_checker_refuses_an_output_that_moved():
    (row,) = solve("transfer", TWO_BUSES).solution["secure_cases"]
    problems = check_row(transfer_case(TWO_BUSES | {"redispatch": "slack"}), row)
    assert problems == ["generator 2 gives 1000 MW, though it is held at 500"]


def test_a_set_point_may_give_way_only_at_a_mvar_limit():
    keys = copy.deepcopy(TWO_BUSES) | HELD | {"pv_pq_switching": True}
    keys["generators"][1] |= {"min_mvar": -5, "max_mvar": 5}
    (row,) = solve("transfer", keys).solution["secure_cases"]
    assert row["generators"][1]["v_pu"] < 0.9999
    assert check_row(transfer_case(keys), row) == []
    assert "fixed at 1" in check_row(transfer_case(keys | {"pv_pq_switching": False}), row)[0]
    keys["generators"][1]["max_mvar"] = 6
    assert "fixed at 1" in check_row(transfer_case(keys), row)[0]


def test_a_typed_answer_is_checked_from_the_same_base_case_and_with_switching():
    keys = HELD | {"pairs": "area1:area2", "base_case": "adjusted", "pv_pq_switching": True}
    name, pair = "matpower:case_RTS_GMLC", {"source": "Area1", "sink": "area2"}
    most_mw = gridbound.solve("transfer", name, settings=keys, workers=1).objective
    del keys["pairs"]
    for share in (0.999, 1.001):
        answer = {"study": "transfer", "settings": keys, "pairs": [pair | {"mw": share * most_mw}]}
        assert gridbound.check(name, answer).check.passed == (share < 1)


def test_a_second_reference_bus_is_held_with_a_warning(tmp_path):
    path = case_file(tmp_path, ("20 2  0", "20 3  0"))
    result = gridbound.solve("transfer", path, settings=HELD | {"pairs": "20:10"}, workers=1)
    assert "these others are held: bus 20 at 0 MW" in result.warnings[0]
