"""Negotiated congestion: seeks a forest with no shedding by raising overloaded links' costs.

That pushes an overload through the network until it meets spare capacity, which annealing would
find only by chance.
"""

from collections.abc import Callable

from .problem import SwitchingProblem
from .walks import Walk

_ROUNDS_A_TURN, _TRIES_A_SITE = 4, 0.3
_FADING, _TEMPERATURE = 0.98, 0.2
_BEHIND_AN_OVERLOAD = 0.7
# A move that overloads its own line by more than this many typical loads is not evaluated.
_HOPELESS = 2
_DUST_MW = 1e-9


class Negotiation(Walk):
    """The walk. `carried` is the load downstream of a site's link; `behind` counts the sites."""

    def __init__(self, problem: SwitchingProblem, random: Callable[[], float]) -> None:
        super().__init__(problem, random)
        self.capacity = [*problem.in_whole_loads().capacity_mw[0].tolist(), float("inf")]
        self._price = [1.0] * len(self.capacity)

    def take_stock(self, leaves_first: list[int]) -> None:
        self._carried = [*self.problem.load_mw.tolist(), 0.0]
        self._behind = [1.0] * len(self.parent)
        self._children: list[list[int]] = [[] for _ in self.parent]
        for site in leaves_first:
            self._carried[self.parent[site]] += self._carried[site]
            self._behind[self.parent[site]] += self._behind[site]
            self._children[self.parent[site]].append(site)

    def turn(self, share_done: float) -> list[int] | None:
        self._price = [1 + (price - 1) * _FADING for price in self._price]
        random, sites = self.random, self.root
        for _ in range(_ROUNDS_A_TURN):
            if not (troubled := self._raise_prices()):
                break
            for _ in range(int(_TRIES_A_SITE * sites) + 1):
                among = troubled if random() < _BEHIND_AN_OVERLOAD else range(sites)
                site = among[int(random() * len(among))]
                if self.parent[site] != self.root:
                    self._try(site, *self.around[site][int(random() * len(self.around[site]))])
        return self.link

    def _raise_prices(self) -> list[int]:
        """Raises the cost of each overloaded link, and returns the sites downstream of them."""
        troubled: dict[int, None] = {}
        for site, (link, carried) in enumerate(zip(self.link, self._carried, strict=True)):
            if carried > self.capacity[link] + _DUST_MW:
                self._price[link] += 1
                waiting = [site]
                while waiting:
                    if (node := waiting.pop()) not in troubled:
                        troubled[node] = None
                        waiting += self._children[node]
        return list(troubled)

    def _try(self, site: int, host: int, line: int) -> None:
        parent, link, carried, behind = self.parent, self.link, self._carried, self._behind
        if link[site] == line or link[host] == line:
            return
        capacity, price, turned = self.capacity, self._price, self.way_up(site)
        moved = carried[top := turned[-1]]
        if moved > capacity[line] + _HOPELESS * self.scale_mw:
            return
        cost = price[line] * max(moved - capacity[line], 0)
        cost -= price[link[top]] * max(moved - capacity[link[top]], 0)
        for node in turned[:-1]:
            before, after = (
                each - capacity[link[node]] for each in (carried[node], moved - carried[node])
            )
            cost += price[link[node]] * (max(after, 0) - max(before, 0))
        # Climb from both ends until they meet. The smaller subtree is never the ancestor.
        gaining, losing, gainers, losers = host, parent[top], [], []
        while gaining != losing:
            if gaining == top:
                return
            if behind[gaining] < behind[losing]:
                if (over := carried[gaining] + moved - capacity[link[gaining]]) > 0:
                    cost += price[link[gaining]] * min(over, moved)
                gainers.append(gaining)
                gaining = parent[gaining]
            else:
                if (over := carried[losing] - capacity[link[losing]]) > 0:
                    cost -= price[link[losing]] * min(over, moved)
                losers.append(losing)
                losing = parent[losing]
        if cost <= self.allowance(_TEMPERATURE):
            self._move(turned, host, line, gainers, losers)

    def _move(
        self, turned: list[int], host: int, line: int, gainers: list[int], losers: list[int]
    ) -> None:
        for sums in (self._carried, self._behind):
            moved = left = sums[turned[-1]]
            for nodes, change in ((gainers, moved), (losers, -moved)):
                for node in nodes:
                    sums[node] += change
            for node in turned:
                sums[node], left = left, moved - sums[node]
        for node in turned:
            self._children[self.parent[node]].remove(node)
            self._children[host].append(node)
            self.parent[node], self.link[node], host, line = host, line, node, self.link[node]
