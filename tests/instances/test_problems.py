"""Bad input gets one message, which lists every problem."""

import pytest
from synthetic import case_file

import gridbound
from gridbound import InputError


def problems_of(study, instance, **settings):
    with pytest.raises(InputError) as refusal:
        gridbound.solve(study, instance, settings=settings)
    return [each.rpartition("/")[2] for each in refusal.value.problems]


@pytest.mark.parametrize(
    ("study", "cause"),
    [("dispatch", "reactance"), ("plan", "reactance"), ("transfer", "impedance")],
)
def test_every_fault_of_a_matpower_case(tmp_path, study, cause):
    edits = [
        ("35 1 90", "35 1 NaN"),
        ("20 0 0 50", "21 0 0 50"),
        ("10 20 0.01 0.1", "10 20 0 0"),
        ("0.1 0  50", "NaN 0 -50"),
        ("];\nmpc.gen", "10 1 0 0 0 0 1 1 0 230 1 1.1 0.9;];\nmpc.gen"),
    ]
    assert sorted(problems_of(study, case_file(tmp_path, *edits))) == [
        "triangle.m, line 11: mpc.gen row 2: unknown bus 21",
        f"triangle.m, line 14: mpc.branch row 1: the {cause} is 0",
        "triangle.m, line 15: mpc.branch row 2: BR_X is NaN",
        "triangle.m, line 15: mpc.branch row 2: the rating -50 is negative",
        "triangle.m, line 7: mpc.bus row 3: PD is NaN",
        "triangle.m, line 8: mpc.bus row 4: bus 10 is listed twice",
    ]


@pytest.fixture
def tables(tmp_path):
    (tmp_path / "units.csv").write_text("bus,max_mw,cost_per_mwh\n1,lots,1\n9,5,1\n")
    (tmp_path / "lines.csv").write_text("from,to,x_pu,rating_mw\n1,2,0,5\n1,2,1,-5\n2,8,1,5\n")
    keys = 'buses = "buses.csv"\ngenerators = "units.csv"\nbranches = "lines.csv"'
    (tmp_path / "study.toml").write_text(keys)
    return tmp_path


def test_every_fault_of_every_table(tables):
    (tables / "buses.csv").write_text("bus,load_mw\n1,0\n2,nan\n1,3\n")
    assert sorted(
        each.split(": input")[0] for each in problems_of("dispatch", tables / "study.toml")
    ) == [
        "buses.csv, line 3: buses row 2: load_mw = 'nan'",
        "buses.csv, line 4: buses row 3: bus 1 is listed twice",
        "lines.csv, line 2: branches row 1: the reactance is 0",
        "lines.csv, line 3: branches row 2: rating_mw = '-5'",
        "lines.csv, line 4: branches row 3: unknown to bus 8",
        "units.csv, line 2: generators row 1: max_mw = 'lots'",
        "units.csv, line 3: generators row 2: unknown bus 9",
    ]


def test_an_unreadable_number_blames_no_row_that_refers_to_it(tables):
    (tables / "buses.csv").write_text("bus,load_mw\n1,0\ntwo,3\n")
    problems = problems_of("dispatch", tables / "study.toml", loses=True)
    assert len(problems) == 4
    assert "unknown to bus 2" not in "".join(problems)


def test_the_generators_and_the_loads_of_a_pick_up():
    settings = {"generators.1.rated": -1, "generators.2.name": "1", "loads.2.size": "x"}
    assert len(problems_of("pickup", "nara4", **settings)) == 3


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(501_000_000)
    assert problems_of("dispatch", tmp_path / "huge.m") == [
        "huge.m: larger than the limit of 500 MB"
    ]


def test_states_past_the_limit_are_refused():
    settings = {"wind.independent": True, "wind_farms": [{"bus": 10, "capacity_mw": 1}] * 5000}
    assert "pass the limit of 5,000,000 states" in problems_of("plan", "ieee14", **settings)[0]
