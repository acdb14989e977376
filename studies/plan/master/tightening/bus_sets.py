"""Rounded cut-set inequalities at fractional points, on bus sets that are grown from many seeds.

The circuits round a set, less any one that can fail, must carry its need. Each counts at no more
than the need, and mixed-integer rounding by a common rating makes that a number of circuits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .....instances.arrays import Bools, Floats, Ints
from ..cut_sets import CURTAILMENT, SHEDDING, least_capacity_mw
from ..cuts import Cut
from ..expectation import StageExpectation, Winds
from .rounding import LEAST_REMAINDER, Rounded, mir

_MOST_SEEDS, _LARGEST_SET, _NOISE = 100, 40, 0.3
_MOST_RATINGS, _MOST_WINDS = 3, 30
_MOST_CUTS, _LEAST_EFFICACY = 30, 0.02


class _Shortage(NamedTuple):
    """What each bus lacks in some wind states. A set lacks at least the sum over its buses."""

    mw: Floats
    chances: Floats
    loss: int
    is_after_outage: bool


class BusSets:
    """The cut-set separator of one stage."""

    def __init__(self, expectation: StageExpectation, rng: np.random.Generator) -> None:
        self._expectation, self._rng = expectation, rng
        self._switched = switched = expectation.switched
        self._grid, self._rating_mw = switched.grid, np.abs(switched.flow_range_mw).max(axis=0)
        is_rated = (self._rating_mw > 0) & (self._rating_mw < np.inf)
        ratings, times = np.unique(self._rating_mw[is_rated], return_counts=True)
        self._divisors = ratings[np.argsort(-times, kind="stable")[:_MOST_RATINGS]]
        losses = [SHEDDING, CURTAILMENT][: 1 + bool(expectation.winds.mw.any())]
        self._shortages = [self._shortage(expectation.winds, loss, False) for loss in losses]
        certain = [
            each
            for each in expectation.outages.contingencies
            if each.owner is not None and (not each.listed or each.listed.always_fails[each.owner])
        ]
        self._fails = np.isin(
            np.arange(self._grid.line_count), [each.owner or 0 for each in certain]
        )
        self._least_weight = min((each.weight for each in certain), default=1.0)
        if certain:
            self._shortages.append(self._shortage(certain[0].winds, SHEDDING, True))

    def cuts(self, levels: Floats, most_weight: float) -> list[Cut]:
        """Returns cuts that remove these levels, and no plan whose outages weigh `most_weight`."""
        switched, grid, expectation = self._switched, self._grid, self._expectation
        shares = switched.shares_of(levels)
        sets = self._grown((shares * switched.counts).sum(axis=1))
        edges = sets[:, grid.from_index] != sets[:, grid.to_index]
        found: list[Rounded] = []
        for shortage in self._shortages:
            allowed_mw = expectation.limits_mw[shortage.loss]
            if shortage.is_after_outage:
                allowed_mw *= most_weight / self._least_weight
            need_mw = least_capacity_mw(sets @ shortage.mw, shortage.chances, allowed_mw)
            is_short = (need_mw > 100 * expectation.zero_mw) & edges.any(axis=1)
            fails = self._fails & shortage.is_after_outage
            for divisor in self._divisors:
                (kept,) = np.nonzero(is_short & (need_mw % divisor > LEAST_REMAINDER * divisor))
                found += self._rounded(edges[kept], need_mw[kept], divisor, fails, shares)
        found.sort(key=lambda each: -each.efficacy)
        cuts = (Cut.of(expectation.stage, switched, *each[1:]) for each in found[:_MOST_CUTS])
        return [cut for cut in cuts if cut.removes(levels)]

    def _rounded(
        self, edges: Bools, need_mw: Floats, divisor: Floats, fails: Bools, shares: Floats
    ) -> Iterator[Rounded]:
        """Yields the most violated of these sets' inequalities."""
        counts, (owner, line) = self._switched.counts, edges.nonzero()
        first: Ints = np.flatnonzero(np.diff(owner, prepend=-1))
        gain = mir(np.minimum(self._rating_mw[line], need_mw[owner]), need_mw[owner], divisor)
        # Some circuit can always fail: at least the smallest, and a larger one if it is built.
        smallest = np.minimum.reduceat(gain * fails[line], first)
        need, larger = (
            mir(need_mw, need_mw, divisor) + smallest,
            gain * fails[line] - smallest[owner],
        )
        lost = larger * (1 - shares[line, 0])
        met = np.add.reduceat(gain * (shares * counts).sum(axis=1)[line], first)
        met -= np.maximum.reduceat(lost, first)
        efficacy = (need - met) / np.sqrt(np.add.reduceat(gain**2, first)).clip(1e-9 * need)
        for at in np.argsort(-efficacy, kind="stable")[:_MOST_CUTS]:
            if efficacy[at] > _LEAST_EFFICACY:
                (own,), table = np.nonzero(owner == at), np.zeros(counts.shape)
                table[line[own]] = gain[own, None] * counts[line[own]]
                worst = own[lost[own].argmax()]
                table[line[worst], 1:] -= larger[worst]
                yield Rounded(efficacy[at], table, need[at])

    def _shortage(self, winds: Winds, loss: int, is_after_outage: bool) -> _Shortage:
        # To leave out a state is to assume that it loses nothing.
        kept = np.sort(self._rng.permutation(len(winds.chances))[:_MOST_WINDS])
        sources, buses = winds.sources.at(kept), np.arange(self._grid.bus_count)
        short_mw = [
            sources.least_loss_mw(
                (1.0 - 2 * loss) * (buses == bus), (1 - loss, loss), winds.mw[kept]
            )
            for bus in buses
        ]
        return _Shortage(np.array(short_mw), winds.chances[kept], loss, is_after_outage)

    def _grown(self, circuits: Floats) -> Bools:
        """Returns sets that each seed passes as it takes the bus which least widens its edge."""
        grid, rng, count = self._grid, self._rng, self._grid.bus_count
        ends = grid.from_index, grid.to_index
        joining = sparse.csr_array((circuits + 1e-3, ends), shape=(count, count))
        joining = sparse.csr_array(joining + joining.T)
        added = rng.permutation(count)[:_MOST_SEEDS]
        members, sets = np.zeros((len(added), count), bool), []
        inward = np.zeros(members.shape)
        degree = joining.sum(axis=1) + rng.normal(0, _NOISE, members.shape)
        for _ in range(min(_LARGEST_SET, count)):
            members[np.arange(len(added)), added] = True
            sets.append(np.packbits(members, axis=1))
            inward += joining[added].toarray()
            added = np.where(members | (inward == 0), np.inf, degree - 2 * inward).argmin(axis=1)
        return np.unpackbits(np.unique(np.vstack(sets), axis=0), axis=1, count=count).astype(bool)
