import json
import os
import re
from contextlib import closing, suppress
from subprocess import TimeoutExpired

import cloudpickle
import numpy as np
import pyomo.core as pyo
import pytest
from commands import SOLVERS, WARM_SOLVERS, require_solver, start
from public_data import ROOT
from quakes import random_system
from small_models import covering
from synthetic import EMPTY

import gridbound
from gridbound.decomposition.execution.jobs import Jobs
from gridbound.decomposition.execution.worker import Worker
from gridbound.models import solver as adapters
from gridbound.models.solver.trials import tiny_model
from gridbound.models.solver_context import SolverLog, logging_to

FACILITIES = {"sites": 5, "customers": 6, "scenarios": 2}
SMALL = {
    "plan": (ROOT / "examples/classic/study.toml", {}),
    "restore": ("matpower:case16ci", {"min_voltage_pu": 0.9, "fault_branches": [5]}),
    "pickup": ("nara1", {"compare": False}),
    "transfer": ("shimura15_synthetic", {"outages": "none", "tcsc": 0}),
    "quake": (EMPTY, random_system(np.random.default_rng(2)) | {"intact": True}),
    "model": (ROOT / "examples/facility_location.py", {"master": "open", **FACILITIES}),
}


def solved(study, **options):
    instance, settings = SMALL[study]
    # The DC model of transfer's `exact` has ties, and not all of them hold in AC.
    usual = {"method": {"model": "benders", "transfer": "hybrid"}.get(study, "exact"), "workers": 1}
    return gridbound.solve(study, instance, settings=settings, **usual | options)


def roles(result):
    return {use["role"]: use["name"] for use in result.solvers}


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize("study", SMALL)
def test_solvers_agree_on_the_optimum(study, solver):
    require_solver(solver)
    ours, theirs = solved(study), solved(study, solver=solver)
    assert (ours.status, theirs.status) == ("optimal", "optimal")
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-6)
    assert theirs.warnings == ours.warnings
    on_highs = {role for role, name in roles(theirs).items() if name != solver}
    assert on_highs <= ({"check"} if solver in WARM_SOLVERS else {"check", "confirmation"})
    assert roles(theirs)["master"] == solver


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize("losses", [False, True])
@pytest.mark.parametrize("case", ["case5", "case30"], ids=["linear", "quadratic"])
def test_solvers_agree_on_prices(solver, losses, case):
    require_solver(solver)
    if case == "case30" and solver in ("cbc", "glpk"):
        pytest.skip("it takes no quadratic costs")
    ours, theirs = (
        gridbound.solve("dispatch", f"matpower:{case}", solver=name, settings={"losses": losses})
        for name in ("highs", solver)
    )
    assert theirs.has_answer
    assert ours.tables["buses"].lmp.nunique() >= 5 or (case, losses) == ("case30", False)
    assert list(theirs.tables["buses"].lmp) == pytest.approx(
        list(ours.tables["buses"].lmp), abs=1e-3
    )


@pytest.mark.parametrize("name", ["gurobi_persistent", "cplex_direct", "scip_direct"])
def test_pyomos_other_names_get_the_warm_adapter(name):
    require_solver(name)
    assert adapters.find_solver(name)(tiny_model()).is_warm
    assert solved("restore", solver=name).status == "optimal"


@pytest.mark.parametrize("study", ["plan", "transfer", "model"])
def test_the_master_and_the_subproblems_may_have_different_solvers(study, monkeypatch):
    compiled = {"master": [], "subproblems": []}

    def counting(role):
        def adapter(model, options=None):
            compiled[role].append(options)
            return adapters.HighsSolver(model, options)

        return adapter

    for role in compiled:
        monkeypatch.setitem(adapters.SOLVERS._entries, f"for {role}", counting(role))
    result = solved(
        study,
        solver="for master",
        solver_options={"random_seed": 1},
        subproblem_solver="for subproblems",
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(solved(study).objective))
    assert roles(result).items() >= {(role, f"for {role}") for role in compiled}
    assert all(options == {"random_seed": 1} for options in compiled["master"])
    assert len(compiled["subproblems"]) > 2
    assert not any(compiled["subproblems"])


def test_a_result_records_each_solver_with_its_version(run, tmp_path):
    command = f"plan {SMALL['plan'][0]} --subproblem-solver scip --out plan --no-report"
    status, printed, _ = run(command)
    versions = gridbound.solvers().set_index("name").version
    assert json.loads((tmp_path / "plan/result.json").read_text())["solvers"] == [
        {"role": role, "name": name, "version": versions[name]}
        for role, name in (("master", "highs"), ("subproblems", "scip"), ("check", "highs"))
    ]
    assert status == 0
    assert f"highs {versions['highs']} (master, check), scip {versions['scip']} (sub" in printed
    status, _, said = run(f"{command.replace('scip', 'highs')} --resume")
    assert status == 2
    assert "with subproblems on scip" in said


