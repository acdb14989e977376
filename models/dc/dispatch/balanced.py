"""The balanced form of the losses: each end of a line supplies half of what the line loses."""

import numpy as np

from ....instances.arrays import Floats
from ..grid import Topology
from .opf import Clearing, LossEstimate

_MOST_ROUNDS, _SETTLED_SHARE = 200, 1e-12


def balanced_estimate(topology: Topology, flow_mw: Floats, prices: Clearing) -> LossEstimate:
    """Linearises the losses around these flows, at the energy and congestion of these prices.

    The losses stand as demand, and their effect on the prices as a shift of the units' costs. No
    delivery factor is used, so no step depends on the reference bus.
    """
    half_mw = topology.grid.loss_per_mw2 * flow_mw**2 * topology.counts / 2
    lost_mw = topology.grid.at_buses(half_mw, half_mw)
    loss = balanced_loss_price(topology, flow_mw, prices.energy + prices.congestion, prices.loss)
    return LossEstimate(np.ones(len(loss)), lost_mw, -lost_mw, loss)


def balanced_loss_price(
    topology: Topology, flow_mw: Floats, lossless: Floats, guess: Floats
) -> Floats:
    """Returns the loss part of the prices, given the sum of the other two and a first guess.

    A line buys its losses at the prices of its own ends, so the result is a fixed point.
    """
    grid, loss, last_change = topology.grid, guess, np.inf
    marginal = grid.loss_per_mw2 * flow_mw * topology.counts
    size = np.abs(lossless).max(initial=0)
    for _ in range(_MOST_ROUNDS):
        price, before = lossless + loss, loss
        loss = -topology.sensitivity(marginal * (price[grid.from_index] + price[grid.to_index]))
        change = np.abs(loss - before).max(initial=0)
        # It diverges only where a line would lose more than it carries.
        if change <= _SETTLED_SHARE * size or change > max(last_change, size):
            break
        last_change = change
    return loss
