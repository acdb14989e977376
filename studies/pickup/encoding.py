"""An order as genes: a permutation of the blocks in the priority list."""

import numpy as np

from ...decomposition.encoding import Encoding
from ...decomposition.spaces import Genes, Permutation
from .problem import AnyProblem, Order


class OrderEncoding(Encoding[Order]):
    """The repair puts the blocks in the turns that the policy and precedence give them."""

    def __init__(self, problem: AnyProblem) -> None:
        self._problem, self._kinds = problem, np.array(problem.listed)
        self.space = Permutation(len(self._kinds))

    def decode(self, genes: Genes) -> Order:
        return self._problem.arranged(self._kinds[genes])

    def encode(self, candidate: Order) -> Genes:
        genes = np.empty(len(candidate), dtype=int)
        genes[np.argsort(candidate, kind="stable")] = np.argsort(self._kinds, kind="stable")
        return genes.tolist()
