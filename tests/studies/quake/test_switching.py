"""Step 2 against brute force, and on the planted grids."""

from random import Random

import numpy as np
import pytest
from commands import require_solver
from hypothesis import given, settings
from hypothesis import strategies as st
from quakes import branch, case_of, least_shed, plain, quake, random_system, shed_by
from scipy.optimize import linprog
from synthetic import SEEDS, case_file

import gridbound
from gridbound.decomposition.contract import Master, Proposal
from gridbound.instances.quake.planted import planted_grid
from gridbound.models.feeder.radiality import RADIALITY
from gridbound.models.solver import MilpRequest, find_solver
from gridbound.models.supply.grid import SupplyGrid
from gridbound.models.supply.max_flow import MaxFlow
from gridbound.models.supply.screen import Screen
from gridbound.models.supply.switching import SwitchingModel, SwitchingSolver
from gridbound.studies.quake.checker import Checker
from gridbound.studies.quake.methods import METHODS, PUBLISHED, exchanged
from gridbound.studies.quake.neighbourhood import HOT, Annealing, Negotiation
from gridbound.studies.quake.problem import SwitchingProblem


def intact(keys, **options):
    return quake(keys | {"intact": True}, **options)


def shed_of(keys, result):
    loads, sources, lines, priority = plain(keys)
    opened = result.solution["open_branches"]
    closed = [line for row, line in enumerate(lines, 1) if row not in opened]
    return shed_by(loads, sources, closed, priority)


def problem_of(keys):
    grid = SupplyGrid(case_of(keys | {"intact": True}).system)
    return SwitchingProblem(MaxFlow(grid), grid.intact, 0)


def damaged_states(rng, keys, count):
    system = case_of(keys | {"intact": True}).system
    grid = SupplyGrid(system)
    shares = rng.choice([0, 0.5, 1], (count, grid.sites + grid.links), p=[0.1, 0.2, 0.7])
    return grid, grid.states(system, shares)


def optimum_of(grid, row):
    loads, capacity = dict(enumerate(row[: grid.sites])), row[grid.sites :]
    lines = list(zip(grid.graph.start, grid.graph.end, capacity[: grid.lines], strict=False))
    sources = dict(zip(grid.sources, capacity[grid.lines :], strict=True))
    return least_shed(loads, sources, lines, dict(enumerate(grid.priority)))


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "exact"}, {"method": "exact", "formulation": "spanning-tree-flow"}],
    ids=str,
)
@given(SEEDS, st.booleans())
def test_it_equals_brute_force(options, seed, priorities):
    keys = random_system(np.random.default_rng(seed), priorities=priorities)
    result, least = intact(keys, **options), least_shed(*plain(keys))
    assert result.status == "optimal"
    assert (result.objective, shed_of(keys, result)) == pytest.approx((least, least), abs=1e-6)


@given(SEEDS, st.sampled_from(list(PUBLISHED)))
def test_a_published_method_is_radial_and_truly_bounded(seed, method):
    keys = random_system(np.random.default_rng(seed), priorities=seed % 2)
    result = intact(keys | {"hga": {"generations": 3}}, method=method, seed=seed)
    assert result.objective == pytest.approx(shed_of(keys, result), abs=1e-9)
    assert result.bound == pytest.approx(least_shed(*plain(keys)), abs=1e-4)


@given(SEEDS)
def test_the_maximum_flow_equals_its_lp(seed):
    rng = np.random.default_rng(seed)
    grid, states = damaged_states(rng, random_system(rng, 12, 20, priorities=True), 3)
    flows = MaxFlow(grid)
    room, sites = flows.room(states), np.arange(grid.sites)[:, None]
    balance = np.hstack([1 * (flows.head == sites) - (flows.tail == sites), -np.eye(grid.sites)])
    found = flows.solve(states.load_mw, room).served_mw @ grid.priority
    for served, limits in zip(found, np.hstack([room, states.load_mw]), strict=True):
        costs, bounds = np.append(0 * room[0], -grid.priority), [(0, each) for each in limits]
        assert served == pytest.approx(-linprog(costs, None, None, balance, 0 * sites, bounds).fun)


