"""The neighbourhood of a plan when a circuit can pay for itself in operation."""

from collections.abc import Callable, Sequence
from random import Random

from ....decomposition.neighbourhood import Perturbation
from ....instances.arrays import Floats
from ....models.dc.switched import SwitchedGrid
from ..encoding import Encoding, Topologies
from ..neighbourhood import Focus, Move, PlanMoves

_NOISE = 0.3


class TotalMoves(PlanMoves):
    """Ranks moves by the Benders cuts: `changes` gives their estimate by stage and level."""

    def __init__(
        self, encoding: Encoding, switched: SwitchedGrid, changes: Callable[[Topologies], Floats]
    ) -> None:
        super().__init__(encoding, switched.grid)
        self._switched, self._changes = switched, changes

    def savings(self, candidate: Topologies, focus: Focus, rng: Random) -> Sequence[Move]:
        """Returns the moves that may lower the total, those that undo the perturbation last."""
        kinds, kicked = focus or (self._open, {})
        changes, ranked = self._changes(candidate).tolist(), []
        for kind in kinds:
            course = tuple(topology[kind] for topology in candidate)
            below = self._switched.first_level[kind] - int(self._switched.least[kind]) - 1
            for change, move in self._moves(kind, course):
                _, first, last, step = move
                change += sum(
                    changes[t][below + course[t] + (step > 0)] for t in range(first, last)
                )
                if change < 0:
                    noisy = change * rng.lognormvariate(0, _NOISE)
                    ranked.append((kicked.get(kind) == -step, noisy, move))
        return [move for *_, move in sorted(ranked)]

    def kick(self, candidate: Topologies, rng: Random) -> Perturbation[Topologies, Move]:
        """An added circuit may pay by itself, so the perturbed plan is always evaluated."""
        kicked = super().kick(candidate, rng)
        return Perturbation(kicked.candidate, kicked.focus)
