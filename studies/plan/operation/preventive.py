"""A stage's expected shedding and curtailment when one dispatch must withstand every outage."""

from dataclasses import replace

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.network.costs import PolynomialCost
from ....instances.operation.operation import Ranges
from ....instances.plan.planning import PlanningCase
from ....instances.plan.stage_operation import operation_at
from ....models.dc.benders_subproblem import Weights
from ....models.dc.schedule import Schedule
from ....models.errors import SolverError
from ....models.solver import SolverFactory
from ..master.cuts import Cut
from ..subproblems.reliability import Limits
from .dispatch import HourlyBounds, StageDispatcher, Violation, load_and_wind_mw

# The price of shedding over that of curtailment. The first that still sheds least is exact.
_PRIORITIES = 1e2, 1e4, 1e6


class PreventiveLimits:
    """Tests a stage's topologies against its `limits`, in MW."""

    def __init__(
        self,
        case: PlanningCase,
        stage: int,
        limits: Limits,
        solver: SolverFactory,
        deadline: float | None,
    ) -> None:
        units = case.network.generators
        free = replace(units, costs=(PolynomialCost(()),) * len(units.bus))
        notes = tuple(note for note in case.network.source.notes if not note.is_error)
        source = replace(case.network.source, notes=notes)
        case = replace(case, network=replace(case.network, generators=free, source=source))
        self._stage, self._limits, self._zero_mw = stage, limits, case.tolerance_mw / 10
        self._dispatcher = StageDispatcher(case, stage, solver, deadline)
        hours, network = operation_at(case, stage), case.network_at(stage)
        links = replace(
            hours.links,
            flow=_priced(hours.links.flow, 0),
            costs=(PolynomialCost(()),) * len(hours.links.costs),
        )
        self._hours = replace(hours, generators=_priced(hours.generators, 0), links=links)
        self._windy = replace(
            self._hours, generators=_priced(hours.generators, -case.is_variable.astype(float))
        )
        self._chances = hours.hours.weight / hours.hours.weight.sum()
        self._is_variable = case.is_variable[network.live_generators()]
        _, self._available_mw = load_and_wind_mw(case, stage, hours)

    def failure(self, counts: Ints) -> Violation | None:
        """Returns by how much the topology passes a limit, or None if it keeps both."""
        found = self._dispatcher.dispatch(counts, self._hours, 1)
        if isinstance(found, Violation):
            return replace(found, mw=found.mw + self._limits[0])
        shed_mw = found[1].cost
        if (excess_mw := self._chances @ shed_mw - self._limits[0]) > 0:
            return self._explained(counts, excess_mw, found[1], (1, 0))
        if self._chances @ self._available_mw <= self._limits[1]:
            return None
        for priority in _PRIORITIES:
            schedule, bounds = self._with_most_wind(counts, priority)
            if (schedule.shed_mw.sum(axis=1) <= shed_mw + self._zero_mw).all():
                break
        unused_mw = self._available_mw - schedule.output_mw[:, self._is_variable].sum(axis=1)
        if (excess_mw := self._chances @ unused_mw - self._limits[1]) <= 0:
            return None
        weighted = replace(bounds, cost=bounds.cost + self._available_mw)
        return self._explained(counts, excess_mw, weighted, (priority, 1))

    def _with_most_wind(self, counts: Ints, priority: float) -> tuple[Schedule, HourlyBounds]:
        found = self._dispatcher.dispatch(counts, self._windy, priority)
        if isinstance(found, Violation):
            raise SolverError("the solver cannot find again a dispatch that it just found")
        return found

    def _explained(
        self, counts: Ints, excess_mw: float, loss: HourlyBounds, weights: Weights
    ) -> Violation:
        """Adds the cut on a loss with these weights. It allows the checker's whole tolerance."""
        relief_mw = loss.relief(self._chances)
        needed_mw = self._chances @ loss.cost - np.add(self._limits, 10 * self._zero_mw) @ weights
        cut = Cut.of(self._stage, self._dispatcher.switched, relief_mw, needed_mw)
        return Violation(
            float(excess_mw), loss, self._chances, self._dispatcher.excluding(counts, [cut])
        )


def _priced(ranges: Ranges, cost_per_mwh: Floats | float) -> Ranges:
    zero = np.zeros((1, len(ranges.initial_mw)))
    return replace(ranges, cost_per_mwh=zero + cost_per_mwh, cost_per_mw2h=zero)
