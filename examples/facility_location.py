"""Stochastic facility location on synthetic data: open sites, and then ship in each scenario."""

import numpy as np
import pyomo.environ as pyo

import gridbound


def build(sites=20, customers=40, scenarios=20, seed=0):
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    usual, capacity = rng.uniform(5, 35, customers), rng.uniform(10, 160, sites)
    capacity *= 3 * usual.sum() / capacity.sum()
    fixed_cost = rng.uniform(0, 90, sites) + rng.uniform(10, 11, sites) * np.sqrt(capacity)
    # Drawn last, so that more scenarios leave the sites and the customers as they are.
    demand = usual * rng.uniform(0.5, 1.5, (scenarios, customers))
    price, penalty = (10 * distance / scenarios).tolist(), 30 / scenarios

    m = pyo.ConcreteModel("facility")
    m.sites, m.customers = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, customers - 1)
    m.scenarios = pyo.RangeSet(0, scenarios - 1)
    m.open = pyo.Var(m.sites, domain=pyo.Binary)
    m.ship = pyo.Var(m.scenarios, m.sites, m.customers, domain=pyo.NonNegativeReals)
    m.unmet = pyo.Var(m.scenarios, m.customers, domain=pyo.NonNegativeReals)

    @m.Constraint(m.scenarios, m.customers)
    def demand_met(m, s, j):
        return sum(m.ship[s, i, j] for i in m.sites) + m.unmet[s, j] == demand[s, j]

    @m.Constraint(m.scenarios, m.sites)
    def within_capacity(m, s, i):
        return sum(m.ship[s, i, j] for j in m.customers) <= float(capacity[i]) * m.open[i]

    m.cost = pyo.Objective(
        expr=sum(float(fixed_cost[i]) * m.open[i] for i in m.sites)
        + sum(price[i][j] * m.ship[s, i, j] for s, i, j in m.ship)
        + sum(penalty * each for each in m.unmet.values())
    )
    return m


if __name__ == "__main__":
    model = build()
    problem = gridbound.decompose(model, master_vars=[model.open])
    print(problem.describe())
    result = problem.solve(time_limit=60)
    print(result.status, round(result.objective, 2))
    print("open:", [site for site in model.sites if model.open[site].value])
