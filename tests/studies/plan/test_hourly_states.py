"""The search with hours, DC links and lists of outages, against an LP on SciPy for each state."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from synthetic import line, planning_case, random_study, solve, two_bus_study

from gridbound.decomposition import Context
from gridbound.decomposition.bounding.cut_loop import Effort
from gridbound.instances.plan.planning import FrontRules
from gridbound.models.solver import find_solver
from gridbound.studies.plan.encoding import Encoding
from gridbound.studies.plan.master.cuts import Cut
from gridbound.studies.plan.master.expectation import stage_expectations, switched_grid
from gridbound.studies.plan.master.outage_list import OutageList
from gridbound.studies.plan.master.relaxation import PlanMilp
from gridbound.studies.plan.master.separation import Separator
from gridbound.studies.plan.pareto.problem import CostKey, FrontProblem
from gridbound.studies.plan.states import StateSpace
from gridbound.studies.plan.subproblems.outages import StageOutages
from gridbound.studies.plan.subproblems.reinforcement import reinforce
from gridbound.studies.plan.subproblems.reliability import StageReliability

OUTAGES = "connected", [1, 3], "single", "none", "probability"


class System:
    """A synthetic study with hours and a link, and its states written out one by one."""

    def __init__(self, seed, size=4, extra_lines=0, hours=2, least_load=-10.0, **rules):
        rng = np.random.default_rng(seed)
        keys = random_study(rng, 0, size=size, extra_lines=extra_lines, odd=False)
        self.buses, units = [row["bus"] for row in keys["buses"]], keys["generators"]
        self.weight = rng.integers(1, 5, hours)
        self.load = rng.choice([least_load, 0, 20, 35, 60], (hours, size))
        self.most = np.tile([unit["max_mw"] for unit in units], (hours, 1))
        self.most[:, 1:] *= rng.uniform(0, 1, (hours, 2))
        self.cost = np.tile([unit["cost_per_mwh"] for unit in units], (hours, 1))
        self.cost[:, 0] = rng.uniform(5, 60, hours)
        for unit in units:
            unit["min_mw"] = float(rng.choice([0, 0, 4])) if seed % 3 == 0 else 0
        self.least = np.minimum([unit["min_mw"] for unit in units], self.most)
        for branch in keys["branches"]:
            branch["retirable"] = bool(rng.random() < 0.3)

        def table(names, rows):
            rows = enumerate(rows.tolist(), 1)
            return [{"hour": n} | dict(zip(map(str, names), row, strict=True)) for n, row in rows]

        def pair():
            return rng.choice(self.buses, 2, replace=False).tolist()

        start, end = pair()
        keys |= {
            "hours": table(["weight"], self.weight[:, None]),
            "hourly_load": table(self.buses, self.load),
            "hourly_availability": table([2, 3], self.most[:, 1:]),
            "hourly_cost": table([1], self.cost[:, :1]),
            "links": [{"from": start, "to": end, "max_mw": 15, "min_mw": -15 * (seed % 2)}],
            "candidates": [line(*pair(), rating_mw=50, cost=3, max_new=n) for n in (1, 1, 2)],
            "copy_branches": False,
            "minimum_outputs": True,
            "outages": OUTAGES[seed % len(OUTAGES)],
            "outage_probability": 0.1,
        }
        self.keys, case = keys | rules, planning_case(keys | rules)
        links = case.operation.links
        if seed % 2 == 0:  # what only a network's own file can state
            efficiency = rng.uniform(0.8, 1, (hours, 1))
            links = replace(links, efficiency=efficiency, loss_mw=np.array([0.5 * (seed % 4 > 0)]))
        self.efficiency = np.broadcast_to(links.efficiency, (hours, 1))[:, 0]
        self.loss = links.loss_mw[0]
        self.case = replace(case, operation=replace(case.operation, links=links))
        self.losses = cache(self._losses)

    def program(self, left, hour, rating_mw=None):
        """The columns are 3 outputs, the link, then by bus the load shed, and the angles."""
        size, kinds, at = len(self.buses), self.case.circuits.lines, self.buses.index
        (link,), load = self.keys["links"], self.load[hour]
        incidence = np.zeros((len(left), size))
        for row, ends in zip(
            incidence, zip(kinds.from_bus, kinds.to_bus, strict=True), strict=True
        ):
            row[list(map(at, ends))] = 1, -1
        flow = incidence / kinds.x_pu[:, None]
        supply = np.eye(size)[:, [at(unit["bus"]) for unit in self.keys["generators"]]]
        delivered = np.eye(size)[at(link["to"])]
        moved = self.efficiency[hour] * delivered - np.eye(size)[at(link["from"])]
        flows = np.pad(flow[np.array(left) > 0], ((0, 0), (4 + size, 0)))
        rating_mw = kinds.rating_mw if rating_mw is None else rating_mw
        return {
            "A_eq": np.column_stack([supply, moved, np.eye(size), -(incidence.T * left) @ flow]),
            "b_eq": load + self.loss * delivered,
            "A_ub": np.vstack([flows, -flows]),
            "b_ub": np.tile(rating_mw[np.array(left) > 0], 2),
            "bounds": [
                *zip(self.least[hour], self.most[hour], strict=True),
                (link["min_mw"], link["max_mw"]),
                *zip(np.minimum(load, 0), np.maximum(load, 0), strict=True),
                *[(None, None)] * size,
            ],
        }

    def _losses(self, left, hour):
        program, size = self.program(left, hour), len(self.buses)
        shed = np.concatenate([np.zeros(4), self.load[hour] > 0, np.zeros(size)])
        if self.case.rules.wind_rule == "must-take":
            bounds = list(program["bounds"])
            bounds[1:3] = [(mw, mw) for mw in self.most[hour, 1:]]
            if (found := linprog(shed, **program | {"bounds": bounds})).success:
                return np.array([found.fun, 0])
        if not (found := linprog(shed, **program)).success:
            return np.full(2, np.inf)
        program["A_ub"] = np.vstack([program["A_ub"], shed])
        program["b_ub"] = np.append(program["b_ub"], found.fun + 1e-9)
        taken = linprog(-1.0 * np.isin(np.arange(len(shed)), [1, 2]), **program)
        return np.array([found.fun, self.most[hour, 1:].sum() + taken.fun])

    def states(self, counts):
        """Each state's probability, the circuits that it leaves, and its hour."""
        rules, unit = self.case.rules, np.eye(len(counts), dtype=int)
        if rules.samples:
            drawn = StateSpace(self.case).samples(counts)
            return [(1 / len(drawn), counts - unit[list(f)].sum(0), h) for f, (h,) in drawn]
        odds = counts * self.case.failing(counts) * (1 / 9 if rules.outages == "probability" else 1)
        odds = np.append(odds, rules.outages == "probability" or not odds.any())
        return [
            (share * chance, left, hour)
            for share, left in zip(odds / odds.sum(), [*(counts - unit), counts], strict=True)
            for hour, chance in enumerate(self.weight / self.weight.sum())
            if share
        ]

    def expected(self, counts):
        return sum(p * self.losses(tuple(left), hour) for p, left, hour in self.states(counts))

    def random_counts(self, rng):
        kinds = self.case.circuits
        return rng.binomial(kinds.existing, 0.9) + rng.binomial(kinds.max_new, 0.5)


