"""`gridbound.decompose` on models whose optima are published, or found by SCIP or brute force."""

import io
import signal
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import product

import pyomo.environ as pyo
import pytest
from commands import require_solver
from distributed import LocalCluster
from own_models import FARMER_PROFIT, by_scip, facility, farmer, newsvendor, servers, solve
from pymoo.algorithms.soo.nonconvex.de import DE

import gridbound
from gridbound import InputError
from gridbound.algorithms import GA, MILP, PSO, Benders, BranchAndBound, Hybrid, Pymoo
from gridbound.decomposition.model.problem import ModelProblem
from gridbound.decomposition.model.subproblem import BlockSolver
from gridbound.models.solver.compiler import CompiledModel

EXACT = "hybrid", "benders", "branch-and-bound", "exact"


def structure(model):
    """All that `pprint` says of the model, with no values in it."""
    twin, text = model.clone(), io.StringIO()
    for variable in twin.component_data_objects(pyo.Var):
        variable.set_value(0, skip_validation=True)
    twin.pprint(text)
    return text.getvalue()


@pytest.mark.parametrize(
    "method", [*EXACT, Hybrid(GA(), Benders()), Hybrid(PSO(), MILP())], ids=str
)
def test_the_farmer_plants_what_the_book_says(method):
    before = structure(model := farmer())
    seen = []
    result = solve(model, [model.acres], method, progress=seen.append)
    assert (result.status, result.is_maximised, result.warnings) == ("optimal", True, ())
    assert result.objective == pytest.approx(FARMER_PROFIT) == pyo.value(model.profit)
    assert result.objective <= result.bound == pytest.approx(FARMER_PROFIT)
    assert [each.value for each in model.acres.values()] == pytest.approx([170, 80, 250], abs=0.1)
    assert result.history[-1]["objective"] == pytest.approx(FARMER_PROFIT) == seen[-1].objective
    assert all(row["bound"] >= result.objective for row in result.bound_history)
    assert structure(model) == before


@pytest.mark.parametrize("method", ["ga", "pso", "local-search", Pymoo(DE(pop_size=20))])
def test_a_heuristic_searches_implied_bounds_and_gets_a_bound(method):
    model = farmer()
    result = solve(model, [model.acres], method, max_evaluations=600)
    assert 0.95 * FARMER_PROFIT < result.objective <= FARMER_PROFIT + 1e-3
    assert result.bound == pytest.approx(FARMER_PROFIT, rel=1e-5)
    assert sum(each.value for each in model.acres.values()) <= 500 + 1e-6


@pytest.mark.parametrize("formulation", ["grouped-cuts", "single-cut", "multi-cut"])
@pytest.mark.parametrize("method", EXACT[:3])
@pytest.mark.parametrize("build", [partial(facility, scenarios=7), servers], ids=["lp", "milp"])
def test_each_kind_of_cut_reaches_the_optimum(build, method, formulation):
    model = build()
    result = solve(model, [model.open], method, formulation=formulation)
    assert (result.status, result.objective) == ("optimal", pytest.approx(by_scip(model)))
    assert result.solution["blocks"] > 1


@pytest.mark.parametrize("solver", ["scip", "glpk"])
def test_another_solver_gives_the_same_optimum(solver):
    require_solver(solver)
    model = facility(4, 4, 2)
    result = solve(model, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(by_scip(model)))
    assert result.warnings == ()


def test_each_solve_reads_the_model_as_it_stands():
    problem = gridbound.decompose(model := farmer(), [model.acres])
    problem.solve(workers=1)
    model.land = 300
    model.acres[0].fix(10)
    assert problem.solve(workers=1).objective == pytest.approx(by_scip(model))
    assert model.acres[0].value == 10


def test_parameters_in_a_sum_are_read_and_checked_as_pyomo_does():
    m = pyo.ConcreteModel()
    m.p, m.x, m.y = pyo.Param(initialize=5, mutable=True), pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.least = pyo.Constraint(expr=2 * m.x + m.y + (3 + m.p) >= 20)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y + (3 + m.p) + m.p * m.y)
    assert solve(m).objective == pytest.approx(6 + 8)


def test_the_description_names_the_parts():
    model = facility()
    model.few = pyo.Constraint(expr=sum(model.open.values()) <= 3)
    assert gridbound.decompose(model).describe().splitlines() == [
        "facility: minimise cost",
        "master",
        "  6 variables (6 integer): open (6)",
        "  1 constraint: few (1)",
        "4 LP blocks, each with",
        "  56 variables (0 integer): ship (48), unmet (8)",
        "  14 constraints: demand_met (8), within_capacity (6)",
        "  6 master variables: open (6)",
    ]


def test_master_variables_can_be_named_in_many_ways():
    model = facility()
    ways = (
        model.open,
        model.open[:],
        "open",
        ["op?n[*]"],
        iter(model.open.values()),
        {1: model.open},
    )
    described = {gridbound.decompose(model, each).describe() for each in ways}
    assert described == {gridbound.decompose(model).describe()}


