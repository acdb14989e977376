"""Counts the control operations that lead from the file's operating point to an answer."""

import numpy as np

from .scheme import Point, Scheme
from .system import System

_MOVED_PU = 1e-6


def moved_controls(system: System, point: Point) -> int:
    """Outputs and set-points. A reference takes up the balance, which is no operation."""
    state, first = system.state(point.outage), system.initial
    outputs = np.abs(point.output_pu - first.output_pu)[~state.is_reference]
    set_points = np.abs(np.abs(point.voltage) - np.abs(first.voltage))[state.holds_voltage]
    return int((outputs > _MOVED_PU).sum() + (set_points > _MOVED_PU).sum())


def operations(system: System, scheme: Scheme, point: Point) -> int:
    """The method's own count, or else one for each control that has left its first setting."""
    if scheme.operations is not None:
        return scheme.operations
    transfers = (scheme.transfers_pu - system.least_pu > _MOVED_PU).sum()
    return moved_controls(system, point) + int(transfers + np.count_nonzero(point.reactance_pu))
