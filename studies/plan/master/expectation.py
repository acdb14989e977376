"""A stage's limits on expected losses, as inequalities in the plan's variables.

The probability of an outage depends on the plan: it is 1/N with N circuits. Multiplying out gives

    sum over contingencies of (weight * circuits of its owner * mean loss) <= limit * total weight,

in which the total weight is linear in the plan. Under a list of outages or `connected`, both sums
are over the outages that count in that plan: see `OutageList`.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.resources import Sources
from ....models.dc.switched import Lost, SwitchedGrid
from ..states import Levels, StateSpace, at_levels
from ..subproblems.outages import planning_grid, stage_resources
from .outage_list import OutageList


@dataclass(frozen=True)
class Winds:
    """A distribution of wind states or of `hours`, whose `chances` sum to 1.

    `mw` is by state and farm. With hours, `sources` has a row for each state too.
    """

    mw: Floats
    chances: Floats
    sources: Sources
    hours: Ints | None = None


@dataclass(frozen=True)
class Contingency:
    """A weighted outage. If it has an `owner`, it occurs once for each circuit of that kind.

    If it is `listed`, it occurs only in the topologies in which that list says so.
    """

    lost: Lost
    weight: float
    winds: Winds
    owner: int | None = None
    counts_curtailment: bool = True
    listed: OutageList | None = None

    def weight_in(self, counts: Ints) -> float:
        if self.listed and not self.listed.occurs(self.owner, counts):
            return 0
        return self.weight * (1 if self.owner is None else int(counts[self.owner]))


@dataclass(frozen=True)
class Weighting:
    """A set of contingencies, whose total weight is `base + per_circuit @ counts` unless `listed`.

    The total never falls when a circuit is added.
    """

    contingencies: list[Contingency]
    base: float
    per_circuit: Floats
    listed: OutageList | None = None

    def total(self, counts: Ints) -> float:
        if self.listed:
            return float(counts @ self.listed.failing(counts) or 1)
        return float(self.base + self.per_circuit @ counts)

    def most_added(self, switched: SwitchedGrid, counts: Ints) -> Floats:
        """Returns a table whose sum over the lines bounds the rise in the total weight."""
        if self.listed:
            return self.listed.most_added(counts)
        return self.per_circuit[:, None] * (switched.counts - counts[:, None])


def switched_grid(case: PlanningCase) -> SwitchedGrid:
    kinds, stages = case.circuits, range(case.rules.stages)
    drawn_mw = max(Sources.drawn_mw(stage_resources(case, stage)) for stage in stages)
    least, most = kinds.existing - kinds.max_retired, kinds.most
    return SwitchedGrid(planning_grid(case), least, most, drawn_mw)


def stage_expectations(case: PlanningCase) -> list["StageExpectation"]:
    switched = switched_grid(case)
    return [StageExpectation(case, stage, switched) for stage in range(case.rules.stages)]


class StageExpectation:
    def __init__(self, case: PlanningCase, stage: int, switched: SwitchedGrid) -> None:
        self.stage, self.switched, self.case = stage, switched, case
        self.sources = Sources.of(stage_resources(case, stage))
        self.limits_mw = tuple(limit + case.tolerance_mw for limit in case.limits_mw(stage))
        self.zero_mw = case.tolerance_mw / 10
        self._space, self._none = StateSpace(case), np.zeros(len(case.circuits))
        self._available_mw = self._space.available_mw(stage)

    @cached_property
    def winds(self) -> Winds:
        if self.case.rules.samples:
            return self._drawn(self._space.draws[1])
        return self._winds(*self._space.winds())

    @cached_property
    def intact(self) -> Weighting:
        """The no-outage case. In the transport model no outage helps, so it bounds every loss."""
        return Weighting([Contingency((), 1, self.winds)], 1, self._none)

    @cached_property
    def outages(self) -> Weighting:
        rules, chance = self.case.rules, self.case.circuits.outage_probability
        if rules.outages == "none":
            return self.intact
        if rules.samples:
            return self._sampled_turns() if rules.outages == "single" else self._sampled_failures()
        if self.case.spares_radial or self.case.circuits.spared:
            return self._listed(OutageList(self.case, self.switched))
        weights = 1 + self._none if rules.outages == "single" else chance / (1 - chance)
        owned = [
            Contingency(((kind, 0),), weight, self.winds, kind)
            for kind, weight in enumerate(weights.tolist())
            if weight
        ]
        unowned = [] if rules.outages == "single" else self.intact.contingencies
        return Weighting([*unowned, *owned], len(unowned), weights)

    def _listed(self, listed: OutageList) -> Weighting:
        if not listed.can_fail.any():
            return self.intact
        contingencies = [
            Contingency(((kind, 0),), 1, self.winds, kind, listed=listed)
            for kind in np.flatnonzero(listed.can_fail).tolist()
        ]
        if listed.may_be_empty:
            contingencies.append(Contingency((), 1, self.winds, listed=listed))
        return Weighting(contingencies, 0, listed.can_fail.astype(float), listed)

    def _sampled_failures(self) -> Weighting:
        failures, winds = self._space.draws
        drawn: dict[Lost, list[Levels]] = defaultdict(list)
        for lost, wind in zip(failures.failed_parts(), winds, strict=True):
            drawn[lost].append(wind)
        contingencies = [
            Contingency(lost, len(each) / len(winds), self._drawn(each))
            for lost, each in drawn.items()
        ]
        return Weighting(contingencies, 1, self._none)

    def _sampled_turns(self) -> Weighting:
        """Assumes the fewest draws per circuit, at the best wind: the draws depend on the plan."""
        if self.case.has_hours:  # no hour is the best in every topology
            return Weighting([], 1, self._none)
        share = self._space.draws[0].fewest_turns(self.switched.most.sum()) / len(
            self._space.draws[1]
        )
        best = Winds(self.winds.mw.max(axis=0, keepdims=True), np.ones(1), self.sources)
        kinds = range(len(self._none)) if share else ()
        contingencies = [Contingency(((kind, 0),), share, best, kind, False) for kind in kinds]
        return Weighting(contingencies, 1, self._none)

    def _drawn(self, draws: list[Levels]) -> Winds:
        times = Counter(draws)
        return self._winds(list(times), np.array(list(times.values())) / len(draws))

    def _winds(self, levels: list[Levels], chances: Floats) -> Winds:
        kept = np.array(levels)[chances > 0]
        hours = kept[:, 0] if self.case.has_hours else None
        mw = at_levels(self._available_mw, kept.tolist())
        return Winds(mw, chances[chances > 0], self.sources.at(hours), hours)
