"""The LP for one SLP step, built from the sensitivities of the nearly active limits."""

import numpy as np
from scipy import sparse

from ....instances.arrays import Floats
from ....models.ac.step import Step, StepLp
from ....models.errors import LicenceError, SolverError
from .controls import Iterate

_NEAR = 0.003
"""The margin within which a limit is nearly active, as a share of the network's size."""
_MANY_BUSES = 120
"""Beyond this the share shrinks, or the whole range of every small generator would be near."""
_IDLE_STEPS = 4
"""A limit that has not been nearly active for this many steps is dropped from the LP."""
_FREE = -1


class Linearised:
    """The linearised problem. Moves are in units of `scale`, excesses of the network's size.

    A limit keeps its LP constraint index while it is `watched`, so the last basis stays valid.
    """

    _lp: StepLp | None = None
    _from: Iterate | None = None

    def __init__(self, first: Iterate) -> None:
        self.controls = controls = first.controls
        self._size = controls.system.grid.size_pu
        self._near = _NEAR * min(_MANY_BUSES / controls.system.grid.bus_count, 1) ** 2
        near = first.excess * controls.weight > -self._near * self._size
        near[controls.first_limits[-1] :] = controls.upper[controls.supports] > 0
        self.watched = np.flatnonzero(near & ~controls.is_set)
        """The limit that each LP constraint represents."""
        self._idle = np.zeros(len(self.watched), dtype=int)

    def watch_broken(self, iterate: Iterate) -> bool:
        """Adds the iterate's violated limits to the LP. Returns whether any is new."""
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
        """Maximises `worth` times the total transfer, minus `penalty` times the violation.

        Near voltage collapse the sensitivities can be too large to solve. The move is then zero.
        """
        system = self.controls.system
        try:
            step = self._step(iterate, radius, worth, penalty, friction)
        except SolverError as error:
            if not system.has_stepped or isinstance(error, LicenceError):
                raise
            self._from = None
            return Step(0 * radius, np.array([iterate.violation]), np.zeros(len(self.watched)))
        system.has_stepped = True
        return step

    def corrected(self, step: Step, trial: Iterate) -> Step:
        """Second-order correction: re-solves with each limit shifted by its linearisation error."""
        try:
            return self._solve(self._room(trial) + self._slopes @ (step.move / self.controls.scale))
        except SolverError:
            return step

    def _step(
        self, iterate: Iterate, radius: Floats, worth: float, penalty: float, friction: float
    ) -> Step:
        controls, scale = self.controls, self.controls.scale
        # Round the sizes up, so that few distinct LPs are ever compiled.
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
        self._idle = np.where(self._room(iterate) > self._near, self._idle + 1, 0)
        self.watched[self._idle >= _IDLE_STEPS] = _FREE

    def _room(self, iterate: Iterate) -> Floats:
        excess = iterate.excess[self.watched] * self.controls.weight[self.watched]
        return np.where(self.watched == _FREE, np.inf, -excess / self._size)

    def _solve(self, room: Floats) -> Step:
        assert self._lp is not None
        step = self._lp.solve(room, self._least, self._most)
        return Step(step.move * self.controls.scale, step.excess * self._size, step.prices)
