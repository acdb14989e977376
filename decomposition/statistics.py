"""Estimates from trials, each with a confidence interval."""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrik, betaincinv, stdtrit

from .plain import storable

Values = NDArray[np.float64]


class Interval(NamedTuple):
    estimate: Any
    low: Any
    high: Any


@storable("means")
class Means:
    """Running sums of quantities that each lie from `least` to `most`. They take no more room."""

    def __init__(self, least: Any, most: Any) -> None:
        self._least, self._most = np.broadcast_arrays(np.array(least, float), np.array(most, float))
        self.count = 0
        # Sums about the first trial lose no digits where all trials are much alike.
        self._origin, self._sums = np.zeros(self._most.shape), np.zeros((3, *self._most.shape))

    def plus(self, values: NDArray[Any]) -> Self:
        """A copy that counts these too, a row for each trial."""
        more = copy(self)
        more._origin = self._origin if self.count else np.array(values[0], float)
        first = values - more._origin
        second = first * first
        more._sums = self._sums + [each.sum(axis=0) for each in (first, second, second * first)]
        more.count += len(values)
        return more

    def joined(self, other: "Means") -> Self:
        """A copy that counts the trials of the other too. Neither may be empty."""
        more, shift, (first, second, third) = copy(self), other._origin - self._origin, other._sums
        moved = [
            first + other.count * shift,
            second + shift * (2 * first + other.count * shift),
            third + shift * (3 * second + shift * (3 * first + other.count * shift)),
        ]
        more._sums, more.count = self._sums + moved, self.count + other.count
        return more

    @property
    def mean(self) -> Any:
        return self._origin + self._sums[0] / self.count

    def interval(self, confidence: float) -> Interval:
        """A score interval, whose variance moves with the mean as the skew says it does.

        For a chance it is close to Wilson's. A plain t interval is too low where losses are rare.
        Where all trials agree, it allows for an extreme outcome that they may have missed.
        """
        count, (first, second, third) = self.count, self._sums / self.count
        mean, variance = self.mean, second - first**2
        has_spread = variance > (1e-9 * (self._most - self._least)) ** 2
        skew = (third - 3 * first * second + 2 * first**3) / np.where(has_spread, variance, 1)
        freedom = max(count - 1, 1)
        scale = stdtrit(freedom, (1 + confidence) / 2) ** 2 / freedom
        shift = scale * skew / 2
        reach = np.sqrt(scale * np.abs(variance) + shift**2)
        missed = 1 - ((1 - confidence) / 2) ** (1 / count)
        low = np.where(has_spread, mean + shift - reach, mean - missed * (mean - self._least))
        high = np.where(has_spread, mean + shift + reach, mean + missed * (self._most - mean))
        return Interval(mean, np.maximum(low, self._least), np.minimum(high, self._most))


@dataclass(frozen=True)
class Distribution:
    """The values of all trials, in rising order. None could lie outside `least` and `most`."""

    values: Values
    least: float
    most: float

    def exceedance(self, levels: Values, confidence: float) -> Interval:
        """The chance of more than each level, with Jeffreys' interval."""
        count, tail = len(self.values), (1 - confidence) / 2
        above = count - np.searchsorted(self.values, levels, side="right")
        low, high = (betaincinv(above + 0.5, count - above + 0.5, p) for p in (tail, 1 - tail))
        return Interval(above / count, low * (above > 0), np.where(above < count, high, 1))

    def quantiles(self, shares: Values, confidence: float) -> Interval:
        """The least value that each share of the trials keeps to. Order statistics bracket it."""
        count, tail = len(self.values), (1 - confidence) / 2
        low, high = (np.ceil(bdtrik(p, count, shares)) for p in (tail, 1 - tail))
        ranks = np.ceil(shares * count - 1e-9), np.nan_to_num(low), high + 1
        padded = np.concatenate([[self.least], self.values, [self.most]])
        return Interval(*(padded[np.clip(rank, 0, count + 1).astype(int)] for rank in ranks))
