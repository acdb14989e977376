"""Bounds the N-1 secure transfer from above, and proves outages infeasible."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, isfinite
from time import monotonic

from ....models.ac.grid import Outage
from ....models.ac.relaxation import Relaxation
from ...core.options import Options
from ...core.result import OPTIMAL_GAP, Answer, Table
from ..outages.run import seconds_to_check
from ..report.review import Review
from ..subproblems.system import System

_STATES = 3
_SECONDS, _CUTS = 60.0, 4000
"""Limits if the user sets no time limit. The cut limit comes first, except on huge networks."""


class Bounds:
    def __init__(self, system: System, review: Review, options: Options) -> None:
        self._system, self._review, self._started = system, review, options.started
        self._deadline, self._cuts = monotonic() + _SECONDS, _CUTS
        if options.time_limit is not None:
            share = system.case.rules.bound_share * options.time_limit
            # Writing the result's operating points takes about as long as checking them did.
            left = options.time_limit - len(review.required) * seconds_to_check(system)
            self._deadline = min(monotonic() + share, options.started + left)
            self._cuts = 10 * _CUTS

    def bounded(self, answer: Answer, warnings: list[str]) -> Answer:
        """Adds a bound from a few binding states. It is valid for all states together."""
        review, total = self._review, answer.objective
        if not review.findings:
            return answer
        binding = list(dict.fromkeys(outage for outage, _ in review.findings))[:_STATES]
        if self._system.coupling.exists:
            binding = list(dict.fromkeys([None, *binding]))
        bound = self._bound_mw(binding, review.required, -inf if total is None else total)
        if total is None:
            return replace(answer, is_infeasible=bound == -inf)
        if bound < total - OPTIMAL_GAP * total - answer.resolution:
            warnings.append(f"the bound of {bound:g} MW is left out: a checked scheme wheels more")
        elif isfinite(bound := max(bound, total)):
            row = {"seconds": monotonic() - self._started, "bound": bound}
            return replace(answer, bound=bound, bound_history=Table(list(row), [row]))
        return answer

    def prove_failures(self) -> None:
        for outage, row in self._review.rows.items():
            is_open = row["status"] == "no_solution" and row["rescued_mw"] is None
            if is_open and self._bound_mw([outage], [outage], -inf) == -inf:
                row["status"] = "infeasible"

    def _bound_mw(self, outages: list[Outage], among: Sequence[Outage], known_mw: float) -> float:
        system = self._system
        if monotonic() >= self._deadline:
            return inf
        states = list(map(system.state, outages))
        relaxation = Relaxation(system.case, states, system.zones(among), system.devices)
        return relaxation.bound_mw(system.make_solver, self._deadline, self._cuts, known_mw)
