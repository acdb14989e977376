"""The checker refuses each kind of wrong schedule, and the rules for odd input hold."""

from math import exp

import pytest
from blackouts import solve

import gridbound
from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.pickup.pickup_file import read_pickup_case
from gridbound.studies.pickup.checker import Entry, PickupChecker

UNIT = {"name": "g", "ramp_per_min": 0.5, "rated": 10, "output": 0}


def load(name, size, b=1, **more):
    return {"name": name, "size": size, "cost": [{"b": b}], **more}


def blackout(*loads, units=(UNIT,), **more):
    return {"study": "pickup", "step": 1, "generators": list(units), "loads": list(loads), **more}


def rows(result):
    return [tuple(row.values()) for row in result.solution["schedule"]]


@pytest.fixture
def checker(tmp_path):
    loads = load("x", 2, block=1), load("y", 1, 5, block=2), load("z", 3, block=2, after=["y"])
    solve(tmp_path, blackout(*loads, units=[UNIT | {"rated": 4}], indivisible=True))
    return PickupChecker(read_pickup_case(StudyFile(tmp_path / "blackout.toml")))


X, Y, DARK_Z = Entry(0, 2, 4, 8), Entry(1, 1, 6, 30), Entry(2, 3, None, 4320)


@pytest.mark.parametrize("policy", ["free", "block", "list"])
def test_a_right_schedule_passes(checker, policy):
    verdict = checker.check([X, Y, DARK_Z], policy)
    assert (verdict.cost, verdict.problems) == (4358, ())


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ([Entry(0, 2, 3.99, 7.98), Y, DARK_Z], "has its generation at minute 4"),
        ([X, Entry(1, 1, 7, 35), DARK_Z], "has its generation at minute 6"),
        ([X, Y._replace(cost=29), DARK_Z], "costs 30, not 29"),
        ([X, Y], "'z' do not make up its 3"),
        ([Entry(0, 1, 2, 2), Entry(0, 1, 4, 4), Y, DARK_Z], "does not return whole"),
        ([X, Y, Entry(2, 3, 12, 36)], "needs a rise of 6, past the 4"),
        ([Entry(1, 1, 2, 10), Entry(0, 2, 6, 12), DARK_Z], "the policy puts later"),
        ([X, Entry(1, 1, None, 7200), DARK_Z], "'y', dark, has generation enough"),
        ([Entry(2, 3, 6, 18), Entry(1, 1, 8, 40), Entry(0, 2, None, 2880)], "must wait for 'y'"),
    ],
)
def test_a_wrong_schedule_fails(checker, entries, cause):
    assert cause in "\n".join(checker.check(entries, "block").problems).replace("3.999999996", "4")


def test_a_remainder_takes_a_whole_step_and_costs_its_own_size(tmp_path):
    result = solve(tmp_path, blackout(load("x", 1.5, 10), load("y", 1)))
    assert rows(result) == [("x", 1, 2, 20), ("x", 0.5, 4, 20), ("y", 1, 6, 6)]
    assert "no multiple of the step" in result.warnings[0]


def test_cold_load_takes_more_generation_for_the_same_load(tmp_path):
    keys = blackout(load("x", 1, 10), load("y", 1, cold_load_factor=1), cold_load_factor=2)
    assert rows(solve(tmp_path, keys)) == [("x", 0.5, 2, 10), ("x", 0.5, 4, 20), ("y", 1, 6, 6)]
    assert rows(solve(tmp_path, keys, {"indivisible": True})) == [("x", 1, 4, 40), ("y", 1, 6, 6)]


@pytest.mark.parametrize(("b", "c", "cost"), [(1, 0, 12), (1, 1, 156), (8, -1, 16), (-1, 0, -3)])
def test_the_last_interval_goes_on_but_never_falls(tmp_path, b, c, cost):
    late = {"name": "x", "size": 1, "cost": [{"until_min": 3, "b": b, "c": c}]}
    result = solve(tmp_path, blackout(late, outage_age_min=10))
    assert (result.status, result.objective) == ("optimal", cost)
    assert "beyond the last cost interval" in result.warnings[0]


