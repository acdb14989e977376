"""The cuts and states that a stage's subproblem can add to the master MILP."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....decomposition.storage.serialisation import storable
from ....instances.arrays import Floats, Ints
from ....models.dc.switched import SwitchedGrid

_STEP = 1e-6
# A smaller violation is within the MILP's tolerance, so it would propose the topology again.
_CLEAR_BREACH = 1e-4


@storable("plan cut")
@dataclass(frozen=True)
class Cut:
    """The inequality `weights @ x[levels] >= least`, on a stage's binary level variables `x`."""

    stage: int
    levels: tuple[int, ...]
    weights: tuple[float, ...]
    least: float

    @classmethod
    def of(cls, stage: int, switched: SwitchedGrid, gain: Floats, needed: float) -> Self:
        """Builds the cut that `gain[line, count]`, summed over the lines, is at least `needed`."""
        floor = np.where(switched.is_possible, gain, np.inf).min(axis=1)
        needed -= floor.sum()
        if not needed > 0:
            return cls(stage, (), (), 0.0)
        # Cap the gains at what is needed. Rounding up removes noise and keeps the cut valid.
        share = np.clip((gain - floor[:, None]) / needed, 0, 1)
        share = np.ceil(share / _STEP - 1e-4) * _STEP
        line, count = switched.level_line, switched.level_count
        weights = share[line, count] - share[line, count - 1]
        (levels,) = weights.nonzero()
        least = 1 - float(switched.at(share, switched.least).sum())
        return cls(stage, tuple(levels.tolist()), tuple(weights[levels].tolist()), least)

    @classmethod
    def no_good(cls, stage: int, switched: SwitchedGrid, counts: Ints) -> Self:
        """Builds the no-good cut that excludes only this topology."""
        return cls.of(stage, switched, 1.0 * (switched.counts != counts[:, None]), 1)

    def removes(self, levels: Floats) -> bool:
        return bool(levels[list(self.levels)] @ self.weights < self.least - _CLEAR_BREACH)


@storable("plan state")
@dataclass(frozen=True, order=True)
class State:
    """A contingency and a wind state, both by index, whose full model the master should add."""

    stage: int
    contingency: int
    wind: int
