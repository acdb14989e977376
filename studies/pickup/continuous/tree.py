"""The prefix tree in continuous time. A node is the first few blocks, and a branch adds one."""

from dataclasses import replace
from math import exp, inf
from typing import NamedTuple

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.contract import ProvingMaster
from ....heuristics.branch_and_bound import Bounded, BranchAndBound, Node
from ....instances.arrays import Ints
from ....models.pickup.cold_load import Demand
from ..master.trees import tree_settings
from ..problem import Order
from .bounds import Bounds
from .problem import ContinuousProblem

# About 200 MB of prefixes, to test others for dominance.
_REMEMBERED_NUMBERS, _NUMBERS_A_PREFIX = 25_000_000, 60
_MAX_COMPARED = 40
# A node takes as long as several evaluations, so short turns leave a local search its share.
_NODES_A_TURN = 150


class Prefix(NamedTuple):
    earlier: Order
    """All but its `last` block. Siblings share this, to save memory."""
    last: Order
    members: int
    """The number of its blocks of each kind, as the digits of one integer."""
    demand: Demand
    cost: float

    @property
    def order(self) -> Order:
        return self.earlier + self.last


def search_tree(
    problem: ContinuousProblem, context: Context, node_selection: str | None, is_exact: bool
) -> ProvingMaster[Order]:
    """With the bound `little`, no LP is solved."""
    is_little = problem.blocks.case.rules.bound == "little" and not is_exact
    tree = ContinuousTree(problem, None if is_little else context)
    settings = tree_settings(context, node_selection, is_little, tree.numbers_a_node)
    settings = replace(settings, nodes_a_turn=_NODES_A_TURN)
    return BranchAndBound(tree.root, tree.branch, tree.bound, settings)


