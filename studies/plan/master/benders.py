"""Benders cuts: lower bounds on the loss in some states, for any topology, set against a limit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ....instances.arrays import Floats, Ints
from ....models.dc.benders_subproblem import BendersSubproblem, Duals, Weights
from ....models.errors import raise_if_past
from ....models.solver import SolverFactory
from .cuts import Cut
from .expectation import Contingency, StageExpectation, Weighting

_MAX_PROBES = 10
_OPEN_OVER_RATED = 3.0
"""Roughly the factor by which opening a line widens its angle. It only steers the duals."""


@dataclass(frozen=True)
class Probe:
    """Settings of the Benders subproblem from which duals are taken.

    `looseness` relaxes each line towards what a plan could make of it. Few such changes help under
    the resulting duals, so the cut excludes many topologies.
    """

    weights: Weights
    has_kirchhoff: bool
    looseness: float = 0.0
    at_all_winds: bool = False


@dataclass(frozen=True)
class LossBound:
    """A lower bound on a contingency's mean loss: `loss_mw` minus `relief_mw` at any counts."""

    contingency: Contingency
    loss_mw: float
    relief_mw: Floats
    prices: Duals
    wind: int
    """The wind state with the largest loss."""


class Benders:
    def __init__(
        self, expectation: StageExpectation, deadline: float | None, solver: SolverFactory
    ) -> None:
        self._expectation, self._deadline = expectation, deadline
        self._switched = switched = expectation.switched
        self.model = BendersSubproblem(switched, expectation.sources, solver)
        rating_mw = np.abs(switched.flow_range_mw).max(axis=0)
        self._rating_mw = np.nan_to_num(rating_mw, posinf=0)
        susceptance = np.abs(switched.grid.susceptance_pu)
        self._opened_mw = _OPEN_OVER_RATED * susceptance * np.median(self._rating_mw / susceptance)

    def limit_mw(self, weights: Weights) -> float:
        return float(np.dot(weights, self._expectation.limits_mw))

    def bound(self, contingency: Contingency, counts: Ints, probe: Probe) -> LossBound | None:
        """Returns a dual bound on the contingency's loss, or None if no loss is proven."""
        switched, winds = self._switched, contingency.winds
        found = list(self._prices(contingency, counts, probe))
        if not found or (probe.weights[1] and not contingency.counts_curtailment):
            return None
        tables = [prices.of_lines(switched, contingency.lost) for prices in found]
        now = [switched.at(table, counts) for table in tables]
        sources = self._expectation.sources
        loss_mw = np.array([each.of_sources(sources, probe.weights, winds.mw) for each in found])
        loss_mw += np.sum(now, axis=1, keepdims=True)
        best, loss_mw = loss_mw.argmax(axis=0), loss_mw.max(axis=0)
        (losing,) = np.nonzero(loss_mw > self._expectation.zero_mw)
        if not len(losing):
            return None
        chance = np.bincount(best[losing], winds.chances[losing])
        relief_mw = np.sum(
            [chance[each] * (now[each][:, None] - tables[each]) for each in chance.nonzero()[0]], 0
        )
        worst, mean_mw = int(loss_mw.argmax()), float(winds.chances[losing] @ loss_mw[losing])
        return LossBound(contingency, mean_mw, relief_mw, found[best[worst]], worst)

    def cuts(
        self, bounds: Sequence[LossBound], weighting: Weighting, counts: Ints, weights: Weights
    ) -> Iterator[Cut]:
        """Yields cuts that keep the sum of these losses within the limit, violated or not."""
        switched, limit_mw = self._switched, self.limit_mw(weights)
        loss_mw = sum(each.contingency.weight_in(counts) * each.loss_mw for each in bounds)
        reliefs_mw = [np.sum([self._capped_relief_mw(each, counts) for each in bounds], axis=0)]
        if len(bounds) == 1:
            reliefs_mw.append(self._full_relief_mw(bounds[0], counts))
        # Each added circuit makes other outages less likely. A sparse cut assumes all are built.
        diluted = weighting.per_circuit[:, None] * (switched.counts - counts[:, None])
        breach_mw = loss_mw - limit_mw * weighting.total(counts)
        sparse_mw = loss_mw - limit_mw * weighting.total(switched.most)
        for relief_mw in reliefs_mw:
            if sparse_mw > breach_mw / 2:
                yield Cut.of(self._expectation.stage, switched, relief_mw, sparse_mw)
            else:
                gain = relief_mw + limit_mw * diluted
                yield Cut.of(self._expectation.stage, switched, gain, breach_mw)

    def _capped_relief_mw(self, bound: LossBound, counts: Ints) -> Floats:
        """Clips each change's relief to between 0 and the whole loss, so reliefs can be summed."""
        contingency, loss_mw = bound.contingency, bound.loss_mw
        relief_mw = np.clip(bound.relief_mw, 0, loss_mw)
        if (owner := contingency.owner) is not None:
            still = np.minimum(self._switched.counts[owner] / counts[owner], 1)
            relief_mw[owner] = loss_mw - still * (loss_mw - relief_mw[owner])
        return contingency.weight_in(counts) * relief_mw

    def _full_relief_mw(self, bound: LossBound, counts: Ints) -> Floats:
        relief_mw = bound.contingency.weight_in(counts) * bound.relief_mw
        if (owner := bound.contingency.owner) is not None:
            relief_mw[owner, : counts[owner]] = np.inf
        return relief_mw

    def _prices(self, contingency: Contingency, counts: Ints, probe: Probe) -> Iterator[Duals]:
        switched, wind_mw = self._switched, contingency.winds.mw
        left = switched.at(switched.left(contingency.lost), counts)
        extra_mw = probe.looseness * self._rating_mw * (counts < switched.most)
        slack_mw = extra_mw + probe.looseness * self._opened_mw * left * (counts > switched.least)
        slack_mw += 0 if probe.has_kirchhoff else np.inf
        # Duals are valid at any wind. Shedding is worst at low wind, and curtailment at high.
        order = np.argsort(wind_mw.sum(axis=1), kind="stable")[:: -1 if probe.weights[1] else 1]
        count = min(len(order), _MAX_PROBES) if probe.at_all_winds else 1
        for wind in order[np.linspace(0, len(order) - 1, count).astype(int)]:
            raise_if_past(self._deadline)
            prices = self.model.solve(probe.weights, wind_mw[wind], left, extra_mw, slack_mw)
            if prices is not None:
                yield prices
