"""Every topology of small studies is tried, so that no cut or big-M can refuse a feasible one."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from random_plans import NEEDS, random_features, random_plan_study
from synthetic import SEEDS, line, odd_study, planning_case, two_bus_study

from gridbound.decomposition import Context
from gridbound.decomposition.bounding.cut_loop import Effort
from gridbound.models.dc.grid import Topology
from gridbound.models.solver import find_solver
from gridbound.studies.plan.master.cuts import Cut, State
from gridbound.studies.plan.master.expectation import stage_expectations, switched_grid
from gridbound.studies.plan.master.relaxation import PlanMilp
from gridbound.studies.plan.master.separation import Separator
from gridbound.studies.plan.master.tightening.bus_sets import BusSets
from gridbound.studies.plan.master.tightening.cutting_lp import CuttingLp
from gridbound.studies.plan.master.tightening.fractional import FractionalSeparator
from gridbound.studies.plan.master.tightening.rounding import deepest
from gridbound.studies.plan.problem import PlanProblem


def topologies(switched):
    return np.array(list(product(*map(range, switched.least, switched.most + 1))))


def verdicts(case):
    """Each topology of the first stage, and whether it keeps the limits."""
    every = topologies(switched_grid(case))
    violation = PlanProblem(case, find_solver()).subproblem(None)
    keys = [(0, counts.astype(np.int8).tobytes(), False) for counts in every]
    return every, np.array([violation(key) == 0 for key in keys])


@pytest.mark.parametrize("has_kirchhoff", [True, False])
@given(seed=SEEDS)
def test_a_cut_refuses_its_topology_and_no_feasible_one(has_kirchhoff, seed):
    rng = np.random.default_rng(seed)
    case = planning_case(odd_study(rng))
    (every, holds), switched = verdicts(case), switched_grid(case)
    feasible = np.reshape(
        [switched.levels_of(each) for each in every[holds]], (holds.sum(), len(switched.level_line))
    )
    separator = Separator(case, 0, has_kirchhoff, None, find_solver())
    # Those with many circuits are the nearest to feasible, and need the subtlest cuts.
    broken = sorted(every[~holds], key=lambda counts: -counts.sum() * rng.random())
    for counts in broken[:15]:
        cuts = [cut for cut in separator.cuts(counts) if isinstance(cut, Cut)]
        assert cuts or not has_kirchhoff
        for cut in cuts:
            assert cut.removes(switched.levels_of(counts))
            assert (feasible[:, list(cut.levels)] @ cut.weights >= cut.least - 1e-7).all()


def any_rules(seed):
    """Odd rules of reliability, or else hours, links and lists of outages."""
    if seed % 2:
        return planning_case(odd_study(np.random.default_rng(seed)))
    kept = [name for name in random_features(seed) if "total" not in {name, *NEEDS.get(name, ())}]
    return planning_case(random_plan_study(seed, kept))


def rounded_cuts(family, expectation, rng, most_weight):
    """Yields cuts at points between two topologies, each with the point."""
    switched, every = expectation.switched, topologies(expectation.switched)
    sets = BusSets(expectation, rng)
    benders = FractionalSeparator(expectation, find_solver(), None, rng)
    benders.most_weight = most_weight
    for _ in range(12 if family == "topology" else 6):
        one, other = rng.choice(every, 2)
        own, core = switched.levels_of(one), switched.levels_of(other)
        point = own if family == "topology" else own + rng.random() * (core - own)
        if family == "topology":
            cuts = benders.cuts_of(one, core)
        else:
            cuts = sets.cuts(point, most_weight) if family == "sets" else benders.cuts(point, 4)
        yield from ((cut, point) for cut in cuts)


@pytest.mark.parametrize("seeds", [range(10)])
def test_a_rounded_cut_removes_its_point_and_no_feasible_topology(seeds):
    tested = dict.fromkeys(["sets", "point", "topology"], 0)
    for seed in seeds:
        case, rng = any_rules(seed), np.random.default_rng(seed)
        every, holds = verdicts(case)
        if not holds.any():
            continue
        expectation = stage_expectations(PlanProblem(case, find_solver()).relaxed_case)[0]
        weights = np.array([expectation.outages.total(each) for each in every[holds]])
        most_weight = rng.choice(weights)
        feasible = np.array([expectation.switched.levels_of(each) for each in every[holds]])
        feasible = feasible[weights <= most_weight]
        for family in tested:
            for cut, point in rounded_cuts(family, expectation, rng, most_weight):
                tested[family] += 1
                assert cut.removes(point)
                assert (feasible[:, list(cut.levels)] @ cut.weights >= cut.least - 1e-7).all(), seed
    assert min(tested.values()) >= 10


def test_rounding_keeps_every_solution_of_any_inequality():
    keys = odd_study(np.random.default_rng(1), max_new_circuits=2)
    switched, rng = switched_grid(planning_case(keys)), np.random.default_rng(0)
    every, found = topologies(switched), 0
    lines = np.arange(every.shape[1])
    for _ in range(300):
        supply = rng.normal(1, 1.5, switched.counts.shape).cumsum(axis=1)
        supply[rng.random(supply.shape) < 0.03] = np.inf
        sums = supply[lines, every].sum(axis=1)
        need = np.quantile(sums[sums < np.inf], rng.random()) if sums.min() < np.inf else 0
        origins = rng.choice(every, 3)
        levels = rng.dirichlet([3, 1, 1]) @ [switched.levels_of(each) for each in origins]
        shares = switched.shares_of(levels)
        if rounded := deepest(switched, supply, need, shares, origins, 1e-3):
            found += 1
            assert (rounded.gain * shares).sum() < rounded.need
            assert (
                rounded.gain[lines, every[sums >= need]].sum(axis=1) >= rounded.need - 1e-9
            ).all()
    assert found > 50


def test_no_plan_within_the_cutoff_has_more_outages_than_the_bound():
    fallen = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        case = planning_case(odd_study(rng, outages="single", samples=0, max_shedding_share=0.01))
        (expectation,), code = stage_expectations(case), PlanProblem(case, find_solver()).encoding
        every = topologies(expectation.switched)
        costs = np.array([code.cost(code.layout(each[None])) for each in every])
        lp, cutoff = CuttingLp([expectation], Context()), np.quantile(costs, 0.2)
        fallen += lp.limit_weights(cutoff)
        assert every[costs <= cutoff].sum(axis=1).max() <= lp._separators[0].most_weight
    assert fallen >= 4


@pytest.mark.parametrize("seeds", [range(7)])
def test_flow_bounds_keep_every_feasible_topology_within_the_cutoff(seeds):
    narrowed = 0
    for seed in seeds:
        case = planning_case(odd_study(np.random.default_rng(seed), outages="none", samples=0))
        (every, holds), (expectation,) = verdicts(case), stage_expectations(case)
        code, switched = PlanProblem(case, find_solver()).encoding, expectation.switched
        costs = {code.cost(code.layout(each[None])): each for each in every[holds]}
        if not (cheapest := sorted(costs)[:3]):
            continue
        milp, effort = PlanMilp(case, [expectation], Context()), Effort(None, None, None)
        milp.add([State(0, 0, wind) for wind in range(len(expectation.winds.chances))])
        milp.proof.observe(cheapest[-1])
        while tighten := milp.prepare_tightening(effort):
            tighten()
        rated_mw = switched.most * np.array(switched.flow_range_mw)
        narrowed += any((each != rated_mw).any() for each in milp._flow_bounds._ranges_mw.values())
        master, solver = milp.compile(None)
        for cost in cheapest:
            levels = switched.levels_of(costs[cost])
            solver.set_bounds(solver.columns(master.model.in_service), levels, levels)
            assert solver.solve().objective == pytest.approx(cost), seed
    assert narrowed >= 2


@pytest.mark.parametrize("formulation", ["disjunctive", "transport"])
@given(seed=SEEDS)
def test_the_extensive_milp_allows_a_feasible_topology(formulation, seed):
    rng = np.random.default_rng(seed)
    case = planning_case(odd_study(rng))
    (every, holds), switched = verdicts(case), switched_grid(case)
    for counts in sorted(every[holds], key=lambda counts: counts.sum() + 3 * rng.random())[:2]:
        milp = PlanMilp(case, stage_expectations(case), Context(formulation=formulation), True)
        levels = enumerate(switched.levels_of(counts))
        milp.add([Cut(0, (level,), (2 * taken - 1,), taken) for level, taken in levels])
        (layout,) = milp.prepare(Effort(None, None, None))().candidates
        assert list(layout[0]) == list(counts)


@given(seed=SEEDS)
def test_no_angle_within_an_island_passes_its_big_m(seed):
    rng = np.random.default_rng(seed)
    switched = switched_grid(planning_case(odd_study(rng)))
    grid, (low, high) = switched.grid, switched.flow_range_mw
    lost = ((int(rng.integers(grid.line_count)), 0),)
    spans = switched.angle_spans(lost)
    for counts in rng.permutation(topologies(switched))[:40]:
        left = switched.at(switched.left(lost), counts)
        reference = Topology(grid, left).reference
        # Along a spanning tree every line can be at a limit at once. Loops only hold angles back.
        tree = np.zeros(len(left), dtype=int)
        for each in sorted(np.flatnonzero(left), key=lambda each: -counts[each] * rng.random()):
            joined = grid.references(tree)
            tree[each] = joined[grid.from_index[each]] != joined[grid.to_index[each]]
        flow = np.clip(np.where(rng.random(len(left)) < 0.5, low, high), -1e4, 1e4)
        across = flow / grid.susceptance_pu + grid.shift
        incidence = grid.incidence.toarray()
        across = incidence @ np.linalg.lstsq(incidence[tree > 0], across[tree > 0], rcond=None)[0]
        flow = grid.susceptance_pu * (across - grid.shift)
        if ((flow >= low - 1e-6) & (flow <= high + 1e-6))[left > 0].all():
            is_within = reference[grid.from_index] == reference[grid.to_index]
            assert (np.abs(across) <= spans + 1e-6)[is_within].all()


def test_a_shortest_path_is_a_big_m_only_while_it_is_sure():
    keys = two_bus_study(copy_branches=False, candidates=[line(1, 2, rating_mw=5, cost=1)])
    keys["buses"] += [{"bus": 3, "load_mw": 0}, {"bus": 4, "load_mw": 0}]
    ratings = {(1, 3): 10, (3, 2): 10, (1, 4): 10, (4, 2): 40}
    keys["branches"] = [line(*ends, rating_mw=mw, cost=1) for ends, mw in ratings.items()]
    kept, retirable = (
        switched_grid(planning_case(keys | {"retirement": r})) for r in (False, True)
    )
    by_3, by_4 = 0.1 * (10 + 10), 0.1 * (10 + 40)
    assert kept.angle_spans(())[-1] == pytest.approx(by_3)
    assert kept.angle_spans(((0, 0),))[-1] == pytest.approx(by_4)
    assert retirable.angle_spans(())[-1] >= by_4
