"""Costs, and the profit that a unit forgoes at given prices. Matrices are by hour and unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from ....instances.arrays import Floats
from ....instances.network.costs import CostCurve, PolynomialCost

_FLAT_SLOPE = 1e-7


@dataclass(frozen=True)
class Costs:
    """A quadratic for each unit, plus a piecewise linear curve for some."""

    linear: Floats | float = 0.0
    square: Floats | float = 0.0
    constant: Floats | float = 0.0
    points: dict[int, Floats] = field(default_factory=dict)
    """The outputs and the costs of a curve's points, by unit."""

    @classmethod
    def of(cls, curves: Sequence[CostCurve], linear: Floats, square: Floats) -> Self:
        """From curves, with the coefficients that replace theirs wherever they are not NaN."""
        own, points = np.zeros((3, len(curves))), {}
        for unit, curve in enumerate(curves):
            if isinstance(curve, PolynomialCost):
                own[:, unit] = (*curve.coefficients, 0, 0, 0)[:3]
            elif len(distinct := sorted(set(curve.points))) == 1:
                own[0, unit] = distinct[0][1]
            else:
                points[unit] = np.array(distinct).T
        linear = np.where(np.isnan(linear), own[1], linear)
        return cls(linear, np.where(np.isnan(square), own[2], square), own[0], points)

    def at(self, mw: Floats) -> Floats:
        cost = self.constant + (self.linear + self.square * mw) * mw
        for unit, (known_mw, known_cost) in self.points.items():
            piece = np.searchsorted(known_mw[1:-1], mw[:, unit])
            slope = (np.diff(known_cost) / np.diff(known_mw))[piece]
            cost[:, unit] += known_cost[piece] + slope * (mw[:, unit] - known_mw[piece])
        return cost

    def breakpoints(self, otherwise: Floats) -> Iterator[Floats]:
        """Yields the first point of each curve, then the second, and so on."""
        for at in range(max((each.shape[1] for each in self.points.values()), default=0)):
            mw = otherwise.copy()
            for unit, (known_mw, _) in self.points.items():
                mw[:, unit] = known_mw[min(at, len(known_mw) - 1)]
            yield mw


class Reserve(NamedTuple):
    """What a unit earns for each MW that it can rise and fall after outages, up to `most_mw`."""

    up: Floats
    down: Floats
    most_mw: float


def forgone_profit(
    costs: Costs,
    price: Floats,
    mw: Floats,
    low: Floats | float,
    high: Floats | float,
    reserve: Reserve | None = None,
) -> Floats:
    """Returns how much more each unit could earn in its range than its output `mw` earns."""
    flat = _FLAT_SLOPE * (1 + np.abs(price))

    def gain(other_mw: Floats) -> Floats:
        more = price * (other_mw - mw) - (costs.at(other_mw) - own_cost)
        if reserve is not None:
            for paid, room_mw in ((reserve.up, high - other_mw), (reserve.down, other_mw - low)):
                offered_mw = np.minimum(room_mw, reserve.most_mw)
                more += paid * np.where((offered_mw < np.inf) | (paid > flat), offered_mw, 0)
        return more

    own_cost, turns = costs.at(mw), _turning_points(costs, price, mw, low, high, reserve)
    finite = [np.where(np.isfinite(each), each, mw) for each in turns]
    best = reduce(np.maximum, (gain(np.clip(each, low, high)) for each in finite))
    for way, limit in ((1, high), (-1, low)):
        if np.isinf(limit).any():  # profit is then unbounded if it rises past every turning point
            far = np.clip(way * np.max(way * np.array([mw, *finite]), axis=0), low, high)
            step = way * (1 + np.abs(far)) * np.isinf(limit)
            with np.errstate(invalid="ignore"):
                best[gain(far + step) - gain(far) > flat * np.abs(step)] = np.inf
    return best


def _turning_points(
    costs: Costs,
    price: Floats,
    mw: Floats,
    low: Floats | float,
    high: Floats | float,
    reserve: Reserve | None,
) -> Iterator[Floats]:
    """Yields each output at which the profit may be highest."""
    yield from (np.broadcast_to(each, mw.shape) for each in (low, high))
    yield from costs.breakpoints(mw)
    prices = [price]
    if reserve is not None:
        prices += [price - reserve.up, price + reserve.down, price - reserve.up + reserve.down]
        if reserve.most_mw < np.inf:
            yield np.broadcast_to(low + reserve.most_mw, mw.shape)
            yield np.broadcast_to(high - reserve.most_mw, mw.shape)
    if np.any(costs.square):
        curvature = np.where(costs.square, 2 * costs.square, np.nan)
        yield from ((each - costs.linear) / curvature for each in prices)


def priced_slack(dual: Floats, value: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Returns the duals whose sign selects a limit that exists, and each times its slack."""
    limit = np.where(dual > 0, low, high)
    exists = np.isfinite(limit) & (dual != 0)
    return np.where(exists, dual, 0), np.where(
        exists, dual * (value - np.where(exists, limit, 0)), 0
    )
