"""A DC grid in which the number of circuits on each line is a decision variable."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..instances.arrays import Floats, Ints
from .big_m import angle_spans, flow_range_mw
from .dc_grid import DcGrid

Lost = tuple[tuple[int, int], ...]
"""The circuits on outage: each one's line and number there from 0. A plan may not contain it."""


class SwitchedGrid:
    """A grid with `least` to `most` circuits per line. A *table* is indexed by line and count.

    A *level* is one binary decision: whether `level_line` has at least `level_count` circuits.
    Ordered levels give each topology a unique representation.
    """

    def __init__(self, grid: DcGrid, least: Ints, most: Ints, most_sent_mw: float) -> None:
        self.grid, self.least, self.most = grid, least, most
        self.flow_range_mw = flow_range_mw(grid, most, most_sent_mw)
        self.counts: Ints = np.tile(np.arange(most.max() + 1), (grid.line_count, 1))
        self.is_possible = (self.counts >= least[:, None]) & (self.counts <= most[:, None])
        self.level_line, self.level_count = np.nonzero(self.is_possible & (least < self.counts.T).T)
        self.first_level: list[int] = (np.cumsum(most - least) - (most - least)).tolist()
        self._spans = cache(self._spans_without)

    def left(self, lost: Lost) -> Ints:
        """Returns the table of how many circuits stay in service after this outage."""
        left = self.counts.copy()
        for line, number in lost:
            left[line, number + 1 :] -= 1
        return left

    def at(self, table: NDArray[Any], counts: Ints) -> NDArray[Any]:
        """Returns each line's entry in a table, at the given circuit counts."""
        return table[np.arange(len(counts)), counts]

    def angle_spans(self, lost: Lost) -> Floats:
        """Returns the big-M on each line's angle while these circuits are out."""
        opened = (self.at(self.left(lost), self.least) == 0) & (self.least > 0)
        return self._spans(tuple(np.flatnonzero(opened).tolist()))

    def levels_of(self, counts: Ints) -> Floats:
        return (counts[self.level_line] >= self.level_count).astype(float)

    def counts_of(self, levels: Floats) -> Ints:
        return self.least + np.bincount(self.level_line, levels, len(self.least)).astype(int)

    def _spans_without(self, opened: Sequence[int]) -> Floats:
        is_sure = self.least > 0
        is_sure[list(opened)] = False
        return angle_spans(self.grid, self.flow_range_mw, is_sure)
