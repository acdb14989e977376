"""The operating cost of one state (eqs. 4.2.9-4.2.15): fuel, shedding and curtailment penalties."""

from dataclasses import replace
from math import inf

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.network.costs import PolynomialCost
from ....instances.network.network import Generators, Network
from ....instances.operation.devices import joined
from ....instances.operation.operation import Operation, Ranges
from ...solver import Solution, SolverFactory
from ..formulations import AngleFormulation, Formulation, PtdfFormulation
from ..grid import Topology, demand_mw
from ..hourly.coupling import write_links
from ..hourly.injections import Injections, varies
from ..resources import load_efficiencies
from .opf import build_opf


def with_shedding(
    network: Network, penalty_per_mwh: float, peak_mw: Floats | None = None
) -> Network:
    """Adds a unit at each load that sheds it at the penalty. A negative load curtails for free.

    `peak_mw` stands in for the network's own demand at each bus.
    """
    units, demand = network.generators, demand_mw(network) if peak_mw is None else peak_mw
    (loads,) = demand.nonzero()
    costs = tuple(PolynomialCost((0, penalty_per_mwh * (mw > 0))) for mw in demand[loads].tolist())
    generators = Generators.active_only(
        origin=units.origin,
        bus=np.append(units.bus, network.buses.number[loads]),
        in_service=np.append(units.in_service, np.ones(len(loads), dtype=bool)),
        min_mw=np.append(units.min_mw, np.minimum(demand[loads], 0)),
        max_mw=np.append(units.max_mw, np.maximum(demand[loads], 0)),
        costs=None if units.costs is None else units.costs + costs,
    )
    return replace(network, generators=generators)


def units_with_shedding(network: Network, hours: Operation, penalty_per_mwh: float) -> Injections:
    """Returns the units of `with_shedding` in each of these hours, and the links."""
    demand = Injections(network, hours, None).demand_mw
    peak_mw = np.abs(demand).max(axis=0)
    own_mw = demand[:, peak_mw > 0]
    shedding = replace(
        Ranges.unset(own_mw.shape[1]),
        min_mw=np.minimum(own_mw, 0),
        max_mw=np.maximum(own_mw, 0),
        cost_per_mwh=np.where(own_mw > 0, penalty_per_mwh, 0.0),
    )
    hours = replace(hours, generators=joined(hours.generators, shedding))
    return Injections(with_shedding(network, penalty_per_mwh, peak_mw), hours, None)


class OperatingCost:
    """A persistent OPF for every topology up to `fullest`, in any hour of the `units`.

    `farms` are the units whose availability each solve is given, and whose curtailment is priced.
    """

    def __init__(
        self,
        fullest: Topology,
        units: Injections,
        farms: Ints,
        curtailment_penalty: float,
        solver: SolverFactory,
    ) -> None:
        self._units, self._farms, self._penalty = units, farms, curtailment_penalty
        reward = np.zeros(units.count)
        reward[farms] = curtailment_penalty
        # Every bus has a balance, so islands need no constraints of their own.
        self._on_network = _Dispatch(fullest, units, reward, AngleFormulation, solver)
        # This formulation has no line limits until `tighten` adds them.
        self._unlimited = _Dispatch(fullest, units, reward, PtdfFormulation, solver)
        self.switch = self._on_network.switch

    def solve(self, wind_mw: Floats, hour: int = 0) -> float:
        """Returns the minimum cost in $/h, or infinity if the state is infeasible."""
        return self._cost(self._on_network.solve(self._farms, wind_mw, hour), wind_mw)

    def merit_order(self, wind_mw: Floats, hour: int = 0) -> tuple[float, Floats | None]:
        """Returns the minimum cost without line limits, and the bus injections that attain it."""
        solution = self._unlimited.solve(self._farms, wind_mw, hour)
        if solution.status != "optimal":
            return inf, None
        output_mw, demand = solution.values[self._unlimited.outputs], self._units.demand_mw[hour]
        supply_mw = np.bincount(self._units.bus_index, output_mw, len(demand))
        return self._cost(solution, wind_mw), supply_mw - demand

    def _cost(self, solution: Solution, wind_mw: Floats) -> float:
        if solution.objective is None:
            return inf
        return solution.objective + self._penalty * sum(wind_mw.tolist())


class _Dispatch:
    """One hour's OPF, in which each unit earns its `reward` for a MWh."""

    def __init__(
        self,
        fullest: Topology,
        units: Injections,
        reward: Floats,
        formulation: type[Formulation],
        solver: SolverFactory,
    ) -> None:
        self._fullest, self._units, self._reward = fullest, units, reward
        self._formulation, self._make_solver = formulation, solver
        self._by_bus, self._counts = formulation is AngleFormulation, fullest.counts
        self._references = np.flatnonzero(fullest.is_reference & (not self._by_bus))
        self._has_hourly_shares = varies(units.efficiency)
        self._compile(0)

    def switch(self, counts: Ints) -> None:
        self._counts = counts
        if isinstance(self._network, AngleFormulation):
            self._network.switch(enumerate(counts.tolist()))

    def solve(self, farms: Ints, wind_mw: Floats, hour: int) -> Solution:
        if hour != self._hour:
            self._load(hour)
        self._solver.set_bounds(self.outputs[farms], self._units.low[hour, farms], wind_mw)
        return self._solver.solve()

    def _compile(self, hour: int) -> None:
        units, self._hour = self._units, hour
        offers = units.offers(slice(hour, hour + 1), np.ones(1))
        offers = replace(offers, linear=offers.linear - self._reward)
        model, self._network = build_opf(
            self._fullest, offers, units.demand_mw[hour], self._formulation, self._references
        )
        write_links(model, units, range(hour, hour + 1))
        self._solver = solver = self._make_solver(model)
        self._network.attach(solver)
        self.outputs, self._link_rows = solver.columns(model.output), solver.rows(model.link_end)
        self._balance = solver.rows(model.balance if self._by_bus else model.island_balance)
        self.switch(self._counts)

    def _load(self, hour: int) -> None:
        units, solver, needed_mw = self._units, self._solver, self._units.demand_mw[hour]
        if (units.quadratic[hour] != units.quadratic[self._hour]).any():
            self._compile(hour)
            return
        self._hour = hour
        solver.set_bounds(self.outputs, units.low[hour], units.high[hour])
        solver.set_costs(self.outputs, units.linear[hour] - self._reward)
        if not self._by_bus:
            by_island = np.bincount(self._fullest.reference, needed_mw)
            needed_mw = by_island[self._references].astype(float)
        solver.set_row_bounds(self._balance, needed_mw, needed_mw)
        if self._has_hourly_shares:
            links = self.outputs[units.link_of_end]
            load_efficiencies(solver, self._link_rows, links, units.efficiency[hour])
