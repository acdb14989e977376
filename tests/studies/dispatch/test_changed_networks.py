"""A network that a program has changed since its time series and links were read."""

from dataclasses import replace

import numpy as np
import pytest

import gridbound

pypsa = pytest.importorskip("pypsa")
ALL = {"hours": "all"}


@pytest.fixture(scope="module")
def network():
    """Two lines of 30 MW and a link of 10 MW bring power at 10 to a load whose own costs 50."""
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", ["a", "b"])
    n.add("Line", ["one", "two"], bus0="a", bus1="b", x=0.1, s_nom=30)
    n.add("Link", "link", bus0="a", bus1="b", p_nom=10)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=200, marginal_cost=[10, 50])
    n.add("Load", "load", bus="b", p_set=[100, 120])
    return gridbound.from_pypsa(n)


def test_a_further_branch_serves_in_every_hour(network):
    lines = network.branches
    more = replace(network, branches=lines.followed_by(lines.take(np.array([0]))))
    assert gridbound.solve("dispatch", more, settings=ALL).objective == pytest.approx(3000)


def test_with_fewer_rows_the_link_is_held_and_the_run_says_so(network):
    fewer = replace(network, branches=network.branches.take(np.array([0])))
    result = gridbound.solve("dispatch", fewer)
    assert result.objective == pytest.approx(300 + 3500)
    assert any("its links and storage are held" in each for each in result.warnings)


def test_time_series_that_replace_a_scaled_load_are_warned_of(network):
    plain = gridbound.solve("dispatch", network, settings=ALL)
    scaled = gridbound.solve("dispatch", network.with_load_scaled(2), settings=ALL)
    assert (plain.warnings, scaled.objective) == ((), plain.objective)
    assert "its time series are as they were read" in scaled.warnings[0]
