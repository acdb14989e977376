"""Monte Carlo simulation in blocks of trials, until a precision or a limit is reached."""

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

from ..budget import Budget
from ..contract import Answers, Progress
from ..execution.executors import Executor, open_executor
from ..execution.jobs import Jobs
from ..storage.journal import NO_JOURNAL, Journal
from .statistics import Interval

T = TypeVar("T")

_FIRST_BLOCK, _BLOCKS_A_WORKER = 16, 12
# With fewer trials, the confidence interval is too often narrow by chance.
_LEAST_FOR_PRECISION = 1000


class Experiment(ABC, Generic[T]):
    """A Monte Carlo experiment. Its results accumulate in a tally of type `T`.

    A trial's outcome must depend only on the trial's number, not on the block that contains it.
    """

    largest_block: int
    """The largest number of trials that fit in memory at once."""

    @abstractmethod
    def extend(self, tally: T | None, trials: range) -> tuple[T, bool]:
        """Runs a block of trials and adds their results to a copy of the tally.

        Parameters
        ----------
        tally : T or None
            The results so far, or None before the first block.
        trials : range
            The numbers of the trials to run.

        Returns
        -------
        tally : T
            A new tally that includes these trials.
        is_complete : bool
            False if the deadline cut any trial short.
        """

    @abstractmethod
    def mean(self, tally: T) -> Interval:
        """Returns the estimate and confidence interval to which `Precision` applies."""


class Separable(Experiment[T]):
    """An experiment whose blocks are tallied independently and then merged.

    Its blocks can therefore run on workers and be stored in checkpoints.
    """

    warnings: Sequence[str] = ()
    """Warnings about the workers, set when the simulation ends."""

    @property
    def keeps_workers_busy(self) -> bool:
        """Whether each block is itself run in parallel, so that blocks should run one at a time."""
        return False

    @abstractmethod
    def run(self, trials: range) -> tuple[T, bool]:
        """Returns the tally of these trials alone, and whether all finished before the deadline."""

    @abstractmethod
    def joined(self, first: T, second: T) -> T: ...

    def extend(self, tally: T | None, trials: range) -> tuple[T, bool]:
        part, is_whole = self.run(trials)
        return part if tally is None else self.joined(tally, part), is_whole


@dataclass(frozen=True)
class Precision:
    """A stopping rule: the target half-width of the confidence interval of the mean.

    Reaching either target is enough. With neither, the precision is never reached.

    Parameters
    ----------
    share : float, optional
        The half-width as a fraction of the mean, such as 0.01 for 1%.
    amount : float, optional
        The half-width in the unit of the mean.
    """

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
    """Runs an experiment until the precision is reached or the budget is used up.

    Ctrl-C keeps the complete blocks. A block that the deadline cuts short is dropped, because its
    hard trials would look worse than they are. It is kept only if it is the first block.

    Parameters
    ----------
    experiment : Experiment
        Only a `Separable` experiment uses `workers`, `scheduler` and `journal`.
    budget : Budget
        The time limit in seconds and the trial limit, given as `evaluations`.
    precision : Precision
        The stopping rule. It is tested after each block, from 1,000 trials on.
    progress : callable, optional
        Called with a `Progress` after each block.
    workers : int or None, default 1
        The number of processes, including this one. None means one per core, up to eight.
    scheduler : str, optional
        The address of a Dask scheduler, to use instead of local processes.
    journal : Journal, optional
        Stores complete blocks, so that the run can be resumed. By default nothing is stored.

    Returns
    -------
    tally : T or None
        None if no block returned a result.
    reason : {"precision", "trial limit", "time limit", "interrupted"}
        Why the simulation stopped.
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
                    # Plan half the trials that should fit, so that a wrong estimate loses little.
                    rate = (done - first) / (budget.elapsed - began + 1e-9)
                    fitting = rate * (budget.seconds - budget.elapsed) / 2
    except KeyboardInterrupt:
        return tally, "interrupted"
    return tally, "time limit" if done < most else "trial limit"


class _Blocks(Generic[T]):
    """Splits the trials into blocks that double in size, up to `largest_block`.

    The sizes do not depend on the number of workers, so neither does the result.
    """

    def __init__(self, experiment: Experiment[T]) -> None:
        self._experiment = experiment

    def batch(self, done: int, most: float) -> list[range]:
        size = min(max(done, _FIRST_BLOCK), self._experiment.largest_block, most)
        return [range(done, done + int(size))]

    def tallies(self, tally: T | None, batch: list[range]) -> Iterator[tuple[T, range | None]]:
        """Yields the tally after each block, with the block, or None if the deadline cut it."""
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
        """Returns the next blocks to run in parallel.

        A batch at most doubles the trials done, since its first block may reach the precision.
        """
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
