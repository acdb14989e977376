"""What every adapter must do, on the real solver and with real limits."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.core as pyo
import pytest
from commands import SOLVERS, WARM_SOLVERS, require_solver
from hypothesis import given, settings
from random_lps import by_scipy, changed_at_random, random_lp
from scipy.sparse import coo_array, csr_array
from small_models import covering, mix, one
from synthetic import SEEDS

from gridbound.models.solver import MilpRequest, SolverError, find_solver
from gridbound.models.solver.compiler import CompiledModel, LinearModel, RowBlock

# Each solver's own options for a gap of 20%, for one node and for one second.
OWN_LIMITS = {
    "highs": {"mip_rel_gap": 0.2, "mip_max_nodes": 1, "time_limit": 1},
    "gurobi": {"mipgap": 0.2, "NodeLimit": 1, "TimeLimit": 1},
    "cplex": {"mip_tolerances_mipgap": 0.2, "mip.limits.nodes": 1, "timelimit": 1},
    "scip": {"limits/gap": 0.2, "limits/nodes": 1, "limits/time": 1},
    "xpress": {"miprelstop": 0.2, "maxnode": 1, "timelimit": 1},
    "cbc": {"ratio": 0.2, "maxN": 1, "sec": 1},
    "glpk": {"mipgap": 0.2, None: None, "tmlim": 1},
}


@pytest.fixture(scope="module", params=[*SOLVERS, "appsi_highs", "xpress_persistent"])
def name(request):
    require_solver(request.param)
    return request.param


@pytest.fixture(scope="module", params=WARM_SOLVERS)
def warm(request):
    require_solver(request.param)
    return request.param


@pytest.fixture
def compile_model(name):
    return find_solver(name)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_dual_is_the_change_in_the_objective_as_its_bound_rises(compile_model, sense):
    model = mix(sense)
    solver = compile_model(model)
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


@pytest.mark.parametrize("path", range(4))
def test_every_path_reaches_the_same_optimum(compile_model, path):
    for domain, optimum in ((pyo.Reals, 43.5), (pyo.Integers, 45)):
        run = compile_model(mix(domain=domain)).solve_milp(MilpRequest(path=path))
        assert (run.solution.objective, run.solution.bound) == pytest.approx((optimum, optimum))


@given(seed=SEEDS)
def test_a_quadratic_reaches_its_closed_form(warm, seed):
    weights, model = np.random.default_rng(seed).lognormal(-2, 2, 4), pyo.ConcreteModel()
    model.x = pyo.Var(range(4))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == 100)
    model.cost = pyo.Objective(
        expr=sum(w * model.x[j] ** 2 for j, w in enumerate(weights.tolist()))
    )
    solution = find_solver(warm)(model).solve(duals=True)
    assert solution.objective == pytest.approx(100**2 / (1 / weights).sum())
    assert solution.duals[0] == pytest.approx(200 / (1 / weights).sum(), abs=1e-5)


@given(seed=SEEDS)
def test_a_milp_has_the_same_optimum_in_any_units(warm, seed):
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
        solver = find_solver(warm)(model)
        solution = solver.solve_milp(MilpRequest()).solution
        supplied = solution.values[solver.columns(model.output)].sum()
        return solution.objective / money, solution.bound / money, supplied / power

    power, money = 10.0 ** rng.integers(-9, 9), 10.0 ** rng.integers(-9, 9)
    assert solved(power, money) == pytest.approx(solved(1, 1), rel=1e-6)


@given(seed=SEEDS)
def test_a_quadratic_reaches_its_closed_form_in_any_units(warm, seed):
    rng = np.random.default_rng(seed)
    total, money = 10.0 ** rng.integers(-4, 7), 10.0 ** rng.integers(-4, 7)
    weights, model = money / total * rng.lognormal(0, 2, 4), pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(0, 1e12))
    model.total = pyo.Constraint(expr=sum(model.x.values()) == total)
    model.cost = pyo.Objective(
        expr=sum(w * model.x[j] ** 2 for j, w in enumerate(weights.tolist()))
    )
    solution, price = find_solver(warm)(model).solve(duals=True), 2 * total / (1 / weights).sum()
    assert solution.objective == pytest.approx(price * total / 2, rel=1e-8, abs=0)
    assert solution.duals[0] == pytest.approx(price, rel=1e-4, abs=0)


def least(weights, lower, upper):
    """The minimum of `weights @ x` within bounds."""
    weights = np.where(np.abs(weights) > 1e-6, weights, 0)
    return weights @ np.where(weights > 0, lower, np.where(weights < 0, upper, 0))


def assert_certified(solver, model):
    """The solve agrees with SciPy's, and its duals or its ray prove that."""
    solution, (status, optimum) = solver.solve(duals=True), by_scipy(model)
    assert (solution.status, solution.objective) == (status, pytest.approx(optimum, abs=1e-5))
    rows, sign = model.rows, -1 if model.is_maximised else 1
    if status == "optimal":
        reduced = solver.reduced_costs()
        assert reduced == pytest.approx(model.cost - solution.duals @ rows.matrix, abs=1e-6)
        proven = least(sign * solution.duals, rows.lower, rows.upper)
        proven += least(sign * reduced, model.lower, model.upper)
        assert model.offset + sign * proven == pytest.approx(optimum, abs=1e-5)
    elif status == "infeasible" and solver.is_warm:
        ray = solver.dual_ray()
        ray /= np.abs(ray).max()
        reached = -least(-ray @ rows.matrix, model.lower, model.upper)
        assert least(ray, rows.lower, rows.upper) > reached
    elif solver.is_warm:
        ray = solver.primal_ray()
        ray /= np.abs(ray).max()
        assert sign * model.cost @ ray < 0
        for moved, bounds in ((ray, model), (rows.matrix @ ray, rows)):
            assert (moved[bounds.lower > -np.inf] > -1e-7).all()
            assert (moved[bounds.upper < np.inf] < 1e-7).all()


