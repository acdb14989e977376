"""The cuts, bounds and repair of a split model, against enumeration and SciPy's LP solver."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_models import facility, servers
from random_milps import pyomo_model, random_milp
from scipy.optimize import LinearConstraint, milp

import gridbound
from gridbound.decomposition import Proposal
from gridbound.decomposition.contract import evaluate_alone
from gridbound.decomposition.model.problem import ModelProblem
from gridbound.decomposition.model.ranges import implied_bounds
from gridbound.decomposition.model.scaled import Snapshot
from gridbound.decomposition.model.split import Split
from gridbound.models.solver import find_solver
from gridbound.models.solver.compiler import CompiledModel

SEEDS = st.integers(0, 10_000)


def problem_of(model):
    snapshot = Snapshot(gridbound.decompose(model, [model.open]))
    split = Split(snapshot.scaled, snapshot.is_master)
    return ModelProblem(split, snapshot.names, find_solver(), True)


def evaluated(problem, candidate, wants_cuts=False):
    proposal = Proposal(tuple(map(float, candidate)), wants_cuts=wants_cuts)
    return evaluate_alone(problem, proposal, {}, problem.subproblem(None))


def priced(master, candidate):
    """The master's objective at a candidate under its cuts, or None if they remove it."""
    compiled = CompiledModel(master.model)
    columns, rows = compiled.columns(master.variables), compiled.first_rows
    compiled.lower[columns] = compiled.upper[columns] = candidate
    limits = LinearConstraint(rows.matrix.toarray(), rows.lower - 1e-7, rows.upper)
    found = milp(compiled.cost, constraints=limits, bounds=(compiled.lower, compiled.upper))
    return master.objective_of(found.fun) if found.success else None


@pytest.mark.parametrize("formulation", ["single-cut", "multi-cut"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("build", [lambda s: facility(4, 6, 3, s), servers], ids=["lp", "milp"])
def test_cuts_are_tight_where_made_and_remove_no_candidate(build, seed, formulation):
    problem, rng = problem_of(build(seed)), np.random.default_rng(seed)
    master, points = problem.master_model(formulation), list(product((0, 1), repeat=4))
    truth = {each: evaluated(problem, each) for each in points}
    chosen = [points[at] for at in rng.choice(16, 5, replace=False)]
    for point in [*rng.random((3, 4)), *chosen]:
        master.add_cuts(evaluated(problem, point, wants_cuts=True).cuts)
    for point, evaluation in truth.items():
        cost = evaluation.objectives[0] if evaluation.is_feasible else None
        if point in chosen:
            assert priced(master, point) == (cost and pytest.approx(cost))
        elif cost is not None:
            assert priced(master, point) <= cost + 1e-6


def test_knapsacks_lift_the_root_above_the_lp_relaxation():
    model = facility(8, 12, 3)
    relaxed = model.clone()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(relaxed)
    lp = gridbound.decompose(relaxed).solve("exact").objective
    problem = gridbound.decompose(model)
    root = problem.solve("branch-and-bound", params={"max_nodes": 20}, workers=1)
    assert 1.05 * lp < root.bound <= problem.solve("exact").objective + 1e-6


def test_a_repeatable_cut_does_not_depend_on_earlier_solves():
    model, rng = facility(12, 20, 2), np.random.default_rng(0)
    used, points = problem_of(model), rng.integers(0, 2, (12, 12))
    for point in points:
        evaluated(used, 1 - point)
        (own,), (fresh,) = (evaluated(p, point, True).cuts for p in (used, problem_of(model)))
        for one, other in zip(own.relaxed, fresh.relaxed, strict=True):
            assert (one[1], one[2].tolist()) == (other[1], other[2].tolist())


@given(SEEDS)
def test_blocks_share_nothing_and_leave_nothing_out(seed):
    model = pyomo_model(data := random_milp(seed))
    snapshot = Snapshot(gridbound.decompose(model, [model.x[j] for j in range(data.masters)]))
    split, whole = Split(snapshot.scaled, snapshot.is_master), snapshot.scaled.linear
    rebuilt = np.zeros(whole.rows.matrix.shape)
    rebuilt[np.ix_(split.rows, split.columns)] += split.master.rows.matrix.toarray()
    for block in split.blocks:
        rebuilt[np.ix_(block.rows, block.columns)] += block.model.rows.matrix.toarray()
        rebuilt[np.ix_(block.rows, split.columns[block.links])] += block.coupling().toarray()
    assert (rebuilt == whole.rows.matrix.toarray()).all()
    columns = np.concatenate([part.columns for part in (split, *split.blocks)])
    assert sorted(columns) == list(range(len(whole.cost)))


@given(SEEDS)
def test_implied_bounds_remove_no_solution(seed):
    model = CompiledModel(pyomo_model(data := random_milp(seed))).linear()
    _, upper = implied_bounds(model)
    limits = LinearConstraint(data.matrix, data.least, data.most)
    for at in np.flatnonzero(np.isinf(data.upper)):
        highest = milp(
            -1.0 * (np.arange(len(upper)) == at),
            constraints=limits,
            bounds=(data.lower, data.upper),
        )
        if highest.success:
            assert upper[at] / data.units[at] >= -highest.fun - 1e-6
    assert (upper[np.isfinite(data.upper)] == model.upper[np.isfinite(data.upper)]).all()


@given(SEEDS)
def test_every_point_decodes_to_a_candidate_that_keeps_a_budget_and_a_choice(seed):
    model = facility(10, 2, 1)
    model.choice = pyo.Constraint(expr=sum(model.open[i] for i in range(4)) == 1)
    model.budget = pyo.Constraint(expr=sum(i * model.open[i] for i in model.open) <= 15)
    encoding = problem_of(model).encoding()
    candidate = encoding.decode(encoding.space.sample(np.random.default_rng(seed)))
    assert sum(candidate[:4]) == 1
    assert np.arange(10) @ candidate <= 15
    assert encoding.decode(encoding.encode(candidate)) == candidate