@given(SEEDS, st.sampled_from([0, 2, 100]))
def test_the_screen_brackets_the_optimum_of_each_state(seed, branchings):
    rng = np.random.default_rng(seed)
    grid, states = damaged_states(rng, random_system(rng, priorities=seed % 2), 5)
    screen = Screen(grid, branchings)
    screened = screen(states)
    shed = grid.shed(states, screen.flows.serve(states, screened.closed).served_mw)
    least = np.array([optimum_of(grid, row) for row in states.rows])
    assert (screened.bound - 1e-9 <= least).all()
    assert (least <= shed + 1e-9).all()
    assert shed[screened.is_settled] == pytest.approx(screened.bound[screened.is_settled])
    assert screened.is_settled.all() or branchings < 100
    assert (screen(states.take([3])).closed == screened.closed[3]).all()


@pytest.mark.parametrize("formulation", list(RADIALITY))
@settings(max_examples=10)
@given(SEEDS)
def test_one_compiled_milp_solves_any_state(formulation, seed):
    rng = np.random.default_rng(seed)
    grid, states = damaged_states(rng, random_system(rng, priorities=True), 4)
    milp, answers = SwitchingSolver(SwitchingModel(grid, RADIALITY[formulation]), find_solver()), {}
    for at in (0, 1, 2, 3, 0):
        milp.load(state := states.take([at]))
        solution = milp.solver.solve_milp(MilpRequest()).solution
        closed, least = milp.closed_in(solution.values), optimum_of(grid, state.rows[0])
        (shed,) = grid.shed(state, MaxFlow(grid).serve(state, closed[None]).served_mw)
        assert (solution.objective, shed) == pytest.approx((least, least), abs=1e-4)
        assert answers.setdefault(at, closed.tolist()) == closed.tolist()


def test_the_lowest_priority_is_shed_first_and_equals_share():
    loads = [(2, 6, 5), (3, 4, 1), (4, 8, 1)]
    sites = [{"site": n, "load_mw": mw, "priority": weight} for n, mw, weight in loads]
    lines = [branch(1, 4, 12), branch(4, 3), branch(3, 2)]
    result = intact({"sites": [{"site": 1, "source_mw": 99}, *sites], "branches": lines})
    assert {row["site"]: row["shed_mw"] for row in result.solution["shed"]} == {3: 2, 4: 4}
    assert (result.objective, result.unit) == (6, "weighted MW")


@pytest.mark.parametrize("seed", range(10))
def test_the_planted_grid_sheds_nothing(seed):
    keys = planted_grid(8, seed)
    result = intact(keys, seed=seed)
    assert (result.status, result.objective, shed_of(keys, result)) == ("optimal", 0, 0)


def test_the_planted_grid_is_that_of_figure_14():
    loads, sources, lines, _ = plain(planted_grid())
    assert (sum(loads.values()), len(lines)) == (64, 112)
    assert [site for site, capacity in sources.items() if capacity] == [1, 8, 57, 64]


@pytest.mark.parametrize("shape", ["bushy", "winding"])
def test_weak_decoys_leave_one_forest_that_sheds_nothing(shape):
    loads, sources, lines, priority = plain(planted_grid(5, 1, 0.9, shape))
    forest = [line for line in lines if line[2] >= 1]
    assert (len(forest), shed_by(loads, sources, forest, priority)) == (21, 0)


def test_a_larger_grid_is_solved_alike_on_each_run():
    keys = planted_grid(16, 3)
    first, second = (intact(keys, seed=2, max_evaluations=5000) for _ in range(2))
    assert (first.objective, first.solution) == (0, second.solution)


@given(SEEDS)
@settings(max_examples=8)
def test_the_walks_keep_their_sums_right(seed):
    problem = problem_of(random_system(np.random.default_rng(seed), 25, 45))
    grid, random = problem.grid, Random(seed).random
    for walk, name in (
        (Annealing(problem, random, HOT), "_wanted"),
        (Negotiation(problem, random), "_carried"),
    ):
        walk.begin(problem.switching(grid.spanning(problem.capacity_mw, problem.capacity_mw)))
        for _ in range(15):
            walk.turn(0)
        kept = list(getattr(walk, name))
        walk.begin(problem.switching(np.isin(np.arange(grid.links), walk.link)))
        assert kept == pytest.approx(getattr(walk, name), abs=1e-9)


def test_branch_exchange_hands_over_the_site_that_gains_most():
    # Site 1 feeds 2, 3 and 4 over line 1. Site 4 moves, and site 3 too if line 1 stays the worse.
    sites = [{"site": n, "load_mw": 3} for n in (2, 3, 4)]
    sites = [{"site": 1, "source_mw": 20}, *sites, {"site": 5, "source_mw": 20}]
    for rating, opened in ((8, [2]), (4, [1])):
        lines = [branch(1, 2, rating), branch(2, 3, 9), branch(3, 4, 9), branch(4, 5, 7)]
        closed = exchanged(problem_of({"sites": sites, "branches": lines}), np.arange(6) != 3)
        assert np.flatnonzero(~closed).tolist() == opened


