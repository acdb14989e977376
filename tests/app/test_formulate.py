import json
import subprocess
from itertools import permutations

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from commands import require_solver
from feeders import random_study
from public_data import ROOT
from pyomo.gdp import Disjunction
from quakes import least_shed, plain, random_system
from synthetic import EMPTY, case_file, ring_study, solve

import gridbound
from gridbound.cli import main

CLASSIC = ROOT / "examples/classic/study.toml"
CASES = [
    ("dispatch", "matpower:case30", {}, "ptdf"),
    ("plan", CLASSIC, {}, "disjunctive"),
    ("restore", "matpower:case12da", {}, "spanning-tree-flow"),
    ("pickup", "nara2", {"policy": "block"}, "assignment"),
    ("pickup", "nara1", {"indivisible": True}, None),
    ("quake", EMPTY, random_system(np.random.default_rng(4)) | {"intact": True}, None),
]


def optimum_of(path, **options):
    highs = highspy.Highs()
    for key, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(key, value)
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue(), highs


@pytest.mark.parametrize(("study", "instance", "settings", "formulation"), CASES)
def test_an_unchanged_model_and_its_files_give_the_studys_optimum(
    study, instance, settings, formulation, tmp_path
):
    best = gridbound.solve(study, instance, method="exact", settings=settings, workers=1).objective
    formulated = gridbound.formulate(study, instance, settings=settings, formulation=formulation)
    measured = formulated.measure()
    for name in ("model.lp", "model.MPS"):
        formulated.export(tmp_path / name)
        path = (tmp_path / name).rename(tmp_path / name.lower())
        assert optimum_of(path)[0] == pytest.approx(best, rel=1e-4)
        root, highs = optimum_of(path, solve_relaxation=True)
        assert measured["root_bound"] == pytest.approx(root)
        assert (
            highs.getLp().integrality_.count(highspy.HighsVarType.kInteger) == measured["integers"]
        )
    result = formulated.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))


def test_glpk_reads_both_formats(tmp_path):
    require_solver("glpk")
    formulated = gridbound.formulate("plan", CLASSIC)
    for flag, name in (("--lp", "model.lp"), ("--freemps", "model.mps")):
        formulated.export(tmp_path / name)
        subprocess.run(["glpsol", flag, name, "-o", "out"], cwd=tmp_path, capture_output=True)
        assert "= 64 (MINimum)" in (tmp_path / "out").read_text()


def test_a_cap_on_a_dispatch_has_its_shadow_price(tmp_path):
    formulated = gridbound.formulate("dispatch", case_file(tmp_path), formulation="ptdf")
    model = formulated.model
    model.cap = pyo.Constraint(expr=formulated.decisions.variable[0] <= 40)
    result = formulated.solve()
    assert (result.status, result.objective, model.dual[model.cap]) == ("optimal", 1900, -20)
    formulated.maximise(formulated.study_objective)
    result = formulated.solve()
    assert (result.objective, result.bound, result.is_maximised) == (2700, 2700, True)
    model.floor = pyo.Constraint(expr=model.output[0] >= 41)
    assert formulated.solve().status == "infeasible"


def test_a_disjunction_is_refused_until_it_is_linear(tmp_path):
    formulated = gridbound.formulate("dispatch", case_file(tmp_path))
    model = formulated.model
    model.either = Disjunction(expr=[[model.output[0] <= 10], [model.output[0] >= 70]])
    with pytest.raises(gridbound.InputError, match="the model has a Disjunct"):
        formulated.solve()
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert formulated.solve().objective == pytest.approx(10 * 10 + 80 * 30)


def test_an_unbounded_milp_has_no_answer():
    formulated = gridbound.formulate("quake", "planted_synthetic", settings={"planted.side": 3})
    formulated.maximise(formulated.model.total)
    result = formulated.solve()
    assert (result.status, result.solution["stopped_by"]) == ("no_solution", "unbounded")


def test_a_model_without_the_studys_own_limits_gives_no_answer(tmp_path):
    formulated = gridbound.formulate("dispatch", case_file(tmp_path))
    formulated.model.flow[1].setub(None)
    result = formulated.solve()
    assert (result.status, result.objective) == ("no_solution", None)
    assert result.check.problems == ("branch 2 is 10 MW beyond its limit",)


@pytest.mark.parametrize("seed", range(3))
def test_a_ban_on_retiring_equals_the_studys_own_key(seed):
    keys = ring_study(seed)
    formulated = gridbound.formulate("plan", EMPTY, settings=keys)
    for variable in formulated.decisions.query("not is_new").variable:
        variable.fix(1)
    built, formulated.model.stays = formulated.model.in_service, pyo.ConstraintList()
    for level in formulated.decisions.query("is_new and stage == 1").index:
        formulated.model.stays.add(built[0, level] <= built[1, level])
    ours, theirs = formulated.solve(), solve("plan", keys | {"retirement": False}, method="exact")
    assert (ours.status, ours.objective) == (theirs.status, pytest.approx(theirs.objective))