def test_a_solver_that_only_a_worker_used_is_recorded():
    def solve(key, deadline):
        return adapters.find_solver("scip")(tiny_model()).solve().objective

    with logging_to(SolverLog()) as log, closing(Worker(log)) as worker:
        worker.load(cloudpickle.dumps(Jobs(solve)))
        assert worker.solve([0]) == [1.5]
    assert [use[:2] for use in log.uses] == [("subproblems", "scip")]


def test_a_solver_with_nothing_to_solve_is_warned_of():
    assert "scip was not used" in solved("restore", subproblem_solver="scip").warnings[-1]


@pytest.mark.parametrize(
    ("study", "method"),
    [("plan", "hybrid"), ("transfer", "exact"), ("pickup", "exact"), ("model", "branch-and-bound")],
)
def test_a_lack_of_duals_changes_no_algorithm_and_is_warned_of(study, method, monkeypatch):
    class WithoutDuals(adapters.HighsSolver):
        has_duals = False

        def solve(self, *, duals=False, time_limit=None):
            assert not duals
            return super().solve(time_limit=time_limit)

    monkeypatch.setitem(adapters.SOLVERS._entries, "primal", WithoutDuals)
    usual, lacking = (
        solved(study, method=method, solver=name, max_evaluations=300)
        for name in ("highs", "primal")
    )
    assert (lacking.objective, lacking.bound) == pytest.approx((usual.objective, usual.bound))
    assert lacking.evaluations == usual.evaluations
    assert roles(lacking)["duals"] == "highs"
    assert lacking.warnings[-1].startswith("primal gives no duals, so HiGHS solved")


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("highs", {"mip_max_nodes": 1}),
        ("highs", {"mip_rel_gap": 0.2}),
        ("gurobi", {"NodeLimit": 1}),
        ("cplex", {"mip.limits.solutions": 2}),
        ("scip", {"limits/time": 0.5}),
        ("xpress", {"maxnode": 1}),
        ("cbc", {"maxNodes": 1}),
        ("glpk", {"mipgap": 0.2}),
    ],
)
def test_a_run_stopped_by_the_users_option_keeps_its_incumbent_and_bound(solver, option):
    require_solver(solver)
    result = gridbound.decompose(covering(40, 150)).solve(
        "exact", solver=solver, solver_options=option
    )
    assert result.status == "feasible"
    assert 0 < result.bound < result.objective
    assert result.warnings[-1] == "the solver stopped at a limit that its options set"
    assert roles(result) == {"master": solver}


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("highs", {"objective_bound": 1}),
        ("gurobi", {"Cutoff": 1}),
        ("cplex", {"mip.tolerances.relobjdifference": 0.3}),
        ("cbc", {"inc": 5}),
        ("xpress", {"miprelcutoff": 0.3}),
    ],
)
def test_a_cutoff_among_the_options_proves_nothing(solver, option):
    require_solver(solver)
    problem = gridbound.decompose(covering(8, 30))
    result = problem.solve("exact", solver=solver, solver_options=option)
    assert (result.status in ("feasible", "no_solution"), result.bound) == (True, None)
    assert result.warnings[-1] == "the solver stopped at a limit that its options set"


def test_a_time_limit_among_the_options_does_not_make_lps_infeasible():
    usual, limited = (
        solved("plan", method="ga", max_evaluations=100, subproblem_solver_options=options)
        for options in ({}, {"time_limit": 1e-9})
    )
    assert limited.objective == usual.objective is not None


def test_a_limit_that_cannot_be_passed_on_is_said_before_the_run(run, monkeypatch):
    class Timeless(adapters.HighsSolver):
        takes_time_limit = False

    monkeypatch.setitem(adapters.SOLVERS._entries, "timeless", Timeless)
    status, _, said = run("dispatch missing.m --solver timeless")
    assert status == 2
    assert said.startswith("warning: no time limit can be passed on to timeless")
    assert run("dispatch triangle.m --solver timeless")[2].count("no time limit") == 1
    require_solver("glpk")
    with pytest.warns(UserWarning, match="no node limit can be passed on to glpk"):
        result = solved("pickup", solver="glpk", max_evaluations=50)
    assert "no node limit" in result.warnings[0]


def require_size_limit(solver):
    require_solver(solver)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6000), bounds=(0, 1))
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    with suppress(gridbound.LicenceError):
        adapters.find_solver(solver)(model).solve()
        pytest.skip("its licence has no size limit")


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress"])
def test_a_size_limit_is_one_clear_message(run, solver):
    require_size_limit(solver)
    status, printed, said = run(f"dispatch matpower:case2383wp --solver {solver}")
    assert (status, printed, said.count("\n")) == (3, "", 1)
    assert re.match(r"error: the licence of \w+ does not allow a model of [\d,]+ variables", said)


