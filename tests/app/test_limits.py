"""Sizes past a limit are refused at once, and a likely percentage is pointed out."""

import json
import os

import pytest
from public_data import ROOT

import gridbound
from gridbound.benchmark.spec import read_spec
from gridbound.instances.pickup.pickup_file import read_pickup_case
from gridbound.instances.plan.planning_file import read_planning_case
from gridbound.instances.quake.quake_file import read_quake_case
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.instances.transfer.transfer_file import read_transfer_case
from gridbound.studies import Options, StudyFile

READERS = {
    "plan": read_planning_case,
    "restore": read_restoration_case,
    "pickup": read_pickup_case,
    "transfer": read_transfer_case,
    "quake": read_quake_case,
}


def starter(study):
    return ROOT / "instances" / "starters" / f"{study}.toml"


def warnings_of(study, settings):
    READERS[study](file := StudyFile(starter(study), settings))
    return file.warnings


def refusal(run, command):
    status, out, err = run(command)
    assert (status, out) == (2, "")
    return err


@pytest.mark.parametrize(
    ("study", "key", "most"),
    [
        ("plan", "samples", 100_000),
        ("plan", "wind.bins", 1000),
        ("plan", "front.population", 10_000),
        ("restore", "population", 10_000),
        ("restore", "niga.population", 100_000),
        ("restore", "manual_operations", 10**12),
        ("pickup", "population", 100_000),
        ("transfer", "cga.population", 100_000),
        ("transfer", "circuits", 100),
        ("quake", "hga.population", 10_000),
        ("quake", "trials", 10**9),
        ("quake", "ablation_seeds", 100_000),
        ("quake", "retrofit_trials", 10**6),
        ("quake", "transformers", 16),
    ],
)
def test_a_size_is_taken_up_to_its_limit(study, key, most, run):
    assert warnings_of(study, {key: most}) == []
    err = refusal(run, f"{study} {starter(study)} --set {key}={most + 1}")
    assert f"{key} = {most + 1}: input should be less than or equal to {most}" in err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("plan ieee14 --set stages=101", "less than or equal to 100"),
        ("quake planted_synthetic --set planted.side=301", "less than or equal to 300"),
        ("quake kushiro_synthetic --trials 1000000000000", "equal to 1000000000"),
        ("quake kushiro_synthetic --max-evaluations 1000000000000", "limit is 1,000,000,000"),
        ("quake kushiro_synthetic --trials 10000001 --set keep_trials=true", "is 10,000,000"),
        ("pickup nara1 --set step=0.001 --set population=8000", "2,800 blocks, the limit is 7,142"),
        (
            "quake planted_synthetic --set planted.side=50 --set hga.population=8001",
            "with 2,500 sites, the limit is 8,000",
        ),
        ("transfer matpower:case300 --set cga.population=70000", "300 buses, the limit is 66,666"),
        ("restore matpower:case533mt_hi --set niga.population=50000", "branches, the limit is"),
        (
            "restore siemreap_synthetic --method nsga2 --set population=1001 --time-limit 2",
            "under a time limit of 2 s, the limit is 1,000",
        ),
        (
            "quake planted_synthetic --method hga --set hga.population=4001 --time-limit 20",
            "under a time limit of 20 s, the limit is 4,000",
        ),
        ("plan ieee14 --workers 1000000", "workers is 1000000; the limit on this machine is"),
        ("bench quick --workers 1000000", "workers is 1000000; the limit on this machine is"),
        pytest.param(f"plan ieee14 --max-evaluations {10**400}", "limit of 1e+300", id="1e400"),
        ("plan ieee14 --set discount_rate=5 --set years_per_stage=1000", "(5% is 0.05)"),
        ("plan ieee14 --set years_per_stage=1e300", "or years_per_stage"),
        ("plan ieee14 --set upkeep_cost_share=1e308", "passes the limit of 1e+100"),
        ("restore siemreap_synthetic --set weights.losses=1e308", "weights.losses = 1e+308"),
    ],
)
def test_too_much_is_refused_with_its_limit(command, message, run):
    assert message in refusal(run, command)


