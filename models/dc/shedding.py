"""The state subproblem (eqs. 4.1.1-4.1.7, 4.1.19): shed least, and then curtail least."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats
from ...instances.network.tolerances import tolerance_factor
from ..errors import SolverError
from ..solver import Solution, SolverFactory, with_duals
from .formulations import AngleFormulation, weighted_sum
from .grid import Topology
from .resources import Resources as Resources
from .resources import Sources as Sources

ZERO_MW = 1e-7
# This only approximates the lexicographic order: `solve` verifies or corrects each solution.
_SHEDDING_WEIGHT = 1000.0


@dataclass(frozen=True, slots=True)
class Operation:
    shedding_mw: float
    curtailment_mw: float
    wind_mw: Floats
    solution: Solution | None = None
    """The LP solution, or None if the optimum was known without a solve."""
    wind_worth: Floats | None = None
    """The value of `SheddingModel.wind_worth`, stored if there is no `solution`."""
    prices_and_flows: Callable[[], tuple[Floats, Floats]] | None = None
    """Without a `solution`, it gives the `curtailment_per_mw`, and one circuit's flow by line."""


class SheddingModel:
    """A persistent shedding LP for every topology up to `fullest`, any wind, and any hour."""

    def __init__(self, fullest: Topology, resources: Resources, solver: SolverFactory) -> None:
        self.sources = Sources.as_stated(resources)
        self.tolerance_factor = max(map(tolerance_factor, np.atleast_2d(resources.demand_mw)))
        self.zero_mw = ZERO_MW * self.tolerance_factor
        """Shedding or curtailment below this counts as zero."""
        self._hour, first = 0, self.sources.at(0)
        low, high = first.least_mw.tolist(), first.most_with(first.least_mw[first.farms]).tolist()
        self.model = model = pyo.ConcreteModel(name="shedding")
        model.supply = pyo.Var(range(len(low)), bounds=lambda _, each: (low[each], high[each]))
        sources = list(model.supply.values())
        shed = weighted_sum((1, each) for each in sources[first.shed])
        taken = weighted_sum((1, each) for each in sources[first.farms])
        model.shortfall = pyo.Objective(expr=_SHEDDING_WEIGHT * shed - taken)
        model.shedding_cap = pyo.Constraint(expr=(-np.inf, shed, np.inf))

        supply = list(zip(first.bus.tolist(), sources, strict=True))
        supply += first.links.write_ends(model, sources)
        self._network = AngleFormulation(model, fullest, supply, first.demand_mw)
        self._solver = with_duals(solver, model)
        self._network.attach(self._solver)
        self.switch = self._network.switch
        self._sources = self._solver.columns(sources)
        self._wind, self._shed = self._sources[first.farms], self._sources[first.shed]
        self._cap = self._solver.rows(model.shedding_cap)
        self._no_wind, self._least_wind_mw = np.zeros(len(self._wind)), first.least_mw[first.farms]
        self._balance = self._solver.rows(model.balance)
        self._flows, self._farm_bus = self._solver.columns(model.flow), resources.farm_bus
        self.solves = 0

    def load(self, hour: int | None) -> None:
        """Sets the demand and the output limits of an hour, for the next solves."""
        if hour is None or hour == self._hour:
            return
        self._hour, sources, solver = hour, self.sources, self._solver
        self._least_wind_mw = sources.least_mw[hour, sources.farms]
        rest = slice(sources.shed.start, None)
        low, high = sources.least_mw[hour, rest], sources.most_mw[hour, rest]
        solver.set_bounds(self._sources[rest], low, high)
        solver.set_row_bounds(self._balance, sources.demand_mw[hour], sources.demand_mw[hour])
        sources.links.load(solver, self.model, self._sources, hour)

    def solve(self, available_mw: Floats) -> Operation | None:
        """Returns the lexicographic optimum, or None if no shedding can balance the network."""
        self._solver.set_bounds(self._wind, self._least_wind_mw, available_mw)
        first = self._run(available_mw)
        if first is None or first.shedding_mw == 0 or (first.wind_mw == self._least_wind_mw).all():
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
        """Returns the output of each of the `sources`."""
        return solution.values[self._sources]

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
