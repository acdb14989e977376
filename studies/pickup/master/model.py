"""The master models: an assignment or minimum-cost flow of blocks, or a MILP of whole feeders."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, NonNegativeIntegers, Objective, quicksum

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Effort
from ....decomposition.bounding.master_model import MasterModel, Reader
from ....decomposition.bounding.model_relaxation import ModelRelaxation
from ....instances.arrays import Floats
from ....instances.errors import InputError
from ....instances.pickup.pickup_file import PickupCase
from ....models.pickup.sifting import MAX_VARIABLES
from ....models.pickup.time_indexed import TimeIndexed
from ....models.pickup.transport import FORMULATIONS
from ....models.solver import MilpRequest
from ..problem import Order, PickupProblem
from ..subproblems.blocks import BlockKinds, Blocks, slot_step
from .levels import levels_of
from .prefixes import sequencing_of

_TIME_INDEXED = "time-indexed"


def formulation_for(case: PickupCase, chosen: str | None) -> str:
    if slot_step(case) is None:
        FORMULATIONS.require(name := chosen or "assignment", _TIME_INDEXED)
        if name != "assignment":
            raise InputError(
                f"{case.label}: {name} needs time slots that are the same in every order, but this "
                "study is in continuous time; its formulation is assignment"
            )
        return name
    name = chosen or (_TIME_INDEXED if case.rules.indivisible else "min-cost-flow")
    FORMULATIONS.require(name, _TIME_INDEXED)
    if (name == _TIME_INDEXED) != case.rules.indivisible:
        raise InputError(
            f"{_TIME_INDEXED} is the formulation for indivisible = true, and for nothing else"
        )
    return name


class BlockModel(MasterModel[Order]):
    """A flow for each level. Flows are integers, since an added constraint could split a block."""

    is_relaxation = False

    def __init__(self, problem: PickupProblem, formulation: str) -> None:
        self._blocks, writer = problem.blocks, FORMULATIONS[formulation]
        levels = levels_of(problem, joins_identical=True, across_loads=False)
        require_small(self._blocks, sum(writer.variables(level.table) for level in levels))
        self.model, self._levels = ConcreteModel(), [(each, writer(each.table)) for each in levels]
        for number, (_, flow) in enumerate(self._levels, 1):
            self.model.add_component(f"level_{number}", flow.model)
            flow.model.cost.deactivate()
            flow.model.x.domain = NonNegativeIntegers
        costs = (flow.offset + flow.model.cost.expr / flow.scale for _, flow in self._levels)
        self.model.cost = Objective(expr=quicksum(costs))
        self.variables = [each for _, flow in self._levels for each in flow.model.x.values()]

    @property
    def decisions(self) -> list[dict[str, Any]]:
        rows, first = [], 1
        for level, flow in self._levels:
            kinds = np.unique(level.kinds)
            for (row, slot), variable in zip(flow.pairs.T, flow.model.x.values(), strict=True):
                rows.append(_decision(self._blocks, kinds[row], first + slot, variable))
            first += len(level.kinds)
        return rows

    def decode(self, values: Reader) -> Order:
        rows = (
            level.kinds_of(tuple(flow.rows(values(flow.model.x)))) for level, flow in self._levels
        )
        return tuple(kind for kinds in rows for kind in kinds)

    def start(self, candidate: Order) -> Floats:
        kinds = np.array(candidate)
        return np.concatenate(
            [
                flow.flows(level.rows_of(kinds[np.isin(kinds, level.kinds)].tolist()))
                for level, flow in self._levels
            ]
        )


class FeederModel(MasterModel[Order]):
    """The time-indexed MILP of feeders that return whole."""

    is_relaxation = False

    def __init__(self, problem: PickupProblem) -> None:
        self._problem, feeders = problem, sequencing_of(problem, joins_identical=False)
        require_small(problem.blocks, feeders.cost.size)
        self._milp = milp = TimeIndexed(feeders)
        self.model, self.offset, self.scale = milp.model, milp.offset, milp.scale
        self.variables = [*milp.model.x.values(), *milp.model.dark.values()]

    @property
    def decisions(self) -> list[dict[str, Any]]:
        blocks, model = self._problem.blocks, self.model
        ends = [*model.x, *((feeder, blocks.capacity + 1) for feeder in model.dark)]
        pairs = zip(ends, self.variables, strict=True)
        return [_decision(blocks, feeder, end, each) for (feeder, end), each in pairs]

    def decode(self, values: Reader) -> Order:
        return self._problem.completed(self._milp.served(values(self.model.x)).tolist())

    def start(self, candidate: Order) -> Floats:
        return self._milp.values(self._problem.split(candidate)[0])


class PickupMilp(ModelRelaxation[Order, MasterModel[Order]]):
    """Either model on its solver. It needs no cuts, and its LPs are very degenerate."""

    most_candidates = 1

    def __init__(self, problem: PickupProblem, context: Context) -> None:
        certain = -np.inf
        if problem.blocks.case.rules.indivisible:
            feeders = sequencing_of(problem, joins_identical=False)
            require_small(problem.blocks, feeders.cost.size)
            certain = feeders.least_cost
        super().__init__(
            lambda: problem.master_model(context.formulation), context, certain, problem.resolution
        )

    def request(self, effort: Effort[Order], start: Any) -> MilpRequest:
        return MilpRequest(nodes=effort.nodes, start=start, is_degenerate=True)


def _decision(blocks: Blocks, kind: int, step: int, variable: Any) -> dict[str, Any]:
    """What stays unserved has no minute."""
    minute = float(blocks.minutes[step]) if step <= blocks.capacity else None
    name, size = blocks.case.loads[blocks.load[kind]].name, float(blocks.size[kind])
    return {"load": name, "size": size, "minute": minute, "variable": variable}


def require_small(blocks: BlockKinds, variables: int) -> None:
    if variables > MAX_VARIABLES:
        raise InputError(
            f"{blocks.case.label}: the MILP has {variables:,} variables, past the limit of "
            f"{MAX_VARIABLES:,}; choose hybrid, or a larger step"
        )
