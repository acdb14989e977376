"""The dispatch checker, given answers that are wrong in one way each."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from synthetic import SEEDS, case_file, network_of, random_network

from gridbound import read_matpower
from gridbound.models.dc.dispatch.check import DispatchChecker
from gridbound.models.dc.dispatch.pricing import Market
from gridbound.models.solver import find_solver


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"output_mw": [61, 30]}, "bus 10's island is 1 MW out of balance"),
        ({"output_mw": [-10, 100]}, "generator 1 is 10 MW outside its range"),
        ({"flow_mw": [10, 50, 41]}, "branch 3 is 1 MW off the power flow"),
        ({"output_mw": [90, 0], "flow_mw": [30, 60, 30]}, "branch 2 is 10 MW beyond its limit"),
        ({"congestion": [0, 20, 42]}, "bus 35's price is off by 2 $/MWh"),
        (
            {"output_mw": [45, 45], "flow_mw": [0, 45, 45]},
            "at these prices the dispatch could be 300 $/h cheaper",
        ),
        ({"output_mw": [np.nan, 30]}, "generator 1 is nan MW outside its range"),
    ],
)
def test_a_wrong_answer_fails(tmp_path, changes, problem):
    market = Market.of(read_matpower(case_file(tmp_path)), "reactance")
    right = market.clear(find_solver()).clearing
    assert market.check(right, losses=False).problems == ()
    wrong = replace(right, **{name: np.array(each, float) for name, each in changes.items()})
    assert problem in market.check(wrong, losses=False).problems


@given(seed=SEEDS)
def test_no_prices_prove_more_than_is_true(seed):
    rng = np.random.default_rng(seed)
    keys = random_network(rng, odd=False)
    keys["generators"] += [
        {"bus": b["bus"], "max_mw": 99, "cost_per_mwh": 80} for b in keys["buses"]
    ]
    market = Market.of(network_of(keys), "reactance")
    right = market.clear(find_solver()).clearing
    optimum = market.offers.cost(right.output_mw).sum()
    energy = right.energy + rng.normal()
    limit_dual = right.limit_dual + rng.normal(size=len(right.limit_dual))
    output_mw = right.output_mw + rng.uniform(0, 5, len(right.output_mw))
    claim = replace(right, energy=energy, limit_dual=limit_dual, output_mw=output_mw)
    assert market.check(claim, losses=False).bound <= optimum + 1e-6
    assert not DispatchChecker(market.network, "reactance").proves_infeasible(energy, limit_dual)