def test_table_2_has_the_papers_order_and_the_optimum():
    keys = planted_grid() | {"ablations": True, "ablation_seeds": 2, "hga": {"generations": 20}}
    table = quake(keys).tables["ablations"].set_index("method")
    assert list(table.index) == ["rs", "ga", "ir-ga", "bem-rs-ir", "hga"]
    assert (set(table.optimum), set(table.runs)) == ({0}, {2})
    means = table["mean"]
    assert min(means["rs"], means["ga"]) > means["ir-ga"] > 20 > means["bem-rs-ir"] >= means["hga"]
    alone = intact(planted_grid() | {"hga": keys["hga"], "bound_share": 0}, method="ir-ga", seed=1)
    assert alone.objective in (table.least["ir-ga"], table.most["ir-ga"])


def test_a_matpower_case_has_every_branch_as_a_switch(tmp_path):
    # Branch 3 is out of service, and the only one that can carry all 90 MW.
    path = case_file(tmp_path, ("100 0 0 0 0 1 -360", "100 0 0 0 0 0 -360"))
    result = gridbound.solve("quake", path, settings={"intact": True})
    assert (result.objective, result.solution["open_branches"]) == (0, [1, 2])
    changed = {"intact": True, "sites": [{"site": 20, "source_mw": 70}]}
    assert gridbound.solve("quake", path, settings=changed).objective == pytest.approx(20)


@pytest.mark.parametrize("solver", ["glpk", "scip"])
def test_another_solver_agrees(solver):
    require_solver(solver)
    keys = random_system(np.random.default_rng(4))
    result = intact(keys, method="exact", solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_shed(*plain(keys))))


def test_a_users_method_that_closes_loops_gives_no_answer():
    class CloseAll(Master):
        def __init__(self, problem, seed, keys):
            self.batches = [[Proposal(problem.switching(problem.is_live))]]

        def ask(self):
            return self.batches.pop() if self.batches else []

        def tell(self, evaluations):
            pass

    METHODS.register("close-all", CloseAll)
    assert intact(planted_grid(3), method="close-all").status == "no_solution"


@pytest.mark.parametrize(
    ("closed", "flow_mw", "served_mw", "fault"),
    [
        ([1, 1, 0, 0], [5, 2, 0, 0], [0, 3, 2, 0], None),
        ([1, 1, 0, 1], [5, 2, 0, 0], [0, 3, 2, 0], "form a loop"),
        ([1, 1, 1, 0], [5, 2, 0, 0], [0, 3, 2, 0], "join two sources"),
        ([1, 1, 0, 0], [6, 3, 0, 0], [0, 3, 3, 0], "carries more"),
        ([1, 0, 0, 0], [5, 2, 0, 0], [0, 3, 2, 0], "carries more"),
        ([1, 1, 0, 0], [5, 1, 0, 0], [0, 4, 1, 0], "more than its load"),
        ([1, 1, 0, 0], [2, 3, 0, 0], [0, -1, 3, 0], "less than nothing"),
        ([1, 0, 1, 0], [3, 0, -3, 0], [0, 3, 3, 0], "more than its source"),
        ([1, 1, 0, 0], [5, 2, 0, 0], [0, 3, 1, 0], "vanishes"),
        ([1, 1, 0, 0], [5, np.nan, 0, 0], [0, 3, 2, 0], "carries more"),
    ],
)
def test_the_checker_finds_each_fault(closed, flow_mw, served_mw, fault):
    sites = [{"site": 1, "source_mw": 9}, {"site": 2, "load_mw": 3}, {"site": 3, "load_mw": 3}]
    lines = [branch(1, 2, 5), branch(2, 3), branch(3, 4), branch(2, 3)]
    keys = {"sites": [*sites, {"site": 4, "source_mw": 2}], "branches": lines, "intact": True}
    checker = Checker(system := case_of(keys).system)
    claim = checker.state_after(system, {}, {}), np.array(closed) > 0, flow_mw, served_mw
    faults = checker.switching_faults(*(np.array([each]) for each in claim))
    assert fault in "; ".join(faults) if fault else not faults
