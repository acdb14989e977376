"""A user's Pyomo model, decomposed, against the whole MILP on HiGHS. All runs use one core.

Give the names of the parts to run; by default all do. Each time starts from the built model.
"""

import gc
import os
import resource
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter

import highspy
import numpy as np
import own_model_peer as peer
import pyomo.environ as pyo
from timing import meets, race, verdict

import gridbound
from gridbound.decomposition.model.problem import ModelProblem
from gridbound.decomposition.model.scaled import Snapshot
from gridbound.decomposition.model.split import Split
from gridbound.heuristics import GA
from gridbound.models.solver import HighsSolver, find_solver
from gridbound.studies.core.driver import Driver
from gridbound.studies.core.options import Options

EXAMPLES = Path(__file__).parents[1] / "examples"
facility = runpy.run_path(str(EXAMPLES / "facility_location.py"))["build"]
SEEDS, MOST_SECONDS = range(5), 150


def whole_milp(model):
    """Seconds, objective and bound of plain HiGHS, at its own gap of 1e-4."""
    gc.collect()
    began = perf_counter()
    highs = HighsSolver(model)._backend.highs
    highs.setOptionValue("time_limit", float(MOST_SECONDS))
    highs.resetGlobalScheduler(True)
    highs.run()
    return perf_counter() - began, highs.getObjectiveValue(), highs.getInfo().mip_dual_bound


def decomposed(model, method="hybrid", seconds=600):
    gc.collect()
    began = perf_counter()
    result = gridbound.decompose(model).solve(method, time_limit=seconds, workers=1)
    return perf_counter() - began, result


def against_the_milp(name, build):
    """The ratio of the times. Where HiGHS is stopped, the true one is higher."""
    ratios = []
    for seed in SEEDS:
        model = build(seed)
        (own, result), (theirs, objective, bound) = decomposed(model), whole_milp(model)
        slack = 1e-6 * abs(objective)
        assert result.status == "optimal"
        assert min(objective, bound) - slack <= result.objective <= max(objective, bound) + slack
        ending = "stopped" if theirs >= MOST_SECONDS else "proven"
        print(
            f"{name}, seed {seed}: hybrid proves {result.objective:.2f} in {own:.1f} s; HiGHS has "
            f"{objective:.2f} and a bound of {bound:.2f} in {theirs:.1f} s ({ending})",
            flush=True,
        )
        ratios.append(theirs / own)
    return geometric_mean(ratios)


def speed():
    ratio = against_the_milp("200 scenarios", lambda seed: facility(scenarios=200, seed=seed))
    return meets("hybrid against HiGHS, geometric mean", ratio, 4)


def alone(scenarios, seed):
    decomposed(facility(sites=3, scenarios=1))  # for the imports
    seconds, result = decomposed(facility(scenarios=scenarios, seed=seed))
    assert result.status == "optimal"
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def scale():
    ratios, peak = [], 0
    for seed in SEEDS:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            (small, _), (large, memory) = pool.map(alone, (200, 1000), (seed, seed))
        print(f"seed {seed}: 200 in {small:.1f} s; 1,000 in {large:.1f} s and {memory:.2f} GB")
        ratios, peak = [*ratios, large / small], max(peak, memory)
    is_met = (ratio := geometric_mean(ratios)) <= 7 and peak < 2
    print(f"1,000 scenarios: {ratio:.1f}x, {peak:.2f} GB (at most 7x, 2 GB: {verdict(is_met)})")
    return is_met


def other_benders():
    if not peer.is_installed():
        print(f"{peer.NAME} is not installed")
        return True
    for scenarios in (5, 200):
        model = facility(scenarios=scenarios)
        (own, result), theirs = decomposed(model), peer.solve(model, MOST_SECONDS)
        print(f"{scenarios} scenarios: hybrid proves {result.objective:.2f} in {own:.1f} s")
        print("  {}: {:.1f} s, objective {}, bound {}".format(peer.NAME, *theirs))
    return True


