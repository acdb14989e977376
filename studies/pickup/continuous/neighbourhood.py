"""The local search in continuous time, where the gain of a move can only be estimated."""

from collections.abc import Sequence
from math import inf
from random import Random
from typing import Any

import numpy as np

from ....instances.arrays import Floats, Ints
from ..neighbourhood import Move, OrderMoves
from ..problem import Order
from .problem import ContinuousProblem

_SWAPS = 4


class ContinuousRelocations(OrderMoves[ContinuousProblem]):
    def starts(self) -> Sequence[Order]:
        return [self._problem.greedy]

    def savings(self, candidate: Order, focus: Any, rng: Random) -> Sequence[Move]:
        """Adds a few swaps of neighbours, since the estimate misses some improving moves."""
        places = np.flatnonzero(np.diff(candidate)).tolist()
        swaps = [(at, at + 1) for at in rng.sample(places, min(len(places), _SWAPS))]
        return [*super().savings(candidate, focus, rng), *swaps]

    def _changes(self, kinds: Ints, places: Ints) -> Floats:
        """Assumes that the same sum of mean demands returns at the same minute as it does now."""
        problem = self._problem
        in_turn, minutes = problem.timed(kinds)
        sums = np.append(0, problem.mean_demand[in_turn[minutes < inf]].cumsum())
        minutes = np.append(0, minutes[minutes < inf])

        def cost(kinds: Ints, ends: Floats) -> Floats:
            at = np.interp(ends * (1 - 1e-12), sums, minutes, right=inf)
            return problem.blocks.cost_at(kinds, at)

        return self._changes_by(kinds, places, problem.mean_demand, cost)
