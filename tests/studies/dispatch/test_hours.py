"""A dispatch over hours and under N-1, against one LP that holds every hour and outage."""

import copy
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import require_solver
from hourly_oracle import least_cost, random_hours
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import EMPTY, SEEDS, case_file, line, solve

import gridbound
from gridbound.instances.dispatch.dispatch_file import read_dispatch_case
from gridbound.models.dc.formulations import AngleFormulation
from gridbound.studies import Options, StudyFile
from gridbound.studies.dispatch.batches import HourSolver

FORMULATIONS = st.sampled_from(["angle", "ptdf"])


def assert_equals_the_oracle(keys, **options):
    result, cost = solve("dispatch", keys, **options), least_cost(keys)
    assert result.status == ("infeasible" if cost is None else "optimal"), result.message
    assert result.check.passed
    if cost is not None:
        assert (result.objective, result.bound) == pytest.approx((cost, cost), rel=1e-6, abs=1e-5)
    return result


@settings(max_examples=60)
@given(seed=SEEDS, formulation=FORMULATIONS)
def test_the_cost_is_that_of_the_extensive_form(seed, formulation):
    keys = random_hours(np.random.default_rng(seed))
    result = assert_equals_the_oracle(keys, formulation=formulation)
    if result.has_answer:
        again = gridbound.check(EMPTY, result)
        assert (again.status, again.check.problems) == ("optimal", ())


@settings(max_examples=25)
@given(seed=SEEDS, formulation=FORMULATIONS)
def test_prices_match_finite_differences(seed, formulation):
    rng, step = np.random.default_rng(seed), 1e-2
    keys = random_hours(rng, hours=3) | {"value_of_lost_load": 400}
    if not (result := solve("dispatch", keys, formulation=formulation)).has_answer:
        return
    hour, bus = int(rng.integers(3)), keys["buses"][rng.integers(3)]

    def cost_with(more_mw):  # as a shunt, which cannot be shed
        other = copy.deepcopy(keys)
        other["buses"][keys["buses"].index(bus)]["shunt_mw"] = bus.get("shunt_mw", 0) + more_mw
        return np.inf if (cost := least_cost(other)) is None else cost

    total = result.tables["hourly_lmp"][str(bus["bus"])] @ result.tables["hours"].weight
    assert (result.objective - cost_with(-step)) / step - 0.01 <= total
    assert total <= (cost_with(step) - result.objective) / step + 0.01
    parts = sum(result.tables[f"hourly_{part}"] for part in ("energy", "congestion", "loss"))
    assert list(parts.iloc[hour]) == pytest.approx(
        list(result.tables["hourly_lmp"].iloc[hour]), nan_ok=True
    )


@settings(max_examples=25)
@given(seed=SEEDS)
def test_one_snapshot_is_the_first_hour_and_its_result_passes_the_check(seed):
    keys = random_hours(np.random.default_rng(seed), hours=1)
    cost = least_cost(keys | {"hours": [{"hour": 1, "weight": 1}]})
    result = solve("dispatch", {key: each for key, each in keys.items() if key != "hours"})
    assert (result.unit, result.status) == ("$/h", "infeasible" if cost is None else "optimal")
    if cost is not None:
        assert result.objective == pytest.approx(cost, abs=1e-5)
        assert gridbound.check(EMPTY, result.to_dict()).status == "optimal"


@settings(max_examples=25)
@given(seed=SEEDS, window=st.integers(1, 3), look_ahead=st.integers(0, 2))
def test_rolling_windows_give_a_feasible_dispatch_and_a_true_bound(seed, window, look_ahead):
    keys = random_hours(np.random.default_rng(seed), hours=5) | {"value_of_lost_load": 400}
    keys.setdefault("ramps", [{"generator": 3, "up_mw": 10, "down_mw": 30}])
    result = solve("dispatch", keys | {"window": window, "look_ahead": look_ahead})
    cost = least_cost(keys)
    assert result.status != "infeasible" or cost is None
    assert result.check is None or result.check.passed
    if result.has_answer:
        assert result.bound - 1e-5 <= cost <= result.objective + 1e-5
        assert gridbound.check(EMPTY, result).status == result.status