def topologies(switched):
    return np.array(list(product(*map(range, switched.least, switched.most + 1))))


@pytest.mark.parametrize(
    ("seed", "rules"),
    [
        *((seed, {}) for seed in range(8)),
        (8, {"wind_rule": "must-take", "outages": "connected"}),
        (12, {"samples": 12}),
        (14, {"samples": 12}),
    ],
)
def test_expectations_and_verdicts_equal_enumeration(seed, rules):
    system, rng = System(seed, size=6, extra_lines=2, hours=3, **rules), np.random.default_rng(seed)
    tuned = StageReliability(system.case, 0, find_solver())
    for counts in [system.random_counts(rng) for _ in range(2)]:
        shedding, curtailment = system.expected(counts)
        found = tuned.expect(counts)
        assert (found.unsolvable > 0) == (shedding == np.inf)
        if found.unsolvable:
            assert not tuned.holds(counts, (np.inf, np.inf))
            continue
        assert found.shedding_mw == pytest.approx(shedding, abs=1e-5)
        assert found.curtailment_mw == pytest.approx(curtailment, abs=1e-5)
        for step in (10, 1, 1e-3):
            assert shedding < step or not tuned.holds(counts, (shedding - step, np.inf))
            assert curtailment < step or not tuned.holds(counts, (np.inf, curtailment - step))
            assert tuned.holds(counts, (shedding + step, curtailment + step))


