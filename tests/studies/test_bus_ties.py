"""A branch of no impedance joins its buses. The oracle is the network with those buses as one."""

import numpy as np
import pypower.api
import pytest
from hypothesis import given
from synthetic import SEEDS, case_file

import gridbound

QUIET = pypower.api.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200)
_BUS_36 = "1.1 0.9;\n];", "1.1 0.9;\n    36 1 0 0 0 0 2 1 0 230 1 1.1 0.9;\n];"


def split_triangle(folder, *ties):
    """The triangle with line 10-35 ending at a new bus 36, which these ratings tie to bus 35."""
    rows = "".join(f"    36 35 0 0 0 {rating} 0 0 0 0 1 -360 360;\n" for rating in ties)
    return case_file(folder, _BUS_36, ("10 35", "10 36"), ("360;\n];", f"360;\n{rows}];"))


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
@given(seed=SEEDS)
def test_a_dispatch_equals_pypowers_with_the_buses_as_one(formulation, seed):
    rng, whole = np.random.default_rng(seed), pypower.api.case30()
    whole["branch"][:, 5] *= 0.75
    case = {key: np.copy(each) if key != "version" else each for key, each in whole.items()}
    for new, row in enumerate(rng.choice(len(case["branch"]), 6, replace=False), 31):
        end = case["branch"][row, 1]
        tie = np.zeros(case["branch"].shape[1])
        tie[[0, 1, 10]], case["branch"][row, 1] = (*rng.permutation([new, end]), 1), new
        case["branch"] = np.vstack([case["branch"], tie])
        case["bus"] = np.vstack([case["bus"], [new, 1, 0, 0, 0, 0, *case["bus"][0, 6:]]])
    theirs = pypower.api.rundcopf(whole, QUIET)
    ours = gridbound.solve("dispatch", case, formulation=formulation)
    assert (ours.status, ours.warnings) == ("optimal", ())
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-7)
    assert ours.tables["buses"].lmp.values[:30] == pytest.approx(theirs["bus"][:, 13], abs=1e-3)


@pytest.mark.parametrize("formulation", ["angle", "ptdf"])
def test_its_rating_holds_and_has_a_price(formulation, tmp_path):
    result = gridbound.solve("dispatch", split_triangle(tmp_path, 40), formulation=formulation)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2100, rel=1e-12))
    assert result.tables["buses"].lmp.tolist() == pytest.approx([10, 30, 50, -10])
    assert gridbound.check(tmp_path / "triangle.m", result).status == "optimal"


def test_parallel_ones_share_their_flow_and_are_a_warning(tmp_path):
    result = gridbound.solve("dispatch", split_triangle(tmp_path, 0, 0))
    assert result.tables["branches"].flow_mw.values[3:] == pytest.approx([25, 25])
    assert result.objective == pytest.approx(1500, rel=1e-4)
    assert result.warnings[0].endswith("through 1e-05 p.u.: 4, 5")


@pytest.mark.parametrize(
    ("study", "settings"),
    [
        ("dispatch", {"losses": True}),
        ("plan", {"outages": "none", "load_scale": 2, "upkeep_cost_share": 0}),
        ("transfer", {"pairs": "20:35", "outages": "1"}),
    ],
)
def test_the_other_studies(study, settings, tmp_path):
    whole = gridbound.solve(study, case_file(tmp_path), settings=settings, workers=1)
    split = gridbound.solve(study, split_triangle(tmp_path, 0), settings=settings, workers=1)
    assert split.objective == pytest.approx(whole.objective, rel=1e-3)
    assert split.objective > 0


def test_a_plan_must_survive_its_outage_but_does_not_copy_it(tmp_path):
    result = gridbound.solve(
        "plan", split_triangle(tmp_path, 0), settings={"load_scale": 1.5}, workers=1
    )
    assert result.status == "optimal"
    assert {(row["from"], row["to"]) for row in result.solution["build"]} == {(20, 35)}
