import csv

import numpy as np
import pytest
from public_data import public_file
from synthetic import line, solve

import gridbound

# From an independent implementation, with no plan: cost, shedding, curtailment and spread.
REFERENCE = {
    "ieee14": (31.8130, [0.4844, 0.3312, 0.2826], [0, 1.4033, 23.1136], [15.44, 42.85, 42.46]),
    "rts24": (50.4286, [0.4377, 0.3968, 0.4260], [2.7870, 11.5056, 108.0596], [15.11, 17.21, 17.1]),
}


def entries(*triples):
    return [dict(zip(("from", "to", "stage"), each, strict=True)) for each in triples]


@pytest.mark.parametrize("name", REFERENCE)
def test_the_bundled_cases_with_no_plan(name):
    cost, shedding, curtailment, spread = REFERENCE[name]
    result = gridbound.solve("plan", name, method="evaluate")
    stages = result.tables["stages"]
    assert result.status == "infeasible"
    assert result.objective == pytest.approx(cost, abs=5e-5)
    assert list(stages.expected_shedding_mw) == pytest.approx(shedding, abs=5e-5)
    assert list(stages.expected_curtailment_mw) == pytest.approx(curtailment, abs=5e-5)
    assert list(stages.lmp_spread) == pytest.approx(spread, abs=5e-3)


def test_the_best_known_plan_of_ieee14():
    plan = {"build": entries((6, 13, 1), (9, 10, 3)), "retire": entries((2, 4, 1), (5, 2, 1))}
    result = gridbound.solve("plan", "ieee14", settings={"plan": plan})
    assert (result.method, result.status) == ("evaluate", "feasible")
    assert result.objective == pytest.approx(35.5157, abs=5e-5)


@pytest.mark.parametrize(("name", "cost"), [("case5_tnep", 1), ("case3_tnep", 2)])
def test_powermodels_expansion_costs(name, cost):
    result = gridbound.solve("plan", public_file(f"powermodels/{name}.m"), workers=1)
    assert (result.status, result.objective) == ("feasible", cost)


@pytest.mark.parametrize(("output", "cost"), [("gen_max_mw", 110), ("gen_fixed_mw", 200)])
def test_garvers_optima(output, cost):
    buses, corridors = (
        list(csv.DictReader(public_file(f"expansion/garver6_{name}.csv").read_text().splitlines()))
        for name in ("buses", "corridors")
    )
    candidates = [
        line(row["from"], row["to"], row["x_pu"], rating_mw=row["limit_mw"])
        | {"cost": row["cost_per_circuit"]}
        for row in corridors
    ]
    keys = {
        "buses": [{"bus": row["bus"], "load_mw": row["load_mw"]} for row in buses],
        "generators": [{"bus": row["bus"], "max_mw": row[output]} for row in buses],
        "branches": np.repeat(candidates, [int(row["n_existing"]) for row in corridors]).tolist(),
        "candidates": candidates,
        "max_new_circuits": 4,
        "outages": "none",
        "retirement": False,
        "upkeep_cost_share": 0,
        "max_shedding_share": 0,
    }
    assert solve("plan", keys, max_evaluations=5000).objective == cost
