from functools import cache

import pytest
from ac_oracle import transfer_case, worst_excess_pu
from synthetic import line, solve

import gridbound

CASE30 = {"pairs": "2:21,13:7", "outages": "all"}


@cache
def case30():
    return gridbound.solve("transfer", "matpower:case30", settings=CASE30, workers=1)


def by_outage(result):
    return {row["outage"]: row for row in result.solution["cases"]}


def test_every_point_of_case30_holds_in_pypower():
    solution, case = case30().solution, transfer_case(CASE30, "matpower:case30")
    solved = [row for row in solution["cases"] if row["status"] == "solved"]
    assert [row["outage"] for row in solution["cases"]] == [None, *range(1, 42)]
    assert [row["outage"] for row in solution["secure_cases"]] == [r["outage"] for r in solved]
    rows = [*solved, *solution["secure_cases"], *solution["rescued_cases"]]
    assert max(worst_excess_pu(case, row) for row in rows) < 1e-6
    assert 0 < case30().objective <= min(row["total_mw"] for row in solved)


def test_an_outage_that_cannot_be_survived_names_its_limit():
    result, rows = case30(), by_outage(case30())
    assert (rows[34]["status"], rows[34]["total_mw"]) == ("islands_load", None)
    assert rows[34]["binding"] == "islands 3.5 MW of load with no generator, at bus 26"
    assert (rows[10]["status"], rows[10]["total_mw"]) == ("infeasible", None)
    assert rows[10]["binding"].startswith("even with no transfer, branch 40 (8-28), rating 32 MVA")
    left_out = [outage for outage, row in rows.items() if row["total_mw"] is None]
    assert result.solution["outages_left_out"] == left_out
    assert ", ".join(map(str, left_out)) in result.message
    assert (rows[13]["status"], rows[13]["islanded_buses"]) == ("solved", [11])


def spur(load_mw=20, **keys):
    """A triangle, and bus 4 on a spur with a generator and a load of its own."""
    buses = [{"bus": bus, "load_mw": mw} for bus, mw in enumerate([0, 0, 60, load_mw], 1)]
    units = [{"bus": 1, "max_mw": 200}, {"bus": 4, "max_mw": 30}]
    ends = (1, 2, 100), (1, 3, 70), (2, 3, 100), (3, 4, 50)
    branches = [line(start, end, 0.05, r_pu=0.005, rating_mva=mva) for start, end, mva in ends]
    return {"buses": buses, "generators": units, "branches": branches, "outages": "all", **keys}


def test_the_binding_outage_and_limit_are_those_whose_relief_raises_the_answer():
    keys = spur(pairs="2:3")
    result = solve("transfer", keys)
    assert result.solution["binding_outage"] == 3
    assert result.solution["binding"] == "branch 2 (1-3), rating 70 MVA"
    keys["branches"][1]["rating_mva"] += 1
    assert solve("transfer", keys).objective == pytest.approx(result.objective + 1, abs=0.05)


def test_an_island_that_feeds_itself_is_solved_and_a_pair_across_it_is_named():
    result = solve("transfer", spur(pairs="4:2"))
    row = by_outage(result)[4]
    assert (row["total_mw"], row["islanded_buses"]) == (0, [4])
    assert row["generators"][1]["p_mw"] == pytest.approx(20)
    assert (result.objective, result.solution["binding_outage"]) == (0, 4)
    assert "pair 4:2 is cut apart by outage 4" in result.message
    connected = solve("transfer", spur(pairs="4:2", outages="connected"))
    assert (list(by_outage(connected)), connected.objective > 50) == ([None, 1, 2, 3], True)


def test_searched_pairs_keep_clear_of_what_an_outage_cuts_off():
    result = solve("transfer", spur(pair_count=1, sinks=[3, 4]))
    assert result.objective > 15
    assert 4 not in result.solution["pairs"][0].values()


def test_an_island_that_cannot_feed_itself_names_its_generator():
    row = by_outage(solve("transfer", spur(load_mw=35, pairs="2:3")))[4]
    assert (row["status"], row["total_mw"]) == ("infeasible", None)
    assert "active output at bus 4, upper limit 30 MW (at 35)" in row["binding"]


def test_with_no_outage_survived_there_is_no_answer():
    result = solve("transfer", spur(load_mw=35, pairs="2:3", outages=[4]))
    assert (result.status, result.objective) == ("infeasible", None)
    assert by_outage(result)[None]["total_mw"] > 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pairs": "2:3:60:90"}, "least transfers under outage 3: branch 2 (1-3), rating 70 MVA"),
        ({"pairs": "4:2:1:90"}, "pair 4:2 is cut apart, though it has a least transfer"),
        ({"pairs": "2:3:500:900", "outages": "none"}, "With no outage: at the least transfers"),
    ],
)
def test_a_least_transfer_that_cannot_be_kept_is_proven_so(keys, words):
    result = solve("transfer", spur(**keys))
    assert (result.status, result.objective) == ("infeasible", None)
    assert words in result.message


def needing_a_device(**keys):
    """With branch 4 out, the load overloads branch 1 unless power is led round it."""
    buses = [{"bus": bus, "load_mw": mw} for bus, mw in enumerate([0, 0, 90], 1)]
    ends = (1, 3, 50), (1, 2, 100), (2, 3, 100), (1, 3, 100)
    branches = [line(start, end, 0.05, rating_mva=mva) for start, end, mva in ends]
    units = [{"bus": 1, "max_mw": 200, "voltage_pu": 1}]
    network = {"buses": buses, "generators": units, "branches": branches}
    return network | {"pairs": "1:3", "device": {"resonance_margin_deg": 1}, "tcsc": 2, **keys}


def test_an_outage_that_only_a_device_saves_never_lowers_the_answer():
    plain = solve("transfer", needing_a_device(outages=[2, 4], tcsc=0))
    result = solve("transfer", needing_a_device(outages=[2, 4]))
    assert result.objective > plain.objective
    assert result.solution["outages_left_out"] == plain.solution["outages_left_out"] == [4]
    (rescued,) = result.solution["rescued_cases"]
    assert by_outage(result)[4]["rescued_mw"] == rescued["total_mw"] > 0
    alone = solve("transfer", needing_a_device(outages=[4]))
    assert alone.objective == pytest.approx(rescued["total_mw"], rel=1e-3)
