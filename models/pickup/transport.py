"""Blocks of one step, given to slots in time: as an assignment, or as a minimum-cost flow."""

from dataclasses import dataclass
from itertools import chain, product
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, NonNegativeReals, Objective, Var, quicksum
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

    @property
    def slots(self) -> Ints:
        """Of each place."""
        return np.repeat(np.arange(len(self.room)), self.room)

    def cost_of(self, rows: Ints | tuple[int, ...]) -> float:
        """With a block of these rows in each place."""
        return float(self.cost[rows, self.slots].sum())

    def reductions(self) -> tuple[Floats, Floats]:
        """The least of each row once that of each slot is taken off, and that of each slot."""
        by_slot = self.cost.min(axis=0)
        return (self.cost - np.where(by_slot < np.inf, by_slot, 0)).min(axis=1), by_slot

    def least_cost(self, by_row: Floats, by_slot: Floats) -> float:
        """The bound that such reductions give."""
        return float(by_row @ self.blocks + by_slot @ self.room)


class _Node(NamedTuple):
    amount: int
    flows: list[Any]


class MinCostFlow:
    """Eq. 14: `x` is the flow from a row, which holds all blocks of one cost, to a slot.

    The objective is the cost less `offset`, times `scale`. That suits a solver's tolerances,
    whatever the currency.
    """

    def __init__(self, table: Transport) -> None:
        self._by_row, by_slot = table.reductions()
        pairs = np.argwhere(np.isfinite(table.cost))
        (self._rows, sources), (_, sinks) = map(self._nodes, (table.blocks, table.room))
        arcs = [
            (pair, source, sink)
            for pair, (row, slot) in enumerate(pairs.tolist())
            for source, sink in product(sources[row], sinks[slot])
        ]
        row, slot = self.pairs = pairs[[pair for pair, _, _ in arcs]].T
        costs = table.cost[row, slot] - by_slot[slot] - self._by_row[row]
        self.offset = table.least_cost(self._by_row, by_slot)
        self.scale = _LARGEST_COST / float(costs.max() or 1)

        self.model = model = ConcreteModel()
        model.x = Var(range(len(arcs)), within=NonNegativeReals)
        x = list(model.x.values())
        for flow, (_, source, sink) in zip(x, arcs, strict=True):
            source.flows.append(flow)
            sink.flows.append(flow)
        model.placed, model.filled = ConstraintList(), ConstraintList()
        for constraints, nodes in ((model.placed, sources), (model.filled, sinks)):
            for node in chain.from_iterable(nodes):
                constraints.add(quicksum(node.flows) == node.amount)
        terms = {"linear_coefs": (self.scale * costs).tolist(), "linear_vars": x}
        model.cost = Objective(expr=LinearExpression(constant=0, **terms))

    @staticmethod
    def amounts(count: int) -> list[int]:
        """The right-hand side of each constraint on a row or a slot with this count."""
        return [count]

    @classmethod
    def variables(cls, table: Transport) -> int:
        rows, slots = (
            [len(cls.amounts(n)) for n in c.tolist()] for c in (table.blocks, table.room)
        )
        return int(rows @ np.isfinite(table.cost) @ slots)

    def rows(self, x: Floats) -> Ints:
        """Of the block in each place, slot by slot."""
        rows, slots = self.pairs.repeat(x.round().astype(int), axis=1)
        return rows[np.argsort(slots, kind="stable")]

    def prices(self, duals: Floats) -> Floats:
        """Of each row, from the duals of `placed`."""
        return self._by_row + np.bincount(self._rows, duals) / np.bincount(self._rows) / self.scale

    def _nodes(self, counts: Ints) -> tuple[list[int], list[list[_Node]]]:
        nodes = [[_Node(amount, []) for amount in self.amounts(n)] for n in counts.tolist()]
        return [index for index, own in enumerate(nodes) for _ in own], nodes


class Assignment(MinCostFlow):
    """Eqs. 12-13: a constraint for each block and for each place."""

    @staticmethod
    def amounts(count: int) -> list[int]:
        return [1] * count


FORMULATIONS: Registry[type[MinCostFlow]] = Registry(
    "formulation", {"min-cost-flow": MinCostFlow, "assignment": Assignment}
)