@pytest.fixture
def solved(monkeypatch):
    """The key of each subproblem that is solved in this process."""
    keys, original = [], ModelProblem._solve

    def recording(self, deadline, key):
        keys.append(key)
        return original(self, deadline, key)

    monkeypatch.setattr(ModelProblem, "_solve", recording)
    return keys


def test_a_block_is_cached_by_the_variables_that_it_depends_on(solved):
    m = pyo.ConcreteModel()
    m.on, m.mw = pyo.Var(range(10), domain=pyo.Binary), pyo.Var(range(10), bounds=(0, None))
    m.cap = pyo.Constraint(range(10), rule=lambda m, i: m.mw[i] <= i * m.on[i])
    m.cost = pyo.Objective(expr=sum(4.5 * m.on[i] - m.mw[i] for i in m.on))
    result = solve(m, method="ga", max_evaluations=900)
    assert result.objective == pytest.approx(sum(min(4.5 - i, 0) for i in m.on))
    assert len([key for key in solved if key[0] == "cost"]) <= 2 * 10


@pytest.mark.parametrize("method", ["ga", "pso", "local-search"])
def test_candidates_are_repaired_and_no_broken_one_is_solved(method, solved):
    model = facility(sites=12)
    model.three = pyo.Constraint(expr=sum(model.open.values()) == 3)
    result = solve(model, method=method, max_evaluations=400)
    counts = {sum(memoryview(key[2]).cast("d")) for key in solved if key[0] == "cost"}
    assert counts == {3}
    assert result.bound <= by_scip(model) + 1e-6 <= result.objective + 2e-6 < 1.05 * by_scip(model)


def test_the_violation_leads_a_heuristic_to_the_one_feasible_point():
    m, code = pyo.ConcreteModel(), [int(bit % 3 == 0) for bit in range(24)]
    m.x, m.y = pyo.Var(range(24), domain=pyo.Binary), pyo.Var(range(24), bounds=(0, 0))
    m.lock = pyo.Constraint(range(24), rule=lambda m, i: m.x[i] + m.y[i] == code[i])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    assert solve(m, method="ga", max_evaluations=3000).objective == sum(code)


@pytest.mark.parametrize("method", [*EXACT, "ga"])
def test_an_infeasible_model_keeps_its_values(method):
    model = servers()
    model.one = pyo.Constraint(expr=sum(model.open.values()) <= 1)
    model.open[0].value = 1
    result = solve(model, [model.open], method, max_evaluations=200)
    assert (by_scip(model), result.status, result.objective) == (None, "infeasible", None)
    assert [each.value for each in model.open.values()] == [1, None, None, None]


@pytest.mark.parametrize("method", EXACT)
def test_exact_methods_need_no_bounds(method):
    model = newsvendor()
    result = solve(model, [model.order, model.share], method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(200 - 3 * 120 - 7))
    assert ("needs bounds on order, share" in "".join(result.warnings)) == (method == "hybrid")


def test_the_description_tells_of_blocks_that_stay_in_the_master():
    model = newsvendor()
    text = gridbound.decompose(model, [model.order, model.share]).describe()
    assert text.endswith("The exact methods keep 4 blocks whole in the master.")


def test_a_model_with_no_master_variables_is_one_block():
    result = solve(farmer())
    assert (result.status, result.objective) == ("optimal", pytest.approx(FARMER_PROFIT))


def test_ctrl_c_during_the_check_keeps_the_answer():
    problem = gridbound.decompose(facility(), check=lambda _: signal.raise_signal(signal.SIGINT))
    assert problem.solve(workers=1).status == "optimal"


def test_the_check_uses_the_solution_that_a_milp_block_had_at_its_node_limit(monkeypatch):
    monkeypatch.setattr("gridbound.decomposition.model.subproblem.BlockSolver.values", None)
    result = solve(model := servers(), [model.open], "ga", max_evaluations=100)
    assert result.objective == pytest.approx(by_scip(model)) == pyo.value(model.cost)


def test_a_heuristic_keeps_its_own_solution_when_the_bounding_finds_a_better_one(monkeypatch):
    optimum = BlockSolver._optimum

    def dearest_at_a_node_limit(self, x, deadline, cost=None, confirms=False, nodes=None):
        if nodes is None:
            return optimum(self, x, deadline, cost, confirms)
        twin, own = copy(self), self._block.model.cost
        twin._solvers = {}
        found = optimum(twin, x, deadline, -own)
        return replace(found, objective=own @ found.values)

    monkeypatch.setattr(BlockSolver, "_optimum", dearest_at_a_node_limit)
    model = servers()
    model.every = pyo.Constraint(expr=sum(model.open.values()) == 4)
    result = solve(model, [model.open], "ga", max_evaluations=200)
    assert (result.status, result.warnings) == ("feasible", ())
    assert result.objective > result.bound == pytest.approx(by_scip(model))


def test_the_check_does_not_trust_the_compiled_arrays(monkeypatch):
    read = CompiledModel.read_rows

    def misread(self, constraints):
        block = read(self, constraints)
        block.upper[block.upper == 500] = 600
        return block

    monkeypatch.setattr(CompiledModel, "read_rows", misread)
    result = solve(farmer(), method="exact")
    assert result.status == "no_solution"
    assert result.check.problems == ("fits is 600, which passes its limit of 500",)


