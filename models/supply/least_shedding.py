"""The least-shedding DC dispatch as an LP, and its warm solver for any damage state."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats
from ..dc.formulations import AngleFormulation, weighted_sum
from ..dc.grid import Topology
from ..errors import OutOfTimeError, SolverError, raise_if_past, seconds_to
from ..solver import Solution, SolverFactory, with_duals
from .meshed import Dispatches, MeshedGrid

_NO_SHEDDING_SHARE = 1e-12


class LeastShedding:
    """The LP of the undamaged network. Each island balances itself, since each site does."""

    def __init__(self, grid: MeshedGrid) -> None:
        self.grid, links = grid, grid.links
        self.model: Any = pyo.ConcreteModel(name="least shedding")
        model = self.model
        model.shed = _bounded(0 * grid.load_mw, grid.load_mw)
        model.output = _bounded(np.zeros(len(grid.sources)), grid.source_mw)
        model.link_output = _bounded(links.min_mw, links.max_mw)
        shed, link_outputs = list(model.shed.values()), list(model.link_output.values())
        model.loss = pyo.Objective(
            expr=weighted_sum(zip(grid.priority.tolist(), shed, strict=True))
        )
        supply = [
            *enumerate(shed),
            *zip(grid.sources.tolist(), model.output.values(), strict=True),
            *zip(links.bus.tolist(), link_outputs, strict=True),
            *links.write_ends(model, link_outputs),
        ]
        self.network = AngleFormulation(model, Topology(grid.dc), supply, grid.load_mw)

    def dispatch(
        self, shed_mw: Floats, output_mw: Floats, links_mw: Floats, angle: Floats
    ) -> Dispatches:
        """Returns the dispatch that these values of the variables stand for, without duals."""
        grid = self.grid
        is_shed = shed_mw > _NO_SHEDDING_SHARE * grid.total_mw
        served_mw = np.maximum(grid.load_mw - shed_mw * is_shed, 0)
        rows = served_mw, output_mw, -links_mw, angle, np.zeros(grid.sites), np.zeros(grid.lines)
        return Dispatches(*(each[None] for each in rows))


class LeastSheddingSolver:
    """The LP, compiled once.

    Every state starts from the optimal basis of the undamaged network. Where several dispatches
    are optimal, the one returned therefore depends on the state alone, and not on earlier states.
    """

    def __init__(
        self, grid: MeshedGrid, factory: SolverFactory, deadline: float | None = None
    ) -> None:
        self._grid, self._written = grid, LeastShedding(grid)
        model, self._network = self._written.model, self._written.network
        self._solver = solver = with_duals(factory, model)
        self._network.attach(solver)
        variables = model.shed, model.output, model.link_output, model.angle
        self._columns = [solver.columns(each) for each in variables]
        self._bounded, self._balance = np.concatenate(self._columns[:2]), solver.rows(model.balance)
        self._solved(deadline)
        self._start = solver.basis()
        solver.expect_restarts()

    def solve(self, state: Floats, deadline: float | None = None) -> Dispatches | None:
        """Returns the optimal dispatch of one state, or None if the solver finds it infeasible."""
        grid, solver = self._grid, self._solver
        load_mw, line_shares, source_mw = grid.left_of(state)
        least_mw = np.append(grid.load_mw - load_mw, np.zeros(len(source_mw)))
        solver.set_bounds(self._bounded, least_mw, np.append(grid.load_mw, source_mw))
        self._network.derate(line_shares)
        solver.forget()
        if self._start:
            solver.set_basis(self._start)
        if (solution := self._solved(deadline)).status == "infeasible":
            return None
        values = (solution.values[each] for each in self._columns)
        return self._with_duals(self._written.dispatch(*values), solution)

    def farkas_certificate(self) -> Dispatches:
        """Returns duals that prove the last state infeasible. They are 0 if the solver has none."""
        idle, ray = self._grid.idle(1), self._solver.dual_ray()
        return idle if ray is None else self._with_duals(idle, Solution("infeasible", duals=ray))

    def _solved(self, deadline: float | None) -> Solution:
        raise_if_past(deadline)
        solution = self._solver.solve(duals=True, time_limit=seconds_to(deadline))
        if solution.status == "time_limit" and deadline is not None:
            raise OutOfTimeError
        if solution.status not in ("optimal", "infeasible"):
            raise SolverError(f"the dispatch of a damage state ended with: {solution.status}")
        return solution

    def _with_duals(self, dispatch: Dispatches, solution: Solution) -> Dispatches:
        line_duals = self._network.limit_duals(solution)
        return replace(
            dispatch, site_duals=solution.duals[self._balance][None], line_duals=line_duals[None]
        )


def _bounded(least: Floats, most: Floats) -> Any:
    return pyo.Var(range(len(least)), bounds=lambda _, at: (float(least[at]), float(most[at])))
