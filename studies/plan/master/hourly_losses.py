"""The loss in each state of a topology with hours, which shows where duals are worth finding."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ....decomposition.sampling.states import Failure
from ....instances.arrays import Floats, Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.resources import Weights
from ....models.solver import SolverFactory
from ..subproblems.outages import StageOutages

_UNSOLVABLE_MW = 1e12


class HourlyLosses:
    """The weighted losses of the latest topology, by hour.

    `by_failure` has those of each outage that loses anything, and `expected_mw` is their sum, each
    times the probability of its state.
    """

    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None
    ) -> None:
        # The cuts know nothing of `must-take`.
        case = replace(case, rules=case.rules.model_copy(update={"wind_rule": "curtail"}))
        self._outages = StageOutages(case, stage, solver, deadline)
        self._step_mw, self._hours = case.tolerance_mw / 10, len(self._outages.states.chances)
        self._latest: tuple[bytes, Weights] = b"", (0, 0)
        self._states: dict[Failure, Floats] = {}
        """By hour: each outage's probability, and the MW that it sheds and curtails."""
        self.by_failure: dict[Failure, Floats] = {}
        self.expected_mw = np.zeros(self._hours)

    def find(self, counts: Ints, weights: Weights) -> None:
        if self._latest == (key := (counts.tobytes(), weights)):
            return
        if self._latest[0] != key[0]:
            self._states = self._solve(counts)
        self._latest, self.by_failure, self.expected_mw = key, {}, np.zeros(self._hours)
        # In order and rounded, since the solver's order and noise differ with each warm start.
        for failure, states in sorted(self._states.items()):
            loss_mw = self._step_mw * np.round(states[:, 1:] @ weights / self._step_mw)
            if loss_mw.any():
                self.by_failure[failure] = loss_mw
                self.expected_mw += states[:, 0] * loss_mw

    def _solve(self, counts: Ints) -> dict[Failure, Floats]:
        states: dict[Failure, Floats] = defaultdict(lambda: np.zeros((self._hours, 3)))
        for outage in self._outages.harmful(counts):
            found = outage.low
            losses_mw = (found.shedding_mw, found.curtailment_mw) if found else (_UNSOLVABLE_MW, 0)
            states[outage.failure][outage.hour] = outage.weights[0], *losses_mw
        return states
