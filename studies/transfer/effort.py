"""One budget for a run's many searches, and the record of what it has bought."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from ...decomposition.budget import Budget
from ...decomposition.contract import Progress

_LEAD_PATIENCE = 5
_LEAST_SECONDS = 0.05


@dataclass(frozen=True)
class Share:
    seconds: float | None = field(compare=False)
    """A resumed run takes over the answer, whatever time it would give the search."""
    evaluations: int | None
    patience: int


class Effort:
    def __init__(
        self, budget: Budget, patience: int, progress: Callable[[Progress], None] | None
    ) -> None:
        self.budget, self._patience, self._progress = budget, patience, progress
        self.evaluations = 0
        self.shares_left = 0
        """The weights of the searches that are still to come."""
        self.limit_met = ""
        """The limit, if one has ended a search."""
        self.history: list[tuple[float, int, float]] = []

    def share(self, weight: int, is_lead: bool = False, side_by_side: int = 1) -> Share:
        """Of the shares that are left. What a search does not use goes to those that follow."""
        budget, part = self.budget, weight / max(self.shares_left, weight)
        seconds = evaluations = None
        if budget.seconds is not None:
            seconds = (budget.seconds - budget.elapsed) * 0.9 * min(part * side_by_side, 1)
            seconds = max(seconds, _LEAST_SECONDS)
        if budget.evaluations is not None:
            left = budget.evaluations - self.evaluations
            evaluations = max(int(left * part), min(left, 1))
        return Share(seconds, evaluations, self._patience * (_LEAD_PATIENCE if is_lead else 1))

    def can_begin(self, searches: int) -> bool:
        return self.evaluations + searches <= (self.budget.evaluations or inf)

    def spend(self, evaluations: int, ending: str) -> None:
        """Raises the Ctrl-C that a search has caught."""
        self.evaluations += evaluations
        self.limit_met = ending if ending.endswith("limit") else self.limit_met
        if ending == "interrupted":
            raise KeyboardInterrupt

    def record(self, total_mw: float) -> None:
        if not self.history or total_mw > self.history[-1][2]:
            self.history.append((self.budget.elapsed, self.evaluations, total_mw))

    def show(self, phase: str, share_done: float | None = None) -> None:
        if self._progress:
            total = self.history[-1][2] if self.history else None
            self._progress(
                Progress(self.budget.elapsed, self.evaluations, total, share_done, phase)
            )
