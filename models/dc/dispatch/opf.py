"""DC optimal power flow (eqs. 4.4.14-4.4.18) and its nodal prices (eqs. 4.4.21-4.4.24)."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from time import monotonic
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from ....instances.arrays import Bools, Floats, Ints
from ....instances.errors import InputError
from ...errors import OutOfTimeError
from ...solver import Solution, SolverFactory
from ..formulations import AngleFormulation, Formulation, weighted_sum
from ..grid import Topology
from .offers import Offers


@dataclass(frozen=True)
class LossEstimate:
    """Losses linearised around given flows. Each array has one entry per bus."""

    delivery_factor: Floats
    fictitious_demand_mw: Floats
    offset_mw: Floats
    """An island balances when its injections times delivery factors, plus these, sum to zero."""
    price_shift: Floats | None = None
    """A loss price that the units' costs carry, in place of delivery factors."""

    @classmethod
    def at(cls, topology: Topology, flow_mw: Floats) -> Self:
        grid = topology.grid
        marginal = 2 * grid.loss_per_mw2 * flow_mw * topology.counts
        half = marginal * flow_mw / 4
        fictitious = grid.at_buses(half, half)
        # No injection drives a phase shifter's loop flow, so no delivery factor accounts for it.
        looped = marginal * topology.loop_flows / 2
        offset = fictitious - grid.at_buses(looped, looped)
        return cls(1 - topology.sensitivity(marginal), fictitious, offset)

    @classmethod
    def none(cls, buses: int) -> Self:
        return cls(np.ones(buses), np.zeros(buses), np.zeros(buses))


@dataclass(frozen=True)
class Clearing:
    """A dispatch with its flows and prices in $/MWh: three LMP components, and line duals.

    A line's dual is that of its flow: under N-1 it includes those of the limits after outages.
    """

    output_mw: Floats
    flow_mw: Floats
    energy: Floats
    congestion: Floats
    loss: Floats
    limit_dual: Floats

    @property
    def lmp(self) -> Floats:
        return self.energy + self.congestion + self.loss


def build_opf(
    fullest: Topology,
    offers: Offers,
    demand_mw: Floats,
    formulation: type[Formulation],
    references: Ints,
) -> tuple[Any, Formulation]:
    """Builds the model, with an `island_balance` constraint for each of the `references`."""
    model, units = pyo.ConcreteModel(name="dc_opf"), range(len(offers.rows))
    low, high = offers.min_mw.tolist(), offers.max_mw.tolist()
    model.output = pyo.Var(units, bounds=lambda _, unit: (low[unit], high[unit]))
    output = list(model.output.values())

    model.piecewise_cost = pyo.Var([unit for unit in units if offers.pieces[unit]])
    model.cost_piece = pyo.ConstraintList()
    for unit, cost in model.piecewise_cost.items():
        for slope, intercept in offers.pieces[unit]:
            model.cost_piece.add(cost - slope * output[unit] >= intercept)

    squares = [(c, p) for c, p in zip(offers.quadratic.tolist(), output, strict=True) if c]
    model.cost = pyo.Objective(
        expr=float(offers.constant.sum())
        + weighted_sum(zip(offers.linear.tolist(), output, strict=True))
        + pyo.quicksum(coefficient * variable**2 for coefficient, variable in squares)
        + pyo.quicksum(model.piecewise_cost.values())
    )

    members = defaultdict(list)
    for island, variable in zip(fullest.reference[offers.bus_index].tolist(), output, strict=True):
        members[island].append((1, variable))
    needed_mw = np.bincount(fullest.reference, demand_mw)

    def island_balance(_: Any, reference: int) -> Any:
        if not fullest.is_reference[reference]:
            return -np.inf, weighted_sum([]), np.inf
        return weighted_sum(members[reference]), float(needed_mw[reference])

    model.island_balance = pyo.Constraint(references.tolist(), rule=island_balance)
    supply = list(zip(offers.bus_index.tolist(), output, strict=True))
    return model, formulation(model, fullest, supply, demand_mw)


