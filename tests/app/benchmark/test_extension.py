"""A finished bench is extended, and runs only what is new."""

import shutil
import tomllib
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from public_data import ROOT

import gridbound
from gridbound.benchmark import isolation, running
from gridbound.benchmark.result import run_bench
from gridbound.benchmark.spec import read_spec
from gridbound.decomposition.execution.jobs import Jobs
from gridbound.output import OutputFolder
from gridbound.studies import Options

RELEASE = ROOT / "tests/release/records/04ee6ba"
OLD = tomllib.loads((RELEASE / "inputs/bench.toml").read_text())
FIRST = OLD | {"formulations": ["min-cost-flow"], "methods": ["ga", "exact"]}
CHECKPOINT = Path("out/checkpoint.jsonl")


@pytest.fixture(autouse=True)
def _in_this_process(tmp_path, monkeypatch):
    """Starting a process would take longer than all the runs of a test."""
    monkeypatch.chdir(shutil.copytree(RELEASE / "inputs", tmp_path / "inputs"))
    monkeypatch.setattr(running, "bench_jobs", lambda: Jobs(partial(isolation._outcome, None)))


def resumed(keys, out="out"):
    """The bench, and the runs that it made."""
    made, folder = [], OutputFolder(Path(out), False, True)
    bench = run_bench(read_spec(keys), Options(workers=1), folder, lambda *to: made.append(to[2]))
    return bench, made


def assert_alike(bench, whole):
    for name, table in whole.tables.items():
        own, other = (
            each.drop(columns=[key for key in each if "seconds" in key])
            for each in (bench.tables[name], table)
        )
        if name == "histories":  # where a bound falls among the incumbents depends on the clock
            own, other = (
                each.dropna(subset="evaluations").drop(columns="bound").reset_index(drop=True)
                for each in (own, other)
            )
        pd.testing.assert_frame_equal(own, other)


def test_each_extension_runs_only_what_is_new_and_ends_as_a_whole_bench():
    keys, grid = dict(FIRST), {"method": "pso", "param_grid": {"population": [4]}}
    wider = {"method": "pso", "param_grid": {"population": [6, 4]}}
    shutil.copy("pickup.toml", "other.toml")
    for more, count in (
        ({}, 2 * 2 + 1),
        ({}, 0),
        ({"seeds": 3}, 2),
        ({"methods": [grid, "ga", "exact"]}, 3),
        ({"methods": [wider, "ga", "exact"]}, 3),
        ({"instances": ["other.toml", "pickup.toml"]}, 4 * 3 + 1),
    ):
        bench, made = resumed(keys := keys | more)
        assert (len(made), bench.warnings) == (count, ())
    assert_alike(bench, resumed(keys, "whole")[0])


def test_more_solvers_and_settings_run_only_what_is_new():
    pytest.importorskip("pyscipopt")
    keys = FIRST | {"methods": "ga", "seeds": 1, "settings_grid": {"bound_share": [0]}}
    resumed(keys)
    keys |= {"solvers": ["highs", "scip"], "settings_grid": {"bound_share": [0, 0.1]}}
    bench, made = resumed(keys)
    assert (len(bench.named_tables["runs"]), len(made), bench.warnings) == (4, 3 + 1, ())


