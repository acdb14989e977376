import json
import os
import signal
import time
from itertools import product
from math import inf
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from benches import PLAIN, contests
from commands import start, wait_until
from hypothesis import given
from hypothesis import strategies as st
from public_data import ROOT
from scipy.stats import rankdata

import gridbound
from gridbound.algorithms import GA, PSO
from gridbound.benchmark import statistics
from gridbound.benchmark.spec import read_spec
from gridbound.cli import main
from gridbound.studies import methods_of

SPEC = """
max_evaluations = 200
seeds = 2

[[groups]]
study = "pickup"
instances = ["nara1", "missing.toml"]
methods = ["ga", "exact", "best"]

[[groups]]
study = "plan"
instances = "classic/study.toml"
methods = "exact"
formulations = ["disjunctive", "transport"]
solvers = ["highs", "nothing"]
seeds = [5]

[[groups]]
study = "restore"
instances = "matpower:case33bw"
methods = ["nsga2", { name = "few", method = "nsga2", settings = { population = 8 } }]
settings.bound_share = 0
"""


def test_a_bench_writes_a_row_for_each_run_even_one_that_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs/classic").symlink_to(ROOT / "examples/classic")
    (tmp_path / "specs/mine.toml").write_text(SPEC)
    with pytest.raises(SystemExit, match="0"):
        main(["bench", "specs/mine.toml"])
    assert "2 failed: nara1, best on highs: unknown method 'best'" in capsys.readouterr().out
    runs = pd.read_csv("mine-bench/runs.csv").set_index(["instance", "method"]).sort_index()
    assert (len(runs), (runs.status == "failed").sum()) == (20, 10)
    assert "missing.toml: cannot be read" in runs.loc["missing.toml"].message.iloc[0]
    best, ga = gridbound.solve("pickup", "nara1").objective, runs.loc["nara1", "ga"]
    alone = gridbound.solve("pickup", "nara1", method="ga", seed=1, max_evaluations=200).objective
    assert ga.objective.iloc[1] == pytest.approx(alone, rel=1e-12)
    assert ga.gap_to_best_bound.iloc[1] == pytest.approx(1 - best / alone)
    assert (ga.success.any(), runs.loc["nara1", "exact"].success.all()) == (False, True)
    assert (runs.loc["matpower:case33bw"].hypervolume > 0).all()
    assert runs.instance_hash.nunique() == 3
    content = json.loads((tmp_path / "mine-bench/bench.json").read_text())
    assert content["environment"]["solvers"]["nothing"] is None
    tight, loose = (row["root_bound"] for row in content["formulations"])
    assert loose < tight < runs.loc["classic/study.toml"].objective.min()
    report = (tmp_path / "mine-bench/report.md").read_text()
    assert all(
        word in report for word in ("Failed runs", "Holm", "pyomo", ga.instance_hash.iloc[0])
    )
    for name in ("convergence", "profiles"):
        assert ElementTree.parse(f"mine-bench/{name}.svg").getroot().tag.endswith("svg")


def test_a_crash_or_a_hang_is_a_row_and_a_kill_costs_only_time(tmp_path, monkeypatch):
    from gridbound.studies.pickup.methods import METHODS, ga

    def killed_once(problem, seed):
        if not (mark := tmp_path / "killed").exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return ga(problem, seed)

    monkeypatch.setattr(METHODS, "added", {"once": killed_once})
    METHODS.added |= {"crash": lambda *_: os._exit(3), "hang": lambda *_: time.sleep(600)}
    groups = [{"methods": ["ga", "once", "crash"]}, {"methods": "hang", "timeout": 0.5}]
    runs = gridbound.bench(PLAIN | {"groups": groups}, workers=2).tables["runs"]
    assert runs.objective[0] == runs.objective[1] > 0
    assert list(runs.message[2:]) == [
        "its process ended with status 3",
        "it was stopped after 0.5 s",
    ]


