"""One search: the most transfer that some states allow together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ...decomposition.contract import Evaluation, Problem, Proposal, Subproblem, Verdict
from ...decomposition.encoding import Encoding
from ...instances.arrays import Floats, Ints
from .checker import CHECKED_BY, moves_after_outages
from .master.constraints import violation_of, within_constraints
from .report.rows import CheckedRows
from .subproblems.scheme import Scheme, Siting
from .subproblems.system import System
from .subproblems.tuning import Outcome, judged, tuned

_CACHED_BUSES = 200_000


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

    noun = "scheme"

    def __post_init__(self) -> None:
        size = self.system.grid.bus_count * len(self.origin.points)
        object.__setattr__(self, "cache_size", max(_CACHED_BUSES // size, 64))

    def encoding(self) -> Encoding[Scheme]:
        from .encoding import SitingEncoding

        return SitingEncoding(self)

    def start_at(self, layout: Siting) -> Scheme:
        """The origin with these pairs and sites, as a start. It is the same object each time."""
        if layout not in self._starts:
            if len(self._starts) > self.cache_size:
                self._starts.clear()
            origin, (pairs, sites) = self.origin, layout
            transfers = origin.transfers_pu if pairs == origin.pairs else self.system.least_pu
            moved = replace(origin, pairs=pairs, transfers_pu=transfers, dc=None)
            self._starts[layout] = moved.on(sites).as_start()
        return self._starts[layout]

    def check(self, candidate: Scheme) -> Verdict:
        """Of a scheme as it was solved, in each of its states."""
        system, total_mw = self.system, self.system.base_mva * candidate.total_pu
        rows = (checked := CheckedRows(system)).of(candidate, "the scheme")
        problems = [*checked.problems, *moves_after_outages(system.case, rows)]
        return Verdict(-total_mw, problems, {"secure_cases": rows}, CHECKED_BY)

    @cached_property
    def _starts(self) -> dict[Siting, Scheme]:
        return {}

    def assess(
        self, proposal: Proposal[Scheme], known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        # What an encoding gives is tuned to the end, so that one answer serves every cutoff.
        is_encoded = self._starts.get(proposal.candidate.layout) is proposal.candidate
        key = proposal.candidate, None if is_encoded else proposal.rival
        return known.get(key) or [key]

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self._evaluate

    def solve(self, scheme: Scheme, rival_pu: float = -inf) -> Outcome:
        """A transfer outside its range adds to the violation."""
        system = self.system
        least, most = system.range_pu(scheme.pairs, self.zones)
        most = np.minimum(most, self.most_pu)
        if not scheme.is_start:
            return self._graded(judged(system, scheme), most)
        outcomes = [first := tuned(system, scheme, (least, most), rival_pu, self.deadline)]
        if first.holds and violation_of(system, first.scheme):

            def tune(limits: Floats) -> Outcome:
                return tuned(system, first.scheme, (least, limits), -inf, self.deadline)

            outcomes += within_constraints(system, first, most, tune)
        return min((self._graded(each, most) for each in outcomes), key=lambda each: each.rank)

    def _graded(self, outcome: Outcome, most: Floats) -> Outcome:
        system = self.system
        transfers = outcome.scheme.transfers_pu
        outside = np.maximum(system.least_pu - transfers, transfers - most).clip(0).sum()
        return Outcome(
            outcome.scheme,
            outcome.violation + float(outside) + violation_of(system, outcome.scheme),
        )

    def _evaluate(self, key: tuple[Scheme, Evaluation | None]) -> Evaluation:
        scheme, rival = key
        base = self.system.base_mva
        outcome = self.solve(
            scheme, -rival.objectives[0] / base if rival and rival.is_feasible else -inf
        )
        return Evaluation((-base * outcome.scheme.total_pu,), outcome.violation, outcome.scheme)
