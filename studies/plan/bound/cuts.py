"""What a stage's subproblem can ask the MILP to add."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....decomposition.plain import storable
from ....instances.arrays import Floats, Ints
from ....models.switched_grid import SwitchedGrid

_STEP = 1e-6
# The MILP would take a slighter breach for its own tolerance, and propose the topology again.
_CLEAR_BREACH = 1e-4


@storable("plan cut")
@dataclass(frozen=True)
class Cut:
    """The sum of `weights` over those of the `levels` that are taken is at least `least`."""

    stage: int
    levels: tuple[int, ...]
    weights: tuple[float, ...]
    least: float

    @classmethod
    def of(cls, stage: int, switched: SwitchedGrid, gain: Floats, needed: float) -> Self:
        """From a table whose entries for the topology's counts must sum to at least `needed`."""
        floor = np.where(switched.is_possible, gain, np.inf).min(axis=1)
        needed -= floor.sum()
        if not needed > 0:
            return cls(stage, (), (), 0.0)
        # More than is needed counts no more. Rounding up keeps noise out, and the cut valid.
        share = np.clip((gain - floor[:, None]) / needed, 0, 1)
        share = np.ceil(share / _STEP - 1e-4) * _STEP
        line, count = switched.level_line, switched.level_count
        weights = share[line, count] - share[line, count - 1]
        (levels,) = weights.nonzero()
        least = 1 - float(switched.at(share, switched.least).sum())
        return cls(stage, tuple(levels.tolist()), tuple(weights[levels].tolist()), least)

    @classmethod
    def no_good(cls, stage: int, switched: SwitchedGrid, counts: Ints) -> Self:
        """Any topology but this one."""
        return cls.of(stage, switched, 1.0 * (switched.counts != counts[:, None]), 1)

    def refuses(self, levels: Floats) -> bool:
        return bool(levels[list(self.levels)] @ self.weights < self.least - _CLEAR_BREACH)


@storable("plan state")
@dataclass(frozen=True, order=True)
class State:
    """A contingency at one wind, each by its position, to be written out in full."""

    stage: int
    contingency: int
    wind: int
