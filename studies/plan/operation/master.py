"""The master model of investment plus operation: a variable for the cost of each group of hours."""

from collections.abc import Hashable, Sequence
from time import monotonic
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ....decomposition.bounding.master_model import Reader
from ....instances.arrays import Floats
from ....instances.plan.planning import PlanningCase
from ....models.dc.hourly.injections import Injections
from ....models.dc.switched import TransportState
from ....models.solver.compiler import RowBlock, constraints_of
from ..encoding import Topologies
from ..master.expectation import StageExpectation
from ..master.model import PlanModel, require_time_to_write
from .costs import CostCuts, OperatingCosts
from .extensive import HourWriter, require_few_hours

_WHOLE = 1e-9


class FractionalPlan(tuple[bytes, ...]):
    """A point of the LP relaxation. As a tuple it is the nearest plan's topologies."""

    levels: tuple[bytes, ...]
    """For each stage, the values of the level variables."""

    @classmethod
    def of(cls, nearest: Topologies, levels: Floats) -> Self:
        point = cls(nearest)
        point.levels = tuple(row.tobytes() for row in levels)
        return point

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FractionalPlan) and self.levels == other.levels

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.levels)


class TotalModel(PlanModel):
    """The planning MILP, with `operation[stage, group]` in its objective."""

    cuts_at_nodes = True

    def __init__(
        self,
        case: PlanningCase,
        stages: Sequence[StageExpectation],
        formulation: type[TransportState],
        costs: Sequence[OperatingCosts],
    ) -> None:
        super().__init__(stages[0].case, stages, formulation)
        self._whole_case = case
        self._costs, model, floors = costs, self.model, [each.floors for each in costs]
        model.operation = pyo.Var(
            model.stages,
            range(costs[0].group_count),
            bounds=lambda _, stage, group: (float(floors[stage][group]), None),
        )
        model.cost.expr += pyo.quicksum(model.operation.values())
        model.optimality_cuts = pyo.ConstraintList()
        self._known: set[CostCuts] = set()

    def decode_fractional(self, values: Reader) -> Topologies:
        levels = values(self.model.in_service).clip(0, 1).reshape(len(self._costs), -1)
        whole = levels.round()
        nearest = self._code.layout(np.array([*map(self._switched.counts_of, whole)]))
        if np.allclose(levels, whole, 0, _WHOLE):
            return nearest
        return FractionalPlan.of(nearest, np.where(np.abs(levels - whole) > _WHOLE, levels, whole))

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any] | None:
        others = super().add_cuts([each for each in cuts if not isinstance(each, CostCuts)])
        model, rows = self.model, list[Any]()
        for each in cuts:
            if isinstance(each, CostCuts) and each not in self._known:
                self._known.add(each)
                variables = [model.in_service[each.stage, level] for level in model.levels]
                variables += [model.operation[each.stage, group] for group in each.groups]
                matrix = sparse.csr_array(np.hstack([-each.weights, np.eye(len(each.groups))]))
                block = RowBlock(matrix, each.constant, np.full(len(each.groups), np.inf))
                rows += map(model.optimality_cuts.add, constraints_of(block, variables))
        return None if others is None else others + rows

    def correct(self, candidate: Topologies, cuts: Sequence[Hashable]) -> None:
        counts = self._code.counts(candidate)
        for each in cuts:  # the last of a stage is exact
            if isinstance(each, CostCuts):
                costs = each.at(self._switched.levels_of(counts[each.stage])).tolist()
                for group, cost in zip(each.groups, costs, strict=True):
                    self.model.operation[each.stage, group].set_value(cost, skip_validation=True)

    def complete(self, deadline: float | None = None) -> None:
        """Writes the states of the limits, if there are any, and the dispatch of every hour."""
        case, model = self._whole_case, self.model
        require_few_hours(case, self._costs)
        if case.has_limits:
            super().complete(deadline)
        elif case.circuits.max_retired.any():
            self._keep_connected()
        model.hour, model.operating_cost = pyo.Block(pyo.Any), pyo.ConstraintList()
        writer, started = HourWriter(case, self._formulation), monotonic()
        for stage, costs in enumerate(self._costs):
            units = Injections(case.network_at(stage), costs.hours, case.rules.value_of_lost_load)
            counts, totals = self._counts(stage), list[Any]([0] * costs.group_count)
            for hour, (group, weight) in enumerate(
                zip(costs.group.tolist(), costs.weight, strict=True)
            ):
                require_time_to_write(started, deadline)
                cost = writer.write(model.hour[stage, hour], counts, units, hour)
                totals[group] += float(weight) * cost
            for group, total in enumerate(totals):
                model.operating_cost.add(model.operation[stage, group] >= total)
