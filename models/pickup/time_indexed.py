"""The time-indexed MILP for indivisible feeders: an order is a path through generation steps."""

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import (
    Binary,
    ConcreteModel,
    ConstraintList,
    NonNegativeReals,
    Objective,
    Var,
    VarList,
    quicksum,
)

from ...instances.arrays import Floats, Ints
from .sequencing import Sequencing

_LARGEST_COST = 1e5


class TimeIndexed:
    """The MILP. `x[feeder, end]` is an arc of the path; `stop[level, end]` leads to the next level.

    The objective is `(cost - offset) * scale`.
    """

    def __init__(self, feeders: Sequencing) -> None:
        self._feeders, self._steps = feeders, feeders.steps.tolist()
        costs = np.column_stack([feeders.possible_cost, feeders.possible_dark_cost])
        least = costs.min(axis=1)
        costs -= least[:, None]
        self.offset = float(least.sum())
        self.scale = _LARGEST_COST / float(costs[np.isfinite(costs)].max() or 1)
        self._arcs = np.argwhere(np.isfinite(feeders.possible_cost))
        self._ends = [np.flatnonzero(np.isfinite(row)).tolist() for row in feeders.possible_cost]

        self.model = model = ConcreteModel()
        model.x = Var([(feeder, end) for feeder, end in self._arcs.tolist()], within=Binary)
        model.dark = Var(np.flatnonzero(feeders.may_stay_dark).tolist(), within=Binary)
        spans = enumerate(feeders.level_ends)
        stops = [(level, end) for level, (low, high) in spans for end in range(low, high + 1)]
        model.stop = Var(stops, within=NonNegativeReals)
        self._write_once()
        self._write_path()
        self._write_precedence()
        self._write_no_room()
        costs *= self.scale
        model.cost = Objective(
            expr=quicksum(costs[index].item() * x for index, x in model.x.items())
            + quicksum(costs[feeder, -1].item() * dark for feeder, dark in model.dark.items())
        )

    def served(self, x: Floats) -> Ints:
        """Returns the restored feeders, in order."""
        feeder, end = self._arcs[x > 0.5].T
        return feeder[np.argsort(end)]

    def values(self, served: Ints) -> Floats:
        """Returns the values of `x`, then of `dark`, for these feeders restored in this order."""
        ends = np.zeros(len(self._steps), dtype=int)
        ends[served] = self._feeders.steps[served].cumsum()
        feeder, end = self._arcs.T
        return np.append(ends[feeder] == end, ends[self._feeders.may_stay_dark] == 0).astype(float)

    def _dark(self, feeder: int) -> Any:
        return self.model.dark[feeder] if self._feeders.may_stay_dark[feeder] else 0

    def _write_once(self) -> None:
        model = self.model
        model.once = ConstraintList()
        for feeder, ends in enumerate(self._ends):
            model.once.add(quicksum(model.x[feeder, end] for end in ends) + self._dark(feeder) == 1)

    def _write_path(self) -> None:
        model, levels = self.model, self._feeders.level.tolist()
        leaving: defaultdict[tuple[int, int], list[Any]] = defaultdict(list)
        arriving: defaultdict[tuple[int, int], list[Any]] = defaultdict(list, {(0, 0): [1]})
        for (feeder, end), x in model.x.items():
            leaving[levels[feeder], end - self._steps[feeder]].append(x)
            arriving[levels[feeder], end].append(x)
        for (level, end), stop in model.stop.items():
            leaving[level, end].append(stop)
            if level + 1 < len(self._feeders.level_ends):
                arriving[level + 1, end].append(stop)
        model.path = ConstraintList()
        for node in sorted({*leaving, *arriving}):
            model.path.add(quicksum(leaving[node]) == quicksum(arriving[node]))

    def _write_precedence(self) -> None:
        """Adds precedence: `lead` is 1 from the earlier feeder's end to the later one's start."""
        model = self.model
        model.lead, model.precedence = VarList(within=NonNegativeReals), ConstraintList()
        for earlier, later in np.column_stack(self._feeders.arcs).tolist():
            waiting = [(end, model.x[earlier, end]) for end in reversed(self._ends[earlier])]
            terms = []
            for end in self._ends[later]:
                while waiting and waiting[-1][0] <= end - self._steps[later]:
                    terms.append(waiting.pop()[1])
                lead = model.lead.add()
                model.precedence.add(lead == quicksum(terms) - model.x[later, end])
                terms = [lead]

    def _write_no_room(self) -> None:
        """Leaves a feeder unserved only if its level has no room or a predecessor is unserved."""
        model, feeders = self.model, self._feeders
        model.no_room = ConstraintList()
        for feeder, dark in model.dark.items():
            level = int(feeders.level[feeder])
            low, high = feeders.level_ends[level]
            full = range(max(low, high + 1 - self._steps[feeder]), high + 1)
            waits = np.flatnonzero(feeders.before[:, feeder]).tolist()
            excuses = [*(model.stop[level, end] for end in full), *map(self._dark, waits)]
            model.no_room.add(dark <= quicksum(excuses))
