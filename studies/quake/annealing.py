"""Simulated annealing over radial configurations, to minimise the load shed."""

from collections.abc import Callable

from .problem import SwitchingProblem
from .walks import Walk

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
