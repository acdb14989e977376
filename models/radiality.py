"""Two ways to say in Pyomo that whatever is lit hangs from one root, by one path."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from pyomo.core import Binary, ConstraintList, NonNegativeReals, Var, quicksum

from ..instances.arrays import Bools, Floats, Ints
from ..instances.registry import Registry
from .radial import Forest, Graph


class Arcs:
    """Each direction in which a usable link could feed: none into a root, or out of a dead end."""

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
        self.into, self.out_of = _grouped(self.head, graph.count), _grouped(self.tail, graph.count)
        self.along = _grouped(self.link, len(graph.start))
        self.nodes: list[int] = np.flatnonzero(self.is_reached).tolist()
        self.fed: list[int] = np.setdiff1d(self.nodes, graph.roots).tolist()

    def __len__(self) -> int:
        return len(self.link)

    def most_beyond(self, values: Floats) -> Floats:
        """For each arc, no less than the sum of these non-negative values over what it feeds."""
        sums = values.copy()
        for node, above in self._dead_ends:
            sums[above] += sums[node]
        return np.where(self.is_dead_end, sums[self.head], values[self.fed].sum())

    def used_by(self, forest: Forest) -> Bools:
        position = forest.position[self.head]
        return (position >= 0) & (np.append(forest.link, -1)[position] == self.link)


def _grouped(labels: Ints, count: int) -> list[list[int]]:
    groups: list[list[int]] = [[] for _ in range(count)]
    for index, label in enumerate(labels.tolist()):
        groups[label].append(index)
    return groups


def _dead_ends(graph: Graph, tail: Ints, head: Ints) -> list[tuple[int, int]]:
    """The nodes that lie on no loop or path between roots, leaves first, each with its feeder."""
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
    """Writes `feeds`, for each arc, and `lit`, for each node that may be dark.

    `is_tethered` marks nodes that the rest of the model keeps from being lit with no root.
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
            # Two ends that are always lit need only one row.
            for lit in [one] if one is other else [one, other]:
                rows.add(self.closed(link) == lit if is_solid[link] else self.closed(link) <= lit)
        self.write(is_tethered)

    def closed(self, link: int) -> Any:
        return quicksum(self.model.feeds[arc] for arc in self.arcs.along[link])

    @abstractmethod
    def write(self, is_tethered: Bools) -> None: ...

    def _send_tokens(self, takes_token: Bools) -> None:
        """Each of these nodes that is lit takes a token, which only a root can send."""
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
    """Each lit node has one parent. That allows a ring on its own, which only a tether forbids."""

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
    """A flow reaches every lit node, over only as many links as there are such nodes."""

    def write(self, is_tethered: Bools) -> None:
        if self.arcs.fed:
            lit = quicksum(self.lit[node] for node in self.arcs.fed)
            self.model.radial.add(quicksum(self.model.feeds.values()) == lit)
            self._send_tokens(self.arcs.is_reached)


RADIALITY: Registry[type[Radiality]] = Registry(
    "formulation", {"parent-arcs": ParentArcs, "spanning-tree-flow": TreeFlow}
)
