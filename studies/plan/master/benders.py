"""Benders cuts: lower bounds on the loss in some states, for any topology, set against a limit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....instances.arrays import Floats, Ints
from ....models.dc.benders_subproblem import BendersSubproblem, Duals, Weights
from ....models.errors import raise_if_past
from ....models.solver import SolverFactory
from .cuts import Cut
from .expectation import Contingency, StageExpectation, Weighting, Winds
from .hourly_losses import HourlyLosses

_MAX_PROBES = 10
_MAX_INTACT_HOURS = 100
_HOURLY_PROBES = 300
"""With hours: how many LPs the outages of a topology share, unless `at_all_winds`."""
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


class _DualBound(NamedTuple):
    """What one set of duals proves: each line's part by count and `now`, and the loss by wind."""

    prices: Duals
    table: Floats
    now: Floats
    loss_mw: Floats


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
        case, stage = expectation.case, expectation.stage
        self._hourly = HourlyLosses(case, stage, solver, deadline) if case.has_hours else None

    def limit_mw(self, weights: Weights) -> float:
        return float(np.dot(weights, self._expectation.limits_mw))

    def bound(self, contingency: Contingency, counts: Ints, probe: Probe) -> LossBound | None:
        """Returns a dual bound on the contingency's loss, or None if no loss is proven."""
        winds = contingency.winds
        if self._hourly:
            found = self._over_hours(self._hourly, contingency, counts, probe)
        else:
            found = self._over_winds(contingency, counts, probe)
        if not found or (probe.weights[1] and not contingency.counts_curtailment):
            return None
        loss_mw = np.array([each.loss_mw for each in found])
        best, loss_mw = loss_mw.argmax(axis=0), loss_mw.max(axis=0)
        (losing,) = np.nonzero(loss_mw > self._expectation.zero_mw)
        if not len(losing):
            return None
        chance = np.bincount(best[losing], winds.chances[losing])
        reliefs_mw = [
            chance[each] * (found[each].now[:, None] - found[each].table)
            for each in chance.nonzero()[0]
        ]
        worst, mean_mw = int(loss_mw.argmax()), float(winds.chances[losing] @ loss_mw[losing])
        return LossBound(
            contingency, mean_mw, np.sum(reliefs_mw, 0), found[best[worst]].prices, worst
        )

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
        diluted = weighting.most_added(switched, counts)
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
        if contingency.listed:
            relief_mw[contingency.listed.ending(owner, counts)] = loss_mw
        return contingency.weight_in(counts) * relief_mw

    def _full_relief_mw(self, bound: LossBound, counts: Ints) -> Floats:
        relief_mw = bound.contingency.weight_in(counts) * bound.relief_mw
        if (owner := bound.contingency.owner) is not None:
            relief_mw[owner, : counts[owner]] = np.inf
        if listed := bound.contingency.listed:
            relief_mw[listed.ending(owner, counts)] = np.inf
        return relief_mw

    def _over_winds(self, contingency: Contingency, counts: Ints, probe: Probe) -> list[_DualBound]:
        # Duals are valid at any wind. Shedding is worst at low wind, and curtailment at high.
        total_mw = contingency.winds.mw.sum(axis=1)
        order = np.argsort(total_mw, kind="stable")[:: -1 if probe.weights[1] else 1]
        count = min(len(order), _MAX_PROBES) if probe.at_all_winds else 1
        winds = order[np.linspace(0, len(order) - 1, count).astype(int)].tolist()
        found = (self._prices(contingency, counts, probe, wind) for wind in winds)
        return [self._proven(each, contingency, counts, probe) for each in found if each]

    def _over_hours(
        self, losses: HourlyLosses, contingency: Contingency, counts: Ints, probe: Probe
    ) -> list[_DualBound]:
        """Takes the intact network's duals, then solves the hours whose loss they miss most."""
        losses.find(counts, probe.weights)
        winds, lost = contingency.winds, contingency.lost
        failure = tuple(line for line, number in lost if number < counts[line])
        is_broken = losses.expected_mw.sum() > self.limit_mw(probe.weights)
        if not is_broken or (lost and failure not in losses.by_failure):
            return []
        found = [
            self._proven(prices, contingency, counts, probe, sources_mw)
            for prices, sources_mw in self._of_intact(losses, counts, probe, winds)
        ]
        if failure not in losses.by_failure:
            return found
        loss_mw = losses.by_failure[failure][winds.hours]
        missed_mw = loss_mw.copy()
        for each in found:
            missed_mw = np.minimum(missed_mw, loss_mw - each.loss_mw)
        most = max(_HOURLY_PROBES // len(losses.by_failure), 1)
        if probe.at_all_winds and probe.has_kirchhoff and not probe.looseness:
            most = len(loss_mw)
        for _ in range(most):
            wind = int((winds.chances * (missed_mw - self._expectation.zero_mw)).argmax())
            if missed_mw[wind] <= self._expectation.zero_mw:
                break
            if prices := self._prices(contingency, counts, probe, wind):
                found.append(self._proven(prices, contingency, counts, probe))
                missed_mw = np.minimum(missed_mw, loss_mw - found[-1].loss_mw)
            missed_mw[wind] = 0
        return found

    def _of_intact(
        self, losses: HourlyLosses, counts: Ints, probe: Probe, winds: Winds
    ) -> list[tuple[Duals, Floats]]:
        """Returns the intact network's distinct duals in the hours that lose most.

        Each comes with the sources' part of its bound in these `winds`, which no outage changes.
        """
        assert winds.hours is not None
        kept, key = self.model.kept, (counts.tobytes(), replace(probe, at_all_winds=False))
        if key not in kept:
            (intact,) = self._expectation.intact.contingencies
            expected_mw = losses.expected_mw[intact.winds.hours]
            count = min(np.count_nonzero(expected_mw), _MAX_INTACT_HOURS)
            hours = np.argsort(-expected_mw, kind="stable")[:count].tolist()
            found = filter(None, (self._prices(intact, counts, probe, each) for each in hours))
            kept[key] = {each.bus.round(9).tobytes(): each for each in found if each.bus.any()}
        if (in_winds := (key, winds.hours.tobytes())) not in kept:
            kept[in_winds] = [
                (each, each.of_sources(winds.sources, probe.weights, winds.mw))
                for each in kept[key].values()
            ]
        return list(kept[in_winds])

    def _proven(
        self,
        prices: Duals,
        contingency: Contingency,
        counts: Ints,
        probe: Probe,
        sources_mw: Floats | None = None,
    ) -> _DualBound:
        table, winds = prices.of_lines(self._switched, contingency.lost), contingency.winds
        if sources_mw is None:
            sources_mw = prices.of_sources(winds.sources, probe.weights, winds.mw)
        now = self._switched.at(table, counts)
        return _DualBound(prices, table, now, sources_mw + now.sum())

    def _prices(
        self, contingency: Contingency, counts: Ints, probe: Probe, wind: int
    ) -> Duals | None:
        raise_if_past(self._deadline)
        switched, winds = self._switched, contingency.winds
        left = switched.at(switched.left(contingency.lost), counts)
        extra_mw = probe.looseness * self._rating_mw * (counts < switched.most)
        slack_mw = extra_mw + probe.looseness * self._opened_mw * left * (counts > switched.least)
        slack_mw += 0 if probe.has_kirchhoff else np.inf
        hour = None if winds.hours is None else int(winds.hours[wind])
        return self.model.solve(probe.weights, winds.mw[wind], left, extra_mw, slack_mw, hour)
