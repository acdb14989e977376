"""A stage's limits on expected losses, as inequalities in the plan's variables.

The probability of an outage depends on the plan: it is 1/N with N circuits. Multiplying out gives

    sum over contingencies of (weight * circuits of its owner * mean loss) <= limit * total weight,

in which the total weight is linear in the plan.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.shedding import Sources
from ....models.dc.switched import Lost, SwitchedGrid
from ..states import Levels, StateSpace
from ..subproblems.outages import planning_grid, stage_resources


@dataclass(frozen=True)
class Winds:
    """A distribution of wind states. `mw` is by state and farm, and `chances` sum to 1."""

    mw: Floats
    chances: Floats


@dataclass(frozen=True)
class Contingency:
    """A weighted outage. If it has an `owner`, it occurs once for each circuit of that kind."""

    lost: Lost
    weight: float
    winds: Winds
    owner: int | None = None
    counts_curtailment: bool = True

    def weight_in(self, counts: Ints) -> float:
        return self.weight * (1 if self.owner is None else int(counts[self.owner]))


@dataclass(frozen=True)
class Weighting:
    """A set of contingencies, whose total weight is `base + per_circuit @ counts`."""

    contingencies: list[Contingency]
    base: float
    per_circuit: Floats

    def total(self, counts: Ints) -> float:
        return float(self.base + self.per_circuit @ counts)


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
        self.stage, self.switched, self._case = stage, switched, case
        self.sources = Sources.of(stage_resources(case, stage))
        self.limits_mw = tuple(limit + case.tolerance_mw for limit in case.limits_mw(stage))
        self.zero_mw = case.tolerance_mw / 10
        self._space, self._none = StateSpace(case), np.zeros(len(case.circuits))

    @cached_property
    def winds(self) -> Winds:
        if self._case.rules.samples:
            return self._drawn(self._space.draws[1])
        return self._winds(*self._space.winds())

    @cached_property
    def intact(self) -> Weighting:
        """The no-outage case. In the transport model no outage helps, so it bounds every loss."""
        return Weighting([Contingency((), 1, self.winds)], 1, self._none)

    @cached_property
    def outages(self) -> Weighting:
        rules, chance = self._case.rules, self._case.circuits.outage_probability
        if rules.outages == "none":
            return self.intact
        if rules.samples:
            return self._sampled_turns() if rules.outages == "single" else self._sampled_failures()
        weights = 1 + self._none if rules.outages == "single" else chance / (1 - chance)
        owned = [
            Contingency(((kind, 0),), weight, self.winds, kind)
            for kind, weight in enumerate(weights.tolist())
            if weight
        ]
        unowned = [] if rules.outages == "single" else self.intact.contingencies
        return Weighting([*unowned, *owned], len(unowned), weights)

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
        share = self._space.draws[0].fewest_turns(self.switched.most.sum()) / len(
            self._space.draws[1]
        )
        best = Winds(self.winds.mw.max(axis=0, keepdims=True), np.ones(1))
        kinds = range(len(self._none)) if share else ()
        contingencies = [Contingency(((kind, 0),), share, best, kind, False) for kind in kinds]
        return Weighting(contingencies, 1, self._none)

    def _drawn(self, draws: list[Levels]) -> Winds:
        times = Counter(draws)
        return self._winds(list(times), np.array(list(times.values())) / len(draws))

    def _winds(self, levels: list[Levels], chances: Floats) -> Winds:
        mw = self._space.shares[np.array(levels)] * self._case.wind.capacity_mw[self.stage]
        return Winds(mw[chances > 0], chances[chances > 0])
