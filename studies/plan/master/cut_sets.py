"""Cut-set inequalities: the lines around a bus set, less any one circuit, must carry its needs.

These are its deficit inwards and its wind outwards, less what the limits allow to shed or curtail.
"""

from collections.abc import Iterator

import numpy as np

from ....instances.arrays import Bools, Floats, Ints
from ....models.dc.benders_subproblem import Duals
from .cuts import Cut
from .expectation import StageExpectation, Winds

SHEDDING, CURTAILMENT = 0, 1


def least_capacity_mw(short_mw: Floats, chances: Floats, allowed_mw: float) -> Floats:
    """Returns the capacity at which the mean of what stays short falls to `allowed_mw`.

    The states run along the last axis.
    """
    order = np.argsort(-short_mw)
    sums_mw = (chances[order] * np.take_along_axis(short_mw, order, -1)).cumsum(-1)
    return ((sums_mw - allowed_mw) / chances[order].cumsum(-1)).max(-1)


class CutSets:
    def __init__(self, expectation: StageExpectation, existing: Ints) -> None:
        self._expectation, self._existing = expectation, existing
        self._switched, self._grid = expectation.switched, expectation.switched.grid
        outages = expectation.outages
        self._owned = [each for each in outages.contingencies if each.owner is not None]
        self._chance = np.zeros(len(existing))
        """The lowest outage probability that a circuit of each kind can have in any plan."""
        most_weight = outages.total(self._switched.most)
        for each in self._owned:
            self._chance[each.owner] = each.weight / most_weight
        self._fewest_to_fail = np.ones(len(existing), int)
        """How many circuits of each kind make sure that its outage counts."""
        if outages.listed:
            self._fewest_to_fail += ~outages.listed.always_fails

    def connection(self, members: Bools) -> Iterator[Cut]:
        """Yields a cut that keeps the set connected to the rest, if it is connected initially."""
        if self._existing[edge := self._edge(members)].any():
            yield self._cut(1.0 * edge[:, None] * (self._switched.counts > 0), 1)

    def around(self, members: Bools, loss: int) -> Iterator[Cut]:
        """Yields capacity cuts for each connected part of the set and of its complement."""
        is_inner = 1 * ~self._edge(members)
        part = self._grid.references(is_inner)
        for each in np.unique(part):
            yield from self.capacity((part == each) == members[each], loss)

    def capacity(self, members: Bools, loss: int) -> Iterator[Cut]:
        prices = Duals(np.where(members, 1.0 - 2 * loss, 0.0), np.zeros(len(self._existing)))
        carried_mw = -prices.of_lines(self._switched, ())
        limit_mw = self._expectation.limits_mw[loss]
        needed_mw = self._needed_mw(prices, loss, self._expectation.winds, limit_mw)
        if needed_mw <= 0:
            return
        edge = self._edge(members)
        fails = edge & (self._chance > 0) & np.isfinite(carried_mw[:, 1])
        after_mw = 0.0
        if fails.any() and (loss == SHEDDING or self._owned[0].counts_curtailment):
            allowed_mw = limit_mw / self._chance[fails].min()
            after_mw = self._needed_mw(prices, loss, self._owned[0].winds, allowed_mw)
        if after_mw <= 0:
            yield self._cut(carried_mw, needed_mw)
            return
        # Some circuit can always fail: at least the smallest, and a larger one if it is built.
        lost_mw = np.where(fails, carried_mw[:, 1], 0)
        smallest_mw = np.where(self._fewest_to_fail == 1, lost_mw, 0)[edge].min()
        yield self._cut(carried_mw, max(needed_mw, after_mw + smallest_mw))
        for line in np.flatnonzero(lost_mw > smallest_mw):
            left_mw = carried_mw.copy()
            left_mw[line, self._fewest_to_fail[line] :] -= lost_mw[line] - smallest_mw
            yield self._cut(left_mw, after_mw + smallest_mw)

    def _needed_mw(self, prices: Duals, loss: int, winds: Winds, allowed_mw: float) -> float:
        """Returns the capacity at which the mean loss over the winds falls to `allowed_mw`."""
        short_mw = prices.of_sources(winds.sources, (1 - loss, loss), winds.mw)
        return float(least_capacity_mw(short_mw, winds.chances, allowed_mw))

    def _edge(self, members: Bools) -> Bools:
        return members[self._grid.from_index] != members[self._grid.to_index]

    def _cut(self, gain: Floats, needed: float) -> Cut:
        return Cut.of(self._expectation.stage, self._switched, gain, needed)