def lot_sizing(seed, items=4, periods=12):
    """Capacitated lot sizing: one block, and a weak LP bound that a solver's own cuts mend."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    demand, setup = rng.integers(20, 120, (items, periods)), rng.integers(100, 500, items).tolist()
    capacity, cells = 130 * items, [(i, t) for i in range(items) for t in range(periods)]
    m.runs = pyo.Var(cells, domain=pyo.Binary)
    m.made, m.stock = (pyo.Var(cells, domain=pyo.NonNegativeReals) for _ in range(2))
    m.rules = pyo.ConstraintList()
    for i, t in cells:
        before = m.stock[i, t - 1] if t else 0
        m.rules.add(before + m.made[i, t] - m.stock[i, t] == int(demand[i, t]))
        m.rules.add(m.made[i, t] <= min(capacity, int(demand[i, t:].sum())) * m.runs[i, t])
    for t in range(periods):
        m.rules.add(sum(m.made[i, t] for i in range(items)) <= capacity)
    m.cost = pyo.Objective(expr=sum(setup[i] * m.runs[i, t] + m.stock[i, t] for i, t in cells))
    return m


def losing():
    for seed in SEEDS:
        model = lot_sizing(seed)
        (own, result), (theirs, objective, _) = decomposed(model, seconds=20), whole_milp(model)
        print(
            f"lot sizing, seed {seed}: HiGHS proves {objective:.0f} in {theirs:.2f} s; hybrid has "
            f"{result.objective:.0f} and a gap of {result.gap:.1%} in {own:.1f} s"
        )
    return True


def evaluation():
    """A GA's whole search, against highspy alone on the LPs that it solved, in the same order."""
    snapshot = Snapshot(gridbound.decompose(facility(scenarios=20)))
    split, keys = Split(snapshot.scaled, snapshot.is_master), []

    class Recording(ModelProblem):
        def _solve(self, deadline, key):
            keys.append(key)
            return super()._solve(deadline, key)

    def search(kind=ModelProblem):
        driver = Driver(Options(max_evaluations=420, workers=1), [])
        problem = kind(split, snapshot.names, find_solver(), True)
        return driver.run(problem, GA(), driver.budget(None, 0, 0)).found

    search(Recording)
    lps = []
    for _, at, x in keys:
        block, rows = split.blocks[at], split.blocks[at].linking_rows
        upper = block.model.rows.upper[rows] - block.technology @ np.frombuffer(x)
        lps.append((at, len(rows), rows, np.full(len(rows), -highspy.kHighsInf), upper))

    def bare():
        solvers, total = [HighsSolver(block.model)._backend.highs for block in split.blocks], 0.0
        for at, *sides in lps:
            solvers[at].changeRowsBounds(*sides)
            solvers[at].run()
            total += solvers[at].getObjectiveValue()
        return total

    times = race([("ga", search), ("highspy", bare)], 5)
    ratio, each = times["ga"][0] / times["highspy"][0], 1e3 * times["highspy"][0] / len(lps)
    print(f"{len(lps):,} LPs, at {each:.2f} ms each in highspy")
    print(f"a GA's evaluation: {ratio:.2f}x (at most 1.3x: {verdict(ratio <= 1.3)})")
    return ratio <= 1.3


def switching():
    """Each method for 60 s on Blumsack's 118-bus system, which GRIDBOUND_TEST_DATA must hold."""
    case = Path(os.environ.get("GRIDBOUND_TEST_DATA", ""), "switching/blumsack118.m")
    if not case.exists():
        print(f"{case} is missing")
        return True
    example, costs = runpy.run_path(str(EXAMPLES / "transmission_switching.py")), {}
    for method in ("exact", "hybrid", "local-search", "ga", "pso", "branch-and-bound", "benders"):
        seconds, result = decomposed(model := example["build"](case), method, 60)
        found = "no answer"
        if result.has_answer:
            opened = [row for row, closed in model.closed.items() if not closed.value]
            costs[method] = example["dispatch_with"](case, opened).objective
            found = f"{result.objective:.2f} ({len(opened)} open; dispatch {costs[method]:.2f})"
        print(f"{method}: {found}, bound {result.bound:.2f}, in {seconds:.1f} s", flush=True)
    print(f"hybrid at most 1,800.83 $/h: {verdict(costs['hybrid'] <= 1800.83)}")
    return costs["hybrid"] <= 1800.83


PARTS = {
    each.__name__: each for each in (speed, scale, other_benders, losing, evaluation, switching)
}

if __name__ == "__main__":
    decomposed(facility(sites=3, scenarios=1))  # for the imports
    sys.exit(not all([PARTS[name]() for name in sys.argv[1:] or PARTS]))  # noqa: C419
