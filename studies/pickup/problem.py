"""The cost of an order under one policy."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...decomposition.algorithm import Context
from ...decomposition.bounding.cut_loop import CutLoop, Relaxation
from ...decomposition.bounding.master_model import MasterModel
from ...decomposition.contract import (
    Evaluation,
    Problem,
    Proposal,
    ProvingMaster,
    Subproblem,
    Verdict,
)
from ...decomposition.encoding import Encoding
from ...decomposition.neighbourhood import Neighbourhood
from ...instances.arrays import Bools, Ints
from .subproblems.blocks import Blocks
from .subproblems.policy import Policy, in_precedence, priority_list

Order = tuple[int, ...]
"""The kind of every block, in turn. Any order will do: the policy and precedence rearrange it."""

_CACHED_BLOCKS = 4_000_000


class PickupProblem(Problem[Order]):
    """The pick-up problem under one policy. A subproblem is the cost of an order."""

    noun, is_quick = "schedule", True

    def __init__(self, blocks: Blocks, policy: Policy) -> None:
        self.blocks, self.policy, self.resolution = blocks, policy, blocks.cost_resolution
        kinds = priority_list(blocks)
        self._listed = np.repeat(kinds, blocks.count[kinds])
        self.listed = self.arranged(self._listed)
        self.cache_size = _CACHED_BLOCKS // len(self.listed)

    @property
    def has_one_order(self) -> bool:
        """That there is nothing to choose."""
        blocks = self.blocks
        return self.policy.levels == len(blocks.count) or blocks.capacity < blocks.steps.min()

    def assess(self, proposal: Proposal[Order], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        cost = known.get(proposal.candidate)
        return [proposal.candidate] if cost is None else Evaluation((cost,))

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self.cost

    # The modules of these parts import this one.

    def encoding(self) -> Encoding[Order]:
        from .encoding import OrderEncoding

        return OrderEncoding(self)

    def neighbourhood(self) -> Neighbourhood[Order, Any]:
        from .neighbourhood import Relocations

        return Relocations(self)

    def master_model(self, formulation: str | None = None) -> MasterModel[Order]:
        from .master.model import BlockModel, FeederModel, formulation_for

        name, is_whole = (
            formulation_for(self.blocks.case, formulation),
            self.blocks.case.rules.indivisible,
        )
        return FeederModel(self) if is_whole else BlockModel(self, name)

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Order]:
        from .master.model import PickupMilp

        return PickupMilp(self, context)

    def search_tree(
        self, context: Context, node_selection: str | None = None
    ) -> ProvingMaster[Order]:
        """Its dominance rules do not hold under added constraints, so the solver's tree serves."""
        from .master.trees import search_tree

        if context.constraints:
            return CutLoop(self.relaxation(context), context.budget.deadline, None)
        return search_tree(self, context, node_selection)

    def check(self, candidate: Order) -> Verdict:
        from .report import verdict_on

        return verdict_on(self, candidate)

    def cost(self, order: Order) -> float:
        blocks, (served, dark) = self.blocks, self.split(order)
        ends = blocks.steps[served].cumsum()
        return float(blocks.cost[served, ends].sum() + blocks.dark_cost[dark].sum())

    def split(self, order: Order | Ints) -> tuple[Ints, Ints]:
        """The blocks that return, in turn, and those that stay unserved."""
        blocks, kinds = self.blocks, np.asarray(order)
        if not np.array_equal(np.bincount(kinds), blocks.count):
            raise ValueError("an order must hold each block once")
        kinds = kinds[np.argsort(self.policy.level[kinds], kind="stable")]
        kinds = in_precedence(kinds, blocks.before)
        is_served = blocks.steps[kinds].cumsum() <= blocks.capacity
        if blocks.case.rules.indivisible and not is_served[-1]:
            self._fill_up(kinds, is_served)
        return kinds[is_served], kinds[~is_served]

    def arranged(self, order: Order | Ints) -> Order:
        return tuple(np.concatenate(self.split(order)).tolist())

    def completed(self, kinds: Iterable[int]) -> Order:
        """Without those that come too often, and with those that are missing at the end."""
        left, order = self.blocks.count.tolist(), []
        for kind in (*kinds, *self._listed.tolist()):
            if left[kind]:
                left[kind] -= 1
                order.append(kind)
        return self.arranged(tuple(order))

    def _fill_up(self, kinds: Ints, is_served: Bools) -> None:
        """A feeder that does not fit is passed over, and so are those that wait for it."""
        steps, before = self.blocks.steps[kinds].tolist(), self.blocks.before
        first = int(is_served.sum())
        room = self.blocks.capacity - sum(steps[:first])
        for place in range(first + 1, len(steps)):
            if steps[place] <= room and (
                before is None or not before[kinds[~is_served], kinds[place]].any()
            ):
                is_served[place], room = True, room - steps[place]
