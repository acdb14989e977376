"""Maximum flows of many states at once, on one graph that holds a copy of the grid per state."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...instances.arrays import Bools, Floats, Ints
from .grid import States, SupplyGrid

_DUST = 1e-12


@dataclass(frozen=True)
class Flows:
    """The flows, with a row per state. A link's flow is positive from its start to its end."""

    served_mw: Floats
    flow_mw: Floats


class MaxFlow:
    """Minimises weighted shedding by maximum flows, serving the highest priority first.

    Each link is two arcs. The result for a state does not depend on the other states.
    """

    def __init__(self, grid: SupplyGrid) -> None:
        self.grid, graph = grid, grid.graph
        tail, head = np.append(graph.start, graph.end), np.append(graph.end, graph.start)
        order = np.argsort(tail, kind="stable")
        self.tail, self.head, self.link = tail[order], head[order], order % grid.links
        place = np.argsort(order)
        self._forward, self.twin = place[: grid.links], place[(order + grid.links) % len(order)]
        self._sign = np.where(order < grid.links, 1.0, -1.0)
        self._levels = [grid.priority == each for each in np.unique(grid.priority)[::-1]]
        self.dust_mw = _DUST * grid.total_mw

    def room(self, states: States) -> Floats:
        """Returns the capacity of each arc. No line may feed a live source."""
        grid = self.grid
        is_root = np.zeros((len(states), grid.sites + 1), dtype=bool)
        is_root[:, grid.sources] = states.capacity_mw[:, grid.lines :] > 0
        is_root[:, grid.root] = True
        is_open = is_root[:, self.head] & (self.tail != grid.root)
        return np.where(is_open, 0, states.capacity_mw[:, self.link])

    def along_arcs(self, flow_mw: Floats) -> Floats:
        return flow_mw[:, self.link] * self._sign

    def serve(self, states: States, closed: Bools) -> Flows:
        """Serves load on a forest. Equal priorities share a bottleneck in proportion."""
        return self.solve(states.load_mw, self.room(states) * closed[:, self.link])

    def solve(self, load_mw: Floats, room_mw: Floats) -> Flows:
        spare, served = room_mw.copy(), np.zeros(load_mw.shape)
        for is_now in self._levels:
            lacking = np.zeros((len(load_mw), self.grid.sites + 1))
            lacking[:, :-1] = load_mw * is_now
            rows = np.flatnonzero(lacking.any(axis=1))
            while len(rows):
                own = spare[rows], lacking[rows]
                is_short = self._push(*own)
                spare[rows], lacking[rows] = own
                rows = rows[is_short]
            served += load_mw * is_now - lacking[:, :-1]
        flow = (room_mw - spare)[:, self._forward]
        return Flows(served, np.where(np.abs(flow) > self.dust_mw, flow, 0))

    def _push(self, spare: Floats, lacking: Floats) -> Bools:
        """Augments along a shortest-path tree. Returns the states with reached load unserved."""
        count, nodes = lacking.shape
        node, above, arc = self._tree(spare)
        ends = [0, count]
        while ends[-1] < len(node):
            ends.append(int(np.searchsorted(above, ends[-1])))
        levels = list(pairwise(ends[1:]))
        spare, own = spare.reshape(-1), lacking.reshape(-1)[node]
        wanted, sent = own.copy(), spare[arc]
        for first, (low, high) in zip(ends[-3::-1], levels[::-1], strict=True):
            passed = np.minimum(wanted[low:high], sent[low:high], out=sent[low:high])
            wanted[first:low] += np.bincount(above[low:high] - first, passed, low - first)
        share = np.divide(sent, wanted, out=np.ones(len(node)), where=wanted > 0)
        share[:count] = 1
        for low, high in levels:
            share[low:high] *= share[above[low:high]]
        sent, arc = (share * wanted)[count:], arc[count:]
        within = arc % len(self.link)
        spare[arc] -= sent
        spare[arc - within + self.twin[within]] += sent
        own -= share * own
        own[own <= self.dust_mw] = 0
        lacking.reshape(-1)[node] = own
        return np.bincount(node[own > 0] // nodes, minlength=count) > 0

    def _tree(self, spare: Floats) -> tuple[Ints, Ints, Ints]:
        """Returns the reachable nodes, breadth first, with each one's parent position and arc."""
        nodes = self.grid.sites + 1
        top, live = len(spare) * nodes, np.flatnonzero(spare > self.dust_mw)
        row, within = np.divmod(live, len(self.link))
        tail, head = row * nodes + self.tail[within], row * nodes + self.head[within]
        heads = np.concatenate([head, np.arange(self.grid.root, top, nodes)], dtype=np.int32)
        starts = np.zeros(top + 2, np.int32)
        np.cumsum(np.bincount(tail, minlength=top), out=starts[1:-1])
        starts[-1] = len(heads)
        graph = sparse.csr_array((np.ones(len(heads)), heads, starts), shape=(top + 1, top + 1))
        order, parent = breadth_first_order(graph, top)
        node, position = order[1:].astype(np.intp), np.full(top + 1, -1)
        position[node] = np.arange(len(node))
        is_feeding, arc = parent[head] == tail, np.zeros(top, np.intp)
        arc[head[is_feeding]] = live[is_feeding]
        return node, position[parent[node]], arc[node]