@pytest.mark.parametrize("kind", ["sections", "buses"])
@pytest.mark.parametrize("seed", range(4))
def test_the_least_losses_in_few_operations_equal_brute_force(kind, seed, tmp_path):
    instance, keys, oracle = random_study(kind, seed, tmp_path)
    formulated = gridbound.formulate("restore", instance, settings=keys)
    model = formulated.model
    model.few = pyo.Constraint(expr=model.operations <= 2)
    formulated.minimise(model.losses + 100 * model.unserved)
    allowed = [loss + 100 * dark for dark, count, loss in oracle.scores.values() if count <= 2]
    result = formulated.solve()
    assert result.objective == (pytest.approx(min(allowed), rel=1e-4) if allowed else None)
    assert result.status == ("optimal" if allowed else "infeasible")


def test_a_constraint_that_only_the_relaxation_keeps_fails_the_check():
    formulated = gridbound.formulate("restore", "matpower:case4_dist")
    formulated.model.warm = pyo.Constraint(expr=formulated.model.losses >= 3.31)
    result = formulated.solve()
    assert result.status == "no_solution"
    assert "which passes its limit of 3.31" in result.check.problems[0]


def test_a_load_that_must_wait_equals_the_best_of_all_orders():
    formulated = gridbound.formulate("pickup", "nara1", settings={"indivisible": True})
    decisions, cost = formulated.decisions, formulated.study_objective
    names, free = decisions.load.unique().tolist(), formulated.solve().solution["order"]
    early = decisions[(decisions.load == free[0]) & (decisions.minute < 60)]
    formulated.model.wait = pyo.Constraint(expr=sum(early.variable) == 0)
    result, allowed = formulated.solve(), []
    steps = {name: formulated._written.problem.blocks.steps[at] for at, name in enumerate(names)}
    for order in permutations(names):
        ends = dict(zip(order, np.cumsum([steps[name] for name in order]).tolist(), strict=True))
        for (feeder, end), x in formulated.model.x.items():
            x.value = int(ends[names[feeder]] == end)
        allowed += [] if any(x.value for x in early.variable) else [pyo.value(cost)]
    assert (result.status, result.objective) == ("optimal", pytest.approx(min(allowed)))
    assert result.solution["order"] != free


@pytest.mark.parametrize("seed", range(4))
def test_a_line_held_open_equals_the_network_without_it(seed):
    keys = random_system(np.random.default_rng(seed))
    formulated = gridbound.formulate("quake", EMPTY, settings=keys)
    used = formulated.solve().tables["flows"].query("flow_mw != 0").branch.iloc[0]
    for variable in formulated.decisions.query("branch == @used").variable:
        formulated.model.flow[variable.index()].fix(0)
    del keys["branches"][used - 1]
    assert formulated.solve().objective == pytest.approx(least_shed(*plain(keys)), abs=1e-6)


def test_a_dc_transfer_is_checked_in_ac_and_bounds_nothing():
    settings = {"outages": "none", "tcsc": 0}
    formulated = gridbound.formulate("transfer", "shimura15_synthetic", settings=settings)
    formulated.model.cap = pyo.Constraint(expr=formulated.model.transfer[0] <= 30)
    result = formulated.solve()
    assert (result.status, result.bound) == ("feasible", None)
    assert result.tables["pairs"].mw[0] == pytest.approx(30, abs=1e-3)
    assert result.objective <= result.solution["model_bound"] + 1e-6


def test_the_commands_export_and_compare(tmp_path, monkeypatch, capsys):
    def run(command):
        with pytest.raises(SystemExit) as ending:
            main(command.split())
        return ending.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    flow, assignment = json.loads(run("formulations pickup nara1 --json")[1])["formulations"]
    assert (flow["variables"], assignment["variables"]) == (5 * 28, 28 * 28)
    exported = json.loads(run("export pickup nara1 --json")[1])
    assert optimum_of(exported["file"])[0] == pytest.approx(exported["root_bound"])
    assert "exists already" in run("export pickup nara1")[2]
    assert "must end in .lp or .mps" in run("export pickup nara1 --out model.txt")[2]
    assert "name one" in run("export restore matpower:case33bw --set all_faults=true")[2]
    assert (
        "Wrote m.mps. The model is a relaxation"
        in run("export restore matpower:case33bw --out m.mps")[1]
    )
    assert 100 < optimum_of("m.mps", solve_relaxation=True)[0] < 139.552
