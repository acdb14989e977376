"""Keeps the loss iteration from oscillating: by move limits, and then by the losses' curvature."""

import numpy as np

from ....instances.arrays import Bools, Floats
from ..grid import Topology
from .curvature import Curvature
from .opf import Clearing, LossEstimate, Opf

SETTLED_PRICE_SHARE = 1e-5
_LEAST_MOVE_SHARE = 1e-4
_FIRST_ROUND, _LATER_ROUND, _SHORT_ROUND = 40, 40, 12
"""In steps. A round is short if a bus that it has left out still moves."""
_NEARLY_MARGINAL_SHARE, _LEAST_PRICE_SHARE = 0.03, 0.05
_DIVERGING_SHARE = 0.25
"""Of the load."""


class Stabiliser:
    """Solves each linearisation on its `opf`, near enough to the last dispatch.

    Move limits cost nothing to set up, and suffice where few units are marginal. After each round
    of steps that has not converged, the buses still in play get a `Curvature` in their place.
    """

    def __init__(self, opf: Opf, topology: Topology, is_balanced: bool, settled_mw: float) -> None:
        self.opf, self._plain, self._topology = opf, opf, topology
        self._is_balanced, self._settled_mw = is_balanced, settled_mw
        self._least_move_mw, units = _LEAST_MOVE_SHARE * settled_mw, len(opf.offers.rows)
        self._damper = _Damper(units, self._least_move_mw)
        self._curvature: Curvature | None = None
        self._is_curved: Bools = np.zeros(units, bool)
        self._has_moved: Bools = np.zeros(units, bool)
        self._range_mw, self._steps = (opf.offers.min_mw, opf.offers.max_mw), 0
        self._round = _FIRST_ROUND

    @property
    def was_used(self) -> bool:
        return self._damper.was_used or self._curvature is not None

    def clear(
        self, estimate: LossEstimate, last: Clearing, deadline: float | None
    ) -> Clearing | None:
        if self._steps >= self._round:
            self._curve(last)
        offers, reach_mw = self.opf.offers, self._damper.reach_mw
        if self._curvature:
            self._curvature.centre_on(last.output_mw, self._price_of_losses(last))
            reach_mw = np.where(self._is_curved, np.inf, reach_mw)
        self._range_mw = (
            np.maximum(offers.min_mw, last.output_mw - reach_mw),
            np.minimum(offers.max_mw, last.output_mw + reach_mw),
        )
        clearing = self.opf.clear(self._topology, estimate, self._range_mw, deadline)
        if clearing and not self._curvature and self._diverges(last, clearing):
            self._has_moved |= np.abs(clearing.output_mw - last.output_mw) > self._least_move_mw
            self._curve(last)
            if self._curvature:
                return self.clear(estimate, last, deadline)
        return clearing

    def loosen(self) -> bool:
        """Widens the move limits. Returns False if the last solve had none."""
        (low, high), offers = self._range_mw, self.opf.offers
        self._damper.loosen()
        self._steps += 1
        return bool((low != offers.min_mw).any() or (high != offers.max_mw).any())

    def observe(self, step_mw: Floats, clearing: Clearing, has_stopped: bool) -> None:
        """Adapts to the step that has led to this clearing."""
        self._steps += 1
        has_moved = np.abs(step_mw) > self._least_move_mw
        if self._curvature or self._steps > _SHORT_ROUND:
            self._has_moved |= has_moved
        if self._curvature:
            self._curvature.observe(has_stopped, self.holds_back(clearing))
            self._round = _SHORT_ROUND if has_moved[~self._is_curved].any() else _LATER_ROUND
            step_mw = np.where(self._is_curved, 0, step_mw)
        self._damper.observe(step_mw)

    def holds_back(self, clearing: Clearing) -> bool:
        """Whether some unit would move further if it were not restrained here."""
        if not self.was_used:
            return False
        offers, output_mw, (low, high) = self.opf.offers, clearing.output_mw, self._range_mw
        price = clearing.lmp[offers.bus_index]
        # A surplus may also be due to other constraints, such as those of a storage or a link.
        restraint = np.zeros(len(price))
        is_limited = (low > offers.min_mw) & (output_mw < low + self._least_move_mw)
        is_limited |= (high < offers.max_mw) & (output_mw > high - self._least_move_mw)
        if is_limited.any():
            reduced = self.opf.reduced_costs()
            restraint[is_limited] = np.inf if reduced is None else np.abs(reduced[is_limited])
        restraint /= (scale := price_scale(price))
        if self._curvature:
            restraint += self._curvature.pull()[offers.bus_index]
        surplus = offers.surplus(price, output_mw, self._settled_mw) / scale
        return bool((np.minimum(surplus, restraint) > SETTLED_PRICE_SHARE).any())

    def _diverges(self, last: Clearing, clearing: Clearing) -> bool:
        """Whether a step has raised the losses so far that the next estimate would be useless."""
        resistance = self._topology.grid.loss_per_mw2 * self._topology.counts
        rise_mw = resistance @ (clearing.flow_mw**2 - last.flow_mw**2)
        return bool(rise_mw > _DIVERGING_SHARE * np.abs(self.opf.demand_mw).sum() > 0)

    def _curve(self, last: Clearing) -> None:
        topology, offers, lmp = self._topology, self.opf.offers, last.lmp
        at, scale = offers.bus_index, price_scale(lmp)
        margin = np.abs(offers.marginal_cost(last.output_mw) - lmp[at])
        is_near = (margin < _NEARLY_MARGINAL_SHARE * scale[at]) & (offers.min_mw < offers.max_mw)
        buses = np.unique(at[self._has_moved | self._is_curved | is_near])
        buses = buses[~topology.is_reference[buses]]
        self._steps, self._round, self._has_moved[:] = 0, _LATER_ROUND, False
        if len(buses) and topology.grid.loss_per_mw2[topology.counts > 0].any():
            price = self._price_of_losses(last)
            # Five digits of a price near 0 take long to find, and are worth nothing.
            scale = np.maximum(scale, scale.mean())
            self._curvature = Curvature(self._plain, topology, buses, price, scale)
            self.opf = self._curvature.opf
            self._is_curved = np.isin(at, buses) | topology.is_reference[at]
            self._damper = _Damper(len(at), self._least_move_mw)

    def _price_of_losses(self, last: Clearing) -> Floats:
        """Returns its size by bus, kept above 0. The thesis buys all losses at the reference."""
        price = last.lmp if self._is_balanced else last.energy
        return np.maximum(np.abs(price), _LEAST_PRICE_SHARE * np.median(price_scale(last.lmp)))


