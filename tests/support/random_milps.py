"""Seeded two-stage MILPs, and what each method makes of them against SCIP.

SCIP gets the well-scaled arrays. The Pyomo model has the same problem in other units.
As a script, it tries many seeds.
"""

import argparse
import sys
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import gridbound

EXACT = (
    ("exact", None),
    ("benders", "single-cut"),
    ("benders", "multi-cut"),
    ("branch-and-bound", "single-cut"),
    ("branch-and-bound", "multi-cut"),
    ("hybrid", None),
)


@dataclass
class Milp:
    cost: np.ndarray
    offset: float
    matrix: np.ndarray
    least: np.ndarray
    most: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_integer: np.ndarray
    masters: int
    sign: int
    units: np.ndarray
    row_units: np.ndarray
    money: float


def random_milp(seed):
    rng = np.random.default_rng(seed)
    masters, sizes = int(rng.integers(1, 7)), rng.integers(1, 6, rng.integers(1, 5))
    count, kind = masters + sizes.sum(), rng.choice(["binary", "integer", "mixed", "real"])
    is_integer, lower = np.zeros(count, bool), np.where(rng.random(count) < 0.2, -3.0, 0)
    upper = rng.integers(2, 12, count).astype(float)
    is_integer[:masters] = rng.random(masters) < {"mixed": 0.5, "real": 0}.get(kind, 1)
    if kind == "binary":
        lower[:masters], upper[:masters] = 0, 1
    if rng.random() < 0.35:  # integer recourse
        is_integer[masters:] = rng.random(count - masters) < 0.5
    point = rng.uniform(lower, upper)
    point = np.where(is_integer, point.round(), point)
    cost = rng.normal(0, 10, count).round(2) * (rng.random(count) < 0.9)
    is_open = (np.arange(count) >= masters) & (cost > 0) & (rng.random(count) < 0.4)
    upper[is_open & ~is_integer] = np.inf

    rows, starts = [], masters + np.cumsum(sizes) - sizes
    spans = [(0, 0)] * rng.integers(0, 3)
    spans += [
        (a, a + n) for a, n in zip(starts, sizes, strict=True) for _ in range(rng.integers(1, 5))
    ]
    for first, last in spans:
        row = np.zeros(count)
        row[:masters] = rng.integers(-9, 10, masters) * (rng.random(masters) < 0.6)
        row[first:last] = rng.integers(-6, 7, last - first) * (rng.random(last - first) < 0.8)
        rows += [row] * bool(row.any())
    matrix = np.array(rows or [np.ones(count)])
    # The point is feasible, unless the right-hand sides are then shaken.
    activity = matrix @ point + rng.normal(0, 8, len(matrix)) * (rng.random() < 0.3)
    side, slack = rng.choice(4, len(matrix), p=[0.4, 0.4, 0.1, 0.1]), rng.uniform(0, 6, len(matrix))
    least = np.where(side == 0, -np.inf, activity - slack * (side != 2))
    most = np.where(side == 1, np.inf, activity + slack * (side != 2))

    spread = 4 * (rng.random() < 0.4)
    units = np.where(is_integer, 1, 10 ** rng.uniform(-spread, spread, count))
    row_units = 10 ** rng.uniform(-spread, spread, len(matrix))
    money = 10 ** (spread * rng.uniform(-2, 2))
    offset, sign = float(rng.choice([0, 100])), int(rng.choice([1, -1]))
    arrays = matrix, least, most, lower, upper, is_integer
    return Milp(cost, offset, *arrays, masters, sign, units, row_units, money)


