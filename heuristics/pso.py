"""GLN-PSO (Ito 2019, appendix A.3): a swarm drawn to global, local and near-neighbour bests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..decomposition.contract import ANY_FEASIBLE, C, Evaluation, Master, Proposal

Position = NDArray[np.float64]


@dataclass(frozen=True)
class SwarmSettings:
    """The thesis prints none of these. `pulls` are c1 to c4 of eq. a.10."""

    particles: int = 40
    inertia: float = 0.7
    pulls: tuple[float, float, float, float] = (1.0, 1.0, 1.0, 1.0)
    max_position: float = 50.0
    max_velocity: float = 50.0


class GlnPso(Master[C]):
    """As published, an infeasible particle updates no best.

    Until one is feasible nothing would move the swarm, so it is drawn again.
    """

    _position: Position
    _velocity: Position
    _best_position: Position

    def __init__(
        self,
        draw: Callable[[np.random.Generator], Position],
        decode: Callable[[Position], C],
        seed: int,
        settings: SwarmSettings | None = None,
    ) -> None:
        """`draw` gives a first position between -1 and 1."""
        self._draw, self._decode, self._rng = draw, decode, np.random.default_rng(seed)
        self._settings = settings or SwarmSettings()
        self._best: list[Evaluation] = [ANY_FEASIBLE] * self._settings.particles
        self._scatter()

    def ask(self) -> list[Proposal[C]]:
        particles = zip(self._position, self._best, strict=True)
        return [Proposal(self._decode(position), best) for position, best in particles]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for particle, evaluation in enumerate(evaluations):
            if evaluation.rank < self._best[particle].rank:
                self._best[particle] = evaluation
                self._best_position[particle] = self._position[particle]
        best = np.array([each.objectives[0] for each in self._best])
        if np.isinf(best).all():
            self._scatter()
            return
        settings, now = self._settings, np.array([each.objectives[0] for each in evaluations])
        velocity = settings.inertia * self._velocity
        for pull, target in zip(settings.pulls, self._targets(best, now), strict=True):
            velocity += pull * self._rng.random(velocity.shape) * (target - self._position)
        self._velocity = np.clip(velocity, -settings.max_velocity, settings.max_velocity)
        moved = self._position + self._velocity
        self._position = np.clip(moved, -settings.max_position, settings.max_position)

    def _scatter(self) -> None:
        settings = self._settings
        drawn = [self._draw(self._rng) for _ in range(settings.particles)]
        self._position = settings.max_position * np.array(drawn)
        self._velocity = np.zeros(self._position.shape)
        self._best_position = self._position.copy()

    def _targets(self, best: Position, now: Position) -> list[Position]:
        """pbest, gbest, lbest and nbest. One that does not exist yet exerts no pull."""
        own = np.arange(len(best))
        ring = np.column_stack([own, np.roll(own, 1), np.roll(own, -1)])
        place = {rank: n for n, rank in enumerate(sorted({each.rank for each in self._best}))}
        places = np.array([place[each.rank] for each in self._best])
        local = np.take_along_axis(ring, places[ring].argmin(axis=1, keepdims=True), axis=1)[:, 0]
        targets = [
            np.where(np.isinf(best[leader, None]), self._position, self._best_position[leader])
            for leader in np.array([own, np.full(len(best), places.argmin()), local], dtype=int)
        ]
        near = [self._near_best(each, best, now[each]) for each in range(len(best))]
        return [*targets, np.array(near)]

    def _near_best(self, particle: int, best: Position, now: float) -> Position:
        """In each dimension, the other best with the highest fitness-distance ratio (eq. a.9)."""
        others = np.flatnonzero(np.isfinite(best) & (np.arange(len(best)) != particle))
        if not len(others):
            return self._position[particle]
        positions = self._best_position[others]
        distance = np.maximum(np.abs(positions - self._position[particle]), 1e-12)
        ratio = (now - best[others, None]) / distance
        return positions[ratio.argmax(axis=0), np.arange(positions.shape[1])]
