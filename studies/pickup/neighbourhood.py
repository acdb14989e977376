"""A greedy pick-up order, and the local search move: relocate one block within the order."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from random import Random
from typing import Any, Generic, TypeVar

import numpy as np

from ...decomposition.neighbourhood import Neighbourhood, Perturbation
from ...instances.arrays import Floats, Ints
from .problem import AnyProblem, Order, PickupProblem

Move = tuple[int, int]
"""A block's old and new position in the order."""

P = TypeVar("P", bound=AnyProblem)

_TRIED, _SAMPLED = 3, 64
_SWAP_COUNTS = 2, 3, 4


def by_urgency(problem: PickupProblem) -> Order:
    """Orders blocks by Smith's rule: highest cost of waiting per generation step first."""
    blocks = problem.blocks
    latest = blocks.dark_cost if blocks.is_short else blocks.cost[:, -1]
    kinds = np.argsort((blocks.cost[:, 0] - latest) / blocks.steps, kind="stable")
    return problem.arranged(np.repeat(kinds, blocks.count[kinds]))


class OrderMoves(Neighbourhood[Order, Move], Generic[P]):
    """Relocations of one block. A subclass estimates what each changes."""

    def __init__(self, problem: P) -> None:
        self._problem = problem

    def savings(self, candidate: Order, focus: Any, rng: Random) -> Sequence[Move]:
        """Returns improving moves, estimated with every block past the capacity unserved."""
        kinds = np.array(candidate)
        places = np.array(rng.sample(range(len(kinds)), min(len(kinds), _SAMPLED)))
        change = self._changes(kinds, places)
        targets, least = change.argmin(axis=1), change.min(axis=1)
        best = [each for each in np.argsort(least)[:_TRIED] if least[each] < 0]
        return [(int(places[each]), int(targets[each])) for each in best]

    def repairs(self, candidate: Order, focus: Any, rng: Random) -> Sequence[Move]:
        return ()

    def apply(self, candidate: Order, move: Move) -> Order:
        kinds = list(candidate)
        kinds.insert(move[1], kinds.pop(move[0]))
        return self._problem.arranged(tuple(kinds))

    def kick(self, candidate: Order, rng: Random) -> Perturbation[Order, Move]:
        kinds = list(candidate)
        for _ in range(rng.choice(_SWAP_COUNTS)):
            one, two = rng.randrange(len(kinds)), rng.randrange(len(kinds))
            kinds[one], kinds[two] = kinds[two], kinds[one]
        return Perturbation(self._problem.arranged(tuple(kinds)))

    @abstractmethod
    def _changes(self, kinds: Ints, places: Ints) -> Floats:
        """Returns the cost change of moving the block at each of `places` to each position."""

    def _changes_by(
        self, kinds: Ints, places: Ints, widths: Any, cost: Callable[[Ints, Any], Floats]
    ) -> Floats:
        """Returns `_changes`, where a block's `cost` depends on the sum of `widths` up to it."""
        blocks, level = self._problem.blocks, self._problem.policy.level
        steps, moved = widths[kinds], kinds[places, None]
        ends, width = steps.cumsum(), widths[moved]
        now = cost(kinds, ends)
        way = np.sign(np.arange(len(kinds)) - places[:, None])
        shifted = cost(kinds, ends - way * width) - now
        is_barrier = level[kinds] != level[moved]
        if blocks.before is not None:
            is_barrier |= blocks.before[moved, kinds] | blocks.before[kinds, moved]
        shifted[is_barrier] = np.inf
        later = np.where(way > 0, shifted, 0).cumsum(axis=1)
        earlier = np.where(way < 0, shifted, 0)[:, ::-1].cumsum(axis=1)[:, ::-1]
        own = cost(moved, np.where(way < 0, ends - steps + width, ends)) - now[places, None]
        return own + later + earlier


class Relocations(OrderMoves[PickupProblem]):
    def __init__(self, problem: PickupProblem) -> None:
        super().__init__(problem)
        self._cost = np.column_stack([problem.blocks.cost, problem.blocks.dark_cost])

    def starts(self) -> Sequence[Order]:
        return [by_urgency(self._problem)]

    def _changes(self, kinds: Ints, places: Ints) -> Floats:
        return self._changes_by(kinds, places, self._problem.blocks.steps, self._at)

    def _at(self, kinds: Ints, ends: Ints) -> Floats:
        return self._cost[kinds, np.minimum(ends, self._cost.shape[1] - 1)]
