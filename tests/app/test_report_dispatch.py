"""The figures of a dispatch, against a triangle that is solved by hand.

Bus 35 takes up to 75 MW at 10 $/MWh. Beyond that line 2 binds, with a shadow price of 60, and the
prices are 10, 30 and 50. Beyond 150 MW, load is shed or the hour is infeasible.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from synthetic import case_file

import gridbound
from gridbound.reports.bundle import Bundle
from gridbound.reports.dispatch import hours, maps
from gridbound.reports.scale import Scale
from gridbound.reports.style import saved, styled

BY_HOUR = {"price_duration", "price_hours", "network_hour"}
OF_TOTALS = {"network", "prices", "congestion"}


def solved(folder, load_mw=(), weights=None, edits=(), **keys):
    if len(load_mw):
        hour = np.arange(len(load_mw)) + 1
        keys["hourly_load"] = pd.DataFrame({"hour": hour, "35": load_mw})
        keys["hours"] = pd.DataFrame({"hour": hour, "weight": weights or 1})
    return gridbound.solve("dispatch", case_file(folder, *edits), settings=keys, workers=1)


def bundle_of(result):
    return Bundle.of(result, result.study_file, [])


def pictures_of(result):
    with styled():
        return {each.name: each for each in bundle_of(result).pictures()}


def widths(axes):
    return [bar.get_width() for bar in axes.patches]


@pytest.fixture(scope="module")
def weighted(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("hours"), [60, 90, 70, 100], [5, 2, 1, 4])


@pytest.fixture(scope="module")
def pictures(weighted):
    return pictures_of(weighted)


def test_a_duration_curve_counts_each_hour_by_its_weight(pictures):
    lines = {each.get_label(): each for each in pictures["price_duration"].figure.axes[0].lines}
    for name, dear in (("bus 35: highest mean", 50), ("median of the buses", 30)):
        hours, price = lines[name].get_data()
        assert np.interp([0.1, 5.9, 6.1, 11.9], hours, price) == pytest.approx([dear, dear, 10, 10])
        assert hours[-1] == 12
    assert lines["bus 10: lowest mean"].get_ydata() == pytest.approx(10)


def test_the_heat_map_has_each_price_under_its_bus_and_hour(pictures):
    axes = pictures["price_hours"].figure.axes[1]
    prices = [[10, 50, 10, 50], [10, 30, 10, 30], [10, 10, 10, 10]]
    assert [each.get_text() for each in axes.get_yticklabels()] == ["35", "20", "10"]
    assert np.allclose(axes.images[0].get_array(), Scale.for_colours(prices).colours(prices))


def test_many_hours_are_drawn_as_weighted_means(weighted, monkeypatch):
    monkeypatch.setattr(hours, "_MOST_COLUMNS", 2)
    picture = hours.price_heat_map(weighted)
    means = [[150 / 7, 42], [110 / 7, 26], [10, 10]]
    above, below, _ = picture.figure.axes
    assert np.allclose(below.images[0].get_array(), Scale.for_colours(means).colours(means))
    assert above.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(50)
    assert "mean of 2 hours" in picture.caption


def test_totals_are_weighted_and_means_are_called_means(pictures):
    congested, rent = pictures["congestion"].figure.axes
    assert [each.get_text() for each in congested.get_yticklabels()] == ["2 (10 to 35)"]
    assert widths(congested) + widths(rent) == pytest.approx([6, 6 * 60 * 50])
    assert pictures["prices"].figure.axes[0].lines[-1].get_ydata() == pytest.approx([10, 20, 30])
    assert all("mean price" in pictures[name].caption for name in ("prices", "network"))


def test_a_line_that_binds_after_an_outage_is_named_with_it(tmp_path):
    """Without line 2, line 1 carries all that the cheap unit gives: 40 MW, each worth 30 - 10."""
    rated = [("10 20 0.01 0.1 0   0", "10 20 0.01 0.1 0  40")]
    for load_mw, amount, count in (((), 20, 1), ((60, 30, 60), 2, 2)):
        result = solved(tmp_path, load_mw, edits=rated, outages="2")
        left, right = pictures_of(result)["congestion"].figure.axes
        assert left.get_yticklabels()[0].get_text() == "1 (10 to 20)\noutage of 2"
        assert widths(left) + widths(right) == pytest.approx([amount, 0, count * 20 * 40])
        assert bundle_of(result).diagram.views[0].states == ["congested", "in", "in"]


def test_the_map_of_an_hour_has_its_prices_its_flows_and_the_links(tmp_path, monkeypatch):
    result = solved(tmp_path, [60, 100], links=[{"from": 10, "to": 35, "max_mw": 10}])
    drawn = []
    monkeypatch.setattr(maps, "network_figure", drawn.append)
    assert "hour 2," in pictures_of(result)["network_hour"].caption
    (view,) = drawn[0].views
    assert (view.states, view.start[3], view.end[3]) == (["in", "congested", "in", "link"], 0, 2)
    assert view.values + view.flow == pytest.approx([10, 30, 50, 10, 50, 40, 10])
    assert view.loading == [None, 1, 0.4, None]


def test_stored_energy_is_stacked_by_hour(tmp_path):
    units = [{"bus": 35, "power_mw": mw, "energy_mwh": mw, "initial_mwh": 0} for mw in (2, 5)]
    axes = pictures_of(solved(tmp_path, [60, 100], storage=units))["stored_energy"].figure.axes[0]
    large, small = (each.get_paths()[0] for each in axes.collections)
    points = [(0, 4.9), (0, 5.1), (0, 6.9), (0, 7.1), (1, 0.1)]
    assert large.contains_points(points).tolist() == [True, False, False, False, False]
    assert small.contains_points(points).tolist() == [False, True, True, False, False]


ISLAND = [("    35 1 90", "    40 1 0 0 0 0 1 1 0 230 1 1.1 0.9;\n    35 1 90")]


@pytest.mark.parametrize(
    ("load_mw", "keys", "names", "words"),
    [
        ([60, 300, 90], {}, BY_HOUR | OF_TOTALS, "2 of 3 hours that have a dispatch"),
        ([300, 300], {}, {"network"}, "The network."),
        ([90], {}, OF_TOTALS, "over the one hour"),
        ([60, 70], {}, {"network", "prices", "price_duration", "price_hours"}, "the 2 hours"),
        ([60, 90], {"edits": ISLAND}, BY_HOUR | OF_TOTALS, "no price are left out: 1"),
        ([60, 90, 90, 300], {"value_of_lost_load": 1e4}, BY_HOUR | OF_TOTALS, "10 and above 50"),
    ],
    ids=["an infeasible hour", "all infeasible", "one hour", "one price", "an island", "a spike"],
)
def test_an_unusual_run_draws_what_it_has(load_mw, keys, names, words, tmp_path):
    pictures = pictures_of(solved(tmp_path, load_mw, **keys))
    assert pictures.keys() == names
    assert any(words in each.caption for each in pictures.values())
    with styled():
        for name in sorted(names - OF_TOTALS - {"network_hour"}):
            assert b"nan" not in saved(pictures[name].figure, "svg")[0].split(b"base64")[0]


def test_a_saved_run_is_drawn_again_alike_or_without_its_large_tables(run):
    Path("load.csv").write_text("hour,35\n1,60\n2,90\n")
    assert run("dispatch triangle.m --hours all --set hourly_load=load.csv --out saved")[0] == 0
    assert run("report saved --out again")[::2] == (0, "")
    again = {path.name: path.read_bytes() for path in Path("again").iterdir()}
    assert {"hourly_lmp.csv", *(f"{name}.svg" for name in BY_HOUR)} <= again.keys()
    assert again == {name: Path("saved", name).read_bytes() for name in again}
    assert b"<dd>hourly_lmp.csv</dd>" in again["report.html"]
    content = json.loads(Path("saved/result.json").read_text())
    Path("alone.json").write_text(json.dumps(content | {"diagram": None}))
    status, _, err = run("report alone.json --out alone")
    assert (status, "hourly_lmp" in err) == (0, True)
    assert {path.stem for path in Path("alone").glob("*.svg")} == {"prices", "congestion"}


def test_a_notebook_names_the_large_tables_and_draws_without_them(weighted):
    assert pictures_of(replace(weighted, large_tables={})).keys() == OF_TOTALS
    html = replace(weighted, large_tables={"hours": weighted.large_tables["hours"]})._repr_html_()
    assert ("<dd>hours.csv</dd>" in html, "cannot be drawn" in html) == (True, False)
