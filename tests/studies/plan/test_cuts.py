"""Every topology of small studies is tried, so that no cut or big-M can refuse a feasible one."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from synthetic import SEEDS, line, odd_study, planning_case, two_bus_study

from gridbound.decomposition import Context
from gridbound.decomposition.bounding.cut_loop import Effort
from gridbound.models.dc.grid import Topology
from gridbound.models.solver import find_solver
from gridbound.studies.plan.master.cuts import Cut
from gridbound.studies.plan.master.expectation import stage_expectations, switched_grid
from gridbound.studies.plan.master.relaxation import PlanMilp
from gridbound.studies.plan.master.separation import Separator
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
