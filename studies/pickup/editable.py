"""The assignment, minimum-cost flow or time-indexed MILP of one policy, for experiments."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, NonNegativeIntegers, Objective, quicksum

from ...instances.errors import InputError
from ...instances.pickup_file import read_pickup_case
from ...instances.study_file import StudyFile
from ...models.pickup.sifting import MAX_VARIABLES
from ...models.pickup.time_indexed import TimeIndexed
from ...models.pickup.transport import FORMULATIONS, MinCostFlow
from ..result import Answer
from ..study_model import Judged, StudyModel, values_of
from .blocks import Blocks
from .levels import levels_of
from .policy import policies_of
from .prefixes import sequencing_of
from .problem import Order, PickupProblem
from .provers import formulation_for
from .review import Review


class Editable(StudyModel):
    """The objective is the cost itself. Flows are integers, since a new row could split a block."""

    def __init__(self, file: StudyFile, formulation: str | None) -> None:
        case, self._label = read_pickup_case(file), file.label
        name, self._blocks = formulation_for(case, formulation), Blocks(case)
        self._problem = PickupProblem(self._blocks, policies_of(self._blocks)[case.rules.policy])
        self.blank = Answer("", name, "", {}, resolution=self._blocks.cost_resolution)
        self.decisions = []
        if case.rules.indivisible:
            self.formulations, self._order = [name], self._write_feeders()
        else:
            self.formulations, self._order = FORMULATIONS, self._write_blocks(FORMULATIONS[name])

    def judge(self, deadline: float | None) -> Judged:
        return Judged(True, partial(self._review, self._order()))

    def _write_blocks(self, formulation: type[MinCostFlow]) -> Callable[[], Order]:
        levels = levels_of(self._problem, joins_identical=True, across_loads=False)
        self._require_small(sum(formulation.variables(level.table) for level in levels))
        self.model, flows, first = ConcreteModel(), [formulation(each.table) for each in levels], 1
        for number, (level, flow) in enumerate(zip(levels, flows, strict=True), 1):
            self.model.add_component(f"level_{number}", flow.model)
            flow.model.cost.deactivate()
            flow.model.x.domain, kinds = NonNegativeIntegers, np.unique(level.kinds)
            for (row, slot), variable in zip(flow.pairs.T, flow.model.x.values(), strict=True):
                self._describe(kinds[row], first + slot, variable)
            first += len(level.kinds)
        self.model.cost = Objective(expr=quicksum(map(_cost, flows)))
        return lambda: tuple(
            kind
            for level, flow in zip(levels, flows, strict=True)
            for kind in level.kinds_of(tuple(flow.rows(values_of(flow.model.x))))
        )

    def _write_feeders(self) -> Callable[[], Order]:
        feeders = sequencing_of(self._problem, joins_identical=False)
        self._require_small(feeders.cost.size)
        milp = TimeIndexed(feeders)
        self.model = model = milp.model
        model.cost.expr = _cost(milp)
        for (feeder, end), variable in model.x.items():
            self._describe(feeder, end, variable)
        for feeder, variable in model.dark.items():
            self._describe(feeder, self._blocks.capacity + 1, variable)
        return lambda: self._problem.completed(milp.served(values_of(model.x)).tolist())

    def _describe(self, kind: int, step: int, variable: Any) -> None:
        """What stays dark has no minute."""
        blocks = self._blocks
        minute = float(blocks.minutes[step]) if step <= blocks.capacity else None
        name, size = blocks.case.loads[blocks.load[kind]].name, float(blocks.size[kind])
        self.decisions.append({"load": name, "size": size, "minute": minute, "variable": variable})

    def _require_small(self, variables: int) -> None:
        if variables > MAX_VARIABLES:
            raise InputError(
                f"{self._label}: the model has {variables:,} variables, past the limit of "
                f"{MAX_VARIABLES:,}; choose a larger step"
            )

    def _review(self, order: Order) -> Answer:
        review = Review(self._problem, order)
        answer = replace(self.blank, objective=review.cost, check=review.check)
        return replace(answer, solution=review.figures() | review.tables(), message=review.message)


def _cost(written: MinCostFlow | TimeIndexed) -> Any:
    return written.offset + written.model.cost.expr / written.scale
