"""Optimisation-based bound tightening: the range of linear expressions over an LP relaxation."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...models.errors import OutOfTimeError, seconds_to
from ...models.solver import SolverFactory
from ...models.solver.compiler import Floats, LinearModel, RowBlock
from ...models.solver.scaling import Scaling

# Each is far more than the solver's tolerance can amount to, as a share of what it widens.
_CUTOFF_MARGIN, _RANGE_MARGIN = 1e-4, 1e-3


class BoundTightening:
    """The LP relaxation of a minimising MILP, less its solutions that cost more than the `cutoff`.

    Attributes
    ----------
    bound : float or None
        The LP's optimum, if it has one.
    solves : int
        How many LPs it has solved.
    """

    def __init__(
        self, model: LinearModel, cutoff: float, make_solver: SolverFactory, deadline: float | None
    ) -> None:
        most = cutoff - model.offset + _CUTOFF_MARGIN * np.abs([cutoff, model.offset]).max()
        size = np.abs(model.cost).max() or 1.0
        rows = RowBlock(
            sparse.vstack([model.rows.matrix, sparse.csr_array(model.cost[None] / size)], "csr"),
            np.append(model.rows.lower, -np.inf),
            np.append(model.rows.upper, most / size),
        )
        model = replace(model, rows=rows)
        scaling = Scaling.of(model)
        model, self._units = scaling.applied(model), scaling.columns
        # Only the costs change, which suits the primal simplex. Solvers default to the dual one.
        self._dual, self._deadline, self.solves = make_solver(_dual_of(model)), deadline, 0
        least = self._least(model.cost)
        self.bound = None if least is None else scaling.objective * (model.offset + least)

    def ranges(self, expressions: sparse.csr_array, known: Floats) -> Floats:
        """Narrows the `known` ranges of these rows: one row of lower ends, and one of upper."""
        found, margin = known.copy(), _RANGE_MARGIN * np.abs(known).max(axis=0)
        for side, sign in enumerate((1, -1)):
            for row in np.flatnonzero(np.isfinite(margin) & (margin > 0)):
                costs = sign * expressions[[row]].toarray()[0] * self._units
                if (least := self._least(costs)) is not None:
                    found[side, row] = sign * (least - margin[row])
        return np.clip(found, *known)

    def _least(self, costs: Floats) -> float | None:
        size, self.solves = np.abs(costs).max() or 1.0, self.solves + 1
        self._dual.set_row_bounds(np.arange(len(costs)), costs / size, costs / size)
        solution = self._dual.solve_objective(seconds_to(self._deadline))
        if solution.status == "time_limit":
            raise OutOfTimeError
        return None if solution.objective is None else -size * solution.objective


def _dual_of(model: LinearModel) -> LinearModel:
    """Returns the dual of the LP relaxation, negated. Its right-hand sides are the costs."""
    rows = model.rows
    matrix = sparse.vstack([rows.matrix, sparse.identity(len(model.cost))], "csr")
    lower, upper = np.append(rows.lower, model.lower), np.append(rows.upper, model.upper)
    is_equal = lower == upper
    below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero((upper < np.inf) & ~is_equal)
    cost = np.append(-lower[below], upper[above])
    least = np.append(np.where(is_equal[below], -np.inf, 0), np.zeros(len(above)))
    transposed = sparse.csr_array(sparse.vstack([matrix[below], -matrix[above]]).T)
    block = RowBlock(transposed, model.cost, model.cost)
    count = len(cost)
    return LinearModel(False, 0, cost, least, np.full(count, np.inf), np.zeros(count, bool), block)
