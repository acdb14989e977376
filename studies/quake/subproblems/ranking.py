"""Attributes the loss of each trial to the parts that failed in it, by Shapley values.

The parts fail one by one in random order, and each is charged the loss it adds. The mean over the
trials is its Shapley value. Shares sum to the loss, and parts that back each other up split it.
"""

import numpy as np

from ....decomposition.sampling.draws import Streams
from ....instances.arrays import Bools, Floats
from .exposure import Exposure
from .outcomes import TrialAssessor


class Ranking:
    def __init__(self, exposure: Exposure, assess: TrialAssessor, seed: int) -> None:
        self._exposure, self._assess = exposure, assess
        names = (
            f"{n} {part.lost_share}" for n, part in zip(exposure.names, exposure.parts, strict=True)
        )
        self._order = Streams(f"{seed} order", names)

    def blame(
        self, trials: range, is_damaged: Bools, loss: Floats, intact_loss: float
    ) -> tuple[Floats, bool]:
        """Returns the loss attributed by trial and part, and whether it finished in time."""
        # On a meshed network one failure can undo the loss of another, and both then have a share.
        is_split = (loss != intact_loss) | (self._exposure.system.electrical is not None)
        trial, part = np.nonzero(is_damaged.T & is_split[:, None])
        order = np.lexsort((self._order.uniforms(trials)[part, trial], trial))
        trial, part = trial[order], part[order]
        step = np.arange(len(trial)) - np.searchsorted(trial, trial)
        fails_at = np.full(is_damaged.shape, len(is_damaged), dtype=np.int32)
        fails_at[part, trial] = step
        after, blame = loss[trial], np.zeros(is_damaged.T.shape)
        partway, size = np.flatnonzero(trial[:-1] == trial[1:]), self._exposure.largest_block
        for first in range(0, len(partway), size):
            own = partway[first : first + size]
            outcomes = self._assess(self._exposure, fails_at[:, trial[own]] <= step[own])
            after[own] = outcomes.loss
            if not outcomes.is_whole:
                return blame, False
        blame[trial, part] = after - np.where(step == 0, intact_loss, np.roll(after, 1))
        return blame, True
