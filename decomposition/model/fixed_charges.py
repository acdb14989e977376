"""Strengthens a block's Benders cuts where a binary variable switches a capacity on."""

from dataclasses import replace
from math import inf
from typing import Self

import numpy as np
from scipy import sparse

from ...models.solver import Solution
from ...models.solver.compiler import Bools, Floats, Ints, RowBlock
from .ranges import implied_bounds
from .split import Block


class FixedCharges:
    """A block's constraints `sum(a * y) <= capacity * x`, with x binary, a > 0 and y >= 0.

    The dual of such a constraint values the whole capacity at its best use. A continuous knapsack
    over the upper bounds of y gives the most that it can truly save (Wentges 1996). That is the
    Lagrangian cut in which the other constraints keep their duals.
    """

    def __init__(
        self, block: Block, rows: Ints, links: Ints, sizes: sparse.csr_array, most: Floats
    ) -> None:
        """`sizes` has each a over its capacity, and `most` an upper bound for each variable."""
        self._rows, self._links, self._columns = rows, links, sizes.indices
        self._owner = np.repeat(np.arange(len(rows)), np.diff(sizes.indptr))
        self._size, self._share = sizes.data, np.minimum(sizes.data * most[sizes.indices], 1)
        self._worth = -np.asarray(block.coupling()[rows, links]).ravel()
        self._cost = block.model.cost[self._columns]
        self._transposed = block.model.rows.matrix.T.tocsr()[self._columns]

    @classmethod
    def of(cls, block: Block, is_binary: Bools) -> Self | None:
        """None if the block has no such constraint whose variables' bounds could matter."""
        model, coupling = block.model, block.coupling()
        rows, matrix = model.rows, model.rows.matrix
        own = np.flatnonzero((np.diff(coupling.indptr) == 1) & (np.diff(matrix.indptr) > 1))
        links, factors = (each[coupling.indptr[own]] for each in (coupling.indices, coupling.data))
        near = np.where(factors < 0, rows.upper[own], rows.lower[own])
        far = np.where(factors < 0, rows.lower[own], rows.upper[own])
        sizes = sparse.csr_array(sparse.diags_array(-1 / factors) @ matrix[own])
        is_odd = (sizes.data <= 0) | (model.lower[sizes.indices] != 0)
        is_fit = is_binary[links] & (near == 0) & np.isinf(far)
        is_taken = np.zeros(len(model.cost), dtype=bool)
        for at in np.flatnonzero(is_fit).tolist():
            span = slice(*sizes.indptr[at : at + 2])
            # The knapsacks are independent only if they share no variable.
            is_fit[at] = not (is_odd[span].any() or is_taken[sizes.indices[span]].any())
            is_taken[sizes.indices[span]] |= is_fit[at]
        if not is_fit.any():
            return None
        is_linking, sizes = np.diff(coupling.indptr) > 0, sizes[np.flatnonzero(is_fit)]
        sides = np.where(is_linking, -inf, rows.lower), np.where(is_linking, inf, rows.upper)
        _, most = implied_bounds(replace(model, rows=RowBlock(matrix, *sides)))
        if (sizes.data * most[sizes.indices] >= 1).all():
            return None
        return cls(block, own[is_fit], links[is_fit], sizes, np.maximum(most, 0))

    def strengthen(self, x: Floats, solution: Solution, slopes: Floats) -> float:
        """Changes the cut's `slopes` in place, and returns how much its value at `x` rises."""
        owner, count = self._owner, len(self._rows)
        by_dual = solution.duals[self._rows] * self._worth
        reduced = self._cost - self._transposed @ solution.duals
        # What each variable would cost if it filled the whole capacity.
        whole = reduced / self._size + by_dual[owner]
        (saving,) = np.nonzero(whole < 0)
        saving = saving[np.lexsort((whole[saving], owner[saving]))]
        share, own = self._share[saving], owner[saving]
        filled = np.cumsum(share) - share
        filled -= filled[np.searchsorted(own, own)]
        by_knapsack = np.bincount(own, whole[saving] * np.clip(1 - filled, 0, share), count)
        change = np.bincount(self._links, by_knapsack - by_dual, len(x))
        slopes += change
        return float(change @ x - reduced @ solution.values[self._columns])