def test_runs_that_leave_the_spec_stay_in_the_checkpoint():
    whole, _ = resumed(FIRST)
    fewer, made = resumed(FIRST | {"methods": "pso", "seeds": [5]})
    assert (len(made), fewer.tables["runs"].method.tolist()) == (1, ["pso"])
    assert fewer.warnings == (
        "the spec leaves out 4 of the finished runs; they stay in the checkpoint",
    )
    again, made = resumed(FIRST)
    assert (made, again.named_tables) == ([], whole.named_tables)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_evaluations": 61}, "pickup pickup.toml had max_evaluations = 60, not 61"),
        ({"max_evaluations": 61, "methods": "pso"}, "had max_evaluations = 60, not 61"),
        ({"time_limit": 5}, "had time_limit = None, not 5"),
        ({"settings": {}}, "had settings = {compare=False}, not {}"),
        ({"methods": [{"method": "ga", "settings": {"population": 5}}]}, "ga had settings"),
        ({"methods": [{"method": "pso", "name": "ga"}]}, "ga had method = ga, not pso"),
        ({"methods": "ga", "params": {"population": 5}}, "ga had params = {}, not {'population"),
        ({"solver_options": {"highs": {"presolve": "off"}}}, "on highs had solver_options"),
        ({"instances": "nara1"}, "no instance in common"),
    ],
)
def test_a_name_cannot_change_its_meaning(keys, message):
    resumed(FIRST)
    before = CHECKPOINT.read_bytes()
    with pytest.raises(gridbound.InputError, match=f"another run: .*{message}"):
        resumed(FIRST | keys)
    assert CHECKPOINT.read_bytes() == before


def test_another_budget_may_run_under_a_label_and_a_failed_setting_may_be_corrected():
    resumed(FIRST | {"settings": {"compair": False}})
    assert len(resumed(FIRST)[1]) == 5
    bench, made = resumed(FIRST | {"groups": [{}, {"label": "long", "max_evaluations": 70}]})
    assert ({run.instance for run in made}, bench.warnings) == ({"pickup.toml (long)"}, ())


@pytest.mark.parametrize("is_of_the_release", [False, True])
def test_a_changed_instance_file_is_refused(is_of_the_release):
    if is_of_the_release:
        shutil.copytree(RELEASE / "finished/bench", "out")
    resumed(OLD)
    (file := Path("pickup.toml")).write_text(f"max_nodes = 77\n{file.read_text()}")
    with pytest.raises(gridbound.InputError, match="has changed in its files"):
        resumed(OLD | {"seeds": 3})
    file.unlink()
    with pytest.raises(gridbound.InputError, match="another run"):
        resumed(OLD)


def test_a_study_and_a_bench_refuse_each_others_checkpoints():
    resumed(FIRST)
    with pytest.raises(gridbound.InputError, match="another run"):
        gridbound.solve("pickup", "pickup.toml", out="out", resume=True)
    shutil.copytree(RELEASE / "killed/pickup", "study")
    with pytest.raises(gridbound.InputError, match="another run"):
        resumed(FIRST, "study")


def test_other_versions_and_processors_give_warnings_that_last(monkeypatch):
    resumed(FIRST)
    versions = running.library_versions()
    monkeypatch.setattr(running, "library_versions", lambda: versions | {"deap": "99"})
    monkeypatch.setattr(running, "solver_versions", lambda _: {"highs": "98"})
    monkeypatch.setattr(isolation, "processor", lambda: "Z80")
    for _ in range(2):
        processors, others = resumed(FIRST | {"seeds": 3})[0].warnings
        assert "different processors" in processors
        assert "Z80" in processors
        assert f"deap {versions['deap']} (now 99), highs " in others


@pytest.mark.parametrize(("state", "stored"), [("finished", 5), ("killed", 2)])
def test_a_bench_of_the_release_is_extended(state, stored):
    shutil.copytree(RELEASE / state / "bench", "out")
    before = CHECKPOINT.read_bytes()
    for keys in ({"max_evaluations": 61}, {"settings": {}}, {"instances": "nara1"}):
        with pytest.raises(gridbound.InputError, match="another run"):
            resumed(OLD | keys)
    bench, made = resumed(keys := OLD | {"seeds": 3, "methods": ["pso", *OLD["methods"]]})
    assert len(made) == 3 * 3 + 1 - stored
    assert bench.tables["runs"].primal_integral.notna().all()
    assert bench.warnings[-1].startswith(f"{stored} of the runs come from an older checkpoint")
    assert CHECKPOINT.read_bytes().startswith(before)
    assert resumed(keys | {"methods": "pso"})[1] == resumed(keys)[1] == []
