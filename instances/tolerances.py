"""Keeps a tolerance in MW meaningful on a network of kilowatts."""

import numpy as np

from .arrays import Floats

_SMALL_NETWORK_MW = 10.0


def tolerance_factor(load_mw: Floats) -> float:
    """What each tolerance in MW is multiplied by: 1, or less in proportion below 10 MW of load."""
    return min(float(np.abs(load_mw).sum()) / _SMALL_NETWORK_MW, 1.0) or 1.0
