"""The master model in continuous time: blocks are assigned to positions, and cuts price them."""

from collections.abc import Hashable, Sequence
from math import inf
from typing import Any

import numpy as np
from pyomo.core import (
    Binary,
    ConcreteModel,
    ConstraintList,
    NonNegativeReals,
    Objective,
    Var,
    quicksum,
)

from ....decomposition.algorithm import Context
from ....decomposition.bounding.master_model import MasterModel, Reader
from ....decomposition.bounding.model_relaxation import ModelRelaxation
from ....instances.arrays import Floats
from ..master.model import require_small
from ..problem import Order
from .bounds import Bounds
from .problem import ContinuousProblem

_LARGEST_COST = 1e4
_NEGLIGIBLE = 1e-7


class PositionModel(MasterModel[Order]):
    """`x[kind, position]` pays the least cost in the position's time window, and `extra` the rest.

    A block's minute follows from the blocks before it. So an optimality cut gives a position its
    true cost wherever the order begins as one that has been evaluated.
    """

    is_decided_by_integers = True
    caveat = "It prices each position at its least cost, until cuts raise that for an order."

    def __init__(self, problem: ContinuousProblem) -> None:
        self._problem, blocks = problem, problem.blocks
        require_small(blocks, len(blocks.count) * len(problem.listed))
        self._least = least = _least_costs(problem)
        by_position = least.min(axis=0)
        self._pairs, self._cut = np.argwhere(np.isfinite(least)), set[Order]()
        self.offset = float(by_position.sum())
        costs = blocks.cost_at(*problem.timed(problem.listed))
        spread = max(np.abs(costs).max(), (least - by_position)[np.isfinite(least)].max())
        self.scale = _LARGEST_COST / float(spread or 1)

        self.model = model = ConcreteModel()
        model.x = x = Var([(kind, at) for kind, at in self._pairs.tolist()], within=Binary)
        model.extra = Var(range(len(by_position)), within=NonNegativeReals)
        model.placed, model.filled, model.precedence, model.cuts = (
            ConstraintList() for _ in range(4)
        )
        positions = [np.flatnonzero(row).tolist() for row in np.isfinite(least)]
        for kind, count in enumerate(blocks.count.tolist()):
            model.placed.add(quicksum(x[kind, at] for at in positions[kind]) == count)
        for at, column in enumerate(np.isfinite(least).T):
            model.filled.add(quicksum(x[kind, at] for kind in np.flatnonzero(column).tolist()) == 1)
        for later, load in enumerate(blocks.case.loads):
            for earlier in load.after:
                first, second = (
                    quicksum((at + 1) * x[kind, at] for at in positions[kind])
                    for kind in (earlier, later)
                )
                model.precedence.add(first + 1 <= second)
        reduced = self.scale * (least - by_position)
        model.cost = Objective(
            expr=quicksum(reduced[index].item() * each for index, each in x.items())
            + quicksum(model.extra.values())
        )
        self.variables = list(x.values())

    @property
    def decisions(self) -> list[dict[str, Any]]:
        """A block that is passed over has a position too."""
        blocks = self._problem.blocks
        names = [blocks.case.loads[index].name for index in blocks.load]
        return [
            {
                "load": names[kind],
                "size": float(blocks.size[kind]),
                "position": at + 1,
                "variable": x,
            }
            for (kind, at), x in self.model.x.items()
        ]

    def decode(self, values: Reader) -> Order:
        kinds, positions = self._pairs[values(self.model.x) > 0.5].T
        return tuple(kinds[np.argsort(positions)].tolist())

    def start(self, candidate: Order) -> Floats:
        kinds, positions = self._pairs.T
        return (self._problem.in_turn(candidate)[positions] == kinds).astype(float)

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any]:
        model, written = self.model, []
        for cut in cuts:
            assert isinstance(cut, tuple)
            order, extras = self._extras(cut)
            for at, extra in enumerate(extras.tolist()):
                if extra > _NEGLIGIBLE and (prefix := order[: at + 1]) not in self._cut:
                    self._cut.add(prefix)
                    is_prefix = quicksum(model.x[k, place] for place, k in enumerate(prefix)) - at
                    written.append(model.cuts.add(model.extra[at] >= extra * is_prefix))
        return written

    def correct(self, candidate: Order, cuts: Sequence[Hashable]) -> None:
        for at, extra in enumerate(self._extras(candidate)[1].tolist()):
            self.model.extra[at].set_value(max(extra, 0))

    def _extras(self, order: Order) -> tuple[Order, Floats]:
        """Returns the blocks in turn, and what each costs above its least, in the model's scale."""
        kinds, minutes = self._problem.timed(order)
        least = self._least[kinds, np.arange(len(kinds))]
        extras = self.scale * (self._problem.blocks.cost_at(kinds, minutes) - least)
        return tuple(kinds.tolist()), extras


def position_milp(
    problem: ContinuousProblem, context: Context
) -> ModelRelaxation[Order, PositionModel]:
    """The master model on its solver. Its own bound rises slowly, so it starts from the LP's."""
    require_small(problem.blocks, len(problem.blocks.count) * len(problem.listed))
    bounds = Bounds(problem)
    bounds.price(context)
    return ModelRelaxation(
        lambda: PositionModel(problem), context, bounds.least_cost, problem.resolution
    )


def _least_costs(problem: ContinuousProblem) -> Floats:
    """Returns each kind's least cost in each position, or infinity where it cannot stand."""
    blocks, windows = problem.blocks, problem.windows
    earliest = np.minimum(windows.earliest, 2 * windows.latest_at[-1] + 1)
    least = blocks.least_costs(
        np.maximum(earliest[:, None], windows.earliest_at), windows.latest_at
    )
    may_stay_dark = windows.may_stay_dark[:, None] & ~windows.is_served_at
    least = np.minimum(least, np.where(may_stay_dark, blocks.dark_cost[:, None], inf))
    return np.where(problem.policy.level[:, None] == windows.level_at, least, inf)