@pytest.mark.parametrize("solver", ["scip", "gurobi", "cplex", "glpk"])
def test_other_solvers_give_the_same_costs(solver):
    require_solver(solver)
    for seed in (3, 4, 9) if solver == "glpk" else range(8):
        assert_equals_the_oracle(random_hours(np.random.default_rng(seed), 2), solver=solver)


def two_lines(*loads, **keys):
    """A cheap unit behind two lines of 60 MW, and a dear one at the load."""
    return {
        "buses": [{"bus": 1, "load_mw": 0}, {"bus": 2, "load_mw": 100}],
        "generators": [
            {"bus": 1, "max_mw": 200, "cost_per_mwh": 10},
            {"bus": 2, "max_mw": 50, "cost_per_mwh": 50},
        ],
        "branches": [line(1, 2, rating_mw=60), line(1, 2, rating_mw=60)],
        "hourly_load": [{"hour": hour, "2": mw} for hour, mw in enumerate(loads, 1)],
        "hours": "all",
    } | keys


def test_totals_worked_out_on_paper():
    hours = [{"hour": 1, "weight": 2}, {"hour": 2, "weight": 3}, {"hour": 3, "weight": 1}]
    available = [{"hour": hour, "1": 150} for hour in (1, 2, 3)]
    keys = two_lines(40, 100, 130, hours=hours, hourly_availability=available)
    result = solve("dispatch", keys | {"outages": [1], "value_of_lost_load": 1000})
    assert (result.status, result.unit) == ("optimal", "$")
    assert result.objective == pytest.approx(2 * 400 + 3 * 2600 + 600 + 2500 + 20_000)
    tables = result.tables
    assert tables["hourly_lmp"].to_dict("list") == {"1": [10, 10, 10], "2": [10, 50, 1000]}
    assert list(tables["hourly_curtailment"]["1"]) == pytest.approx([110, 90, 90])
    assert list(tables["hourly_shedding"]["2"]) == pytest.approx([0, 0, 20])
    rent = 60 * (3 * 40 + 990)
    assert list(tables["branches"].congested_hours) == [0, 4]
    assert list(tables["branches"].rent) == pytest.approx([rent / 2, rent / 2])
    assert list(tables["branches"].shadow_rent) == pytest.approx([0, rent])
    (pair,) = result.solution["binding_outages"]
    assert pair == pytest.approx(
        {"outage": 1, "branch": 2, "congested_hours": 4, "shadow_rent": rent}
    )
    assert result.solution["buses"][1]["lmp"] == pytest.approx((20 + 150 + 1000) / 6)


def test_each_infeasible_hour_is_named_with_its_conflict_and_the_others_are_priced():
    result = solve("dispatch", two_lines(40, 115, 100, 300, outages=[1]))
    assert (result.status, result.check.passed) == ("infeasible", True)
    assert result.message.startswith(
        "In hour 2, 5 MW cannot be supplied (at bus 2) under these limits: "
        "branch 2 (1-2) at 60 MW without branch 1. In hour 4, 190 MW"
    )
    assert list(result.tables["hours"].status) == ["optimal", "infeasible"] * 2
    assert list(result.tables["conflicts"].hour) == [2, 4]
    assert list(result.tables["hourly_lmp"]["2"]) == pytest.approx(
        [10, np.nan, 50, np.nan], nan_ok=True
    )


def test_coupled_hours_name_the_hour_that_storage_cannot_save():
    battery = {"bus": 2, "power_mw": 20, "energy_mwh": 10}
    assert solve("dispatch", two_lines(40, 180, 40, storage=[battery])).status == "optimal"
    result = solve("dispatch", two_lines(40, 185, 40, storage=[battery]))
    assert result.status == "infeasible"
    assert result.message.startswith("In hour 2, 5 MW cannot be supplied")
    assert "the energy of storage 1" in result.message


