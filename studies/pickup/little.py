"""Little's branch-and-bound, as section 3.2 applies it to blocks and slots."""

from dataclasses import dataclass, replace
from math import inf
from time import monotonic

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...heuristics.branch_and_bound import Bounded, Node
from ...instances.arrays import Floats, Ints
from ...models.errors import OutOfTimeError, SolverError
from ...models.pickup.transport import MinCostFlow, Transport
from ...models.solver import MilpRequest, SolverFactory

Rows = tuple[int, ...]
"""The row of the block in each place, slot by slot."""
Pairs = tuple[tuple[int, int], ...]

_ZERO = 1e-13
# Writing and compiling a model cannot be cut short.
_SECONDS_A_VARIABLE = 5e-6


@dataclass(frozen=True, slots=True)
class Partial:
    """The (slot, row) pairs that are taken and barred, and the reductions so far (eq. 21)."""

    taken: Pairs
    barred: Pairs
    blocks: Ints
    room: Ints
    cost: float
    by_row: Floats
    by_slot: Floats


class LittleTree:
    """A row holds all identical blocks, so barring one from a slot skips them all there."""

    def __init__(self, table: Transport) -> None:
        self._cost, self._zero = table.cost, _ZERO * np.abs(table.cost).max()
        state = Partial((), (), table.blocks, table.room, 0, *table.reductions())
        self.root = Node(_reduced_sum(state), state)

    def reduce(self, node: Node[Partial], cutoff: float) -> Bounded[Partial, Rows]:
        """The paper's bound, eqs. 19-21: the slots' least costs, and then the rows'."""
        state = node.state
        rows, slots, reduced = self._rest(state)
        rest = Transport(reduced, state.blocks[rows], state.room[slots])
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
        placement = np.minimum.outer(rest.blocks, rest.room)
        return Bounded(node, _in_order(state, rows, slots, placement), "close")

    def solve(
        self,
        node: Node[Partial],
        cutoff: float,
        *,
        formulation: type[MinCostFlow],
        solver: SolverFactory,
        deadline: float | None,
    ) -> Bounded[Partial, Rows]:
        """The bound of the LP, which has a whole optimum and so closes the node."""
        quick = self.reduce(node, cutoff)
        if quick.then == "close" or quick.node.bound >= cutoff:
            return quick
        state = quick.node.state
        rows, slots, reduced = self._rest(state)
        rest = Transport(reduced, state.blocks[rows], state.room[slots])
        if deadline and monotonic() + _SECONDS_A_VARIABLE * formulation.variables(rest) > deadline:
            raise OutOfTimeError("the LP cannot be written within the time limit")
        with PauseGC():
            lp = formulation(rest)
            compiled = solver(lp.model)
        seconds = deadline and deadline - monotonic()
        solution = compiled.solve_milp(MilpRequest(seconds, is_degenerate=True)).solution
        if solution.status == "infeasible" and state.barred:
            return Bounded(Node(inf, state))
        if solution.status != "optimal" or solution.bound is None:
            raise SolverError(f"the LP ended with: {solution.status.replace('_', ' ')}")
        bound = quick.node.bound + lp.offset + solution.bound / lp.scale
        placement = lp.placement(solution.values[compiled.columns(lp.model.x)])
        return Bounded(Node(bound, state), _in_order(state, rows, slots, placement), "close")

    def branch(self, node: Node[Partial], cutoff: float) -> list[Node[Partial]]:
        """Takes or bars the zero with the highest penalty (eqs. 22-23)."""
        state = node.state
        rows, slots, reduced = self._rest(state)
        at_row, at_slot = np.nonzero(reduced <= max(reduced.min(), self._zero))
        row_penalty = np.partition(reduced, 1, axis=1)[:, 1] * state.blocks[rows]
        slot_penalty = np.partition(reduced, 1, axis=0)[1] * state.room[slots]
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

    def _rest(self, state: Partial) -> tuple[Ints, Ints, Floats]:
        """The rows and slots that are left, and their reduced costs."""
        reduced = self._cost - state.by_slot - state.by_row[:, None]
        for slot, row in state.barred:
            reduced[row, slot] = inf
        rows, slots = state.blocks.nonzero()[0], state.room.nonzero()[0]
        return rows, slots, reduced[rows][:, slots]


def _reduced_sum(state: Partial) -> float:
    return state.cost + float(state.by_row @ state.blocks + state.by_slot @ state.room)


def _in_order(state: Partial, rows: Ints, slots: Ints, placement: Ints) -> Rows:
    at_row, at_slot = placement.nonzero()
    pairs = np.column_stack([slots[at_slot], rows[at_row]]).repeat(placement[at_row, at_slot], 0)
    return tuple(row for _, row in sorted([*state.taken, *map(tuple, pairs.tolist())]))