def test_bases_from_earlier_topologies_spare_solves_and_give_the_same_optima():
    solves, reused = np.zeros(2), 0
    for seed in (1, 2, 5, 7, 10):
        system = System(seed, size=10, extra_lines=8, hours=3, load_scale=0.6, generation_scale=2)
        case, counts = system.case, system.case.circuits.existing
        warm, cold = (StageOutages(case, 0, find_solver(), None) for _ in range(2))
        list(warm.harmful(counts))
        before, counts = warm.model.solves, counts + (np.arange(len(counts)) == len(counts) - 1)
        found = {(each.failure, each.hour): each.low for each in warm.harmful(counts)}
        list(cold.harmful(counts))
        solves += warm.model.solves - before, cold.model.solves
        for (failure, hour), optimum in found.items():
            left = counts - np.isin(np.arange(len(counts)), failure)
            cold.model.switch(enumerate(left))
            cold.model.load(hour)
            solved = cold.model.solve(cold.available_mw[hour])
            assert optimum.shedding_mw == pytest.approx(solved.shedding_mw, abs=1e-6)
            assert optimum.curtailment_mw == pytest.approx(solved.curtailment_mw, abs=1e-6)
            if optimum.prices_and_flows:
                reused += 1
                # Strong duality: at these prices, the sources and the lines' rent give the optimum.
                price, flow_mw = optimum.prices_and_flows()
                rent = left * flow_mw @ (price[cold.grid.to_index] - price[cold.grid.from_index])
                own, wind_mw = cold.model.sources.at(hour), cold.available_mw[hour]
                loss_mw = own.least_loss_mw(price, (1e6, 1), wind_mw)
                assert loss_mw - rent == pytest.approx(solved.curtailment_mw, abs=1e-6)
    assert reused > 50
    assert solves[0] < solves[1]


def test_shedding_is_the_same_where_curtailment_is_unlimited():
    system = System(2, size=6, hours=3, max_curtailment_share=1)
    counts = system.case.circuits.existing
    shedding, curtailment = system.expected(counts)
    found = StageReliability(system.case, 0, find_solver()).expect(counts)
    assert shedding > 0 < curtailment
    assert (found.shedding_mw, found.curtailment_mw) == (pytest.approx(shedding), 0)


def test_a_link_serves_load_under_the_wind_levels_too():
    link = {"from": 1, "to": 2, "max_mw": 40, "min_mw": 0, "efficiency": 0.9}
    case = planning_case(two_bus_study(links=[link]))
    found = StageReliability(case, 0, find_solver()).expect(case.circuits.existing)
    assert found.shedding_mw == pytest.approx(50 - 0.9 * 40)


@cache
def limited(seed, samples=0):
    """A case whose limits some of its topologies keep, with all those and their losses."""
    system = System(seed, samples=samples)
    every = topologies(switched_grid(system.case))
    losses = np.array([system.expected(counts) for counts in every])
    finite = losses[np.isfinite(losses[:, 0])]
    most_mw = np.quantile(finite, 0.5, axis=0) + 0.01 if len(finite) else np.ones(2)
    shares = most_mw / (system.case.total_load_mw(0), system.case.wind_mw(0))
    limits = dict(zip(("max_shedding_share", "max_curtailment_share"), shares, strict=True))
    case = replace(system.case, rules=system.case.rules.model_copy(update=limits))
    return case, every, losses - most_mw


