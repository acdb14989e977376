"""Little's bound for indivisible feeders, each relaxed into blocks of one step."""

import numpy as np

from ...heuristics.branch_and_bound import Bounded, Node
from ...models.pickup.sequencing import Sequencing
from ...models.pickup.transport import Transport
from .prefixes import Prefix, PrefixTree
from .problem import Order, PickupProblem


class ShareTree(PrefixTree):
    """A block costs its share of the least that its feeder can cost while covering that slot.

    The last slot holds the unserved blocks. These may also fill steps that stay unused.
    """

    def __init__(self, problem: PickupProblem, feeders: Sequencing) -> None:
        from scipy.ndimage import minimum_filter1d

        super().__init__(problem, feeders)
        covering = [
            minimum_filter1d(cost, steps, mode="constant", cval=np.inf, origin=-(steps // 2))
            for cost, steps in zip(feeders.possible_cost, feeders.steps.tolist(), strict=True)
        ]
        shares = np.column_stack([np.array(covering), feeders.possible_dark_cost])
        unused = slice(feeders.least_end + 1, None)
        shares[:, unused] = np.minimum(shares[:, unused], shares[:, -1:])
        self._shares = shares / feeders.steps[:, None]

    def tighten(self, node: Node[Prefix], cutoff: float) -> Bounded[Prefix, Order]:
        prefix, is_left = node.state, self._is_left(node.state)
        shares, blocks = self._shares[is_left, prefix.end + 1 :], self._feeders.steps[is_left]
        room = np.ones(shares.shape[1], dtype=int)
        room[-1] = blocks.sum() - room[:-1].sum()
        table = Transport(shares[:, room > 0], blocks, room[room > 0])
        least = prefix.cost + table.least_cost(*table.reductions())
        return Bounded(Node(max(node.bound, least), prefix))
