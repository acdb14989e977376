"""Walks over forests by branch exchanges, which take turns: annealing, and negotiated congestion.

In the second, a link costs ever more while it stays overloaded. That drives an overload through the
network until it meets spare capacity, where annealing would wait for chance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from math import log

import numpy as np

from ...decomposition.contract import Evaluation, Master, Proposal
from .problem import Switching, SwitchingProblem, closed_by

TURNS_A_WALK = 300
_FURTHER_UP = 0.5


class Walk(ABC):
    """A random walk on a forest, kept in lists by node for speed. It uses MW, not priorities.

    Priorities apply when its proposals are evaluated. An unfed site has the root and link -1.
    """

    def __init__(self, problem: SwitchingProblem, random: Callable[[], float]) -> None:
        self.problem, self.random, self.root = problem, random, problem.grid.root
        self.capacity: list[float] = [*problem.capacity_mw.tolist(), 0.0]
        self.around, self.scale_mw = problem.lines_around(), problem.typical_load_mw

    def begin(self, switching: Switching) -> None:
        forest = self.problem.grid.graph.trace(closed_by(switching))
        assert forest is not None
        parent, link = np.full(self.root + 1, self.root), np.full(self.root + 1, -1)
        parent[forest.node], link[forest.node] = forest.node[forest.parent], forest.link
        self.parent: list[int] = parent.tolist()
        self.link: list[int] = link.tolist()
        self.take_stock(forest.node[:0:-1].tolist())

    @abstractmethod
    def take_stock(self, leaves_first: list[int]) -> None: ...

    @abstractmethod
    def turn(self, share_done: float) -> list[int] | None:
        """Makes a round of moves. Returns the links of a forest worth evaluating, if any."""

    def way_up(self, site: int) -> list[int]:
        """Returns a random path to reverse if `site` gets a new parent. Its last link opens."""
        parent, turned = self.parent, [site]
        while self.random() < _FURTHER_UP and parent[parent[site]] != self.root:
            turned.append(site := parent[site])
        return turned

    def allowance(self, temperature: float) -> float:
        """Draws the worsening that Metropolis' rule accepts. `temperature` is in typical loads."""
        return -temperature * self.scale_mw * log(1 - self.random())


class Walks(Master[Switching]):
    """Runs the walks in turn, each starting from the best forest so far."""

    def __init__(
        self, problem: SwitchingProblem, starts: Sequence[Switching], walks: Sequence[Walk]
    ) -> None:
        self._problem, self._batch, self._walks, self._turn = problem, list(starts), walks, 0
        self._best: tuple[Evaluation, Switching] | None = None

    def ask(self) -> list[Proposal[Switching]]:
        if self._best:
            cycle, step = divmod(self._turn, TURNS_A_WALK)
            walk, self._turn = self._walks[cycle % len(self._walks)], self._turn + 1
            if not step:
                walk.begin(self._best[1])
            self._batch = [self._best[1]]
            if links := walk.turn(step / TURNS_A_WALK):
                closed = np.zeros(self._problem.grid.links + 1, dtype=bool)
                closed[links] = True
                self._batch = [self._problem.switching(closed[:-1])]
        return [Proposal(each) for each in self._batch]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for candidate, evaluation in zip(self._batch, evaluations, strict=True):
            self.suggest(candidate, evaluation)

    def suggest(self, candidate: Switching, evaluation: Evaluation) -> None:
        if self._best is None or evaluation.rank < self._best[0].rank:
            self._best = evaluation, candidate


# Initial and final temperatures. A mild run keeps the good parts of its start, and a hot one
# escapes the bad parts.
MILD, HOT = (0.12, 0.04), (0.5, 0.02)
_TRIES_AN_ARC = 0.25
_GAIN_MW = 1e-9


class Annealing(Walk):
    """Annealing. `wanted` is a site's load plus all it could pass on; at the root, load served."""

    def __init__(
        self, problem: SwitchingProblem, random: Callable[[], float], span: tuple[float, float]
    ) -> None:
        super().__init__(problem, random)
        self._hot, self._cold = span

    def take_stock(self, leaves_first: list[int]) -> None:
        self._limit = limit = [self.capacity[link] for link in self.link]
        self._wanted = wanted = [*self.problem.load_mw.tolist(), 0.0]
        for site in leaves_first:
            wanted[self.parent[site]] += min(wanted[site], limit[site])
        self._most_served = wanted[self.root]
        self._arcs = [
            (host, site, line)
            for site, lines in enumerate(self.around)
            if self.parent[site] != self.root
            for host, line in lines
        ]

    def turn(self, share_done: float) -> list[int] | None:
        parent, link, limit, wanted = self.parent, self.link, self._limit, self._wanted
        temperature, arcs = self._hot * (self._cold / self._hot) ** share_done, self._arcs
        best = None
        for _ in range(int(_TRIES_AN_ARC * len(arcs)) + bool(arcs)):
            host, site, line = arcs[int(self.random() * len(arcs))]
            if link[site] == line or link[host] == line:
                continue
            turned, passed, anew = self.way_up(site), 0.0, []
            for step in range(len(turned) - 1, 0, -1):
                below = turned[step - 1]
                anew.append(wanted[turned[step]] - min(wanted[below], limit[below]) + passed)
                passed = min(anew[-1], limit[below])
            anew.append(wanted[site] + passed)
            top, allowed = turned[-1], self.allowance(temperature)
            gained, lost = min(anew[-1], self.capacity[line]), min(wanted[top], limit[top])
            if lost - gained > allowed or not self._hand_over(top, lost, host, gained, allowed):
                continue
            for node in turned:
                parent[node], wanted[node], host = host, anew.pop(), node
                limit[node], link[node], line = self.capacity[line], line, link[node]
            if wanted[self.root] > self._most_served + _GAIN_MW:
                self._most_served, best = wanted[self.root], link.copy()
        return best

    def _hand_over(self, top: int, lost: float, host: int, gained: float, allowed: float) -> bool:
        """Transfers the subtree at `top`, unless that sheds too much or creates a loop."""
        parent, wanted, root, above = self.parent, self._wanted, self.root, host
        while above != root:
            if above == top:
                return False
            above = parent[above]
        least = wanted[root] - allowed
        self._add(parent[top], -lost)
        self._add(host, gained)
        if wanted[root] >= least:
            return True
        self._add(host, -gained)
        self._add(parent[top], lost)
        return False

    def _add(self, node: int, change: float) -> None:
        """Adds `change` to a node's `wanted`, and passes it upstream as far as limits allow."""
        parent, limit, wanted, root = self.parent, self._limit, self._wanted, self.root
        while node != root:
            before, most = wanted[node], limit[node]
            wanted[node] = after = before + change
            if before > most or after > most:
                change = min(after, most) - min(before, most)
                if not change:
                    return
            node = parent[node]
        wanted[root] += change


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
