from dataclasses import replace

import numpy as np
import pytest
from synthetic import line, network_of

from gridbound.instances.operation.devices import plain_operation
from gridbound.instances.operation.operation import Hours
from gridbound.instances.operation.representative import representative_hours

CAPACITY_MW, COST = np.array([0, 60, 120, 170, 1000]), np.array([0, 600, 2100, 5100, 171_100])


@pytest.fixture(scope="module")
def network():
    return network_of(
        {
            "buses": [{"bus": bus, "area": bus, "load_mw": 50} for bus in (1, 2, 3)],
            "generators": [{"bus": 1, "max_mw": 150}, {"bus": 3, "max_mw": 300}],
            "branches": [line(1, 2), line(2, 3)],
        }
    )


def operation_of(network, load_mw, wind_mw, weight=None, cost=None):
    own, unset = plain_operation(network), np.full(len(wind_mw), np.nan)
    hours = Hours.plain(np.arange(len(wind_mw)) + 1)
    units = replace(own.generators, max_mw=np.column_stack([wind_mw, unset]))
    units = units if cost is None else replace(units, cost_per_mwh=np.column_stack([unset, cost]))
    hours = hours if weight is None else replace(hours, weight=weight)
    return replace(own, hours=hours, load_mw=load_mw, generators=units)


def year(seed, count=2000):
    rng = np.random.default_rng(seed)
    daily = 50 + 15 * np.sin(np.arange(count) * np.pi / 12)
    return daily[:, None] + rng.normal(0, 8, (count, 3)), 150 * rng.beta(0.8, 1.5, count), rng


@pytest.mark.parametrize("seed", range(3))
def test_the_hours_keep_the_extremes_the_weight_and_the_cost_of_a_merit_order(network, seed):
    load_mw, wind_mw, rng = year(seed)
    weight, net_mw = rng.uniform(0.5, 3, len(wind_mw)), load_mw.sum(axis=1) - wind_mw
    operation = operation_of(network, load_mw, wind_mw, weight)
    rows, own = representative_hours(network, operation, 48)
    extremes = [net_mw.argmax(), net_mw.argmin(), load_mw.sum(axis=1).argmax()]
    extremes += [load_mw[:, 1].argmax(), (load_mw[:, 0] - wind_mw).argmax()]
    assert own[np.searchsorted(rows, extremes)] == pytest.approx(weight[extremes])
    assert set(extremes) <= set(rows)
    assert own.sum() == pytest.approx(weight.sum())
    cost = np.interp(net_mw, CAPACITY_MW, COST)
    assert own @ cost[rows] == pytest.approx(weight @ cost, rel=0.03)
    assert own @ wind_mw[rows] == pytest.approx(weight @ wind_mw, rel=0.003)
    assert np.array_equal(representative_hours(network, operation, 48), (rows, own))


def test_a_rare_price_is_kept_where_nothing_else_varies(network):
    cost = np.where(np.arange(500) % 50 == 7, 900.0, 20)
    operation = operation_of(network, np.full((1, 3), np.nan), np.full(500, 40.0), cost=cost)
    rows, weight = representative_hours(network, operation, 4)
    assert weight @ cost[rows] == pytest.approx(cost.sum(), rel=0.01)


@pytest.mark.parametrize("distinct", [1, 3, 210])
@pytest.mark.parametrize("count", [1, 2, 3, 8, 150, 209])
def test_any_count_gives_so_many_hours_of_positive_weight(network, count, distinct):
    load_mw, wind_mw, _ = year(0, distinct)
    repeated = np.arange(210) % distinct
    operation = operation_of(network, load_mw[repeated], wind_mw[repeated])
    rows, weight = representative_hours(network, operation, count)
    assert len(set(rows)) == count
    assert weight.min() > 0
    assert weight.sum() == pytest.approx(210)
