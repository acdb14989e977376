"""A search and a cut loop as one master: each takes up what the other finds."""

from collections.abc import Sequence
from math import inf
from time import monotonic

from ..contract import C, Evaluation, Master, Proposal, ProvingMaster
from .cut_loop import CutLoop

_CLOSE_GAP = 0.05


class Hybrid(ProvingMaster[C]):
    """A heuristic that goes on searching while each round of a cut loop is solved beside it.

    With `in_step` it is deterministic: the heuristic pauses after about as much work as the last
    round took, until this one ends. No answer then depends on how fast either of them ran.

    Until the `time.monotonic()` value `lead_until`, the first round waits while the heuristic still
    improves. That suits one core, which a solver in its root LP cannot be made to give up.
    """

    def __init__(
        self, searcher: Master[C], loop: CutLoop[C], in_step: bool, lead_until: float | None = None
    ) -> None:
        self._searcher, self._loop, self._in_step = searcher, loop, in_step
        self._lead_until, self._evaluations, self._last_better = lead_until or -inf, 0, 0
        # A feasible candidate matters more than a bound, so the search has the first turn.
        self._quota = loop.last.evaluations
        self._asked: Master[C] = searcher
        self._batch: Sequence[Proposal[C]] = ()
        self.is_proving, self.proven_gap = True, loop.proven_gap
        self.resolutions, self.is_revisable = loop.resolutions, loop.is_revisable
        self.relaxation = loop.relaxation
        self._take_bounds()

    def ask(self) -> Sequence[Proposal[C]]:
        loop, last = self._loop, self._loop.last
        is_leading = self._evaluations < 2 * self._last_better and monotonic() < self._lead_until
        is_due = (self._quota <= 0 and not is_leading) or (loop.is_under_way and not self._in_step)
        if loop.is_proving and is_due:
            self._lead_until = -inf
            self._asked, self._batch = loop, loop.ask(may_wait=self._in_step)
            self.is_proving = loop.is_proving
            self._take_bounds()
            if loop.last is not last:
                self._quota = 0 if loop.is_confirming else loop.last.evaluations
                return self._batch
            if self._in_step and loop.is_proving:
                return ()
        if loop.is_proven or not loop.is_proving:  # it may have ended when it was last told
            self.is_proving = False
            self._take_bounds()
        if loop.is_proven:
            return ()
        if not loop.acquire_core():
            self._asked, self._batch = self._searcher, ()
            return ()
        self._asked, self._batch = self._searcher, self._searcher.ask()
        if not self._batch:
            self._quota, self._lead_until = 0, -inf
            loop.wait()
        return self._batch

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        if evaluations:
            self._asked.tell(evaluations)
        if self._asked is self._loop:
            is_seed = self._loop.last.is_rounding or self._is_close()
            if evaluations and (evaluations[0].is_feasible or is_seed):
                self._searcher.suggest(self._batch[0].candidate, evaluations[0])
            self._quota = 0 if self._loop.is_confirming else self._quota
            self._loop.start()
        else:
            before = self._loop.best
            for proposal, evaluation in zip(self._batch, evaluations, strict=True):
                self._loop.suggest(proposal.candidate, evaluation)
            self._quota -= len(evaluations)
            self._evaluations += len(evaluations)
            if self._loop.best is not before:
                self._last_better = self._evaluations
            self.is_proving = self._loop.is_proving
            self.lower_bounds_to(self._loop.bound, self._loop.later_bounds)

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        """Only the bound takes note of it."""
        self._loop.suggest(candidate, evaluation)

    def _is_close(self) -> bool:
        """Before that, the relaxation's optima take long to repair, and lead to nothing good."""
        return self._loop.gap is None or self._loop.gap <= _CLOSE_GAP

    def close(self) -> None:
        self._loop.close()
        self.warnings = self._loop.warnings
        if self._in_step:
            self.lower_bounds_to(self._loop.bound, self._loop.later_bounds)
        else:
            self._take_bounds()

    def _take_bounds(self) -> None:
        self.bound, self.later_bounds = self._loop.bound, self._loop.later_bounds
