"""A problem's candidates as points of a search space."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from ..models.errors import raise_if_past
from .contract import C
from .spaces import Genes, Keys, Space

T = TypeVar("T")


@dataclass(frozen=True)
class GeneticOperators:
    """The operators of a genetic algorithm.

    Parameters
    ----------
    draw : callable
        From a NumPy generator to the genes of a first individual.
    cross, mutate : callable
        They change the genes of two individuals, or of one, in place, as DEAP's own do.
    """

    draw: Callable[[np.random.Generator], Genes]
    cross: Callable[[Genes, Genes], object]
    mutate: Callable[[Genes], object]


class Encoding(ABC, Generic[C]):
    """The search space of a problem, and the map from its points to candidates.

    A subclass sets `space` and defines `decode` and `encode`. It may override `sample` and
    `operators` with what suits the problem better than the space's defaults.
    """

    space: Space

    @abstractmethod
    def decode(self, genes: Genes) -> C:
        """The candidate at any point of the space, after any repair. It must be hashable."""

    @abstractmethod
    def encode(self, candidate: C) -> Genes:
        """A point that decodes to this candidate, or to one that is near."""

    def sample(self, rng: np.random.Generator) -> Genes:
        """A random point to start from. Every algorithm draws its first population here."""
        return self.space.sample(rng)

    def sample_unit(self, rng: np.random.Generator) -> Keys:
        """As `sample`, as a position in the unit box."""
        return self.space.to_unit(self.sample(rng), rng)

    def decode_unit(self, keys: Keys) -> C:
        """The candidate at a position in the unit box."""
        return self.decode(self.space.from_unit(np.clip(keys, 0, 1)))

    def operators(self, seed: int) -> GeneticOperators:
        """The default operators of GA and NSGA-II, for one run with this seed."""
        return GeneticOperators(self.sample, self.space.mate, self.space.mutate)


class TimedEncoding(Encoding[C]):
    """Raises TimeoutError past a deadline, so that a large generation cannot outlast the limit."""

    def __init__(self, encoding: Encoding[C], deadline: float | None) -> None:
        self._encoding, self._deadline, self.space = encoding, deadline, encoding.space

    def decode(self, genes: Genes) -> C:
        return self._in_time(self._encoding.decode, genes)

    def encode(self, candidate: C) -> Genes:
        return self._encoding.encode(candidate)

    def sample(self, rng: np.random.Generator) -> Genes:
        return self._in_time(self._encoding.sample, rng)

    def sample_unit(self, rng: np.random.Generator) -> Keys:
        return self._in_time(self._encoding.sample_unit, rng)

    def decode_unit(self, keys: Keys) -> C:
        return self._in_time(self._encoding.decode_unit, keys)

    def operators(self, seed: int) -> GeneticOperators:
        own = self._encoding.operators(seed)
        timed: list[Any] = [
            partial(self._in_time, each) for each in (own.draw, own.cross, own.mutate)
        ]
        return GeneticOperators(*timed)

    def _in_time(self, work: Callable[..., T], *arguments: Any) -> T:
        raise_if_past(self._deadline)
        return work(*arguments)
