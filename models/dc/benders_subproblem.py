"""The Benders subproblem of one state, whose duals bound the loss in every other topology.

Take any multiplier for each bus, and any loop multiplier for each line such that those at a bus sum
to 0. Relaxing the balances and Kirchhoff's voltage law with them separates the problem by source
and by line. The sum of those minima is a lower bound on the state's loss.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats, Ints
from ..solver import Solution, SolverFactory, with_duals
from .formulations import AngleFormulation, weighted_sum
from .grid import Topology
from .shedding import Sources
from .switched import Lost, SwitchedGrid

_SURPLUS_WEIGHT = 100.0
_ZERO = 1e-10

Weights = tuple[float, float]
"""The weights of shedding and of curtailment in a state's loss."""


@dataclass(frozen=True)
class Duals:
    """Lagrange multipliers of the bus balances and of Kirchhoff's voltage law."""

    bus: Floats
    loop: Floats
    """The multiplier per unit of angle across each line."""

    def of_sources(self, sources: Sources, weights: Weights, wind_mw: Floats) -> Floats:
        """Returns the part of the bound that is independent of the lines, per row of `wind_mw`."""
        margin = -self.bus[sources.bus]
        margin[sources.shed] += weights[0]
        dispatch = _least(margin, sources.least_mw, sources.most_mw).sum()
        wind = wind_mw @ np.minimum(margin[sources.farms], weights[1])
        return self.bus @ sources.demand_mw + dispatch + wind

    def of_lines(self, switched: SwitchedGrid, lost: Lost) -> Floats:
        """Returns each line's part of the bound, by line and number of circuits."""
        grid, left = switched.grid, switched.left(lost)
        drop = self.bus[grid.from_index] - self.bus[grid.to_index]
        per_mw = left.T * drop + self.loop / grid.susceptance_pu
        closed = _least(per_mw, *switched.flow_range_mw) + self.loop * grid.shift
        span = switched.angle_spans(lost) if self.loop.any() else 0 * drop
        return np.where(left.T, closed, _least(self.loop, -span, span)).T


class BendersSubproblem:
    """The Benders subproblem LP, with line limits and the voltage law optionally relaxed."""

    def __init__(self, switched: SwitchedGrid, sources: Sources, solver: SolverFactory) -> None:
        self._switched, self._sources, grid = switched, sources, switched.grid
        model = pyo.ConcreteModel(name="loose_state")
        model.supply = pyo.Var(range(len(sources.bus)))
        # Must-run output with nowhere to go would make the LP infeasible, with no duals.
        stuck = np.unique(sources.bus[sources.least_mw > 0]).tolist()
        model.surplus = pyo.Var(stuck, bounds=(None, 0))
        surplus = weighted_sum((-_SURPLUS_WEIGHT, each) for each in model.surplus.values())
        model.loss = pyo.Objective(expr=surplus)
        supply = [*zip(sources.bus.tolist(), model.supply.values(), strict=True)]
        supply += model.surplus.items()
        self._lines = _LooseLines(model, Topology(grid, switched.most), supply, sources.demand_mw)
        self._solver = with_duals(solver, model)
        self._solver.skip_presolve()
        self._lines.attach(self._solver)
        self._supply = self._solver.columns(model.supply)
        self._balance = self._solver.rows(model.balance)
        self.forget = self._solver.forget

    def solve(
        self, weights: Weights, wind_mw: Floats, left: Ints, extra_mw: Floats, slack_mw: Floats
    ) -> Duals | None:
        """Returns the duals. Lines may break their limit by `extra_mw`, the law by `slack_mw`."""
        sources, switched, solver = self._sources, self._switched, self._solver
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


class _LooseLines(AngleFormulation):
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
    return np.where(np.abs(duals) > _ZERO, duals, 0)


def _least(price: Floats, low: Floats, high: Floats) -> Floats:
    """Returns the minimum of `price * x` for `low <= x <= high`. The bounds may be infinite."""
    return price * np.where(price > _ZERO, low, np.where(price < -_ZERO, high, 0))
