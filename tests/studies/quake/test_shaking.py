"""Sampled shaking against the correlation model, and losses against closed forms."""

from math import log

import numpy as np
import pytest
from quakes import branch, case_of, only, quake
from scipy import stats

from gridbound import InputError
from gridbound.studies.quake.subproblems.shaking import Shaking

EAST_KM = np.array([0, 0, 1, 4, 15, 60])
SITES = [
    {"site": at + 1, "x_km": float(km), "y_km": 7, "load_mw": 1, "source_mw": 9 * (at == 0)}
    for at, km in enumerate(EAST_KM)
]
STAR = {
    "sites": SITES,
    "branches": [branch(1, site) for site in range(2, 7)],
    "pga_g": 0.5,
    "scatter": 0.3,
}
UNPLACED = [{key: row[key] for key in ("site", "load_mw", "source_mw")} for row in SITES]
CLUSTERED = {"correlation": "jayaram-baker-clustered"}


def residuals(keys, trials=range(40_000)):
    case = case_of(STAR | keys)
    numbers = [site.number for site in case.system.sites]
    return np.log10(Shaking(case.threat.hazard, numbers, 1).pga_g(trials) / 0.5) / 0.3


@pytest.mark.parametrize(
    ("keys", "range_km", "share"),
    [
        ({"correlation": "Jayaram-Baker"}, 8.5, 0),
        (CLUSTERED | {"between_event_share": 0.25}, 40.7, 0.25),
        ({"correlation_range_km": 100}, 100, 0),
        ({"between_event_share": 0.6, "correlation": "none"}, None, 0.6),
    ],
)
def test_sampled_correlations_match_the_model_and_each_site_keeps_its_distribution(
    keys, range_km, share
):
    sampled, distance_km = residuals(keys), np.abs(EAST_KM[:, None] - EAST_KM)
    within = np.exp(-3 * distance_km / range_km) if range_km else np.eye(6)
    assert np.corrcoef(sampled) == pytest.approx(share + (1 - share) * within, abs=0.015)
    assert min(stats.kstest(row, "norm").pvalue for row in sampled) > 0.005


@pytest.mark.parametrize("table", ["sites", "coordinates"])
def test_latitude_and_longitude_give_the_same_distances(table):
    """At 60 degrees north, a degree of longitude is 55.6 km. These cross the date line."""
    degrees = (179.9 + EAST_KM / 55.597 + 180) % 360 - 180
    places = [{"latitude": 60, "longitude": float(each)} for each in degrees]
    keys = {"sites": [row | place for row, place in zip(UNPLACED, places, strict=True)]}
    if table == "coordinates":
        keys = {"sites": UNPLACED, table: [{"bus": n} | p for n, p in enumerate(places, 1)]}
    expected = np.exp(-3 * EAST_KM / 40.7)
    assert np.corrcoef(residuals(CLUSTERED | keys))[0] == pytest.approx(expected, abs=0.015)


def test_a_pypsa_network_gives_its_own_coordinates():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", ["south", "north"], x=144, y=[43, 43.1])
    network.add("Line", "only", bus0="south", bus1="north", x=0.1, s_nom=9)
    network.add("Generator", "unit", bus="south", p_nom=9)
    network.add("Load", "town", bus="north", p_set=1)
    keys = CLUSTERED | {"network": network, "pga_g": 0.5, "scatter": True}
    points_km = case_of(keys).threat.hazard.correlation.points_km
    assert np.linalg.norm(points_km[0] - points_km[1]) == pytest.approx(11.1195, rel=1e-4)
    network.buses.loc["north", ["x", "y"]] = 0
    with pytest.raises(InputError, match="site north needs 'latitude'"):
        case_of(keys)


def test_a_draw_depends_on_neither_its_block_nor_the_order_of_the_rows():
    keys = CLUSTERED | {"between_event_share": 0.3}
    turned = residuals(keys | {"sites": SITES[::-1]}, range(7, 9))
    assert turned[::-1] == pytest.approx(residuals(keys, range(20))[:, 7:9], abs=1e-12)


def test_two_sources_fail_together_as_a_bivariate_normal_says():
    sites = [SITES[0], SITES[3] | {"source_mw": 9}, {"site": 9, "load_mw": 3, "scheme": "none"}]
    keys = STAR | CLUSTERED | {"sites": sites, "branches": [branch(1, 9), branch(4, 9)]}
    keys |= {"fragility": only({"kind": "plant", "median_g": 0.9, "beta": 0.3})}
    keys |= {"between_event_share": 0.2, "trials": 40_000, "confidence": 0.999}
    of_shaking = (0.3 * log(10)) ** 2
    variance = of_shaking + 0.3**2
    covariance = of_shaking * (0.2 + 0.8 * np.exp(-3 * 4 / 40.7))
    both = stats.multivariate_normal(cov=[[variance, covariance], [covariance, variance]])
    low, high = quake(keys).solution["interval_mw"]
    assert low < 5 * both.cdf([log(0.5 / 0.9)] * 2) < high < 1.15 * low


def test_workers_change_no_trial(monkeypatch):
    monkeypatch.setattr("gridbound.decomposition.execution.processes._START_AFTER_SECONDS", 0)
    keys = STAR | CLUSTERED | {"between_event_share": 0.2, "trials": 20_000, "keep_trials": True}
    alone, shared = (quake(keys, workers=count) for count in (1, 2))
    assert (alone.solution, shared.warnings) == (shared.solution, ())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sites": UNPLACED}, "row 6: site 6 needs 'latitude' and 'longitude', or 'x_km' and"),
        ({"sites": [*SITES[:5], UNPLACED[5] | {"x_km": 3}]}, "row 6: site 6 needs 'x_km' and"),
        ({"sites": UNPLACED, "coordinates": [{"bus": 1, "x": 0, "y": 0}]}, "site 1 needs"),
        ({"sites": UNPLACED, "coordinates": [{"bus": 1}] * 2}, "row 2: bus 1 is listed twice"),
        ({"correlation_range_km": 5}, "not both"),
        ({"correlation": True}, "should be 'jayaram-baker'"),
        ({"correlation": None, "correlation_range_km": True}, "give a number"),
        ({"between_event_share": 30}, "for 30%, write 0.3"),
    ],
)
def test_bad_input_names_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        case_of(STAR | CLUSTERED | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scatter": 0}, "correlation has no effect without scatter"),
        ({"between_event_share": 1}, "no effect, since between_event_share is 1"),
        ({"fragility": only()}, "no effect, since no curve depends on the shaking"),
    ],
)
def test_a_correlation_with_no_effect_is_said(keys, message):
    assert message in "".join(quake(STAR | CLUSTERED | keys | {"trials": 1}).warnings)