def test_a_window_that_fails_proves_nothing(tmp_path):
    battery = {"bus": 2, "power_mw": 20, "energy_mwh": 10, "initial_mwh": 0}
    keys = two_lines(40, 180, storage=[battery], window=1)
    result = solve("dispatch", keys, out=tmp_path, report=False)
    assert (result.status, result.bound) == ("no_solution", None)
    assert list(result.tables["hours"].status) == ["feasible", "no_solution"]
    assert result.solution["generators"][0]["cost"] == pytest.approx(400)
    assert "In hour 2, 10 MW cannot be supplied" in result.message
    assert solve("dispatch", keys | {"look_ahead": 1}).has_answer


def test_minimum_outputs_over_hours_are_warned_of_as_lacking_unit_commitment():
    keys = two_lines(40, 100)
    assert solve("dispatch", keys).warnings == ()
    keys["generators"][1]["min_mw"] = 10
    (warning,) = solve("dispatch", keys).warnings
    assert "there is no unit commitment" in warning
    assert warning.endswith("in every hour: 2")


def test_an_outage_that_splits_the_network_is_named():
    keys = two_lines(100, branches=[line(1, 2, rating_mw=200)])
    left_out = solve("dispatch", keys | {"outages": "connected"})
    assert (left_out.objective, left_out.solution["outages_left_out"]) == (1000, [1])
    result = solve("dispatch", keys | {"outages": "all"})
    assert (result.status, result.solution["splitting_outages"]) == ("infeasible", [1])
    assert "the loss of branch 1 (1-2), which splits the network" in result.message


def test_the_outage_of_a_bus_tie_and_the_flow_across_it(tmp_path):
    def cost(x_pu):
        path = case_file(tmp_path, ("10 20 0.01 0.1 0   0", f"10 20 0 {x_pu} 0  70"))
        keys = {"outages": "all", "emergency_rating": 1.1, "value_of_lost_load": 500}
        result = gridbound.solve("dispatch", path, settings=keys)
        assert result.status == "optimal"
        return result.objective

    assert cost(0) == pytest.approx(cost(1e-7), rel=1e-5)


@pytest.fixture(scope="module")
def long_run():
    loads = np.random.default_rng(0).uniform(20, 125, 1100).tolist()
    return two_lines(*loads, outages="all", value_of_lost_load=300)


def test_workers_do_not_change_the_answer(long_run):
    alone, shared = (solve("dispatch", long_run, workers=n) for n in (1, 2))
    assert alone.solution == shared.solution
    pd.testing.assert_frame_equal(alone.tables["hourly_flow"], shared.tables["hourly_flow"])


def test_an_interrupted_run_resumes_from_its_finished_hours(long_run, tmp_path):
    def stop(progress):
        raise KeyboardInterrupt

    options = {"out": tmp_path, "report": False}
    first = solve("dispatch", long_run, progress=stop, **options)
    assert (first.status, first.solution["solved_hours"]) == ("no_solution", 512)
    assert "In 588 of the hours, the time limit or an interrupt" in first.message
    shown = []
    resumed = solve("dispatch", long_run, resume=True, progress=shown.append, **options)
    assert (resumed.status, len(shown)) == ("optimal", 2)
    assert resumed.solution == solve("dispatch", long_run).solution
    saved = solve("dispatch", long_run, resume=True, **options)
    pd.testing.assert_frame_equal(saved.tables["hourly_lmp"], resumed.tables["hourly_lmp"])


@pytest.mark.parametrize("keys", [{}, {"window": 400, "ramps": [{"generator": 1, "up_mw": 50}]}])
def test_a_run_out_of_time_resumes_under_another_limit(long_run, keys, tmp_path):
    options = {"out": tmp_path, "report": False}
    first = solve("dispatch", long_run | keys, time_limit=1e-6, **options)
    assert (first.status, first.solution["hours_left"]) == ("no_solution", 1100)
    assert "--resume continues it" in first.warnings[-1]
    assert solve("dispatch", long_run | keys, resume=True, **options).has_answer