class Opf:
    """A compiled DC OPF for any topology from `sparsest` (by its islands) up to `fullest`."""

    hour_count = 1
    """How many hours its buses cover, one hour after the other."""
    solution: Solution
    """That of the last clearing."""

    def __init__(
        self,
        fullest: Topology,
        offers: Offers,
        demand_mw: Floats,
        solver: SolverFactory,
        formulation: type[Formulation] = AngleFormulation,
        sparsest: Topology | None = None,
    ) -> None:
        self.offers, self.demand_mw = offers, demand_mw
        self._references = np.flatnonzero((sparsest or fullest).is_reference)
        self._recipe = fullest, formulation, solver
        self._compile()

    def twin(self, extend: Callable[[Any], None]) -> Self:
        """Returns this OPF compiled anew, after `extend` has added to its Pyomo model."""
        twin = copy(self)
        twin._compile(extend)
        return twin

    def _compile(self, extend: Callable[[Any], None] | None = None) -> None:
        (fullest, formulation, solver), offers = self._recipe, self.offers
        with PauseGC():
            self.model, self.network = build_opf(
                fullest, offers, self.demand_mw, formulation, self._references
            )
            self._extend()
            if extend:
                extend(self.model)
            self.solver = solver(self.model)
        self.network.attach(self.solver)
        self._outputs = self.solver.columns(self.model.output)
        self._island_row = np.full(fullest.grid.bus_count, -1)
        self._island_row[self._references] = self.solver.rows(self.model.island_balance)
        self._unit_row = self._island_row[fullest.reference[offers.bus_index]]
        self._unit_factor = np.ones(len(self._outputs))
        self._lossless = LossEstimate.none(fullest.grid.bus_count)
        self._balanced: tuple[Topology, LossEstimate] | None = None
        self._has_shifted_costs = False

    def clear(
        self,
        topology: Topology,
        losses: LossEstimate | None = None,
        output_range_mw: tuple[Floats, Floats] | None = None,
        deadline: float | None = None,
    ) -> Clearing | None:
        """Returns the cheapest dispatch, or None. `deadline` is a `time.monotonic()` value."""
        offers, buses = self.offers, topology.grid.bus_count
        losses = losses or self._lossless
        withdrawal_mw = self.demand_mw + losses.fictitious_demand_mw
        self.solver.set_bounds(self._outputs, *(output_range_mw or (offers.min_mw, offers.max_mw)))
        self._balance_islands(topology, losses)
        self._load_network(topology, withdrawal_mw)
        if (shift := losses.price_shift) is not None:
            self.solver.set_costs(self._outputs, offers.linear - shift[offers.bus_index])
        elif self._has_shifted_costs:
            self.solver.set_costs(self._outputs, offers.linear)
        self._has_shifted_costs = shift is not None
        while True:
            seconds = None if deadline is None else deadline - monotonic()
            solution = self.solver.solve(duals=True, time_limit=seconds)
            if solution.status == "infeasible":
                return None
            if solution.status == "time_limit":
                raise OutOfTimeError
            if solution.status == "unbounded":
                raise InputError("the cost falls without end: give the generators finite limits")
            output_mw = solution.values[self._outputs]
            supply_mw = np.bincount(offers.bus_index, output_mw, buses)
            flow_mw = topology.flows(supply_mw - withdrawal_mw)
            if not self._tighten(output_mw, flow_mw, deadline):
                break
        self.solution = solution
        energy = solution.duals[self._island_row[topology.reference]]
        limit_dual = self._limit_duals(solution)
        congestion = topology.sensitivity(limit_dual * topology.counts)
        loss = energy * (losses.delivery_factor - 1) + (0 if shift is None else shift)
        return Clearing(output_mw, flow_mw, energy, congestion, loss, limit_dual)

    def reduced_costs(self) -> Floats | None:
        """Returns those of the outputs in the last clearing, if the solver gives them."""
        reduced = self.solver.reduced_costs()
        return None if reduced is None else reduced[self._outputs]

    def _extend(self) -> None:
        """Lets a subclass add to the model before it is compiled."""

    def _load_network(self, topology: Topology, withdrawal_mw: Floats) -> None:
        self.network.load(topology, withdrawal_mw)

    def _tighten(self, output_mw: Floats, flow_mw: Floats, deadline: float | None) -> bool:
        return self.network.tighten(flow_mw)

    def _limit_duals(self, solution: Solution) -> Floats:
        return self.network.limit_duals(solution)

    def _balance_islands(self, topology: Topology, losses: LossEstimate) -> None:
        before, self._balanced = self._balanced, (topology, losses)
        if before is None or before[0] is not topology or before[1] is not losses:
            self._weight_outputs(topology, losses)
        weighted = losses.delivery_factor * self.demand_mw - losses.offset_mw
        needed: Any = np.bincount(topology.reference, weighted, len(weighted))[self._references]
        rows = self._island_row[self._references]
        self.solver.set_row_bounds(rows, needed - self._slack, needed + self._slack)

    def _weight_outputs(self, topology: Topology, losses: LossEstimate) -> None:
        rows = self._island_row[topology.reference]
        if (rows < 0).any():
            self._balanced = None
            raise ValueError("this topology splits an island that the model keeps whole")
        unit_row = rows[self.offers.bus_index]
        factor = losses.delivery_factor[self.offers.bus_index]
        moved = unit_row != self._unit_row
        self._set_factors(moved, self._unit_row, np.zeros(len(factor)))
        self._set_factors(moved | (factor != self._unit_factor), unit_row, factor)
        self._unit_row, self._unit_factor = unit_row, factor
        self._slack = np.where(topology.is_reference[self._references], 0, np.inf)

    def _set_factors(self, units: Bools, rows: Ints, factors: Floats) -> None:
        for row in set(rows[units].tolist()):
            chosen = units & (rows == row)
            self.solver.set_coefficients(row, self._outputs[chosen], factors[chosen])
