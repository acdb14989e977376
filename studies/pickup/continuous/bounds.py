"""Sets up the interval-indexed relaxation of a problem, and solves its LP for the prices."""

from math import inf

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ....decomposition.algorithm import Context
from ....instances.arrays import Floats
from ....models.errors import seconds_to
from ....models.pickup.interval_indexed import IntervalIndexed, Intervals, LagrangianBound
from ....models.solver import MilpRequest, with_duals
from ..problem import Order
from .problem import ContinuousProblem

_INTERVALS_A_BLOCK, _MIN_INTERVALS, _MAX_INTERVALS = 20, 10, 600
_VARIABLES = 30_000
# The time to build and compile the LP, which cannot be interrupted.
_SECONDS_A_VARIABLE = 4e-5


class Bounds:
    """Lower bounds on the cost of finishing an order. Until `price` is called, power is free."""

    def __init__(self, problem: ContinuousProblem) -> None:
        self._problem, blocks, windows = problem, problem.blocks, problem.windows
        minutes = _interval_ends(problem)
        low = np.maximum(minutes[:-1], np.minimum(windows.earliest, 2 * minutes[-1])[:, None])
        served = blocks.least_costs(low, np.minimum(minutes[1:], windows.latest[:, None]))
        cost = np.column_stack([served, np.where(windows.may_stay_dark, blocks.dark_cost, inf)])
        self._data = Intervals(blocks.timeline, blocks.count, minutes, cost)
        self.lagrangian = LagrangianBound(self._data, np.zeros(len(minutes) - 1))

    @property
    def least_cost(self) -> float:
        blocks = self._problem.blocks
        soonest = self._problem.windows.earliest
        return self.lagrangian.rest([blocks.timeline.start], blocks.count, soonest).item()

    def price(self, context: Context) -> Order | None:
        """Takes the LP's duals as prices, and returns its rounded solution, if there is time."""
        data, deadline = self._data, context.budget.deadline
        seconds = seconds_to(deadline)
        if seconds is not None and seconds < _SECONDS_A_VARIABLE * data.cost.size:
            return None
        with PauseGC():
            lp = IntervalIndexed(data)
            solver = with_duals(context.make_solver, lp.model)
        request = MilpRequest(seconds_to(deadline), is_degenerate=True, duals=True)
        if (solution := solver.solve_milp(request).solution).status != "optimal":
            return None
        # Any prices give a valid bound, so it does not rely on the solver being right.
        prices = lp.prices(solution.duals[solver.rows(lp.model.covered)])
        self.lagrangian = LagrangianBound(data, prices)
        x = solution.values[solver.columns(lp.model.x)]
        return self._problem.arranged(lp.order(x, data.count))


def _interval_ends(problem: ContinuousProblem) -> Floats:
    """Cuts time finely where the greedy order picks up load, and coarsely after its last block."""
    blocks, latest = problem.blocks, float(problem.windows.latest_at[-1])
    affordable = _VARIABLES // (len(blocks.count) + len(blocks.timeline.time_constants))
    count = min(_INTERVALS_A_BLOCK * int(blocks.count.sum()), affordable, _MAX_INTERVALS)
    count = max(count, _MIN_INTERVALS)
    minutes = problem.timed(problem.greedy)[1]
    minutes = np.append(0, minutes[minutes < inf])
    early = np.interp(np.linspace(0, len(minutes) - 1, count), np.arange(len(minutes)), minutes)
    last = minutes[-1] or latest
    late = last * (1 + np.geomspace(1 / count, max(latest / last, 1), count // 5))
    # The start of a unit ends a plateau, on which a long interval would let load return too soon.
    bends = blocks.ramp.bends[: count // 5]
    return np.unique(np.minimum([*early, *late, *bends, latest], latest))
