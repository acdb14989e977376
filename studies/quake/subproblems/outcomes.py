"""Turns sampled damage into load losses, and checks them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ....instances.arrays import Bools, Floats
from ....models.supply.grid import SupplyGrid
from ...core.result import OPTIMAL_GAP, USUAL_RESOLUTION, resolution_of
from ..checker import Checker
from ..checking.damage import shares_after
from .dispatcher import CachedDispatcher
from .exposure import Exposure
from .switcher import Switcher

_REDONE_A_BLOCK = 8
_BOUND_SLACK, _SHARE_SLACK = 1e-6, 1e-8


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
    opens_shifters: Bools | None = None
    """Under meshed operation, whether the phase shifters had to be opened."""

    @property
    def is_proven(self) -> Bools:
        return self.loss - self.bound <= np.maximum(OPTIMAL_GAP * self.loss, self.resolution)

    @property
    def loss_mw(self) -> Floats:
        # Rounded, so that equal losses are one step of the curve however they were summed.
        return self.site_loss_mw.sum(axis=1).round(9)


class TrialAssessor(ABC):
    """Solves and checks every trial. For a few per block, it also recomputes the state."""

    def __init__(self, grid: SupplyGrid) -> None:
        self._grid, self._slack = grid, _BOUND_SLACK * grid.weighted_total_mw
        self._resolution = resolution_of(grid.priority * grid.load_mw)
        self.faults: dict[str, None] = {}

    @property
    def shared_seconds(self) -> float:
        """The time spent so far on states that it has given to workers of its own."""
        return 0

    def __call__(self, exposure: Exposure, is_damaged: Bools) -> Outcomes:
        shares = exposure.shares(is_damaged)
        outcomes, faults = self._solved(exposure, shares)
        loss = outcomes.loss
        if (outcomes.bound > loss + self._slack).any():
            faults.append("a trial loses less than its bound")
        for trial in {*range(min(_REDONE_A_BLOCK, len(loss))), int(loss.argmax())}:
            redone = shares_after(exposure.system, exposure.described(is_damaged[:, trial]))
            if not self._agree(exposure, redone, shares[trial]):
                faults.append("the damage of a trial leaves another state than was switched")
        self.faults |= dict.fromkeys(faults)
        return replace(
            outcomes, bound=np.minimum(outcomes.bound, loss), resolution=self._resolution
        )

    @abstractmethod
    def _solved(self, exposure: Exposure, shares: Floats) -> tuple[Outcomes, list[str]]:
        """Returns the outcomes of these surviving shares, and the checker's violations."""

    @abstractmethod
    def _agree(self, exposure: Exposure, redone: Floats, shares: Floats) -> bool:
        """Returns whether the checker's shares of one trial give the state that was solved."""


class Assessor(TrialAssessor):
    """Radial operation: each trial gets the switching that sheds least."""

    def __init__(self, grid: SupplyGrid, checker: Checker, switcher: Switcher) -> None:
        super().__init__(grid)
        self._checker, self.switcher = checker, switcher

    @property
    def shared_seconds(self) -> float:
        return self.switcher.method_seconds

    def _solved(self, exposure: Exposure, shares: Floats) -> tuple[Outcomes, list[str]]:
        grid = self._grid
        switched = self.switcher(states := grid.states(exposure.system, shares))
        flow_mw, served_mw = switched.flow_mw[:, : grid.lines], switched.served_mw
        outcomes = Outcomes(
            loss=self._checker.loss(served_mw),
            bound=switched.bound + exposure.lost_inside(states),
            site_loss_mw=np.maximum(grid.load_mw - served_mw, 0),
            inside_mw=(grid.load_mw - states.load_mw).sum(axis=1),
            is_screened=switched.is_screened,
            is_whole=switched.is_whole,
        )
        return outcomes, self._checker.switching_faults(
            states.rows, flow_mw != 0, flow_mw, served_mw
        )

    def _agree(self, exposure: Exposure, redone: Floats, shares: Floats) -> bool:
        state = self._grid.states(exposure.system, shares[None]).rows[0]
        return self._checker.agree(self._checker.state_of(exposure.system, redone), state)


class MeshedAssessor(TrialAssessor):
    """Meshed operation: each trial gets the DC dispatch that sheds least."""

    def __init__(self, grid: SupplyGrid, dispatch: CachedDispatcher) -> None:
        super().__init__(grid)
        self._dispatch = dispatch

    def _solved(self, exposure: Exposure, shares: Floats) -> tuple[Outcomes, list[str]]:
        load_mw, served = self._grid.load_mw, self._dispatch(exposure.system, shares)
        outcomes = Outcomes(
            loss=served.loss,
            bound=served.bound,
            site_loss_mw=np.maximum(load_mw - served.served_mw, 0),
            inside_mw=((1 - shares[:, : len(load_mw)]) * load_mw).sum(axis=1),
            is_screened=served.is_screened,
            is_whole=served.is_whole,
            opens_shifters=served.opens_shifters,
        )
        return outcomes, served.faults

    def _agree(self, exposure: Exposure, redone: Floats, shares: Floats) -> bool:
        is_there = np.ones(len(shares), bool)
        is_there[: self._grid.sites] = self._grid.load_mw > 0
        return bool(np.abs(redone - shares)[is_there].max() <= _SHARE_SLACK)
