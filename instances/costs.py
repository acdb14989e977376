"""Generator cost curves, in $/h against MW."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PolynomialCost:
    """`coefficients[n]` multiplies the n-th power of the output."""

    coefficients: tuple[float, ...]


@dataclass(frozen=True)
class PiecewiseCost:
    """Straight lines through (MW, $/h) points. The first and the last run on for ever."""

    points: tuple[tuple[float, float], ...]


CostCurve = PolynomialCost | PiecewiseCost
