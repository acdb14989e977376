"""Search spaces: binary, integer, real, permutation, or a mix, each with default operators."""

import random
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Genes = list[Any]
"""A point of a space: one number for each variable."""
Keys = NDArray[np.float64]
"""A point of the unit box: one number from 0 to 1 for each variable."""

_GENES_A_MUTATION = 3
_DISTRIBUTION_INDEX, _STEP_SHARE = 15.0, 0.2


class Space(ABC):
    """The variables of a search.

    An algorithm for continuous variables, such as PSO, moves in the unit box, and `from_unit` maps
    its position to a point. `mate` and `mutate` follow DEAP's convention: they change their
    arguments in place, and draw from the `random` module.

    Attributes
    ----------
    size : int
        The number of variables.
    """

    size: int

    def sample(self, rng: np.random.Generator) -> Genes:
        """A uniformly random point."""
        return self.from_unit(rng.random(self.size))

    @abstractmethod
    def from_unit(self, keys: Keys) -> Genes:
        """The point that a position in the unit box stands for."""

    @abstractmethod
    def to_unit(self, genes: Genes, rng: np.random.Generator) -> Keys:
        """A position in the unit box that stands for this point, at random if there are many."""

    @abstractmethod
    def nearest(self, genes: Genes) -> Genes:
        """The point that is nearest these numbers, which an operator may have left outside."""

    @abstractmethod
    def neighbour(self, genes: Genes, rng: np.random.Generator) -> Genes:
        """A copy of the point with one small random change."""

    @abstractmethod
    def mate(self, first: Genes, second: Genes) -> None:
        """The default crossover."""

    @abstractmethod
    def mutate(self, genes: Genes) -> None:
        """The default mutation."""


class _Box(Space):
    def __init__(self, lower: ArrayLike, upper: ArrayLike, size: int | None = None) -> None:
        ends = np.broadcast_arrays(np.zeros(1 if size is None else size), lower, upper)[1:]
        self.lower, self.upper = (np.array(each, dtype=float) for each in ends)
        is_finite = np.isfinite(self.lower) & np.isfinite(self.upper)
        if self.lower.ndim != 1 or not (is_finite & (self.lower <= self.upper)).all():
            raise ValueError("each variable of a space needs finite bounds, with lower <= upper")
        self.size = len(self.lower)
        self._free = np.flatnonzero(self.lower < self.upper)
        self._rate = min(_GENES_A_MUTATION / max(self.size, 1), 0.5)

    def nearest(self, genes: Genes) -> Genes:
        return np.clip(genes, self.lower, self.upper).tolist()

    def mate(self, first: Genes, second: Genes) -> None:
        """Uniform crossover."""
        from deap import tools

        tools.cxUniform(first, second, 0.5)


