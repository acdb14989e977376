"""Runs trials a block at a time, until there are enough."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Generic, TypeVar

from threadpoolctl import threadpool_limits

from .budget import Budget
from .contract import Progress
from .statistics import Interval

T = TypeVar("T")

_FIRST_BLOCK = 16
# An interval from fewer trials is narrow by luck too often.
_LEAST_FOR_PRECISION = 1000


class Experiment(ABC, Generic[T]):
    """A trial's outcome must depend on its number alone, and not on the block that it falls in."""

    largest_block: int
    """As many trials as fit in memory at once."""

    @abstractmethod
    def extend(self, tally: T | None, trials: range) -> tuple[T, bool]:
        """A new tally that counts these too, and whether each had its due before the deadline."""

    @abstractmethod
    def mean(self, tally: T) -> Interval:
        """Of what the precision applies to."""


@dataclass(frozen=True)
class Precision:
    """Half the interval's width, as a share of the mean or as an amount. Either one will do."""

    share: float | None = None
    amount: float | None = None

    def is_reached(self, mean: Interval) -> bool:
        allowed = max(abs(mean.estimate) * (self.share or 0), self.amount or 0)
        return bool(allowed and mean.high - mean.low <= 2 * allowed)


def simulate(
    experiment: Experiment[T],
    budget: Budget,
    precision: Precision,
    progress: Callable[[Progress], None] | None = None,
) -> tuple[T | None, str]:
    """The tally, and why it stopped. The budget's evaluations are trials.

    Ctrl-C keeps the blocks that are complete. One that the deadline cuts short is dropped, since
    its hard trials would count for worse than they are, unless there is nothing else.
    """
    tally, done, fitting, most = None, 0, inf, budget.evaluations or inf
    try:
        # BLAS threads would only compete with the workers.
        with threadpool_limits(1):
            while done < most and fitting >= 1:
                size = min(max(done, _FIRST_BLOCK), experiment.largest_block, most - done, fitting)
                began, trials = budget.elapsed, range(done, done + int(size))
                longer, is_whole = experiment.extend(tally, trials)
                if not is_whole:
                    return tally or longer, "time limit"
                tally, done, mean = longer, trials.stop, experiment.mean(longer)
                if progress:
                    share, estimate = budget.share_used(done), float(mean.estimate)
                    state = budget.elapsed, done, estimate, share
                    progress(Progress(*state, "sampling", objective_name="mean"))
                if done >= _LEAST_FOR_PRECISION and precision.is_reached(mean):
                    return tally, "precision"
                if budget.seconds is not None:
                    # Half of what should fit, so that little is lost if it does not.
                    rate = len(trials) / (budget.elapsed - began + 1e-9)
                    fitting = rate * (budget.seconds - budget.elapsed) / 2
    except KeyboardInterrupt:
        return tally, "interrupted"
    return tally, "time limit" if done < most else "trial limit"