def test_an_interval_ends_just_before_its_limit_whatever_the_rounding(tmp_path):
    stepped = {"name": "x", "size": 0.3, "cost": [{"until_min": 3, "a": 0}, {"a": 10}]}
    units = [UNIT | {"ramp_per_min": 0.1, "rated": 0.7, "output": 0.4}]
    late = {"name": "h", "ramp_per_min": 1, "rated": 1, "restart": {"min_start_min": 99}}
    result = solve(tmp_path, blackout(stepped, units=[*units, late], step=0.1))
    assert result.solution["last_minute"] == pytest.approx(3)
    assert result.objective == pytest.approx(1)


@pytest.mark.parametrize("ago", [0, 30, 57])
def test_a_restart_follows_equation_7(tmp_path, ago):
    restart = {"min_start_min": 15, "cold_start_min": 380, "cooling_per_min": 0.001, "idle_min": 30}
    unit = UNIT | {"restart": restart | {"tripped_ago_min": ago}}
    delay = 30 + 380 * (1 - exp(-0.03)) + 15 - ago
    result = solve(tmp_path, blackout(load("x", 1), units=[unit]))
    assert result.objective == pytest.approx(max(delay, 0) + 2)
    assert result.solution["generators"][0]["headroom"] == pytest.approx(10 + min(delay, 0) / 2)


def test_it_says_what_stays_dark(tmp_path):
    keys = blackout(load("x", 8, 3), load("y", 5), dark_until_min=100)
    result = solve(tmp_path, keys)
    assert (result.status, result.solution["dark_cost"]) == ("optimal", 300)
    assert [(row["load"], row["size"]) for row in result.solution["dark"]] == [("y", 3)]
    assert "rise by only 10, so 3 stays dark" in result.message
    assert solve(tmp_path, keys, {"indivisible": True}).solution["dark_size"] == 5
    with pytest.raises(InputError, match="load still returns when the outage is 20 minutes old"):
        solve(tmp_path, keys, {"dark_until_min": 10})


@pytest.mark.parametrize("units", [[], [UNIT | {"output": 11}], [UNIT | {"ramp_per_min": 0}]])
@pytest.mark.parametrize("indivisible", [False, True])
def test_with_no_headroom_all_stays_dark(tmp_path, units, indivisible):
    keys = blackout(load("x", 2), load("y", 1), units=units, indivisible=indivisible)
    solution = solve(tmp_path, keys).solution
    assert (solution["order"], solution["schedule"], solution["dark_size"]) == ([], [], 3)


def test_the_list_brings_forward_what_a_feeder_waits_for_and_passes_over_what_cannot_fit(tmp_path):
    loads = load("big", 11), load("x", 1, after=["z"]), load("y", 1), load("z", 1)
    keys = blackout(*loads, load("w", 1, after=["big"]), indivisible=True, policy="list")
    solution = solve(tmp_path, keys).solution
    assert solution["order"] == ["z", "x", "y"]
    assert solution["dark"][1]["why"] == "it waits for big"


STEP_AT_20 = [{"until_min": 20, "b": 1}, {"a": 1000, "b": 1}]


@pytest.mark.parametrize("rate", [1, 0.1, 0.7, 3e-4, 7e5])
def test_a_load_that_returns_just_as_its_cost_jumps_pays_the_jump(tmp_path, rate):
    unit = UNIT | {"ramp_per_min": rate, "rated": 100 * rate}
    loads = load("A", 10 * rate, cost=STEP_AT_20), load("B", 10 * rate, 10)
    solve(tmp_path, blackout(*loads, units=[unit], step=10 * rate, indivisible=True))
    typed = gridbound.check(tmp_path / "blackout.toml", {"order": ["B", "A"]})
    assert typed.objective == pytest.approx(rate * (1000 + 10 * 1020))

    keys = blackout(load("A", 30 * rate, cost=STEP_AT_20), units=[unit], step=10 * rate)
    result = solve(tmp_path, keys)
    assert result.objective == pytest.approx(rate * 20_600)
    assert gridbound.check(tmp_path / "blackout.toml", result).check.passed
