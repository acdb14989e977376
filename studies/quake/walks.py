"""The heuristic part of `hybrid`: random walks over forests by branch exchange, run in turn."""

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
