"""Lower bounds on a stage's operating cost from the latest cuts, which take no LP."""

import numpy as np

from ....instances.arrays import Floats
from .costs import CostCuts

_MOST_CUTS, _MOST_WEIGHTS = 300, 2_000_000


class CutPool:
    """The latest optimality cuts of one stage, for each of its groups of hours."""

    def __init__(self, floors: Floats, levels: int) -> None:
        self._size = int(np.clip(_MOST_WEIGHTS // (len(floors) * levels + 1), 2, _MOST_CUTS))
        self._constant = np.tile(floors[:, None], (1, self._size + 1))
        self._weights = np.zeros((*self._constant.shape, levels))
        self._written = np.zeros(len(floors), int)
        self._held: dict[CostCuts, None] = {}

    def add(self, cuts: CostCuts) -> None:
        if cuts in self._held:
            return
        self._held[cuts], groups = None, list(cuts.groups)
        if len(self._held) > self._size:
            del self._held[next(iter(self._held))]
        place = 1 + self._written[groups] % self._size  # the floor keeps the first
        self._constant[groups, place], self._weights[groups, place] = cuts.constant, cuts.weights
        self._written[groups] += 1

    def bound(self, levels: Floats) -> float:
        return float((self._constant + self._weights @ levels).max(axis=1).sum())

    def changes(self, levels: Floats) -> Floats:
        """Returns the change in `bound` if each level alone is switched."""
        now = self._constant + self._weights @ levels
        switched = now[:, :, None] + self._weights * (1 - 2 * levels)
        return switched.max(axis=1).sum(axis=0) - now.max(axis=1).sum()
