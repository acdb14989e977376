"""The bridges of a graph: the edges that lie on no cycle."""

import numpy as np

from ..arrays import Bools, Ints


def is_bridge(nodes: int, start: Ints, end: Ints) -> Bools:
    """Marks the bridges, by one depth-first search (Tarjan). Parallel edges form a cycle."""
    around: list[list[tuple[int, int]]] = [[] for _ in range(nodes)]
    for edge, (one, other) in enumerate(zip(start.tolist(), end.tolist(), strict=True)):
        around[one].append((other, edge))
        around[other].append((one, edge))
    found = np.zeros(len(start), bool)
    # `highest` is the least depth that a node's subtree reaches by an edge outside the tree.
    depth, highest = [-1] * nodes, [0] * nodes
    for root in range(nodes):
        if depth[root] >= 0:
            continue
        depth[root], path = 0, [(root, -1)]
        while path:
            node, entry = path[-1]
            if around[node]:
                other, edge = around[node].pop()
                if depth[other] < 0:
                    depth[other] = highest[other] = len(path)
                    path.append((other, edge))
                elif edge != entry:
                    highest[node] = min(highest[node], depth[other])
                continue
            path.pop()
            if path:
                parent = path[-1][0]
                found[entry] = highest[node] == depth[node]
                highest[parent] = min(highest[parent], highest[node])
    return found
