"""A least-loss result states the losses before any switching, and the saving."""

import json

import pytest
from feeders import EMPTY, two_banks

import gridbound


def test_case33bw_has_the_published_losses_before_and_after():
    keys = {"bound_share": 0}
    result = gridbound.solve("restore", "matpower:case33bw", settings=keys, max_evaluations=300)
    figures = [result.solution[key] for key in ("start_loss_kw", "loss_kw", "saving_kw")]
    assert figures == pytest.approx([202.68, 139.55, 63.13], abs=0.01)
    for key in ("start_loss_kw", "saving_kw"):
        content = json.loads(json.dumps(result.to_dict()))
        content["solution"][key] += 1
        (problem,) = gridbound.check("matpower:case33bw", content).check.problems
        assert problem.startswith(key)


def test_a_fault_has_no_saving():
    result = gridbound.solve("restore", EMPTY, method="exact", settings=two_banks(fault_buses=[11]))
    assert result.has_answer
    assert "saving_kw" not in result.solution


def test_a_start_that_is_meshed_or_serves_other_load_gives_no_saving():
    meshed, dark = two_banks(), two_banks()
    meshed["branches"][3]["closed"], dark["branches"][2]["closed"] = True, False
    result = gridbound.solve("restore", EMPTY, method="exact", settings=meshed)
    assert (result.solution["start_loss_kw"], result.solution["saving_kw"]) == (None, None)
    assert "no losses to compare with, since it is not radial" in result.message
    result = gridbound.solve("restore", EMPTY, method="exact", settings=dark)
    # Two outlets, each of two sections: 3 r ((150² + 50²) + 2 · 100² / 12) watts.
    assert result.solution["start_loss_kw"] == pytest.approx(16)
    assert result.solution["saving_kw"] is None
    assert "serves other load" in result.message


def test_a_start_that_collapses_gives_no_saving(tmp_path):
    (tmp_path / "weak.m").write_text(
        "mpc.version = '2'; mpc.baseMVA = 10;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 0.9; 2 1 5 1 0 0 1 1 0 10 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 9 -9 1 10 1 99 0];\n"
        "mpc.branch = [1 2 2 2 0 0 0 0 0 0 1 -360 360; 1 2 0.01 0.01 0 0 0 0 0 0 0 -360 360];\n"
    )
    result = gridbound.solve("restore", tmp_path / "weak.m", method="exact")
    assert (result.status, result.solution["start_loss_kw"]) == ("optimal", None)
    assert "the voltage collapses" in result.message
    assert gridbound.check(tmp_path / "weak.m", result).check.passed
