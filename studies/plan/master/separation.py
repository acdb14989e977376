"""Separation: finds the strongest cuts that exclude an infeasible topology of a stage."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ....instances.arrays import Ints
from ....instances.plan.planning import PlanningCase
from ....models.solver import SolverFactory
from .benders import Benders, LossBound, Probe
from .cut_sets import CURTAILMENT, SHEDDING, CutSets
from .cuts import Cut, State
from .expectation import StageExpectation, Weighting, switched_grid

_LOOSENESS = (0.02, 0.1)
# Shedding can make room for wind. Its limit is small, so weighting it barely weakens a cut.
WEIGHTS = {SHEDDING: (1.0, 0.0), CURTAILMENT: (3.0, 1.0)}
_FEWEST_OUTAGES_CUT = 8


class Separator:
    """Finds violated cuts. Without `has_kirchhoff`, breaking only the voltage law yields none."""

    def __init__(
        self,
        case: PlanningCase,
        stage: int,
        has_kirchhoff: bool,
        deadline: float | None,
        solver: SolverFactory,
    ) -> None:
        self._expectation = expectation = StageExpectation(case, stage, switched_grid(case))
        self._switched, self._has_kirchhoff = expectation.switched, has_kirchhoff
        self._cut_sets = CutSets(expectation, case.circuits.existing)
        self._benders = Benders(expectation, deadline, solver)
        self._losses = [SHEDDING, CURTAILMENT][: 1 + bool(expectation.winds.mw.any())]

    def cuts(self, counts: Ints) -> tuple[Cut | State, ...]:
        self._benders.model.forget()  # degenerate duals must not depend on earlier solves
        self._counts, self._levels = counts, self._switched.levels_of(counts)
        self._states: list[State] = []
        expectation, cuts = self._expectation, self._islands()
        if expectation.outages is not expectation.intact:
            cuts += self._breaches(expectation.intact, has_kirchhoff=False)
        if not cuts:
            cuts += self._breaches(expectation.outages, self._has_kirchhoff)
        if not cuts and self._has_kirchhoff:
            cuts = [Cut.no_good(expectation.stage, self._switched, counts)]
        return (*dict.fromkeys(cuts), *self._states)

    def _removing(self, cuts: Iterable[Cut]) -> list[Cut]:
        return [cut for cut in cuts if cut.removes(self._levels)]

    def _islands(self) -> list[Cut]:
        reference = self._switched.grid.references(self._counts)
        cuts: list[Cut] = []
        for island in (reference == each for each in np.unique(reference)):
            cuts += self._cut_sets.connection(island)
            cuts += [cut for loss in self._losses for cut in self._cut_sets.capacity(island, loss)]
        return self._removing(cuts)

    def _breaches(self, weighting: Weighting, has_kirchhoff: bool) -> list[Cut]:
        """Returns cuts for each contingency that violates a limit alone, or else for their sum."""
        cuts: list[Cut] = []
        for loss in self._losses:
            probe = Probe(WEIGHTS[loss], has_kirchhoff)
            present = [each for each in weighting.contingencies if each.weight_in(self._counts)]
            bounds = [self._benders.bound(each, self._counts, probe) for each in present]
            harmful = sorted(filter(None, bounds), key=self._share_mw, reverse=True)
            allowed_mw = self._benders.limit_mw(probe.weights) * weighting.total(self._counts)
            severe = [each for each in harmful if self._share_mw(each) > allowed_mw]
            for each in severe[: max(_FEWEST_OUTAGES_CUT, len(present) // 4)]:
                cuts += self._explained([each], weighting, loss, probe)
            if harmful and not cuts:
                cuts += self._explained(harmful, weighting, loss, probe)
        return cuts

    def _share_mw(self, bound: LossBound) -> float:
        step_mw = 10 * self._expectation.zero_mw
        return step_mw * round(bound.contingency.weight_in(self._counts) * bound.loss_mw / step_mw)

    def _explained(
        self, bounds: list[LossBound], weighting: Weighting, loss: int, probe: Probe
    ) -> list[Cut]:
        """Returns cuts, from capacities alone if possible: those hold whatever else is retired."""
        transport = replace(probe, has_kirchhoff=False)
        plain = self._again(bounds, transport) if probe.has_kirchhoff else bounds
        sets = {(each := (1 - 2 * loss) * b.prices.bus > 0.5).tobytes(): each for b in plain}
        around = (cut for each in sets.values() for cut in self._cut_sets.around(each, loss))
        cuts = self._removing(around) or self._deepest(plain, weighting, transport)
        if not cuts and probe.has_kirchhoff:
            cuts = self._deepest(bounds, weighting, probe)
        # With many outages, adding a few states slows the MILP more than it tightens it.
        if (
            len(self._expectation.outages.contingencies) == 1
            and weighting is self._expectation.outages
        ):
            self._states.append(State(self._expectation.stage, 0, bounds[0].wind))
        return cuts

    def _deepest(self, bounds: list[LossBound], weighting: Weighting, probe: Probe) -> list[Cut]:
        """Returns the violated cuts from the most relaxed subproblem that still yields some."""
        cuts = self._from(bounds, weighting, probe)
        if not cuts and len(self._expectation.winds.chances) > 1:
            probe = replace(probe, at_all_winds=True)
            bounds = self._again(bounds, probe)
            cuts = self._from(bounds, weighting, probe)
        for looseness in _LOOSENESS if cuts else ():
            bounds = self._again(bounds, replace(probe, looseness=looseness))
            if not (deeper := self._from(bounds, weighting, probe)):
                break
            cuts = deeper
        return cuts

    def _again(self, bounds: Sequence[LossBound], probe: Probe) -> list[LossBound]:
        found = (self._benders.bound(each.contingency, self._counts, probe) for each in bounds)
        return list(filter(None, found))

    def _from(self, bounds: list[LossBound], weighting: Weighting, probe: Probe) -> list[Cut]:
        if not bounds:
            return []
        return self._removing(self._benders.cuts(bounds, weighting, self._counts, probe.weights))
