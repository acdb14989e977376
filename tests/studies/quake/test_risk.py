"""Monte Carlo against enumeration and closed forms."""

from dataclasses import replace
from itertools import combinations
from math import log

import numpy as np
import pytest
from public_data import public_file
from quakes import RING, RING_CHANCES, branch, case_of, only, quake, ring_shapley, ring_states
from scipy import integrate, stats

import gridbound
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.quake.planted import planted_grid
from gridbound.instances.quake.quake_file import read_quake_case
from gridbound.models.supply import screen
from gridbound.models.supply.isolation import Substations
from gridbound.studies.quake.subproblems import switcher

_, CHANCES, LOSSES = map(np.array, zip(*ring_states(), strict=True))
EXPECTED = CHANCES @ LOSSES
PAIR = {
    "sites": [{"site": 1, "source_mw": 50, "scheme": "none"}, {"site": 2, "load_mw": 10}],
    "branches": [branch(1, 2)],
}
MESH = planted_grid(4, 1) | {"pga_g": 0.55, "trials": 40, "keep_trials": True}


def kushiro(**settings):
    return gridbound.solve("quake", "kushiro_synthetic", workers=1, settings=settings)


def covers(row, value, low="low_mw", high="high_mw"):
    return row[low] - 1e-9 <= value <= row[high] + 1e-9


def test_it_agrees_with_enumeration():
    result = quake(RING | {"trials": 40_000, "confidence": 0.999})
    solution = result.solution
    assert (result.status, solution["trials_proven"]) == ("optimal", 40_000)
    assert solution["interval_mw"][0] < EXPECTED < solution["interval_mw"][1] < 1.05 * EXPECTED
    for row in solution["exceedance"]:
        assert covers(row, CHANCES @ (row["loss_mw"] < LOSSES), "low", "high")
    for row in solution["quantiles"]:
        exact = min(each for each in LOSSES if CHANCES @ (each >= LOSSES) >= row["quantile"])
        assert covers(row, exact)
    assert result.tables["sites"].expected_loss_mw.sum() == pytest.approx(result.objective)
    assert solution["lost_inside_substations_mw"] == pytest.approx(4 * 0.15 + 6 * 0.05, rel=0.04)
    damaged = 1 - np.prod(1 - np.array(RING_CHANCES))
    assert solution["trials_with_damage"] == pytest.approx(40_000 * damaged, rel=0.015)


def test_its_intervals_cover_the_truth_95_times_in_100():
    runs = (quake(RING | {"trials": 128}, seed=seed) for seed in range(200))
    hits = sum(low <= EXPECTED <= high for low, high in (r.solution["interval_mw"] for r in runs))
    assert stats.binomtest(hits, 200, 0.95).pvalue > 0.02


def test_four_ties_beat_one_which_beats_a_single_bus():
    """As in figures 10 to 12, either transformer can carry the load."""
    keys = PAIR | {"fragility": only({"kind": "bus", "probability": 0.1}), "transformer_share": 1}
    schemes = {"double-bus": 0.1**2, "four-ties": 0.1**4}
    keys |= {"countermeasures": [{"name": each, "scheme": each} for each in schemes]}
    rows = quake(keys | {"trials": 100_000, "confidence": 0.99}).solution["countermeasures"]
    assert [row["name"] for row in rows] == ["four-ties", "double-bus", "as it stands"]
    for row in rows:
        assert covers(row, 10 * schemes.get(row["name"], 0.1))


def test_that_order_holds_on_a_whole_system():
    measures = [
        {"name": each, "scheme": each} for each in ("single-bus", "double-bus", "four-ties")
    ]
    fragility = only({"kind": "bus", "probability": 0.1})
    table = kushiro(fragility=fragility, countermeasures=measures, trials=2000).tables
    names = [name for name in table["countermeasures"].name if name != "as it stands"]
    assert names == ["four-ties", "double-bus", "single-bus"]


def insulator(pga_g):
    return stats.norm.cdf(200 * pga_g / 0.3, 541.5, 74.2)


def scattered(chance, pga_g):
    return integrate.quad(lambda z: chance(pga_g * 10 ** (0.21 * z)) * stats.norm.pdf(z), -8, 8)[0]


