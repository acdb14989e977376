"""Radial networks as arrays: the forest that closed links energise, and sums along its trees."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, depth_first_order

from ...instances.arrays import Bools, Floats, Ints

Values = NDArray[Any]


@dataclass(slots=True)
class Forest:
    """The energised nodes in depth-first order, which indexes its arrays and those of its methods.

    The subtree of the node at a position runs from that position up to its `stop`. A root is its
    own `parent`, and its `link` is -1. `position` is indexed by node, and is -1 for de-energised
    nodes. Of closed links in parallel, the first is the `link`, and the others are `alongside`.
    """

    node: Ints
    parent: Ints
    link: Ints
    stop: Ints
    position: Ints
    alongside: tuple[tuple[int, int], ...] = ()
    """Each further link in parallel, with the position that its set feeds."""

    def closed_links(self) -> Ints:
        """Returns all links that carry power, those in parallel included."""
        others = np.array([link for link, _ in self.alongside], dtype=np.intp)
        return np.append(self.link[self.link >= 0], others)

    def outlets(self) -> Ints:
        """Returns the roots and their children. Each begins a contiguous run of positions."""
        return (self.link[self.parent] < 0).nonzero()[0]

    def downstream_sums(self, values: Values) -> Values:
        running = np.zeros(len(values) + 1, values.dtype)
        np.add.accumulate(values, out=running[1:])
        return running[self.stop] - running[:-1]

    def upstream_sums(self, values: Values) -> Values:
        """Returns the sums along the path from the root to each node, both included."""
        steps = np.zeros(len(values) + 1, values.dtype)
        steps[:-1] = values
        np.subtract.at(steps, self.stop, values)
        return np.add.accumulate(steps[:-1])

    def downstream_least(self, values: Floats) -> Floats:
        spans = np.column_stack([np.arange(len(values)), self.stop]).ravel()
        return np.minimum.reduceat(np.append(values, np.inf), spans)[::2]

    def upstream_least(self, values: Floats) -> Floats:
        above = self.parent
        for _ in range(len(values).bit_length()):
            values, above = np.minimum(values, values[above]), above[above]
        return values

    def loop_sides(self, near: Ints, far: Ints) -> tuple[Ints, Ints]:
        """Returns pairs of an index `i` and a position upstream of `near[i]` but not `far[i]`."""
        # Once they are sorted, the near ends in any subtree are consecutive.
        before = np.bincount(near + 1, minlength=len(self.node) + 1).cumsum()
        count = before[self.stop] - before[:-1]
        position = np.repeat(np.arange(len(self.node)), count)
        rank = np.arange(len(position)) + (before[self.stop] - count.cumsum())[position]
        index = near.argsort()[rank]
        is_own = (far[index] < position) | (far[index] >= self.stop[position])
        return np.divmod(np.sort((index * len(self.node) + position)[is_own]), len(self.node))


class Graph:
    """An undirected graph of nodes and links, in which the `roots` are the sources."""

    def __init__(self, count: int, start: Ints, end: Ints, roots: Ints) -> None:
        self.count, self.start, self.end, self.roots = count, start, end, roots
        # An extra node feeds the roots, so that a single search finds every tree.
        tails = np.concatenate([start, end, np.full(len(roots), count)])
        order = np.argsort(tails, kind="stable")
        links = np.arange(len(start))
        self._tail = tails[order].astype(np.int32)
        self._head = np.concatenate([end, start, roots])[order].astype(np.int32)
        self._link = np.concatenate([links, links, np.full(len(roots), -1)])[order]
        rows = np.searchsorted(self._tail, np.arange(count + 2)).astype(np.int32)
        entries = np.ones(len(order)), self._head, rows
        self._matrix = sparse.csr_array(entries, shape=(count + 1, count + 1))

    def trace(self, closed: Bools) -> Forest | None:
        """Returns the energised forest, or None if it has a loop or a path between two roots."""
        is_live, matrix = np.concatenate([closed, [True]])[self._link], copy(self._matrix)
        matrix.indices = np.where(is_live, self._head, self._tail)
        order, parent = depth_first_order(matrix, self.count)
        node, steps = order[1:].astype(np.intp), np.arange(len(order) - 1)
        position = np.full(self.count + 1, -1)
        position[node] = steps
        if np.count_nonzero(closed & (position[self.start] >= 0)) != len(node) - len(self.roots):
            return None
        is_feeding = is_live & (parent[self._head] == self._tail)
        link = np.empty(self.count, np.intp)
        link[self._head[is_feeding]] = self._link[is_feeding]
        link = link[node]
        above = np.where(link < 0, steps, position[parent[node]])
        # A node's last descendant is reached by following last children.
        last = steps.copy()
        np.maximum.at(last, above, steps)
        for _ in range(len(node).bit_length()):
            last = last[last]
        return Forest(node, above, link, last + 1, position[:-1])

    def parts(self, closed: Bools) -> Ints:
        """Returns the connected component of each node, through the closed links."""
        entries = np.ones(np.count_nonzero(closed)), (self.start[closed], self.end[closed])
        matrix = sparse.coo_array(entries, shape=(self.count, self.count))
        return connected_components(matrix, directed=False)[1]

    def reached(self, closed: Bools) -> Bools:
        parts = self.parts(closed)
        return np.isin(parts, parts[self.roots])

    def fed_through(self, closed: Bools, chosen: Bools, chosen_roots: Bools) -> Bools:
        """Returns the nodes that some path from a root reaches by a chosen link, or a chosen root.

        A path takes only closed links, and passes no node twice.
        """
        links, above = np.flatnonzero(closed), self.count
        ends = (
            np.append(self.start[links], self.roots),
            np.append(self.end[links], [above] * len(self.roots)),
        )
        matrix = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(above + 1, above + 1))
        order, parent = depth_first_order(matrix.tocsr(), above, directed=False)
        rank = np.full(above + 1, -1)
        rank[order] = np.arange(len(order))
        # In depth-first order, each link joins a node to one of its ancestors.
        lower = np.where(rank[ends[0]] > rank[ends[1]], *ends)
        highest = rank.copy()
        np.minimum.at(highest, lower, np.minimum(rank[ends[0]], rank[ends[1]]))
        for node in order[:0:-1].tolist():
            highest[parent[node]] = min(highest[parent[node]], highest[node])
        # The links that share loops form a block, which is named by its first node below its top.
        block = np.arange(above + 1)
        for node in order[1:].tolist():
            if highest[node] < rank[parent[node]]:
                block[node] = block[parent[node]]
        is_fed = np.zeros(above + 1, dtype=bool)
        is_fed[block[lower[np.append(chosen[links], chosen_roots)]]] = True
        for node in order[1:].tolist():
            is_fed[node] |= is_fed[parent[node]]
        return (is_fed & (rank >= 0))[:-1]

    def has_loop(self, closed: Bools) -> bool:
        return bool(np.count_nonzero(closed) > self.count - self.parts(closed).max() - 1)

    def spanning(self, links: Ints) -> Bools:
        """Closes each of these links in turn, unless it would break radiality."""
        leader = list(range(self.count))
        for root in self.roots.tolist():
            leader[root] = int(self.roots[0])

        def find(node: int) -> int:
            while leader[node] != node:
                leader[node] = node = leader[leader[node]]
            return node

        closed = np.zeros(len(self.start), dtype=bool)
        ends = self.start[links].tolist(), self.end[links].tolist()
        for link, start, end in zip(links.tolist(), *ends, strict=True):
            if (first := find(start)) != (second := find(end)):
                leader[second], closed[link] = first, True
        return closed
