"""A study file's changes to a named network equal the same edits to the network's own file."""

import numpy as np
import pandas as pd
import pypower.api
import pytest
from synthetic import case_file, numbers_of

import gridbound
from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.pickup.pickup_file import read_pickup_case
from gridbound.instances.quake.quake_file import read_quake_system
from gridbound.instances.restore.restoration_file import read_restoration_case

SETTINGS = {
    "dispatch": {"losses": True},
    "plan": {"minimum_outputs": False},
    "restore": {},
    "transfer": {"pairs": "20:35"},
    "quake": {"intact": True},
}
OPEN_TIE = ("0  50 0 0 0 0 1", "0  50 0 0 0 0 0")
NO_COSTS = ("mpc.gencost", "unused")


def objective(study, instance, settings):
    options = {"workers": 1, "method": "exact", "settings": SETTINGS[study] | settings}
    return gridbound.solve(study, instance, **options).objective


@pytest.mark.parametrize("study", SETTINGS)
@pytest.mark.parametrize(
    ("settings", "edits"),
    [
        ({"load_scale": 1.5}, [("90 9", "135 13.5")]),
        (
            {"branches.3.r_pu": 0.02, "buses.35.load_mw": 135},
            [("20 35 0.01", "20 35 0.02"), ("90 9", "135 9")],
        ),
    ],
)
def test_in_every_study(study, settings, edits, tmp_path):
    # Only a plan and a seismic study have an answer when the load passes the rating.
    base = OPEN_TIE, ("0 100 0", "0 130 0" if study in ("plan", "quake") else "0 150 0")
    plain = objective(study, case_file(tmp_path, *base), {})
    changed = objective(study, case_file(tmp_path, *base), settings)
    assert changed == pytest.approx(objective(study, case_file(tmp_path, *base, *edits), {}))
    assert changed != pytest.approx(plain)


def test_each_form_gives_the_same_network(run, tmp_path):
    edits = ("0  50 0", "0  80 0"), ("200 0;", "Inf 5;"), ("2 30 0", "2 25 0"), ("90 9", "90 4")
    (tmp_path / "edited").mkdir()
    expected = numbers_of(gridbound.read_matpower(case_file(tmp_path / "edited", *edits)))
    (tmp_path / "units.csv").write_text("generator;min_mw;max_mw;cost_per_mwh\n1;5;inf;\n2;;;7\n")
    (tmp_path / "study.toml").write_text(
        'network = "triangle.m"\ngenerators = "units.csv"\n'
        "buses = [{ bus = 35, load_mvar = 4 }]\nbranches.2.rating_mva = 80\n"
    )
    assert run("convert study.toml one.m --set generators.2.cost_per_mwh=25")[0] == 0
    assert numbers_of(gridbound.read_matpower("one.m")) == expected
    settings = {
        "branches": pd.DataFrame({"branch": [2], "rating_mw": [80]}),
        "generators": {1: {"min_mw": 5, "max_mw": np.inf}, 2: {"cost_per_mwh": 25}},
        "buses.35.load_mvar": 4,
    }
    assert numbers_of(gridbound.read_network("triangle.m", settings=settings)) == expected


def test_a_changed_case_costs_what_pypower_finds():
    case = pypower.api.case30()
    settings = {"branches.10.rating_mw": 24, "generators.2.cost_per_mwh": 3, "load_scale": 1.1}
    ours = gridbound.solve("dispatch", case, settings=settings)
    case["branch"][9, 5], case["gencost"][1, 5] = 24, 3
    case["bus"][:, 2] *= 1.1
    theirs = pypower.api.rundcopf(case, pypower.api.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200))
    assert ours.objective == pytest.approx(theirs["f"])


def test_a_network_without_costs_needs_one_for_each_generator_in_service(tmp_path):
    path, first = case_file(tmp_path, NO_COSTS), {"generators.1.cost_per_mwh": 10}
    with pytest.raises(InputError, match="generator 2 has no cost_per_mwh"):
        gridbound.solve("dispatch", path, settings=first)
    both = first | {"generators.2.cost_per_mwh": 30}
    assert gridbound.solve("dispatch", path, settings=both).objective == pytest.approx(1500)
    alone = first | {"generators.2.in_service": False, "load_scale": 0.5}
    assert gridbound.solve("dispatch", path, settings=alone).objective == pytest.approx(450)


def test_a_check_and_a_checkpoint_know_the_changes(run):
    assert run("dispatch triangle.m --set branches.2.rating_mw=60 --out out")[0] == 0
    assert run("check triangle.m out/result.json")[0] == 0
    assert run("check triangle.m out/result.json --set branches.2.rating_mw=50")[0] == 1
    status, _, error = run("dispatch triangle.m --set branches.2.rating_mw=55 --out out --resume")
    assert (status, "another run" in error) == (2, True)


def test_the_circuits_of_one_branch(tmp_path):
    settings = {"pairs": "20:35", "outages": "3", "load_scale": 0.2}
    one, two, both = (
        gridbound.solve("transfer", case_file(tmp_path), settings=settings | more, workers=1)
        for more in ({}, {"branches.3.circuits": 2}, {"circuits": 2})
    )
    assert one.objective + 10 < two.objective == pytest.approx(both.objective)


def test_load_scale_holds_for_a_study_of_its_own_tables():
    def loads(scale):
        sites = read_quake_system(StudyFile("kushiro_synthetic", {"load_scale": scale})).sites
        feeder = read_restoration_case(
            StudyFile("siemreap_synthetic", {"load_scale": scale})
        ).feeder
        blackout = read_pickup_case(StudyFile("nara1", {"load_scale": scale}))
        sizes = [each.load_mw for each in sites], [each.demand for each in blackout.loads]
        return np.concatenate([*sizes, feeder.nodes.demand, feeder.nodes.load_pu.real])

    assert loads(2) == pytest.approx(2 * loads(1))
    assert loads(1).any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"branches.4.x_pu": 1}, r"\(overridden\): branches.4: the network has no branch 4"),
        ({"buses.3.load_mw": 1}, "buses.3: the network has no bus 3"),
        ({"branches.tie.x_pu": 1}, "no branch has the name 'tie'"),
        ({"branches.1.rating": 1}, "unknown key 'rating'; the nearest is 'rating_mw'"),
        ({"branches.1.rating_mw": 0}, "rating_mw = 0: input should be greater than 0"),
        ({"generators.1.max_mw": np.nan}, "a limit is a number"),
        ({"generators.1.min_mw": 300}, "the minimum output 300 MW is above the maximum"),
        ({"branches.1.to": 99}, "branch row 1: unknown to bus 99"),
        ({"branches.1.circuits": 2}, "only transfer and quake"),
        ({"branches": {"1": 80}}, "branches.1 needs a column"),
        ({"branches": [{"branch": 1}, {"branch": 1}]}, "row 2: branch 1 is listed twice"),
        ({"load_scale": -1}, "load_scale = -1"),
    ],
)
def test_a_bad_change_is_named(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gridbound.solve("dispatch", case_file(tmp_path), settings=settings)


def test_init_gives_a_network_without_costs_a_table_of_them(run, tmp_path):
    case_file(tmp_path, NO_COSTS)
    assert run("init dispatch triangle.m")[0] == 0
    assert gridbound.solve("dispatch", "triangle-dispatch.toml").objective == pytest.approx(90)