@pytest.fixture
def saved(tmp_path):
    battery = {"bus": 2, "power_mw": 5, "energy_mwh": 10, "name": "=B"}
    keys = two_lines(40, 100, 90, storage=[battery], outages="all", security="corrective")
    solve("dispatch", keys | {"redispatch_mw": 10}, out=tmp_path, report=False)
    return tmp_path


def test_large_tables_are_files_that_the_json_only_names(saved):
    content = json.loads((saved / "result.json").read_text())
    assert "hourly_lmp" in content["large_tables"]
    assert not set(content["large_tables"]) - {"hours"} & set(content["solution"])
    assert (saved / "hourly_stored.csv").read_text().startswith("hour,'=B\n")
    assert gridbound.check(EMPTY, saved / "result.json").status == "optimal"
    with pytest.raises(gridbound.InputError, match="lacks the table hourly_energy"):
        gridbound.check(EMPTY, content)


@pytest.mark.parametrize(
    ("name", "column", "problem"),
    [
        ("hourly_output", "1", "hour 2: bus 1's island is 3 MW out of balance"),
        ("hourly_flow", "1", "hour 2: branch 1 is 3 MW off the power flow"),
        ("hourly_stored", "'=B", "is 3 MWh off its energy balance"),
        ("hourly_storage_value", "'=B", "at these prices the dispatch could be"),
        ("hourly_congestion", "2", "hour 2: bus 2's price is off by 3 $/MWh"),
        ("hourly_lmp", "2", "hourly_lmp, hour 2, 2: it is 50, not 53"),
        (
            "hourly_redispatch",
            "change_mw",
            "hour 2: without branch 1, generator 2 moves 3 MW too far",
        ),
        ("hourly_redispatch", "change_mw", "hour 2: without branch 2, branch 1 is 3 MW beyond"),
        ("hours", "cost", "hours, hour 2, cost: it is"),
    ],
)
def test_the_check_finds_a_changed_cell(saved, name, column, problem):
    table = pd.read_csv(saved / f"{name}.csv", index_col=0)
    table.loc[2, column] += -3 if "beyond" in problem else 3
    table.to_csv(saved / f"{name}.csv")
    assert problem in " ".join(gridbound.check(EMPTY, saved / "result.json").check.problems)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"outages": [2]}, "hour 2: without branch 2, branch 1 is 40 MW beyond its limit"),
        ({"ramps": [{"generator": 1, "up_mw": 50}]}, "hour 2: generator 1 ramps 10 MW too fast"),
    ],
)
def test_the_check_finds_a_limit_that_the_dispatch_did_not_know(keys, problem):
    loose = {"outages": [2], "emergency_rating": 9, "ramps": [{"generator": 1, "up_mw": 99}]}
    result = solve("dispatch", two_lines(40, 100, **loose))
    strict = keys | ({"emergency_rating": 1} if "outages" in keys else {})
    assert problem in gridbound.check(EMPTY, result, settings=strict).check.problems


@settings(max_examples=25)
@given(seed=SEEDS)
def test_no_duals_prove_more_than_is_true(seed):
    rng = np.random.default_rng(seed)
    keys = random_hours(rng, hours=3) | {"value_of_lost_load": 400}
    if (cost := least_cost(keys)) is None:
        return
    case = read_dispatch_case(StudyFile(EMPTY, keys))
    solver = HourSolver(case, Options(), AngleFormulation)
    right, scale = solver((0, 3), None).schedule, 10 ** rng.uniform(-3, 0.5)

    def shaken(own):
        if isinstance(own, tuple):
            return own._replace(value=shaken(own.value))
        return own + scale * rng.normal(size=own.shape) * (rng.random() < 0.4)

    wrong = replace(right, **{name: shaken(own) for name, own in vars(right).items()})
    assert (
        case.operation.hours.weight @ solver.checker.check(case.operation, wrong).bound
        <= cost + 1e-5
    )
    assert solver.checker.least_violation(case.operation, wrong) @ case.operation.hours.weight <= 0
