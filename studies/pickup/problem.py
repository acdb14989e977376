"""The cost of an order under one policy."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar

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
from ...instances.arrays import Bools, Floats, Ints
from .subproblems.blocks import BlockKinds, Blocks
from .subproblems.policy import Policy, in_precedence, priority_list

Order = tuple[int, ...]
"""The kind of every block, in turn. Any order will do: the policy and precedence rearrange it."""

B = TypeVar("B", bound=BlockKinds, covariant=True)

_CACHED_BLOCKS = 4_000_000


class OrderProblem(Problem[Order], Generic[B]):
    """The pick-up problem under one policy. A subproblem is the cost of an order."""

    noun, is_quick = "schedule", True

    def __init__(self, blocks: B, policy: Policy) -> None:
        self.blocks, self.policy, self.resolution = blocks, policy, blocks.cost_resolution
        kinds = priority_list(blocks)
        self._listed = np.repeat(kinds, blocks.count[kinds])
        self.listed = self.arranged(self._listed)
        self.cache_size = _CACHED_BLOCKS // len(self.listed)

    @property
    def has_one_order(self) -> bool:
        """Whether there is nothing to choose."""
        return self.policy.levels == len(self.blocks.count)

    @abstractmethod
    def cost(self, order: Order) -> float: ...

    @abstractmethod
    def split(self, order: Order | Ints) -> tuple[Ints, Ints]:
        """Returns the blocks that return, in turn, and those that stay unserved."""

    @abstractmethod
    def schedule(self, served: Ints) -> tuple[Floats, Floats]:
        """Returns the minute and the cost of each block, if these return in this order."""

    @abstractmethod
    def own_tree(
        self, context: Context, node_selection: str | None, is_exact: bool = False
    ) -> ProvingMaster[Order]:
        """Returns the study's branch-and-bound. With `is_exact`, its bound is always the LP's."""

    def assess(self, proposal: Proposal[Order], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        cost = known.get(proposal.candidate)
        return [proposal.candidate] if cost is None else Evaluation((cost,))

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self.cost

    def search_tree(
        self, context: Context, node_selection: str | None = None
    ) -> ProvingMaster[Order]:
        """Returns the study's tree. Added constraints void its dominance: then the solver's."""
        if context.constraints:
            return CutLoop(self.relaxation(context), context.budget.deadline, None)
        return self.own_tree(context, node_selection)

    # The modules of these parts import this one.

    def encoding(self) -> Encoding[Order]:
        from .encoding import OrderEncoding

        return OrderEncoding(self)

    def check(self, candidate: Order) -> Verdict:
        from .report import verdict_on

        return verdict_on(self, candidate)

    def in_turn(self, order: Order | Ints) -> Ints:
        """Returns the blocks in the turns that the policy and precedence give them."""
        kinds = np.asarray(order)
        if not np.array_equal(np.bincount(kinds), self.blocks.count):
            raise ValueError("an order must hold each block once")
        kinds = kinds[np.argsort(self.policy.level[kinds], kind="stable")]
        return in_precedence(kinds, self.blocks.before)

    def arranged(self, order: Order | Ints) -> Order:
        return tuple(np.concatenate(self.split(order)).tolist())

    def completed(self, kinds: Iterable[int]) -> Order:
        """Repairs a list of kinds: drops those that come too often, and appends those missing."""
        left, order = self.blocks.count.tolist(), []
        for kind in (*kinds, *self._listed.tolist()):
            if left[kind]:
                left[kind] -= 1
                order.append(kind)
        return self.arranged(tuple(order))


AnyProblem = OrderProblem[BlockKinds]


class PickupProblem(OrderProblem[Blocks]):
    """The pick-up problem whose time slots are the same in every order."""

    @property
    def has_one_order(self) -> bool:
        return super().has_one_order or self.blocks.capacity < self.blocks.steps.min()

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

    def own_tree(
        self, context: Context, node_selection: str | None, is_exact: bool = False
    ) -> ProvingMaster[Order]:
        from .master.trees import search_tree

        return search_tree(self, context, node_selection, is_exact)

    def cost(self, order: Order) -> float:
        served, dark = self.split(order)
        return float(self.schedule(served)[1].sum() + self.blocks.dark_cost[dark].sum())

    def split(self, order: Order | Ints) -> tuple[Ints, Ints]:
        blocks, kinds = self.blocks, self.in_turn(order)
        is_served = blocks.steps[kinds].cumsum() <= blocks.capacity
        if blocks.case.rules.indivisible and not is_served[-1]:
            self._fill_up(kinds, is_served)
        return kinds[is_served], kinds[~is_served]

    def schedule(self, served: Ints) -> tuple[Floats, Floats]:
        ends = self.blocks.steps[served].cumsum()
        return self.blocks.minutes[ends], self.blocks.cost[served, ends]

    def _fill_up(self, kinds: Ints, is_served: Bools) -> None:
        """Passes over each feeder that does not fit, and those that wait for it."""
        steps, before = self.blocks.steps[kinds].tolist(), self.blocks.before
        first = int(is_served.sum())
        room = self.blocks.capacity - sum(steps[:first])
        for place in range(first + 1, len(steps)):
            if steps[place] <= room and (
                before is None or not before[kinds[~is_served], kinds[place]].any()
            ):
                is_served[place], room = True, room - steps[place]
