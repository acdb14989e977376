"""The answers and their bounds, against a general NLP solver and against brute force."""

from itertools import permutations

import numpy as np
import pytest
from ac_oracle import most_transfer_mw, random_ac_study, transfer_case, worst_excess_pu
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from synthetic import SEEDS, line, solve

import gridbound

FEW = settings(max_examples=settings.default.max_examples // 5)


@pytest.mark.parametrize(
    ("name", "pairs", "nlp_mw", "gap"),
    [("case30", "2:21,13:7", 82.018, 0.01), ("case39", "30:8,35:27", 871.60, 0.05)],
)
def test_matpowers_cases_reach_the_nlp_optimum(name, pairs, nlp_mw, gap):
    result = gridbound.solve("transfer", f"matpower:{name}", settings={"pairs": pairs})
    assert (result.objective, result.unit) == (pytest.approx(nlp_mw, rel=5e-4), "MW")
    assert nlp_mw <= result.bound <= (1 + gap) * nlp_mw
    case = transfer_case({"pairs": pairs}, f"matpower:{name}")
    assert worst_excess_pu(case, result.solution["cases"][0]) < 1e-6


@given(SEEDS, st.sampled_from([0, 0.3, -0.2]), st.booleans())
def test_one_state_matches_slsqp_and_its_bound_holds(seed, ratio, fixed):
    keys = random_ac_study(np.random.default_rng(seed))
    keys |= {"reactive_ratio": ratio, "fixed_voltages": fixed}
    case = transfer_case(keys)
    assume(due := most_transfer_mw(case))
    result = solve("transfer", keys)
    assert due * 0.998 <= result.objective <= result.bound
    assert result.bound >= due * (1 - 1e-5)
    assert worst_excess_pu(case, result.solution["cases"][0]) < 1e-6


@FEW
@given(SEEDS, st.sampled_from([1, 2]))
def test_the_secure_transfers_match_slsqp_on_all_outages_at_once(seed, circuits):
    keys = random_ac_study(np.random.default_rng(seed), size=4, chords=1)
    keys |= {"outages": "all", "circuits": circuits}
    result, case = solve("transfer", keys), transfer_case(keys)
    rows = result.solution["secure_cases"]
    assume(rows and (due := most_transfer_mw(case, [row["outage"] for row in rows])))
    assert due * 0.998 <= result.objective <= result.bound
    assert result.bound >= due * (1 - 1e-5)
    assert all(row["pairs"] == result.solution["pairs"] for row in rows)
    assert max(worst_excess_pu(case, row) for row in rows) < 1e-6


@pytest.mark.parametrize("seed", [1, 2])
def test_the_site_is_the_best_of_all_by_brute_force(seed):
    keys = random_ac_study(np.random.default_rng(seed), size=4, chords=1) | {"tcsc": 1}
    case, result = transfer_case(keys), solve("transfer", keys)
    reactances = enumerate(case.network.branches.x_pu, 1)
    tried = [[(row, share * x_pu)] for row, x_pu in reactances for share in (-0.7, -0.35, 0.54)]
    due = max(most_transfer_mw(case, reactances=each) or 0 for each in tried)
    assert due > 1.005 * result.solution["by_devices"][0]["total_mw"]
    assert due * 0.998 <= result.objective <= result.bound
    assert worst_excess_pu(case, result.solution["cases"][0]) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_the_pair_is_the_best_of_all_by_brute_force(seed):
    keys = random_ac_study(np.random.default_rng(seed), size=4, chords=1)
    keys |= {"pairs": None, "pair_count": 1}
    case, result = transfer_case(keys), solve("transfer", keys)
    due = max(most_transfer_mw(case, pairs=[pair]) or 0 for pair in permutations(range(4), 2))
    assert due * 0.995 <= result.objective <= result.bound


@pytest.mark.parametrize("device", [{"sized": False}, {"always_capacitive": True}])
def test_each_kind_of_device_raises_case30(device):
    keys = {"pairs": "2:21,13:7", "tcsc": 1, "device": device, "patience": 1, "bound_share": 0}
    result = gridbound.solve("transfer", "matpower:case30", settings=keys)
    (row,) = result.solution["cases"]
    assert (result.status, len(row["tcsc"]), result.objective > 83) == ("feasible", 1, True)
    assert worst_excess_pu(transfer_case(keys, "matpower:case30"), row) < 1e-6


def test_units_that_share_a_bus_are_idle_or_have_no_reactive_range():
    keys = random_ac_study(np.random.default_rng(4))
    first, third = keys["generators"][0], {"bus": keys["buses"][1]["bus"], "max_mw": 20}
    keys["generators"] += [first | {"max_mw": 30, "output_mw": 10}, third | {"in_service": False}]
    keys["generators"] += [third | {"min_mvar": 3, "max_mvar": 3}]
    case, result = transfer_case(keys), solve("transfer", keys)
    (row,) = result.solution["cases"]
    assert result.objective == pytest.approx(most_transfer_mw(case), rel=2e-3)
    assert [unit["bus"] for unit in row["generators"]] == [g["bus"] for g in keys["generators"]]
    assert (row["generators"][3]["p_mw"], worst_excess_pu(case, row) < 1e-6) == (0, True)


def two_paths(**keys):
    """Lossless. The direct line takes two thirds of a transfer from 1 to 2, and binds first."""
    units = [{"bus": bus, "max_mw": 0} for bus in (1, 2, 3)]
    branches = [
        line(1, 2, 0.01, rating_mva=100),
        line(1, 3, 0.01),
        line(3, 2, 0.01, rating_mva=500),
    ]
    buses = [{"bus": bus, "load_mw": 0} for bus in (1, 2, 3)]
    return {"buses": buses, "generators": units, "branches": branches, "pairs": "1:2", **keys}


@pytest.mark.parametrize(
    ("keys", "direct", "around"),
    [
        ({}, 1, 2),
        ({"tcsc": 1, "device": {"branches": [2]}}, 1, 1.3),
        ({"tcsc": 2, "device": {"branches": [2, 3]}}, 1, 0.6),
        ({"tcsc": 1, "device": {"branches": [1], "max_compensation": 0.5}}, 1.39193, 2),
        ({"tcsc": 1, "device": {"branches": [1], "always_capacitive": True}}, 1, 2),
        ({"circuits": 2, "outages": [3]}, 1, 3),
    ],
)
def test_the_dc_figure_is_the_current_dividers(keys, direct, around):
    result = solve("transfer", two_paths(fixed_voltages=True, **keys), method="exact")
    due = 100 * (1 + direct / around)
    assert result.solution["dc_approximation_mw"] == pytest.approx(due, rel=1e-3)
    assert result.solution["dc_is_optimal"]
    assert result.objective == pytest.approx(due, rel=2e-3)
    assert result.bound != result.solution["dc_approximation_mw"]


def test_a_start_with_no_power_flow_is_led_to_one():
    keys = two_paths(transfer_max_mw=10)
    keys["buses"][1]["load_mw"], keys["reference_bus"] = 3000, 1
    keys["generators"][1]["max_mw"], keys["generators"][0]["max_mw"] = 3000, 3000
    keys["branches"] = [line(*ends, 0.5, rating_mva=100) for ends in ((1, 2), (1, 3), (3, 2))]
    result = solve("transfer", keys)
    assert (result.status, result.objective) == ("optimal", 10)
    assert result.solution["binding"] == "every transfer is at the top of its range"
