"""Assigns load blocks of one step to time slots, as an assignment or a minimum-cost flow LP."""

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
    """A transportation problem: `cost` has a row per group of blocks and a column per slot.

    Each row has `blocks` to place, and each slot has `room` places, of one block each. An infinite
    cost forbids the pair.
    """

    cost: Floats
    blocks: Ints
    room: Ints

    @property
    def slots(self) -> Ints:
        """The slot of each place."""
        return np.repeat(np.arange(len(self.room)), self.room)

    def cost_of(self, rows: Ints | tuple[int, ...]) -> float:
        """Returns the total cost when each place holds a block of the given row."""
        return float(self.cost[rows, self.slots].sum())

    def reductions(self) -> tuple[Floats, Floats]:
        """Returns the row and slot reductions. Slot minima are taken off first."""
        by_slot = self.cost.min(axis=0)
        return (self.cost - np.where(by_slot < np.inf, by_slot, 0)).min(axis=1), by_slot

    def least_cost(self, by_row: Floats, by_slot: Floats) -> float:
        """Returns the lower bound that these reductions give."""
        return float(by_row @ self.blocks + by_slot @ self.room)


class _Node(NamedTuple):
    amount: int
    flows: list[Any]


class MinCostFlow:
    """The minimum-cost flow LP of a `Transport` problem (eq. 14).

    `x` is the flow from a row of the cost table, which holds all blocks of equal cost, to a slot.
    The constraints `placed` and `filled` fix the total of each row and of each slot. A subclass can
    split these constraints by overriding `amounts`.

    Parameters
    ----------
    table : Transport
        The costs, the number of blocks in each row and the room in each slot.

    Attributes
    ----------
    model : pyomo.environ.ConcreteModel
        The LP. Its objective is `(cost - offset) * scale`, which suits a solver's tolerances in any
        currency.
    offset : float
        A lower bound on the cost, in the currency of the table.
    scale : float
        The factor that makes the largest objective coefficient 10,000.
    pairs : ndarray of shape (2, variables)
        The row and the slot of each variable in `x`.
    """

    def __init__(self, table: Transport) -> None:
        self._table, (self._by_row, by_slot) = table, table.reductions()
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
        """Returns the right-hand sides of the constraints on a row or slot with this count."""
        return [count]

    @classmethod
    def variables(cls, table: Transport) -> int:
        """Returns the number of variables that the LP would have, without building it."""
        rows, slots = (
            [len(cls.amounts(n)) for n in c.tolist()] for c in (table.blocks, table.room)
        )
        return int(rows @ np.isfinite(table.cost) @ slots)

    def rows(self, x: Floats) -> Ints:
        """Returns the table row of the block in each place, in slot order, from a solution `x`."""
        rows, slots = self.pairs.repeat(x.round().astype(int), axis=1)
        return rows[np.argsort(slots, kind="stable")]

    def flows(self, rows: tuple[int, ...]) -> Floats:
        """The values of `x` with a block of these rows in each place: the inverse of `rows`."""
        table, x = self._table, np.zeros(self.pairs.shape[1])
        sources, sinks = (
            [
                iter([at for at, own in enumerate(self.amounts(n)) for _ in range(own)])
                for n in counts
            ]
            for counts in (table.blocks.tolist(), table.room.tolist())
        )
        widths = [len(self.amounts(count)) for count in table.room.tolist()]
        codes = self.pairs[0] * len(widths) + self.pairs[1]
        firsts = np.searchsorted(codes, np.array(rows) * len(widths) + table.slots).tolist()
        for first, row, slot in zip(firsts, rows, table.slots.tolist(), strict=True):
            x[first + next(sources[row]) * widths[slot] + next(sinks[slot])] += 1
        return x

    def prices(self, duals: Floats) -> Floats:
        """Returns the unscaled dual of each table row, from the duals of `placed`."""
        return self._by_row + np.bincount(self._rows, duals) / np.bincount(self._rows) / self.scale

    def _nodes(self, counts: Ints) -> tuple[list[int], list[list[_Node]]]:
        nodes = [[_Node(amount, []) for amount in self.amounts(n)] for n in counts.tolist()]
        return [index for index, own in enumerate(nodes) for _ in own], nodes


class Assignment(MinCostFlow):
    """The assignment LP (eqs. 12-13): one constraint per block and one per place."""

    @staticmethod
    def amounts(count: int) -> list[int]:
        return [1] * count


FORMULATIONS: Registry[type[MinCostFlow]] = Registry(
    "formulation",
    {"min-cost-flow": MinCostFlow, "assignment": Assignment},
    f"{__name__}:FORMULATIONS",
)
