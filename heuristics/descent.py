"""A descent for candidates that are costly to evaluate, and whose neighbours come ranked."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from ..decomposition.contract import C, Evaluation, Master, Proposal

_VIOLATION_GAIN = 0.01


class Descent(Master[C]):
    """Tries its starts in turn, and then the best one's neighbours, a batch at a time.

    It moves on from what the problem made of a candidate, if `repaired` says. A move must gain the
    share `least_gain`. It ends once `patience` neighbours in a row have not.
    """

    def __init__(
        self,
        starts: Sequence[C],
        neighbours: Callable[[C], Iterator[C]],
        patience: int,
        width: int = 1,
        least_gain: float = 0.0,
    ) -> None:
        self._starts, self._neighbours = iter(starts), neighbours
        self._patience, self._width, self._least_gain = patience, width, least_gain
        self._rival: Evaluation | None = None
        self._untried: Iterator[C] = iter(())
        self._batch: list[C] = []

    def ask(self) -> list[Proposal[C]]:
        self._batch = [*islice(self._starts, 1)] or [*islice(self._untried, self._width)]
        return [Proposal(candidate, self._rival) for candidate in self._batch]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        pairs = zip(self._batch, evaluations, strict=True)
        candidate, best = min(pairs, key=lambda pair: pair[1].rank)
        if self._rival is None or best.rank < self._rival.rank:
            objectives = tuple(each - self._least_gain * abs(each) for each in best.objectives)
            self._rival = Evaluation(objectives, best.violation * (1 - _VIOLATION_GAIN))
            reached = candidate if best.repaired is None else best.repaired
            self._untried = islice(self._neighbours(reached), self._patience)
