"""The states of a system whose parts can fail: enumerated, or sampled for Monte Carlo.

Parts come in kinds, and `counts` says how many of each kind are present.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Failure = tuple[int, ...]
"""The kind of each part that is out, in rising order."""


def each_in_turn(counts: NDArray[Any]) -> NDArray[np.float64]:
    """The chance that a part of each kind is out, and then that none is: all parts are alike."""
    total = sum(counts.tolist())
    chances = np.zeros(len(counts) + 1)
    chances[:-1], chances[-1] = counts / (total or 1), not total
    return chances


def at_most_one(counts: NDArray[Any], probability: NDArray[Any]) -> NDArray[np.float64]:
    """As `each_in_turn`, for parts that fail independently, given that at most one does."""
    odds = np.append(counts * probability / (1 - probability), 1)
    return odds / odds.sum()


class FailureSamples:
    """One set of draws for all `counts` up to `most`, so that noise never decides between two."""

    def __init__(
        self, most: NDArray[Any], probability: NDArray[Any], size: int, rng: np.random.Generator
    ) -> None:
        self._turn = rng.random(size)
        self._failed = [
            [np.flatnonzero(rng.random(size) < chance).tolist() for _ in range(count)]
            for count, chance in zip(most.tolist(), probability.tolist(), strict=True)
        ]

    def one_each(self, counts: NDArray[Any]) -> list[Failure]:
        """Samples of `each_in_turn`."""
        if not counts.any():
            return [()] * len(self._turn)
        kinds = np.searchsorted(np.cumsum(counts), self._turn * counts.sum(), side="right")
        return [(kind,) for kind in kinds.tolist()]

    def independent(self, counts: NDArray[Any]) -> list[Failure]:
        """Any number of parts may be out together."""
        failures: list[Failure] = [()] * len(self._turn)
        for kind, count in enumerate(counts.tolist()):
            for samples in self._failed[kind][:count]:
                for sample in samples:
                    failures[sample] += (kind,)
        return failures

    def failed_parts(self) -> list[tuple[tuple[int, int], ...]]:
        """In each sample of `independent`, the kind and number of each part that fails if present.

        A kind's parts are numbered from 0.
        """
        failed: list[tuple[tuple[int, int], ...]] = [()] * len(self._turn)
        for kind, parts in enumerate(self._failed):
            for number, samples in enumerate(parts):
                for sample in samples:
                    failed[sample] += ((kind, number),)
        return failed

    def fewest_turns(self, parts: int) -> int:
        """In how many samples of `one_each` a part is sure to be out, among at most `parts`."""
        turns, width = np.sort(self._turn), (1 - 1e-9) / parts
        starts = np.append(0, turns[turns + width <= 1])
        inside = np.searchsorted(turns, starts + width) - np.searchsorted(turns, starts, "right")
        return int(inside.min())


@dataclass(frozen=True)
class Estimate:
    mean: float
    standard_error: float | None

    @classmethod
    def of(cls, values: NDArray[Any], weights: NDArray[Any], samples: int) -> "Estimate":
        """`weights` sum to 1. With no `samples` they are probabilities, and the mean is exact."""
        mean = float(weights @ values)
        if samples < 2 or not np.isfinite(mean):
            return cls(mean, None)
        return cls(mean, float(np.sqrt(weights @ (values - mean) ** 2 / (samples - 1))))
