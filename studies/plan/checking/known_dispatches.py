"""Shows by a power flow that a dispatch found in one state is feasible in others."""

from collections.abc import Sequence

import numpy as np

from ....instances.arrays import Bools, Floats
from ....models.dc.checking.power_flow import PowerFlow
from .states import OperatingState


class KnownDispatches:
    """Tests dispatches in some states. One with several circuits out is never settled here."""

    def __init__(
        self,
        grid: PowerFlow,
        limits_mw: tuple[Floats, Floats],
        states: Sequence[OperatingState],
        tolerance_mw: float,
    ) -> None:
        self._grid, self._tolerance_mw = grid, tolerance_mw
        self._low, self._high = limits_mw[0] - tolerance_mw, limits_mw[1] + tolerance_mw
        self._hour = np.array([state.hour for state in states])
        self._wind_mw = np.array([state.wind_mw for state in states])
        lost = np.array([state.out[0] if len(state.out) == 1 else -1 for state in states])
        self._is_single = lost >= 0
        self._lost = np.unique(lost[self._is_single])
        self._outage = np.searchsorted(self._lost, lost)
        self._shares, self._is_bridge = grid.outage_shares(self._lost)

    def feasible(
        self, among: Bools, hour: int, injection_mw: Floats, wind_mw: Floats, takes_all: bool
    ) -> Bools:
        """Returns the states `among` these that allow an hour's balanced injections.

        `wind_mw` is the variable output in them. With `takes_all`, none may be left unused.
        """
        spare_mw = self._wind_mw - wind_mw
        fits = (-np.abs(spare_mw) if takes_all else spare_mw) >= -self._tolerance_mw
        among = among & self._is_single & (self._hour == hour) & fits.all(axis=1)
        if not among.any():
            return among
        outages, flow_mw = np.unique(self._outage[among]), self._grid.flows(injection_mw[None])[0]
        lost = self._lost[outages]
        after_mw = flow_mw + self._shares[outages] * flow_mw[lost, None]
        holds = (self._low <= after_mw) & (after_mw <= self._high)
        # The parts that a bridge joins balance only if it carries nothing.
        is_idle = np.abs(flow_mw[lost]) <= self._tolerance_mw
        holds[np.arange(len(lost)), lost] = is_idle | ~self._is_bridge[outages]
        return among & np.isin(self._outage, outages[holds.all(axis=1)])
