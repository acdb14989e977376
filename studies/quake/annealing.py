"""The search of `hybrid`: simulated annealing over branch exchanges."""

from collections.abc import Sequence
from math import log
from random import Random

import numpy as np

from ...decomposition.contract import Evaluation, Master, Proposal
from .problem import Switching, SwitchingProblem, closed_by

# As shares of a typical load. A mild cycle keeps what the start had right, and a hot one does not.
_CYCLES = ((0.12, 0.04), (0.5, 0.02))
_TURNS_A_CYCLE = 300
_TRIES_AN_ARC = 0.25
_FURTHER_UP = 0.5
_GAIN = 1e-9


class Annealing(Master[Switching]):
    """Each turn proposes the best forest that it has met. A cycle begins from the best of all.

    It steers by MW alone. Priorities count when the problem evaluates what it proposes.
    """

    def __init__(self, problem: SwitchingProblem, starts: Sequence[Switching], seed: int) -> None:
        self._problem, self._random = problem, Random(int(seed)).random
        self._batch, self._turn = list(starts), 0
        self._best: tuple[Evaluation, Switching] | None = None
        self._load(starts[0])
        self._scale_mw = problem.typical_load_mw
        self._arcs = [
            (host, site, line)
            for site, lines in enumerate(problem.lines_around())
            if self._parent[site] != problem.grid.root
            for host, line in lines
        ]

    def ask(self) -> list[Proposal[Switching]]:
        if self._best:
            if not self._arcs:
                return []
            cycle, step = divmod(self._turn, _TURNS_A_CYCLE)
            if not step:
                self._load(self._best[1])
            hot, cold = _CYCLES[cycle % len(_CYCLES)]
            self._walk(self._scale_mw * hot * (cold / hot) ** (step / _TURNS_A_CYCLE))
            self._turn += 1
        return [Proposal(each) for each in self._batch]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for candidate, evaluation in zip(self._batch, evaluations, strict=True):
            self._keep(candidate, evaluation)

    def suggest(self, candidate: Switching, evaluation: Evaluation) -> None:
        if self._keep(candidate, evaluation):
            self._load(candidate)

    def _keep(self, candidate: Switching, evaluation: Evaluation) -> bool:
        is_better = self._best is None or evaluation.rank < self._best[0].rank
        self._best = (evaluation, candidate) if is_better else self._best
        return is_better

    def _load(self, switching: Switching) -> None:
        """`wanted` is a site's load and all that it could pass on. The root's is what is served."""
        problem, grid = self._problem, self._problem.grid
        forest = grid.graph.trace(closed_by(switching))
        assert forest is not None
        parent, link = np.full(grid.sites + 1, grid.root), np.full(grid.sites + 1, -1)
        parent[forest.node], link[forest.node] = forest.node[forest.parent], forest.link
        self._parent: list[int] = parent.tolist()
        self._link: list[int] = link.tolist()
        self._capacity: list[float] = problem.capacity_mw.tolist()
        self._limit: list[float] = np.append(problem.capacity_mw, 0)[link].tolist()
        self._wanted: list[float] = [*problem.load_mw.tolist(), 0.0]
        for site in forest.node[:0:-1].tolist():
            self._wanted[self._parent[site]] += min(self._wanted[site], self._limit[site])
        self._most_served = self._wanted[grid.root]

    def _walk(self, temperature: float) -> None:
        """A move hangs a site on a new host, and opens a link some steps up its old way."""
        parent, limit, wanted, link = self._parent, self._limit, self._wanted, self._link
        random, arcs, root, best = self._random, self._arcs, self._problem.grid.root, None
        for _ in range(int(_TRIES_AN_ARC * len(arcs)) + 1):
            host, site, line = arcs[int(random() * len(arcs))]
            if link[site] == line or link[host] == line:
                continue
            turned, top = [site], site
            while random() < _FURTHER_UP and parent[parent[top]] != root:
                turned.append(top := parent[top])
            passed, anew = 0.0, []
            for step in range(len(turned) - 1, 0, -1):
                below = turned[step - 1]
                anew.append(wanted[turned[step]] - min(wanted[below], limit[below]) + passed)
                passed = min(anew[-1], limit[below])
            anew.append(wanted[site] + passed)
            gained, lost = min(anew[-1], self._capacity[line]), min(wanted[top], limit[top])
            allowed = -temperature * log(1 - random())
            if lost - gained > allowed or not self._hand_over(top, lost, host, gained, allowed):
                continue
            for node in turned:
                parent[node], wanted[node], host = host, anew.pop(), node
                limit[node], link[node], line = self._capacity[line], line, link[node]
            if wanted[root] > self._most_served + _GAIN:
                self._most_served, best = wanted[root], link.copy()
        if best:
            closed = np.zeros(self._problem.grid.links + 1, dtype=bool)
            closed[best] = True
            self._batch = [self._problem.switching(closed[:-1])]
        del self._batch[1:]

    def _hand_over(self, top: int, lost: float, host: int, gained: float, allowed: float) -> bool:
        """Moves the load of what hangs from `top`, unless that sheds too much or makes a ring."""
        parent, wanted, root = self._parent, self._wanted, self._problem.grid.root
        above = host
        while above not in (root, top):
            above = parent[above]
        if above == top:
            return False
        least = wanted[root] - allowed
        self._add(parent[top], -lost)
        self._add(host, gained)
        if wanted[root] >= least:
            return True
        self._add(host, -gained)
        self._add(parent[top], lost)
        return False

    def _add(self, node: int, change: float) -> None:
        """To what it wants, and so on upwards as far as the limits pass it."""
        parent, limit, wanted, root = self._parent, self._limit, self._wanted, len(self._link) - 1
        while node != root:
            before, most = wanted[node], limit[node]
            wanted[node] = after = before + change
            if before > most or after > most:
                change = min(after, most) - min(before, most)
                if not change:
                    return
            node = parent[node]
        wanted[root] += change
