"""A search and a proof that take turns, each taking up what the other finds."""

from collections.abc import Sequence

from ..contract import C, Evaluation, Master, Proposal, ProvingMaster


class Turns(ProvingMaster[C]):
    """A heuristic and an exact method in turns.

    The `searcher` has the first batch, and `quota` evaluations after each batch of the `prover`. It
    suits an exact method whose `ask` is short. `Hybrid` is for one that runs asynchronously.
    """

    def __init__(self, searcher: Master[C], prover: ProvingMaster[C], quota: int) -> None:
        self._searcher, self._prover, self._quota = searcher, prover, quota
        self._left, self._asked = 1, searcher
        self._batch: Sequence[Proposal[C]] = ()
        self._best: Evaluation | None = None
        self.proven_gap, self.resolutions = prover.proven_gap, prover.resolutions
        self.is_revisable = prover.is_revisable
        self._take_state()

    def ask(self) -> Sequence[Proposal[C]]:
        if not self.is_proving and self.proves(self._best):
            return ()
        if self._left <= 0 and self.is_proving:
            self._asked, self._batch, self._left = self._prover, self._prover.ask(), self._quota
        else:
            self._asked, self._batch = self._searcher, self._searcher.ask()
            self._left = self._left - len(self._batch) if self._batch else 0
        self._take_state()
        return self._batch

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self._asked.tell(evaluations)
        other = self._searcher if self._asked is self._prover else self._prover
        for proposal, evaluation in zip(self._batch, evaluations, strict=True):
            other.suggest(proposal.candidate, evaluation)
            if evaluation.is_feasible and (self._best is None or evaluation.rank < self._best.rank):
                self._best = evaluation
        self._take_state()

    def close(self) -> None:
        self._prover.close()
        self._take_state()

    def _take_state(self) -> None:
        self.bound, self.is_proving = self._prover.bound, self._prover.is_proving
        self.warnings, self.nodes = self._prover.warnings, self._prover.nodes
        self.incumbent, self.allowance = self._prover.incumbent, self._prover.allowance
