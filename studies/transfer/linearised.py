"""The LP of a step from an iterate, on the sensitivities of the limits that have come near."""

import numpy as np

from ...instances.arrays import Floats
from ...models.ac.step import Step, StepLp
from .controls import Controls, Iterate

_NEAR = 0.02
"""A limit is watched from the start if it is within this share of the network's size."""


class Linearised:
    """The LP counts each move in its control's `scale`, and each excess in the network's size."""

    _lp: StepLp | None = None
    _from: Iterate | None = None

    def __init__(self, first: Iterate) -> None:
        self.controls = controls = first.controls
        self._size = controls.system.grid.size_pu
        near = first.excess * controls.weight > -_NEAR * self._size
        near[controls.first_limits[-1] :] = controls.upper[controls.supports] > 0
        self.watched = np.flatnonzero(near & ~controls.is_own_range)

    def watch_broken(self, iterate: Iterate) -> bool:
        """Whether any of them is new."""
        is_new = (iterate.excess > 0) & ~self.controls.is_own_range
        is_new[self.watched] = False
        if has_new := bool(is_new.any()):
            self.watched, self._from = np.append(self.watched, np.flatnonzero(is_new)), None
        return has_new

    def step(
        self, iterate: Iterate, radius: Floats, worth: float, penalty: float, friction: float
    ) -> Step:
        """The most `worth` times the total, less `penalty` times the violation."""
        controls, scale = self.controls, self.controls.scale
        # Sizes come in a few steps, so that few LPs are ever compiled.
        limits = max(32, 1 << (len(self.watched) - 1).bit_length())
        lp = controls.system.step_lp(16 * -(-len(radius) // 16), limits)
        if lp is not self._lp:
            lp.solver.forget()
        if iterate is not self._from:
            self._slopes = controls.slopes(iterate, self.watched)
            lp.set_slopes(self._slopes * scale / self._size)
        self._lp, self._from = lp, iterate
        gain = worth * (np.arange(len(scale)) < controls.pair_count) * scale / self._size
        lp.set_aim(gain, friction, penalty)
        self._least = np.maximum(controls.lower - iterate.values, -radius) / scale
        self._most = np.minimum(controls.upper - iterate.values, radius) / scale
        return self._solve(self._weighted(iterate))

    def corrected(self, step: Step, trial: Iterate) -> Step:
        """The last step again, with each limit shifted by how far it curved away from the line."""
        return self._solve(self._weighted(trial) - self._slopes @ step.move)

    def _weighted(self, iterate: Iterate) -> Floats:
        return iterate.excess[self.watched] * self.controls.weight[self.watched]

    def _solve(self, excess: Floats) -> Step:
        assert self._lp is not None
        step = self._lp.solve(-excess / self._size, self._least, self._most)
        return Step(step.move * self.controls.scale, step.excess * self._size, step.prices)
