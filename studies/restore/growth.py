"""Grows a tree of de-energised zones from a switch at the edge of the energised area."""

from heapq import heappop, heappush

import numpy as np

from .outage import Outage
from .survey import Survey


class Growth:
    """Greedy growth along closed switches, to the zones of highest mean priority first."""

    def __init__(self, outage: Outage) -> None:
        self._zone, graph = outage.zone, outage.graph
        load_pu = np.bincount(self._zone, np.abs(outage.feeder.nodes.load_pu))
        self.load_pu: list[float] = load_pu.tolist()
        worth = np.bincount(self._zone, outage.worth)
        self._rank: list[float] = (-worth / np.maximum(load_pu, 1e-12)).round(3).tolist()
        self._around: list[list[tuple[int, int]]] = [[] for _ in load_pu]
        for link in np.flatnonzero(
            outage.can_switch & outage.closed & ~outage.is_healthy[graph.end]
        ):
            start, end = int(self._zone[graph.start[link]]), int(self._zone[graph.end[link]])
            self._around[start].append((end, int(link)))
            self._around[end].append((start, int(link)))

    def from_switch(
        self, survey: Survey, index: int, budget_pu: float = np.inf
    ) -> list[tuple[int, int]]:
        """Returns (zone, feeding switch) pairs, at least one, from frontier switch `index`."""
        links, _, dark = survey.frontier
        first = int(self._zone[dark[index]])
        is_seen = np.zeros(len(self.load_pu), dtype=bool)
        is_seen[self._zone[survey.forest.node]] = is_seen[first] = True
        grown: list[tuple[int, int]] = []
        waiting = [(0.0, 0, first, int(links[index]))]
        while waiting:
            _, _, zone, link = heappop(waiting)
            if grown and self.load_pu[zone] > budget_pu + 1e-9:
                continue
            budget_pu -= self.load_pu[zone]
            grown.append((zone, link))
            for other, joint in self._around[zone]:
                if not is_seen[other]:
                    is_seen[other] = True
                    heappush(waiting, (self._rank[other], len(grown), other, joint))
        return grown
