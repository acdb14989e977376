"""Solves a separable quadratic objective as a short sequence of LPs.

HiGHS's own QP solver cycles forever on dispatches as small as 14 buses, and its regularisation
distorts the duals. SCIP's gives no duals. Their simplex solvers have neither fault.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats
from .backend import Backend
from .compiler import LinearModel, RowBlock

# Twice the solvers' tolerances on slopes and on values. The adapter scales the model to suit them.
_TOLERANCE = 2e-7
# Breakpoints, as the change in slope from the centre: fine near it, coarse far away.
_EDGES = np.append(0, 1e-7 * 4.0 ** np.arange(22))


class Secants:
    """Approximates each `weight * x**2` by linear pieces on both sides of a centre.

    Moving each centre to the last solution converges to the optimum and duals of the quadratic.
    The `backend` is loaded with the model, and with more variables and constraints after its own.
    """

    def __init__(self, backend: Backend, model: LinearModel, hessian: sparse.csc_array) -> None:
        self._backend, self._columns = backend, np.flatnonzero(hessian.diagonal())
        self._weights = weights = hessian.diagonal()[self._columns] / 2
        self.row_count, own = len(weights), model.rows

        # x - (pieces upwards) + (pieces downwards) = centre
        widths = np.append(np.diff(_EDGES)[:-1], np.inf)
        upper = (np.tile(widths, 2) / np.abs(weights)[:, None]).ravel()
        self._direction = np.repeat([1.0, -1.0], len(widths))
        self._rise = np.sign(weights)[:, None] * np.tile(_EDGES[:-1] + _EDGES[1:], 2)
        self._pieces = len(model.cost) + np.arange(len(upper))
        self._rows = len(own.lower) + np.arange(len(weights))
        curved = sparse.eye_array(len(model.cost), format="csr")[self._columns]
        pieces = sparse.kron(sparse.eye_array(len(weights)), -self._direction[None], format="csr")
        matrix = sparse.block_array([[own.matrix, None], [curved, pieces]], format="csr")
        zeros, centres = np.zeros(len(upper)), np.zeros(len(weights))
        extended = replace(
            model,
            cost=np.append(model.cost, zeros),
            lower=np.append(model.lower, zeros),
            upper=np.append(model.upper, upper),
            is_integer=np.append(model.is_integer, zeros > 0),
            rows=RowBlock(matrix, np.append(own.lower, centres), np.append(own.upper, centres)),
        )
        backend.load(extended, sparse.csc_array((len(extended.cost),) * 2))
        self.forget()

    @staticmethod
    def suit(model: LinearModel, hessian: sparse.csc_array) -> bool:
        """Whether the model is a convex QP with no products of two variables."""
        squares = hessian.diagonal() * (-1 if model.is_maximised else 1)
        return 0 < hessian.nnz == np.count_nonzero(squares > 0) and not model.is_integer.any()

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
        self._backend.set_costs(self._pieces, costs.ravel())
        self._backend.set_row_bounds(self._rows, centre, centre)
