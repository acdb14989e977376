"""Generator cost curves, in $/h against MW."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from ..arrays import Floats, Ints
from ..errors import raise_if_any
from .origin import Origin

# As shares of a curve's largest cost: a bend that no check can see, and the most from rounding.
_NEGLIGIBLE_BEND, _MOST_ROUNDING = 1e-6, 1e-3


@dataclass(frozen=True)
class PolynomialCost:
    """A polynomial cost, in which `coefficients[n]` multiplies the n-th power of the output."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCost:
    """A piecewise linear cost through (MW, $/h) points. Its end segments are extrapolated."""

    points: tuple[tuple[float, float], ...]


CostCurve = PolynomialCost | PiecewiseCost
Lines = tuple[tuple[float, float], ...]


def is_convex(mw: Floats, cost: Floats) -> bool:
    """Whether no piece between these points, if extended, passes above another point."""
    slopes = np.diff(cost) / np.diff(mw)
    highest = (np.outer(mw, slopes) + cost[:-1] - slopes * mw[:-1]).max(axis=1)
    return bool((highest - cost).max() <= _NEGLIGIBLE_BEND * np.abs(cost).max())


def straightened(curve: CostCurve) -> CostCurve:
    """Returns the convex hull of a piecewise cost that only the rounding of its points has bent."""
    points = list(dict.fromkeys(curve.points)) if isinstance(curve, PiecewiseCost) else []
    if len(points) < 3:
        return curve
    mw, cost = np.array(points).T
    if (np.diff(mw) <= 0).any() or is_convex(mw, cost):
        return curve
    hull: list[tuple[float, float]] = []
    for point in points:
        while hull[1:] and _slope(hull[-2], hull[-1]) > _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    hull_mw, hull_cost = np.array(hull).T
    bend = (cost - np.interp(mw, hull_mw, hull_cost)).max()
    steepest = np.abs(np.diff(hull_cost) / np.diff(hull_mw)).max()
    rounding = min(
        _last_digit(cost) + steepest * _last_digit(mw), _MOST_ROUNDING * np.abs(cost).max()
    )
    return PiecewiseCost(tuple(hull)) if bend <= rounding else curve


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _last_digit(values: Floats) -> float:
    """Returns the place value of the last digit that any of these numbers was written with."""
    places = (Decimal(repr(each)).normalize().as_tuple().exponent for each in values.tolist())
    return 10.0 ** min(0, *map(int, places))


def convex_parts(
    curves: Sequence[CostCurve], rows: Ints, origin: Origin
) -> tuple[Floats, tuple[Lines, ...]]:
    """Returns the three coefficients and the linear pieces of the cost in each of these rows."""
    polynomials = np.zeros((len(rows), 3))
    pieces: list[Lines] = [()] * len(rows)
    problems = []
    for unit, row in enumerate(rows.tolist()):
        curve = curves[row]
        try:
            if isinstance(curve, PolynomialCost):
                polynomials[unit] = _convex_polynomial(curve)
            else:
                pieces[unit] = _convex_pieces(curve)
        except ValueError as error:
            problems.append(f"{origin.row(row)}: its cost {error}")
    raise_if_any(problems)
    return polynomials, tuple(pieces)


def _convex_polynomial(curve: PolynomialCost) -> tuple[float, ...]:
    coefficients = (*curve.coefficients, 0, 0, 0)
    if any(coefficients[3:]):
        raise ValueError("has a term above the square; use a quadratic or piecewise curve")
    if coefficients[2] < 0:
        raise ValueError(f"is not convex: the square's coefficient is {coefficients[2]:g}")
    return coefficients[:3]


def _convex_pieces(curve: PiecewiseCost) -> Lines:
    if not curve.points:
        raise ValueError("has no points")
    mw, cost = np.array(list(dict.fromkeys(curve.points))).T
    if len(mw) == 1:
        return ((0.0, float(cost[0])),)
    if (np.diff(mw) <= 0).any():
        raise ValueError("has points whose outputs do not rise")
    if not is_convex(mw, cost):
        raise ValueError("is not convex: a later piece is flatter than an earlier one")
    slopes = np.diff(cost) / np.diff(mw)
    intercepts = cost[:-1] - slopes * mw[:-1]
    return tuple(zip(slopes.tolist(), intercepts.tolist(), strict=True))