@given(seed=SEEDS)
def test_each_re_solve_after_any_changes_is_certified(name, seed):
    rng = np.random.default_rng(seed)
    solver = find_solver(name)(model := random_lp(rng))
    for _ in range(12 if solver.is_warm else 1):
        for _ in range(rng.integers(1, 4)):
            model = changed_at_random(rng, model, solver)
        assert_certified(solver, model)


def degenerate_lp():
    """An assignment with many ties, so that its optimum and duals depend on the start."""
    rng, size = np.random.default_rng(1), 8
    matrix = np.vstack([np.kron(np.eye(size), np.ones(size)), np.tile(np.eye(size), size)])
    rows, zeros = RowBlock(csr_array(matrix), *np.ones((2, 2 * size))), np.zeros(size**2)
    return LinearModel(
        False, 0, 1.0 * rng.integers(1, 3, size**2), zeros, zeros + 1, zeros > 0, rows
    )


@settings(max_examples=6)
@given(seed=SEEDS)
def test_a_solve_after_forget_does_not_depend_on_earlier_ones(warm, seed):
    rng, model = np.random.default_rng(seed), degenerate_lp()
    fresh, used = (find_solver(warm)(model) for _ in range(2))
    columns, rows = np.arange(len(model.cost)), np.arange(len(model.rows.lower))
    for _ in range(3):
        used.set_costs(columns, rng.random(len(columns)))
        used.set_row_bounds(rows, rng.integers(0, 2, len(rows)) * 1.0, model.rows.upper)
        assert used.solve().status == "optimal"
    used.set_costs(columns, model.cost)
    used.set_row_bounds(rows, model.rows.lower, model.rows.upper)
    used.forget()
    first, second = (each.solve(duals=True) for each in (fresh, used))
    assert [*second.values, *second.duals] == pytest.approx([*first.values, *first.duals])


@pytest.mark.parametrize("source", WARM_SOLVERS)
def test_a_basis_of_any_solver_restarts_another_at_its_vertex(warm, source):
    require_solver(source)
    model = degenerate_lp()
    model.rows.lower[:3], model.rows.upper[3:5], model.rows.lower[5] = 0.5, np.inf, -np.inf
    first, second = find_solver(source)(model), find_solver(warm)(model)
    columns = np.arange(len(model.cost))
    first.set_costs(columns, model.cost + 1e-3 * np.random.default_rng(0).random(len(columns)))
    first.solve()
    first.set_costs(columns, model.cost)
    vertex, basis, _ = first.solve().values, first.basis(), second.solve()
    if basis is None or second.basis() is None:
        pytest.skip("PySCIPOpt has bases from 6.2")
    assert np.sum(basis.columns == 1) + np.sum(basis.rows == 1) == len(basis.rows)
    for status, values, bounds in zip(
        (basis.columns, basis.rows), (vertex, model.rows.matrix @ vertex), (model, model.rows),
        strict=True,
    ):  # fmt: skip
        at_bound = np.where(status == 0, bounds.lower, bounds.upper)
        assert values[status != 1] == pytest.approx(at_bound[status != 1])
    second.set_basis(basis)
    assert second.solve().values == pytest.approx(vertex)