def test_a_killed_bench_goes_on_and_ends_alike(tmp_path):
    spec = 'study = "pickup"\ninstances = "nara1"\nmethods = "ga"\nseeds = 4\nmax_evaluations = 900'
    (tmp_path / "spec.toml").write_text(spec)
    killed, out = start("bench spec.toml --workers 1", cwd=tmp_path), tmp_path / "spec-bench"
    wait_until((out / "checkpoint.jsonl").exists)
    killed.kill()
    killed.communicate()
    assert not (out / "runs.csv").exists()
    first = json.loads((out / "checkpoint.jsonl").read_text().splitlines()[1])
    resumed = gridbound.bench(tmp_path / "spec.toml", out=out, resume=True, workers=2).tables[
        "runs"
    ]
    assert repr(resumed.seconds.tolist()[0]) in json.dumps(first)
    options = {"method": "ga", "max_evaluations": 900}
    assert resumed.objective[3] == gridbound.solve("pickup", "nara1", seed=3, **options).objective
    (tmp_path / "spec.toml").write_text(spec.replace("nara1", "nara2"))
    with pytest.raises(gridbound.InputError, match="another run"):
        gridbound.bench(tmp_path / "spec.toml", out=out, resume=True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": 3}, "the nearest is 'seeds'"),
        ({"seeds": 0}, "a count from 1"),
        ({"seeds": [1, 1]}, "names one twice"),
        ({"seeds": True}, "seeds = True"),
        ({"methods": []}, "at least 1 item"),
        ({"max_evaluations": None}, "give the budget of a run"),
        ({"time_limit": -1}, "greater than 0"),
        ({"format_version": 2}, "this release reads 1"),
        ({"solver_options": {"cbc": {"ratio": 1}}}, "solver_options for cbc"),
        ({"groups": 3}, "a list of tables"),
        ({"groups": [{}, {"sedes": 2}]}, "group 2: unknown key 'sedes'"),
        ({"groups": [{}, {}]}, "two groups run ga on nara1 alike"),
        ({"groups": [{}, {"methods": "exact", "time_limit": 9}]}, "differ in 'time_limit'"),
    ],
)
def test_a_bad_spec_is_refused(keys, message):
    with pytest.raises(gridbound.InputError, match=message):
        gridbound.bench(PLAIN | keys)


def test_the_quick_spec_has_the_generic_methods_and_each_papers_and_ends_in_time():
    runs = read_spec("quick").runs
    methods = pd.DataFrame((run.cell.study, run.method) for run in runs).groupby(0)[1].agg(set)
    common = {"ga", "pso", "exact", "hybrid"}
    assert set.intersection(*methods) == common
    assert {study: each - common for study, each in methods.items()} == {
        "plan": set(),
        "restore": {"niga"},
        "pickup": {"branch-and-bound"},
        "transfer": {"cga"},
        "quake": {"hga"},
    }
    for run in (each for each in runs if each.method in ("ga", "pso")):
        algorithm = methods_of(run.cell.study).named(run.cell.options["method"])
        assert type(algorithm) is {"ga": GA, "pso": PSO}[run.method]
    assert min(len(run.group.seeds) for run in runs) >= statistics.seeds_needed(5)
    assert sum(run.cell.options["time_limit"] for run in runs) / 2 < 250


def test_medians_count_a_missing_answer_as_the_worst():
    found = contests({"a": [10, 12, 11, None, 20], "b": [None, None, None, 10, 10]}, bound=8)
    first, second = statistics.summary_of(found)
    figures = "best", "lower_quartile", "median", "upper_quartile", "worst", "success_rate"
    assert [first[name] for name in figures] == [10, 11, 12, 20, None, 0.2]
    assert (first["gap_to_best_bound"], first["failed"]) == (pytest.approx(4 / 12), 1)
    assert (second["median"], second["success_rate"]) == (None, 0.4)


def test_a_maximum_has_its_best_on_top_and_its_bound_above():
    by_method = {"a": [{"objective": 90, "bound": 120}], "b": [{"objective": 100, "bound": 110}]}
    first, second = statistics.summary_of(contests(by_method, is_maximised=True))
    assert (first["success_rate"], second["success_rate"]) == (0, 1)
    assert first["gap_to_best_bound"] == pytest.approx(20 / 90)


