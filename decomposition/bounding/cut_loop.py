"""A master that proposes the optima of a relaxation, and tightens it with the cuts that return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import TYPE_CHECKING, Generic

from ...models.errors import seconds_to
from ..contract import OWN_THREAD, PROVEN_GAP, C, Evaluation, Proposal, ProvingMaster
from .time_slices import TimeSlices

if TYPE_CHECKING:
    from ...models.solver import MilpRun

_MAX_NODES = 10**9
_SHARE_OF_GAP = 0.1
_FEWEST_EVALUATIONS, _WORK_AN_EVALUATION = 300, 10
_WAIT_SECONDS = 0.05
# A round ends this long before the deadline, so that its candidates can still be evaluated.
_RESERVE_SECONDS, _RESERVE_SHARE = 1.0, 0.25


@dataclass(frozen=True)
class Effort(Generic[C]):
    """What one round may spend, and the best feasible candidate, which it has to beat."""

    nodes: int | None
    deadline: float | None
    incumbent: C | None
    gap: float = 0.0
    """A share of its optimum, to within which the round is close enough."""

    def seconds_left(self) -> float | None:
        return seconds_to(self.deadline)


@dataclass(frozen=True)
class Round(Generic[C]):
    """What one solve of a relaxation found."""

    candidates: Sequence[C]
    """The most promising first."""
    is_finished: bool
    """False if a limit cut it short."""
    work: int = 0
    """Such as simplex iterations: a measure that the machine's speed does not change."""
    is_stopped_by_option: bool = False
    """Whether a limit among the user's solver options cut it short, as it would again."""
    is_rounding: bool = False
    """Whether the first candidate is a rounded LP solution, which a search should start from."""

    @classmethod
    def of(cls, run: "MilpRun", candidates: Sequence[C]) -> "Round[C]":
        """The round that consists of this solve."""
        is_finished = run.solution.status in ("optimal", "infeasible")
        return cls(candidates, is_finished, run.iterations, run.is_stopped_by_option)

    @property
    def evaluations(self) -> int:
        """About how many a search makes in the same time."""
        return max(_FEWEST_EVALUATIONS, self.work // _WORK_AN_EVALUATION)


class Relaxation(ABC, Generic[C]):
    """A model that allows every feasible candidate, at no more than its first objective."""

    proven_gap = PROVEN_GAP
    """As close as its tolerances let its bound come to an optimum."""
    resolutions: tuple[float, ...] = ()
    """See `ProvingMaster.resolutions`."""
    is_revisable = False
    """See `ProvingMaster.is_revisable`."""

    @property
    def is_confirming(self) -> bool:
        """Whether the next round would confirm a proof, or replace a bound that was withdrawn."""
        return False

    @property
    def warnings(self) -> Sequence[str]:
        return ()

    def observe(self, candidate: C, evaluation: Evaluation) -> None:
        """Takes each new incumbent, at any moment. No bound may pass it."""

    @property
    def later_bounds(self) -> tuple[float, ...]:
        """See `ProvingMaster.later_bounds`."""
        return ()

    @property
    def runs_aside(self) -> bool:
        """Whether the round just prepared may run asynchronously, and be stopped."""
        return False

    @property
    @abstractmethod
    def bound(self) -> float:
        """Valid at any moment, even during a round."""

    @abstractmethod
    def prepare(self, effort: Effort[C]) -> Callable[[], Round[C]] | None:
        """The next round, ready to run. None if it is solved and no cut removes its optimum."""

    @abstractmethod
    def add(self, cuts: Sequence[Hashable]) -> bool:
        """True if any of them is new."""

    def stop(self) -> None:
        raise NotImplementedError


class CutLoop(ProvingMaster[C]):
    """Solves a relaxation, adds the cuts that its solutions earn, and solves it again.

    Each round may search `nodes` nodes at first, and more as the cuts run out.
    Limits on nodes, unlike limits on time, give the same rounds on every machine. No round begins
    once the `allowance` is spent, which counts in evaluations, except to confirm a proof.
    """

    def __init__(
        self, relaxation: Relaxation[C], deadline: float | None = None, nodes: int | None = 300
    ) -> None:
        self._relaxation, self._deadline, self._nodes = relaxation, deadline, nodes
        self.relaxation, self._thread = relaxation, ThreadPoolExecutor(1, OWN_THREAD)
        self._running: Future[Round[C]] | None = None
        self._prepared: Callable[[], Round[C]] | None = None
        self._incumbent: C | None = None
        self.best: Evaluation | None = None
        """That of the incumbent."""
        self._is_cutting = self._is_interrupted = self._is_at_users_limit = False
        self._slices: TimeSlices | None = None
        self._round_deadline: float | None = None
        self.last: Round[C] = Round((), True)
        self.is_proving, self.proven_gap = True, relaxation.proven_gap
        self.resolutions, self.is_revisable = relaxation.resolutions, relaxation.is_revisable
        self._take_bounds()
        self.warnings = []

    @property
    def is_proven(self) -> bool:
        return self.proves(self.best)

    @property
    def is_confirming(self) -> bool:
        """Whether the next round would confirm a proof, or replace a bound that was withdrawn."""
        return self._relaxation.is_confirming

    @property
    def gap(self) -> float | None:
        """As a share of the incumbent's objective, if there is one."""
        objective = self.best.objectives[0] if self.best else inf
        return 1 - self.bound / objective if 0 < objective < inf else None

    @property
    def is_under_way(self) -> bool:
        """Whether a round has begun on its own thread, and is still to be asked for."""
        return self._running is not None

    def share_core(self) -> None:
        """Has each round take turns with the work of this thread, through `acquire_core`."""
        self._slices = TimeSlices()

    def acquire_core(self) -> bool:
        """Whether this thread may do other work now. If not, it has waited for a moment."""
        if self._slices is None or self._running is None:
            return True
        if seconds_to(self._round_deadline) == 0:  # it must end while its answers can be evaluated
            self.wait()
            return self._has_ended(0)
        with self._stopping_on_interrupt():
            return self._slices.acquire()
        return False

    def ask(self, may_wait: bool = True) -> list[Proposal[C]]:
        """Empty while a round is under way, and where one ends with no candidate."""
        self.start()
        if may_wait:
            self.wait()
        ended = self._ended()
        self._take_bounds()
        if ended is None:
            return []
        self.last, self.allowance = ended, self.allowance - ended.evaluations
        if not ended.candidates:
            self._allow_more(has_new_cuts=False)
        return [Proposal(candidate, wants_cuts=True) for candidate in ended.candidates]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        if evaluations:
            for candidate, evaluation in zip(self.last.candidates, evaluations, strict=True):
                self.suggest(candidate, evaluation)
            cuts = [cut for evaluation in evaluations for cut in evaluation.cuts]
            self._allow_more(self._relaxation.add(cuts))

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        if evaluation.is_feasible and (self.best is None or evaluation.rank < self.best.rank):
            self._incumbent, self.best = candidate, evaluation
            self._relaxation.observe(candidate, evaluation)
            if self.is_revisable:
                self._withdraw_bounds()

    def start(self) -> None:
        """Begins a round, unless one has begun or none is needed."""
        if self._running or self._prepared:
            return
        if self._is_interrupted:
            raise KeyboardInterrupt
        may_go_on = self.is_confirming or (self.allowance > 0 and not self._is_at_users_limit)
        if self.is_proving and not self.is_proven and may_go_on:
            deadline = self._deadline
            if deadline is not None:
                deadline -= min(_RESERVE_SECONDS, _RESERVE_SHARE * (deadline - monotonic()))
            # While cuts keep coming, the next will undo most of what a closer solve would prove.
            gap = _SHARE_OF_GAP * (self.gap or 0) if self._is_cutting else 0.0
            with self.giving_up_on_failure():
                effort = Effort(self._nodes, deadline, self._incumbent, gap)
                self._prepared, self._round_deadline = self._relaxation.prepare(effort), deadline
            self._take_bounds()
        self.is_proving = self._prepared is not None
        if self._prepared and self._relaxation.runs_aside:
            run = self._slices.in_turns(self._prepared) if self._slices else self._prepared
            self._running, self._prepared = self._thread.submit(run), None

    def wait(self) -> None:
        """For a moment, or until the round ends."""
        with self._stopping_on_interrupt():
            self._has_ended(_WAIT_SECONDS)

    def close(self) -> None:
        self._stop()
        self._thread.shutdown()
        self._take_bounds()
        self.warnings = [*self._relaxation.warnings, *self.warnings]
        if self._is_at_users_limit and not self.is_proven:
            self.warnings.append("the solver stopped at a limit that its options set")

    @contextmanager
    def _stopping_on_interrupt(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:  # put off, since a long round may hold the best candidate yet
            self._is_interrupted = True
            self._stop()

    def _take_bounds(self) -> None:
        bound = self._relaxation.bound
        self.bound = bound if self.is_revisable else max(self.bound, bound)
        self.later_bounds = self._relaxation.later_bounds

    def _withdraw_bounds(self) -> None:
        self.lower_bounds_to(self._relaxation.bound, self._relaxation.later_bounds)
        self.is_proving = self.is_proving or (self.is_confirming and not self.failure)

    def _ended(self) -> Round[C] | None:
        if not self._has_ended(0):
            return None
        run = self._running.result if self._running else self._prepared
        self._running = self._prepared = None
        with self.giving_up_on_failure():
            return run() if run else None
        return None

    def _has_ended(self, seconds: float) -> bool:
        if seconds and self._slices:
            self._slices.release()
        return self._running is None or not wait([self._running], seconds).not_done

    def _stop(self) -> None:
        # Again and again, since the round may not have reached its solver yet.
        while not self._has_ended(_WAIT_SECONDS / 10):
            self._relaxation.stop()

    def _allow_more(self, has_new_cuts: bool) -> None:
        self._is_cutting = has_new_cuts
        self._is_at_users_limit = self.last.is_stopped_by_option and not has_new_cuts
        if self._nodes and not self.last.is_finished:
            self._nodes = min(int(self._nodes * (1.25 if has_new_cuts else 8)) + 1, _MAX_NODES)
