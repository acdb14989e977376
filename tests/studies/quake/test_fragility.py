"""The fragility of lines, plants and generators, against closed forms and the checker."""

import numpy as np
import pytest
from hypothesis import given
from public_data import public_file
from quakes import branch, case_of, only, quake, random_system
from scipy import stats
from synthetic import SEEDS, case_file

from gridbound import InputError
from gridbound.instances.quake import hazus
from gridbound.models.supply.grid import SupplyGrid
from gridbound.studies.quake.checking.damage import shares_after
from gridbound.studies.quake.subproblems import exposure

PAIR = {
    "scheme": "none",
    "sites": [{"site": 1, "source_mw": 10}, {"site": 2, "load_mw": 10}],
    "branches": [branch(1, 2, 10)],
    "shaking": [{"site": 1, "pga_g": 0.3}, {"site": 2, "pga_g": 0.6}],
    "trials": 20_000,
    "confidence": 0.999,
}
CURVE = {"median_g": 0.5, "beta": 0.4}


def chance(pga_g, median_g=0.5, beta=0.4):
    return stats.lognorm.cdf(pga_g, beta, scale=median_g)


def covers(row, value, low="low_mw", high="high_mw"):
    return row[low] <= value <= row[high]


@pytest.fixture
def two_units(tmp_path):
    """Units of 30 and 60 MW at bus 10 feed the 90 MW of bus 35."""
    units = {"1": {"max_mw": 30}, "2": {"bus": 10, "max_mw": 60}}
    keys = {"network": case_file(tmp_path), "generators": units, "rating_factor": 9}
    return keys | {"scheme": "none", "pga_g": 0.5, "trials": 20_000, "confidence": 0.999}


@pytest.mark.parametrize(("kind", "pga_g"), [("line", 0.6), ("plant", 0.3), ("generator", 0.3)])
def test_an_element_fails_as_its_curve_says_and_less_once_it_is_stronger(kind, pga_g):
    stronger = {"name": "a", f"{'line' if kind == 'line' else 'generator'}_safety_factor": 1.5}
    keys = PAIR | {"fragility": [{"kind": kind, **CURVE}], "countermeasures": [stronger]}
    after, before = quake(keys).solution["countermeasures"]
    assert covers(before, 10 * chance(pga_g))
    assert covers(after, 10 * chance(pga_g / 1.5))


def test_the_states_of_a_hazus_plant_are_nested():
    rows = [
        {"kind": "plant", "curve": "EP.G.ML.A", "limit_state": state, "lost_share": share}
        for state, share in ((2, 0.4), (3, 1))
    ]
    curve = quake(PAIR | {"fragility": rows}).solution["exceedance"]
    assert [row["loss_mw"] for row in curve] == [0, 4, 10]
    assert covers(curve[0], chance(0.3, 0.25, 0.6), "low", "high")
    assert covers(curve[1], chance(0.3, 0.52, 0.55), "low", "high")


def test_the_bundled_curves_are_the_published_ones():
    table = hazus.CurveTable(public_file("hazus/fragility.csv"), "")
    names = [name for name in table.names if not name.startswith("EP.C")]
    assert len(names) == 10
    for name, state in ((name, state) for name in names for state in (1, 2, 3, 4)):
        assert hazus.named_curve(name, state, None, "") == table.curve(name, state, "")


def test_units_fail_apart_and_a_row_of_their_own_comes_first(two_units):
    rows = [
        {"kind": "generator", "generators": 2, "probability": 0.1},
        {"kind": "generator", "sites": 10, **CURVE},
        {"kind": "generator", "probability": 1},
    ]
    stronger = {"name": "a", "generators": [1], "generator_safety_factor": 2}
    result = quake(two_units | {"fragility": rows, "rank": True, "countermeasures": [stronger]})
    for row, exact in zip(result.solution["exceedance"], (0.55, 0.1, 0.05, 0), strict=True):
        assert covers(row, exact, "low", "high")
    first, second = result.solution["ranking"]
    assert (first["component"], first["generator"], second["generator"]) == ("generator 1", 1, 2)
    assert covers(first, 15, "low", "high")
    assert covers(second, 6, "low", "high")
    assert covers(result.solution["countermeasures"][0], 6 + 30 * chance(0.25))


