"""Generator cost curves, in $/h against MW."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PolynomialCost:
    """A polynomial cost, in which `coefficients[n]` multiplies the n-th power of the output."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCost:
    """A piecewise linear cost through (MW, $/h) points. Its end segments are extrapolated."""

    points: tuple[tuple[float, float], ...]


CostCurve = PolynomialCost | PiecewiseCost
