"""The operating cost of one state (eqs. 4.2.9-4.2.15): fuel, shedding and curtailment penalties."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.network.costs import PolynomialCost
from ....instances.network.network import Generators, Network
from ...solver import Solution, SolverFactory
from ..formulations import AngleFormulation, Formulation, PtdfFormulation
from ..grid import Topology, demand_mw
from .offers import Offers
from .opf import build_opf


def with_shedding(network: Network, penalty_per_mwh: float) -> Network:
    """Adds a unit at each load that sheds it at the penalty. A negative load curtails for free."""
    units, demand = network.generators, demand_mw(network)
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


class OperatingCost:
    """A persistent OPF for every topology up to `fullest`. `farms` are indices into the offers."""

    def __init__(
        self,
        fullest: Topology,
        offers: Offers,
        demand: Floats,
        farms: Ints,
        curtailment_penalty: float,
        solver: SolverFactory,
    ) -> None:
        linear = offers.linear.copy()
        linear[farms] -= curtailment_penalty
        self._offers = replace(offers, linear=linear)
        self._demand_mw, self._farms, self._penalty = demand, farms, curtailment_penalty

        def compiled(formulation: type[Formulation], references: Ints) -> _Dispatch:
            return _Dispatch(
                *build_opf(fullest, self._offers, demand, formulation, references), solver
            )

        # Every bus has a balance, so islands need no constraints of their own.
        self._on_network = compiled(AngleFormulation, np.empty(0, dtype=int))
        # This formulation has no line limits until `tighten` adds them.
        self._unlimited = compiled(PtdfFormulation, np.flatnonzero(fullest.is_reference))
        assert isinstance(self._on_network.network, AngleFormulation)
        self.switch = self._on_network.network.switch

    def solve(self, wind_mw: Floats) -> float:
        """Returns the minimum cost in $/h, or infinity if the state is infeasible."""
        return self._cost(self._on_network.solve(self._farms, wind_mw), wind_mw)

    def merit_order(self, wind_mw: Floats) -> tuple[float, Floats | None]:
        """Returns the minimum cost without line limits, and the bus injections that attain it."""
        solution = self._unlimited.solve(self._farms, wind_mw)
        if solution.status != "optimal":
            return inf, None
        output_mw = solution.values[self._unlimited.outputs]
        supply_mw = np.bincount(self._offers.bus_index, output_mw, len(self._demand_mw))
        return self._cost(solution, wind_mw), supply_mw - self._demand_mw

    def _cost(self, solution: Solution, wind_mw: Floats) -> float:
        if solution.objective is None:
            return inf
        return solution.objective + self._penalty * sum(wind_mw.tolist())


class _Dispatch:
    def __init__(self, model: Any, network: Formulation, solver: SolverFactory) -> None:
        self._solver, self.network = solver(model), network
        network.attach(self._solver)
        self.outputs = self._solver.columns(model.output)

    def solve(self, farms: Ints, wind_mw: Floats) -> Solution:
        self._solver.set_bounds(self.outputs[farms], 0 * wind_mw, wind_mw)
        return self._solver.solve()
