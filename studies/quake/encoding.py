"""A forest as random keys: the lines close in the order of their keys, unless that makes a loop."""

import numpy as np

from ...decomposition.encoding import Encoding
from ...decomposition.spaces import Genes, Real
from .problem import Switching, SwitchingProblem, closed_by

_OPEN, _CLOSED = 0.4, 0.6


class ForestEncoding(Encoding[Switching]):
    """The decoder is Kruskal's algorithm, so every point is a forest that feeds all it can."""

    def __init__(self, problem: SwitchingProblem) -> None:
        self._problem, self._lines = problem, np.flatnonzero(problem.is_live[: problem.grid.lines])
        self.space = Real(0, 1, len(self._lines))

    def decode(self, genes: Genes) -> Switching:
        problem, merit = self._problem, np.zeros(self._problem.grid.links)
        merit[self._lines] = genes
        return problem.switching(problem.grid.spanning(problem.capacity_mw, merit))

    def encode(self, candidate: Switching) -> Genes:
        return np.where(closed_by(candidate)[self._lines], _CLOSED, _OPEN).tolist()
