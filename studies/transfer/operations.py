"""Counts the control operations that lead from the file's operating point to a solution."""

import numpy as np

from .scheme import Point, Scheme
from .system import System

_MOVED_PU = 1e-6


def moved_controls(system: System, point: Point) -> int:
    """Counts changed outputs and set-points. A slack bus's balancing output does not count."""
    state, first = system.state(point.outage), system.initial
    outputs = np.abs(point.output_pu - first.output_pu)[~state.is_reference]
    set_points = np.abs(np.abs(point.voltage) - np.abs(first.voltage))[state.holds_voltage]
    return int((outputs > _MOVED_PU).sum() + (set_points > _MOVED_PU).sum())


def operations(system: System, scheme: Scheme, point: Point) -> int:
    """Returns the method's own count, or else the number of controls that have changed."""
    if scheme.operations is not None:
        return scheme.operations
    transfers = (scheme.transfers_pu - system.least_pu > _MOVED_PU).sum()
    return moved_controls(system, point) + int(transfers + np.count_nonzero(point.reactance_pu))
