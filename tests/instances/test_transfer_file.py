import numpy as np
import pandas as pd
import pytest
from ac_oracle import random_ac_study, transfer_case
from synthetic import case_file

from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.transfer.transfer_file import read_transfer_case


@pytest.mark.parametrize(
    "pairs",
    [
        ["10:35", " 20 : 35 "],
        "10:35,20:35",
        [(10, 35), [20, 35]],
        [{"source": 10, "sink": 35}, "20:35::"],
        pd.DataFrame({"source": [10, 20], "sink": [35, 35], "max_mw": [None, None]}),
    ],
)
def test_pairs_come_in_many_forms(tmp_path, pairs):
    read = transfer_case({"pairs": pairs}, case_file(tmp_path)).pairs
    assert (read.given, read.max_mw) == (((0, 2), (1, 2)), (np.inf, np.inf))


def test_a_pairs_own_range_beats_the_default(tmp_path):
    (tmp_path / "pairs.csv").write_text("Source;Sink;Min (MW);Max (MW)\n10;35;;40,5\n20;35;2;\n")
    keys = {"pairs": tmp_path / "pairs.csv", "transfer_min_mw": 5, "transfer_max_mw": 60}
    read = transfer_case(keys, case_file(tmp_path)).pairs
    assert (read.min_mw, read.max_mw) == ((5, 2), (40.5, 60))


@pytest.mark.parametrize(
    ("outages", "due"),
    [
        ("none", ()),
        ("All", (0, 2)),
        (3, (2,)),
        ("3, 1", (0, 2)),
        (np.array([3, 3]), (2,)),
        ([], ()),
    ],
)
def test_outages_are_rows_in_service(tmp_path, outages, due):
    path = case_file(tmp_path, ("50 0 0 0 0 1", "50 0 0 0 0 0"))
    assert transfer_case({"pairs": "10:35", "outages": outages}, path).outages == due


def test_the_tables_give_every_ac_column():
    keys = random_ac_study(np.random.default_rng(0))
    keys["branches"][3]["circuits"] = 3
    case = transfer_case(keys | {"circuits": 2, "min_voltage_pu": 0.8})
    network = case.network
    for table, rows, columns in (
        (network.buses, keys["buses"], "load_mvar shunt_mvar base_kv max_voltage_pu"),
        (network.generators, keys["generators"], "output_mw min_mvar max_mvar voltage_pu"),
        (network.branches, keys["branches"], "charging_pu r_pu"),
    ):
        for name in columns.split():
            assert getattr(table, name).tolist() == [row[name] for row in rows]
    assert network.branches.rating_mw.tolist() == [row["rating_mva"] for row in keys["branches"]]
    assert set(network.buses.min_voltage_pu) == {0.8}
    assert case.circuits.tolist() == [2, 2, 2, 3, 2, 2, 2]


