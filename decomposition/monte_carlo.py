"""Runs trials a block at a time, until there are enough."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from math import inf
from operator import itemgetter
from typing import Generic, TypeVar

from threadpoolctl import threadpool_limits

from .budget import Budget
from .contract import Answers, Progress
from .executors import Executor, open_executor
from .jobs import Jobs
from .journal import NO_JOURNAL, Journal
from .statistics import Interval

T = TypeVar("T")

_FIRST_BLOCK, _BLOCKS_A_WORKER = 16, 12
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


class Separable(Experiment[T]):
    """Its blocks are tallied apart and then joined, so they can go to workers and checkpoints."""

    warnings: Sequence[str] = ()
    """What befell the workers."""

    @property
    def keeps_workers_busy(self) -> bool:
        """That it shares out the work within a block, so that blocks had better take turns."""
        return False

    @abstractmethod
    def run(self, trials: range) -> tuple[T, bool]:
        """The tally of these alone, and whether each had its due before the deadline."""

    @abstractmethod
    def joined(self, first: T, second: T) -> T: ...

    def extend(self, tally: T | None, trials: range) -> tuple[T, bool]:
        part, is_whole = self.run(trials)
        return part if tally is None else self.joined(tally, part), is_whole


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
    workers: int | None = 1,
    scheduler: str | None = None,
    journal: Journal = NO_JOURNAL,
) -> tuple[T | None, str]:
    """The tally, and why it stopped. The budget's evaluations are trials.

    Ctrl-C keeps the blocks that are complete. One that the deadline cuts short is dropped, since
    its hard trials would count for worse than they are, unless there is nothing else.
    """
    tally, done, fitting, most = None, 0, inf, budget.evaluations or inf
    blocks = _Blocks(experiment)
    if isinstance(experiment, Separable):
        jobs = Jobs(partial(_whole_block, experiment), is_slow=True)
        executor = open_executor(jobs, budget.deadline, workers, scheduler, journal)
        blocks = _SharedBlocks(experiment, executor)
    try:
        # BLAS threads would only compete with the workers.
        with threadpool_limits(1), closing(blocks):
            while done < most and fitting >= 1:
                began, first = budget.elapsed, done
                batch = blocks.batch(done, min(most - done, fitting))
                for longer, trials in blocks.tallies(tally, batch):
                    if not trials:
                        return tally or longer, "time limit"
                    tally, done, mean = longer, trials.stop, experiment.mean(longer)
                    if progress:
                        share, estimate = budget.share_used(done), float(mean.estimate)
                        state = budget.elapsed, done, estimate, share
                        progress(Progress(*state, "sampling", objective_name="mean"))
                    if done >= _LEAST_FOR_PRECISION and precision.is_reached(mean):
                        return tally, "precision"
                if done < batch[-1].stop:
                    break
                if budget.seconds is not None:
                    # Half of what should fit, so that little is lost if it does not.
                    rate = (done - first) / (budget.elapsed - began + 1e-9)
                    fitting = rate * (budget.seconds - budget.elapsed) / 2
    except KeyboardInterrupt:
        return tally, "interrupted"
    return tally, "time limit" if done < most else "trial limit"


class _Blocks(Generic[T]):
    """Their sizes double up to the largest, whatever the workers, so that these change nothing."""

    def __init__(self, experiment: Experiment[T]) -> None:
        self._experiment = experiment

    def batch(self, done: int, most: float) -> list[range]:
        size = min(max(done, _FIRST_BLOCK), self._experiment.largest_block, most)
        return [range(done, done + int(size))]

    def tallies(self, tally: T | None, batch: list[range]) -> Iterator[tuple[T, range | None]]:
        """The tally after each block, and the block unless the deadline has cut it short."""
        longer, is_whole = self._experiment.extend(tally, batch[0])
        yield longer, batch[0] if is_whole else None

    def close(self) -> None:
        pass


class _SharedBlocks(_Blocks[T]):
    _experiment: Separable[T]

    def __init__(self, experiment: Separable[T], executor: Executor) -> None:
        super().__init__(experiment)
        self._executor = executor

    def batch(self, done: int, most: float) -> list[range]:
        """No more trials than are done, since the precision may be reached in the first block."""
        (first,), width = super().batch(done, most), self._executor.width
        if self._experiment.keeps_workers_busy or type(self._executor) is Executor:
            return [first]
        count = max(min(_BLOCKS_A_WORKER * width, done // len(first)), 1)
        stop = done + int(min(count * len(first), most))
        return [range(at, min(at + len(first), stop)) for at in range(done, stop, len(first))]

    def tallies(self, tally: T | None, batch: list[range]) -> Iterator[tuple[T, range | None]]:
        for (part, is_whole), trials in zip(self._parts(batch), batch, strict=False):
            tally = part if tally is None else self._experiment.joined(tally, part)
            yield tally, trials if is_whole else None

    def close(self) -> None:
        self._executor.close()
        self._experiment.warnings = self._executor.warnings

    def _parts(self, batch: list[range]) -> Iterator[tuple[T, bool]]:
        keys, executor = [(each.start, each.stop) for each in batch], self._executor
        if len(batch) == 1:
            yield executor.journal.once(
                keys[0], lambda: self._experiment.run(*batch), itemgetter(1)
            )
            return
        solved: Answers = {}
        executor.on_answer, is_interrupted = solved.__setitem__, False
        try:
            solved |= executor.solve(keys)
        except KeyboardInterrupt:
            is_interrupted = True
        yield from (solved[key] for key in takewhile(solved.__contains__, keys))
        if is_interrupted:
            raise KeyboardInterrupt


def _whole_block(experiment: Separable[T], key: tuple[int, int], _: float | None) -> tuple[T, bool]:
    if not (outcome := experiment.run(range(*key)))[1]:
        raise TimeoutError
    return outcome
