"""Whether a stage's topology keeps its limits, and if not: by how much, why, and a repair."""

from dataclasses import replace
from functools import cache, cached_property
from math import inf

import numpy as np

from ....instances.arrays import Ints
from ....instances.plan.planning import UNCONGESTED_SPREAD, PlanningCase
from ....models.dc.grid import Topology
from ....models.solver import SolverFactory
from ..master.cuts import Cut, State
from ..master.separation import Separator
from ..operation.dispatch import reinforced, under_dispatch_rules
from ..operation.preventive import PreventiveLimits
from .outages import StageOutages, planning_grid
from .prices import StagePrices
from .reinforcement import reinforce
from .reliability import StageReliability

# Faults that no limit measures, scaled to outweigh those that one does.
_PER_BUS_CUT_OFF = 1e7
_UNSOLVABLE = 1e6
_UNPRICED = 10.0


def corrective_cases(case: PlanningCase) -> list[PlanningCase]:
    """Returns the sets of states whose means must keep the limits, each with its own dispatch.

    They are a relaxation of preventive security. The last has the outages.
    """
    if not case.has_limits:
        return [case.intact()]
    after = under_dispatch_rules(case) if case.is_preventive else case.after_outages()
    return [case.intact(), after] if case.checks_intact else [after]


def relaxed_cases(case: PlanningCase) -> list[PlanningCase]:
    """Returns the `corrective_cases` whose limits every feasible plan keeps, as cuts need.

    A plan in which nothing fails never meets an emergency rating that is below the normal one.
    """
    kinds = case.circuits
    is_sure = kinds.can_fail & (kinds.existing > kinds.max_retired)
    if kinds.emergency_mw is not None and not (is_sure & ~case.is_radial).any():
        higher_mw = np.maximum(kinds.emergency_mw, kinds.lines.rating_mw)
        case = replace(case, circuits=replace(kinds, emergency_mw=higher_mw))
    return corrective_cases(case)


class StageLimits:
    """The limits of one stage: on islands, shedding, curtailment and congestion."""

    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None
    ) -> None:
        self._case, self._stage, self._solver, self._deadline = case, stage, solver, deadline
        self._cases = corrective_cases(case)
        self._is_preventive = case.is_preventive and case.has_limits
        self._first = Topology(planning_grid(case), case.circuits.existing)
        # A tenth of the checker's tolerance, so that what the search accepts passes there.
        shedding_mw, curtailment_mw = (e + case.tolerance_mw / 10 for e in case.limits_mw(stage))
        self._limits_mw, least_mw = (shedding_mw, curtailment_mw), 1000 * case.tolerance_mw
        self._scales_mw = (
            max(shedding_mw, 1e-4 * case.total_load_mw(stage), least_mw),
            max(curtailment_mw, 1e-2 * case.wind_mw(stage), least_mw),
        )
        self._separator = cache(
            lambda at, has_kirchhoff: Separator(
                relaxed_cases(case)[at], stage, has_kirchhoff, deadline, solver
            )
        )

    def violation(self, counts: Ints, is_graded: bool) -> float:
        """Returns 0 if the limits hold. Unless it `is_graded`, any violation is infinite."""
        reference = self._first.grid.references(counts)
        if cut_off := np.count_nonzero(reference != reference[self._first.reference]):
            return _PER_BUS_CUT_OFF * float(cut_off) if is_graded else inf
        reliabilities = self._reliabilities
        if self._case.checks_intact and not self._case.failing(counts).any():
            reliabilities = reliabilities[:1]
        if not is_graded:
            holds = all(e.holds(counts, self._limits_mw, reference) for e in reliabilities)
            holds = holds and not self._insecurity(counts) and not self._congestion(counts)
            return 0.0 if holds else inf
        violation = self._insecurity(counts)
        for reliability in reliabilities:
            found = reliability.expect(counts, reference)
            amounts = found.shedding_mw, found.curtailment_mw
            excess = zip(amounts, self._limits_mw, self._scales_mw, strict=True)
            violation += sum(max(amount - limit, 0) / scale for amount, limit, scale in excess)
            if found.unsolvable:
                violation += _UNSOLVABLE * (1 + found.unsolvable)
        violation += self._congestion(counts)
        # Rounding hides the solver's noise, which differs with each worker's warm start.
        return max(round(float(violation), 5), 1e-5) if violation else 0.0

    def cuts(self, counts: Ints, has_kirchhoff: bool) -> tuple[Cut | State, ...]:
        """Returns cuts that remove this topology, which must be infeasible."""
        last, found = len(self._cases) - 1, list[Cut | State]()
        for at in range(last + 1):
            own = self._separator(at, has_kirchhoff).cuts(counts)
            # A master model writes the states of the last case only.
            found += [each for each in own if at == last or isinstance(each, Cut)]
        if self._is_preventive and has_kirchhoff and (failure := self._preventive.failure(counts)):
            found += failure.cuts
        return tuple(dict.fromkeys(found))

    def reinforced(self, counts: Ints, seed: int) -> Ints | None:
        """Returns the topology with the circuits that the duals favour, or None if none will do."""
        if self._is_preventive:
            return reinforced(self._case, counts, self._preventive.failure)
        found: Ints | None = counts
        for case in self._cases if self._case.has_limits else ():
            if found is not None:
                # A new model, since tied duals depend on all that was solved before.
                outages = StageOutages(case, self._stage, self._solver, self._deadline)
                found = reinforce(case, outages, found, self._limits_mw, seed)
        return found

    @cached_property
    def _reliabilities(self) -> list[StageReliability]:
        cases = self._cases if self._case.has_limits and not self._is_preventive else []
        return [StageReliability(e, self._stage, self._solver, self._deadline) for e in cases]

    @cached_property
    def _preventive(self) -> PreventiveLimits:
        limits_mw = self._limits_mw
        return PreventiveLimits(self._case, self._stage, limits_mw, self._solver, self._deadline)

    def _insecurity(self, counts: Ints) -> float:
        if not self._is_preventive or (failure := self._preventive.failure(counts)) is None:
            return 0.0
        return min(failure.mw / self._scales_mw[0], _UNSOLVABLE) or _UNSOLVABLE

    def _congestion(self, counts: Ints) -> float:
        if not self._case.rules.no_congestion:
            return 0.0
        if (clearing := self._prices.clear(counts)) is None:
            return _UNPRICED
        spread = float(np.ptp(clearing.congestion))
        if spread <= UNCONGESTED_SPREAD:
            return 0.0
        return spread / (spread + float(np.abs(clearing.energy).max()))

    @cached_property
    def _prices(self) -> StagePrices:
        network = self._case.network_at(self._stage)
        return StagePrices(self._case, network, self._solver, self._deadline)