class ContinuousTree:
    """A tree of prefixes with one dominance rule, and a Lagrangian bound on the blocks left.

    Two orders of the same blocks leave different cold loads, so cost alone does not compare them.
    One dominates if it also ends no later and leaves no more cold load at any later time. Each
    later block then returns no later, which is no worse only if no cost that is left ever falls.
    """

    def __init__(self, problem: ContinuousProblem, lp_context: Context | None) -> None:
        self._problem, self._blocks, self._lp_context = problem, problem.blocks, lp_context
        blocks, self._bounds = problem.blocks, Bounds(problem)
        self._timeline, age = blocks.timeline, blocks.case.rules.outage_age_min
        rising_from = blocks.unit_costs.rising_from(age + float(problem.windows.latest_at[-1]))
        self._rising_from = rising_from[blocks.load] - age
        self._digits = [1]
        for count in blocks.count.tolist():
            self._digits.append(self._digits[-1] * (count + 1))
        self._earlier, self._later = _precedence_arcs(problem)
        self._undominated: dict[int, list[Prefix]] = {}
        self.numbers_a_node = int(blocks.count.sum()) // len(blocks.count) + 4 * len(
            self._timeline.time_constants
        )
        self._memory = _REMEMBERED_NUMBERS // (self.numbers_a_node + _NUMBERS_A_PREFIX)
        self.root = Node(self._bounds.least_cost, Prefix((), (), 0, self._timeline.start, 0.0))

    def bound(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        prefix = node.state
        if context := self._lp_context:
            self._lp_context = None
            rounded = self._bounds.price(context)
            root = Node(max(node.bound, self._bounds.least_cost), prefix)
            return Bounded(root, rounded, "bound again")
        left = self._left(prefix)
        others = (each for each in self._undominated.get(prefix.members, ()) if each is not prefix)
        rising_from = self._rising_from[left > 0].max(initial=-inf)
        if any(self._dominates(each, prefix, rising_from) for each in others):
            return Bounded(Node(inf, prefix))
        if len(self._due(prefix, left)):
            return Bounded(node)
        cost = prefix.cost + float(self._blocks.dark_cost @ left)
        return Bounded(Node(cost, prefix), self._problem.completed(prefix.order), "close")

    def branch(self, node: Node[Prefix], cutoff: float) -> list[Node[Prefix]]:
        prefix, left = node.state, self._left(node.state)
        nexts = self._due(prefix, left)
        kinds = np.flatnonzero(left).tolist()
        after = {k: demand for k in kinds if (demand := self._timeline.after(prefix.demand, k))}
        # No block returns sooner than it would as the next.
        soonest = np.full(len(left), inf)
        soonest[list(after)] = [demand.minute for demand in after.values()]
        demands = [after[kind] for kind in nexts.tolist()]
        costs = prefix.cost + self._blocks.cost_at(nexts, soonest[nexts])
        bounds = costs + self._bounds.lagrangian.rest(demands, left, soonest, nexts)
        rising_from, order, children = self._rising_from[kinds].max().item(), prefix.order, []
        for at in np.argsort(bounds, kind="stable")[: (bounds < cutoff).sum()].tolist():
            kind = int(nexts[at])
            members = prefix.members + self._digits[kind]
            child = Prefix(order, (kind,), members, demands[at], costs[at].item())
            if self._is_undominated(child, rising_from):
                children.append(Node(max(bounds[at].item(), node.bound), child))
        return children

    def _left(self, prefix: Prefix) -> Ints:
        count = self._blocks.count
        return count - np.bincount(np.array(prefix.order, dtype=int), minlength=len(count))

    def _due(self, prefix: Prefix, left: Ints) -> Ints:
        """Returns the kinds that fit and wait for no other, in the first level that has any."""
        timeline, demand, level = self._timeline, prefix.demand, self._problem.policy.level
        is_ready = (left > 0) & (demand.steady + timeline.peak <= timeline.most(demand.decays))
        is_ready[self._later[left[self._earlier] > 0]] = False
        return np.flatnonzero(is_ready & (level == level.min(where=is_ready, initial=len(level))))

    def _dominates(self, one: Prefix, other: Prefix, rising_from: float) -> bool:
        if one.cost > other.cost:
            return False
        if not self._timeline.decays:  # the same blocks then end at the same minute
            return True
        if not rising_from <= one.demand.minute <= other.demand.minute:
            return False
        # A pick-up leaves no generation spare, so the earlier one has less cold load in all. That
        # lasts for ever if the same holds of all that is slower than each time constant.
        constants, more = self._timeline.time_constants, 0.0
        for at in range(len(constants) - 1, 0, -1):
            remaining = exp((one.demand.minute - other.demand.minute) / constants[at])
            more += one.demand.excess[at] * remaining - other.demand.excess[at]
            if more > 0:
                return False
        return True

    def _is_undominated(self, prefix: Prefix, rising_from: float) -> bool:
        """Records the prefix in place of those that it dominates, unless it is dominated."""
        others = self._undominated.get(prefix.members, [])
        if any(self._dominates(each, prefix, rising_from) for each in others):
            return False
        kept = [each for each in others if not self._dominates(prefix, each, rising_from)]
        if self._memory > 0 or len(kept) < len(others):
            self._memory += len(others) - len(kept) - 1
            self._undominated[prefix.members] = [*kept[-_MAX_COMPARED:], prefix]
        return True


def _precedence_arcs(problem: ContinuousProblem) -> tuple[Ints, Ints]:
    """Returns the earlier and the later kind of each arc. Identical feeders keep their order."""
    blocks = problem.blocks
    loads, before = blocks.case.loads, blocks.before
    arcs = [(earlier, later) for later, load in enumerate(loads) for earlier in load.after]
    if blocks.case.rules.indivisible and blocks.case.rules.skip_identical:
        last: dict[object, int] = {}
        for index, load in enumerate(loads):
            waiting = None if before is None else before[index].tobytes()
            key = (
                replace(load, name="", levels=(), priority=0),
                problem.policy.level[index],
                waiting,
            )
            if key in last:
                arcs.append((last[key], index))
            last[key] = index
    earlier, later = np.array(arcs, dtype=int).reshape(-1, 2).T
    return earlier, later