def price_scale(price: Floats) -> Floats:
    """Returns the scale for a relative tolerance on each price, in any currency."""
    return np.abs(price) + (np.abs(price).max(initial=0) or 1) / 100


class _Damper:
    """Limits the next move of each unit that oscillates.

    If two units tie once losses count, the fixed point lies between two vertices, and the LP jumps
    between them forever. Averaging the estimates cannot stop that. Halving a unit's move limit
    whenever it reverses converges to the tie.
    """

    def __init__(self, units: int, least_move_mw: float) -> None:
        self._least_move_mw = least_move_mw
        self.reach_mw: Floats = np.full(units, np.inf)
        self.was_used = False
        self._last_step_mw: Floats = np.zeros(units)

    def observe(self, step_mw: Floats) -> None:
        size, last = np.abs(step_mw), self._last_step_mw
        moved = size > self._least_move_mw
        turned = moved & (step_mw * last < 0) & (size > 0.45 * np.abs(last))
        pressing = (step_mw * last > 0) & (size > 0.99 * self.reach_mw)
        self.reach_mw[pressing] *= 1.2
        self.reach_mw[turned] = np.minimum(self.reach_mw[turned] / 2, size[turned])
        # A unit with a far tighter move limit than the others could not follow them.
        self.reach_mw = np.maximum(self.reach_mw, 0.1 * size.max(initial=0))
        self.was_used |= bool(turned.any())
        self._last_step_mw = np.where(moved, step_mw, last)

    def loosen(self) -> None:
        self.reach_mw *= 2
