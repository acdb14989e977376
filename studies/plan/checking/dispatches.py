"""The dispatch of a planned stage's hours. A figure stands only if the checker proves it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.network.costs import PolynomialCost
from ....instances.network.network import Network, Source
from ....instances.network.tolerances import tolerance_factor
from ....instances.operation.operation import Operation, filled
from ....instances.plan.stage_operation import StageOperation
from ....models.dc.checking.checker import ScheduleChecker
from ....models.dc.formulations import AngleFormulation, PtdfFormulation
from ....models.dc.hourly.checked import check_solved, proven_infeasible
from ....models.dc.hourly.dispatcher import Dispatcher
from ....models.dc.hourly.window import HourlyGrid
from ....models.errors import SolverError
from ....models.solver import find_solver
from .states import PlannedStage

_LOST_LOAD_VALUES = 1e2, 1e4, 1e6
"""In what a MWh of variable output earns. Each is tried until the shedding is the least."""
_SAME_MW = 1e-7


@dataclass(frozen=True)
class Dispatched:
    """Figures by hour, which are NaN for an hour that is proven to have no dispatch."""

    cost: Floats
    shed_mw: Floats
    curtailed_mw: Floats
    flow_mw: Floats
    lmp: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))

    def put(self, rows: Ints, other: Self) -> None:
        for own, given in zip(vars(self).values(), vars(other).values(), strict=True):
            own[rows] = given


class StageDispatch:
    """The hours of a stage under its N-1 criterion, with the outages that the checker finds."""

    def __init__(self, planned: PlannedStage) -> None:
        own = StageOperation.of(planned.case, planned.stage, planned.plan)
        self._network, self.operation, self._security = own.network, own.operation, own.security
        if planned.case.rules.outages == "single" and not planned.case.rules.samples:
            outages = own.network.live_branches()[planned.failing]
            self._security = replace(own.security, outages=outages)
        self._convention, self._variable = planned.case.susceptance, planned.variable_rows

    def cheapest(
        self, rows: slice, value_of_lost_load: float | None, deadline: float | None
    ) -> Dispatched:
        return self._solve(self._network, self.operation.take(rows), value_of_lost_load, deadline)

    def least_shedding(self, rows: slice, deadline: float | None) -> Dispatched:
        """Returns dispatches that shed as little as they can, and then curtail as little."""
        hours = self.operation.take(rows)
        found = self._solve(*self._unpriced(hours, 0), 1, deadline)
        same_mw = _SAME_MW * tolerance_factor(self._network.buses.load_mw)
        most_mw, (left,) = found.shed_mw + same_mw, (found.curtailed_mw > same_mw).nonzero()
        for value in _LOST_LOAD_VALUES:
            if len(left):
                found.put(left, self._solve(*self._unpriced(hours.take(left), 1), value, deadline))
                left = left[found.shed_mw[left] > most_mw[left]]
        if len(left):
            raise SolverError("HiGHS cannot find again the least shedding that it just found")
        return found

    def _unpriced(self, hours: Operation, earning: float) -> tuple[Network, Operation]:
        """Returns the problem in which only variable output has a price: it earns this much."""
        units, links, free = self._network.generators, hours.links, PolynomialCost(())
        zeros, of_links = np.zeros((1, len(units.bus))), np.zeros((1, len(links.costs)))
        linear = zeros.copy()
        linear[:, self._variable] -= earning
        flow = replace(links.flow, cost_per_mwh=of_links, cost_per_mw2h=of_links)
        hours = replace(
            hours,
            generators=replace(hours.generators, cost_per_mwh=linear, cost_per_mw2h=zeros),
            links=replace(links, flow=flow, costs=(free,) * len(links.costs)),
        )
        units = replace(units, costs=(free,) * len(units.bus))
        return replace(self._network, generators=units, source=Source(defers_errors=True)), hours

    def _solve(
        self,
        network: Network,
        hours: Operation,
        lost_load: float | None,
        deadline: float | None,
        formulation: type[PtdfFormulation | AngleFormulation] = PtdfFormulation,
    ) -> Dispatched:
        grid = HourlyGrid.of(network, self._convention, hours, self._security)
        dispatcher = Dispatcher(grid, find_solver(role="check"), formulation, lost_load)
        checker = ScheduleChecker(network, self._convention, self._security, None, lost_load)
        schedule = dispatcher.solve(hours, deadline).schedule
        verdict = check_solved(checker, hours, schedule)
        is_unproven = verdict.has_failed.copy()
        if len(unsolved := np.flatnonzero(np.isnan(verdict.cost))):
            own = hours.take(unsolved)
            elastic = dispatcher.solve(own, deadline, is_elastic=True)
            is_proven = proven_infeasible(checker, own, elastic)
            if formulation is AngleFormulation and _forces_flows(network):
                # If no injections at all keep the limits, there are no duals to check. Both
                # formulations have then found the hour infeasible.
                is_proven |= np.array(elastic.endings) == "infeasible"
            is_unproven[unsolved] = ~is_proven
        series, live = hours.generators.max_mw, network.live_generators()
        most_mw = filled(series, network.generators.max_mw)[:, self._variable]
        unused_mw = most_mw - schedule.output_mw[:, np.searchsorted(live, self._variable)]
        shed_mw = np.maximum(schedule.shed_mw.sum(axis=1), 0)
        curtailed_mw = np.maximum(unused_mw.sum(axis=1), 0) + 0 * shed_mw
        found = Dispatched(verdict.cost, shed_mw, curtailed_mw, schedule.flow_mw, schedule.lmp)
        if len(again := np.flatnonzero(is_unproven)):
            if formulation is AngleFormulation:
                cause = verdict.problems[0].text if verdict.problems else "it found no dispatch"
                raise SolverError(f"HiGHS fails the check of {hours.hours.name(again[0])}: {cause}")
            own = hours.take(again)
            found.put(again, self._solve(network, own, lost_load, deadline, AngleFormulation))
        return found


def _forces_flows(network: Network) -> bool:
    """Whether a phase shift or an angle limit rules out that every line carries nothing."""
    lines = network.branches.take(network.live_branches())
    return bool(
        ((lines.shift_deg != 0) | (lines.min_angle_deg > 0) | (lines.max_angle_deg < 0)).any()
    )
