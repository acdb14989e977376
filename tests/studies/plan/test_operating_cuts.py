"""The Benders cuts on a stage's operation, against the dispatch of every plan on SciPy."""

from copy import deepcopy
from itertools import product

import numpy as np
import pytest
from plan_oracle import PlanOracle
from random_plans import faults_of, random_plan_study
from synthetic import EMPTY, line, planning_case, solve

import gridbound
from gridbound.instances.plan.entries import from_entries
from gridbound.models.solver import find_solver
from gridbound.studies.plan.encoding import Encoding
from gridbound.studies.plan.master.expectation import switched_grid
from gridbound.studies.plan.operation.costs import CostCuts, OperatingCosts
from gridbound.studies.plan.operation.estimates import CutPool


def plans_with_costs(keys):
    """The counts of circuits in each plan, with its operating cost or None."""
    oracle, case = PlanOracle(keys), planning_case(keys)
    code = Encoding(case)
    return [
        (code.counts(code.from_plan(from_entries(case, plan, "plan")))[0], cost)
        for plan in oracle.plans()
        for cost in [oracle.operating_cost(0, plan)]
    ]


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        (0, "value_of_lost_load links hourly_availability retirement"),
        (1, "shifters hourly_cost copies"),
        (2, "value_of_lost_load single preventive spur retirement"),
        (3, "single preventive shifters emergency_rating"),
        (4, "value_of_lost_load single redispatch_mw links spur"),
        (5, "single connected unconnected retirement emergency_mw"),
        (6, "value_of_lost_load single connected preventive spur retirement"),
        (1, "single list minimum_outputs"),
    ],
)
def test_a_cut_is_exact_at_its_plan_and_valid_at_every_other(seed, features):
    keys = random_plan_study(seed, frozenset({"total", "hours", *features.split()}))
    plans, case, rng = plans_with_costs(keys), planning_case(keys), np.random.default_rng(seed)
    costs, switched = OperatingCosts(case, 0, find_solver()), switched_grid(case)
    priced = [(switched.levels_of(counts), cost) for counts, cost in plans if cost is not None]
    assert len({round(cost, 6) for _, cost in priced}) > 1

    cuts = []
    for counts, cost in (plans[at] for at in rng.permutation(len(plans))[:10]):
        found, levels = costs.at_topology(counts), switched.levels_of(counts)
        if cost is None:
            assert found.imbalance_mw > 0
            assert all(cut.removes(levels) for cut in found.cuts)
        else:
            assert found.cost == pytest.approx(cost)
            assert max(cut.at(levels).sum() for cut in found.cuts) == pytest.approx(cost)
        cuts += found.cuts
    for _ in range(5):
        mixed = rng.dirichlet(np.ones(len(priced)) / 4) @ np.array([each for each, _ in priced])
        cuts.append(costs.at_fractions(mixed.tobytes(), 0, 1))

    pool = CutPool(costs.floors, len(switched.level_line))
    for cut in cuts:
        if isinstance(cut, CostCuts):
            pool.add(cut)
        else:
            assert not any(cut.removes(levels) for levels, _ in priced)
    assert all(pool.bound(levels) <= cost + 1e-7 * abs(cost) for levels, cost in priced)
    levels = priced[0][0]
    switches = [pool.bound(np.abs(levels - one)) for one in np.eye(len(levels))]
    assert pool.bound(levels) + pool.changes(levels) == pytest.approx(switches)


def quadratic_study():
    units = (1, 10, 0.05), (2, 25, 0.1), (4, 60, 0.2)
    corridors = (1, 2, 40), (1, 3, 50), (2, 3, 30), (3, 4, 40), (1, 4, 20)
    return {
        "buses": [{"bus": bus, "load_mw": 0} for bus in range(1, 5)],
        "generators": [
            {"bus": bus, "max_mw": 200, "cost_per_mwh": linear, "cost_per_mw2h": square}
            for bus, linear, square in units
        ],
        "branches": [line(start, end, rating_mw=mw) for start, end, mw in corridors],
        "hours": [{"hour": 1, "weight": 6000}, {"hour": 2, "weight": 2760}],
        "hourly_load": [{"hour": 1, "3": 60, "4": 50}, {"hour": 2, "3": 70, "4": 120}],
    }


PLANNING = {
    "objective": "total",
    "years_per_stage": 1,
    "outages": "none",
    "retirement": False,
    "upkeep_cost_share": 0,
    "copy_branches": False,
    "max_new_circuits": 1,
    "candidates": [
        line(1, 4, rating_mw=90, cost=5),
        line(1, 3, rating_mw=50, cost=9),
        line(2, 4, rating_mw=60, cost=3),
    ],
}


@pytest.fixture(scope="module")
def quadratic_optimum():
    totals = []
    for chosen in product((False, True), repeat=3):
        keys = quadratic_study()
        built = [
            dict(row) for row, is_in in zip(PLANNING["candidates"], chosen, strict=True) if is_in
        ]
        cost = sum(row.pop("cost") for row in built)
        keys["branches"] += built
        totals.append(cost + solve("dispatch", keys).objective / 1e6)
    assert min(totals) < min(totals[0], totals[-1])
    return min(totals)


@pytest.mark.parametrize("method", ["hybrid", "benders", "branch-and-bound", "extensive"])
def test_quadratic_costs_are_exact(method, quadratic_optimum):
    result = solve("plan", quadratic_study() | PLANNING, method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(quadratic_optimum))


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_unit_of_money_changes_no_plan(unit, quadratic_optimum):
    candidates = [row | {"cost": row["cost"] * unit} for row in PLANNING["candidates"]]
    keys = quadratic_study() | PLANNING
    result = solve("plan", keys | {"candidates": candidates, "money_per_cost_unit": 1e6 / unit})
    assert result.status == "optimal"
    assert result.objective / unit == pytest.approx(quadratic_optimum)


@pytest.mark.parametrize("seed", range(3))
def test_a_series_capacitor_among_unrated_lines_leaves_the_proof_sound(seed):
    """No flow of an unrated line then has a bound, and no open line a big-M."""
    keys = random_plan_study(
        seed, frozenset({"total", "hours", "value_of_lost_load", "retirement"})
    )
    keys["branches"][0] |= {"x_pu": -0.01}
    unrated = keys["branches"][1], keys["candidates"][0]
    for row in unrated:
        row["rating_mw"] = 1e6
    oracle = PlanOracle(deepcopy(keys))
    for row in unrated:
        del row["rating_mw"]
    result = solve("plan", keys, method="exact")
    assert list(faults_of(oracle, result, must_prove=True)) == []


def test_a_formulated_model_has_the_operation():
    keys = random_plan_study(2, frozenset({"total", "hours", "value_of_lost_load", "links"}))
    result = gridbound.formulate("plan", EMPTY, settings=keys).solve()
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(PlanOracle(keys).optimum[0]),
    )


def test_workers_and_a_resumed_run_give_the_same_search(tmp_path):
    keys = random_plan_study(5, frozenset({"total", "hours", "stages", "retirement"}))
    options = {"max_evaluations": 40, "out": tmp_path / "run"}
    first = solve("plan", keys, **options)
    for other in (
        solve("plan", keys, max_evaluations=40, workers=2),
        solve("plan", keys, resume=True, **options),
    ):
        for name in ("objective", "bound", "evaluations"):
            assert getattr(other, name) == getattr(first, name)
