"""The OPF of some consecutive hours, as one model on a copy of the grid for each hour."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from ....instances.arrays import Floats, Ints
from ....instances.network.network import Network
from ....instances.network.network_file import Susceptance
from ....instances.network.tolerances import tolerance_factor
from ....instances.operation.operation import Operation, filled, is_stated
from ....instances.operation.security import Security
from ...solver import Solution, SolverFactory
from ..dispatch.opf import Clearing, Opf
from ..formulations import Formulation, weighted_sum
from ..grid import DcGrid, DenseTopology, Topology
from ..schedule import ByOutage, Schedule
from .contingencies import Contingencies
from .coupling import write_links, write_ramps, write_storage
from .flow_limits import FlowLimits
from .injections import Injections, varies
from .security import NO_OUTAGE, SecurityConstraints

_TOLERANCE_MW = 1e-6
_DENSE = 50_000
"""The most PTDFs for which a dense product is quicker than a sparse solve."""


@dataclass(frozen=True)
class HourlyGrid:
    """What all hours share. The grid lacks the ratings of the `hourly` lines, which vary."""

    network: Network
    topology: Topology
    outages: Contingencies
    rows: Ints
    hourly: Ints

    @classmethod
    def of(
        cls, network: Network, convention: Susceptance, operation: Operation, security: Security
    ) -> Self:
        rows, has_series = network.live_branches(), is_stated(operation.rating_mw)
        rating_mw = np.where(has_series, np.inf, network.branches.rating_mw)
        lines = replace(network.branches, rating_mw=rating_mw)
        grid = DcGrid.of(network, lines, rows, convention)
        is_small = len(operation.hours.number) > 1 and grid.bus_count * grid.line_count < _DENSE
        topology = DenseTopology(grid) if is_small else Topology(grid)
        outages = Contingencies(topology, rows, security)
        return cls(network, topology, outages, rows, np.flatnonzero(has_series[rows]))


class Window(Opf):
    """The OPF of all the hours of `units` if they are coupled, or else of one, which `load` sets.

    Its units, buses and lines are those of the first hour, then those of the second, and so on.
    Each hour's costs, and thus its prices, are multiplied by its `weight`.
    """

    def __init__(
        self,
        grid: HourlyGrid,
        units: Injections,
        solver: SolverFactory,
        formulation: type[Formulation],
        first: int = 0,
    ) -> None:
        self.units, self._grid, self._make_solver, self._first = units, grid, solver, first
        operation, self.weight = units.operation, np.ones(1)
        if operation.is_coupled and units.is_elastic:
            self.weight = np.ones(len(operation.hours.weight))
        elif operation.is_coupled:
            self.weight = operation.hours.weight / operation.hours.weight.mean()
        count, self.topology = len(self.weight), grid.topology
        self.hour_count = count
        if count > 1:
            self.topology = Topology(grid.topology.grid.repeated(count))
        hours = slice(first, first + count)
        offers, demand_mw = units.offers(hours, self.weight), units.demand_mw[hours].ravel()
        super().__init__(self.topology, offers, demand_mw, solver, formulation)
        self._link_rows = self.solver.rows(self.model.link_end)
        self._has_hourly_costs = varies(units.linear)
        self._has_hourly_shares = varies(units.efficiency)
        self._is_constrained = bool(len(grid.hourly) or len(grid.outages.lost))

    def load(self, hour: int) -> None:
        """Moves a model of one hour to another, whose quadratic costs must be the same."""
        units, solver = self.units, self.solver
        self.offers = self.offers.with_series(units.low[hour], units.high[hour], units.linear[hour])
        if self._has_hourly_costs:
            solver.set_costs(self._outputs, units.linear[hour])
        if self._has_hourly_shares:
            links = self._outputs[units.link_of_end, None]
            for row, link, share in zip(
                self._link_rows, links, units.efficiency[hour], strict=True
            ):
                solver.set_coefficients(row, link, np.array([share]))
        self.demand_mw, self._first = units.demand_mw[hour], hour
        self._security.load(hour)

    def record(self, clearing: Clearing, outputs: Floats, schedule: Schedule) -> list[ByOutage]:
        """Writes the last clearing into the window's rows of the units' `outputs` and `schedule`.

        Returns the schedule's three parts by outage, if it has any.
        """
        priced = schedule.energy, schedule.congestion, schedule.loss, schedule.limit_dual
        found = clearing.energy, clearing.congestion, clearing.loss, self._own_duals
        for matrix, values in (
            (outputs, clearing.output_mw),
            (schedule.flow_mw, clearing.flow_mw),
            *zip(priced, found, strict=True),
        ):
            matrix[self._first : self._first + len(self.weight)].flat[:] = values
        if self.units.operation.is_coupled:
            for matrix in priced:
                matrix /= self.weight[:, None]
            self._record_coupling(schedule)
        if not self._is_constrained:
            return []
        duals, moves, prices = self._security.outcome(self._limits.duals(self._solution))
        duals, prices = (e._replace(value=e.value / self.weight[e.hour]) for e in (duals, prices))
        is_link = moves.element >= self.units.links.start
        moves = moves._replace(value=np.where(is_link, -moves.value, moves.value))
        duals, moves, prices = (
            e._replace(hour=e.hour + self._first) for e in (duals, moves, prices)
        )
        normal = duals.take(duals.outage == NO_OUTAGE)
        schedule.limit_dual[normal.hour, normal.element] += normal.value
        return [duals.take(duals.outage != NO_OUTAGE), moves, prices]

    def _record_coupling(self, schedule: Schedule) -> None:
        model = self.model
        solver = self.solver
        solution = self._solution
        weight = self.weight[:, None]
        shape, generators = schedule.stored_mwh.shape, self.units.generators.stop
        schedule.stored_mwh[:] = solution.values[solver.columns(model.stored)].reshape(shape)
        schedule.spill_mw[:] = solution.values[solver.columns(model.spill)].reshape(shape)
        balances = solution.duals[solver.rows(model.energy_balance)]
        schedule.storage_value[:] = -balances.reshape(shape) / weight
        ramps = np.zeros((len(weight), self.units.movers.stop))
        hours, movers = np.array(list(model.ramp), int).reshape(-1, 2).T
        ramps[hours, movers] = solution.duals[solver.rows(model.ramp)]
        schedule.ramp_dual[:] = ramps[:, :generators] / weight
        schedule.link_ramp_dual[:] = -ramps[:, generators:] / weight

    def _extend(self) -> None:
        model, units, grid, count = self.model, self.units, self._grid, len(self.weight)
        write_links(model, units, range(self._first, self._first + count))
        if units.operation.is_coupled:
            model.slack = pyo.VarList(bounds=(0, None))
            costs: list[tuple[float, Any]] = write_storage(model, units, self.weight)
            write_ramps(model, units)
            model.cost.expr += weighted_sum([*costs, *((1, each) for each in model.slack.values())])
        self._limits = FlowLimits(model, self.network, self.topology, self.offers.bus_index)
        rating_mw = filled(units.operation.rating_mw, grid.network.branches.rating_mw)[:, grid.rows]
        tolerance_mw = _TOLERANCE_MW * tolerance_factor(units.demand_mw[self._first])
        self._security = SecurityConstraints(
            self._limits,
            grid.outages,
            units,
            rating_mw,
            grid.hourly,
            count,
            self._make_solver,
            tolerance_mw,
        )
        self._security.load(self._first)

    def _load_network(self, topology: Topology, withdrawal_mw: Floats) -> None:
        super()._load_network(topology, withdrawal_mw)
        self._limits.load(withdrawal_mw)

    def _tighten(self, output_mw: Floats, flow_mw: Floats, deadline: float | None) -> bool:
        return self.network.tighten(flow_mw) or self._security.tighten(output_mw, flow_mw, deadline)

    def _limit_duals(self, solution: Solution) -> Floats:
        self._solution = solution
        self._own_duals, total = self._limits.line_duals(solution)
        return total