def test_the_limit_on_workers_follows_the_cores_and_spares_a_cluster(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    assert Options(workers=512).workers == 512
    assert Options(workers=513, scheduler="a scheduler").workers == 513
    with pytest.raises(gridbound.InputError, match="the limit on this machine is 512"):
        Options(workers=513)


def test_a_bench_of_too_many_runs_is_refused(run, tmp_path):
    spec = 'study = "pickup"\ninstances = "nara4"\nmethods = ["ga", "exact"]\ntime_limit = 1\n'
    for seeds, message in ((10**12, "a count from 1 to 1,000,000"), (500_001, "1,000,002 runs")):
        (tmp_path / "spec.toml").write_text(f"{spec}seeds = {seeds}")
        assert message in refusal(run, "bench spec.toml")


def test_a_run_of_a_bench_knows_the_place_of_its_seed():
    spec = {"study": "pickup", "instances": "nara4", "methods": ["ga", "exact"], "time_limit": 1}
    runs = read_spec(spec | {"seeds": [7, 3]}).runs
    assert [(run.cell.options["seed"], run.seed_index) for run in runs] == [(7, 0), (3, 1)] * 2


def test_a_huge_budget_may_stand_for_none_where_something_else_ends_the_trials():
    options = {"settings": {"precision": 0.5}, "max_evaluations": 10**12, "workers": 1}
    result = gridbound.solve("quake", starter("quake"), **options)
    assert result.solution["stopped_by"] == "precision"


def test_a_huge_time_limit_is_as_good_as_none():
    options = {"method": "ga", "max_evaluations": 200, "workers": 2, "settings": {"bound_share": 0}}
    assert gridbound.solve("plan", "ieee14", time_limit=1e300, **options).evaluations == 200


def test_the_ablations_begin_no_seed_once_the_time_is_up():
    shown, settings = [], {"ablations": True, "ablation_seeds": 1000, "planted.side": 3}
    options = {"time_limit": 1e-9, "workers": 1, "progress": shown.append}
    gridbound.solve("quake", "planted_synthetic", settings=settings, **options)
    assert [each.phase for each in shown].count("comparing") == 1


@pytest.mark.parametrize(
    ("study", "key", "percent"),
    [
        ("plan", "discount_rate", 5),
        ("plan", "discount_rate", 1),
        ("plan", "removal_cost_share", 15),
        ("plan", "upkeep_cost_share", 20),
        ("pickup", "cold_load_factor", 150),
        ("transfer", "reactive_ratio", 20),
    ],
)
def test_a_ratio_that_looks_like_a_percentage_gets_a_warning(study, key, percent):
    (warning,) = warnings_of(study, {key: percent})
    assert f"{key} = {percent} means {percent}00%; for {percent}%, write {percent / 100}" in warning
    assert warnings_of(study, {key: percent / 100}) == []


def test_a_discount_rate_of_5_still_runs(run):
    status, out, err = run(f"plan {starter('plan')} --set discount_rate=5 --workers 1 --json")
    assert (status, json.loads(out)["status"]) == (0, "optimal")
    assert "for 5%, write 0.05" in err


@pytest.mark.parametrize(
    ("study", "setting", "advice"),
    [
        ("plan", "outage_probability=2", "for 2%, write 0.02"),
        ("plan", "discount_rate=5%", "for 5%, write 0.05"),
        ("plan", "bound_share=10", "for 10%, write 0.1"),
        ("restore", "niga.mutation_rate=50", "for 50%, write 0.5"),
        ("transfer", "device.max_compensation=70", "for 70%, write 0.7"),
        ("quake", "confidence=95", "for 95%, write 0.95"),
    ],
)
def test_a_percentage_in_place_of_a_share_is_refused_with_advice(study, setting, advice, run):
    assert advice in refusal(run, f"{study} {starter(study)} --set {setting}")