CUT_CASES = [(0, 0), (1, 0), (2, 0), (3, 0), (5, 0), (6, 0), (14, 8)]


@pytest.mark.parametrize(("seed", "samples"), CUT_CASES)
def test_cuts_refuse_no_feasible_topology(seed, samples):
    case, every, excess = limited(seed, samples)
    switched, holds = switched_grid(case), excess.max(axis=1) <= 0
    levels = np.array([switched.levels_of(counts) for counts in every])
    separator = Separator(case, 0, True, None, find_solver())
    for counts in every[~holds]:
        cuts = [cut for cut in separator.cuts(counts) if isinstance(cut, Cut)]
        assert any(cut.removes(switched.levels_of(counts)) for cut in cuts)
        for cut in cuts:
            is_kept = levels[:, list(cut.levels)] @ cut.weights >= cut.least - 1e-7
            # A connection cut also refuses what keeps the limits only as islands.
            assert is_kept[holds & is_connected(case, every)].all()


def is_connected(case, every):
    grid = switched_grid(case).grid
    return np.array([len(set(grid.references(counts))) == 1 for counts in every])


def allows(case, counts):
    """Whether the extensive MILP has a solution with these counts, by stage and kind."""
    milp, switched = PlanMilp(case, stage_expectations(case), Context(), True), switched_grid(case)
    for stage, row in enumerate(counts):
        levels = enumerate(switched.levels_of(row))
        milp.add([Cut(stage, (level,), (2 * taken - 1,), taken) for level, taken in levels])
    return bool(milp.prepare(Effort(None, None, None))().candidates)


@pytest.mark.parametrize(("seed", "samples"), CUT_CASES)
def test_the_extensive_milp_draws_the_line_where_shedding_does(seed, samples):
    case, every, excess = limited(seed, samples)
    connected = is_connected(case, every)
    every, excess = every[connected], excess[connected]
    nearest = np.argsort(np.abs(excess[:, 0]))
    for at in [at for at in nearest if excess[at].max() <= 0][:2]:
        assert allows(case, [every[at]])
    for at in [at for at in nearest if excess[at, 0] > 1e-3][:2]:
        assert not allows(case, [every[at]])


@pytest.mark.parametrize("outages", ["connected", [1, 3]])
@pytest.mark.parametrize("seed", range(4))
def test_the_tables_of_a_list_bound_its_outages_in_every_other_topology(seed, outages):
    case = System(seed, size=5, outages=outages).case
    switched = switched_grid(case)
    listed, every = OutageList(case, switched), topologies(switched)
    failing, lines = np.array([*map(case.failing, every)]), np.arange(every.shape[1])
    totals = (every * failing).sum(axis=1)
    assert (failing >= listed.always_fails & (every > 0)).all()
    for counts, fails, total in zip(every, failing, totals, strict=True):
        added = listed.most_added(counts)
        assert not switched.at(added, counts).any()
        assert (total + added[lines, every].sum(axis=1) >= totals).all()
        for owner in np.flatnonzero(fails).tolist() or [None]:
            ending = listed.ending(owner, counts)
            stays = totals == 0 if owner is None else failing[:, owner] | (every[:, owner] == 0)
            assert not switched.at(ending, counts).any()
            assert (stays | ending[lines, every].any(axis=1)).all()


def test_reinforcement_meets_the_limits_over_hours():
    hours = {"hours": "all", "hourly_load": [{"hour": 1, "2": 30}, {"hour": 2, "2": 100}]}
    case = planning_case(two_bus_study(**hours))
    outages = StageOutages(case, 0, find_solver(), None)
    assert reinforce(case, outages, case.circuits.existing, case.limits_mw(0), 0).tolist() == [3]


