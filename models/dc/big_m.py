"""Bounds on flows and angles that are valid in every topology, for the big-Ms of a MILP."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from ...instances.arrays import Bools, Floats, Ints
from .grid import DcGrid

_ENDLESS = 1e15
_TINY = 1e-9


def flow_range_mw(grid: DcGrid, most: Ints, most_sent_mw: float) -> tuple[Floats, Floats]:
    """Returns one circuit's flow bounds, widened to include 0, with up to `most` circuits per line.

    No line carries more than the total injection, counting a phase shifter as a pair of injections.
    A negative reactance invalidates that argument, and an unrated line is then unbounded.
    """
    pushed = np.abs(grid.susceptance_pu * grid.shift)
    reach = most_sent_mw + pushed @ most + pushed if (grid.susceptance_pu > 0).all() else np.inf
    return np.clip(grid.min_flow_mw, -reach, 0), np.clip(grid.max_flow_mw, 0, reach)


def angle_spans(grid: DcGrid, flow_mw: tuple[Floats, Floats], is_sure: Bools) -> Floats:
    """Returns a bound on each line's angle difference that some solution meets, in any topology.

    Shortest paths may use only the lines certain to be in service. Between the components that
    these form, the longest simple path counts. Islands need no more: each one's angles can be
    shifted until an open line to another has no angle difference, and that line then serves as a
    path.
    """
    span = np.abs(np.array(flow_mw) / grid.susceptance_pu + grid.shift).max(axis=0)
    span = np.clip(span, _TINY, _ENDLESS)
    start, end = grid.from_index, grid.to_index
    sure = _graph(start[is_sure], end[is_sure], span[is_sure], grid.bus_count)
    _, part = connected_components(sure, directed=False)
    # A path can enter or leave a component only at a bus of an uncertain line.
    buses = np.unique([start[~is_sure], end[~is_sure]])
    distance = dijkstra(sure, directed=False, indices=buses)[:, buses]
    start, end = np.searchsorted(buses, [start[~is_sure], end[~is_sure]])
    open_span = distance[start, end]
    if (joins := np.isinf(open_span)).any():
        links = start[joins], end[joins], span[~is_sure][joins]
        open_span[joins] = _between_parts(distance, part[buses], *links)
    span[~is_sure] = open_span
    return np.where(span < _ENDLESS, span, np.inf)


def _between_parts(distance: Floats, part: Ints, start: Ints, end: Ints, span: Floats) -> Floats:
    """Bounds the angle across each link between two components.

    The components other than the largest form clusters. A path stays in one cluster, except for at
    most one visit to the largest component.
    """
    parts, is_main = int(part.max()) + 1, part == np.bincount(part).argmax()
    inner = ~is_main[start] & ~is_main[end]
    longest = _graph(part[start[inner]], part[end[inner]], -span[inner], parts)
    clusters, cluster = connected_components(longest, directed=False)
    width = np.zeros(parts)
    np.maximum.at(width, part, np.where(np.isinf(distance), 0, distance).max(axis=1))
    forest = minimum_spanning_tree(longest).tocoo()
    within = np.bincount(cluster, width) - np.bincount(cluster[forest.row], forest.data, clusters)

    home = cluster[part[np.where(is_main[start], end, start)]]
    gate = np.where(is_main[start], start, end)
    outside = np.zeros(len(span))
    for each in np.unique(home[~inner]):
        (exits,) = np.nonzero((home == each) & ~inner)
        back = span[exits] + distance[np.ix_(gate[exits], gate[exits])]
        outside[exits] = back.max(axis=1)
        out_and_back = (back + span[exits, None]) * ~np.eye(len(exits), dtype=bool)
        outside[(home == each) & inner] = out_and_back.max()
    return within[home] + outside


def _graph(start: Ints, end: Ints, weight: Floats, size: int) -> sparse.csr_array:
    """Builds a graph that keeps only the lightest of any parallel edges."""
    order = np.argsort(weight)
    ends = np.sort([start[order], end[order]], axis=0).astype(np.int32)
    ends, first = np.unique(ends, axis=1, return_index=True)
    return sparse.csr_array((weight[order][first], tuple(ends)), shape=(size, size))
