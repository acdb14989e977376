"""Small Pyomo models as a user would write them."""

import runpy

import numpy as np
import pyomo.environ as pyo
from public_data import ROOT

import gridbound

FACILITY, SWITCHING = (
    ROOT / f"examples/{n}.py" for n in ("facility_location", "transmission_switching")
)
FARMER_PROFIT = 108_390  # Birge and Louveaux, Introduction to Stochastic Programming, section 1.1


def facility(sites=6, customers=8, scenarios=4, seed=0):
    return runpy.run_path(str(FACILITY))["build"](sites, customers, scenarios, seed)


def farmer():
    """It maximises. The acres are continuous, and only a constraint bounds them."""
    m, crops = pyo.ConcreteModel("farmer"), range(3)
    m.land = pyo.Param(initialize=500, mutable=True)
    m.acres = pyo.Var(crops, domain=pyo.NonNegativeReals)
    m.fits = pyo.Constraint(expr=sum(m.acres.values()) <= m.land)

    @m.Block([0.8, 1, 1.2])
    def year(b, weather):
        b.bought, b.sold = (pyo.Var(range(n), domain=pyo.NonNegativeReals) for n in (2, 4))
        tons = [weather * each * m.acres[crop] for crop, each in enumerate((2.5, 3, 20))]
        b.feed = pyo.Constraint(
            [0, 1], rule=lambda _, c: tons[c] + b.bought[c] - b.sold[c] >= (200, 240)[c]
        )
        b.beets = pyo.Constraint(expr=b.sold[2] + b.sold[3] <= tons[2])
        b.sold[2].setub(6000)
        income = sum(price * b.sold[c] for c, price in enumerate((170, 150, 36, 10)))
        b.profit = pyo.Expression(expr=income - 238 * b.bought[0] - 210 * b.bought[1])

    planting = sum(cost * m.acres[crop] for crop, cost in enumerate((150, 230, 260)))
    mean = sum(each.profit for each in m.year.values()) / 3
    m.profit = pyo.Objective(expr=mean - planting, sense=pyo.maximize)
    return m


def servers(seed=0, sites=4, clients=5, scenarios=3):
    """Server location with binary recourse and no slack, so that a block can be infeasible."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel("servers")
    load, price = rng.integers(3, 9, (scenarios, clients)), rng.integers(1, 20, (sites, clients))
    m.open = pyo.Var(range(sites), domain=pyo.Binary)
    m.serves = pyo.Var(range(scenarios), range(sites), range(clients), domain=pyo.Binary)
    m.rules = pyo.ConstraintList()
    for s in range(scenarios):
        for j in range(clients):
            m.rules.add(sum(m.serves[s, :, j]) == 1)
        for i in range(sites):
            used = sum(int(load[s, j]) * m.serves[s, i, j] for j in range(clients))
            m.rules.add(used <= 14 * m.open[i])
    service = sum(int(price[i, j]) * m.serves[s, i, j] for s, i, j in m.serves)
    m.cost = pyo.Objective(expr=sum((25 + 3 * i) * m.open[i] for i in m.open) + service)
    return m


def newsvendor():
    """Only the blocks' costs limit the order, and only a block limits the `share`."""
    m = pyo.ConcreteModel()
    m.order, m.share = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, None))
    m.sold = pyo.Var([20, 50, 90], bounds=lambda _, demand: (0, demand))
    m.loan = pyo.Var(bounds=(0, None))
    m.stock = pyo.Constraint(m.sold.index_set(), rule=lambda m, d: m.sold[d] <= m.order)
    m.funds = pyo.Constraint(expr=m.share - m.loan <= 7)
    m.cost = pyo.Objective(expr=4 * m.order - 3 * sum(m.sold.values()) - m.share + 2 * m.loan)
    return m


def solve(model, master_vars=None, method=None, **options):
    return gridbound.decompose(model, master_vars).solve(method, **{"workers": 1} | options)


def by_scip(model):
    """The optimum, through Pyomo's own interface. None if there is none."""
    twin = model.clone()
    results = pyo.SolverFactory("scip_direct").solve(twin, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    twin.solutions.load_from(results)
    return pyo.value(next(twin.component_data_objects(pyo.Objective, active=True)))
