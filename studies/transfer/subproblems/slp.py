"""Successive linear programming (SLP) in a trust region, with a power flow to test each step."""

from math import inf
from time import monotonic

import numpy as np

from ....models.ac.step import Step
from ....models.errors import raise_if_past
from .controls import Iterate
from .linearised import Linearised

_MAX_STEPS = 300
_GAIN = 1e-5
"""The smallest gain for which a step is taken, as a share of the total transfer."""
_LARGE_GAIN, _MANY_STATE_BUSES = 1e-4, 600
"""The same for several states with more buses than this between them, whose steps are slow."""
_FIRST_PENALTY, _LAST_PENALTY = 4.0, 1e4
FRICTION, _LAST_FRICTION = 1e-4, 1e-5
_ACCEPTED, _GOOD = 0.05, 0.6
"""Thresholds on the ratio of a step's actual gain to its predicted gain."""
_CORRECTIONS = 2
_MAX_REOPENINGS, _REOPENED = 8, 0.1
_HOPE = 6.0
"""An ascent ends once this many steps like the last would not reach the cutoff."""
_SLOW_STEPS = 6
_STIFF = 1e-5
"""The share of its trust radius that a set-point keeps once a repair has made no step at all."""


class Slp:
    """Maximises the total transfer minus a penalty on violations, then restores feasibility.

    The ascent ends in time for that repair. After the `deadline`, any step raises TimeoutError.
    """

    def __init__(self, first: Iterate, deadline: float | None) -> None:
        self.iterate, self._deadline = first, deadline
        self._until = inf if deadline is None else deadline - (deadline - monotonic()) / 3
        self._model, self._penalty = Linearised(first), _FIRST_PENALTY
        self._scale, self._size = first.controls.scale, first.controls.system.grid.size_pu
        buses = len(first.flows) * first.controls.system.grid.bus_count
        self._gain = _LARGE_GAIN if first.flows[1:] and buses > _MANY_STATE_BUSES else _GAIN
        self._radius, self._last_move = self._scale, 0 * self._scale

    def restart(self, iterate: Iterate) -> None:
        self.iterate = iterate
        self._model.watch_broken(iterate)
        self._reopen()

    def climb(self, rival_pu: float = -inf, friction: float = FRICTION) -> bool:
        """Ascends on the merit function. Returns False if it cannot hope to pass the cutoff."""
        doubts, slack = 0, 1e-6 * self._size
        for _ in range(_MAX_STEPS):
            if monotonic() > self._until:
                break
            now, can_raise = self.iterate, self._penalty < _LAST_PENALTY
            step = self._step(1.0, self._penalty, friction)
            excess, more = float(step.excess.sum()), step.move[: now.controls.pair_count].sum()
            promised = more + self._penalty * (now.violation - excess)
            is_level = promised <= self._gain * (now.total_pu + 0.1 * self._size)
            # If the step would rather pay the penalty than avoid it, the penalty is too low.
            if can_raise and excess > slack + (0 if is_level else now.violation):
                self._penalty *= 4
                continue
            doubts = doubts + 1 if self._merit + _HOPE * promised < rival_pu else 0
            if is_level or doubts == 2:
                break
            self._try(step, promised, 1.0, self._penalty)
        return max(self._merit, self.iterate.total_pu) > rival_pu and doubts < 2

    def polish(self) -> None:
        """Reopens the trust region, which can shrink too early, until that gains nothing."""
        for _ in range(_MAX_REOPENINGS):
            before = self._merit
            self._reopen()
            self.climb(friction=_LAST_FRICTION)
            if self._merit - before <= 10 * self._gain * self.iterate.total_pu:
                break

    def mend(self, most_steps: int = _MAX_STEPS) -> bool:
        """Restores feasibility with the least change of controls. Returns whether it succeeded."""
        self._reopen()
        first, radius = self.iterate, self._radius
        self._descend(most_steps)
        if self.iterate is first and not first.is_feasible and self._radius is not radius:
            # Across a stiff line, the least change of a set-point spoils every step that has one.
            self._radius = np.where(first.controls.is_set_point, _STIFF * radius, radius)
            self._descend(most_steps)
        return self.iterate.is_feasible

    def _descend(self, most_steps: int) -> None:
        slow = 0
        for _ in range(most_steps):
            if (now := self.iterate).is_feasible:
                break
            step = self._step(0.0, 10.0, FRICTION)
            promised = now.violation - float(step.excess.sum())
            slow = slow + 1 if promised < 0.01 * now.violation else 0
            if promised <= 1e-4 * now.violation or slow == _SLOW_STEPS:
                break
            self._try(step, promised, 0.0, 1.0)

    @property
    def _merit(self) -> float:
        return self.iterate.total_pu - self._penalty * self.iterate.violation

    def _reopen(self) -> None:
        self._radius = np.maximum(self._radius, _REOPENED * self._scale)

    def _step(self, worth: float, penalty: float, friction: float) -> Step:
        raise_if_past(self._deadline)
        return self._model.step(self.iterate, self._radius, worth, penalty, friction)

    def _try(self, step: Step, promised: float, worth: float, penalty: float) -> None:
        now, model = self.iterate, self._model

        def kept(trial: Iterate | None) -> float:
            if trial is None:
                return -inf
            gained = worth * (trial.total_pu - now.total_pu)
            return (gained + penalty * (now.violation - trial.violation)) / promised

        trial = now.moved(step.move)
        was_blind = trial is not None and model.watch_broken(trial)
        for _ in range(_CORRECTIONS):
            if trial is None or was_blind or kept(trial) >= _GOOD:
                break
            again = model.corrected(step, trial)
            if (other := now.moved(again.move)) is None or kept(other) <= kept(trial):
                break
            step, trial, was_blind = again, other, model.watch_broken(other)

        length = np.abs(step.move)
        if trial is not None and kept(trial) >= _ACCEPTED:
            # If the optimum is not a vertex, controls oscillate around it, so shrink their radius.
            turned = step.move * self._last_move < 0
            pressed = (length > 0.99 * self._radius) & (kept(trial) >= _GOOD)
            self._radius = self._radius * np.where(turned, 0.5, np.where(pressed, 2.0, 1.0))
            self.iterate, self._last_move = trial, np.where(length > 0, step.move, self._last_move)
        elif not was_blind:
            self._radius = self._radius * 0.4 * np.clip((length / self._radius).max(), 1e-3, 1)