@pytest.mark.parametrize("budget", [(10,), (20,), (10, 0, 10), (0, 10, 10)])
def test_the_milp_allows_just_the_plans_within_the_budget(budget):
    keys = two_bus_study(stages=3, outages="none", max_shedding_share=1)
    keys["branches"] *= 2
    case = replace(planning_case(keys), budget=budget)
    code = Encoding(case)
    for counts in ([3, 3, 3], [2, 3, 4], [3, 2, 3], [1, 2, 3], [1, 1, 2], [4, 2, 2], [2, 2, 4]):
        counts = np.array(counts)[:, None]
        assert allows(case, counts) == (not case.breaches(code.plan(code.layout(counts))))


def optimum(case, stages):
    parts = [stage_expectations(case)[stage] for stage in stages]
    found = PlanMilp(case, parts, Context()).prepare(Effort(None, None, None))().candidates
    return [counts[0] for counts in found[0]] if found else None


def test_must_build_fixes_levels_and_a_stage_alone_spends_the_budgets_so_far():
    case = planning_case(two_bus_study(stages=3, retirement=False))
    case = replace(case, must_build=np.array([[0], [1], [2]]), budget=(10, 10, 0))
    assert optimum(case, range(3)) == [2, 3, 3]
    assert [optimum(case, [stage]) for stage in range(3)] == [[1], [2], [3]]
    assert optimum(replace(case, budget=(10, 0, 5)), [2]) is None


@pytest.mark.parametrize(
    ("seed", "least_load", "factor"),
    [(0, 10, 1.2), (1, -10, 1.2), (2, 10, 1), (5, 10, 1.2), (8, -10, 1), (14, 10, 1)],
)
def test_the_fronts_fuel_and_rent_equal_enumeration(seed, least_load, factor):
    system = System(seed, 6, 2, 3, least_load, emergency_rating=factor)
    case, rules, size = system.case, FrontRules(), len(system.buses)
    answer = FrontProblem(case, rules, find_solver()).subproblem(None)

    def cheapest(left, hour, penalty, rating_mw=None):
        shed = rules.shedding_penalty_per_mwh * (system.load[hour] > 0)
        linear = system.cost[hour] - [0, penalty, penalty]
        costs = np.concatenate([linear, [0], shed, np.zeros(size)])
        return linprog(costs, **system.program(left, hour, rating_mw))

    for counts in (case.circuits.existing, case.circuits.most):
        fuel, penalty = 0, rules.curtailment_penalty_per_mwh
        for chance, left, hour in system.states(counts):
            rating_mw = case.circuits.emergency_mw if (left < counts).any() else None
            found = cheapest(left, hour, penalty, rating_mw)
            fuel += chance * (found.fun + penalty * system.most[hour, 1:].sum())
        found = answer(CostKey(0, counts.astype(np.int8).tobytes()))
        assert found[0] == pytest.approx(fuel)
        if least_load > 0:  # the rent's dispatch spills no negative load
            limits = system.program(counts, 0)["b_ub"]
            rents = [-cheapest(counts, hour, 0).ineqlin.marginals @ limits for hour in range(3)]
            assert found[1] == pytest.approx(np.average(rents, weights=system.weight), abs=1e-3)


def test_the_fronts_fuel_follows_quadratic_costs_by_hour():
    loads = [{"hour": 1, "2": 30}, {"hour": 2, "2": 50}]
    case = planning_case(two_bus_study(hours="all", hourly_load=loads))
    units = replace(case.operation.generators, cost_per_mw2h=np.array([[0.1], [0.3]]))
    case = replace(case, operation=replace(case.operation, generators=units))
    fuel, _ = FrontProblem(case, FrontRules(), find_solver()).subproblem(None)(CostKey(0, b"\2"))
    assert fuel == pytest.approx((10 * 30 + 0.1 * 30**2 + 10 * 50 + 0.3 * 50**2) / 2)


def test_a_front_over_hours_passes_its_check():
    keys = System(5, least_load=10, emergency_rating=1.2, max_shedding_share=0.5).keys
    result = solve("plan", keys | {"front": {"population": 8}}, method="nsga2", max_evaluations=24)
    assert result.has_answer
    assert not result.check.problems
    assert not [each for each in result.warnings if "refused" in each]
