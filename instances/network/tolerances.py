"""Scales power tolerances so that they stay meaningful on a network of kilowatts."""

import numpy as np

from ..arrays import Floats
from .network import Network

_SMALL_NETWORK_MW, _SMALL_NETWORK_PU = 10.0, 0.1
_LEAST_PER_UNIT_FACTOR, _TINY_IMPEDANCE_PU = 0.01, 1e-6


def tolerance_factor(load_mw: Floats) -> float:
    """Returns the factor on tolerances in MW: 1, or proportionally less below 10 MW of load."""
    return min(float(np.abs(load_mw).sum()) / _SMALL_NETWORK_MW, 1.0) or 1.0


def per_unit_tolerance_factor(network: Network) -> float:
    """Returns the factor on AC tolerances in per unit: below 1 if the load is far below the base.

    It stays above the rounding error of a power flow, which is larger with a tiny impedance.
    """
    buses, lines = network.buses, network.branches.take(network.live_branches())
    load_pu = float(np.hypot(buses.load_mw, buses.load_mvar).sum()) / network.base_mva
    least_impedance_pu = float(np.hypot(lines.r_pu, lines.x_pu).min(initial=1))
    rounding = _TINY_IMPEDANCE_PU / max(least_impedance_pu, _TINY_IMPEDANCE_PU)
    return min(max(load_pu / _SMALL_NETWORK_PU or 1.0, rounding, _LEAST_PER_UNIT_FACTOR), 1.0)
