"""Little's branch and bound, as section 3.2 applies it to load blocks and time slots."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ....heuristics.branch_and_bound import Bounded, Node
from ....instances.arrays import Floats, Ints
from ....models.pickup.sifting import Placement
from ....models.pickup.transport import Transport

Rows = tuple[int, ...]
"""The cost table row of the block in each place, in slot order."""
Pairs = tuple[tuple[int, int], ...]

_ZERO = 1e-13


@dataclass(frozen=True, slots=True)
class Partial:
    """A partial assignment: fixed and forbidden (slot, row) pairs, and reductions (eq. 21)."""

    taken: Pairs
    barred: Pairs
    blocks: Ints
    room: Ints
    cost: float
    by_row: Floats
    by_slot: Floats


class LittleTree:
    """Little's tree. Identical blocks share a row, so forbidding a pair forbids all of them."""

    def __init__(self, table: Transport) -> None:
        self._cost, self._zero = table.cost, _ZERO * np.abs(table.cost).max()
        state = Partial((), (), table.blocks, table.room, 0, *table.reductions())
        self.root = Node(_reduced_sum(state), state)

    def reduce(self, node: Node[Partial], cutoff: float) -> Bounded[Partial, Rows]:
        """Bounds a node as the paper does (eqs. 19-21): slot reduction, then row reduction."""
        state = node.state
        rows, slots, rest = self._rest(state)
        more_by_row, more_by_slot = rest.reductions()
        if rest.least_cost(more_by_row, more_by_slot) == inf:
            return Bounded(Node(inf, state))
        by_row, by_slot = state.by_row.copy(), state.by_slot.copy()
        by_row[rows] += more_by_row
        by_slot[slots] += more_by_slot
        state = replace(state, by_row=by_row, by_slot=by_slot)
        node = Node(_reduced_sum(state), state)
        if len(rows) > 1 and len(slots) > 1:
            return Bounded(node)
        return Bounded(node, _in_order(state, slots[rest.slots], rows.repeat(rest.blocks)), "close")

    def solve(
        self, node: Node[Partial], cutoff: float, solve_lp: Callable[[Transport], Placement]
    ) -> Bounded[Partial, Rows]:
        """Bounds a node by its LP, whose optimum is integral and so closes the node."""
        quick = self.reduce(node, cutoff)
        if quick.then == "close" or quick.node.bound >= cutoff:
            return quick
        state = quick.node.state
        rows, slots, rest = self._rest(state)
        found = solve_lp(rest)
        node = Node(quick.node.bound + max(found.bound, 0), state)
        return Bounded(node, _in_order(state, slots[rest.slots], rows[found.rows]), "close")

    def branch(self, node: Node[Partial], cutoff: float) -> list[Node[Partial]]:
        """Branches on the zero with the highest penalty: fix it or forbid it (eqs. 22-23)."""
        state = node.state
        rows, slots, rest = self._rest(state)
        reduced = rest.cost
        at_row, at_slot = np.nonzero(reduced <= max(reduced.min(), self._zero))
        row_penalty = np.partition(reduced, 1, axis=1)[:, 1] * rest.blocks
        slot_penalty = np.partition(reduced, 1, axis=0)[1] * rest.room
        penalty = row_penalty[at_row] + slot_penalty[at_slot]
        chosen = penalty.argmax()
        row, slot = int(rows[at_row[chosen]]), int(slots[at_slot[chosen]])
        blocks, room, pair = state.blocks.copy(), state.room.copy(), ((slot, row),)
        blocks[row] -= 1
        room[slot] -= 1
        barred = tuple((j, i) for j, i in state.barred if blocks[i] and room[j])
        cost = state.cost + self._cost[row, slot].item()
        taken = Partial(state.taken + pair, barred, blocks, room, cost, state.by_row, state.by_slot)
        return [
            Node(node.bound, taken),
            Node(node.bound + penalty[chosen].item(), replace(state, barred=state.barred + pair)),
        ]

    def _rest(self, state: Partial) -> tuple[Ints, Ints, Transport]:
        """Returns the remaining rows and slots, and their table of reduced costs."""
        reduced = self._cost - state.by_slot - state.by_row[:, None]
        for slot, row in state.barred:
            reduced[row, slot] = inf
        rows, slots = state.blocks.nonzero()[0], state.room.nonzero()[0]
        return (
            rows,
            slots,
            Transport(reduced[rows][:, slots], state.blocks[rows], state.room[slots]),
        )


def _reduced_sum(state: Partial) -> float:
    return state.cost + float(state.by_row @ state.blocks + state.by_slot @ state.room)


def _in_order(state: Partial, slots: Ints, rows: Ints) -> Rows:
    pairs = zip(slots.tolist(), rows.tolist(), strict=True)
    return tuple(row for _, row in sorted([*state.taken, *pairs]))
