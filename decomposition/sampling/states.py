"""Failure states of a system of components, enumerated or sampled for Monte Carlo.

Components are grouped into kinds, and `counts` gives the number present of each kind.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Failure = tuple[int, ...]
"""The kind of each failed component, in ascending order."""


def each_in_turn(counts: NDArray[Any]) -> NDArray[np.float64]:
    """Returns the state probabilities when exactly one component fails, all being equally likely.

    There is one entry per kind. A last entry, for no failure, is 1 only if there is no component.
    """
    total = sum(counts.tolist())
    chances = np.zeros(len(counts) + 1)
    chances[:-1], chances[-1] = counts / (total or 1), not total
    return chances


def at_most_one(counts: NDArray[Any], probability: NDArray[Any]) -> NDArray[np.float64]:
    """Returns the state probabilities for independent failures, given that at most one occurs.

    There is one entry per kind, and a last entry for no failure.
    """
    odds = np.append(counts * probability / (1 - probability), 1)
    return odds / odds.sum()


class FailureSamples:
    """Sampled failure states, with common random numbers for all `counts` up to `most`.

    Two systems are compared on the same draws, not on independent sampling noise.
    """

    def __init__(
        self, most: NDArray[Any], probability: NDArray[Any], size: int, rng: np.random.Generator
    ) -> None:
        self._turn = rng.random(size)
        self._failed = [
            [np.flatnonzero(rng.random(size) < chance).tolist() for _ in range(count)]
            for count, chance in zip(most.tolist(), probability.tolist(), strict=True)
        ]

    def one_each(self, counts: NDArray[Any]) -> list[Failure]:
        """Returns samples of the distribution `each_in_turn`: one failed component in each."""
        if not counts.any():
            return [()] * len(self._turn)
        kinds = np.searchsorted(np.cumsum(counts), self._turn * counts.sum(), side="right")
        return [(kind,) for kind in kinds.tolist()]

    def independent(self, counts: NDArray[Any]) -> list[Failure]:
        """Returns samples of independent failures, in which any number of components may be out."""
        failures: list[Failure] = [()] * len(self._turn)
        for kind, count in enumerate(counts.tolist()):
            for samples in self._failed[kind][:count]:
                for sample in samples:
                    failures[sample] += (kind,)
        return failures

    def failed_parts(self) -> list[tuple[tuple[int, int], ...]]:
        """Returns, for each sample of `independent`, the components that fail if they are present.

        Each is given as its kind and its number within that kind, from 0.
        """
        failed: list[tuple[tuple[int, int], ...]] = [()] * len(self._turn)
        for kind, parts in enumerate(self._failed):
            for number, samples in enumerate(parts):
                for sample in samples:
                    failed[sample] += ((kind, number),)
        return failed

    def fewest_turns(self, parts: int) -> int:
        """Returns a lower bound on the number of `one_each` samples in which a component is out.

        It holds for every component of any system with at most `parts` components.
        """
        turns, width = np.sort(self._turn), (1 - 1e-9) / parts
        starts = np.append(0, turns[turns + width <= 1])
        inside = np.searchsorted(turns, starts + width) - np.searchsorted(turns, starts, "right")
        return int(inside.min())


@dataclass(frozen=True)
class Estimate:
    """A mean and its standard error, which is None if it does not apply or cannot be estimated."""

    mean: float
    standard_error: float | None

    @classmethod
    def of(cls, values: NDArray[Any], weights: NDArray[Any], samples: int) -> "Estimate":
        """Returns the weighted mean of `values` and its standard error.

        `weights` sum to 1. If `samples` is 0 they are probabilities, and the mean is exact.
        """
        mean = float(weights @ values)
        if samples < 2 or not np.isfinite(mean):
            return cls(mean, None)
        return cls(mean, float(np.sqrt(weights @ (values - mean) ** 2 / (samples - 1))))
