"""Parallel branches in Pyomo: arcs that carry power alongside an arc of the tree."""

from itertools import combinations
from typing import Any

import numpy as np
from pyomo.core import Binary, ConstraintList, Var, VarList, quicksum

from ...instances.arrays import Bools
from .parallels import Parallels
from .radial import Forest
from .radiality import Radiality


class ParallelArcs:
    """The arcs of a tree, followed by an arc for each way in which a link can run alongside one.

    Of the closed links of a set, the first `feeds`, and each other one is `alongside` it. The
    `tree` must take no involved link for solid: that is required here.

    Attributes
    ----------
    arcs : Arcs
        All arcs, those of the tree first.
    in_use : list
        The binary variable of each.
    mate : dict
        For each further arc, the arc of the tree that it runs alongside.
    """

    def __init__(self, tree: Radiality, parallels: Parallels, is_solid: Bools) -> None:
        self.tree, self.parallels, model = tree, parallels, tree.model
        self.arcs, self.in_use, self.mate = tree.arcs, [*model.feeds.values()], dict[int, int]()
        if not parallels:
            return
        found = [each for members in parallels.sets for each in self._arcs_of(members)]
        mate, *columns = np.array(found, dtype=int).reshape(-1, 4).T
        self.arcs = tree.arcs.followed_by(*columns)
        self.mate = dict(enumerate(mate.tolist(), len(tree.arcs)))
        model.alongside, model.parallel = Var(list(self.mate), within=Binary), ConstraintList()
        model.coupling = VarList()
        self.in_use += model.alongside.values()
        for arc, first in self.mate.items():
            model.parallel.add(self.in_use[arc] <= self.in_use[first])
            for ends in (self.arcs.tail, self.arcs.head):
                self._couple(int(ends[arc]), int(ends[first]), self.in_use[arc])
        graph = self.arcs.graph
        for link in np.flatnonzero(parallels.is_involved).tolist():
            for node in (graph.start[link], graph.end[link]) if self.arcs.along[link] else ():
                closed, lit = self.closed(link), tree.lit[node]
                model.parallel.add(closed == lit if is_solid[link] else closed <= lit)

    def closed(self, link: int) -> Any:
        """Returns the expression that is 1 if the link carries power, in any way."""
        return quicksum(self.in_use[arc] for arc in self.arcs.along[link])

    def used_by(self, forest: Forest) -> Bools:
        is_used = np.pad(self.tree.arcs.used_by(forest), (0, len(self.mate)))
        for arc, first in self.mate.items():
            pair = self.arcs.link[arc], forest.position[self.arcs.head[first]]
            is_used[arc] = is_used[first] and pair in forest.alongside
        return is_used

    def _arcs_of(self, members: list[int]) -> list[tuple[int, int, int, int]]:
        """Returns the mate, tail, head and link of each further arc of one set."""
        arcs, graph, busbar = self.tree.arcs, self.tree.arcs.graph, self.parallels.busbar
        found = []
        for first, link in combinations(members, 2):
            ends = int(graph.start[link]), int(graph.end[link])
            for mate in arcs.along[first]:
                tail, head = ends if busbar(ends[0]) == busbar(arcs.tail[mate]) else ends[::-1]
                if head not in graph.roots:
                    found.append((mate, tail, head, link))
        return found

    def _couple(self, one: int, other: int, in_use: Any) -> None:
        """Requires closed couplers between two nodes, by a fictitious flow along them."""
        if one == other:
            return
        model, graph = self.tree.model, self.arcs.graph
        surplus = {one: in_use, other: -in_use}
        for link in self.parallels.couplers_at(one):
            flow, closed = model.coupling.add(), self.tree.closed(link)
            model.parallel.add(flow <= closed)
            model.parallel.add(flow >= -closed)
            for node, sign in ((int(graph.start[link]), -1), (int(graph.end[link]), 1)):
                surplus[node] = surplus.get(node, 0) + sign * flow
        for each in surplus.values():
            model.parallel.add(each == 0)