@pytest.mark.parametrize(
    ("keys", "curve", "chance"),
    [
        ({"pga_g": 0.7}, {"curve": "insulator"}, insulator(0.7)),
        ({"pga_g": 0.9, "safety_factor": 1.2}, {"curve": "insulator"}, insulator(0.75)),
        ({"pga_g": 0.5, "scatter": True}, {"curve": "insulator"}, scattered(insulator, 0.5)),
        ({"pga_g": 0.3}, {"median_g": 0.4, "beta": 0.5}, stats.lognorm.cdf(0.3, 0.5, scale=0.4)),
        ({"pga_g": 0}, {"median_g": 0.4, "beta": 0.5}, 0),
    ],
)
def test_a_bus_fails_as_its_curve_says(keys, curve, chance):
    keys |= {"fragility": only({"kind": "bus", **curve}), "trials": 20_000, "confidence": 0.99}
    low, high = quake(PAIR | keys).solution["interval_mw"]
    assert low <= 10 * chance <= high


def test_the_damage_states_of_a_hazus_substation_are_nested():
    shares, curves = [0.05, 0.4, 0.7, 1], [(0.15, 0.7), (0.29, 0.55), (0.45, 0.45), (0.9, 0.45)]
    rows = [
        {"kind": "substation", "curve": "EP.S.L.A", "limit_state": state, "lost_share": share}
        for state, share in enumerate(shares, 1)
    ]
    keys = {"curves": public_file("hazus/fragility.csv"), "fragility": rows, "pga_g": 0.7}
    curve = quake(PAIR | keys | {"confidence": 0.99}).solution["exceedance"]
    assert [row["loss_mw"] for row in curve] == [0, 0.5, 4, 7, 10]
    for row, (median, beta) in zip(curve, curves, strict=False):
        assert covers(row, stats.norm.cdf(log(0.7 / median) / beta), "low", "high")


def test_a_damaged_substation_passes_less_on():
    sites = [*PAIR["sites"], {"site": 3, "load_mw": 10, "scheme": "none"}]
    keys = {"sites": sites, "branches": [branch(1, 2, 100), branch(2, 3, 12)], "trials": 5}
    row = {"kind": "substation", "probability": 1, "lost_share": 0.5}
    assert quake(keys | {"fragility": [row]}).objective == pytest.approx(5 + 4)


def test_shares_of_the_risk_are_shapley_values():
    result = quake(RING | {"rank": True, "trials": 20_000, "confidence": 0.999})
    rows = {(row["site"], row["component"]): row for row in result.solution["ranking"]}
    for part, value in zip(RING["fragility"][1:], ring_shapley(), strict=True):
        row = rows.pop((part["sites"][0], part["component"]))
        assert covers(row, value, "low", "high")
    assert not any(row["share"] for row in rows.values())
    assert result.tables["ranking"].share.sum() == pytest.approx(1)


def test_the_bundled_system_has_the_papers_totals():
    system = read_quake_case(StudyFile("kushiro_synthetic")).system
    schemes = [site.scheme for site in system.sites]
    assert (len(schemes), len(system.lines), sum(map(len, system.layouts))) == (56, 59, 853)
    assert (schemes.count("double-bus"), schemes.count("single-bus")) == (6, 33)
    calm = kushiro(pga_g=0, trials=3)
    assert (calm.solution["load_mw"], calm.objective, calm.warnings) == (661, 0, ())


def test_countermeasures_meet_the_same_earthquakes():
    table = kushiro(compare=True, trials=1000).tables["countermeasures"].set_index("name")
    stronger, standing = table.loc["safety factor 1.1"], table.loc["as it stands"]
    assert stronger.expected_loss_mw == pytest.approx(
        kushiro(safety_factor=1.1, trials=1000).objective
    )
    paired, apart = (
        stronger.saved_high_mw - stronger.saved_low_mw,
        standing.high_mw - standing.low_mw,
    )
    assert 0 < paired < 0.7 * apart
    assert table.saved_low_mw["double bus"] > 0 > table.saved_high_mw["ratings halved"]
    assert set(table.trials_proven) == {1000}


@pytest.fixture
def weak_screen(monkeypatch):
    monkeypatch.setattr(switcher, "_BRANCHINGS", 0)