def test_crossed_bounds_are_infeasible_and_nan_is_refused(compile_model):
    for domain in (pyo.Reals, pyo.Integers):
        solver = compile_model(model := mix(domain=domain))
        solver.set_row_bounds(solver.rows(model.cap), one(8), one(6))
        assert solver.solve().status == "infeasible"
        solver.set_row_bounds(solver.rows(model.cap), one(6), one(8))
        assert solver.solve().objective == pytest.approx(45)
        with pytest.raises(SolverError, match="NaN"):  # noqa: PT012
            solver.set_bounds(solver.columns(model.y), one(np.nan), one(1))
            solver.solve()


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_model_without_constraints_is_solved(compile_model, domain):
    model = mix(domain=domain)
    model.need.deactivate()
    model.cap.deactivate()
    assert compile_model(model).solve(duals=domain is pyo.Reals).objective == 7


def test_a_milp_may_be_unbounded_or_infeasible(compile_model):
    solver = compile_model(model := mix(domain=pyo.Integers))
    solver.set_bounds(solver.columns(model.y), one(0), one(np.inf))
    solver.set_costs(solver.columns(model.y), one(-1))
    assert solver.solve().status == "unbounded"
    solver.set_costs(solver.columns(model.y), one(1))
    solver.set_row_bounds(solver.rows(model.cap), one(2.5), one(3.5))
    assert solver.solve().status == "infeasible"


@pytest.fixture(scope="module")
def hard():
    """A MILP that no solver ends, with its LP bound and the cost of a good solution."""
    model = CompiledModel(covering(40, 150)).linear()
    good = find_solver()(model).solve_milp(MilpRequest(nodes=1)).solution.objective
    return model, by_scipy(model)[1], good


def assert_incumbent_and_bound(solution, hard):
    """The bound is that of the LP or better, unless a gap of 20% was reached before."""
    model, relaxed, good = hard
    assert (model.rows.matrix @ solution.values >= model.rows.lower).all()
    assert solution.objective == pytest.approx(model.cost @ solution.values)
    floor = 0.8 * solution.objective if solution.status == "optimal" else relaxed
    assert floor - 1e-3 <= solution.bound < min(good, solution.objective) - 0.1


def test_a_time_limit_leaves_the_incumbent_and_a_bound(compile_model, hard, capfd):
    run = compile_model(hard[0]).solve_milp(MilpRequest(seconds=2))
    assert (run.solution.status, run.is_stopped_by_option) == ("time_limit", False)
    assert_incumbent_and_bound(run.solution, hard)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("limit", [{"gap": 0.2}, {"nodes": 5}])
def test_a_limit_on_the_gap_or_the_nodes_is_kept(compile_model, hard, limit):
    solver = compile_model(hard[0])
    if "nodes" in limit and not solver.takes_node_limit:
        pytest.skip("it says that it takes no node limit")
    run = solver.solve_milp(MilpRequest(**limit))
    assert run.solution.status == ("optimal" if "gap" in limit else "node_limit")
    assert not run.is_stopped_by_option
    assert_incumbent_and_bound(run.solution, hard)


@pytest.mark.parametrize("kind", range(3), ids=["gap", "nodes", "time"])
@pytest.mark.parametrize("solver", OWN_LIMITS)
def test_a_users_own_limit_leaves_the_incumbent_and_a_bound(solver, kind, hard):
    require_solver(solver)
    key, value = list(OWN_LIMITS[solver].items())[kind]
    if key is None:
        pytest.skip("GLPK has no node limit")
    run = find_solver(solver, {key: value})(hard[0]).solve_milp(MilpRequest(600, 10**6))
    assert run.solution.status == ("optimal", "node_limit", "time_limit")[kind]
    assert run.is_stopped_by_option
    assert_incumbent_and_bound(run.solution, hard)


def test_a_maximum_is_bounded_from_above(compile_model, hard):
    model = covering(40, 150)
    model.cost.expr, model.cost.sense = 5e6 - 1e4 * model.cost.expr, pyo.maximize
    solution = compile_model(model).solve_milp(MilpRequest(gap=0.2)).solution
    assert 5e6 - 1e4 * hard[2] < solution.bound <= 1.25 * solution.objective < 1.25 * solution.bound


def test_a_milp_cut_short_by_nodes_can_be_finished(warm):
    solver = find_solver(warm)(model := covering(12, 36))
    start = solver.columns(model.x), np.ones(36)
    short = solver.solve_milp(MilpRequest(nodes=1, is_lean=True, start=start))
    whole = solver.solve_milp(MilpRequest())
    assert (short.solution.status, whole.solution.status) == ("node_limit", "optimal")
    assert short.solution.bound < whole.solution.objective <= short.solution.objective
    costs = [solver._compiled.objective(each) for each in whole.found]
    assert costs == pytest.approx(sorted(costs))
    assert min(whole.iterations, whole.nodes) > 1


