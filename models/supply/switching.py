"""The minimum-shedding MILP (Shumuta 1996, equations 6 to 8), and its solver for any state."""

from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import (
    ConcreteModel,
    Constraint,
    NonNegativeReals,
    Objective,
    Var,
    quicksum,
)

from ...instances.arrays import Bools, Floats, Ints
from ..feeder.radiality import Arcs, Radiality
from ..solver import SolverFactory
from .grid import States, SupplyGrid

_NO_ROOM_SHARE = 1e-9


class SwitchingModel:
    """The switching MILP. Every reachable site has a parent, if only by a link of no capacity.

    A loop without a source serves no load, so it need not be forbidden.
    """

    def __init__(self, grid: SupplyGrid, formulation: type[Radiality]) -> None:
        self.grid, every_link = grid, np.ones(grid.links, dtype=bool)
        self.arcs = arcs = Arcs(grid.graph, every_link)
        self.most_mw = arcs.most_beyond(np.append(grid.load_mw, 0))
        self.model = model = ConcreteModel()
        every_node = np.ones(grid.graph.count, dtype=bool)
        with PauseGC():
            formulation(model, arcs, ~every_link, every_node, every_node)
            self._write(model, arcs)

    def _write(self, model: Any, arcs: Arcs) -> None:
        each_arc, sites = range(len(arcs)), range(self.grid.sites)
        most_mw, priority = self.most_mw.tolist(), self.grid.priority.tolist()
        load_mw = self.grid.load_mw.tolist()
        model.flow = Var(each_arc, within=NonNegativeReals)
        model.shed = Var(sites, within=NonNegativeReals)
        model.total = Var(within=NonNegativeReals)

        def balance(_: Any, site: int) -> Any:
            arriving = quicksum(model.flow[arc] for arc in arcs.into[site])
            leaving = quicksum(model.flow[arc] for arc in arcs.out_of[site])
            return arriving - leaving + model.shed[site] == load_mw[site]

        def own_load(_: Any, arc: int) -> Any:
            """An arc that feeds a site carries at least its served load. This tightens the LP."""
            site = int(arcs.head[arc])
            return model.flow[arc] + model.shed[site] - load_mw[site] * model.feeds[arc] >= 0

        model.own_load = Constraint(each_arc, rule=own_load)
        model.balance = Constraint(sites, rule=balance)
        model.rating = Constraint(
            each_arc, rule=lambda _, arc: model.flow[arc] <= most_mw[arc] * model.feeds[arc]
        )
        weighted = quicksum(priority[site] * model.shed[site] for site in sites)
        # An inequality, so that a bound with a rounding error cuts off no forest.
        model.sum = Constraint(expr=model.total >= weighted)
        model.cost = Objective(expr=model.total)

    def hold_to(self, capacity_mw: Floats, load_mw: Floats | None = None) -> None:
        """Writes a state into the Pyomo model itself, not only into its solver.

        By default, the loads are those of the undamaged network.
        """
        model, link = self.model, self.arcs.link
        for arc, room_mw in enumerate(np.minimum(capacity_mw[link], self.most_mw).tolist()):
            model.rating[arc] = model.flow[arc] <= room_mw * model.feeds[arc]
            model.feeds[arc].setlb(
                int(self.grid.is_infeed[link[arc]] and capacity_mw[link[arc]] > 0)
            )
        own_mw = self.grid.load_mw if load_mw is None else load_mw
        for site, most_mw in enumerate(own_mw.tolist()):
            model.shed[site].setub(most_mw)
        for site in np.flatnonzero(own_mw != self.grid.load_mw).tolist():
            left_mw, gone_mw = float(own_mw[site]), float(self.grid.load_mw[site] - own_mw[site])
            model.balance[site] = model.balance[site].body == left_mw
            for arc in self.arcs.into[site]:
                model.own_load[arc] = model.own_load[arc].body >= -gone_mw

    def closed_by(self, capacity_mw: Floats, feeds: Floats) -> Bools:
        """The forest that a value of `feeds` holds: the inverse of `feeding`."""
        is_used = np.zeros(self.grid.links, dtype=bool)
        is_used[self.arcs.link[feeds > 0.5]] = True
        return self.grid.spanning(capacity_mw, is_used)

    def feeding(self, capacity_mw: Floats, closed: Bools) -> Floats:
        """Returns `feeds` for this forest. Links of no capacity attach the de-energised sites."""
        grid = self.grid
        is_kept = closed | ((capacity_mw > 0) & grid.is_infeed)
        forest = grid.graph.trace(grid.graph.spanning(np.argsort(~is_kept, kind="stable")))
        assert forest is not None
        return self.arcs.used_by(forest).astype(float)


class SwitchingSolver:
    """The MILP, compiled once. After `load`, results do not depend on earlier states."""

    def __init__(self, written: SwitchingModel, factory: SolverFactory) -> None:
        self._written, model = written, written.model
        self.solver = solver = factory(model)
        self._feeds, self._flow, self._shed, self._total = map(
            solver.columns, (model.feeds, model.flow, model.shed, model.total)
        )
        self._balance, self._rating, self._own_load = map(
            solver.rows, (model.balance, model.rating, model.own_load)
        )
        self._limit_mw, self._capacity_mw = written.most_mw, np.empty(0)

    def load(self, state: States, least: float = 0, most: float = np.inf) -> None:
        """Loads one state. `least` and `most` are bounds on the weighted shedding."""
        written, solver = self._written, self.solver
        (load_mw,), (self._capacity_mw,) = state.load_mw, state.capacity_mw
        grid, link, most_mw = written.grid, written.arcs.link, written.most_mw
        room_mw = np.minimum(self._capacity_mw[link], most_mw)
        # A coefficient of 0 would drop its entry, and so reorder the matrix for later states.
        limit_mw = np.where(room_mw > _NO_ROOM_SHARE * grid.total_mw, room_mw, most_mw)
        for arc in np.flatnonzero(limit_mw != self._limit_mw).tolist():
            solver.set_coefficients(int(self._rating[arc]), self._feeds[[arc]], -limit_mw[[arc]])
        self._limit_mw = limit_mw
        is_live_infeed = grid.is_infeed[link] & (self._capacity_mw[link] > 0)
        solver.set_bounds(self._feeds, 1.0 * is_live_infeed, np.ones(len(link)))
        solver.set_bounds(self._flow, 0 * room_mw, room_mw)
        solver.set_bounds(self._shed, 0 * load_mw, load_mw)
        solver.set_bounds(self._total, np.array([least]), np.array([most]))
        solver.set_row_bounds(self._balance, load_mw, load_mw)
        gone_mw = (grid.load_mw - load_mw)[written.arcs.head]
        solver.set_row_bounds(self._own_load, -gone_mw, np.full(len(link), np.inf))
        solver.forget()

    def start(self, closed: Bools) -> tuple[Ints, Floats]:
        return self._feeds, self._written.feeding(self._capacity_mw, closed)

    def closed_in(self, values: Floats) -> Bools:
        return self._written.closed_by(self._capacity_mw, values[self._feeds])
