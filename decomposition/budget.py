"""When a search stops."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import monotonic

# A search that has needed no new subproblem for this long has seen all that it can reach.
STALE_EVALUATIONS = 20_000
# Importing and reading alone can use up a very short limit, so a study grants its search this.
LEAST_SECONDS = 0.3
LONGEST_SECONDS = 1e9  # of a deadline: a thread cannot wait much longer


@dataclass(frozen=True)
class Budget:
    """The limits of a search. `seconds` count from `started`, a `time.monotonic()`.

    With `patience`, the search also stops once that many evaluations have brought nothing better,
    and as many as it took to find the best. `reserve` tells how many of the seconds are needed for
    what comes after the search, where that grows as it goes.
    """

    seconds: float | None = None
    evaluations: int | None = None
    patience: int | None = None
    started: float = field(default_factory=monotonic)
    reserve: Callable[[], float] = float
    is_enough: Callable[[float], bool] | None = None
    """Whether a feasible objective is so good that the search may stop, as at a known bound."""

    @property
    def deadline(self) -> float | None:
        return None if self.seconds is None else self.started + min(self.seconds, LONGEST_SECONDS)

    @property
    def elapsed(self) -> float:
        return monotonic() - self.started

    @property
    def is_deterministic(self) -> bool:
        """Whether the answer must not depend on the machine's speed."""
        return self.evaluations is not None or self.seconds is None

    def less_share(self, share: float) -> "Budget":
        return replace(self, seconds=self.seconds and self.seconds * (1 - share))

    def last_share(self, share: float) -> "Budget":
        """That much of the time from now on, or what is left of it, and no other limit."""
        seconds = self.seconds and min(self.elapsed + share * self.seconds, self.seconds)
        return Budget(seconds, started=self.started)

    def share_used(self, evaluations: int) -> float | None:
        shares = [] if self.seconds is None else [self.elapsed / self.seconds]
        shares += [] if self.evaluations is None else [evaluations / self.evaluations]
        return min(max(shares), 1.0) if shares else None

    def ending(self, evaluations: int, last_better: int, last_solved: int) -> str | None:
        """Why to stop now. The last two are the counts of evaluations when that happened."""
        if self.evaluations is not None and evaluations >= self.evaluations:
            return "evaluation limit"
        if self.seconds is not None and self.elapsed + self.reserve() >= self.seconds:
            return "time limit"
        if evaluations - last_solved >= STALE_EVALUATIONS:
            return "nothing new to try"
        if self.patience and evaluations - last_better >= max(self.patience, last_better):
            return "no more improvement"
        return None
