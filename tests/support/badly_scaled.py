"""Seeded instances of every study in awkward units, each with an optimum found by other means.

The loads of one network span six orders of magnitude. Power is in kW, MW or GW, and money from
0.001 to a million times as large. Each optimum comes from brute force or another solver, on the
same instance in plain units.

    python tests/support/badly_scaled.py --instances 2000
"""

import argparse
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import ac_oracle
import blackouts
import feeders
import numpy as np
import oracle
import quakes
import synthetic
from scipy.optimize import linprog, minimize
from synthetic import EMPTY

import gridbound
from gridbound.instances.pickup.synthetic_blackout import as_toml

OPTIMAL_GAP = 1e-4
# Of an instance's size: what floating point leaves of a figure that should be 0.
ROUNDING = 1e-10
SECONDS = 120


@dataclass
class Instance:
    """`optimum` is None where nothing is feasible. `size` is a large figure in the same unit."""

    study: str
    file: object
    keys: dict
    optimum: float | None
    size: float
    exact: dict = field(default_factory=dict)
    """Further options of the exact method."""
    weak: dict | None = None
    """Options of a search that is too short to be good, so that its bound starts from afar."""
    oracle_error: float = 1e-6
    must_prove: bool = True


def spread(rng, count):
    """A factor for each load: about half are 1, and the others reach down to 1e-6."""
    factors = np.where(rng.random(count) < 0.5, 1, 10 ** rng.uniform(-6, -1, count))
    factors[rng.choice(count, 2, replace=False)] = 1, 1e-6
    return factors.tolist()


def units(rng):
    """Factors for power and for money."""
    return float(rng.choice([1e-3, 1, 1e3])), float(rng.choice([1e-3, 1, 150, 1e6]))


def spread_loads(rng, rows, column="load_mw"):
    loaded = [row for row in rows if row.get(column)]
    for row, factor in zip(loaded, spread(rng, max(len(loaded), 2)), strict=False):
        row[column] *= factor


def in_units(keys, power, **factors):
    """Tables with each figure in MW or Mvar times `power`, on the same base and at equal angles."""

    def scaled(key, value):
        if value is None or isinstance(value, bool | str | list | dict):
            return value
        if key.endswith(("_mw", "_mvar", "_mva")) or key == "charging_pu":
            return value * power
        return value / power if key in ("r_pu", "x_pu") else value * factors.get(key, 1)

    return {
        name: [{key: scaled(key, value) for key, value in row.items()} for row in rows]
        if isinstance(rows, list) and rows and isinstance(rows[0], dict)
        else rows
        for name, rows in keys.items()
    }


def dispatch(rng, folder):
    keys, (power, money) = synthetic.random_network(rng, odd=False), units(rng)
    spread_loads(rng, keys["buses"])
    for row in keys["branches"]:
        row["rating_mw"] *= 0.4
    for row in keys["generators"]:
        row["cost_per_mw2h"] = float(rng.choice([0, 1, 1]) * 10 ** rng.uniform(-3, 0))
    optimum = cheapest_dispatch(keys)
    scaled = in_units(keys, power, cost_per_mwh=money, cost_per_mw2h=money / power)
    exact = {"formulation": str(rng.choice(["angle", "ptdf"]))}
    factor = power * money
    return Instance("dispatch", EMPTY, scaled, optimum and optimum * factor, 1e4 * factor, exact)


