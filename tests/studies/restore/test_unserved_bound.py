"""The bound on unserved load by clause learning, against brute force and true power flows."""

from dataclasses import replace
from itertools import product
from math import inf

import numpy as np
import pytest
from feeders import EMPTY, BusOracle, SectionOracle, case_text, random_buses, random_sections
from switched_nets import random_net

import gridbound
from gridbound.decomposition.bounding.cut_loop import Effort
from gridbound.decomposition.bounding.proofs import SolverBound
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.models.feeder.conflicts import clauses
from gridbound.models.feeder.conflicts.optimistic import OptimisticFeeder, is_monotone
from gridbound.models.feeder.conflicts.subtrees import SubtreeTest
from gridbound.models.feeder.radiality import Arcs
from gridbound.models.feeder.stubs import Stubs
from gridbound.studies.restore.master.unserved import UnservedSearch
from gridbound.studies.restore.study import problem_of
from gridbound.studies.restore.subproblems.placeholders import without_placeholders

pytestmark = pytest.mark.filterwarnings("ignore")


def read(instance, keys):
    return problem_of(without_placeholders(read_restoration_case(StudyFile(instance, keys)), []))


def low_voltage_study(kind, seed, folder):
    """A small feeder with a fault near a bank and a tight voltage limit, and its oracle."""
    rng = np.random.default_rng([seed, 1])
    fault = {"fault_buses": [], "fault_branches": [int(rng.integers(1, 4))]}
    if kind == "sections":
        keys = random_sections(seed) | fault | {"max_drop_v": int(rng.integers(50, 160))}
        return read(EMPTY, keys), SectionOracle(keys)
    case, keys = random_buses(seed)
    case["bus"][:, 12] = rng.uniform(0.965, 0.995) - 0.01 * rng.random(len(case["bus"]))
    (folder / "feeder.m").write_text(case_text(case))
    return read(folder / "feeder.m", keys | fault), BusOracle(case, keys | fault)


def searched(problem, effort=Effort(None, None, None)):  # noqa: B008
    """With no incumbent to cap it, and all the work that it wants."""
    proof = SolverBound(problem.outage.worth @ ~problem.outage.is_reachable, 0.0, 0.0)
    search = UnservedSearch(problem.outage, proof)
    search.allow(10**9)
    while run := search.prepare(effort):
        run()
    assert proof.value == search.bound
    return search


@pytest.mark.parametrize("kind", ["sections", "buses"])
@pytest.mark.parametrize("seed", range(24))
def test_the_bound_is_that_of_brute_force_and_with_infeed_no_more(kind, seed, tmp_path):
    problem, oracle = low_voltage_study(kind, seed, tmp_path)
    search, (least,) = searched(problem), oracle.best(["unserved"]) or [inf]
    assert search.bound <= least + 1e-9
    if kind == "sections" or seed % 2 == 0:
        assert search.bound == pytest.approx(least, rel=1e-7)
        if search.found is not None:
            rows = frozenset(problem.outage.open_rows(search.found))
            assert oracle.scores[rows][0] == pytest.approx(least)


def at_its_limits(problem, switching):
    """The feeder with its voltage limits, ratings and capacities at those of this power flow."""
    feeder, flow = problem.case.feeder, problem.state(switching).flow
    node, link, links = flow.forest.node, flow.forest.link, feeder.links
    least, most = np.full(len(feeder.nodes.number), 0.5), np.full(len(feeder.nodes.number), 1.5)
    least[node] = most[node] = flow.voltage_pu
    ampacity, rating = feeder.nodes.max_current_pu.copy(), np.full(len(links.start), np.inf)
    terminals = np.abs(flow.current_pu)
    if feeder.has_sections:
        ampacity[node] = terminals
    else:
        if flow.terminal_current_pu is not None:
            terminals = flow.terminal_current_pu.max(axis=1)
        rating[link[link >= 0]] = terminals[link >= 0]
    rating[[each for each, _ in flow.forest.alongside]] = np.inf
    output = flow.current_pu.real[flow.forest.position[feeder.banks.node]]
    return replace(
        feeder,
        nodes=replace(
            feeder.nodes, min_voltage_pu=least, max_voltage_pu=most, max_current_pu=ampacity
        ),
        links=replace(links, max_current_pu=rating, rated_voltage_pu=None),
        banks=replace(feeder.banks, capacity_pu=output * feeder.banks.voltage_pu),
    )


def assert_no_subtree_is_refused(problem, rng, forests=6):
    """Each true power flow just keeps its limits, so no part of its forest may fail the test."""
    outage, tested = problem.outage, 0
    arcs = Arcs(outage.graph, outage.is_usable)
    stubs = Stubs(outage.feeder.links, outage.fault.links)
    for _ in range(forests):
        count = len(outage.closed)
        switching = outage.radial(rng.random(count) < 0.9, rng.random(count))
        if (flow := problem.state(switching).flow).has_collapsed or not len(arcs):
            continue
        feeder = at_its_limits(problem, switching)
        optimistic = OptimisticFeeder(feeder, arcs, outage.parallels, stubs)
        test = SubtreeTest(optimistic, flow.forest.position >= 0)
        used = np.flatnonzero(arcs.used_by(flow.forest))
        used = used[np.argsort(flow.forest.position[arcs.head[used]])].tolist()
        for top, share in product(flow.forest.node.tolist(), (1, 0.7)):
            tree, nodes = [], {top}
            for arc in used:
                if arcs.tail[arc] in nodes and rng.random() < share:
                    tree.append(arc)
                    nodes.add(arcs.head[arc])
            if tree:
                at = flow.forest.position[top]
                below = flow.forest.node[at + 1 : flow.forest.stop[at]]
                assert test.breach(tree, sum(test.infeed[node] for node in below)) is None
                tested += 1
    return tested


