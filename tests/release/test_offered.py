"""A program that was written against a release still works."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from compatibility import breaks, json_breaks, json_keys, result_keys
from python_surface import resolve
from record_files import RELEASES, read

import gridbound

HERE = Path(__file__).parent
PARTS = "python", "handed to a method", "commands", "study files", "names"
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    @cache
    def described(release):
        """In a process of its own, which no other test has registered anything in."""
        out = tmp_path_factory.mktemp("offered") / "today.json"
        subprocess.run([sys.executable, HERE / "offered.py", out], cwd=release, check=True)
        return read(out)

    return described


def test_the_first_release_is_on_record():
    assert "04ee6ba" in [release.name for release in RELEASES]


@each_release
def test_all_that_was_offered_still_is(release, today):
    was, now = read(release / "offered.json"), today(release)
    assert set(was) == set(PARTS)
    assert [f"{part}: {each}" for part in PARTS for each in breaks(was[part], now[part])] == []


def lost_names(paths):
    for path in paths:
        try:
            resolve(path)
        except (ImportError, AttributeError):
            yield path


@each_release
def test_every_other_public_name_still_imports(release):
    deleted = (HERE / "deleted_names.txt").read_text().splitlines()
    paths = (release / "public_names.txt").read_text().split()
    assert list(lost_names(path for path in paths if path not in deleted)) == []


def test_a_lost_name_or_module_is_noticed():
    paths = ["gridbound.solve", "gridbound.studies.nothing", "gridbound.nowhere.solve"]
    assert list(lost_names(paths)) == paths[1:]


@pytest.mark.parametrize(
    ("release", "name"),
    [
        pytest.param(release, name, id=f"{release.name}-{name}")
        for release in RELEASES
        for name in read(release / "runs.json")["finished"]
    ],
)
def test_a_result_keeps_its_keys_and_columns(release, name, tmp_path, monkeypatch):
    monkeypatch.chdir(release)
    run = read(release / "runs.json")["finished"][name]
    gridbound.solve(**run, workers=1, out=tmp_path, report=False)
    was = read(release / "json_keys.json")[name]
    assert list(json_breaks(was, result_keys(read(tmp_path / "result.json")))) == []


@each_release
def test_a_bench_keeps_its_keys_and_columns(release, tmp_path):
    gridbound.bench(release / "inputs/bench.toml", workers=1, out=tmp_path)
    was = read(release / "json_keys.json")["bench"]
    assert list(json_breaks(was, json_keys(read(tmp_path / "bench.json")))) == []