class Integer(_Box):
    """Whole numbers between bounds, both included.

    Parameters
    ----------
    lower, upper : int or array of int
    size : int, optional
        The number of variables, where both bounds are single numbers.
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike, size: int | None = None) -> None:
        super().__init__(np.ceil(lower), np.floor(upper), size)
        self._counts = self.upper - self.lower + 1
        self._ends = self.lower.astype(int).tolist(), self.upper.astype(int).tolist()

    def from_unit(self, keys: Keys) -> Genes:
        steps = np.clip(np.floor(keys * self._counts), 0, self._counts - 1)
        return (self.lower + steps).astype(int).tolist()

    def to_unit(self, genes: Genes, rng: np.random.Generator) -> Keys:
        return (genes - self.lower + rng.uniform(0.001, 0.999, self.size)) / self._counts

    def neighbour(self, genes: Genes, rng: np.random.Generator) -> Genes:
        genes = list(genes)
        if len(self._free):
            at = self._free[rng.integers(len(self._free))]
            shifted = genes[at] - self.lower[at] + rng.integers(1, self._counts[at])
            genes[at] = int(self.lower[at] + shifted % self._counts[at])
        return genes

    def nearest(self, genes: Genes) -> Genes:
        return list(map(round, super().nearest(genes)))

    def mutate(self, genes: Genes) -> None:
        """Draws about three genes anew."""
        from deap import tools

        tools.mutUniformInt(genes, *self._ends, self._rate)


class Binary(Integer):
    """`size` variables that are each 0 or 1."""

    def __init__(self, size: int) -> None:
        super().__init__(0, 1, size)


class Real(_Box):
    """Real numbers between bounds.

    Parameters
    ----------
    lower, upper : float or array of float
    size : int, optional
        The number of variables, where both bounds are single numbers.
    """

    def from_unit(self, keys: Keys) -> Genes:
        return np.clip(
            self.lower + keys * (self.upper - self.lower), self.lower, self.upper
        ).tolist()

    def to_unit(self, genes: Genes, rng: np.random.Generator) -> Keys:
        span = self.upper - self.lower
        return (genes - self.lower) / np.where(span, span, 1)

    def neighbour(self, genes: Genes, rng: np.random.Generator) -> Genes:
        genes = list(genes)
        if len(self._free):
            at = self._free[rng.integers(len(self._free))]
            step = _STEP_SHARE * (self.upper[at] - self.lower[at]) * rng.normal()
            genes[at] = float(np.clip(genes[at] + step, self.lower[at], self.upper[at]))
        return genes

    def mutate(self, genes: Genes) -> None:
        """Polynomial mutation of about three genes."""
        from deap import tools

        free = self._free.tolist()
        own, ends = [genes[at] for at in free], (self.lower[free], self.upper[free])
        tools.mutPolynomialBounded(own, _DISTRIBUTION_INDEX, *map(list, ends), self._rate)
        for at, value in zip(free, own, strict=True):
            genes[at] = float(value)


class Permutation(Space):
    """The numbers from 0 to `size` - 1 in any order. The unit box holds their random keys."""

    def __init__(self, size: int) -> None:
        self.size = size

    def sample(self, rng: np.random.Generator) -> Genes:
        return rng.permutation(self.size).tolist()

    def from_unit(self, keys: Keys) -> Genes:
        return np.argsort(keys, kind="stable").tolist()

    def to_unit(self, genes: Genes, rng: np.random.Generator) -> Keys:
        return np.sort(rng.random(self.size))[np.argsort(genes)]

    def neighbour(self, genes: Genes, rng: np.random.Generator) -> Genes:
        genes = list(genes)
        if genes:
            genes.insert(rng.integers(self.size), genes.pop(rng.integers(self.size)))
        return genes

    def nearest(self, genes: Genes) -> Genes:
        return np.argsort(np.argsort(genes, kind="stable")).tolist()

    def mate(self, first: Genes, second: Genes) -> None:
        """Partially matched crossover."""
        from deap import tools

        tools.cxPartialyMatched(first, second)

    def mutate(self, genes: Genes) -> None:
        """Moves one item to another place."""
        genes.insert(random.randrange(len(genes)), genes.pop(random.randrange(len(genes))))


class Mixed(Space):
    """Several spaces end to end. Each part keeps its own operators."""

    def __init__(self, *parts: Space) -> None:
        stops = list(accumulate((part.size for part in parts), initial=0))
        self.parts, self.size = parts, stops[-1]
        self._spans = list(map(slice, stops, stops[1:]))

    def split(self, genes: Sequence[Any]) -> list[Genes]:
        """The genes of each part."""
        return [list(genes[span]) for span in self._spans]

    def from_unit(self, keys: Keys) -> Genes:
        return [gene for part, span in self._filled() for gene in part.from_unit(keys[span])]

    def to_unit(self, genes: Genes, rng: np.random.Generator) -> Keys:
        keys = np.empty(self.size)
        for part, span in self._filled():
            keys[span] = part.to_unit(genes[span], rng)
        return keys

    def neighbour(self, genes: Genes, rng: np.random.Generator) -> Genes:
        genes, at = list(genes), rng.random() * self.size
        for part, span in self._filled():
            if span.start <= at < span.stop:
                genes[span] = part.neighbour(genes[span], rng)
        return genes

    def mate(self, first: Genes, second: Genes) -> None:
        for part, span in self._filled():
            pair = first[span], second[span]
            part.mate(*pair)
            first[span], second[span] = pair

    def mutate(self, genes: Genes) -> None:
        for part, span in self._filled():
            part.mutate(own := genes[span])
            genes[span] = own

    def nearest(self, genes: Genes) -> Genes:
        return [gene for part, span in self._filled() for gene in part.nearest(genes[span])]

    def _filled(self) -> Iterator[tuple[Space, slice]]:
        return (each for each in zip(self.parts, self._spans, strict=True) if each[0].size)
