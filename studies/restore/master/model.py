"""The MILP of a restoration: radiality, physics, and a variable for each criterion."""

from collections.abc import Hashable, Sequence
from operator import mul
from typing import Any

import numpy as np
from pyomo.core import (
    Binary,
    Block,
    ConcreteModel,
    ConstraintList,
    NonNegativeIntegers,
    NonNegativeReals,
    Objective,
    Var,
    quicksum,
)
from pyomo.core.expr import identify_variables

from ....decomposition.bounding.master_model import MasterModel, Reader
from ....instances.arrays import Bools, Floats
from ....models.feeder.branch_flow import BranchFlow, is_tethered, mean_load_pu
from ....models.feeder.bus_flow import BusFlow
from ....models.feeder.parallel_arcs import ParallelArcs
from ....models.feeder.radiality import RADIALITY, Arcs
from ....models.feeder.section_flow import SectionFlow
from ..problem import RestoreProblem
from ..subproblems.goal import Score
from ..subproblems.outage import Switching
from .groups import LevelGroups

FORMULATION = "parent-arcs"
"""The default one."""


class RestoreModel(MasterModel[Switching]):
    """It minimises `unserved`, `operations` and `losses` with the weights of `level`.

    With load levels, the physics of each block of `groups` is on `model.level`.
    """

    caveat = "a relaxation: tangents stand in for the squares of the currents"

    def __init__(
        self,
        problem: RestoreProblem,
        formulation: str | None,
        level: Score,
        groups: LevelGroups | None = None,
    ) -> None:
        self._problem, outage, feeder = problem, problem.outage, problem.case.feeder
        self._outage, self._has_grid = outage, False
        self._arcs_of: dict[Switching, Bools] = {}
        self.model = model = ConcreteModel()
        self.arcs = arcs = Arcs(outage.graph, outage.is_usable)
        tethered = is_tethered(feeder)
        writer = RADIALITY[formulation or FORMULATION]
        always_feeds = outage.is_solid & ~outage.parallels.is_involved
        self._tree = writer(model, arcs, always_feeds, outage.must_serve, tethered)
        self._parallel = ParallelArcs(self._tree, outage.parallels, outage.is_solid)
        physics = SectionFlow if feeder.has_sections else BusFlow
        groups = groups or LevelGroups.with_extremes(problem)
        self._blocks, places = groups.blocks(), [None]
        if feeder.levels:
            model.level = Block(range(len(self._blocks)))
            places = list(model.level.values())
        if not groups.is_exact:
            self.caveat += ", and the mean of each group of hours for those hours"
        given = self._parallel, outage.fault.links
        self._flows: list[BranchFlow] = [
            physics(self._tree, each.feeder, *given, place, mean_load_pu(feeder))
            for each, place in zip(self._blocks, places, strict=True)
        ]
        self.physics = self._flows[0]
        model.unserved, model.losses = Var(within=NonNegativeReals), Var(within=NonNegativeReals)
        model.operations = Var(within=NonNegativeIntegers)
        self.criteria = Score(model.unserved, model.operations, model.losses)
        model.sums, model.refusals = ConstraintList(), ConstraintList()
        dark = zip(outage.worth.tolist(), self._tree.lit, strict=True)
        model.sums.add(model.unserved == quicksum(worth * (1 - lit) for worth, lit in dark))
        model.sums.add(model.operations == self._operations())
        priced = zip(self._blocks, self._flows, strict=True)
        losses = [each.losses_per_pu * flow.loss_pu for each, flow in priced if each.losses_per_pu]
        model.sums.add(model.losses == sum(losses[1:], losses[0]))
        model.cost = Objective(expr=quicksum(map(mul, level, self.criteria)))
        self.variables = [*self._parallel.in_use, *model.lit.values(), *model.opened.values()]
        self.variables += self.criteria

    @property
    def decisions(self) -> list[dict[str, Any]]:
        arcs, numbers = self._parallel.arcs, self._outage.feeder.nodes.number
        rows: list[dict[str, Any]] = [
            {
                "branch": int(arcs.link[arc]) + 1,
                "from_bus": int(numbers[arcs.tail[arc]]),
                "to_bus": int(numbers[arcs.head[arc]]),
                "variable": variable,
            }
            for arc, variable in enumerate(self._parallel.in_use)
        ]
        links = self._outage.feeder.links
        for arc in np.flatnonzero(arcs.link >= links.branch_count).tolist():
            rows[arc] |= {"branch": None, "from_bus": None, "unit": links.name(arcs.link[arc])}
        return rows

    def decode(self, values: Reader) -> Switching:
        arcs, graph = self._parallel.arcs, self._outage.graph
        is_feeding, lit = values(self._parallel.in_use) > 0.5, np.zeros(graph.count, bool)
        lit[arcs.head[is_feeding]] = lit[graph.roots] = True
        switching = self._outage.switching_for(arcs.link[is_feeding], lit)
        self._arcs_of[switching] = is_feeding
        return switching

    def start(self, candidate: Switching) -> Floats | None:
        if (state := self._problem.state(candidate)) is None or state.flow.has_collapsed:
            return None
        model, forest = self.model, state.flow.forest
        is_lit, is_opened = (
            forest.position[list(model.lit)] >= 0,
            [k in candidate for k in model.opened],
        )
        return np.concatenate(
            (self._parallel.used_by(forest), is_lit, is_opened, state.score), dtype=float
        )

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any]:
        """A no-good cut for each switching that is infeasible, and tangent cuts at its flows."""
        rows = []
        for switching in filter(self._arcs_of.__contains__, cuts):
            assert isinstance(switching, frozenset)
            if self._problem.evaluate(switching).violation:
                rows.append(self.add_no_good(switching))
            rows += self.add_tangents(switching)
        return rows

    def complete(self) -> None:
        self.add_grid()
        self.add_tangents(self._outage.nearest_radial)

    def prepare(self, objective: Any) -> None:
        """Tangents slow each node down, so they come only where losses count."""
        if any(each is self.model.losses for each in identify_variables(objective)):
            self.add_grid()

    def later_objectives(self) -> list[Any]:
        wanted = self._problem.goal.levels[1 : self._problem.proven_levels]
        return [
            quicksum(w * c for w, c in zip(each, self.criteria, strict=True) if w)
            for each in wanted
        ]

    def add_grid(self) -> list[Any]:
        """Tangent cuts over the range of each arc, unless it has them."""
        had_grid, self._has_grid = self._has_grid, True
        return [] if had_grid else [row for flow in self._flows for row in flow.add_grid()]

    def add_tangents(self, switching: Switching) -> list[Any]:
        """Tangent cuts, after which each block has this switching's true losses at its load."""
        state = self._problem.state(switching)
        if state is None or state.flow.has_collapsed:
            return []
        blocks = zip(self._blocks, self._flows, strict=True)
        return [row for each, flow in blocks for row in flow.add_tangents_at(each.flow(state))]

    def add_no_good(self, switching: Switching) -> Any:
        """A cut that removes the choice of arcs which this switching was decoded from."""
        feeds = zip(self._parallel.in_use, self._arcs_of[switching].tolist(), strict=True)
        return self.model.refusals.add(quicksum(1 - arc if on else arc for arc, on in feeds) >= 1)

    def _operations(self) -> Any:
        """A closed switch that does not feed has to be opened, unless neither end is energised."""
        outage, model, tree, graph = self._outage, self.model, self._tree, self._outage.graph
        switches = np.flatnonzero(outage.can_switch & self.arcs.is_reached[graph.start])
        may_be_dark = ~outage.must_serve[graph.start] & ~outage.must_serve[graph.end]
        model.opened = Var(
            switches[(outage.closed & may_be_dark)[switches]].tolist(), within=Binary
        )
        terms = []
        for link in switches.tolist():
            closed = self._parallel.closed(link)
            if link in model.opened:
                for end in (graph.start[link], graph.end[link]):
                    model.sums.add(model.opened[link] >= tree.lit[end] - closed)
                terms.append(int(outage.operations[link]) * model.opened[link])
            else:
                is_operated = 1 - closed if outage.closed[link] else closed
                terms.append(int(outage.operations[link]) * is_operated)
        return quicksum(terms)
