"""Synthetic feeders whose ties are closed in the file."""

from dataclasses import replace

import numpy as np
import pytest
from feeders import CRITERIA, EMPTY, random_study, two_banks

import gridbound
from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.network.network_file import named_network

METHODS = "hybrid exact niga nsga2 ga pso local-search random benders branch-and-bound milp"
RING = two_banks(**{"branches.4.closed": True})


@pytest.mark.parametrize("kind", ["sections", "buses"])
@pytest.mark.parametrize("seed", range(8))
def test_exact_equals_brute_force(kind, seed, tmp_path):
    instance, keys, oracle = random_study(kind, seed, tmp_path, is_meshed=True)
    result = gridbound.solve("restore", instance, method="exact", settings=keys)
    best = oracle.best(CRITERIA if keys.keys() & {"fault_buses", "fault_branches"} else ("losses",))
    assert result.status == "optimal"
    for column in ("value", "bound"):
        assert list(result.tables["criteria"][column]) == pytest.approx(best, rel=2e-5, abs=1e-6)
    opened = set(result.solution["open_branches"])
    for _, step in reversed(list(result.tables["sequence"].groupby("step"))):
        assert (frozenset(opened) in oracle.scores) == step.within_limits.all()
        opened ^= set(step.branch)


@pytest.mark.parametrize("method", METHODS.split())
def test_each_method_opens_the_loop_where_it_loses_least(method):
    settings = RING | {"sections.5.r_ohm": 0.01}
    result = gridbound.solve(
        "restore", EMPTY, method=method, settings=settings, max_evaluations=300
    )
    assert (result.solution["open_branches"], result.solution["operations"]) == ([3], 1)
    assert "the normal state is meshed" in result.warnings[0]


def test_the_model_the_check_and_the_report_take_it_too(tmp_path):
    result = gridbound.solve("restore", EMPTY, method="exact", settings=RING, out=tmp_path)
    assert gridbound.check(EMPTY, tmp_path / "result.json").objective == result.objective
    assert gridbound.report(tmp_path / "result.json", tmp_path / "drawn") == []
    model = gridbound.formulate("restore", EMPTY, settings=RING)
    assert 0.9 * result.objective < model.root_bound() <= result.objective * (1 + 1e-9)
    closed = gridbound.check(EMPTY, {"study": "restore", "open_branches": [], "settings": RING})
    assert "not radial" in closed.check.problems[0]


def test_the_first_step_opens_every_loop_and_the_search_finds_the_best_known_losses():
    network = named_network(StudyFile("matpower:case33bw"))
    lines = network.branches.take(np.random.default_rng(0).permutation(37))
    network = replace(network, branches=replace(lines, in_service=np.ones(37, dtype=bool)))
    result = gridbound.solve("restore", network, max_evaluations=600, settings={"bound_share": 0})
    assert result.objective == pytest.approx(139.551, abs=5e-4)
    sequence = result.tables["sequence"]
    assert (list(sequence.step), set(sequence.action)) == ([1] * 5, {"open"})
    assert len(result.warnings) == 1


def test_load_that_was_fed_through_the_fault_too_may_be_shed():
    result = gridbound.solve("restore", EMPTY, method="exact", settings=RING | {"fault_buses": 1})
    assert (result.status, result.objective, result.solution["operations"]) == ("optimal", 100, 1)


def test_a_loop_with_no_switch_is_refused():
    solid = [{"branch": row, "switch": "none"} for row in range(1, 38)]
    network = named_network(StudyFile("matpower:case33bw"))
    lines = replace(network.branches, in_service=np.arange(37) < 33)
    with pytest.raises(InputError, match=r"19, 20, 33 form a loop, and none of them has a switch"):
        gridbound.solve(
            "restore", replace(network, branches=lines), settings={"branch_data": solid[:33]}
        )
