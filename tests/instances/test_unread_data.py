"""A study is refused only for flaws in the data that it reads."""

import numpy as np
import pytest
from synthetic import case_file

import gridbound
from gridbound import InputError
from gridbound.instances.formats.matpower import columns
from gridbound.instances.network.costs import PiecewiseCost, straightened

SETTINGS = {
    "dispatch": {},
    "plan": {"outages": "none", "minimum_outputs": False},
    "restore": {},
    "transfer": {"pairs": "20:35"},
    "quake": {"intact": True},
}
NAMES = {"bus": columns.BUS, "gen": columns.GEN, "branch": f"{columns.BRANCH} ANGMIN ANGMAX"}
# For each column: another valid value, and the studies that read it.
READERS = {
    ("bus", "PD"): (70, "dispatch plan restore transfer quake"),
    ("bus", "QD"): (30, "restore transfer"),
    ("bus", "BS"): (20, "restore transfer"),
    ("bus", "BUS_AREA"): (7, ""),
    ("bus", "BASE_KV"): (66, ""),
    ("bus", "VMIN"): (1.05, "restore transfer"),
    ("gen", "PG"): (40, "restore transfer"),
    ("gen", "QMAX"): (0, "transfer"),
    ("gen", "VG"): (1.04, "restore transfer"),
    ("gen", "PMAX"): (45, "dispatch plan restore transfer quake"),
    ("gen", "PMIN"): (80, "dispatch plan transfer"),
    ("branch", "BR_R"): (0.09, "restore transfer"),
    ("branch", "BR_X"): (0.5, "dispatch plan restore transfer"),
    ("branch", "BR_B"): (0.3, "restore transfer"),
    ("branch", "RATE_A"): (20, "dispatch plan restore transfer quake"),
    ("branch", "SHIFT"): (9, "dispatch plan transfer"),
    ("branch", "ANGMAX"): (0.1, "dispatch plan transfer"),
}
OPEN_TIE = ("0  50 0 0 0 0 1", "0  50 0 0 0 0 0")


def outcome(study, instance, **settings):
    options = {"workers": 1, "method": "exact", "settings": SETTINGS[study] | settings}
    result = gridbound.solve(study, instance, **options)
    return result.status, pytest.approx(result.objective)


@pytest.fixture
def case_with(tmp_path):
    """The radial triangle as a PYPOWER case, with values in the last row of some tables."""
    tables = gridbound.read_matpower(case_file(tmp_path, OPEN_TIE)).source.tables

    def case_with(values):
        case = {name: np.array(table) for name, table in tables.items()}
        for (table, name), value in values.items():
            case[table][-1, NAMES[table].split().index(name)] = value
        return case

    return case_with


@pytest.mark.parametrize("study", SETTINGS)
def test_a_gap_stops_just_the_studies_whose_answer_could_depend_on_it(study, case_with):
    unread = {key: other for key, (other, readers) in READERS.items() if study not in readers}
    whole = outcome(study, case_with({}))
    assert whole[0] == "optimal"
    assert outcome(study, case_with(unread)) == whole
    assert outcome(study, case_with(dict.fromkeys(unread, np.nan))) == whole
    for table, name in READERS.keys() - unread.keys():
        with pytest.raises(InputError, match=rf"mpc.{table} row \d: {name} is NaN"):
            outcome(study, case_with({(table, name): np.nan}))


@pytest.mark.parametrize(
    ("study", "key", "settings"),
    [
        ("dispatch", ("branch", "BR_R"), {"losses": True}),
        ("dispatch", ("branch", "BR_R"), {"susceptance": "admittance"}),
        ("plan", ("bus", "BUS_AREA"), {"areas": [{"area": 1, "load_scale": 2}]}),
        ("plan", ("branch", "BR_R"), {"no_congestion": True}),
        ("plan", ("gen", "PG"), {"generation": "fixed"}),
        ("transfer", ("bus", "BASE_KV"), {"tcsc": 1, "device": {"sized": False}}),
    ],
)
def test_a_setting_can_make_a_study_read_more(study, key, settings, case_with):
    with pytest.raises(InputError, match=f"{key[1]} is NaN"):
        outcome(study, case_with({key: np.nan}), **settings)


