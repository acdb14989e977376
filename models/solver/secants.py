"""Solves a separable quadratic objective on HiGHS as a short sequence of LPs.

HiGHS's own QP solver cycles forever on dispatches as small as 14 buses, and its regularisation
distorts the duals. Its simplex solver does neither.
"""

from typing import Any

import numpy as np

from ...instances.arrays import Floats, Ints

# Twice HiGHS's own tolerances on slopes and on values. The adapter scales the model to suit them.
_TOLERANCE = 2e-7
# Breakpoints, as the change in slope from the centre: fine near it, coarse far away.
_EDGES = np.append(0, 1e-7 * 4.0 ** np.arange(22))


class Secants:
    """Approximates each `weight * x**2` by linear pieces on both sides of a centre.

    Moving each centre to the last solution converges to the optimum and duals of the quadratic.
    """

    def __init__(self, highs: Any, columns: Ints, weights: Floats) -> None:
        self._highs, self._columns, self._weights = highs, columns, weights
        self._rows = highs.getNumRow() + np.arange(len(columns))
        zeros, ones = np.zeros(len(columns)), np.ones(len(columns))
        highs.addRows(len(columns), zeros, zeros, len(columns), np.arange(len(ones)), columns, ones)

        # x - (pieces upwards) + (pieces downwards) = centre
        widths = np.append(np.diff(_EDGES)[:-1], np.inf)
        upper = (np.tile(widths, 2) / np.abs(weights)[:, None]).ravel()
        self._direction = np.repeat([1.0, -1.0], len(widths))
        self._rise = np.sign(weights)[:, None] * np.tile(_EDGES[:-1] + _EDGES[1:], 2)
        self._pieces = highs.getNumCol() + np.arange(len(upper))
        rows = np.repeat(self._rows, len(self._direction))
        entries = len(upper), np.arange(len(upper)), rows, np.tile(-self._direction, len(columns))
        highs.addCols(len(upper), np.zeros(len(upper)), np.zeros(len(upper)), upper, *entries)
        self.forget()

    def forget(self) -> None:
        self._centre_on(np.zeros(len(self._columns)))

    def refine(self, values: Floats) -> bool:
        """Re-centres on a solution. Returns False if the slopes already matched the quadratic's."""
        reached = values[self._columns]
        # On a steep curve, a move too small for the solver to resolve still changes the slope.
        if (
            np.minimum(np.abs(self._weights), 1) * np.abs(reached - self._centre)
        ).max() <= _TOLERANCE:
            return False
        self._centre_on(reached)
        return True

    def _centre_on(self, centre: Floats) -> None:
        self._centre = centre
        costs = np.outer(2 * self._weights * centre, self._direction) + self._rise
        self._highs.changeColsCost(len(self._pieces), self._pieces, costs.ravel())
        self._highs.changeRowsBounds(len(self._rows), self._rows, centre, centre)
