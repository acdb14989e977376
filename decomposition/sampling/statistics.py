"""Monte Carlo estimates with confidence intervals."""

from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrik, betaincinv, stdtrit

from ..storage.serialisation import storable

Values = NDArray[np.float64]


class Interval(NamedTuple):
    """A point estimate and the ends of its confidence interval, as scalars or arrays."""

    estimate: Any
    low: Any
    high: Any


@storable("means")
class Means:
    """Running means of bounded quantities, in memory that does not grow with the trials.

    Parameters
    ----------
    least, most : float or array_like
        The lower and upper bound of each quantity, in its own unit. They are broadcast together to
        the shape of one trial's values.

    Attributes
    ----------
    count : int
        The number of trials so far.
    """

    def __init__(self, least: Any, most: Any) -> None:
        self._least, self._most = np.broadcast_arrays(np.array(least, float), np.array(most, float))
        self.count = 0
        # Moments are summed about the first trial, to avoid cancellation when trials are similar.
        self._origin, self._sums = np.zeros(self._most.shape), np.zeros((3, *self._most.shape))

    def plus(self, values: NDArray[Any]) -> Self:
        """Returns a copy that also includes `values`, which has one row per trial."""
        more = copy(self)
        more._origin = self._origin if self.count else np.array(values[0], float)
        first = values - more._origin
        second = first * first
        more._sums = self._sums + [each.sum(axis=0) for each in (first, second, second * first)]
        more.count += len(values)
        return more

    def joined(self, other: "Means") -> Self:
        """Returns a copy that also includes the trials of `other`. Neither may be empty."""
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
        """Returns a score interval for each mean, corrected for skewness.

        The variance is taken to change with the mean as the skewness implies. For a probability the
        result is close to Wilson's interval. A plain t interval lies too low when losses are rare.
        If all trials agree, the interval allows for an extreme outcome they may have missed.

        Parameters
        ----------
        confidence : float
            The two-sided confidence level, such as 0.95.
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
    """The empirical distribution of a bounded quantity.

    Parameters
    ----------
    values : ndarray
        The value in each trial, in ascending order.
    least, most : float
        Bounds on any possible value, in the same unit.
    """

    values: Values
    least: float
    most: float

    def exceedance(self, levels: Values, confidence: float) -> Interval:
        """Returns the probability of exceeding each level, with Jeffreys' interval.

        Parameters
        ----------
        levels : ndarray
            Thresholds, in the unit of `values`.
        confidence : float
            The two-sided confidence level, such as 0.95.
        """
        count, tail = len(self.values), (1 - confidence) / 2
        above = count - np.searchsorted(self.values, levels, side="right")
        low, high = (betaincinv(above + 0.5, count - above + 0.5, p) for p in (tail, 1 - tail))
        return Interval(above / count, low * (above > 0), np.where(above < count, high, 1))

    def quantiles(self, shares: Values, confidence: float) -> Interval:
        """Returns empirical quantiles, with confidence intervals from order statistics.

        Parameters
        ----------
        shares : ndarray
            Fractions from 0 to 1. A quantile is the smallest value that this fraction of the trials
            does not exceed.
        confidence : float
            The two-sided confidence level, such as 0.95.
        """
        count, tail = len(self.values), (1 - confidence) / 2
        low, high = (np.ceil(bdtrik(p, count, shares)) for p in (tail, 1 - tail))
        ranks = np.ceil(shares * count - 1e-9), np.nan_to_num(low), high + 1
        padded = np.concatenate([[self.least], self.values, [self.most]])
        return Interval(*(padded[np.clip(rank, 0, count + 1).astype(int)] for rank in ranks))