def test_a_row_out_of_service_counts_only_where_it_could_be_switched_on(tmp_path):
    path = case_file(tmp_path, ("0.01 0.1 0  50 0 0 0 0 1", "0.01 NaN 0  -50 0 0 0 0 0"))
    assert outcome("dispatch", path) == ("optimal", 900)
    for study, settings in (("restore", {}), ("dispatch", {"branches.2.in_service": True})):
        with pytest.raises(InputError, match=r"(?s)row 2: BR_X is NaN.*rating -50 is negative"):
            outcome(study, path, **settings)
    mended = {"branches.2.in_service": True, "branches.2.x_pu": 0.1, "branches.2.rating_mw": 50}
    assert outcome("dispatch", path, **mended) == ("optimal", 1500)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("    2 0 0 2 30 0;\n", ""), "has 1 rows for 2 generators"),
        (("2 0 0 2 30 0", "7 0 0 2 30 0"), "gencost row 2: MODEL is 7"),
        (("2 0 0 2 30 0", "2 0 0 2 30"), "line 20: this row has 5 values"),
        (("2 0 0 2 30 0", "2 0 0 2 'x' 0"), "line 20: text stands where numbers are needed"),
    ],
)
def test_bad_costs_stop_only_what_needs_prices(edit, message, tmp_path):
    path = case_file(tmp_path, edit, OPEN_TIE)
    assert outcome("restore", path)[0] == outcome("plan", path)[0] == "optimal"
    assert gridbound.dc_flows(path).flow_mw.tolist() == pytest.approx([90, 0, 90])
    for refused in (
        lambda: outcome("dispatch", path),
        lambda: outcome("plan", path, no_congestion=True),
        lambda: gridbound.solve("plan", path, method="nsga2", workers=1),
        lambda: gridbound.read_matpower(path),
    ):
        with pytest.raises(InputError, match=message):
            refused()
    given = [{"generator": 1, "cost_per_mwh": 10}, {"generator": 2, "cost_per_mwh": 5}]
    assert outcome("dispatch", path, generators=given) == ("optimal", 450)


def test_costs_that_were_not_read_are_written_back_as_they_were(tmp_path):
    path = case_file(tmp_path, ("    2 0 0 2 30 0;\n", ""), OPEN_TIE, ("1 0 230", "1 0 NaN"))
    gridbound.solve("restore", path, out=tmp_path / "out")
    text = (tmp_path / "out/network.m").read_text()
    assert "mpc.gencost = [\n\t2\t0\t0\t2\t10\t0;\n];" in text
    assert "% A placeholder stands for a bad value" in text


@pytest.mark.parametrize(
    "tail",
    [
        "mpc.extra = [1 'A1'; 2 'B1'];",
        "mpc.extra = [1 2; 3];",
        "mpc.extra = struct('a', 1);",
        "mpc.extra.part = sparse(2, 2);\nmpc.extra.part(1, 1) = 4;",
    ],
)
def test_a_field_that_no_study_reads_may_hold_anything(tail, tmp_path):
    result = gridbound.solve("dispatch", case_file(tmp_path, tail=tail))
    assert result.objective == pytest.approx(1500)
    assert ["mpc.extra" in each and "left out" in each for each in result.warnings] == [True]


def test_a_field_that_was_not_read_cannot_go_into_one_that_is(tmp_path):
    path = case_file(tmp_path, tail="mpc.extra = [1 'A'];\nmpc.bus(3, 3) = mpc.extra(1);")
    with pytest.raises(InputError, match="line 22: text stands where numbers are needed"):
        gridbound.solve("dispatch", path)


def test_bad_candidates_stop_only_a_plan(tmp_path):
    path = case_file(tmp_path, tail="mpc.ne_branch = [10 99 0 0.1 0 50 0 0 0 0 1 -30 30 4];")
    assert outcome("dispatch", path) == ("optimal", 1500)
    with pytest.raises(InputError, match="ne_branch row 1: unknown to bus 99"):
        outcome("plan", path)


def test_capability_curves_are_a_warning_of_transfer_alone(tmp_path):
    edits = ("200 0;", "200 0 0 200 -50 50 -9 9;"), ("200 0;", "200 0 0 0 0 0 0 0;")
    path = case_file(tmp_path, *edits)
    assert gridbound.solve("dispatch", path).warnings == ()
    (warning,) = gridbound.solve("transfer", path, settings={"pairs": "20:35"}, workers=1).warnings
    assert warning.endswith("capability curves are left out, in rows 1")


def test_a_straight_cost_with_rounded_points_is_convex(tmp_path):
    rounded = "1 0 0 4 0 0 66.7 666.7 133.3 1333.3 200 2000;"
    path = case_file(tmp_path, ("2 0 0 2 10 0;", rounded), ("2 30 0;", "2 30 0 0 0 0 0 0 0;"))
    result = gridbound.solve("dispatch", path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1500, abs=0.5))
    assert "convex hulls are taken: 1" in result.warnings[0]


@pytest.mark.parametrize(
    "points",
    [
        ((0, 0), (100, 1000), (200, 1900)),
        ((0, 0), (1, 10), (2, 19)),  # within a last digit, yet a large share of the cost
        ((0, 0), (100.001, 1000.5), (200, 2000)),  # a small share, yet beyond the last digit
    ],
)
def test_a_bend_that_rounding_does_not_explain_stays(points):
    assert straightened(PiecewiseCost(points)).points == points
