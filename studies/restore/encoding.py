"""A switching as genes: one for each link, which is 1 if that is closed."""

from dataclasses import replace
from functools import cached_property
from random import Random

import numpy as np

from ...decomposition.encoding import Encoding, GeneticOperators
from ...decomposition.spaces import Binary, Genes, Keys
from .neighbourhood import Growth, Perturbations
from .problem import RestoreProblem
from .subproblems.outage import IsolatedFeeder, Switching

_ANOTHER_CHANGE = 0.5


class RadialLinks(Binary):
    """The space of link states.

    Given real keys, it closes the links above one half, and opens the lowest on each loop.
    """

    def __init__(self, outage: IsolatedFeeder) -> None:
        super().__init__(len(outage.closed))
        self._outage = outage

    def from_unit(self, keys: Keys) -> Genes:
        return self._outage.closed_by(self._outage.radial(keys > 0.5, keys)).tolist()


class LinkEncoding(Encoding[Switching]):
    """The repair makes the network radial. The mutation is a few random branch exchanges."""

    def __init__(self, problem: RestoreProblem) -> None:
        self._problem, self._outage = problem, problem.outage
        self.space = RadialLinks(problem.outage)

    def decode(self, genes: Genes) -> Switching:
        return self._outage.radial(np.array(genes, dtype=bool))

    def encode(self, candidate: Switching) -> Genes:
        return self._outage.closed_by(candidate).tolist()

    def sample(self, rng: np.random.Generator) -> Genes:
        """Draws genes near the normal state. On a large feeder, few others keep the limits."""
        genes, own = self._outage.closed.tolist(), Random(int(rng.integers(2**32)))
        self._mutate(genes, own)
        return self._mutated_often(genes, own)

    def operators(self, seed: int) -> GeneticOperators:
        rng = Random(int(seed))
        return replace(
            super().operators(seed),
            draw=lambda _: self._mutated_often(self._outage.closed.tolist(), rng),
            mutate=lambda genes: self._mutate(genes, rng),
        )

    @cached_property
    def _kicks(self) -> Perturbations:
        return Perturbations(self._problem, Growth(self._outage))

    def _mutate(self, genes: Genes, rng: Random) -> None:
        genes[:] = self.encode(self._kicks.kicked(self.decode(genes), rng))

    def _mutated_often(self, genes: Genes, rng: Random) -> Genes:
        while rng.random() < _ANOTHER_CHANGE:
            self._mutate(genes, rng)
        return genes