def test_every_method_gives_each_trial_its_due(weak_screen):
    exact = quake(MESH, method="exact")
    least = exact.tables["losses"].loss_mw.to_numpy()
    hybrid = quake(MESH)
    assert hybrid.solution["trials_proven_by_flows"] < hybrid.solution["trials_proven"] == 40
    assert hybrid.tables["losses"].loss_mw.to_numpy() == pytest.approx(least, abs=1e-5)
    for keys, method in (({"trial_nodes": 0}, "hybrid"), ({"hga": {"generations": 1}}, "ir-ga")):
        result = quake(MESH | keys, method=method)
        assert (result.tables["losses"].loss_mw >= least - 1e-5).all()
        assert result.bound < exact.objective
        assert result.status == "feasible"


def test_workers_change_no_result(monkeypatch, weak_screen):
    monkeypatch.setattr("gridbound.decomposition.execution.processes._START_AFTER_SECONDS", 0)
    alone, shared = (quake(MESH | {"trials": 150}, workers=count) for count in (1, 2))
    assert (alone.solution, shared.warnings) == (shared.solution, ())


def test_a_state_is_solved_once(monkeypatch):
    solved, solve = [], switcher._EachState.__call__
    monkeypatch.setattr(
        switcher._EachState, "__call__", lambda *given: solved.append(given[1]) or solve(*given)
    )
    result = quake(RING | {"trials": 2000}, method="exact")
    assert len(solved) == len(set(solved)) < 100
    assert result.objective == pytest.approx(quake(RING | {"trials": 2000}).objective)


def test_trials_follow_the_limits_and_the_precision():
    assert quake(RING, max_evaluations=77).solution["trials"] == 77
    solution = quake(RING | {"precision": 0.03}).solution
    low, high = solution["interval_mw"]
    assert solution["stopped_by"] == "precision"
    assert 0.02 < (high - low) / 2 / solution["expected_loss_mw"] <= 0.03
    assert (
        "precision was not reached" in quake(RING | {"precision": 0.001, "trials": 50}).warnings[0]
    )
    assert quake(RING | {"trials": 10**9}, time_limit=0.5).solution["stopped_by"] == "time limit"


@pytest.mark.parametrize(
    ("owner", "name", "spoil", "fault"),
    [
        (Substations, "shares", np.ceil, "leaves another state"),
        (screen.Screen, "__call__", lambda s: replace(s, bound=s.bound + 1), "its bound"),
        (screen.Screen, "__call__", lambda s: replace(s, closed=s.closed | True), "two sources"),
    ],
)
def test_a_fault_in_the_search_fails_the_check(monkeypatch, owner, name, spoil, fault):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: spoil(sound(*given)))
    result = quake(RING | {"trials": 500})
    assert result.status == "no_solution"
    assert fault in "; ".join(result.check.problems)


RETROFITS = [
    {"name": "source", "cost": 4, "sites": [1], "scheme": "double-bus"},
    {"name": "line 1", "cost": 2, "branches": [1], "rating_factor": 2},
    {"name": "line 2", "cost": 1.5, "branches": [2], "rating_factor": 2},
    {"name": "line 3", "cost": 1, "branches": [3], "rating_factor": 2},
    {"name": "site 3", "cost": 3, "sites": [3], "scheme": "double-bus"},
]


@pytest.mark.parametrize("method", ["ga", "nsga2"])
def test_the_retrofits_are_the_best_that_the_budget_buys(method):
    keys = RING | {"retrofits": RETROFITS, "budget": 6.5, "retrofit_method": method, "trials": 4000}
    result = quake(keys, max_evaluations=100)
    measures, system = (case := case_of(keys)).retrofits, case.system
    losses = {}
    for choice in (each for count in range(4) for each in combinations(measures, count)):
        if sum(each.cost for each in choice) <= 6.5:
            changed = system.after(*choice)
            sites = [
                row | {"scheme": s.scheme}
                for row, s in zip(RING["sites"], changed.sites, strict=True)
            ]
            lines = [branch(n.row + 1, n.row + 2, n.rating_mw) for n in changed.lines]
            alone = quake(RING | {"sites": sites, "branches": lines, "trials": 4000})
            losses[tuple(each.name for each in choice)] = alone.objective
    rows = result.solution["countermeasures"]
    assert tuple(result.tables["retrofits"].name) == min(losses, key=losses.get)
    assert len(rows) == 2 if method == "ga" else len(rows) > 3
    for row in rows:
        assert row["expected_loss_mw"] == pytest.approx(losses[tuple(row["measures"])])
    # The search saw other earthquakes than those that score its choice.
    assert 0 < abs(result.solution["retrofit_search_loss"] / rows[0]["objective"] - 1) < 0.15
