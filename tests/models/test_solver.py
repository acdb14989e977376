import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.core as pyo
import pytest
from commands import require_solver
from hypothesis import given
from pyomo.opt import SolverResults, TerminationCondition
from scipy.optimize import linprog
from scipy.sparse import coo_array
from synthetic import SEEDS

from gridbound import InputError
from gridbound.models.solver import MilpRequest, SolverError, find_solver


@pytest.fixture(params=["highs", "glpk", "cbc", "scip", "appsi_highs"])
def compile_model(request):
    require_solver(request.param)
    return find_solver(request.param)


def mix(sense=pyo.minimize, domain=pyo.Reals):
    """The optimum is x = 4.5 and y = 5.5, where `need` and `cap` both bind."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 20), domain=domain), pyo.Var(bounds=(0, 20))
    model.need = pyo.Constraint(expr=model.x + model.y + 1 >= 11)
    model.cap = pyo.Constraint(expr=(-3, 2 * model.x, 9))
    model.cost = pyo.Objective(expr=int(sense) * (2 * model.x + 5 * model.y + 7), sense=sense)
    return model


def one(value):
    return np.array([value], dtype=float)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_change_in_the_objective_as_its_bound_rises(compile_model, sense):
    model = mix(sense)
    solver = compile_model(model)
    if not solver.has_duals:
        with pytest.raises(InputError, match="gives no duals"):
            solver.solve(duals=True)
        return
    first = solver.solve(duals=True)
    assert first.objective == pytest.approx(int(sense) * 43.5)
    solver.set_row_bounds(solver.rows(model.need), one(11), one(np.inf))
    second = solver.solve()
    solver.set_row_bounds(solver.rows(model.cap), one(-3), one(10))
    changes = second.objective - first.objective, solver.solve().objective - second.objective
    assert first.duals[solver.rows([model.need, model.cap])] == pytest.approx(changes)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_whole_columns_are_replaced(compile_model, domain):
    model = mix(pyo.maximize, domain)
    solver = compile_model(model)
    solver.solve()
    solver.set_columns(solver.columns(model.x), coo_array([[2.0], [3.0]]))
    assert solver.solve().objective == pytest.approx(-(2 * 3 + 5 * 4 + 7))
    solver.set_columns(solver.columns([model.y, model.x]), coo_array([[4.0, 0.0], [0.0, 1.0]]))
    assert solver.solve().objective == pytest.approx(-(5 * 2.5 + 7))


def test_every_kind_of_change(compile_model):
    model = mix()
    solver = compile_model(model)
    x, y = solver.columns(model.x), solver.columns(model.y)
    solver.set_bounds(x, one(0), one(1))
    assert solver.solve().objective == pytest.approx(2 + 45 + 7)
    solver.set_costs(y, one(3))
    assert solver.solve().objective == pytest.approx(2 + 27 + 7)
    solver.set_coefficients(solver.rows(model.need)[0], x, one(4))
    assert solver.solve().objective == pytest.approx(2 + 18 + 7)
    model.cut = pyo.Constraint(expr=model.y >= 30)
    cut = solver.add_constraints(model.cut)
    assert solver.solve().status == "infeasible"
    solver.set_bounds(y, one(0), one(np.inf))
    assert solver.solve().values[y] == pytest.approx(30)
    solver.set_row_bounds(cut, one(-np.inf), one(np.inf))
    solver.set_costs(y, one(-1))
    assert solver.solve().status == "unbounded"


def test_integers_come_back_whole_with_a_bound(compile_model):
    model = mix(domain=pyo.Integers)
    solver = compile_model(model)
    solution = solver.solve()
    assert solution.values[solver.columns(model.x)] == 4
    assert (solution.objective, solution.bound) == pytest.approx((45, 45))


@given(seed=SEEDS)
def test_warm_solves_equal_scipys_cold_ones(seed):
    rng = np.random.default_rng(seed)
    matrix, model = rng.normal(size=(4, 5)), pyo.ConcreteModel()
    model.x = pyo.Var(range(5))
    model.row = pyo.Constraint(
        range(4), rule=lambda m, i: sum(a * m.x[j] for j, a in enumerate(matrix[i].tolist())) <= 0
    )
    model.cost = pyo.Objective(expr=model.x[0])
    solver = find_solver()(model)
    for costs, upper, most in rng.normal(size=(6, 3, 5)):
        solver.set_costs(solver.columns(model.x), costs)
        solver.set_bounds(solver.columns(model.x), upper - 2, upper)
        solver.set_row_bounds(solver.rows(model.row), np.full(4, -np.inf), most[:4])
        cold = linprog(costs, matrix, most[:4], bounds=np.column_stack([upper - 2, upper]))
        assert solver.solve().objective == pytest.approx(cold.fun)


@given(seed=SEEDS)
def test_a_quadratic_reaches_its_closed_form(seed):
    weights, model = np.random.default_rng(seed).lognormal(-2, 2, 4), pyo.ConcreteModel()
    model.x = pyo.Var(range(4))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 100)
    model.cost = pyo.Objective(
        expr=sum(w * model.x[j] ** 2 for j, w in enumerate(weights.tolist()))
    )
    solution = find_solver()(model).solve(duals=True)
    assert solution.objective == pytest.approx(100**2 / (1 / weights).sum())
    assert solution.duals[0] == pytest.approx(200 / (1 / weights).sum(), abs=1e-5)


def test_what_cannot_be_solved_is_refused():
    with pytest.raises(InputError, match="unknown to Pyomo or not installed"):
        find_solver("no-such-solver")
    with pytest.raises(InputError, match="rejects the option presolv"):
        find_solver("highs", {"presolv": "off"})(mix())
    model = mix()
    model.curved = pyo.Constraint(expr=model.x * model.y <= 3)
    with pytest.raises(InputError, match="curved is not linear"):
        find_solver()(model)


def covering(rows, size):
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(size), domain=pyo.Binary), pyo.ConstraintList()
    for weights in rng.integers(1, 99, (rows, size)).tolist():
        model.rows.add(sum(w * model.x[i] for i, w in enumerate(weights)) >= sum(weights) / 2)
    model.cost = pyo.Objective(expr=sum((1 + rng.random()) * each for each in model.x.values()))
    return model


def test_a_milp_cut_short_by_nodes_has_a_bound_and_can_be_finished(capfd):
    model, told = covering(8, 30), []
    solver = find_solver("highs")(model)
    start = solver.columns(model.x), np.ones(30)
    short = solver.solve_milp(MilpRequest(nodes=1, is_lean=True, start=start, on_bound=told.append))
    whole = solver.solve_milp(MilpRequest())
    assert (short.solution.status, whole.solution.status) == ("node_limit", "optimal")
    assert 0 < max(told) <= short.solution.bound < whole.solution.objective
    assert list(short.found[-1]) == [1] * 30
    assert capfd.readouterr() == ("", "")


def test_another_thread_can_stop_a_milp():
    solver, has_begun = find_solver("highs")(covering(40, 150)), threading.Event()
    with ThreadPoolExecutor(1) as thread:
        request = MilpRequest(nodes=200_000, on_bound=lambda _: has_begun.set())
        running = thread.submit(solver.solve_milp, request)
        assert has_begun.wait(60)
        solver.stop()
    assert running.result().solution.status == "time_limit"


def test_a_partial_start_tells_no_bound_above_the_optimum():
    model, told = covering(8, 30), []
    solver = find_solver("highs")(model)
    start = solver.columns(model.x)[:20], np.ones(20)
    run = solver.solve_milp(MilpRequest(start=start, on_bound=told.append))
    assert max(told, default=0) <= run.solution.objective < solver._compiled.cost[:20].sum()


def test_the_thread_count_can_change_between_solves():
    for threads in (0, 1, 2, 1):
        for model in (mix(), mix(domain=pyo.Integers)):
            assert find_solver("highs", {"threads": threads})(model).solve().status == "optimal"


def test_another_algorithm_is_tried_where_one_gives_up():
    model = covering(8, 30)
    model.x.domain, model.x[:].bounds = pyo.Reals, (0, 1)
    solver = find_solver("highs", {"simplex_iteration_limit": 1})(model)
    assert solver.solve().objective == pytest.approx(find_solver()(model).solve().objective)
    hopeless = {"simplex_iteration_limit": 1, "ipm_iteration_limit": 1}
    with pytest.raises(SolverError, match="by interior point"):
        find_solver("highs", hopeless)(model).solve()


@pytest.mark.parametrize(
    ("second", "status"),
    [
        ("maxTimeLimit", "time_limit"),
        ("optimal", "unbounded"),
        ("infeasible", "infeasible"),
        ("infeasibleOrUnbounded", "infeasible"),
        ("error", None),
    ],
)
def test_infeasible_or_unbounded_is_settled_only_by_a_finished_solve(monkeypatch, second, status):
    solver, endings = find_solver("scip")(mix()), iter(["infeasibleOrUnbounded", second])

    def run(*_):
        results = SolverResults()
        results.solver.termination_condition = TerminationCondition[next(endings)]
        return results

    monkeypatch.setattr(solver, "_run", run)
    if status:
        assert solver.solve(time_limit=1).status == status
    else:
        with pytest.raises(SolverError):
            solver.solve(time_limit=1)


@pytest.mark.parametrize("path", range(4))
def test_every_path_reaches_the_same_optimum(compile_model, path):
    for domain, optimum in ((pyo.Reals, 43.5), (pyo.Integers, 45)):
        run = compile_model(mix(domain=domain)).solve_milp(MilpRequest(path=path))
        assert (run.solution.objective, run.solution.bound) == pytest.approx((optimum, optimum))


@given(seed=SEEDS)
def test_a_milp_has_the_same_optimum_in_any_units(seed):
    rng = np.random.default_rng(seed)
    size, fixed, running = rng.uniform(20, 60, (3, 6)).tolist()

    def solved(power, money):
        model = pyo.ConcreteModel()
        model.on, model.output = (
            pyo.Var(range(6), domain=pyo.Binary),
            pyo.Var(range(6), bounds=(0, None)),
        )
        model.most = pyo.Constraint(
            range(6), rule=lambda m, i: m.output[i] <= power * size[i] * m.on[i]
        )
        model.demand = pyo.Constraint(expr=sum(model.output.values()) == 100 * power)
        costs = (
            20 * fixed[i] * model.on[i] + running[i] / power * model.output[i] for i in range(6)
        )
        model.cost = pyo.Objective(expr=money * (sum(costs) + 5))
        solver = find_solver()(model)
        solution = solver.solve_milp(MilpRequest()).solution
        supplied = solution.values[solver.columns(model.output)].sum()
        return solution.objective / money, solution.bound / money, supplied / power

    power, money = 10.0 ** rng.integers(-9, 9), 10.0 ** rng.integers(-9, 9)
    assert solved(power, money) == pytest.approx(solved(1, 1), rel=1e-6)


@given(seed=SEEDS)
def test_a_quadratic_reaches_its_closed_form_in_any_units(seed):
    rng = np.random.default_rng(seed)
    total, money = 10.0 ** rng.integers(-4, 7), 10.0 ** rng.integers(-4, 7)
    weights, model = money / total * rng.lognormal(0, 2, 4), pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(0, 1e12))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == total)
    model.cost = pyo.Objective(
        expr=sum(w * model.x[j] ** 2 for j, w in enumerate(weights.tolist()))
    )
    solution, price = find_solver()(model).solve(duals=True), 2 * total / (1 / weights).sum()
    assert solution.objective == pytest.approx(price * total / 2, rel=1e-8, abs=0)
    assert solution.duals[0] == pytest.approx(price, rel=1e-4, abs=0)
