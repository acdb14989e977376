"""GLN-PSO (Ito 2019, appendix A.3): a swarm drawn to global, local and near-neighbour bests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from deap import tools
from numpy.typing import NDArray

from ..decomposition.contract import ANY_FEASIBLE, C, Evaluation, Master, Proposal
from .deap_random import DeapRandom
from .ga import Individual, Suggestions

Position = NDArray[np.float64]

_ANY_VIOLATION = Evaluation((inf,), inf)
# Only the best so many can be a near-neighbour best, or a step would take quadratic time.
_MOST_NEAR = 64


@dataclass(frozen=True)
class SwarmSettings:
    """See `PSO` for the parameters. `pulls` are the acceleration constants c1 to c4 of eq. a.10."""

    particles: int = 40
    inertia: float = 0.7
    pulls: tuple[float, float, float, float] = (1.0, 1.0, 1.0, 1.0)
    max_position: float = 50.0
    max_velocity: float = 50.0
    restart_after: int | None = None
    ranks_violation: bool = False
    mutate: Callable[[list[float]], object] | None = None


class GlnPso(Master[C]):
    """The master of `PSO`. Each particle's best is a DEAP individual, and DEAP selects the leaders.

    `draw` gives a first position between -1 and 1, and `encode` the position of a candidate. While
    no particle has a best, nothing would move the swarm, so it is drawn again.
    """

    _position: Position
    _velocity: Position
    _best_position: Position
    _best: list[Individual]
    _stalled: int

    def __init__(
        self,
        draw: Callable[[np.random.Generator], Position],
        decode: Callable[[Position], C],
        seed: int,
        settings: SwarmSettings | None = None,
        encode: Callable[[C], Any] | None = None,
    ) -> None:
        self._draw, self._decode, self._rng = draw, decode, np.random.default_rng(seed)
        self._settings, self._suggestions = settings or SwarmSettings(), Suggestions(encode)
        self._random = DeapRandom(seed)
        self._none = _ANY_VIOLATION if self._settings.ranks_violation else ANY_FEASIBLE
        self._best = []

    def ask(self) -> list[Proposal[C]]:
        if not self._best:
            self._scatter()
        for position in self._suggestions.take():
            ((worst,),) = tools.selWorst(self._best, 1)
            self._position[worst] = self._settings.max_position * np.array(position)
            self._velocity[worst] = 0
        particles = zip(self._position, self._best, strict=True)
        return [Proposal(self._decode(position), best.evaluation) for position, best in particles]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        record = min(each.evaluation.rank for each in self._best)
        for particle, evaluation in enumerate(evaluations):
            if (
                evaluation.violation < inf
                and evaluation.rank < self._best[particle].evaluation.rank
            ):
                self._best[particle].rate(evaluation)
                self._best_position[particle] = self._position[particle]
        (leader,) = tools.selBest(self._best, 1)
        self._stalled = 0 if leader.evaluation.rank < record else self._stalled + 1
        if leader.evaluation is self._none or self._stalled == self._settings.restart_after:
            self._best = []
        else:
            self._move(leader, np.array([each.objectives[0] for each in evaluations]))

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        """The particle with the worst best moves there."""
        self._suggestions.offer(candidate, evaluation)

    def _scatter(self) -> None:
        settings, self._stalled = self._settings, 0
        drawn = [self._draw(self._rng) for _ in range(settings.particles)]
        self._position = settings.max_position * np.array(drawn)
        self._velocity = np.zeros(self._position.shape)
        self._best_position = self._position.copy()
        # The one gene of a best is the number of its particle.
        self._best = [Individual([particle]) for particle in range(settings.particles)]
        for best in self._best:
            best.rate(self._none)

    def _move(self, leader: Individual, objectives: Position) -> None:
        settings = self._settings
        velocity = settings.inertia * self._velocity
        for pull, target in zip(settings.pulls, self._targets(leader, objectives), strict=True):
            velocity += pull * self._rng.random(velocity.shape) * (target - self._position)
        self._velocity = np.clip(velocity, -settings.max_velocity, settings.max_velocity)
        moved = self._position + self._velocity
        if settings.mutate:
            positions = [Individual(each) for each in moved.tolist()]
            with self._random.active():
                for position in positions:
                    settings.mutate(position)
            moved = np.array(positions)
        self._position = np.clip(moved, -settings.max_position, settings.max_position)

    def _targets(self, leader: Individual, objectives: Position) -> list[Position]:
        """pbest, gbest, lbest and nbest. One that does not exist yet exerts no pull."""
        best, count = self._best, len(self._best)
        rings = ([best[at], best[at - 1], best[(at + 1) % count]] for at in range(count))
        local = [tools.selBest(ring, 1)[0] for ring in rings]
        is_missing = np.array([each.evaluation is self._none for each in best])
        targets = [
            np.where(is_missing[chosen, None], self._position, self._best_position[chosen])
            for chosen in np.array([best, [leader] * count, local], dtype=int)[:, :, 0]
        ]
        feasible = np.array(
            [each.evaluation.objectives[0] if each.evaluation.is_feasible else inf for each in best]
        )
        near = [self._near_best(each, feasible, objectives[each]) for each in range(count)]
        return [*targets, np.array(near)]

    def _near_best(self, particle: int, best: Position, now: float) -> Position:
        """In each dimension, the other best with the highest fitness-distance ratio (eq. a.9)."""
        others = np.flatnonzero(np.isfinite(best) & (np.arange(len(best)) != particle))
        if len(others) > _MOST_NEAR:
            others = others[np.argsort(best[others], kind="stable")[:_MOST_NEAR]]
        if not len(others):
            return self._position[particle]
        positions = self._best_position[others]
        distance = np.maximum(np.abs(positions - self._position[particle]), 1e-12)
        ratio = (now - best[others, None]) / distance
        return positions[ratio.argmax(axis=0), np.arange(positions.shape[1])]