def test_a_budget_goes_to_the_line_or_plant_that_matters():
    rows = [{"kind": "line", **CURVE}, {"kind": "plant", "median_g": 3, "beta": 0.4}]
    result = quake(PAIR | {"fragility": rows, "budget": 1, "rank": True, "trials": 200})
    assert [row["name"] for row in result.solution["retrofits"]] == ["branch 1"]
    assert result.tables["ranking"].component.tolist() == ["branch 1", "the plant"]
    assert "each line or plant with a curve" in result.warnings[0]


def _exposure(keys):
    case = case_of(keys)
    return exposure.Exposure(case.system, SupplyGrid(case.system), case.threat, 0)


ALL_KINDS = [
    {"kind": kind, "probability": probability, "lost_share": share}
    for kind in ("substation", "line", "plant", "generator")
    for probability, share in ((0.3, 0.3), (0.1, 1))
] + [{"kind": "equipment", "probability": 0.02}]


@given(SEEDS)
def test_the_checker_finds_the_same_shares(seed):
    own = _exposure(random_system(np.random.default_rng(seed)) | {"fragility": ALL_KINDS})
    is_damaged = own.damage(range(10))
    redone = [shares_after(own.system, own.described(each)) for each in is_damaged.T]
    idle = [at for at, site in enumerate(own.system.sites) if not site.load_mw]
    assert np.delete(own.shares(is_damaged) - redone, idle, axis=1) == pytest.approx(0)


def test_new_curves_change_no_draw_of_a_substation():
    keys = random_system(np.random.default_rng(0)) | {"pga_g": 0.6, "scatter": True}
    before, after = (_exposure(keys | {"fragility": rows}) for rows in ([], ALL_KINDS[2:-1]))
    assert (after.damage(range(50))[: len(before.parts)] == before.damage(range(50))).all()


def test_a_fault_in_the_generation_left_fails_the_check(monkeypatch, two_units):
    sound = exposure._Elements.sources
    monkeypatch.setattr(exposure._Elements, "sources", lambda *given: np.ceil(sound(*given)))
    result = quake(two_units | {"fragility": [{"kind": "generator", **CURVE}], "trials": 50})
    assert "leaves another state" in "".join(result.check.problems)


def fixed(kind, **columns):
    return {"fragility": [{"kind": kind, "probability": 0.1, **columns}]}


def measure(**columns):
    return {"countermeasures": [{"name": "a", **columns}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (fixed("line", branches=4), "row 1: branch 4 is no line"),
        (fixed("line", sites=10), "narrowed by branches, and not by sites"),
        (fixed("bus", branches=1), "narrowed by sites, and not by branches"),
        (fixed("generator", sites=10, generators=1), "not by sites and generators"),
        (fixed("generator", generators=3), "generator 3 is no source"),
        (fixed("plant", sites=35), "site 35 has no generator"),
        (fixed("line", component="tower"), "a whole line is no component"),
        (
            fixed("generator") | {"generators.1.max_mw": np.inf},
            "generator 1 can fail, has no limit",
        ),
        ({"fragility": [{"kind": "plant", "curve": "EP.G.M.A", "limit_state": 1}]}, "nearest is"),
        ({"fragility": [{"kind": "plant", "curve": "EP.G.S.A", "limit_state": 5}]}, "1 to 4"),
        (measure(sites=10, line_safety_factor=2), "name its 'branches' too"),
        (measure(branches=1, safety_factor=2), "or give line_safety_factor"),
        (measure(branches=1, generator_safety_factor=2), "name its 'sites' or 'generators'"),
        (measure(generators=1, sites=10, safety_factor=2), "gives no generator_safety_factor"),
        (measure(generators=3, generator_safety_factor=2), "generator 3 is no source"),
    ],
)
def test_bad_input_names_its_cause(two_units, keys, message):
    with pytest.raises(InputError, match=message):
        case_of(two_units | keys)


def test_a_line_needs_the_shaking_at_both_its_ends():
    with pytest.raises(InputError, match="no row for site 2"):
        case_of(PAIR | {"fragility": [{"kind": "line", **CURVE}], "shaking": PAIR["shaking"][:1]})


@pytest.mark.parametrize("key", ["line_safety_factor", "generator_safety_factor"])
def test_a_factor_with_no_curve_to_act_on_is_said(key):
    keys = PAIR | measure(**{key: 2}) | {"fragility": only(*fixed("line")["fragility"])}
    assert f"row 1: {key} has no effect" in quake(keys | {"trials": 1}).warnings[0]
