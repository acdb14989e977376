"""The Benders subproblem of a stage's operating cost, at fractional numbers of circuits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....instances.arrays import Floats
from ....instances.operation.operation import Operation
from ....instances.plan.planning import PlanningCase
from ....models.dc.benders_subproblem import Duals, LooseLines
from ....models.dc.dispatch.opf import build_opf
from ....models.dc.grid import Topology
from ....models.dc.hourly.coupling import write_links
from ....models.dc.hourly.injections import Injections, varies
from ....models.dc.switched import SwitchedGrid
from ....models.errors import raise_if_past
from ....models.solver import Solution, SolverFactory, with_duals
from .dispatch import HourlyBounds

_LOST_LOAD_OVER_FUEL = 100


class RelaxedDispatch:
    """The dispatch of the intact network in the LP relaxation of the disjunctive model.

    It leaves out the outages, and may always shed load, so its duals bound the cost of any plan.
    """

    def __init__(
        self,
        case: PlanningCase,
        stage: int,
        hours: Operation,
        switched: SwitchedGrid,
        solver: SolverFactory,
        deadline: float | None,
    ) -> None:
        network, lost_load = case.network_at(stage), case.rules.value_of_lost_load
        if lost_load is None:
            offers = Injections(network, hours, None).offers(slice(0, 1), np.ones(1))
            dearest = offers.marginal_cost(np.nan_to_num(offers.max_mw, posinf=0))
            lost_load = _LOST_LOAD_OVER_FUEL * float(np.abs(dearest).max(initial=0) or 1)
        self._units, self._switched = Injections(network, hours, lost_load), switched
        self._make_solver, self._deadline = solver, deadline
        self._compile(0)

    def floors(self) -> Floats:
        """Returns each hour's cost in the transport model with everything built.

        An hour that has no dispatch even so has none in any plan, and gets 0.
        """
        most, (low, high) = self._switched.most, self._switched.flow_range_mw
        self._loosened = most, most * low, most * high, np.full(len(most), np.inf)
        hours = range(len(self._units.demand_mw))
        return np.array([each.objective or 0.0 for each in self._solve(hours)])

    def bounds(self, levels: Floats, hours: range) -> HourlyBounds:
        """Returns the bounds from the duals at these values of the level variables."""
        switched, units = self._switched, self._units
        self._loosened = self._at(levels)
        cost, change = np.full(len(hours), -np.inf), np.zeros((len(hours), *switched.counts.shape))
        for row, solution in enumerate(self._solve(hours)):
            if solution.objective is None:
                continue
            price = solution.duals[self._balance]
            given = price[units.bus_index] @ solution.values[self._outputs]
            cost[row] = solution.objective - given + price @ units.demand_mw[hours[row]]
            change[row] = Duals(price, self._lines.loop_prices(solution)).of_lines(switched, ())
        return HourlyBounds(cost, change)

    def _at(self, levels: Floats) -> tuple[Any, Floats, Floats, Floats]:
        """Returns each line's likeliest count, its flow limits and its slack in the voltage law."""
        switched, grid = self._switched, self._switched.grid
        share = switched.shares_of(levels)
        mean: Floats = share @ np.arange(share.shape[1], dtype=float)
        count = np.where(mean > 0, share[:, 1:].argmax(axis=1) + 1, 0)
        low, high = (np.where(count, each, 0) for each in switched.flow_range_mw)
        others = (share * np.abs(switched.counts - count[:, None]))[:, 1:].sum(axis=1)
        opened = share[:, 0] * count
        span_mw = np.abs(grid.susceptance_pu) * (switched.angle_spans(()) + np.abs(grid.shift))
        slack_mw = others * np.where(others, np.maximum(high, -low), 0)
        return count, mean * low, mean * high, slack_mw + opened * np.where(opened, span_mw, 0)

    def _solve(self, hours: range) -> Iterator[Solution]:
        units = self._units
        for hour in hours:
            raise_if_past(self._deadline)
            is_new = hour == hours[0]
            if self._is_other(hour):
                self._compile(hour)
                is_new = True
            solver = self._solver
            if is_new:
                solver.forget()  # degenerate duals must not depend on earlier solves
                self._lines.loosen(*self._loosened)
            solver.set_bounds(self._outputs, units.low[hour], units.high[hour])
            solver.set_row_bounds(self._balance, units.demand_mw[hour], units.demand_mw[hour])
            if self._has_hourly_costs:
                solver.set_costs(self._outputs, units.linear[hour])
            yield solver.solve(duals=True)

    def _is_other(self, hour: int) -> bool:
        return any((each[hour] != each[self._compiled_for]).any() for each in self._structure)

    def _compile(self, hour: int) -> None:
        units, switched = self._units, self._switched
        offers = units.offers(slice(hour, hour + 1), np.ones(1))
        fullest, no_islands = Topology(switched.grid, switched.most), np.empty(0, int)
        model, lines = build_opf(fullest, offers, units.demand_mw[hour], LooseLines, no_islands)
        assert isinstance(lines, LooseLines)
        write_links(model, units, range(hour, hour + 1))
        self._solver, self._lines = with_duals(self._make_solver, model), lines
        self._solver.skip_presolve()
        lines.attach(self._solver)
        self._outputs = self._solver.columns(model.output)
        self._balance = self._solver.rows(model.balance)
        self._compiled_for, self._has_hourly_costs = hour, varies(units.linear)
        self._structure = [each for each in (units.quadratic, units.efficiency) if varies(each)]
