"""The cost of an order in continuous time, under one policy."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Relaxation
from ....decomposition.bounding.master_model import MasterModel
from ....decomposition.contract import Evaluation, Proposal, ProvingMaster
from ....decomposition.neighbourhood import Neighbourhood
from ....instances.arrays import Floats, Ints
from ....models.pickup.windows import Windows, windows_of
from ..problem import Order, OrderProblem
from ..subproblems.blocks import ContinuousBlocks


class ContinuousProblem(OrderProblem[ContinuousBlocks]):
    """The pick-up problem with decaying cold load, or with feeders of any size."""

    @cached_property
    def windows(self) -> Windows:
        blocks = self.blocks
        return windows_of(blocks.timeline, blocks.count, self.policy.level, blocks.before)

    @property
    def has_one_order(self) -> bool:
        timeline = self.blocks.timeline
        return super().has_one_order or bool(timeline.peak.min() > timeline.most(decays=False))

    def assess(self, proposal: Proposal[Order], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        """The order itself is the cut: the master model works out what it has underpriced."""
        found = super().assess(proposal, known)
        if proposal.wants_cuts and isinstance(found, Evaluation):
            return replace(found, cuts=(proposal.candidate,))
        return found

    def timed(self, order: Order | Ints) -> tuple[Ints, Floats]:
        """Returns the blocks in turn, and the minute of each: infinity if it stays unserved."""
        kinds = self.in_turn(order)
        return kinds, self.blocks.timeline.minutes(kinds.tolist(), self._earlier)

    def cost(self, order: Order) -> float:
        return float(self.blocks.cost_at(*self.timed(order)).sum())

    def split(self, order: Order | Ints) -> tuple[Ints, Ints]:
        if not self.blocks.is_short:
            return self.in_turn(order), np.zeros(0, dtype=int)
        kinds, minutes = self.timed(order)
        return kinds[minutes < inf], kinds[minutes == inf]

    def schedule(self, served: Ints) -> tuple[Floats, Floats]:
        minutes = self.blocks.timeline.minutes(served.tolist())
        return minutes, self.blocks.cost_at(served, minutes)

    @cached_property
    def greedy(self) -> Order:
        """The order by Smith's rule: highest cost of waiting per unit of demand first."""
        blocks, minutes = self.blocks, self.timed(self.listed)[1]
        kinds = np.arange(len(blocks.count))
        first, last = (blocks.cost_at(kinds, np.full(len(kinds), t)) for t in (0, minutes.max()))
        kinds = np.argsort((first - last) / self.mean_demand, kind="stable")
        return self.arranged(np.repeat(kinds, blocks.count[kinds]))

    @cached_property
    def mean_demand(self) -> Floats:
        """What each kind draws on average, over half the time that the priority list takes."""
        timeline, minutes = self.blocks.timeline, self.timed(self.listed)[1]
        lasting = minutes[minutes < inf].max(initial=0) / 2 / timeline.time_constant
        share = np.divide(
            -np.expm1(-lasting), lasting, out=np.ones(len(lasting)), where=lasting > 0
        )
        return timeline.steady + share * timeline.excess

    @cached_property
    def _earlier(self) -> list[tuple[int, ...]]:
        return [] if self.blocks.before is None else [each.after for each in self.blocks.case.loads]

    # The modules of these parts import this one.

    def neighbourhood(self) -> Neighbourhood[Order, Any]:
        from .neighbourhood import ContinuousRelocations

        return ContinuousRelocations(self)

    def master_model(self, formulation: str | None = None) -> MasterModel[Order]:
        from ..master.model import formulation_for
        from .model import PositionModel

        formulation_for(self.blocks.case, formulation)
        return PositionModel(self)

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Order]:
        from .model import position_milp

        return position_milp(self, context)

    def own_tree(
        self, context: Context, node_selection: str | None, is_exact: bool = False
    ) -> ProvingMaster[Order]:
        from .tree import search_tree

        return search_tree(self, context, node_selection, is_exact)