def cheapest_dispatch(keys):
    """By SLSQP on transfer factors."""
    across, units = oracle.incidence(keys, keys["branches"]), keys["generators"]
    flow = across / np.array([[row["x_pu"]] for row in keys["branches"]])
    factors = flow @ np.linalg.pinv(across.T @ flow)
    placed = np.array([[bus["bus"] == unit["bus"] for unit in units] for bus in keys["buses"]])
    load = np.array([row["load_mw"] for row in keys["buses"]])
    rating = np.array([row["rating_mw"] for row in keys["branches"]])
    sides = np.vstack([factors @ placed, -factors @ placed])
    most = np.concatenate([rating + factors @ load, rating - factors @ load])
    linear, square, high = (
        np.array([unit[key] for unit in units])
        for key in ("cost_per_mwh", "cost_per_mw2h", "max_mw")
    )
    total = load.sum() or 1
    bounds, ones = [(0, each / total) for each in high], np.ones((1, len(units)))
    first = linprog(linear, sides, most / total, ones, [load.sum() / total], bounds)
    if not first.success:
        return None
    found = minimize(
        lambda x: (
            (linear + square * total * x) @ x / 100,
            (linear + 2 * square * total * x) / 100,
        ),
        first.x,
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=[
            {"type": "eq", "fun": lambda x: x.sum() - load.sum() / total, "jac": lambda _: ones},
            {"type": "ineq", "fun": lambda x: most / total - sides @ x, "jac": lambda _: -sides},
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return 100 * total * found.fun


def plan(rng, folder):
    keys, (power, money) = synthetic.ring_study(int(rng.integers(2**32))), units(rng)
    keys["buses"][0]["load_mw"] = 60.0
    spread_loads(rng, keys["buses"])
    keys["outages"] = str(rng.choice(["single", "none"]))
    for row in keys["branches"] if keys["outages"] == "none" else ():
        row["rating_mw"] *= 0.4
    optimum = oracle.cheapest_plan(keys)
    return Instance(
        "plan",
        EMPTY,
        in_units(keys, power, cost=money),
        optimum and optimum * money,
        30 * money,
        {"method": str(rng.choice(["exact", "exact", "extensive"]))},
        {"method": "pso", "max_evaluations": 10, "settings": {"bound_share": 0.5}},
    )


def restore_buses(rng, folder):
    (case, keys), (power, money) = feeders.random_buses(int(rng.integers(2**32))), units(rng)
    case["bus"][:, 2:4] *= np.array(spread(rng, len(case["bus"])))[:, None]
    order = goal_order(rng, keys)
    best = feeders.BusOracle(case, keys).best(order)
    case["bus"][:, 2:6] *= power
    case["gen"][:, [3, 4, 8]] *= power
    case["branch"][:, 5] *= power
    if rng.random() < 0.5:
        case["baseMVA"] *= power
    else:
        case["branch"][:, 2:5] *= 1 / power, 1 / power, power
    (folder / "feeder.m").write_text(feeders.case_text(case))
    keys = in_units(keys, power)
    keys["bus_data"] = [{"bus": int(bus), "priority": money} for bus in case["bus"][:, 0]]
    factor = power * (money if order[0] == "unserved" else 1)
    return restoration(rng, folder / "feeder.m", keys, order, best, factor)


def restore_sections(rng, folder):
    keys, (power, money) = feeders.random_sections(int(rng.integers(2**32))), units(rng)
    spread_loads(rng, keys["sections"], "load_a")
    for row in keys["banks"]:
        row["capacity_a"] *= 0.6
    order = goal_order(rng, keys)
    best = feeders.SectionOracle(keys).best(order)
    amperes = dict.fromkeys(("load_a", "max_a", "capacity_a"), power)
    keys = in_units(keys, 1, **amperes, r_ohm=1 / power, x_ohm=1 / power, priority=money)
    factor = power * (money if order[0] == "unserved" else 1)
    return restoration(rng, EMPTY, keys, order, best, factor)


def goal_order(rng, keys):
    has_fault = keys.keys() & {"fault_buses", "fault_branches"}
    return feeders.CRITERIA if has_fault and rng.random() < 0.5 else ("losses",)


def restoration(rng, file, keys, order, best, factor):
    exact = {"formulation": str(rng.choice(["parent-arcs", "spanning-tree-flow"]))}
    weak = exact | {"method": "niga", "max_evaluations": 2}
    size = factor * (1000 if order[0] == "unserved" else 100)
    keys = keys | {"order": list(order)}
    return Instance("restore", file, keys, best and best[0] * factor, size, exact, weak)


def pickup(rng, folder):
    """A load of a millionth of a step still takes a whole step."""
    indivisible, (power, money) = bool(rng.random() < 0.6), units(rng)
    keys = blackouts.random_blackout(int(rng.integers(2**32)), 6, 4, indivisible)
    for row, factor in zip(keys["loads"], spread(rng, 6), strict=True):
        row["size"] *= factor
    optimum = (blackouts.by_brute_force if indivisible else blackouts.by_assignment)(keys, False)

    def priced(value):
        if isinstance(value, list):
            return list(map(priced, value))
        if not isinstance(value, dict):
            return value
        return {key: v * money if key in ("a", "b", "c") else priced(v) for key, v in value.items()}

    amounts = dict.fromkeys(("size", "ramp_per_min", "rated", "output"), power)
    keys = priced(in_units(keys, 1, **amounts)) | {"step": keys["step"] * power, "compare": False}
    (folder / "blackout.toml").write_text(as_toml(keys), encoding="utf-8")
    exact = {"method": str(rng.choice(["exact", "exact", "branch-and-bound"]))}
    weak, factor = {"method": "ga", "max_evaluations": 4}, power * money
    return Instance(
        "pickup", folder / "blackout.toml", {}, optimum * factor, 1e3 * factor, exact, weak
    )


def quake(rng, folder):
    keys, (power, money) = quakes.random_system(rng, priorities=True), units(rng)
    spread_loads(rng, keys["sites"])
    for row in keys["branches"]:
        row["rating_mw"] = row["rating_mw"] and 0.5 * row["rating_mw"]
    money /= 3  # a priority may be a million at most
    optimum, factor = quakes.least_shed(*quakes.plain(keys)), power * money
    # Trials in which nothing fails take the Monte Carlo's own path to the same figure.
    trials = {"fragility": quakes.only(), "pga_g": 0.1, "trials": 2}
    keys = in_units(keys, power, priority=money) | (
        trials if rng.random() < 0.3 else {"intact": True}
    )
    exact = {"formulation": str(rng.choice(["parent-arcs", "spanning-tree-flow"]))}
    weak = {"method": "rs", "max_evaluations": 2} if "intact" in keys else None
    return Instance("quake", EMPTY, keys, optimum * factor, 30 * factor, exact, weak)


def transfer(rng, folder):
    """Its oracle finds a local optimum, which no bound may cut off.

    Its `exact` is only a start from the DC model, so `hybrid` stands in.
    """
    keys, (power, _) = ac_oracle.random_ac_study(rng, size=4, chords=1), units(rng)
    for row, factor in zip(keys["buses"], spread(rng, 4), strict=True):
        row["load_mw"], row["load_mvar"] = factor * row["load_mw"], factor * row["load_mvar"]
    for row in keys["generators"]:
        row["min_mw"] = 0  # or so little load would leave nothing feasible without a transfer
    most_mw = ac_oracle.most_transfer_mw(ac_oracle.transfer_case(keys))
    if not most_mw:
        return transfer(rng, folder)
    keys = in_units(keys, power)
    return Instance(
        "transfer",
        EMPTY,
        keys,
        most_mw * power,
        100 * power,
        {"method": "hybrid"},
        oracle_error=1e-5,
    )


def prohibitive(rng, folder):
    """One cost or priority dwarfs all others. A proof may then be missed, but must not be false."""
    huge, study = float(10 ** rng.integers(6, 19)), rng.choice(["plan", "restore", "pickup"])
    exact = {"solver": str(rng.choice(["highs", "scip"]))}
    if study == "plan":
        keys = synthetic.ring_study(int(rng.integers(2**32))) | {"outages": "none"}
        optimum = oracle.cheapest_plan(keys)
        ends = [row["bus"] for row in keys["buses"][::2]]
        keys["candidates"] = [synthetic.line(*ends, rating_mw=50, cost=huge)]
        case = Instance("plan", EMPTY, keys, optimum, 30, exact)
    elif study == "restore":
        keys = feeders.random_sections(int(rng.integers(2**32))) | {"fault_buses": [1]}
        keys["sections"][-1]["priority"] = huge
        for row in keys["banks"]:
            row["capacity_a"] *= 0.6
        best = feeders.SectionOracle(keys).best(["unserved"])
        case = Instance(
            "restore", EMPTY, keys | {"order": "unserved"}, best and best[0], 100, exact
        )
    else:
        indivisible = bool(rng.random() < 0.5)
        keys = blackouts.random_blackout(int(rng.integers(2**32)), 5, 2, indivisible)
        late = [
            {"until_min": 40, "a": 0, "b": 1, "c": 0},
            {"until_min": 1e4, "a": huge, "b": 0, "c": 0},
        ]
        keys["loads"][0] = {k: v for k, v in keys["loads"][0].items() if k != "classes"} | {
            "cost": late
        }
        for row in keys["loads"]:  # one step each, so that brute force serves for blocks too
            row |= {"size": blackouts.STEP, "cold_load_factor": 1}
        (folder / "blackout.toml").write_text(as_toml(keys | {"compare": False}), encoding="utf-8")
        exact["method"] = str(rng.choice(["exact", "branch-and-bound"]))
        optimum = blackouts.by_brute_force(keys, False)
        case = Instance("pickup", folder / "blackout.toml", {}, optimum, 100, exact)
    case.must_prove = False
    return case if case.optimum is not None else prohibitive(rng, folder)


KINDS = {
    each.__name__: each
    for each in (
        dispatch,
        plan,
        restore_buses,
        restore_sections,
        pickup,
        quake,
        transfer,
        prohibitive,
    )
}


def faults_of(kind, seed, folder, solver=None):
    """What the exact method, a weak search and the formulated model get wrong."""
    case = KINDS[kind](np.random.default_rng([seed, *kind.encode()]), folder)

    def solve(settings=None, **options):
        options = {"method": "exact", "workers": 1, "time_limit": SECONDS} | options
        options |= {"solver": solver} if solver else {}
        return gridbound.solve(
            case.study, case.file, settings=case.keys | (settings or {}), **options
        )

    def formulated():
        return gridbound.formulate(case.study, case.file, settings=case.keys).solve(
            solver or "highs", time_limit=SECONDS
        )

    runs = {"exact": lambda: solve(**case.exact)}
    if case.weak:
        runs["weak"] = lambda: solve(**case.weak)
    if kind != "transfer":  # whose model is an approximation
        runs["model"] = formulated
    faults = []
    for name, run in runs.items():
        try:
            found = list(disagreements(case, run(), must_prove=case.must_prove and name == "exact"))
        except gridbound.SolverError as error:
            found = [f"fails: {error}"] if case.must_prove else []
        faults += [f"{name} {each}" for each in found]
    return faults


def disagreements(case, result, must_prove):
    figures = f"{result.status}, {result.objective} with a bound of {result.bound}"
    figures += f", where the optimum is {case.optimum}; {result.warnings}"
    if case.optimum is None:
        if result.has_answer or (must_prove and result.status != "infeasible"):
            yield f"misses that nothing is feasible: {figures}"
        return
    sign = -1 if result.is_maximised else 1
    slack = case.oracle_error * abs(case.optimum) + ROUNDING * case.size
    if result.status == "infeasible":
        yield f"proves falsely that nothing is feasible: {figures}"
    if result.bound is not None and sign * (result.bound - case.optimum) > slack:
        yield f"has a false bound: {figures}"
    if result.has_answer:
        excess = sign * (result.objective - case.optimum)
        if excess < -slack and case.study != "transfer":
            yield f"beats the optimum: {figures}"
        if result.status == "optimal" and excess > OPTIMAL_GAP * abs(result.objective) + slack:
            yield f"is falsely optimal: {figures}"
    if must_prove and case.study == "transfer":
        if not result.has_answer or result.objective < 0.99 * case.optimum:
            yield f"falls short: {figures}"
    elif must_prove and result.status != "optimal":
        yield f"proves nothing: {figures}"


def _faults_in_own_folder(job, solver):
    with tempfile.TemporaryDirectory() as folder:
        return faults_of(*job, Path(folder), solver)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--instances", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--solver")
    given = parser.parse_args()
    count, failed = len(given.kinds), Counter()
    jobs = [(given.kinds[n % count], given.first_seed + n // count) for n in range(given.instances)]
    with ProcessPoolExecutor(given.workers) as pool:
        found = pool.map(_faults_in_own_folder, jobs, [given.solver] * len(jobs))
        for (kind, seed), faults in zip(jobs, found, strict=True):
            failed[kind] += bool(faults)
            for fault in faults:
                print(f"{kind} {seed}: {fault}", flush=True)
    print(f"{failed.total()} of {len(jobs)} instances have a fault: {dict(failed)}")
    return bool(failed.total())


if __name__ == "__main__":
    raise SystemExit(main())