def refuses_by_assertion(model):
    assert not model.open[2].value, "site 2 floods"


@pytest.mark.parametrize(
    "check",
    [
        lambda m: m.open[2].value < 0.5,
        lambda m: ["floods"] * int(m.open[2].value),
        refuses_by_assertion,
    ],
)
def test_what_a_users_checker_refuses_is_no_answer(check):
    best = solve(model := facility())
    assert model.open[2].value == 1
    result = gridbound.decompose(model, check=check).solve("exact")
    assert "the checker refused" in result.warnings[0]
    assert (result.status != "optimal", result.bound) == (True, pytest.approx(best.objective))
    assert not result.has_answer or model.open[2].value == 0


def two_objectives():
    model = facility(sites=5)
    model.count = pyo.Objective(expr=-sum(model.open.values()), sense=pyo.maximize)
    return model, gridbound.decompose(model, objectives=[model.cost, model.count])


def test_a_front_equals_that_of_brute_force(tmp_path):
    model, problem = two_objectives()
    result = problem.solve(max_evaluations=300, workers=1, out=tmp_path)
    twin, least = facility(sites=5), {}
    for sites in product((0, 1), repeat=5):
        for site, is_open in enumerate(sites):
            twin.open[site].fix(is_open)
        least[sum(sites)] = min(least.get(sum(sites), 1e99), by_scip(twin))
    front = {n: cost for n, cost in least.items() if all(cost < least[k] for k in range(n))}
    assert result.method == "nsga2"
    assert {-row["count"]: row["cost"] for row in result.solution["front"]} == pytest.approx(front)
    assert result.bound <= result.objective == pytest.approx(pyo.value(model.cost))
    problem.load(result, point=len(front))
    assert (pyo.value(model.count), pyo.value(model.cost)) == (0, pytest.approx(front[0]))
    assert (tmp_path / "front.svg").exists()
    assert gridbound.check(problem, result).check.passed
    result.solution["front"][1]["cost"] -= 1
    assert "front, point 2" in gridbound.check(problem, result).check.problems[0]
    assert "optimises cost alone" in problem.solve("exact").warnings[0]


def test_a_front_trades_off_within_a_block():
    m = pyo.ConcreteModel()
    m.mw = pyo.Var(range(3), bounds=(0, 10))
    m.demand = pyo.Constraint(expr=sum(m.mw.values()) == 10)
    m.cost = pyo.Objective(expr=1 * m.mw[0] + 2 * m.mw[1] + 9 * m.mw[2])
    m.smoke = pyo.Objective(expr=9000 * m.mw[0] + 2000 * m.mw[1] + 1000 * m.mw[2])
    result = gridbound.decompose(m, objectives=["cost", "smoke"]).solve(max_evaluations=120)
    assert [*result.front] == [(10, 90_000), (20, 20_000), (90, 10_000)]


def path_of(result):
    history = [(row["evaluations"], row["objective"]) for row in result.history]
    return result.status, result.objective, result.bound, result.solution["master"], history


@pytest.mark.parametrize("method", ["hybrid", "benders", GA(population=10)], ids=str)
def test_workers_and_a_resumed_run_change_nothing(method, tmp_path, monkeypatch):
    monkeypatch.setattr("gridbound.decomposition.search._PROGRESS_SECONDS", 0)
    monkeypatch.setattr("gridbound.decomposition.execution.processes._START_AFTER_SECONDS", 0)
    model, seen = facility(12, 20, 12), []
    run = partial(solve, model, None, method, max_evaluations=60, seed=2)
    alone = run()
    assert path_of(run(workers=2)) == path_of(alone)

    def interrupt(state):
        if len(seen) == 3:
            seen.append(state)
            raise KeyboardInterrupt
        seen.append(state)

    keeping = {"out": tmp_path, "report": False}
    assert run(progress=interrupt, **keeping).evaluations < alone.evaluations
    assert path_of(run(resume=True, **keeping)) == path_of(alone)
    model.open[0].value = 7
    assert run(resume=True, **keeping).objective == pytest.approx(pyo.value(model.cost))
    model.open[0].setub(0)
    with pytest.raises(InputError, match="checkpoint of another run"):
        run(resume=True, **keeping)


def test_blocks_go_to_dask(solved):
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    run = partial(solve, facility(), max_evaluations=40)
    here = run()
    solved.clear()
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        there = run(scheduler=cluster.scheduler_address)
    assert (path_of(there), there.warnings, solved) == (path_of(here), (), [])


def test_a_bench_compares_methods_and_leaves_the_model_alone():
    problem = gridbound.decompose(model := facility())
    methods = ["hybrid", "exact", BranchAndBound(branching="strong"), "ga"]
    spec = {"study": "model", "instances": problem, "methods": methods, "max_evaluations": 200}
    runs = gridbound.bench(spec, workers=1).tables["runs"]
    assert list(runs["objective"]) == pytest.approx([by_scip(model)] * 4)
    assert (set(runs["instance"]), model.open[0].value) == ({"facility"}, None)
