"""Computes a stage's expected shedding and curtailment, skipping LPs whose optimum is known."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from ....instances.arrays import Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.bottlenecks import Bottlenecks
from ....models.solver import SolverFactory
from .outages import OutageProfile, StageOutages

Limits = tuple[float, float]
"""The limits on expected shedding and on expected curtailment, in MW."""

# The bounds are only as exact as the duals, so they must clear a limit by this margin to decide.
_MARGIN_MW = 1e-4


@dataclass(slots=True)
class Expectation:
    shedding_mw: float = 0.0
    curtailment_mw: float = 0.0
    unsolvable: float = 0.0
    """The probability of the states that no shedding can balance. The two sums exclude them."""

    def add(self, outage: OutageProfile) -> "Expectation":
        for weight, (shed, curtailed) in zip(
            outage.weights.tolist(), outage.profile(), strict=True
        ):
            if shed == inf:
                self.unsolvable += weight
            else:
                self.shedding_mw += weight * shed
                self.curtailment_mw += weight * curtailed
        return self

    def breaks(self, limits: Limits) -> bool:
        return (
            self.unsolvable > 0 or self.shedding_mw > limits[0] or self.curtailment_mw > limits[1]
        )


class StageReliability:
    """Evaluates a stage's topologies. `reference` is `grid.references(counts)`, if at hand."""

    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None = None
    ) -> None:
        self.outages = outages = StageOutages(case, stage, solver, deadline)
        self._bottlenecks = [
            Bottlenecks(outages.grid, outages.model.sources, outages.available_mw, imports)
            for imports in (True, False)
        ]

    def expect(self, counts: Ints, reference: Ints | None = None) -> Expectation:
        """Returns the expectations. That of curtailment is over the generators that `is_farm`."""
        total = Expectation()
        for outage in self.outages.harmful(counts, reference):
            total.add(outage)
        return total

    def holds(self, counts: Ints, limits: Limits, reference: Ints | None = None) -> bool:
        """Returns whether the expectations meet their limits, stopping once that is known."""
        states = self.outages.states
        if states.is_one_run:
            chances = states.outage_chances(counts), states.chances
            for known, most_mw in zip(self._bottlenecks, limits, strict=True):
                if known.least_mw(counts, *chances) > most_mw:
                    return False
        seen: list[OutageProfile] = []
        verdict = _decide(self.outages.harmful(counts, reference), limits, seen)
        if states.is_one_run and not verdict:
            self._learn(counts, seen)
        return verdict

    def _learn(self, counts: Ints, outages: list[OutageProfile]) -> None:
        model = self.outages.model
        for found in (each for outage in outages for each in outage.solved()):
            if found.solution is not None and found.shedding_mw:
                self._bottlenecks[0].learn(model.shedding_per_mw(found.solution) > 0.5, counts)
            if found.solution is not None and found.curtailment_mw:
                self._bottlenecks[1].learn(model.curtailment_per_mw(found.solution) < -0.5, counts)


def _decide(outages: Iterable[OutageProfile], limits: Limits, seen: list[OutageProfile]) -> bool:
    """Bounds each outage's curtailment from the extreme winds, and solves the rest if in doubt."""
    exact, least_mw, most_mw = Expectation(), 0.0, 0.0
    bracketed: list[tuple[float, float, OutageProfile]] = []

    def is_broken() -> bool:
        return exact.breaks((limits[0], limits[1] - max(least_mw - _MARGIN_MW, 0)))

    for outage in outages:
        seen.append(outage)
        low = outage.low
        if low and exact.shedding_mw + outage.weights[0] * low.shedding_mw > limits[0]:
            return False
        bracket = outage.line.curtailment_bracket(low, outage.high)
        if bracket is None:
            exact.add(outage)
        else:
            least, most = (bracket @ outage.weights).tolist()
            least_mw, most_mw = least_mw + least, most_mw + most
            bracketed.append((least, most, outage))
        if is_broken():
            return False
    for least, most, outage in sorted(bracketed, key=lambda each: each[0] - each[1]):
        if exact.curtailment_mw + most_mw + _MARGIN_MW <= limits[1]:
            break
        least_mw, most_mw = least_mw - least, most_mw - most
        exact.add(outage)
        if is_broken():
            return False
    return True
