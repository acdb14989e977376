"""Turns sampled damage into load losses, and checks them."""

from dataclasses import dataclass

import numpy as np

from ....instances.arrays import Bools, Floats
from ....models.supply.grid import States, SupplyGrid
from ...core.result import OPTIMAL_GAP, USUAL_RESOLUTION, resolution_of
from ..checker import Checker
from ..checking.damage import shares_after
from .exposure import Exposure
from .switcher import Switcher

_REDONE_A_BLOCK = 8
_BOUND_SLACK = 1e-6


@dataclass(frozen=True)
class Outcomes:
    """The results, with a row per trial. `loss` and its `bound` are weighted by priority."""

    loss: Floats
    bound: Floats
    site_loss_mw: Floats
    inside_mw: Floats
    is_screened: Bools
    is_whole: bool
    resolution: float = USUAL_RESOLUTION

    @property
    def is_proven(self) -> Bools:
        return self.loss - self.bound <= np.maximum(OPTIMAL_GAP * self.loss, self.resolution)


class Assessor:
    """Switches and checks every trial. For a few per block, it also recomputes the state."""

    def __init__(self, grid: SupplyGrid, checker: Checker, switcher: Switcher) -> None:
        self._grid, self._checker, self.switcher = grid, checker, switcher
        self._slack = _BOUND_SLACK * grid.weighted_total_mw
        self._resolution = resolution_of(grid.priority * grid.load_mw)
        self.faults: dict[str, None] = {}

    def __call__(self, exposure: Exposure, is_damaged: Bools) -> Outcomes:
        grid, states = self._grid, exposure.states(is_damaged)
        switched = self.switcher(states)
        flow_mw, served_mw = switched.flow_mw[:, : grid.lines], switched.served_mw
        faults = self._checker.switching_faults(states.rows, flow_mw != 0, flow_mw, served_mw)
        loss = self._checker.loss(served_mw)
        bound = switched.bound + exposure.lost_inside(states)
        if (bound > loss + self._slack).any():
            faults.append("a trial loses less than its bound")
        for trial in {*range(min(_REDONE_A_BLOCK, len(loss))), int(loss.argmax())}:
            if not self._is_redone(exposure, is_damaged[:, trial], states.take([trial])):
                faults.append("the damage of a trial leaves another state than was switched")
        self.faults |= dict.fromkeys(faults)
        return Outcomes(
            loss=loss,
            bound=np.minimum(bound, loss),
            site_loss_mw=np.maximum(grid.load_mw - served_mw, 0),
            inside_mw=(grid.load_mw - states.load_mw).sum(axis=1),
            is_screened=switched.is_screened,
            is_whole=switched.is_whole,
            resolution=self._resolution,
        )

    def _is_redone(self, exposure: Exposure, is_damaged: Bools, state: States) -> bool:
        shares = shares_after(exposure.system, exposure.described(is_damaged))
        redone = self._checker.state_of(exposure.system, shares)
        return self._checker.agree(redone, state.rows[0])
