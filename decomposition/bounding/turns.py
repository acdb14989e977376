"""A search and a proof that take turns, each taking up what the other finds."""

from collections.abc import Sequence
from math import inf
from time import monotonic

from ..contract import C, Evaluation, Master, Proposal, ProvingMaster

# The heuristic works as much as the exact method at this gap, and in proportion to it otherwise.
_EVEN_GAP, _LEAST_SHARE, _MOST_SHARE = 0.2, 0.05, 2.0
_NODES_AN_EVALUATION = 10
# Many proofs take few turns, so the share is at most the exact method's turns over this.
_TURNS_TO_EVEN = 150


class Turns(ProvingMaster[C]):
    """A heuristic and an exact method in turns.

    The `searcher` has the first batch, and `quota` evaluations after each batch of the `prover`. It
    suits an exact method whose `ask` is short. `Hybrid` is for one that runs asynchronously.
    """

    def __init__(self, searcher: Master[C], prover: ProvingMaster[C], quota: int) -> None:
        self._searcher, self._prover, self._quota = searcher, prover, quota
        self._left, self._asked = 1.0, searcher
        self._batch: Sequence[Proposal[C]] = ()
        self._best: Evaluation | None = None
        self.proven_gap, self.resolutions = prover.proven_gap, prover.resolutions
        self.is_revisable = prover.is_revisable
        self._take_state()

    def ask(self) -> Sequence[Proposal[C]]:
        if not self.is_proving and self.proves(self._best):
            return ()
        self._asked = self._prover if self._left <= 0 and self.is_proving else self._searcher
        self._batch = self._asked.ask()
        self._take_state()
        return self._batch

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self._asked.tell(evaluations)
        self._count_turn()
        other = self._searcher if self._asked is self._prover else self._prover
        for proposal, evaluation in zip(self._batch, evaluations, strict=True):
            if evaluation.violation < inf:
                other.suggest(proposal.candidate, evaluation)
            if evaluation.is_feasible and (self._best is None or evaluation.rank < self._best.rank):
                self._best = evaluation
        self._take_state()

    def close(self) -> None:
        self._prover.close()
        self._take_state()

    def _count_turn(self) -> None:
        if self._asked is self._prover:
            self._left = self._quota
        else:
            self._left = self._left - len(self._batch) if self._batch else 0

    def _take_state(self) -> None:
        self.bound, self.is_proving = self._prover.bound, self._prover.is_proving
        self.warnings, self.nodes = self._prover.warnings, self._prover.nodes
        self.later_bounds = self._prover.later_bounds
        self.incumbent, self.allowance = self._prover.incumbent, self._prover.allowance


class SharedWork(Turns[C]):
    """Turns in which the heuristic's share of the work shrinks with the gap.

    Work is measured in seconds, or in evaluations and nodes if the run must be deterministic. For
    `descent_length` of its evaluations after each new incumbent, the heuristic has an even share.
    """

    def __init__(
        self,
        searcher: Master[C],
        prover: ProvingMaster[C],
        is_deterministic: bool,
        descent_length: int = 0,
    ) -> None:
        super().__init__(searcher, prover, 0)
        self._is_deterministic, self._evaluations, self._turns = is_deterministic, 0, 0
        self._left, self._work = 1e-9, self._work_so_far()
        self._descent_length, self._since_better = descent_length, 0

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        before = self._best
        self._since_better += len(evaluations) if self._asked is self._searcher else 0
        super().tell(evaluations)
        if self._best is not before:
            self._since_better = 0

    def _work_so_far(self) -> float:
        if self._is_deterministic:
            return self._evaluations + (self._prover.nodes or 0) / _NODES_AN_EVALUATION
        return monotonic()

    def _count_turn(self) -> None:
        self._evaluations += len(self._batch)
        before, self._work = self._work, self._work_so_far()
        if self._asked is self._prover:
            self._turns += 1
            self._left += self._share() * (self._work - before)
        else:
            self._left = self._left - (self._work - before) if self._batch else 0

    def _share(self) -> float:
        if self._best is None or not (objective := self._best.objectives[0]):
            return 1.0
        if self._since_better < self._descent_length:
            return 1.0
        gap = (objective - self._prover.bound) / abs(objective)
        return max(min(gap / _EVEN_GAP, self._turns / _TURNS_TO_EVEN, _MOST_SHARE), _LEAST_SHARE)
