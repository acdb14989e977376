"""The MILP of a restoration: radiality, physics, and a variable for each criterion."""

from operator import mul
from typing import Any

import numpy as np
from pyomo.core import (
    Binary,
    ConcreteModel,
    ConstraintList,
    NonNegativeIntegers,
    NonNegativeReals,
    Objective,
    Var,
    quicksum,
)

from ...instances.arrays import Bools, Floats
from ...models.feeder.branch_flow import BranchFlow, is_tethered
from ...models.feeder.bus_flow import BusFlow
from ...models.feeder.section_flow import SectionFlow
from ...models.radial import Forest
from ...models.radiality import Arcs, Radiality
from .goal import Score
from .outage import Outage, Switching


class RestoreModel:
    """It minimises the criteria with the weights of `level`."""

    def __init__(self, outage: Outage, formulation: type[Radiality], level: Score) -> None:
        self._outage, feeder = outage, outage.feeder
        self.model = model = ConcreteModel()
        self.arcs = arcs = Arcs(outage.graph, outage.is_usable)
        tethered = is_tethered(feeder)
        self._tree = formulation(model, arcs, outage.is_solid, outage.must_serve, tethered)
        physics = SectionFlow if feeder.has_sections else BusFlow
        self.physics: BranchFlow = physics(self._tree, feeder)
        model.unserved, model.losses = Var(within=NonNegativeReals), Var(within=NonNegativeReals)
        model.operations = Var(within=NonNegativeIntegers)
        self.criteria = Score(model.unserved, model.operations, model.losses)
        model.sums, model.refusals = ConstraintList(), ConstraintList()
        dark = zip(outage.worth.tolist(), self._tree.lit, strict=True)
        model.sums.add(model.unserved == quicksum(worth * (1 - lit) for worth, lit in dark))
        model.sums.add(model.operations == self._operations())
        model.sums.add(model.losses == feeder.base_kva * self.physics.loss_pu)
        model.cost = Objective(expr=quicksum(map(mul, level, self.criteria)))

    def switching(self, is_feeding: Bools) -> Switching:
        lit = np.zeros(self._outage.graph.count, dtype=bool)
        lit[self.arcs.head[is_feeding]] = lit[self._outage.graph.roots] = True
        return self._outage.switching_for(self.arcs.link[is_feeding], lit)

    def integers(self, switching: Switching, forest: Forest) -> tuple[list[Any], Floats]:
        """Every integer variable, and its value for this switching."""
        model = self.model
        variables = [*model.feeds.values(), *model.lit.values(), *model.opened.values()]
        values = (
            self.arcs.used_by(forest),
            forest.position[list(model.lit)] >= 0,
            [link in switching for link in model.opened],
            [self._outage.operations[list(switching)].sum()],
        )
        return [*variables, model.operations], np.concatenate(values, dtype=float)

    def refuse(self, is_feeding: Bools) -> Any:
        """A row that rules out this one choice of arcs."""
        feeds = zip(self.model.feeds.values(), is_feeding.tolist(), strict=True)
        return self.model.refusals.add(quicksum(1 - arc if on else arc for arc, on in feeds) >= 1)

    def _operations(self) -> Any:
        """A closed switch has to be opened if it does not feed, unless both its ends are dark."""
        outage, model, tree, graph = self._outage, self.model, self._tree, self._outage.graph
        switches = np.flatnonzero(outage.can_switch & self.arcs.is_reached[graph.start])
        may_be_dark = ~outage.must_serve[graph.start] & ~outage.must_serve[graph.end]
        model.opened = Var(
            switches[(outage.closed & may_be_dark)[switches]].tolist(), within=Binary
        )
        terms = []
        for link in switches.tolist():
            closed = tree.closed(link)
            if link in model.opened:
                for end in (graph.start[link], graph.end[link]):
                    model.sums.add(model.opened[link] >= tree.lit[end] - closed)
                terms.append(int(outage.operations[link]) * model.opened[link])
            else:
                is_operated = 1 - closed if outage.closed[link] else closed
                terms.append(int(outage.operations[link]) * is_operated)
        return quicksum(terms)
