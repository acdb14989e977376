"""The state subproblem (eqs. 4.1.1-4.1.7, 4.1.19): shed least, and then curtail least."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats, Ints
from ...instances.network.tolerances import tolerance_factor
from ..errors import SolverError
from ..solver import Solution, SolverFactory, with_duals
from .formulations import AngleFormulation, weighted_sum
from .grid import Topology

ZERO_MW = 1e-7
# This only approximates the lexicographic order: `solve` verifies or corrects each solution.
_SHEDDING_WEIGHT = 1000.0


@dataclass(frozen=True)
class Resources:
    """The demand at each bus, and the generators and wind farms that can supply it."""

    demand_mw: Floats
    unit_bus: Ints
    min_mw: Floats
    max_mw: Floats
    farm_bus: Ints


@dataclass(frozen=True, slots=True)
class Operation:
    shedding_mw: float
    curtailment_mw: float
    wind_mw: Floats
    solution: Solution | None = None
    """The LP solution, or None if the optimum was known without a solve."""
    wind_worth: Floats | None = None
    """The value of `SheddingModel.wind_worth`, stored if there is no `solution`."""


class SheddingModel:
    """A persistent shedding LP for every topology up to `fullest`, and any wind."""

    def __init__(self, fullest: Topology, resources: Resources, solver: SolverFactory) -> None:
        demand = self.demand_mw = resources.demand_mw
        self.zero_mw = ZERO_MW * tolerance_factor(demand)
        """Shedding or curtailment below this counts as zero."""
        loads, feeds = np.flatnonzero(demand > 0), np.flatnonzero(demand < 0)
        low, high = resources.min_mw.tolist(), resources.max_mw.tolist()
        self.model = model = pyo.ConcreteModel(name="shedding")
        model.wind = pyo.Var(range(len(resources.farm_bus)), bounds=(0, 0))
        model.shed = pyo.Var(loads.tolist(), bounds=lambda _, bus: (0, float(demand[bus])))
        model.output = pyo.Var(range(len(low)), bounds=lambda _, unit: (low[unit], high[unit]))
        # A negative load is generation, which must be curtailable if it is islanded.
        model.spill = pyo.Var(feeds.tolist(), bounds=lambda _, bus: (float(demand[bus]), 0))
        shed = weighted_sum((1, each) for each in model.shed.values())
        taken = weighted_sum((1, each) for each in model.wind.values())
        model.shortfall = pyo.Objective(expr=_SHEDDING_WEIGHT * shed - taken)
        model.shedding_cap = pyo.Constraint(expr=(-np.inf, shed, np.inf))

        parts = model.wind, model.shed, model.output, model.spill
        sources = [variable for part in parts for variable in part.values()]
        self.source_bus = np.concatenate([resources.farm_bus, loads, resources.unit_bus, feeds])
        supply = list(zip(self.source_bus.tolist(), sources, strict=True))
        self._network = AngleFormulation(model, fullest, supply, demand)
        self._solver = with_duals(solver, model)
        self._network.attach(self._solver)
        self.switch = self._network.switch
        self._sources = self._solver.columns(sources)
        self._wind, self._shed = self._solver.columns(model.wind), self._solver.columns(model.shed)
        self._cap = self._solver.rows(model.shedding_cap)
        self._no_wind = np.zeros(len(self._wind))
        self._balance = self._solver.rows(model.balance)
        self._flows, self._farm_bus = self._solver.columns(model.flow), resources.farm_bus
        no_shed = np.zeros(len(loads))
        self._least_mw = np.concatenate([self._no_wind, no_shed, resources.min_mw, demand[feeds]])
        self._most_mw = np.concatenate([no_shed, resources.max_mw, 0 * feeds])
        self.solves = 0

    def solve(self, available_mw: Floats) -> Operation | None:
        """Returns the lexicographic optimum, or None if no shedding can balance the network."""
        self._solver.set_bounds(self._wind, self._no_wind, available_mw)
        first = self._run(available_mw)
        if first is None or first.shedding_mw == 0 or not first.wind_mw.any():
            return first
        # With all wind taken and no negative dual at a farm, the duals prove the shedding minimal.
        if (
            not first.curtailment_mw
            and first.solution
            and self._at_farms(first.solution).min() >= 0
        ):
            return first
        # Less shedding would need less wind, or the weighted optimum would have found it.
        self._solver.set_costs(self._wind, self._no_wind)
        least = self._run(available_mw)
        self._solver.set_costs(self._wind, self._no_wind - 1)
        if least is None or least.shedding_mw >= first.shedding_mw - self.zero_mw / 10:
            return first
        return self._most_wind(available_mw, least.shedding_mw)

    def solve_must_take(self, available_mw: Floats) -> Operation | None:
        """Minimises shedding with all the wind taken. Returns None if that is infeasible."""
        self._solver.set_bounds(self._wind, available_mw, available_mw)
        return self._run(available_mw)

    def supply_mw(self, solution: Solution) -> Floats:
        """Returns the output of each source: the wind farms first, then all others."""
        return solution.values[self._sources]

    def range_without_shedding_mw(self, available_mw: Floats) -> tuple[Floats, Floats]:
        """Returns the lower and upper output limit of each source when no load may be shed."""
        return self._least_mw, np.concatenate([available_mw, self._most_mw])

    def injection_mw(self, solution: Solution) -> Floats:
        supply_mw = self.supply_mw(solution)
        return np.bincount(self.source_bus, supply_mw, len(self.demand_mw)) - self.demand_mw

    def flow_mw(self, solution: Solution) -> Floats:
        """Returns the total flow on each line, over all its circuits."""
        return solution.values[self._flows]

    def shedding_per_mw(self, solution: Solution) -> Floats:
        """Returns, by bus, roughly the share of any extra load that would be shed."""
        return solution.duals[self._balance] / _SHEDDING_WEIGHT

    def curtailment_per_mw(self, solution: Solution) -> Floats:
        """Returns, by bus, the change in curtailment per MW of extra load, if nothing is shed."""
        return solution.duals[self._balance]

    def wind_worth(self, operation: Operation) -> Floats | None:
        """Returns, by farm, the change in total wind taken per extra MW available there."""
        if operation.solution is None:
            return operation.wind_worth
        return np.maximum(1 + self._at_farms(operation.solution), 0)

    def _at_farms(self, solution: Solution) -> Floats:
        return solution.duals[self._balance[self._farm_bus]]

    def _most_wind(self, available_mw: Floats, shedding_mw: float) -> Operation:
        endless = np.array([np.inf])
        for slack in (0, self.zero_mw, 10 * self.zero_mw):
            self._solver.set_row_bounds(self._cap, -endless, np.array([shedding_mw + slack]))
            try:
                operation = self._run(available_mw)
            except SolverError:  # the solver may fail on the boundary of feasibility
                operation = None
            self._solver.set_row_bounds(self._cap, -endless, endless)
            if operation is not None:
                return operation
        raise SolverError("the solver cannot find again the least shedding that it just found")

    def _run(self, available_mw: Floats) -> Operation | None:
        self.solves += 1
        solution = self._solver.solve(duals=True)
        if solution.status != "optimal":
            return None
        supply = self.supply_mw(solution)
        farms, amounts = len(self._wind), supply.tolist()
        shed = sum(amounts[farms : farms + len(self._shed)])
        curtailed = sum(available_mw.tolist()) - sum(amounts[:farms])
        return Operation(
            shed if shed > self.zero_mw else 0.0,
            curtailed if curtailed > self.zero_mw else 0.0,
            supply[:farms],
            solution,
        )


@dataclass(frozen=True)
class Sources:
    """Sources with output limits: first wind `farms`, with no wind yet, then load to `shed`."""

    demand_mw: Floats
    bus: Ints
    least_mw: Floats
    most_mw: Floats
    farms: slice
    shed: slice

    @classmethod
    def of(cls, resources: Resources) -> Self:
        demand, farms = resources.demand_mw, len(resources.farm_bus)
        loads, feeds = np.flatnonzero(demand > 0), np.flatnonzero(demand < 0)
        least = np.concatenate([np.zeros(farms + len(loads)), resources.min_mw, demand[feeds]])
        most = np.concatenate([np.zeros(farms), demand[loads], resources.max_mw, 0 * feeds])
        # However large a unit is, it cannot give more than the total that can be drawn.
        most = np.maximum(np.minimum(most, cls.drawn_mw(resources)), least)
        bus = np.concatenate([resources.farm_bus, loads, resources.unit_bus, feeds])
        return cls(demand, bus, least, most, slice(farms), slice(farms, farms + len(loads)))

    @staticmethod
    def drawn_mw(resources: Resources) -> float:
        """Returns the largest total power that loads and units can draw."""
        drawn_mw = np.maximum(resources.demand_mw, 0).sum() - np.minimum(resources.min_mw, 0).sum()
        return float(drawn_mw)

    def most_with(self, wind_mw: Floats) -> Floats:
        most_mw = self.most_mw.copy()
        most_mw[self.farms] = wind_mw
        return most_mw
