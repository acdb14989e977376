"""Decaying cold load, feeders with no step, and the unit of time of the costs."""

from math import exp, log
from random import Random

import numpy as np
import pyomo.environ as pyo
import pytest
from blackouts import solve
from cold_load import by_every_order, decaying_blackout

import gridbound
from gridbound import InputError
from gridbound.decomposition.algorithm import Context
from gridbound.decomposition.budget import Budget
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.pickup.pickup_file import read_pickup_case
from gridbound.instances.pickup.synthetic_blackout import as_toml, synthetic_blackout
from gridbound.models.solver import find_solver
from gridbound.studies.pickup.continuous.bounds import Bounds
from gridbound.studies.pickup.continuous.problem import ContinuousProblem
from gridbound.studies.pickup.subproblems.blocks import ContinuousBlocks
from gridbound.studies.pickup.subproblems.policy import policies_of

UNIT = {"name": "g", "ramp_per_min": 1, "rated": 10, "output": 0}
DECAY = {"cold_load_factor": 2, "cold_load_decay_min": 20}
LITTLE = {"method": "branch-and-bound", "settings": {"bound": "little"}}


def feeders(*sizes, units=(UNIT,), **more):
    """Whole feeders A, B, ..., with no step. The earlier ones are far more urgent."""
    loads = [
        {"name": chr(65 + at), "size": size, "cost": [{"b": 100.0**-at}]}
        for at, size in enumerate(sizes)
    ]
    keys = {"study": "pickup", "indivisible": True, "generators": list(units), "loads": loads}
    return keys | more


def minutes(result):
    return [row["minute"] for row in result.solution["schedule"]]


def assert_finds(folder, keys, tolerance=1e-7, **options):
    result = solve(folder, keys, **options)
    for has_levels, row in enumerate(result.solution["policies"][:2]):
        optimum = by_every_order(keys, has_levels)
        assert row["proven"]
        assert row["cost"] == pytest.approx(optimum, rel=tolerance)
    assert not [w for w in result.warnings if "of the step" not in w and "no effect" not in w]
    return result


@pytest.mark.parametrize("seed", range(18))
def test_the_trees_agree_with_every_order(tmp_path, seed):
    keys = decaying_blackout(seed, 6, True) if seed % 3 else decaying_blackout(seed, 4, False)
    assert_finds(tmp_path, keys, **LITTLE)
    result = assert_finds(tmp_path, keys, method=("hybrid", "exact")[seed % 2])
    checked = gridbound.check(tmp_path / "blackout.toml", result)
    assert checked.check.passed
    assert checked.objective == pytest.approx(result.objective)


@pytest.mark.parametrize("method", ["milp", "benders", "ga", "pso", "local-search", "random"])
@pytest.mark.parametrize(("seed", "indivisible"), [(1, True), (4, True), (9, False)])
def test_the_general_algorithms_agree_with_every_order(tmp_path, method, seed, indivisible):
    keys = decaying_blackout(seed, 4 if indivisible else 3, indivisible)
    limit = None if method in ("milp", "benders") else 200
    assert_finds(tmp_path, keys, 1e-4, method=method, max_evaluations=limit)


@pytest.mark.parametrize("seed", range(12))
def test_no_order_leaves_its_windows_or_beats_the_bound_of_a_prefix(tmp_path, seed):
    keys, rng = decaying_blackout(seed, 3 + seed % 7, seed % 3 > 0), Random(seed)
    (tmp_path / "case.toml").write_text(as_toml(keys))
    blocks = ContinuousBlocks(read_pickup_case(StudyFile(tmp_path / "case.toml")))
    problem = ContinuousProblem(blocks, policies_of(blocks)[("free", "block")[seed % 2]])
    bounds, windows, timeline = Bounds(problem), problem.windows, blocks.timeline
    unpriced = bounds.least_cost
    rounded = bounds.price(Context(0, Budget(), find_solver()))
    assert bounds.least_cost >= unpriced - 1e-9 * abs(unpriced)
    for order in [rounded, *(rng.sample(rounded, len(rounded)) for _ in range(20))]:
        kinds, times = problem.timed(order)
        costs, is_served = blocks.cost_at(kinds, times), np.isfinite(times)
        assert (np.maximum(windows.earliest_at, windows.earliest[kinds]) <= times).all()
        assert (times <= windows.latest_at)[is_served].all()
        assert (windows.may_stay_dark[kinds] & ~windows.is_served_at)[~is_served].all()
        demand, left, rest = timeline.start, blocks.count.copy(), costs.sum()
        for kind, cost in zip(kinds[is_served], costs[is_served], strict=True):
            least = bounds.lagrangian.rest([demand], left, windows.earliest)
            assert least <= rest + 1e-9 * costs.sum()
            demand, rest = timeline.after(demand, kind), rest - cost
            left[kind] -= 1