@pytest.mark.parametrize(
    ("keys", "edits", "message"),
    [
        ({"pairs": "10:10"}, [], "pairs row 1: bus 10 is both the source and the sink"),
        ({"pairs": "10:35:9:8"}, [], "the least transfer, 9 MW, is above the most, 8"),
        ({"pairs": "10:35:-1:8"}, [], "min_mw"),
        ({"pairs": "10:20,35:10,20:35"}, [], "row 3: 20:35 closes a circle"),
        ({"pairs": []}, [], "'pairs' has no rows"),
        ({"pair_count": 1}, [], "not both"),
        ({"pairs": None, "pair_count": 1, "sinks": [7]}, [], "sinks names bus 7"),
        ({"transfer_min_mw": 3, "transfer_max_mw": 2}, [], "is above transfer_max_mw"),
        ({"outages": "3-1"}, [], "3-1 is no range of rows"),
        ({"outages": 1.5}, [], "give none, all, connected"),
        ({"outages": "2"}, [("50 0 0 0 0 1", "50 0 0 0 0 0")], "out of service: 2"),
        ({"device": {"inductance_mh": 1}}, [], "one resonance needs 1 to 3"),
        ({"device": {"resonance_margin_deg": 40}}, [], "must stay between 90 and 180"),
        ({"tcsc": 1, "device": {"branches": 1}}, [("0.01 0.1", "0.01 -0.1")], "is not positive"),
        ({"tcsc": 1, "device": {"sized": False}}, [("2 1 0 230", "2 1 0 0")], "row 3: no base kV"),
        ({}, [("50 -50", "-50 50")], "row 1: the least reactive output, 50 Mvar"),
        ({}, [("-50 1 100", "-50 0 100")], "the set-point 0 is no voltage"),
        ({"min_voltage_pu": 1.2}, [], "the voltage limits 1.2 and 1.1 leave no room"),
        ({}, [("100 1 200", "100 0 200")] * 2, "no generator is in service"),
        ({"pairs": "10:20"}, [("200 0;", "Inf -Inf;")] * 2, "no limit"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, edits, message):
    with pytest.raises(InputError, match=message):
        transfer_case({"pairs": "10:35"} | keys, case_file(tmp_path, *edits))


def test_an_option_replaces_the_files_way_of_giving_pairs(tmp_path):
    study = case_file(tmp_path).with_suffix(".toml")
    study.write_text('network = "triangle.m"\npairs = "10:35"')
    assert transfer_case({"pair_count": 1}, study).pairs.sinks == (2,)
    study.write_text('network = "triangle.m"\npair_count = 1')
    assert transfer_case({"pairs": "10:35"}, study).pairs.given == ((0, 2),)


def test_a_circle_is_allowed_once_it_has_a_cap(tmp_path):
    assert len(transfer_case({"pairs": "10:20,20:10:0:5"}, case_file(tmp_path)).pairs.given) == 2


def test_rival_set_points_are_reported_where_they_are_fixed(tmp_path):
    path = case_file(tmp_path, ("20 0 0 50 -50 1 ", "10 0 0 50 -50 1.02 "))
    read_transfer_case(file := StudyFile(path, {"pairs": "10:35", "fixed_voltages": True}))
    assert "the last of each holds: 10" in file.warnings[0]


def group(name, *buses, factor=1):
    return [{"group": name, "bus": bus, "factor": factor} for bus in buses]


def test_groups_are_read_from_a_file(tmp_path):
    (tmp_path / "bus_groups.csv").write_text("Group;Bus;Factor\nthe west;10;0,5\nthe west;20;1,5\n")
    (tmp_path / "pairs.csv").write_text("source,sink\nthe west,area 2\n10+20,35\n")
    keys = {name: tmp_path / f"{name}.csv" for name in ("pairs", "bus_groups")}
    pairs = transfer_case(keys, case_file(tmp_path)).pairs
    assert [pairs.injections(pair, 3).tolist() for pair in pairs.given] == [
        [0.25, 0.75, -1],
        [0.5, 0.5, -1],
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pairs": "area 7:35"}, "pairs row 1: no bus in service is in area 7; the areas are 1, 2"),
        ({"pairs": "area 2:10"}, "area 2 has no generating capacity"),
        ({"pairs": "35:area 1"}, "area 1 has no load"),
        ({"pairs": "10+99:35"}, "bus 99 is no bus in service"),
        ({"pairs": "10+10:35"}, "lists a bus twice"),
        ({"pairs": "10+20:20+10"}, "is both the source and the sink"),
        ({"pairs": "10+20:35,35:10,35:20"}, "row 3: 35:20 closes a circle"),
        ({"pairs": "wset:35", "bus_groups": group("west", 10)}, "the nearest is 'west'"),
        (
            {"pairs": "w:35", "bus_groups": group("w", 10, 99)},
            "bus_groups row 2: bus 99 is no bus in",
        ),
        (
            {"pairs": "w:35", "bus_groups": group("w", 10, 10)},
            "bus_groups row 2: bus 10 is listed twice",
        ),
        ({"pairs": "w:35", "bus_groups": group("w", 10, factor=0)}, "the factors of 'w' are all 0"),
        (
            {"pairs": "w:35", "bus_groups": group("w", 10, factor=-1)},
            "bus_groups row 1: factor = -1",
        ),
        ({"pairs": "10:35", "bus_groups": group(10, 10, 20)}, "could be taken for a bus"),
        ({"bus_groups": [*group("w", 10), {"group": "w", "bus": 20}]}, "'factor' is missing"),
        ({"pairs": "10:35", "pv_pq_switching": True}, "needs fixed_voltages"),
        ({"pairs": "10:35", "redispatch": "none"}, "'free' or 'slack'"),
    ],
)
def test_a_bad_group_or_setting_is_named(tmp_path, keys, words):
    with pytest.raises(InputError) as error:
        transfer_case(keys, case_file(tmp_path))
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bus_groups": group("west", 10)}, "no pair names these groups: 'west'"),
        ({"security": "preventive"}, "security has no effect without outages"),
        ({"outages": 1, "redispatch": "slack", "redispatch_mw": 5}, "redispatch_mw has no effect"),
        ({"redispatch": "slack", "generators.2.min_mw": 5}, "held at the nearest limit: 2"),
    ],
)
def test_what_is_not_taken_as_given_is_a_warning(tmp_path, keys, words):
    file = StudyFile(case_file(tmp_path), {"pairs": "10:35"} | keys)
    read_transfer_case(file)
    assert [words in each for each in file.warnings] == [True]