@pytest.mark.parametrize("solver", ["gurobi", "cplex"])
def test_a_size_limit_costs_only_the_bound_if_a_search_has_an_answer(solver):
    require_size_limit(solver)
    problem = gridbound.decompose(covering(1, 2500))
    result = problem.solve("ga", solver=solver, max_evaluations=50, workers=1)
    assert (result.status, result.bound) == ("feasible", None)
    assert ["does not allow a model" in each for each in result.warnings] == [True]
    with pytest.raises(gridbound.LicenceError):
        problem.solve("exact", solver=solver)


def test_a_bad_licence_is_one_clear_message(tmp_path):
    require_solver("gurobi")
    (tmp_path / "gurobi.lic").write_text("TYPE=NODE\n")
    environment = os.environ | {"GRB_LICENSE_FILE": str(tmp_path / "gurobi.lic")}
    solving, listing = (
        start(command, env=environment) for command in ("pickup nara1 --solver gurobi", "solvers")
    )
    printed, said = solving.communicate()
    assert (solving.returncode, printed, said.count("\n")) == (3, "", 1)
    assert said.startswith("error: Gurobi has no valid licence")
    assert "a valid licence" in listing.communicate()[0]


def test_a_users_own_adapter_may_still_be_called_gurobi(monkeypatch):
    monkeypatch.setattr(adapters.SOLVERS, "_entries", dict(adapters.SOLVERS._entries))
    monkeypatch.setattr(adapters.SOLVERS, "added", {})
    adapters.SOLVERS.register("gurobi", adapters.HighsSolver)
    assert isinstance(adapters.find_solver("gurobi")(tiny_model()), adapters.HighsSolver)


def test_a_program_that_overruns_its_time_limit_leaves_the_best_so_far(monkeypatch):
    def overrun(self, model, options, time_limit):
        raise TimeoutExpired("solver", time_limit)

    monkeypatch.setattr(
        "gridbound.models.solver.adapters.through_pyomo.PyomoBackend._call", overrun
    )
    options = {"method": "exact", "solver": "appsi_highs", "time_limit": 1.5}
    assert gridbound.solve("restore", "matpower:case33bw", **options).status == "feasible"


def test_the_list_says_what_each_can_do_or_how_to_get_it(monkeypatch):
    require_solver("cbc")
    listed = gridbound.solvers().set_index("name")[["milp", "duals", "quadratic", "warm"]]
    assert listed.loc["highs"].all()
    assert listed.loc["scip"].all()
    assert list(listed.loc["cbc"]) == [True, True, False, False]
    monkeypatch.setattr(
        "gridbound.models.solver.adapters.through_pyomo._is_available", lambda _: False
    )
    assert gridbound.solvers().set_index("name").to_install["cbc"] == "apt install coinor-cbc"
    with pytest.raises(gridbound.InputError, match="`apt install glpk-utils` installs it"):
        gridbound.solve("pickup", "nara1", solver="glpk")


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("hihgs", {}, "the nearest is 'highs'"),
        ("highs", {"presolv": "off"}, "the nearest is 'presolve'"),
        ("highs", {"mip_rel_gap": "wide"}, "of the kind of its default, 0.0001"),
        ("highs", {"threads": [1]}, "rejects the option threads"),
        ("scip", {"gap": 1}, "SCIP's options are paths, such as limits/gap"),
        ("scip", {"limits/gap": "wide"}, "SCIP rejects the option limits/gap"),
        ("glpk", {"mipgap": 0.1, "gap": 1}, r"the option gap = 1 \(Invalid option"),
        ("cbc", {"nothing": 1}, "No match for nothing"),
        ("cbc", {"ratio": -5}, "valid range is 0 to"),
        ("cbc", {"cuts": "many"}, "Possible options"),
        ("scip", {"limits/gap": -1}, "a value in its range"),
        ("gurobi", {"MIPGapp": 0.1}, "the nearest is 'MIPGap'"),
        ("gurobi", {"Presolve": 7}, "a whole number from -1 to 2"),
        ("gurobi", {"Threads": 1.5}, "rejects the option Threads"),
        ("cplex", {"mip.tolerance.mipgap": 0.1}, "the nearest is 'mip.tolerances.mipgap'"),
        ("cplex", {"mipgap": 2}, "a value in its range"),
        ("xpress", {"nothing": 1}, "xpress rejects the option nothing"),
        ("glpk", {"cuts": ""}, "cannot solve a quadratic objective; use highs"),
        ("cbc", {"ratio": 0.1}, "cannot solve a quadratic objective; use highs"),
    ],
)
def test_what_a_solver_cannot_take_is_explained(solver, options, message):
    require_solver(solver)
    with pytest.raises(gridbound.InputError, match=message):
        gridbound.solve("dispatch", "matpower:case9", solver=solver, solver_options=options)
