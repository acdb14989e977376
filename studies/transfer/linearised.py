"""The LP of a step from an iterate, on the sensitivities of the limits that are near."""

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats
from ...models.ac.step import Step, StepLp
from ...models.errors import SolverError
from .controls import Iterate

_NEAR = 0.003
"""As a share of the network's size."""
_IDLE_STEPS = 4
"""A limit that has not been near for this many steps gives up its row."""
_FREE = -1


class Linearised:
    """The LP counts each move in its control's `scale`, and each excess in the network's size.

    A limit keeps its row for as long as it is `watched`, so that the last basis still fits.
    """

    _lp: StepLp | None = None
    _from: Iterate | None = None

    def __init__(self, first: Iterate) -> None:
        self.controls = controls = first.controls
        self._size = controls.system.grid.size_pu
        near = first.excess * controls.weight > -_NEAR * self._size
        near[controls.first_limits[-1] :] = controls.upper[controls.supports] > 0
        self.watched = np.flatnonzero(near & ~controls.is_set)
        """The limit in each row."""
        self._idle = np.zeros(len(self.watched), dtype=int)

    def watch_broken(self, iterate: Iterate) -> bool:
        """Whether any of them is new."""
        is_new = (iterate.excess > 0) & ~self.controls.is_set
        is_new[self.watched[self.watched != _FREE]] = False
        if not len(new := np.flatnonzero(is_new)):
            return False
        more = np.full(max(len(new) - (self.watched == _FREE).sum(), 0), _FREE)
        self.watched, self._idle = np.append(self.watched, more), np.append(self._idle, more)
        rows = np.flatnonzero(self.watched == _FREE)[: len(new)]
        self.watched[rows], self._idle[rows], self._from = new, 0, None
        return True

    def step(
        self, iterate: Iterate, radius: Floats, worth: float, penalty: float, friction: float
    ) -> Step:
        """The most `worth` times the total, less `penalty` times the violation.

        At the brink of voltage collapse the slopes can be past any solver. There is then no move.
        """
        system = self.controls.system
        try:
            step = self._step(iterate, radius, worth, penalty, friction)
        except SolverError:
            if not system.has_stepped:
                raise
            self._from = None
            return Step(0 * radius, np.array([iterate.violation]), np.zeros(len(self.watched)))
        system.has_stepped = True
        return step

    def corrected(self, step: Step, trial: Iterate) -> Step:
        """The last step again, with each limit shifted by how far it curved away from the line."""
        try:
            return self._solve(self._room(trial) + self._slopes @ (step.move / self.controls.scale))
        except SolverError:
            return step

    def _step(
        self, iterate: Iterate, radius: Floats, worth: float, penalty: float, friction: float
    ) -> Step:
        controls, scale = self.controls, self.controls.scale
        # Sizes come in a few steps, so that few LPs are ever compiled.
        limits = max(32, 1 << (len(self.watched) - 1).bit_length())
        lp = controls.system.step_lp(16 * -(-len(radius) // 16), limits)
        if lp is not self._lp:
            lp.solver.forget()
        if iterate is not self._from:
            if self._from is not None:
                self._drop_idle(iterate)
            rows = np.flatnonzero(self.watched != _FREE)
            limit, control, slope = controls.slopes(iterate, self.watched[rows])
            entries = slope * scale[control] / self._size, (rows[limit], control)
            self._slopes = sparse.coo_array(entries, shape=(len(self.watched), len(scale)))
            lp.set_slopes(self._slopes)
        self._lp, self._from = lp, iterate
        gain = worth * (np.arange(len(scale)) < controls.pair_count) * scale / self._size
        lp.set_aim(gain, friction, penalty)
        self._least = np.maximum(controls.lower - iterate.values, -radius) / scale
        self._most = np.minimum(controls.upper - iterate.values, radius) / scale
        self._most[controls.supports] = 0
        return self._solve(self._room(iterate))

    def _drop_idle(self, iterate: Iterate) -> None:
        self._idle = np.where(self._room(iterate) > _NEAR, self._idle + 1, 0)
        self.watched[self._idle >= _IDLE_STEPS] = _FREE

    def _room(self, iterate: Iterate) -> Floats:
        excess = iterate.excess[self.watched] * self.controls.weight[self.watched]
        return np.where(self.watched == _FREE, np.inf, -excess / self._size)

    def _solve(self, room: Floats) -> Step:
        assert self._lp is not None
        step = self._lp.solve(room, self._least, self._most)
        return Step(step.move * self.controls.scale, step.excess * self._size, step.prices)