def pyomo_model(milp):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(len(milp.cost)),
        domain=lambda _, j: pyo.Integers if milp.is_integer[j] else pyo.Reals,
        bounds=lambda _, j: (milp.lower[j] * milp.units[j], milp.upper[j] * milp.units[j]),
    )

    def total(factors):
        return sum(float(a) * m.x[j] for j, a in enumerate(factors / milp.units) if a)

    m.rows = pyo.ConstraintList()
    for row, least, most, unit in zip(
        milp.matrix, milp.least, milp.most, milp.row_units, strict=True
    ):
        m.rows.add((float(least * unit), total(row * unit), float(most * unit)))
    worth = float(milp.sign * milp.money)
    m.goal = pyo.Objective(expr=total(worth * milp.cost) + worth * milp.offset, sense=milp.sign)
    return m


def optimum(milp):
    """The least cost by SCIP, in the arrays' own units. None if nothing is feasible."""
    from pyscipopt import Model, quicksum

    scip = Model()
    scip.hideOutput()
    scip.setParam("numerics/feastol", 1e-8)
    columns = zip(milp.lower, milp.upper, milp.is_integer, milp.cost, strict=True)
    x = [
        scip.addVar(lb=low, ub=high if high < np.inf else None, vtype="CI"[int(whole)], obj=cost)
        for low, high, whole, cost in columns
    ]
    for row, least, most in zip(milp.matrix, milp.least, milp.most, strict=True):
        total = quicksum(a * each for a, each in zip(row, x, strict=True))
        for relation in [total >= least] * int(least > -np.inf) + [total <= most] * int(
            most < np.inf
        ):
            scip.addCons(relation)
    scip.optimize()
    assert scip.getStatus() in ("optimal", "infeasible")
    return scip.getObjVal() + milp.offset if scip.getStatus() == "optimal" else None


def violation(milp, model):
    """Of the values that the model holds, by the well-scaled arrays."""
    x = np.array([each.value for each in model.x.values()], dtype=float) / milp.units
    x = np.where(np.isnan(x), milp.lower, x)  # in no constraint, and with no cost
    activity = milp.matrix @ x
    parts = milp.least - activity, activity - milp.most, milp.lower - x, x - milp.upper
    return max(*map(max, parts), *np.abs(x - x.round())[milp.is_integer], 0)


def faults_of(seed, solver="highs"):
    """A sentence for each way in which a method fails on this seed's MILP."""
    milp = random_milp(seed)
    model, best = pyomo_model(milp), optimum(milp)
    problem = gridbound.decompose(model, [model.x[j] for j in range(milp.masters)])
    for method, formulation in (*EXACT, ("ga", None), ("pso", None)):
        is_exact = method not in ("ga", "pso")
        limit = {"time_limit": 60} if is_exact else {"max_evaluations": 150}
        choices = {"formulation": formulation, "solver": solver, "seed": seed, "workers": 1}
        result = problem.solve(method, **choices, **limit)
        objective, bound = (
            None if each is None else each * milp.sign / milp.money
            for each in (result.objective, result.bound)
        )
        slack, wrong = 2e-5 * (1 + abs(best or 0)), []
        if result.has_answer and (best is None or violation(milp, model) > 1e-4):
            wrong.append("an infeasible answer")
        claimed = np.inf if result.status == "infeasible" else bound
        if best is not None and claimed is not None and claimed > best + slack:
            wrong.append("a false bound")
        if best is not None and result.has_answer and objective < best - slack:
            wrong.append("an answer below the optimum")
        if is_exact and result.status != ("infeasible" if best is None else "optimal"):
            wrong.append("no proof")
        elif is_exact and best is not None and objective > best + slack:
            wrong.append("a worse optimum")
        if wrong:
            yield (
                f"seed {seed}, {method} {formulation}: {', '.join(wrong)}: {result.status}, "
                f"{objective} with bound {bound}, against {best} {result.warnings}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=500)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--solver", default="highs")
    arguments, failed = parser.parse_args(), 0
    for seed in range(arguments.first, arguments.first + arguments.instances):
        if faults := list(faults_of(seed, arguments.solver)):
            failed += 1
            print(*faults, sep="\n", flush=True)
    print(f"{failed} of {arguments.instances} instances have a fault")
    sys.exit(bool(failed))