@pytest.mark.parametrize("kind", ["sections", "buses"])
def test_no_part_of_a_feasible_forest_is_refused(kind, tmp_path):
    problems = (low_voltage_study(kind, seed, tmp_path)[0] for seed in range(1, 24, 2))
    rng = np.random.default_rng(0)
    assert sum(assert_no_subtree_is_refused(each, rng) for each in problems) > 200


def test_nor_is_one_with_parallel_branches_and_open_ends():
    """In these, power also flows towards the bank, where a higher impedance helps."""
    valid = [read(gridbound.from_pandapower(random_net(n)[0]), {}) for n in (115, 178, 202)]
    assert all(is_monotone(each.case.feeder, each.outage.parallels) for each in valid)
    rng = np.random.default_rng(0)
    assert sum(assert_no_subtree_is_refused(each, rng, 20) for each in valid) > 100


def test_a_series_capacitor_switches_it_off(tmp_path):
    case, keys = random_buses(0)
    case["branch"][2, 3] = -0.01
    (tmp_path / "feeder.m").write_text(case_text(case))
    search = searched(read(tmp_path / "feeder.m", keys))
    assert search.found is None


def test_no_round_begins_after_the_deadline(tmp_path):
    problem, _ = low_voltage_study("sections", 0, tmp_path)
    assert searched(problem, Effort(None, 0.0, None)).found is None


def test_it_proves_the_least_unserved_load_of_a_feeder_on_which_the_milp_has_no_bound():
    keys = {"fault_branches": [40], "order": ["unserved"]}
    result = gridbound.solve("restore", "matpower:case136ma", settings=keys, max_evaluations=3000)
    assert (result.status, result.check.passed) == ("optimal", True)
    assert result.objective == pytest.approx(360.355)


class OddParity(clauses.ClauseLearning):
    """Besides its clauses, an odd number of its first five variables must be true."""

    def conflict(self, new):
        held = [literal for literal in range(10) if self.holds[literal]]
        is_even = len(held) == 5 and sum(literal % 2 == 0 for literal in held) % 2 == 0
        return [literal ^ 1 for literal in held] if is_even else None


@pytest.mark.parametrize("seed", range(20))
def test_clause_learning_equals_enumeration_through_restarts_and_pauses(seed, monkeypatch):
    monkeypatch.setattr(clauses, "_RESTART_CONFLICTS", 2)
    monkeypatch.setattr(clauses, "_FIRST_ROOM", 2)
    rng, count, search = np.random.default_rng(seed), 13, OddParity()
    drawn = np.array([2 * rng.choice(count, 4, replace=False) for _ in range(105)])
    drawn += rng.integers(2, size=drawn.shape)
    values = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    holds = np.stack([values, 1 - values], axis=2).reshape(len(values), -1).astype(bool)
    solutions = holds[holds[:, drawn].any(axis=2).all(axis=1) & (values[:, :5].sum(1) % 2 == 1)]
    search.add_variables(count)
    for clause in drawn.tolist():
        search.add_clause(clause)
    for assumed in range(2 * count):
        while (exists := search.solve(assumed, search.work + 300)) is None:
            pass
        assert exists == solutions[:, assumed].any()
        assert not exists or search.holds in solutions[solutions[:, assumed]].tolist()


def test_a_generator_helps_only_the_outlet_that_feeds_it(tmp_path):
    """Buses 3 and 4 each need the generator at bus 5, and are on different outlets."""
    case, _ = random_buses(0)
    bus, branch = np.tile(case["bus"][-1], (5, 1)), np.tile(case["branch"][0], (6, 1))
    bus[:, 0], bus[:, 1], bus[:, 12] = range(1, 6), [3, 1, 1, 1, 1], 0.98
    bus[:, 2], bus[:, 3] = [0, 1, 3, 2, -2], 0
    branch[:, :2] = (1, 2), (1, 3), (3, 5), (1, 4), (2, 4), (2, 5)
    branch[:, 2], branch[:, 3], branch[:, 5] = [0.08, 0.08, 0.001, 0.01, 0.001, 0.001], 0, 0
    branch[:, 10] = 1, 1, 1, 1, 0, 0
    gen = case["gen"][:1].copy()
    gen[:, 5], gen[:, 8] = 1, 99
    case |= {"bus": bus, "branch": branch, "gen": gen}
    keys = {
        "fault_branches": [4],
        "branch_data": [{"branch": n + 1, "switch": "remote"} for n in range(6)],
    }
    (tmp_path / "feeder.m").write_text(case_text(case))
    assert BusOracle(case, keys).best(["unserved"]) == [2000]
    assert searched(read(tmp_path / "feeder.m", keys)).bound == pytest.approx(2000)
