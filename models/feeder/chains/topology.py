"""A feeder's loops as chains between junctions, with the laterals that hang from them."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ....instances.arrays import Bools, Ints
from ..radial import Graph
from ..radiality import Arcs

_MOST_LINKS = 48
"""A longer chain is split, since the work on a chain grows with the square of its length."""


@dataclass(frozen=True)
class Chain:
    """A path between two junctions that passes no other. At most one of its links is open.

    A bridge lies on no loop. It is always closed, and fed from its first node.
    """

    nodes: tuple[int, ...]
    links: tuple[int, ...]
    is_bridge: bool = False

    def reversed(self) -> "Chain":
        return Chain(self.nodes[::-1], self.links[::-1], self.is_bridge)


@dataclass(frozen=True)
class Part:
    """Chains whose flows do not depend on the switching of any others, with some of the banks.

    A bank holds its voltage, so chains that meet only there are independent, unless they share its
    capacity. Each bank, with its laterals, is in one part.
    """

    chains: list[Chain]
    banks: list[int]


class Topology:
    """The chains of a feeder in which every node that a bank can reach is energised.

    Parameters
    ----------
    graph : Graph
    is_usable : ndarray of bool
        For each link, whether it may be closed.
    stands_alone : ndarray of bool
        For each link, whether it is to be a chain by itself.
    limited : ndarray of int
        The nodes of the banks whose capacity may bind.

    Attributes
    ----------
    laterals : Forest
        The trees that lie on no loop. Each other node that can be reached is one of its roots.
    is_reached, may_close : ndarray of bool
        The nodes that are energised, and the links that some radial configuration closes.
    parts : list of Part
    """

    def __init__(self, graph: Graph, is_usable: Bools, stands_alone: Bools, limited: Ints) -> None:
        arcs, self.graph, self.limited = Arcs(graph, is_usable), graph, limited
        is_lateral, is_core = np.zeros(len(is_usable), bool), np.zeros(len(is_usable), bool)
        is_lateral[arcs.link[arcs.is_dead_end]] = is_core[arcs.link[~arcs.is_dead_end]] = True
        is_core &= graph.start != graph.end
        core = np.setdiff1d(arcs.nodes, arcs.head[arcs.is_dead_end])
        laterals = Graph(graph.count, graph.start, graph.end, core).trace(is_lateral)
        assert laterals is not None
        self.laterals, self.is_reached = laterals, arcs.is_reached
        self.may_close = is_lateral | is_core
        ends = np.column_stack([graph.start, graph.end])
        is_junction = np.isin(np.arange(graph.count), core)
        is_junction &= np.bincount(ends[is_core].ravel(), minlength=graph.count) != 2
        is_junction[graph.roots] = is_junction[ends[is_core & stands_alone]] = True
        chains = _chains(graph, is_core, is_junction, _fed_by_bridges(graph, is_core))
        self.parts = _parts(graph, is_core, chains, limited)


def _fed_by_bridges(graph: Graph, is_core: Bools) -> dict[int, int]:
    """Returns the node that each bridge feeds. All banks count as one node."""
    is_tree = graph.spanning(np.flatnonzero(is_core))
    forest = graph.trace(is_tree)
    assert forest is not None
    ties = np.flatnonzero(is_core & ~is_tree)
    near = forest.position[np.append(graph.start[ties], graph.end[ties])]
    far, own = np.roll(near, len(ties)), np.arange(len(forest.node))
    first, last = own.astype(float), own.astype(float)
    np.minimum.at(first, near, far)
    np.maximum.at(last, near, far)
    # No tie leaves the subtree that a bridge feeds.
    is_bridge = forest.downstream_least(first) >= own
    is_bridge &= (-forest.downstream_least(-last) < forest.stop) & (forest.link >= 0)
    return dict(zip(forest.link[is_bridge].tolist(), forest.node[is_bridge].tolist(), strict=True))


def _chains(graph: Graph, is_core: Bools, is_junction: Bools, fed: dict[int, int]) -> list[Chain]:
    around: dict[int, list[tuple[int, int]]] = {}
    for link in np.flatnonzero(is_core).tolist():
        start, end = int(graph.start[link]), int(graph.end[link])
        around.setdefault(start, []).append((link, end))
        around.setdefault(end, []).append((link, start))
    chains, passed = [], set[int]()
    for first in np.flatnonzero(is_junction).tolist():
        for link, node in around.get(first, ()):
            if link in passed:
                continue
            nodes, links = [first, node], [link]
            while not is_junction[nodes[-1]]:
                onward, other = next(each for each in around[nodes[-1]] if each[0] != links[-1])
                nodes.append(other)
                links.append(onward)
            passed.update(links)
            whole = Chain(tuple(nodes), tuple(links), link in fed)
            chains += _split(whole.reversed() if fed.get(link) == first else whole)
    return chains


def _split(chain: Chain) -> list[Chain]:
    count = len(chain.links)
    cuts = np.linspace(0, count, 1 - count // -_MOST_LINKS).round().astype(int).tolist()
    return [
        Chain(chain.nodes[first : last + 1], chain.links[first:last], chain.is_bridge)
        for first, last in pairwise(cuts)
    ]


def _parts(graph: Graph, is_core: Bools, chains: list[Chain], shared: Ints) -> list[Part]:
    """Groups the chains. Those with no loop among them, and the spare banks, join the largest."""
    is_apart = np.isin(np.arange(graph.count), np.setdiff1d(graph.roots, shared))
    label = graph.parts(is_core & ~is_apart[graph.start] & ~is_apart[graph.end]).tolist()
    groups: dict[int, list[Chain]] = {}
    for chain in chains:
        inner = next(node for node in chain.nodes[:2] if not is_apart[node])
        groups.setdefault(label[inner], []).append(chain)
    looped = [key for key, own in groups.items() if not all(each.is_bridge for each in own)]
    largest = max(looped, key=lambda key: len(groups[key]), default=-1)
    parts = {key: Part([], []) for key in looped or [largest]}
    for key, own in groups.items():
        parts.get(key, parts[largest]).chains.extend(own)
    for bank in graph.roots.tolist():
        parts.get(label[bank], parts[largest]).banks.append(bank)
    return list(parts.values())
