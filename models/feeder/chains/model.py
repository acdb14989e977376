"""The least losses of one part of a feeder, as a MILP with one choice of state for each chain."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Binary, Block, ConcreteModel, Objective, UnitInterval, quicksum, value

from ....instances.arrays import Bools, Floats
from ..ranges import Ranges
from ..sweep import Flow
from . import points
from .cuts import add_cuts
from .flows import ChainFlows, Point
from .states import ChainStates
from .topology import Part, Topology

_LEAST_SHARE = 1e-3


class Level(NamedTuple):
    """A load level: its `Ranges`, its cost for each p.u. of losses, and a guess of those losses."""

    ranges: Ranges
    cost_per_pu: float
    usual_loss_pu: float


class ChainModel:
    """A relaxation of the switchings that energise all of a part, which minimises their cost.

    Parameters
    ----------
    topology : Topology
    part : Part
    levels : sequence of Level
    can_open : ndarray of bool
        For each link, whether it has a switch.
    opening_costs : ndarray of float
        For each link, what it adds to the cost to have it open.

    Attributes
    ----------
    model : pyomo.environ.ConcreteModel
        Its objective is the cost over `unit`.
    """

    def __init__(
        self,
        topology: Topology,
        part: Part,
        levels: Sequence[Level],
        can_open: Bools,
        opening_costs: Floats,
    ) -> None:
        self.model = model = ConcreteModel()
        self.states = ChainStates(model, topology, part, can_open, levels[0].ranges.parallels)
        count = max(sum(len(each.chains) for each in topology.parts), 1)
        model.level = Block(range(len(levels)))
        self._levels = [
            ChainFlows(model.level[at], self.states, each.ranges, each.usual_loss_pu / count)
            for at, each in enumerate(levels)
        ]
        costs = [each.cost_per_pu * each.usual_loss_pu / count for each in levels]
        self.unit = sum(costs)
        losses = (c / self.unit * each.losses for c, each in zip(costs, self._levels, strict=True))
        opening = self.states.cost_of_opening(opening_costs / self.unit)
        model.cost = Objective(expr=quicksum(losses) + opening)
        self.binaries = list(model.past.values())
        continuous = [v for each in self._levels for v in each.block.continuous.values()]
        self.variables = self.binaries + continuous
        for flows in self._levels:
            most = flows.ranges.most
            ends = [Point(each, most[each.tail]) for each in self.states.supplies if not each.state]
            add_cuts(flows, ends)

    def relax(self, is_relaxed: bool) -> None:
        """Makes the binaries continuous, or binary again."""
        for each in self.binaries:
            each.domain = UnitInterval if is_relaxed else Binary

    def add_grid(self, coarseness: float) -> None:
        """Adds cuts across the range of each chain's flow."""
        for flows in self._levels:
            found, wants_all = points.grid(flows, coarseness)
            add_cuts(flows, found, wants_all)

    def add_cuts_at(self, power_flows: Sequence[Sequence[Flow]]) -> list[Any]:
        """Adds and returns the cuts that price some switchings exactly, given a flow by level."""
        rows = []
        for at, flows in enumerate(self._levels):
            found = [point for each in power_flows for point in points.at_flow(flows, each[at])]
            rows += add_cuts(flows, found)
        return rows

    def separate(self, values: Floats, least_violation: float) -> list[Any]:
        """Adds and returns the cuts that these values of the `variables` break by that much."""
        for variable, number in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        rows = self.states.add_connecting_cuts(value)
        for flows in self._levels:
            found = flows.points_at(value, _LEAST_SHARE)
            rows += add_cuts(flows, found, least_violation=least_violation)
        return rows

    def places_at(self, values: Floats) -> list[int]:
        """Returns the place of each chain's state, from values of the `variables`."""
        return self.states.places_at(np.round(values[: len(self.binaries)]))
