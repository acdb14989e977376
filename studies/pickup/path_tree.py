"""Bounds prefixes by the Lagrangian path relaxation, with multipliers found once at the root."""

from functools import lru_cache

import numpy as np

from ...heuristics.branch_and_bound import Bounded, Node
from ...instances.arrays import Floats, Ints
from ...models.pickup.sequencing import Sequencing
from .moves import by_urgency
from .paths import Paths
from .prefixes import Prefix, PrefixTree
from .pricing import Pricing
from .problem import Order, PickupProblem

# Above this value of feeders² times steps, the path ignores the adjacent-swap dominance rule.
_MAX_PAIRS = 50_000_000
_PAIRS_A_TURN, _STEPS_A_TURN = 10_000_000, 10


class PathTree(PrefixTree):
    def __init__(self, problem: PickupProblem, feeders: Sequencing) -> None:
        super().__init__(problem, feeders)
        pairs, may_follow = self._count**2 * feeders.capacity, None
        if pairs <= _MAX_PAIRS:
            ends, last = range(feeders.capacity + 1), self._all[:, None]
            may_follow = np.array([self.may_follow(end, last) for end in ends])
        self._steps_a_turn = min(_PAIRS_A_TURN // pairs + 1, _STEPS_A_TURN)
        self._paths, greedy = Paths(feeders, may_follow), by_urgency(problem)
        self._pricing = Pricing(feeders, self._paths, problem.split(greedy)[0])
        self._greedy_cost = problem.cost(greedy)
        self._fixed = lru_cache(1)(self._all_but_the_path)

    def tighten(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        prefix = node.state
        if not prefix.order:
            return self._price(node, cutoff)
        least = self._fixed(prefix) + self._pricing.best.to_go[prefix.end, prefix.order[-1]].item()
        return Bounded(Node(max(node.bound, least), prefix))

    def estimates(self, node: Node[Prefix], nexts: Ints) -> Floats:
        priced, end = self._pricing.best, node.state.end
        onward = priced.to_go[self._paths.next_end[end, nexts], nexts]
        return self._fixed(node.state) + priced.next_cost[end, nexts] + onward

    def _all_but_the_path(self, prefix: Prefix) -> float:
        return prefix.cost + self._paths.rest(self._pricing.best, self._is_left(prefix), prefix.end)

    def _price(self, root: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        pricing, target = self._pricing, min(self._greedy_cost, cutoff)
        orders = [self._problem.completed(pricing.step(target)) for _ in range(self._steps_a_turn)]
        return Bounded(
            Node(max(root.bound, pricing.bound), root.state),
            min(orders, key=self._problem.cost),
            "branch" if pricing.is_settled or pricing.bound >= cutoff else "bound again",
        )
