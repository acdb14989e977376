"""Radiality constraints in Pyomo: each energised node is fed from one root along one path."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
from pyomo.core import Binary, ConstraintList, NonNegativeReals, Var, quicksum

from ...instances.arrays import Bools, Floats, Ints
from ...instances.registry import Registry
from .radial import Forest, Graph


class Arcs:
    """The directed arcs along which power can be fed in a radial configuration.

    Each usable link gives two arcs, except that none leads into a root or back out of a dead end.

    Parameters
    ----------
    graph : Graph
        The nodes, links and roots of the network.
    is_usable : ndarray of bool
        For each link, whether it may be closed.

    Attributes
    ----------
    tail, head, link : ndarray of int
        For each arc, the feeding node, the fed node and the link.
    is_dead_end : ndarray of bool
        For each arc, whether its head lies on no loop and on no path between roots.
    into, out_of : list of list of int
        For each node, its incoming and its outgoing arcs.
    along : list of list of int
        For each link, its arcs.
    is_reached : ndarray of bool
        For each node, whether usable links connect it to a root.
    nodes, fed : list of int
        Those nodes, with and without the roots.
    """

    def __init__(self, graph: Graph, is_usable: Bools) -> None:
        self.graph, self.is_reached = graph, graph.reached(is_usable)
        links = np.flatnonzero(is_usable & self.is_reached[graph.start])
        tail = np.concatenate([graph.start[links], graph.end[links]])
        head = np.concatenate([graph.end[links], graph.start[links]])
        self._dead_ends = _dead_ends(graph, tail, head)
        is_last = np.zeros(graph.count, dtype=bool)
        feeder_of = np.full(graph.count, -1)
        for node, above in self._dead_ends:
            is_last[node], feeder_of[node] = True, above
        kept = ~np.isin(head, graph.roots) & (feeder_of[tail] != head)
        self.tail, self.head, self.link = tail[kept], head[kept], np.tile(links, 2)[kept]
        self.is_dead_end = is_last[self.head]
        self._group()
        self.nodes: list[int] = np.flatnonzero(self.is_reached).tolist()
        self.fed: list[int] = np.setdiff1d(self.nodes, graph.roots).tolist()

    def __len__(self) -> int:
        return len(self.link)

    def followed_by(self, tail: Ints, head: Ints, link: Ints) -> Self:
        """Returns a copy with these further arcs, which lie on loops."""
        more = copy(self)
        more.tail, more.head = np.append(self.tail, tail), np.append(self.head, head)
        more.link = np.append(self.link, link)
        more.is_dead_end = np.pad(self.is_dead_end, (0, len(link)))
        more._group()
        return more

    def most_beyond(self, values: Floats) -> Floats:
        """Returns, for each arc, an upper bound on the sum of `values` over the nodes it feeds.

        `values` has one non-negative entry per node.
        """
        sums = values.copy()
        for node, above in self._dead_ends:
            sums[above] += sums[node]
        return np.where(self.is_dead_end, sums[self.head], values[self.fed].sum())

    def used_by(self, forest: Forest) -> Bools:
        position = forest.position[self.head]
        return (position >= 0) & (np.append(forest.link, -1)[position] == self.link)

    def _group(self) -> None:
        graph = self.graph
        self.into, self.out_of = _grouped(self.head, graph.count), _grouped(self.tail, graph.count)
        self.along = _grouped(self.link, len(graph.start))


def _grouped(labels: Ints, count: int) -> list[list[int]]:
    groups: list[list[int]] = [[] for _ in range(count)]
    for index, label in enumerate(labels.tolist()):
        groups[label].append(index)
    return groups


def _dead_ends(graph: Graph, tail: Ints, head: Ints) -> list[tuple[int, int]]:
    """Returns the nodes on no loop or path between roots, leaves first, each with its parent."""
    around = [head[arcs].tolist() for arcs in _grouped(tail, graph.count)]
    roots, found = set(graph.roots.tolist()), []
    queue = [node for node in range(graph.count) if len(around[node]) == 1 and node not in roots]
    for node in queue:
        (above,) = around[node]
        around[above].remove(node)
        found.append((node, above))
        if len(around[above]) == 1 and above not in roots:
            queue.append(above)
    return found


class Radiality(ABC):
    """Base class of the radiality formulations. A subclass implements `write`.

    It adds binaries `feeds` (the arc is in use) and `lit` (the node is energised, for nodes that
    may be de-energised) to the model. In the constraint list `radial`, it requires both ends of a
    closed link to be energised.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The model to extend.
    arcs : Arcs
        The arcs that may be used.
    is_solid : ndarray of bool
        For each link, whether it has no switch. It is then closed whenever an end is energised.
    must_be_lit : ndarray of bool
        For each node, whether it must be energised.
    is_tethered : ndarray of bool
        For each node, whether the rest of the model already prevents it from being energised
        without a path to a root.

    Attributes
    ----------
    lit : list
        For each node, its binary variable, or the constant 0 or 1 if its state is fixed.
    """

    def __init__(
        self, model: Any, arcs: Arcs, is_solid: Bools, must_be_lit: Bools, is_tethered: Bools
    ) -> None:
        self.model, self.arcs = model, arcs
        model.feeds = Var(range(len(arcs)), within=Binary)
        model.lit = Var([node for node in arcs.fed if not must_be_lit[node]], within=Binary)
        self.lit: list[Any] = [int(each) for each in arcs.is_reached]
        for node, variable in model.lit.items():
            self.lit[node] = variable
        model.radial = rows = ConstraintList()
        for link in np.unique(arcs.link).tolist():
            one, other = self.lit[arcs.graph.start[link]], self.lit[arcs.graph.end[link]]
            # If both ends are always energised, one constraint is enough.
            for lit in [one] if one is other else [one, other]:
                rows.add(self.closed(link) == lit if is_solid[link] else self.closed(link) <= lit)
        self.write(is_tethered)

    def closed(self, link: int) -> Any:
        """Returns the expression that is 1 if the link is closed, in either direction."""
        return quicksum(self.model.feeds[arc] for arc in self.arcs.along[link])

    @abstractmethod
    def write(self, is_tethered: Bools) -> None: ...

    def _send_tokens(self, takes_token: Bools) -> None:
        """Adds a fictitious flow from the roots: each marked node draws one unit if energised."""
        model, arcs = self.model, self.arcs
        model.tokens = tokens = Var(range(len(arcs)), within=NonNegativeReals)
        for arc, most in enumerate(arcs.most_beyond(takes_token.astype(float)).tolist()):
            model.radial.add(tokens[arc] <= most * model.feeds[arc])
            if takes_token[arcs.head[arc]]:
                model.radial.add(tokens[arc] >= model.feeds[arc])
        for node in arcs.fed:
            arriving = quicksum(tokens[arc] for arc in arcs.into[node])
            leaving = quicksum(tokens[arc] for arc in arcs.out_of[node])
            model.radial.add(arriving - leaving == int(takes_token[node]) * self.lit[node])


class ParentArcs(Radiality):
    """Each energised node has exactly one parent.

    This alone allows a loop with no root. A fictitious flow is added if some loop has no node
    marked `is_tethered`.
    """

    def write(self, is_tethered: Bools) -> None:
        model, arcs, graph = self.model, self.arcs, self.arcs.graph
        for node in arcs.fed:
            model.radial.add(
                quicksum(model.feeds[arc] for arc in arcs.into[node]) == self.lit[node]
            )
        is_loose = np.array([bool(along) for along in arcs.along], dtype=bool)
        if graph.has_loop(is_loose & ~is_tethered[graph.start] & ~is_tethered[graph.end]):
            self._send_tokens(~is_tethered)


class TreeFlow(Radiality):
    """Single-commodity flow: it reaches every energised node, with one closed link per fed node."""

    def write(self, is_tethered: Bools) -> None:
        if self.arcs.fed:
            lit = quicksum(self.lit[node] for node in self.arcs.fed)
            self.model.radial.add(quicksum(self.model.feeds.values()) == lit)
            self._send_tokens(self.arcs.is_reached)


RADIALITY: Registry[type[Radiality]] = Registry(
    "formulation",
    {"parent-arcs": ParentArcs, "spanning-tree-flow": TreeFlow},
    f"{__name__}:RADIALITY",
)