def test_a_cheaper_prefix_that_ends_sooner_can_lose_where_a_cost_falls(tmp_path):
    """After A-B, C returns just before its cost drops. After B-A it returns just after."""
    keys = feeders(3, 1, 2, units=[UNIT | {"rated": 30}], cold_load_factor=2, cold_load_decay_min=5)
    keys["loads"][2] |= {"after": ["A", "B"], "cost": [{"until_min": 9.96, "a": 1e4}, {"a": 0}]}
    keys["loads"][1]["cost"] = [{"a": 99, "b": -0.5}]  # so that the tree tries A first
    for search in ("depth-first", "best-first"):
        options = LITTLE | {"settings": {"bound": "little", "search": search}}
        assert solve(tmp_path, keys, **options).solution["order"] == ["B", "A", "C"]


def test_a_feeder_waits_until_the_cold_load_has_decayed(tmp_path):
    """A draws 4 + 4 exp(-t/20) from minute 8 on, and B needs 5 of the 10."""
    result = solve(tmp_path, feeders(4, 2.5, **DECAY))
    assert minutes(result) == pytest.approx([8, 8 + 20 * log(4)])
    assert solve(tmp_path, feeders(4, 2.5, cold_load_factor=2)).solution["dark_size"] == 2.5


@pytest.mark.parametrize("constant", [0.01, 20])
def test_cold_load_never_quite_vanishes(tmp_path, constant):
    """B needs all that A's size leaves of the first unit."""
    keys = feeders(4, 3, cold_load_factor=2, cold_load_decay_min=constant, policy="list")
    assert solve(tmp_path, keys).solution["dark_size"] == 3
    keys["generators"].append(UNIT | {"name": "late", "restart": {"min_start_min": 900}})
    assert minutes(solve(tmp_path, keys)) == pytest.approx([8, 900])


@pytest.mark.parametrize("indivisible", [False, True])
def test_a_very_slow_decay_changes_nothing(indivisible):
    settings = {"cold_load_factor": 1.5, "indivisible": indivisible, "load_scale": 0.5}
    plain = gridbound.solve("pickup", "nara3", settings=settings)
    slow = gridbound.solve("pickup", "nara3", settings=settings | {"cold_load_decay_min": 1e12})
    assert minutes(slow) == pytest.approx(minutes(plain))


def test_decay_restores_all_of_the_paper_s_case_at_a_factor_of_two():
    result = gridbound.solve("pickup", "nara1", settings=DECAY)
    assert (result.status, result.solution["dark_size"], result.warnings) == ("optimal", 0, ())
    stays = gridbound.solve("pickup", "nara1", settings={"cold_load_factor": 2})
    assert stays.solution["dark_size"] > 1
    typed = gridbound.check("nara1", {"order": result.solution["order"]}, settings=DECAY)
    assert typed.objective == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("sizes", "formulation"), [((1.25, 2.1), "time-indexed"), ((1.25, exp(1)), "assignment")]
)
def test_feeders_with_no_step_return_just_as_they_are_covered(tmp_path, sizes, formulation):
    result = solve(tmp_path, feeders(*sizes))
    assert (result.status, result.formulation, result.warnings) == ("optimal", formulation, ())
    assert minutes(result) == pytest.approx(np.cumsum(sizes), rel=1e-13)


@pytest.mark.parametrize("units", [[], [UNIT | {"rated": 1}]])
@pytest.mark.parametrize("method", ["hybrid", "milp", "ga"])
def test_with_no_room_all_stays_unserved(tmp_path, units, method):
    result = solve(tmp_path, feeders(4, 2, units=units, **DECAY), method=method)
    assert (result.status, result.solution["dark_size"]) == ("optimal", 6)


def test_load_that_returns_after_the_unserved_is_costed_gets_a_warning(tmp_path):
    result = solve(tmp_path, feeders(4, 2.5, 9, dark_until_min=30, policy="list", **DECAY))
    assert "still returns when the outage is 35.7259 minutes old" in result.warnings[0]


