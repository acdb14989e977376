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
        self._latest: tuple[bytes, Weights] | None = None
        self.by_failure: dict[Failure, Floats] = {}
        self.expected_mw = np.zeros(self._hours)

    def find(self, counts: Ints, weights: Weights) -> None:
        if self._latest == (key := (counts.tobytes(), weights)):
            return
        found: dict[Failure, Floats] = defaultdict(lambda: np.zeros(self._hours))
        expected_mw = np.zeros(self._hours)
        for outage in self._outages.harmful(counts):
            loss_mw = _UNSOLVABLE_MW
            if optimum := outage.low:
                loss_mw = weights[0] * optimum.shedding_mw + weights[1] * optimum.curtailment_mw
            # Rounding hides the solver's noise, which differs with each worker's warm start.
            if loss_mw := self._step_mw * round(loss_mw / self._step_mw):
                found[outage.failure][outage.hour] = loss_mw
                expected_mw[outage.hour] += outage.weights[0] * loss_mw
        self._latest, self.by_failure, self.expected_mw = key, dict(found), expected_mw
