"""The LP of one SLP step: the best move of the controls under linearised limits."""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ...instances.arrays import Floats
from ..errors import SolverError
from ..solver import SolverFactory, with_duals

# The LP is scaled up by this factor, or the last steps would be within the solver's tolerance.
_ZOOM = 1e3


@dataclass(frozen=True)
class Step:
    move: Floats
    excess: Floats
    """The predicted excess over each limit after the move."""
    prices: Floats
    """The dual of each limit."""


def step_model(controls: int, limits: int) -> pyo.ConcreteModel:
    """Builds the LP `slope @ (up - down) - excess <= room`. Each step fills in the numbers."""
    model = pyo.ConcreteModel()
    model.up = pyo.Var(range(controls), bounds=(0, 0))
    model.down = pyo.Var(range(controls), bounds=(0, 0))
    model.excess = pyo.Var(range(limits), domain=pyo.NonNegativeReals)
    model.limit = pyo.Constraint(range(limits), rule=lambda m, i: -m.excess[i] <= 0)
    model.merit = pyo.Objective(expr=pyo.quicksum(model.excess.values()))
    return model


class StepLp:
    """A compiled step LP with room for up to the given numbers of controls and limits."""

    def __init__(self, make_solver: SolverFactory, controls: int, limits: int) -> None:
        model = step_model(controls, limits)
        self.solver = solver = with_duals(make_solver, model)
        self._moves = np.append(solver.columns(model.up), solver.columns(model.down))
        self._excess, self._rows = solver.columns(model.excess), solver.rows(model.limit)
        self._slopes = sparse.coo_array((0, 0))

    def set_slopes(self, slopes: sparse.coo_array) -> None:
        """Sets the sensitivities, with a row per limit and a column per control."""
        self._slopes, rows, count = slopes, self._rows[slopes.row], len(self._moves)
        places = np.append(rows, rows), np.append(slopes.col, slopes.col + count // 2)
        both = sparse.coo_array(
            (np.append(slopes.data, -slopes.data), places), (len(self._rows), count)
        )
        self.solver.set_columns(self._moves, both)

    def set_aim(self, gain: Floats, friction: float, penalty: float) -> None:
        """Sets the objective. Moves cost `friction` either way, so that idle controls stay put."""
        self.solver.set_costs(self._moves, self._by_move(friction - gain, friction + gain))
        self.solver.set_costs(self._excess, np.full(len(self._excess), penalty))

    def solve(self, room: Floats, least: Floats, most: Floats) -> Step:
        """Solves for a move between `least` and `most`, where `least <= 0 <= most`."""
        solver, limits, controls = self.solver, len(room), len(most)
        longest = _ZOOM * self._by_move(most, -least)
        solver.set_bounds(self._moves, np.zeros(len(longest)), longest)
        upper = np.full(len(self._rows), np.inf)
        upper[:limits] = _ZOOM * room
        solver.set_row_bounds(self._rows, np.full(len(upper), -np.inf), upper)
        solution = solver.solve(duals=True)
        if solution.status != "optimal":
            raise SolverError(
                f"the LP of a step, which always has an optimum, is {solution.status}"
            )
        up, down = solution.values[self._moves].reshape(2, -1)[:, :controls]
        move = np.clip((up - down) / _ZOOM, least, most)
        over = self._slopes @ move - room
        prices = -solution.duals[self._rows[:limits]]
        return Step(move, np.maximum(over, 0), np.maximum(prices, 0.0))

    def _by_move(self, up: Floats, down: Floats) -> Floats:
        values = np.zeros((2, len(self._moves) // 2))
        values[:, : len(up)] = up, down
        return values.ravel()