def test_a_bound_that_an_answer_beats_is_left_out():
    (contest,) = contests(
        {"a": [{"objective": 12, "bound": 11}], "b": [{"objective": 9, "bound": 7}]}
    )
    assert {score.row["best_bound"] for score in contest.scores} == {7}
    assert "what a proves with seed 0 is left out" in contest.warnings[0]


def test_a_bound_over_trials_holds_for_those_trials_alone():
    own = [{"objective": 5, "bound": 4}, {"objective": 9, "bound": 9}]
    other = [{"objective": 5, "bound": 5}, {"objective": 3, "bound": 1, "evaluations": 2}]
    (contest,) = contests({"a": own, "b": other}, is_sampled=True)
    rows = [(score.row["best_bound"], score.row["success"]) for score in contest.scores]
    assert rows == [(5, True), (9, True), (5, True), (1, False)]


def test_curves_and_profiles_follow_the_histories():
    def run(*history):
        return {"objective": history[-1][1], "history": [(at, 1, cost) for at, cost in history]}

    quick, slow = [run((1, 20), (2, 10))] * 3, [run((4, 10)), run((1, 10)), run((3, 40))]
    (contest,) = found = contests({"quick": quick, "slow": slow})
    assert statistics.profiles(found) == {"quick": [1, 1, 2], "slow": [1, 2, inf]}
    seconds, (_, median, _) = statistics.convergence(contest, contest.contenders["slow"])
    assert (seconds.tolist(), median.tolist()) == ([1, 3, 4, 9], [inf, 0.75, 0, 0])


def test_hypervolumes_share_one_reference_point():
    fronts = {"a": [(0, 10), (10, 0)], "b": [(5, 5)]}
    (contest,) = contests(
        {name: [{"objective": 1, "front": each}] for name, each in fronts.items()}
    )
    assert contest.reference_point == (11, 11)
    assert [score.row["hypervolume"] for score in contest.scores] == [21, 36]


@given(st.lists(st.integers(101, 999), min_size=16, max_size=16, unique=True))
def test_p_equals_a_count_over_all_signs(costs):
    first, second = np.reshape(costs, (2, -1))
    found = contests({"a": first.tolist(), "b": second.tolist()}, {"target": 100})
    gains = 100 / first - 100 / second
    ranks = rankdata(np.abs(gains))
    sums = np.array(list(product((-1, 1), repeat=8))) @ ranks
    row = statistics.tests_of(found)[0]
    assert row["p"] == pytest.approx(np.mean(np.abs(sums) >= abs(np.sign(gains) @ ranks)))
    assert row["wins"] == (first < second).sum()


def test_a_winner_is_named_only_after_the_correction():
    assert statistics.holm([0.01, 0.04, 0.03, 0.5]) == pytest.approx([0.04, 0.09, 0.09, 0.5])
    for seeds, winners in ((6, [None] * 3), (7, ["b", "a", "b"])):
        found = contests({"a": [2] * seeds, "b": [1] * seeds, "c": [None] * (seeds - 1) + [3]})
        assert [row["better"] for row in statistics.tests_of(found)[:3]] == winners


def test_each_master_solver_runs_with_each_solver_of_the_subproblems():
    spec = {"study": "plan", "instances": str(ROOT / "examples/classic/study.toml")}
    spec |= {"methods": "exact", "max_evaluations": 2000, "subproblem_solvers": ["highs", "scip"]}
    runs = gridbound.bench(spec, workers=1).tables["runs"]
    assert list(runs.contender) == ["exact, highs", "exact, highs+scip"]
    assert list(runs.status) == ["optimal", "optimal"]
    assert [" (subproblems)" in each for each in runs.solvers] == [False, True]


@pytest.mark.parametrize("name", ["quick", "solvers"])
def test_a_bundled_spec_is_valid(name):
    assert len({run.cell.solver for run in read_spec(name).runs}) == (4 if name == "solvers" else 1)
