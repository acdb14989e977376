"""Generator offers for a dispatch: an output range and a convex cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....instances.arrays import Floats, Frozen, Ints
from ....instances.errors import InputError, raise_if_any
from ....instances.network.costs import CostCurve, PiecewiseCost, PolynomialCost, is_convex
from ....instances.network.network import Network, Origin
from ....instances.network.notes import Data

Lines = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class Offers(Frozen):
    """The generators in service. Each costs its polynomial plus the largest of any `pieces`."""

    rows: Ints
    bus_index: Ints
    min_mw: Floats
    max_mw: Floats
    constant: Floats
    linear: Floats
    quadratic: Floats
    pieces: tuple[Lines, ...]
    """The (slope, intercept) of each linear piece of each unit."""

    @classmethod
    def of(cls, network: Network) -> Self:
        units, rows = network.generators, network.live_generators()
        raise_if_any(network.errors(Data.COSTS))
        if units.costs is None:
            raise InputError(
                f"{network.file}: prices need generator costs, and it gives none; a study file "
                "can give cost_per_mwh in its table 'generators'"
            )
        polynomials, pieces = convex_parts(units.costs, rows, units.origin)
        return cls(
            rows,
            network.buses.positions(units.bus[rows]),
            units.min_mw[rows],
            units.max_mw[rows],
            polynomials[:, 0],
            polynomials[:, 1],
            polynomials[:, 2],
            pieces,
        )

    def with_series(self, min_mw: Floats, max_mw: Floats, linear: Floats) -> Self:
        """Returns the offers of another hour. The arrays must be read-only: none is copied."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), min_mw=min_mw, max_mw=max_mw, linear=linear)
        return other

    def cost(self, output_mw: Floats) -> Floats:
        """Returns each unit's cost, in $/h."""
        piecewise = [
            max((slope * mw + intercept for slope, intercept in lines), default=0.0)
            for mw, lines in zip(output_mw.tolist(), self.pieces, strict=True)
        ]
        return self.constant + (self.linear + self.quadratic * output_mw) * output_mw + piecewise

    def marginal_cost(self, output_mw: Floats) -> Floats:
        """Returns each unit's marginal cost in $/MWh: at a breakpoint, that of either piece."""
        piecewise = [
            max(((slope * mw + intercept, slope) for slope, intercept in lines), default=(0, 0))[1]
            for mw, lines in zip(output_mw.tolist(), self.pieces, strict=True)
        ]
        return self.linear + 2 * self.quadratic * output_mw + piecewise

    def surplus(self, price: Floats, output_mw: Floats, step_mw: float) -> Floats:
        """Returns how far each unit's price lies outside its marginal costs near its output.

        "Near" means within `step_mw`.
        """
        below = self.cost(output_mw - step_mw) - self.cost(output_mw - 2 * step_mw)
        above = self.cost(output_mw + 2 * step_mw) - self.cost(output_mw + step_mw)
        would_rise = np.where(output_mw + step_mw < self.max_mw, price - above / step_mw, 0)
        would_fall = np.where(output_mw - step_mw > self.min_mw, below / step_mw - price, 0)
        return np.maximum(np.maximum(would_rise, would_fall), 0)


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
