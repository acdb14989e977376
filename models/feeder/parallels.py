"""Branches in parallel: the only loops that a radial feeder may keep closed."""

import numpy as np

from ...instances.arrays import Bools
from ...instances.restore.feeder import Links
from .radial import Forest, Graph

_STATES_KEPT = 4096


class Parallels:
    """The sets of parallel branches among some closed links. It is false if there are none.

    Attributes
    ----------
    sets : list of list of int
        The links of each set. Those of them that stay closed run in parallel, as long as closed
        couplers join their ends.
    is_involved : ndarray of bool
        For each link, whether it is in a set, or is a coupler of a busbar at which a set ends.
    """

    def __init__(self, links: Links, closed: Bools) -> None:
        self.links, self.sets = links, links.parallel_sets(closed)
        self._busbar, self._couplers = links.busbars(closed), dict[int, list[int]]()
        for link in np.flatnonzero(closed & links.couples).tolist():
            self._couplers.setdefault(self.busbar(int(links.start[link])), []).append(link)
        self.is_involved = np.zeros(len(closed), dtype=bool)
        for members in self.sets:
            self.is_involved[members + self.couplers_of(members)] = True
        self._known: dict[bytes, list[list[int]]] = {}

    def __bool__(self) -> bool:
        return bool(self.sets)

    def busbar(self, node: int) -> int:
        """Returns a label that is equal for the nodes that couplers join."""
        return self._busbar.get(node, node)

    def couplers_at(self, node: int) -> list[int]:
        return self._couplers.get(self.busbar(node), [])

    def couplers_of(self, members: list[int]) -> list[int]:
        """Returns the couplers of the two busbars that a set joins."""
        start, end = int(self.links.start[members[0]]), int(self.links.end[members[0]])
        return self.couplers_at(start) + self.couplers_at(end)

    def has_ideal_busbars(self, members: list[int]) -> bool:
        """Whether the branches of a set see exactly the same voltages while in parallel."""
        couplers = self.couplers_of(members)
        return not self.links.impedance_pu[couplers].any() and all(self.links.tap[couplers] == 1)

    def may_circulate(self, members: list[int]) -> bool:
        """Whether a branch of a set may carry more than all that the set delivers."""
        links = self.links
        starts = np.array([self.busbar(node) for node in links.start[members].tolist()])
        ratios = links.tap[members] ** np.where(starts == starts[0], 1, -1)
        is_even = all(ratios == ratios[0]) and all(links.impedance_pu.imag[members] >= 0)
        return not (is_even and self.has_ideal_busbars(members))

    def trace(self, graph: Graph, closed: Bools) -> Forest | None:
        """Returns the energised forest, or None if it has a loop other than of parallel links."""
        sets, firsts = self._sets_in(closed), closed.copy()
        for _, *others in sets:
            firsts[others] = False
        if (forest := graph.trace(firsts)) is None:
            return None
        for first, *others in sets:
            fed = int(forest.position[[graph.start[first], graph.end[first]]].max())
            if fed >= 0:
                forest.alongside += tuple((link, fed) for link in others)
        return forest

    def _sets_in(self, closed: Bools) -> list[list[int]]:
        if (key := closed[self.is_involved].tobytes()) not in self._known:
            if len(self._known) >= _STATES_KEPT:
                self._known.clear()
            self._known[key] = self.links.parallel_sets(closed & self.is_involved)
        return self._known[key]
