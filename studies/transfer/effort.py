"""One budget for a run's many searches, and the record of what it has bought."""

from collections.abc import Callable
from dataclasses import dataclass

from ...decomposition.budget import Budget
from ...decomposition.contract import Progress

LEAD = 5
"""The whole network and the secure scheme get this many shares, and an outage gets one."""
_LEAST_SECONDS = 0.05


@dataclass(frozen=True)
class Share:
    seconds: float | None
    evaluations: int | None
    patience: int


class Effort:
    def __init__(
        self, budget: Budget, patience: int, progress: Callable[[Progress], None] | None
    ) -> None:
        self.budget, self._patience, self._progress = budget, patience, progress
        self.evaluations = 0
        self.shares_after = 0
        """Those of the stages that are still to come."""
        self.limit_met = ""
        """The limit, if one has ended a search."""
        self.history: list[tuple[float, int, float]] = []

    def share(self, shares: int, left: int, side_by_side: int = 1) -> Share:
        """Of those `left` in this stage. What a search does not use goes to those that follow."""
        budget, part = self.budget, shares / (left + self.shares_after)
        seconds = evaluations = None
        if budget.seconds is not None:
            seconds = (budget.seconds - budget.elapsed) * 0.9 * min(part * side_by_side, 1)
            seconds = max(seconds, _LEAST_SECONDS)
        if budget.evaluations is not None:
            remaining = budget.evaluations - self.evaluations
            can_begin = remaining >= (1 if shares == LEAD else left)
            evaluations = max(int(remaining * part), int(can_begin))
        return Share(seconds, evaluations, shares * self._patience)

    def spend(self, evaluations: int, ending: str) -> None:
        self.evaluations += evaluations
        self.limit_met = ending if ending.endswith("limit") else self.limit_met

    def record(self, total_mw: float) -> None:
        if not self.history or total_mw > self.history[-1][2]:
            self.history.append((self.budget.elapsed, self.evaluations, total_mw))

    def show(self, phase: str, share_done: float | None = None) -> None:
        if self._progress:
            total = self.history[-1][2] if self.history else None
            self._progress(
                Progress(self.budget.elapsed, self.evaluations, total, share_done, phase)
            )