@pytest.mark.parametrize(
    ("sizes", "rows", "cause"),
    [
        ((4, 2.5), [{"load": "A"}, {"load": "B", "minute": 35.5}], "the minute of row 2"),
        ((4, 2.5), [{"load": "A"}], "'B', dark, has generation enough"),
        ((4, 3), [{"load": "A"}, {"load": "B"}], "needs a rise of 10 and the cold load"),
    ],
)
def test_check_refuses_a_wrong_schedule(tmp_path, sizes, rows, cause):
    (tmp_path / "case.toml").write_text(as_toml(feeders(*sizes, **DECAY)))
    checked = gridbound.check(tmp_path / "case.toml", {"schedule": rows})
    assert cause in "\n".join(checked.check.problems)


@pytest.mark.parametrize("method", [None, "hybrid", "exact", "ga"])
def test_an_added_constraint_holds(tmp_path, method):
    keys = feeders(2, 1, 1.5, **DECAY)
    (tmp_path / "case.toml").write_text(as_toml(keys))
    study = gridbound.formulate("pickup", tmp_path / "case.toml")
    (first,) = study.decisions.query("load == 'C' and position == 1").variable
    study.model.promise = pyo.Constraint(expr=first == 1)
    result = study.solve(**({"method": method, "max_evaluations": 100} if method else {}))
    assert result.solution["order"] == ["C", "A", "B"]
    typed = gridbound.check(tmp_path / "case.toml", {"order": ["C", "A", "B"]})
    assert result.objective == pytest.approx(typed.objective)


def test_the_bound_of_a_case_beyond_proof_is_close(tmp_path):
    keys = synthetic_blackout(6, 120, seed=0) | {"compare": False, "cold_load_factor": 2}
    for at, load in enumerate(keys["loads"]):
        load["cold_load_decay_min"] = 10 + 10 * (at % 3)
    result = solve(tmp_path, keys, method="exact", max_evaluations=3)
    assert 0 < result.gap < 0.015


def test_a_load_s_own_time_constant_comes_first(tmp_path):
    rows = "name,size,b,cold_load_factor,cold_load_decay_min\nA,1,1,,5\nB,1,1,,\nC,1,1,1,5\n"
    (tmp_path / "loads.csv").write_text(rows)
    (tmp_path / "case.toml").write_text(as_toml(feeders(**DECAY) | {"loads": "loads.csv"}))
    loads = read_pickup_case(StudyFile(tmp_path / "case.toml")).loads
    assert [load.cold_load_decay_min for load in loads] == [5, 20, None]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"loads.2.cold_load_factor": 0.8}, "row 2: its cold_load_factor is 0.8"),
        ({"loads.2.cold_load_decay_min": 0}, "row 2: cold_load_decay_min = 0"),
        ({"cost_time_unit_min": 0}, "cost_time_unit_min = 0"),
        ({"indivisible": False}, "'step' is missing"),
    ],
)
def test_a_bad_key_is_named(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        solve(tmp_path, feeders(1, 2, **DECAY), settings)


def test_a_time_constant_with_no_cold_load_gets_a_warning(tmp_path):
    assert "no effect" in solve(tmp_path, feeders(1, 2, cold_load_decay_min=5)).warnings[0]


def test_costs_by_the_hour_equal_those_by_the_minute(tmp_path):
    keys = feeders(6, outage_age_min=24, cost_time_unit_min=60)
    keys["loads"][0]["cost"] = [{"until_min": 29, "a": 99}, {"a": 1, "b": 4, "c": 8}]
    assert solve(tmp_path, keys).objective == pytest.approx(6 * (1 + 4 * 0.5 + 8 * 0.25))


@pytest.mark.parametrize(
    ("case", "ours", "published", "order"),
    [
        ("nara1", 3699.5, 3561.75, "6 5 11 7 13"),
        ("nara2", 3491.7, 3487.25, "6 5 7 13"),
        ("nara3", 2560.6, 3671.5, "5 11 13"),
        ("nara4", 258.0, 146.0, "13 11"),
    ],
)
def test_the_inferred_reading_of_the_paper_s_costs(case, ours, published, order):
    """Coefficients are for a block of 0.1, with t in units of 7,200 minutes."""
    settings = {"cost_time_unit_min": 7200, "outage_age_min": 45}
    result = gridbound.solve("pickup", case, settings=settings)
    assert (result.status, result.solution["order"]) == ("optimal", order.split())
    assert result.objective / 0.1 == pytest.approx(ours, abs=0.05)
    assert (abs(result.objective / 0.1 / published - 1) < 0.04) == (case in ("nara1", "nara2"))
