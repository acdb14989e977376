"""The neighbourhood of a plan: one circuit of one kind more or fewer, over consecutive stages."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from random import Random

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...decomposition.neighbourhood import Neighbourhood, Perturbation
from ...models.dc.grid import DcGrid
from .encoding import Encoding, Topologies

Move = tuple[int, int, int, int]
"""A circuit kind, the first stage, the stage after the last, and the change in its count."""

Course = tuple[int, ...]
"""The number of circuits of one kind in each stage."""

Focus = tuple[list[int], dict[int, int]] | None
"""The circuit kinds near a perturbation, and the change that it made to each."""

_NEAR = 40
_NOISE = 0.7
_KEPT = (0, 1, 2, 3, 4, 6)
_ADDED = (0, 0, 1, 1, 2)
_UNBUILD = 0.3


class PlanMoves(Neighbourhood[Topologies, Move]):
    def __init__(self, encoding: Encoding, grid: DcGrid) -> None:
        self._encoding, self._grid = encoding, grid
        self._open = np.flatnonzero(encoding.max_new + encoding.max_retired).tolist()
        touches = abs(grid.incidence)
        self._adjacent = sparse.csr_array(touches @ touches.T)
        self._cost = lru_cache(100_000)(self._course_cost)
        self._moves = lru_cache(100_000)(self._priced_moves)
        self._near = lru_cache(None)(self._nearest_kinds)

    def starts(self) -> Sequence[Topologies]:
        """Returns three plans: build nothing, one circuit of each kind, and all candidates."""
        code = self._encoding
        added = [np.minimum(code.max_new, most) for most in (0, 1, code.max_new.max())]
        layouts = [code.layout(np.tile(code.existing + each, (code.stages, 1))) for each in added]
        return list(dict.fromkeys(layouts))

    def savings(self, candidate: Topologies, focus: Focus, rng: Random) -> Sequence[Move]:
        """Returns improving moves: roughly largest first, those undoing the perturbation last."""
        kinds, kicked = focus or (self._open, {})
        ranked = [
            (kicked.get(kind) == -move[3], change * rng.lognormvariate(0, _NOISE), move)
            for kind in kinds
            for change, move in self._moves(kind, _course(candidate, kind))
            if change < 0
        ]
        return [move for *_, move in sorted(ranked)]

    def repairs(self, candidate: Topologies, focus: Focus, rng: Random) -> Sequence[Move]:
        """Returns additions, roughly cheapest first, except those that undo the perturbation."""
        kinds, kicked = focus or (self._open, {})
        ranked = [
            (change * rng.lognormvariate(0, _NOISE), move)
            for kind in kinds
            if kicked.get(kind) != -1
            for change, move in self._moves(kind, _course(candidate, kind))
            if move[3] > 0
        ]
        return [move for _, move in sorted(ranked)]

    def apply(self, candidate: Topologies, move: Move) -> Topologies | None:
        kind, first, last, _ = move
        course = _moved(_course(candidate, kind), move)
        if self._cost(kind, course) is None:
            return None
        changed = [
            candidate[stage][:kind] + bytes((course[stage],)) + candidate[stage][kind + 1 :]
            for stage in range(first, last)
        ]
        return (*candidate[:first], *changed, *candidate[last:])

    def kick(self, candidate: Topologies, rng: Random) -> Perturbation[Topologies, Move]:
        """Perturbs one area: keeps some retired circuits, and adds or cancels a few new ones."""
        if not self._open:
            return Perturbation(candidate)
        near, existing = self._near(rng.choice(self._open)), self._encoding.existing
        retired = [kind for kind in near if min(_course(candidate, kind)) < existing[kind]]
        built = [kind for kind in near if max(_course(candidate, kind)) > existing[kind]]
        kicked: dict[int, int] = {}
        changes = [(retired, 1)] * rng.choice(_KEPT) + [(built, -1)] * (rng.random() < _UNBUILD)
        changes += [(near, 1)] * rng.choice(_ADDED if retired else (1, 2, 3))
        for kinds, change in changes or [(near, -1)]:
            if not (kinds := [kind for kind in kinds if kind not in kicked]):
                continue
            kind = kinds[int(len(kinds) * rng.random() ** 2)]
            moves = [move for _, move in self._moves(kind, _course(candidate, kind))]
            if moves := [move for move in moves if move[3] == change]:
                (move,) = rng.choices(moves, [(move[2] - move[1]) ** 2 for move in moves])
                candidate, kicked[kind] = self.apply(candidate, move) or candidate, change
        if -1 in kicked.values():
            return Perturbation(candidate, (near, kicked))
        others = [kind for kind in near if kind not in kicked]
        return Perturbation(candidate, (near, kicked), self.savings(candidate, (others, {}), rng))

    def merge(self, base: Topologies, first: Topologies, second: Topologies) -> Topologies | None:
        before, ours, theirs = map(self._encoding.counts, (base, first, second))
        is_ours = (ours != before).any(axis=0)
        return self._encoding.layout(np.where(is_ours, ours, theirs))

    def _nearest_kinds(self, kind: int) -> list[int]:
        order = breadth_first_order(self._adjacent, kind, return_predecessors=False).tolist()
        is_open = set(self._open)
        return [each for each in order if each in is_open][:_NEAR]

    def _course_cost(self, kind: int, course: Course) -> float | None:
        """Returns the cost, or None if it builds or retires more than the kind allows."""
        code = self._encoding
        change = np.diff(course, prepend=code.existing[kind])
        built, retired = np.maximum(change, 0), np.maximum(-change, 0)
        if built.sum() > code.max_new[kind] or retired.sum() > code.max_retired[kind]:
            return None
        return float(
            built @ code.build_cost[:, kind]
            + retired @ code.removal_cost[:, kind]
            + np.array(course) @ code.upkeep_cost[:, kind]
        )

    def _priced_moves(self, kind: int, course: Course) -> list[tuple[float, Move]]:
        """Lists (cost change, move). One end of a move is a stage with a change, or the horizon."""
        stages, now = len(course), self._cost(kind, course) or 0.0
        steps = pairwise((int(self._encoding.existing[kind]), *course))
        events = {stages} | {stage for stage, (a, b) in enumerate(steps) if a != b}
        spans = {(min(a, b), max(a, b)) for a in events for b in range(stages + 1) if a != b}
        moves = [(kind, first, last, step) for first, last in sorted(spans) for step in (-1, 1)]
        costs = [self._cost(kind, _moved(course, move)) for move in moves]
        return [
            (cost - now, move) for cost, move in zip(costs, moves, strict=True) if cost is not None
        ]


def _course(layout: Topologies, kind: int) -> Course:
    return tuple([topology[kind] for topology in layout])


def _moved(course: Course, move: Move) -> Course:
    _, first, last, change = move
    return (*course[:first], *[count + change for count in course[first:last]], *course[last:])
