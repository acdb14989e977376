"""Cuts at the root, stabilised by the in-out method of Ben-Ameur and Neto (2007)."""

from math import inf
from typing import Generic

from ...models.solver.compiler import Floats
from ..contract import C
from .master_lp import LpSolution, MasterLp

_WEIGHT_OF_OPTIMUM = 0.5
# A round stalls if it raises the bound by less than this share of its size, or of the gap.
_LEAST_GAIN, _LEAST_SHARE_OF_GAP = 1e-3, 0.05
_STALLED_ROUNDS, _MOST_ROUNDS = 2, 300


class InOut(Generic[C]):
    """Chooses where to cut the LP relaxation of a master model, until its bound stalls.

    The LP's optimum jumps between far corners, where cuts say little. The point is therefore taken
    between it and a stability centre, which starts in the middle of the bounds and follows the
    optima. When that stalls, the optimum itself is cut, until that stalls too.
    """

    def __init__(self, lp: MasterLp[C]) -> None:
        self._lp = lp
        self._centre: Floats | None = None
        self._weight, self._bound = _WEIGHT_OF_OPTIMUM, -inf
        self._rounds = self._stalled = 0
        self.is_over = False

    def next_point(self, optimum: LpSolution, cutoff: float = inf) -> C | None:
        """The candidate to evaluate for cuts, or None once the root is done."""
        self._count(optimum.bound, cutoff)
        if self.is_over:
            return None
        if self._centre is None or len(self._centre) != len(optimum.values):
            point = self._centre = self._lp.centre(optimum.values)
        else:
            point = self._weight * optimum.values + (1 - self._weight) * self._centre
            self._centre = (self._centre + point) / 2
        candidate = self._lp.master.decode_fractional(self._lp.reader(point))
        self.is_over = candidate is None
        return candidate

    def _count(self, bound: float, cutoff: float) -> None:
        least = min(_LEAST_GAIN * abs(bound), _LEAST_SHARE_OF_GAP * (cutoff - bound))
        self._stalled = 0 if bound - self._bound > least else self._stalled + 1
        self._bound, self._rounds = bound, self._rounds + 1
        if self._stalled >= _STALLED_ROUNDS:
            self.is_over |= self._weight == 1
            self._weight, self._stalled = 1.0, 0
        self.is_over |= self._rounds > _MOST_ROUNDS
