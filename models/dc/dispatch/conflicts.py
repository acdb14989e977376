"""Explains an infeasible dispatch: a set of conflicting limits, with multipliers that prove it."""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from ....instances.arrays import Floats
from ....instances.network.tolerances import tolerance_factor
from ...solver import SolverFactory
from ..formulations import AngleFormulation
from ..grid import Topology
from .offers import Offers

_TOLERANCE_MW = 1e-8


@dataclass(frozen=True)
class Conflict:
    """A Farkas certificate, with the sign convention of prices.

    `energy` is by bus and is constant within an island. `limit_dual` is by line, and is all zero if
    an island cannot balance. `excess_mw` is that imbalance, or else the smallest possible overload.
    """

    energy: Floats
    limit_dual: Floats
    excess_mw: float


def find_conflicts(
    topology: Topology, offers: Offers, demand_mw: Floats, solver: SolverFactory
) -> list[Conflict]:
    return _unbalanced_islands(topology, offers, demand_mw) or _least_overload(
        topology, offers, demand_mw, solver
    )


def _unbalanced_islands(topology: Topology, offers: Offers, demand_mw: Floats) -> list[Conflict]:
    buses, island_of_unit = topology.grid.bus_count, topology.reference[offers.bus_index]
    needed = np.bincount(topology.reference, demand_mw, buses)
    short = needed - np.bincount(island_of_unit, offers.max_mw, buses)
    surplus = np.bincount(island_of_unit, offers.min_mw, buses) - needed
    no_limit = np.zeros(topology.grid.line_count)
    return [
        Conflict(sign * (topology.reference == island), no_limit, float(excess[island]))
        for sign, excess in ((1.0, short), (-1.0, surplus))
        for island in np.flatnonzero(excess > _TOLERANCE_MW * tolerance_factor(demand_mw))
    ]


def _least_overload(
    topology: Topology, offers: Offers, demand_mw: Floats, make_solver: SolverFactory
) -> list[Conflict]:
    """Minimises the worst overload, so that the duals select few limits, all of them needed."""
    grid, model = topology.grid, pyo.ConcreteModel(name="least_overload")
    low, high = offers.min_mw.tolist(), offers.max_mw.tolist()
    model.output = pyo.Var(range(len(low)), bounds=lambda _, unit: (low[unit], high[unit]))
    model.overload = pyo.Var(bounds=(0, None))
    model.worst = pyo.Objective(expr=model.overload)
    supply = list(zip(offers.bus_index.tolist(), model.output.values(), strict=True))
    AngleFormulation(model, topology, supply, demand_mw)
    model.limit, limited = pyo.ConstraintList(), []
    for line, flow in model.flow.items():
        if flow.ub is not None:
            model.limit.add(flow - model.overload <= flow.ub)
            limited.append(line)
        if flow.lb is not None:
            model.limit.add(flow + model.overload >= flow.lb)
            limited.append(line)
        flow.bounds = None, None
    solver = make_solver(model)
    solution = solver.solve(duals=True)
    if solution.objective is None or solution.objective <= _TOLERANCE_MW * tolerance_factor(
        demand_mw
    ):
        return []
    limit_dual = np.bincount(limited, solution.duals[solver.rows(model.limit)], grid.line_count)
    energy = solution.duals[solver.rows(model.balance)][topology.reference]
    return [Conflict(energy, limit_dual.astype(float), solution.objective)]
