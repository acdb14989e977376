"""Optimal transmission switching: which lines to open for the cheapest DC dispatch.

Run it as `python transmission_switching.py CASE.m`, or with `gridbound solve` and `--set case=`.
"""

import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import gridbound
from gridbound.models.dc.dispatch.offers import Offers
from gridbound.models.dc.grid import DcGrid, demand_mw
from gridbound.models.dc.shedding import Resources, Sources
from gridbound.models.dc.switched import DisjunctiveState, SwitchedGrid


def build(case="matpower:case5", most_open=None, tangents=20):
    network = gridbound.read_network(case)
    rows, offers, none = network.live_branches(), Offers.of(network), np.zeros(0, dtype=int)
    grid = DcGrid.of(network, network.branches, rows, "reactance")
    units = Resources(demand_mw(network), offers.bus_index, offers.min_mw, offers.max_mw, none)
    ones, sources = np.ones(len(rows), dtype=int), Sources.of(units)
    switched = SwitchedGrid(grid, 0 * ones, ones, Sources.drawn_mw(units))

    m = pyo.ConcreteModel("switching")
    m.closed = pyo.Var((rows + 1).tolist(), domain=pyo.Binary)  # by the row in the case
    m.dc = pyo.Block()
    has = [{0: 1 - closed, 1: closed} for closed in m.closed.values()]
    DisjunctiveState(m.dc, switched, has, ()).write(sources, none, 1)
    supply, first = list(m.dc.supply.values()), sources.shed.stop
    output = supply[first : first + len(offers.rows)]
    for shed_or_spilt in supply[:first] + supply[first + len(output) :]:
        shed_or_spilt.fix(0)
    if most_open is not None:
        m.few_open = pyo.Constraint(expr=sum(1 - each for each in m.closed.values()) <= most_open)

    # A unit's cost is the highest of some lines. For a quadratic cost, they are its tangents.
    m.fuel, m.curve = pyo.Var(range(len(output))), pyo.ConstraintList()
    for unit, mw in enumerate(output):
        a, b, c = offers.quadratic[unit], offers.linear[unit], offers.constant[unit]
        for at in np.linspace(mw.lb, mw.ub, tangents if a else 1):
            for slope, intercept in offers.pieces[unit] or [(0, 0)]:
                line = float(b + 2 * a * at + slope) * mw + float(c - a * at**2 + intercept)
                m.curve.add(m.fuel[unit] >= line)
    m.cost = pyo.Objective(expr=sum(m.fuel.values()))
    return m


def dispatch_with(case, opened):
    """The study `dispatch` on the case, with these branches out of service."""
    network = gridbound.read_network(case)
    is_closed = ~np.isin(np.arange(len(network.branches.tap)) + 1, opened)
    branches = replace(network.branches, in_service=network.branches.in_service & is_closed)
    return gridbound.solve("dispatch", replace(network, branches=branches))


if __name__ == "__main__":
    case = sys.argv[1] if sys.argv[1:] else "matpower:case5"
    model = build(case)
    result = gridbound.decompose(model, unit="$/h").solve(time_limit=60)
    opened = [row for row, closed in model.closed.items() if not closed.value]
    print(f"{result.status}: {result.objective:,.2f} {result.unit}, with branches {opened} open")
    print(f"dispatch: {dispatch_with(case, opened).objective:,.2f}")
    print(f"dispatch with none open: {dispatch_with(case, []).objective:,.2f}")
