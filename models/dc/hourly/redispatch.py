"""The Benders subproblem of corrective security: a redispatch that withstands one outage."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from ....instances.arrays import Floats
from ...errors import OutOfTimeError, seconds_to
from ...solver import Solution, SolverFactory
from ..formulations import AngleFormulation, weighted_sum
from ..grid import Topology
from .contingencies import Contingencies
from .injections import Injections

_IMBALANCE_COST = 1e3
_NEGLIGIBLE_DUAL = 1e-9


class Shortfall(NamedTuple):
    """The duals that prove that no redispatch withstands an outage."""

    limit_dual: Floats
    price: Floats
    """By bus."""
    paid: Floats
    """By mover, for each MW that its output rises."""


class Redispatch:
    """A persistent LP in the changes of the outputs and flows. It moves as few MW as it can."""

    def __init__(
        self, outages: Contingencies, units: Injections, solver: SolverFactory, tolerance_mw: float
    ) -> None:
        self._outages, self._units, self._tolerance_mw = outages, units, tolerance_mw
        grid, model = outages.topology.grid, pyo.ConcreteModel(name="redispatch")
        movers, buses = range(units.movers.stop), range(grid.bus_count)
        model.rise, model.fall = pyo.Var(movers, bounds=(0, 1)), pyo.Var(movers, bounds=(-1, 0))
        model.delivered = pyo.Var(range(len(units.link_of_end)))
        model.shortage = pyo.Var(buses, bounds=(0, None))
        model.surplus = pyo.Var(buses, bounds=(None, 0))
        priced = [(1.0, model.rise), (-1.0, model.fall)]
        priced += [(_IMBALANCE_COST, model.shortage), (-_IMBALANCE_COST, model.surplus)]
        model.cost = pyo.Objective(
            expr=weighted_sum((cost, each) for cost, own in priced for each in own.values())
        )
        self._efficiency = units.efficiency[0]

        def link_end(_: object, end: int) -> object:
            link, share = int(units.link_of_end[end]), float(self._efficiency[end])
            moves = (share, model.rise[link]), (share, model.fall[link])
            return weighted_sum([(1, model.delivered[end]), *moves]), 0

        model.link_end = pyo.Constraint(model.delivered.index_set(), rule=link_end)
        at_movers, at_ends = (units.bus_index[each].tolist() for each in (units.movers, units.ends))
        places = at_movers, at_movers, at_ends, buses, buses
        variables = model.rise, model.fall, model.delivered, model.shortage, model.surplus
        supply = [
            pair
            for at, own in zip(places, variables, strict=True)
            for pair in zip(at, own.values(), strict=True)
        ]
        unshifted = Topology(replace(grid, shift=0 * grid.shift))
        self._network = AngleFormulation(model, unshifted, supply, np.zeros(grid.bus_count))
        self._solver = own = solver(model)
        self._network.attach(own)
        self._rise, self._fall, self._flows = map(own.columns, (model.rise, model.fall, model.flow))
        self._slacks = np.append(own.columns(model.shortage), own.columns(model.surplus))
        self._balances, self._link_ends = own.rows(model.balance), own.rows(model.link_end)

    def load(self, hour: int, down_mw: Floats, up_mw: Floats) -> None:
        """Sets the hour, and by how much each mover may fall and rise."""
        solver, efficiency = self._solver, self._units.efficiency[hour]
        solver.set_bounds(self._rise, np.zeros(len(up_mw)), up_mw)
        solver.set_bounds(self._fall, -down_mw, np.zeros(len(down_mw)))
        for end in np.flatnonzero(efficiency != self._efficiency):
            link = self._units.link_of_end[end]
            columns = np.array([self._rise[link], self._fall[link]])
            solver.set_coefficients(self._link_ends[end], columns, np.full(2, efficiency[end]))
        self._efficiency = efficiency

    def solve(
        self, lost: int, flow_mw: Floats, limit_mw: Floats, deadline: float | None
    ) -> Floats | Shortfall | None:
        """Returns the change of each mover that keeps these flows after an outage within limits.

        Returns None if no injections at all could, as where a phase shifter overloads a loop.
        """
        self._network.switch([(lost, int(self._outages.is_bridge[lost]))])
        self._solver.set_bounds(self._flows, -limit_mw - flow_mw, limit_mw - flow_mw)
        try:
            solution = self._solution(deadline)
            if solution.objective is not None and self._lacks_balance(solution):
                self._price_moves(0)
                solution = self._solution(deadline)
                self._price_moves(1)
                if self._lacks_balance(solution):
                    return self._shortfall(solution)
        finally:
            self._network.switch([(lost, 1)])
        if solution.objective is None:
            return None
        return solution.values[self._rise] + solution.values[self._fall]

    def _solution(self, deadline: float | None) -> Solution:
        solution = self._solver.solve(duals=True, time_limit=seconds_to(deadline))
        if solution.status == "time_limit":
            raise OutOfTimeError
        return solution

    def _lacks_balance(self, solution: Solution) -> bool:
        return bool(np.abs(solution.values[self._slacks]).sum() > self._tolerance_mw)

    def _price_moves(self, cost: float) -> None:
        costs = np.repeat([cost, -cost], len(self._rise)).astype(float)
        self._solver.set_costs(np.append(self._rise, self._fall), costs)

    def _shortfall(self, solution: Solution) -> Shortfall:
        units, price = self._units, solution.duals[self._balances] / _IMBALANCE_COST
        paid = price[units.bus_index[units.movers]]
        np.subtract.at(
            paid, units.link_of_end, self._efficiency * price[units.bus_index[units.ends]]
        )
        dual = self._network.limit_duals(solution) / _IMBALANCE_COST
        dual, paid = (np.where(np.abs(each) > _NEGLIGIBLE_DUAL, each, 0) for each in (dual, paid))
        return Shortfall(dual, price, paid)
