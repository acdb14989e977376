"""Each method still takes the recorded path. `make record-runs` accepts a change."""

import pytest
from record_files import RELEASES, other_environment, read
from seeded_runs import RUNS, STORED, contradictions, differences, outcome

RECORDED = read(STORED)


@pytest.mark.parametrize("name", RUNS)
def test_a_seeded_run_is_unchanged(name):
    was, now = RECORDED["runs"][name], outcome(name)
    assert list(contradictions(was, now)) == []
    changed, elsewhere = differences(was, now), other_environment(RECORDED["environment"])
    if changed and elsewhere:
        pytest.skip(f"{changed[0]}, but {'; '.join(elsewhere)}")
    assert changed == []


def test_every_released_method_has_a_run():
    released = {
        (name.split()[0], method)
        for release in RELEASES
        for name, about in read(release / "offered.json")["names"].items()
        for method in about["entries"]
        if name.endswith("method")
    }
    assert released - {(run["study"], run["method"]) for run in RUNS.values()} == set()
    assert RECORDED["runs"].keys() == RUNS.keys()


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ({"objective": 12.0, "bound": 9.0}, 0),
        ({"objective": 9.0, "bound": 9.0}, 1),
        ({"objective": 11.0, "bound": 11.0}, 1),
        ({"status": "infeasible", "objective": None, "bound": None}, 1),
    ],
)
def test_a_bound_that_an_answer_beats_is_a_contradiction(change, count):
    was = {"status": "optimal", "objective": 10.0, "bound": 10.0, "is_maximised": False}
    assert len(list(contradictions(was, was | change))) == count
