"""Generator offers for a dispatch: an output range and a convex cost."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....instances.arrays import Floats, Frozen, Ints
from ....instances.errors import InputError, raise_if_any
from ....instances.network.costs import Lines, convex_parts
from ....instances.network.network import Network
from ....instances.network.notes import Data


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
