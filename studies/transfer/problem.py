"""One search: the most transfer that some states allow together."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ...decomposition.contract import Evaluation, Problem, Proposal, Subproblem
from ...instances.arrays import Floats, Ints
from .scheme import Scheme
from .system import System
from .tuning import Outcome, judged, tuned


@dataclass(frozen=True, eq=False)
class TransferProblem(Problem[Scheme]):
    """The objective is minus the total in MW. `repaired` is the scheme as it was solved.

    A scheme has a point for each of the states of `origin`, and at most that many `devices`.
    """

    system: System
    origin: Scheme
    """The best so far. At first it is the file's operating point, moved until the limits hold."""
    zones: Ints
    devices: int = 0
    lead: Scheme | None = None
    """The best for the whole network, unless that is what is sought."""
    patience: int = 0
    seconds: float | None = None
    """This search's share of the time."""
    deadline: float | None = None
    """Of the whole run, as a `time.monotonic()`."""
    most_pu: Floats | float = inf
    """Of the transfers, where it is less than the case allows."""

    cache_size = 64

    def assess(
        self, proposal: Proposal[Scheme], known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        key = proposal.candidate, proposal.rival
        return known.get(key) or [key]

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self._evaluate

    def solve(self, scheme: Scheme, rival_pu: float = -inf) -> Outcome:
        """A transfer outside its range adds to the violation."""
        system = self.system
        least, most = system.range_pu(scheme.pairs, self.zones)
        most = np.minimum(most, self.most_pu)
        if scheme.is_start:
            outcome = tuned(system, scheme, (least, most), rival_pu, self.deadline)
        else:
            outcome = judged(system, scheme)
        transfers = outcome.scheme.transfers_pu
        outside = np.maximum(system.least_pu - transfers, transfers - most).clip(0).sum()
        return Outcome(outcome.scheme, outcome.violation + float(outside))

    def _evaluate(self, key: tuple[Scheme, Evaluation | None]) -> Evaluation:
        scheme, rival = key
        base = self.system.base_mva
        outcome = self.solve(
            scheme, -rival.objectives[0] / base if rival and rival.is_feasible else -inf
        )
        return Evaluation((-base * outcome.scheme.total_pu,), outcome.violation, outcome.scheme)
