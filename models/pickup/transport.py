"""Blocks of one step, given to slots in time: as an assignment, or as a minimum-cost flow."""

from dataclasses import dataclass

import numpy as np
from pyomo.core import ConcreteModel, Constraint, NonNegativeReals, Objective, Var, quicksum
from pyomo.core.expr import LinearExpression

from ...instances.arrays import Floats, Ints
from ...instances.registry import Registry

_LARGEST_COST = 1e4


@dataclass(frozen=True)
class Transport:
    """Each row has `blocks` to place, and each slot has `room`. An infinite cost bars the pair."""

    cost: Floats
    blocks: Ints
    room: Ints

    def reductions(self) -> tuple[Floats, Floats]:
        """The least of each row once that of each slot is taken off, and that of each slot."""
        by_slot = self.cost.min(axis=0)
        return (self.cost - np.where(by_slot < np.inf, by_slot, 0)).min(axis=1), by_slot

    def least_cost(self, by_row: Floats, by_slot: Floats) -> float:
        """The bound that such reductions give."""
        return float(by_row @ self.blocks + by_slot @ self.room)


class MinCostFlow:
    """Eq. 14: `x` is the flow from a row, which holds all blocks of one cost, to a slot.

    The objective is the cost less `offset`, times `scale`. That suits a solver's tolerances,
    whatever the currency.
    """

    def __init__(self, table: Transport) -> None:
        by_row, by_slot = table.reductions()
        reduced = table.cost - by_slot - by_row[:, None]
        self.offset = table.least_cost(by_row, by_slot)
        self.scale = _LARGEST_COST / float(reduced[np.isfinite(reduced)].max() or 1)
        (rows, supply), (slots, demand) = self.nodes(table.blocks), self.nodes(table.room)
        costs = self.scale * reduced[np.ix_(rows, slots)]
        start, end = np.nonzero(np.isfinite(costs))
        self._shape, self._arcs = table.cost.shape, (rows[start], slots[end])

        self.model = model = ConcreteModel()
        model.x = Var(range(len(start)), within=NonNegativeReals)
        x = list(model.x.values())
        leaving, arriving = [[] for _ in rows], [[] for _ in slots]  # type: ignore[var-annotated]
        for flow, row, slot in zip(x, start.tolist(), end.tolist(), strict=True):
            leaving[row].append(flow)
            arriving[slot].append(flow)
        model.placed = Constraint(
            range(len(rows)), rule=lambda _, i: quicksum(leaving[i]) == int(supply[i])
        )
        model.filled = Constraint(
            range(len(slots)), rule=lambda _, j: quicksum(arriving[j]) == int(demand[j])
        )
        total = LinearExpression(constant=0, linear_coefs=costs[start, end].tolist(), linear_vars=x)
        model.cost = Objective(expr=total)

    @staticmethod
    def nodes(counts: Ints) -> tuple[Ints, Ints]:
        """For the rows or the slots: the one behind each constraint, and its right-hand side."""
        return np.arange(len(counts)), counts

    @classmethod
    def variables(cls, table: Transport) -> int:
        return len(cls.nodes(table.blocks)[0]) * len(cls.nodes(table.room)[0])

    def placement(self, x: Floats) -> Ints:
        """How many blocks of each row stand in each slot."""
        placed = np.zeros(self._shape)
        np.add.at(placed, self._arcs, x)
        return placed.round().astype(int)


class Assignment(MinCostFlow):
    """Eqs. 12-13: a constraint for each block and for each place."""

    @staticmethod
    def nodes(counts: Ints) -> tuple[Ints, Ints]:
        return np.repeat(np.arange(len(counts)), counts), np.ones(counts.sum(), dtype=int)


FORMULATIONS: Registry[type[MinCostFlow]] = Registry(
    "formulation", {"min-cost-flow": MinCostFlow, "assignment": Assignment}
)