def test_a_start_is_taken_up(warm):
    """Without it, no solver finds this subset of weights in its first node."""
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    weights, chosen = rng.integers(1, 99, (5, 40)), 1.0 * rng.integers(0, 2, 40)
    model.x, model.y = pyo.Var(range(40), domain=pyo.Binary), pyo.Var(bounds=(0, None))
    model.rows = pyo.Constraint(
        range(5), rule=lambda m, i: weights[i] @ list(m.x.values()) == weights[i] @ chosen
    )
    model.above = pyo.Constraint(expr=model.y >= sum(model.x.values()))
    model.cost = pyo.Objective(expr=model.y)
    solver = find_solver(warm)(model)
    assert solver.solve_milp(MilpRequest(nodes=1)).solution.objective is None
    start = solver.columns(model.x), chosen
    found = solver.solve_milp(MilpRequest(nodes=1, start=start)).solution
    assert found.objective == pytest.approx(chosen.sum())


def test_bounds_arrive_while_it_runs_and_another_thread_can_stop_it(warm, hard):
    solver, told, has_bound = find_solver(warm)(hard[0]), [], threading.Event()

    def tell(bound):
        told.append(bound)
        if bound > hard[1] - 1e-3:
            has_bound.set()

    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(solver.solve_milp, MilpRequest(600, on_bound=tell))
        assert has_bound.wait(60)
        solver.stop()
    assert running.result().solution.status == "time_limit"
    assert max(told) <= running.result().solution.bound + 1e-9 < hard[2]
    assert solver.solve_milp(MilpRequest(gap=0.2)).solution.status == "optimal"


def test_a_partial_start_tells_no_bound_above_the_optimum(warm):
    model, told = covering(8, 30), []
    solver = find_solver(warm)(model)
    start = solver.columns(model.x)[:20], np.ones(20)
    run = solver.solve_milp(MilpRequest(start=start, on_bound=told.append))
    assert max(told, default=0) <= run.solution.objective < solver._compiled.cost[:20].sum()


def test_an_lp_past_its_time_limit_can_be_solved_later(compile_model):
    model = CompiledModel(covering(40, 150)).linear().relaxed()
    solver = compile_model(model)
    assert solver.solve(time_limit=0).status == "time_limit"
    assert solver.solve().objective == pytest.approx(by_scipy(model)[1])


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("solver", ["gurobi", "cplex", "scip"])
def test_a_quadratic_with_products_or_integers_is_solved(solver, domain):
    require_solver(solver)
    model = mix(pyo.maximize, domain)
    model.cost.expr = 1 - (model.x - 3.4) ** 2 - (model.x - model.y + 4) ** 2
    solution = find_solver(solver)(model).solve()
    best = 3.4 if domain is pyo.Reals else 3
    assert solution.objective == pytest.approx(1 - (best - 3.4) ** 2, abs=1e-5)
    assert solution.values == pytest.approx([best, best + 4], abs=1e-2)


def test_an_integer_may_have_fractional_bounds(compile_model):
    solver = compile_model(model := mix(domain=pyo.Integers))
    solver.set_bounds(solver.columns(model.x), one(-3.5), one(3.5))
    assert solver.solve().objective == pytest.approx(2 * 3 + 5 * 7 + 7)
    solver.set_bounds(solver.columns(model.x), one(3.2), one(3.8))
    assert solver.solve().status == "infeasible"


def test_an_optimum_with_a_tiny_violation_of_its_first_constraint_is_read(compile_model):
    """CBC marks such a constraint in its solution file."""
    matrix = [[-1, -2, 2, 1, 2], [3, -3, 3, 1, 2], [4, -3, -1, 0, -4], [1, -5, -1, -5, -1]]
    least = np.array([16.049704174779237, 19.16530324426619, -0.95337043, -10.339161388820322])
    rows = RowBlock(csr_array(matrix, dtype=float), least, np.append(least[:2], [np.inf] * 2))
    lower, upper = np.array([[0.0, -5, 0, 0, 0], [9, 12, 10, 9, 9]])
    costs = np.array([-2.6153, 10.1866, 3.2924, -10.8419, -24.3209])
    model = LinearModel(False, 0, costs, lower, upper, lower > 0, rows)
    assert_certified(compile_model(model), model)
