"""Iterated local search: perturb a local optimum, repair it, descend, and keep it if it is good."""

from collections import defaultdict, deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from math import inf
from random import Random
from statistics import median
from typing import Any, Generic, TypeVar

from ..decomposition.contract import ANY_FEASIBLE, C, Evaluation, Master, Proposal
from ..decomposition.neighbourhood import Neighbourhood, Perturbation

T = TypeVar("T")
Steps = Generator[list[Proposal[C]], Sequence[Evaluation], T]


@dataclass(frozen=True)
class LocalSearchSettings:
    """See `LocalSearch` for the parameters."""

    walkers: int = 8
    first_descents: int = 2
    max_width: int = 32
    temperature: float = 1.0
    restart_after: int = 1000
    kicks: bool = True


@dataclass(frozen=True)
class _Point(Generic[C]):
    candidate: C
    evaluation: Evaluation


def _first_difference(own: Sequence[float], other: Sequence[float]) -> tuple[int, float]:
    """In a strict order of objectives, the one that decides, and by how much."""
    pairs = enumerate(zip(own, other, strict=False))
    return next(((level, one - two) for level, (one, two) in pairs if one != two), (0, 0.0))


class IteratedLocalSearch(Master[C]):
    """The master of `LocalSearch`. Each walker is a generator that yields its next batch."""

    def __init__(
        self,
        neighbourhood: Neighbourhood[C, Any],
        seed: int,
        settings: LocalSearchSettings | None = None,
    ) -> None:
        self._moves, self._rng = neighbourhood, Random(int(seed))
        self._settings = settings or LocalSearchSettings()
        self._losses: defaultdict[int, deque[float]] = defaultdict(lambda: deque(maxlen=50))
        self._suggested: _Point[C] | None = None
        self._begin()

    def ask(self) -> list[Proposal[C]]:
        if self._suggested and not any(self._batches):
            self.tell([])  # wakes a walker
        return [proposal for batch in self._batches for proposal in batch]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        first = 0
        for index, walker in enumerate(self._walkers):
            last = first + len(self._batches[index])
            self._batches[index], first = walker.send(evaluations[first:last]), last
        if self._stalled >= self._settings.restart_after:
            self._begin()

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        """The next walker that is free descends from it, after a repair if it needs one."""
        point = _Point(candidate, evaluation)
        if self._suggested is None or evaluation.rank <= self._suggested.evaluation.rank:
            self._suggested = point

    def _begin(self) -> None:
        self._current: _Point[C] | None = None
        self._best_rank: tuple[float, ...] = (inf, inf)
        self._stalled = 0
        self._walkers = [self._walk(index) for index in range(self._settings.walkers)]
        self._batches = [next(walker) for walker in self._walkers]

    def _walk(self, index: int) -> Steps[C, None]:
        if index < self._settings.first_descents:
            start = yield from self._start()
            self._offer((yield from self._descend(start, None)))
        while self._current is None:
            yield []
        while True:
            if seed := self._suggested:
                self._suggested = None
                yield from self._take_up(seed)
            if not self._settings.kicks:
                yield []
                continue
            base = self._current
            kick = self._moves.kick(base.candidate, self._rng)
            point = yield from self._land(kick, base.evaluation.is_feasible)
            self._stalled += 1
            if point is None:
                continue
            point = yield from self._descend(point, kick.focus)
            level, loss = _first_difference(point.evaluation.objectives, base.evaluation.objectives)
            if loss > 0:
                self._losses[level].append(loss)
            if point.evaluation.rank < base.evaluation.rank and self._current is not base:
                point = yield from self._merge(base, point, self._current)
            if point.candidate != base.candidate:
                self._offer(point)

    def _take_up(self, seed: _Point[C]) -> Steps[C, None]:
        point = seed if seed.evaluation.is_feasible else (yield from self._mended(seed.candidate))
        if point and point.evaluation.is_feasible:
            self._offer((yield from self._descend(point, None)))

    def _mended(self, candidate: C) -> Steps[C, _Point[C] | None]:
        """What the problem's own repair makes of it, feasible or not."""
        (advice,) = yield [Proposal(candidate, ANY_FEASIBLE, self._rng.getrandbits(32))]
        if advice.repaired is None:
            return None
        (evaluation,) = yield [Proposal(advice.repaired, ANY_FEASIBLE)]
        return _Point(advice.repaired, evaluation)

    def _merge(self, base: _Point[C], own: _Point[C], other: _Point[C]) -> Steps[C, _Point[C]]:
        """Walkers in different parts of a large problem would otherwise undo each other's work."""
        both = self._moves.merge(base.candidate, own.candidate, other.candidate)
        if both is None:
            return own
        (evaluation,) = yield [Proposal(both, own.evaluation)]
        return _Point(both, evaluation) if evaluation.rank < own.evaluation.rank else own

    def _land(self, kick: Perturbation[C, Any], was_feasible: bool) -> Steps[C, _Point[C] | None]:
        """The point to descend from after a kick, if there is one."""
        if was_feasible and kick.openings:
            unproven = _Point(kick.candidate, ANY_FEASIBLE)
            point = yield from self._sweep(unproven, deque(kick.openings), width=4)
            if point is not unproven:
                return point
            return None
        # While nothing feasible is known, the size of the violation guides the search.
        (evaluation,) = yield [Proposal(kick.candidate, ANY_FEASIBLE if was_feasible else None)]
        if evaluation.violation < inf:
            return _Point(kick.candidate, evaluation)
        return (yield from self._repair(kick))

    def _offer(self, point: _Point[C]) -> None:
        rank = point.evaluation.rank
        if rank < self._best_rank:
            self._best_rank, self._stalled = rank, 0
        level, loss = _first_difference(rank[1:], self._best_rank[1:])
        usual = median(self._losses[level] or [0])
        slack = usual * self._settings.temperature * self._rng.expovariate(1)
        is_near_best = (rank[0], loss - slack) <= (self._best_rank[0], 0)
        if self._current is None or is_near_best or rank < self._current.evaluation.rank:
            self._current = point

    def _start(self) -> Steps[C, _Point[C]]:
        starts = self._moves.starts()
        points = []
        # A repair takes long, so any feasible start goes on record before it.
        for candidate in starts:
            (evaluation,) = yield [Proposal(candidate, ANY_FEASIBLE)]
            if evaluation.is_feasible:
                points.append(_Point(candidate, evaluation))
                break
        needs_repair = not points or points[0].candidate != starts[0]
        if needs_repair and (mended := (yield from self._mended(starts[0]))):
            starts = [mended.candidate, *starts]
            points += [mended] * mended.evaluation.is_feasible
        if not points:
            evaluations = yield [Proposal(candidate) for candidate in starts]
            points = list(map(_Point, starts, evaluations))
        return min(points, key=lambda point: point.evaluation.rank)

    def _repair(self, kick: Perturbation[C, Any]) -> Steps[C, _Point[C] | None]:
        moves, width = deque(self._moves.repairs(kick.candidate, kick.focus, self._rng)), 4
        while trials := self._take(kick.candidate, moves, width):
            evaluations = yield [Proposal(candidate, ANY_FEASIBLE) for _, candidate in trials]
            for (_, candidate), evaluation in zip(trials, evaluations, strict=True):
                if evaluation.is_feasible:
                    return _Point(candidate, evaluation)
            width = min(2 * width, self._settings.max_width)
        return None

    def _descend(self, point: _Point[C], focus: Any) -> Steps[C, _Point[C]]:
        while True:
            moves = deque(self._moves.savings(point.candidate, focus, self._rng))
            if not point.evaluation.is_feasible:
                moves.extendleft(reversed(self._moves.repairs(point.candidate, focus, self._rng)))
            better = yield from self._sweep(point, moves)
            if better is point:
                return point
            point = better

    def _sweep(self, point: _Point[C], moves: deque[Any], width: int = 1) -> Steps[C, _Point[C]]:
        """Tries each move once: ever more side by side while they fail, in one go while not."""
        stride = 1
        while moves:
            if stride > 1:
                group = [moves.popleft() for _ in range(min(stride, len(moves)))]
                candidate = point.candidate
                for move in group:
                    moved = self._moves.apply(candidate, move)
                    candidate = candidate if moved is None else moved
                (evaluation,) = yield [Proposal(candidate, point.evaluation)]
                if evaluation.rank < point.evaluation.rank:
                    point, stride = _Point(candidate, evaluation), 2 * stride
                else:
                    moves.extendleft(reversed(group))
                    stride //= 4
            elif trials := self._take(point.candidate, moves, width):
                evaluations = yield [Proposal(each, point.evaluation) for _, each in trials]
                wins = [
                    (move, _Point(candidate, evaluation))
                    for (move, candidate), evaluation in zip(trials, evaluations, strict=True)
                    if evaluation.rank < point.evaluation.rank
                ]
                if wins:
                    point, stride = wins[0][1], 2 if width == 1 else 1
                    moves.extendleft(move for move, _ in reversed(wins[1:]))
                width = max(width // 2, 1) if wins else min(2 * width, self._settings.max_width)
        return point

    def _take(self, candidate: C, moves: deque[Any], count: int) -> list[tuple[Any, C]]:
        trials: list[tuple[Any, C]] = []
        while moves and len(trials) < count:
            move = moves.popleft()
            if (moved := self._moves.apply(candidate, move)) is not None:
                trials.append((move, moved))
        return trials
