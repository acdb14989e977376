"""What a release stored still opens whole."""

import json
import shutil
import tomllib

import probes
import pytest
from commands import untimed
from compatibility import changes
from record_files import RELEASES, other_environment, read

import gridbound
from gridbound.benchmark.spec import read_spec
from gridbound.studies import Checkpoint, Journal, StudyFile, digest

# What result.json has beside the keys of a Result.
OF_THE_FOLDER = "files", "report_files", "layouts", "diagram"
# A search stores these again whenever they improve.
MILESTONES = {digest("best"), digest("bound")}


def each_run(kind):
    runs = [
        pytest.param(release, name, run, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, run in read(release / "runs.json")[kind].items()
    ]
    return pytest.mark.parametrize(("release", "name", "run"), runs)


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture(autouse=True)
def in_a_copy(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))


def as_json(content):
    return json.loads(json.dumps(content))


def stored_result(release, name):
    content = read(release / "finished" / name / "result.json")
    return content, {key: each for key, each in content.items() if key not in OF_THE_FOLDER}


def saves(folder):
    """Of a checkpoint in format 1."""
    _, *lines = (folder / "checkpoint.jsonl").read_text().splitlines()
    return [json.loads(line)["save"] for line in lines]


def stored_work(folder):
    entries = (each for save in saves(folder) for each in save["entries"].items())
    return {(part, key) for part, keys in entries for key in keys}


@pytest.fixture
def work(monkeypatch):
    """The digests of the keys that a run looks up with success, and the entries that it stores."""
    recalled, added, recall, add = set(), set(), Journal.recall, Checkpoint.add

    def recalling(self, keys):
        answers = recall(self, keys)
        recalled.update(map(digest, answers))
        return answers

    def adding(self, part, key, data):
        added.add((part, key))
        add(self, part, key, data)

    monkeypatch.setattr(Journal, "recall", recalling)
    monkeypatch.setattr(Checkpoint, "add", adding)
    return recalled, added


def assert_reused(stored, work):
    recalled, added = work
    assert stored
    assert {key for _, key in stored} <= recalled
    assert {entry for entry in stored & added if entry[1] not in MILESTONES} == set()


@each_run("finished")
def test_a_result_reads_back_whole(release, name, run):
    content, own = stored_result(release, name)
    result = gridbound.Result.from_dict(content, content["layouts"])
    assert list(changes(own, as_json(result.to_dict()))) == []
    for table, (columns, *_) in content["layouts"].items():
        assert set(columns) <= set(result.tables[table].columns)
        assert len(result.tables[table]) == len(content["solution"][table])


@each_run("finished")
def test_a_result_passes_its_check(release, name, run):
    checked = gridbound.check(run["instance"], f"finished/{name}/result.json")
    assert (checked.check.passed, checked.check.problems) == (True, ())
    assert checked.objective == pytest.approx(stored_result(release, name)[0]["objective"])


@each_run("finished")
def test_a_result_is_drawn_again(release, name, run, tmp_path):
    content, _ = stored_result(release, name)
    assert gridbound.report(f"finished/{name}/result.json", tmp_path / "drawn") == []
    drawn = {path.name for path in (tmp_path / "drawn").iterdir() if path.stat().st_size}
    assert {*content["files"], *content["report_files"]} - {"network.m"} <= drawn


@each_run("finished")
def test_a_finished_run_resumes_to_its_result_without_solving(release, name, run):
    shown = []
    result = gridbound.solve(**run, out=f"finished/{name}", resume=True, progress=shown.append)
    # A new solve would not take the same `seconds`.
    assert list(changes(stored_result(release, name)[1], as_json(result.to_dict()))) == []
    assert shown == []


@each_run("killed")
def test_a_killed_run_resumes_to_the_answer_of_an_unbroken_one(release, name, run, work):
    folder = release / "killed" / name
    resumed = gridbound.solve(**run, workers=1, out=f"killed/{name}", resume=True, report=False)
    assert resumed.check.passed
    assert resumed.seconds > saves(folder)[-1]["seconds"]
    unbroken = gridbound.solve(**run, workers=1)
    if run["method"] == "exact":  # a later MILP may take another path to the optimum
        assert (resumed.status, unbroken.status) == ("optimal", "optimal")
        assert resumed.objective == pytest.approx(unbroken.objective)
        return
    assert list(changes(untimed(unbroken.to_dict()), untimed(resumed.to_dict()), 1e-6)) == []
    # The keys of `transfer` hold solved power flows, whose last bits follow the libraries.
    recorded = read(release / "runs.json")["environment"]
    if run["study"] != "transfer" or not other_environment(recorded):
        assert_reused(stored_work(folder), work)


@each_release
def test_a_finished_bench_resumes_to_its_stored_tables(release, work):
    bench = gridbound.bench("inputs/bench.toml", workers=1, out="finished/bench", resume=True)
    stored = read(release / "finished/bench/bench.json")
    del stored["environment"]
    assert list(changes(stored, as_json(bench.to_dict()), 1e-9)) == []
    assert_reused(stored_work(release / "finished/bench"), work)


@each_release
def test_a_killed_bench_runs_only_the_rest(release, work):
    bench = gridbound.bench("inputs/bench.toml", workers=1, out="killed/bench", resume=True)
    runs, unbroken = bench.to_dict()["runs"], read(release / "finished/bench/bench.json")["runs"]
    for row, was in zip(runs, unbroken, strict=True):
        assert (row["method"], row["seed"]) == (was["method"], was["seed"])
        assert row["status"] in ("optimal", "feasible")
        if was["method"] == "exact":
            assert row["objective"] == pytest.approx(was["objective"])
    stored = stored_work(release / "killed/bench")
    assert_reused(stored, work)
    assert len(stored | work[1]) == len(stored_work(release / "finished/bench")) > len(stored)


@each_release
def test_a_bench_spec_opens(release):
    """Five groups of three methods on seven seeds."""
    assert len(read_spec("inputs/bench-quick.toml").runs) == 5 * 3 * 7


@pytest.mark.parametrize(
    ("release", "path"),
    [
        pytest.param(release, path.relative_to(release), id=f"{release.name}-{path.stem}")
        for release in RELEASES
        for path in sorted(release.glob("inputs/**/*.toml"))
        if not path.name.startswith("bench")
    ],
)
def test_a_study_file_opens(release, path):
    keys, file = tomllib.loads(path.read_text("utf-8")), StudyFile(path)
    probes.begin(keys["study"], file)
    assert keys.keys() - {"format_version"} <= file.known_keys
