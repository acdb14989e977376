import pytest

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
