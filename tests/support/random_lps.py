"""Seeded random LPs, random changes to them, and SciPy as their oracle."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, csr_array

from gridbound.models.solver.compiler import LinearModel, RowBlock


def random_bounds(rng, centre):
    """Bounds around `centre` of every kind: two, equal, one or none."""
    lower, upper = centre - rng.random(len(centre)), centre + rng.random(len(centre))
    kind = rng.integers(0, 6, len(centre))
    lower, upper = np.where(kind == 0, centre, lower), np.where(kind == 0, centre, upper)
    return np.where(kind % 3 == 1, -np.inf, lower), np.where(kind >= 4, np.inf, upper)


def random_lp(rng, rows=4, size=6):
    matrix = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.7)
    block = RowBlock(csr_array(matrix), *random_bounds(rng, 2 * rng.normal(size=rows)))
    bounds, is_integer = random_bounds(rng, rng.normal(size=size)), np.zeros(size, dtype=bool)
    return LinearModel(
        bool(rng.integers(2)), 3.0, rng.normal(size=size), *bounds, is_integer, block
    )


def by_scipy(model):
    """The status and the optimum."""
    matrix, sign = model.rows.matrix.toarray(), -1 if model.is_maximised else 1
    sides, most = np.vstack([matrix, -matrix]), np.append(model.rows.upper, -model.rows.lower)
    given = sides[most < np.inf], most[most < np.inf], None, None
    bounds = np.column_stack([model.lower, model.upper])
    if linprog(0 * model.cost, *given, bounds).status:
        return "infeasible", None
    found = linprog(sign * model.cost, *given, bounds)
    return ("unbounded", None) if found.status else ("optimal", model.offset + sign * found.fun)


def changed_at_random(rng, model, solver):
    """Makes one change of any kind to the solver, and returns the model that it should hold."""
    matrix, rows, size = model.rows.matrix.toarray(), model.rows, len(model.cost)
    cost, lower, upper, low, high = map(
        np.copy, (model.cost, model.lower, model.upper, rows.lower, rows.upper)
    )
    columns, some = rng.choice(size, 3, replace=False), rng.choice(len(low), 2, replace=False)
    match rng.integers(7):
        case 0:
            cost[columns] = rng.normal(size=3)
            solver.set_costs(columns, cost[columns])
        case 1:
            lower[columns], upper[columns] = random_bounds(rng, rng.normal(size=3))
            solver.set_bounds(columns, lower[columns], upper[columns])
        case 2 | 3:
            low[some], high[some] = random_bounds(rng, rng.normal(size=2))
            solver.set_row_bounds(some, low[some], high[some])
        case 4:
            matrix[some[0], columns] = rng.normal(size=3) * [0, 1, 1]
            solver.set_coefficients(some[0], columns, matrix[some[0], columns])
        case 5:
            matrix[:, columns] = rng.normal(size=(len(low), 3)) * [0, 1, 1]
            solver.set_columns(columns, coo_array(matrix[:, columns]))
        case 6:
            new, sides = rng.normal(size=(1, size)), random_bounds(rng, rng.normal(size=1))
            solver.add_rows(RowBlock(csr_array(new), *sides))
            matrix, low, high = np.vstack([matrix, new]), *map(np.append, (low, high), sides)
    block = RowBlock(csr_array(matrix), low, high)
    return LinearModel(
        model.is_maximised, model.offset, cost, lower, upper, model.is_integer, block
    )
