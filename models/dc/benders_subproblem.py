"""The Benders subproblem of one state, whose duals bound the loss in every other topology.

Take any multiplier for each bus, and any loop multiplier for each line such that those at a bus sum
to 0. Relaxing the balances and Kirchhoff's voltage law with them separates the problem by source
and by line. The sum of those minima is a lower bound on the state's loss.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats, Ints
from ..solver import Solution, SolverFactory, with_duals
from .formulations import AngleFormulation, weighted_sum
from .grid import Topology
from .resources import ZERO_PRICE, Sources, least
from .resources import Weights as Weights
from .switched import Lost, SwitchedGrid

_IMBALANCE_WEIGHT = 100.0


@dataclass(frozen=True)
class Duals:
    """Lagrange multipliers of the bus balances and of Kirchhoff's voltage law."""

    bus: Floats
    loop: Floats
    """The multiplier per unit of angle across each line."""

    def of_sources(self, sources: Sources, weights: Weights, wind_mw: Floats) -> Floats:
        """Returns the part of the bound that is independent of the lines, per row of `wind_mw`."""
        return sources.least_loss_mw(self.bus, weights, wind_mw)

    def of_lines(self, switched: SwitchedGrid, lost: Lost) -> Floats:
        """Returns each line's part of the bound, by line and number of circuits."""
        grid, left = switched.grid, switched.left(lost)
        drop = self.bus[grid.from_index] - self.bus[grid.to_index]
        per_mw = left.T * drop + self.loop / grid.susceptance_pu
        closed = least(per_mw, *switched.flow_range_mw) + self.loop * grid.shift
        span = switched.angle_spans(lost) if self.loop.any() else 0 * drop
        return np.where(left.T, closed, least(self.loop, -span, span)).T


class BendersSubproblem:
    """The Benders subproblem LP, with line limits and the voltage law optionally relaxed."""

    def __init__(self, switched: SwitchedGrid, sources: Sources, solver: SolverFactory) -> None:
        self._switched, self._sources, grid = switched, sources, switched.grid
        self._model = model = pyo.ConcreteModel(name="loose_state")
        model.supply = pyo.Var(range(len(sources.bus)))
        # Must-run output with nowhere to go would make the LP infeasible, with no duals. So would
        # a link that must draw what nothing can give.
        linked = np.union1d(sources.links.bus, sources.links.end_bus)
        must_run = np.atleast_2d(sources.least_mw > 0).any(axis=0)
        model.surplus = pyo.Var(
            np.union1d(sources.bus[must_run], linked).tolist(), bounds=(None, 0)
        )
        model.shortage = pyo.Var(linked.tolist(), bounds=(0, None))
        imbalance = [(-_IMBALANCE_WEIGHT, each) for each in model.surplus.values()]
        imbalance += [(_IMBALANCE_WEIGHT, each) for each in model.shortage.values()]
        model.loss = pyo.Objective(expr=weighted_sum(imbalance))
        supply = [*zip(sources.bus.tolist(), model.supply.values(), strict=True)]
        supply += [*model.surplus.items(), *model.shortage.items()]
        supply += sources.links.write_ends(model, list(model.supply.values()))
        fullest = Topology(grid, switched.most)
        self._lines = LooseLines(model, fullest, supply, sources.at(0).demand_mw)
        self._solver = with_duals(solver, model)
        self._solver.skip_presolve()
        self._lines.attach(self._solver)
        self._supply = self._solver.columns(model.supply)
        self._balance = self._solver.rows(model.balance)
        self.kept: dict[Hashable, Any] = {}
        """Duals that the caller stores for reuse, until `forget`."""

    def forget(self) -> None:
        """Discards the warm start and the `kept` duals, so that no answer depends on them."""
        self._solver.forget()
        self.kept.clear()

    def solve(
        self,
        weights: Weights,
        wind_mw: Floats,
        left: Ints,
        extra_mw: Floats,
        slack_mw: Floats,
        hour: int | None = None,
    ) -> Duals | None:
        """Returns the duals. Lines may break their limit by `extra_mw`, the law by `slack_mw`."""
        sources, switched, solver = self._sources.at(hour), self._switched, self._solver
        if hour is not None:
            solver.set_row_bounds(self._balance, sources.demand_mw, sources.demand_mw)
            self._sources.links.load(solver, self._model, self._supply, hour)
        costs = np.zeros(len(self._supply))
        costs[sources.shed], costs[sources.farms] = weights[0], -weights[1]
        solver.set_costs(self._supply, costs)
        solver.set_bounds(self._supply, sources.least_mw, sources.most_with(wind_mw))
        low, high = (left * np.where(left, each, 0) for each in switched.flow_range_mw)
        self._lines.loosen(left, low - extra_mw, high + extra_mw, slack_mw)
        solution = solver.solve(duals=True)
        if solution.status != "optimal":
            return None
        return Duals(_cleaned(solution.duals[self._balance]), self._lines.loop_prices(solution))


class LooseLines(AngleFormulation):
    """The B-theta formulation with any flow limits, and with slack in the voltage law."""

    def loosen(self, counts: Ints, low_mw: Floats, high_mw: Floats, slack_mw: Floats) -> None:
        self._left, (self._closed,) = counts, counts.nonzero()
        self._active = (np.array(self._first_row) + counts - 1)[self._closed]
        centre, slack = np.zeros((2, len(self._kirchhoff_rows))) + np.array([[0], [np.inf]])
        centre[self._active] = -(counts * self._pushed)[self._closed]
        slack[self._active] = slack_mw[self._closed]
        self.solver.set_bounds(np.array(self._flow_columns), low_mw, high_mw)
        self.solver.set_row_bounds(np.array(self._kirchhoff_rows), centre - slack, centre + slack)

    def loop_prices(self, solution: Solution) -> Floats:
        duals = np.zeros(len(self._left))
        duals[self._closed] = solution.duals[np.array(self._kirchhoff_rows)[self._active]]
        return -_cleaned(duals) * self._left * self._grid.susceptance_pu


def _cleaned(duals: Floats) -> Floats:
    return np.where(np.abs(duals) > ZERO_PRICE, duals, 0)
