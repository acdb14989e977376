"""Small Pyomo models for tests of the solver adapters."""

import numpy as np
import pyomo.core as pyo


def mix(sense=pyo.minimize, domain=pyo.Reals):
    """The optimum is x = 4.5 and y = 5.5, where `need` and `cap` both bind."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 20), domain=domain), pyo.Var(bounds=(0, 20))
    model.need = pyo.Constraint(expr=model.x + model.y + 1 >= 11)
    model.cap = pyo.Constraint(expr=(-3, 2 * model.x, 9))
    model.cost = pyo.Objective(expr=int(sense) * (2 * model.x + 5 * model.y + 7), sense=sense)
    return model


def one(value):
    return np.array([value], dtype=float)


def covering(rows, size):
    """A multidimensional knapsack in covering form. With 40 by 150, no solver ends in minutes."""
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(size), domain=pyo.Binary), pyo.ConstraintList()
    for weights in rng.integers(1, 99, (rows, size)).tolist():
        model.rows.add(sum(w * model.x[i] for i, w in enumerate(weights)) >= sum(weights) / 2)
    model.cost = pyo.Objective(expr=sum((1 + rng.random()) * each for each in model.x.values()))
    return model
