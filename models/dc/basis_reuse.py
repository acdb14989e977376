"""Reuses the basis of an optimum with no shedding for other outages, without an LP solve.

A distant outage seldom changes which lines bind and which sources are marginal. The marginal
sources are redispatched to keep those lines at their limits. The result is accepted only if it
meets every optimality condition of the state subproblem.
"""

import numpy as np

from ...instances.arrays import Floats, Ints
from .outage_factors import OutageFactors
from .resources import Sources
from .shedding import Operation, SheddingModel

_AT_LIMIT_MW = 1e-6
_TOLERANCE_MW = 1e-8
_PRICE_TOLERANCE = 1e-10
# Without this, one singular system would fail the batch. With it, that one just fails the check.
_JITTER = 1e-15


class BasisReuse:
    """Basis reuse for one topology, and one wind level or hour with its `sources`."""

    def __init__(
        self, model: SheddingModel, factors: OutageFactors, sources: Sources, available_mw: Floats
    ) -> None:
        self._factors, self._farms = factors, len(available_mw)
        self._zero_mw, factor = model.zero_mw, model.tolerance_factor
        self._at_limit_mw, self._tolerance_mw = factor * _AT_LIMIT_MW, factor * _TOLERANCE_MW
        self._offered_mw = float(available_mw.sum())
        self._low, self._high = sources.least_mw, sources.most_with(available_mw)
        self._high[sources.shed] = 0
        self._gain = (np.arange(len(self._low)) < self._farms).astype(float)
        self._per_mw = sources.per_mw(factors.ptdf.T).T
        self._island = sources.per_mw(factors.islands.T.astype(float)).T
        withdrawal_mw = sources.withdrawal_mw
        self._unsupplied_mw = factors.loop_flow_mw - withdrawal_mw @ factors.ptdf
        self._island_demand_mw = withdrawal_mw @ factors.islands

    def carry(self, supply_mw: Floats, solved: int, outages: Ints) -> dict[int, Operation]:
        """Returns the optima that the basis of outage `solved` proves, by index in `outages`."""
        factors = self._factors
        lost, spread = factors.effects(np.append(outages, solved))
        flow_mw = factors.after(supply_mw @ self._per_mw + self._unsupplied_mw, lost, spread)
        is_upper = flow_mw[-1] > factors.max_flow_mw - self._at_limit_mw
        (held,) = (is_upper | (flow_mw[-1] < factors.min_flow_mw + self._at_limit_mw)).nonzero()
        can_rise = supply_mw < self._high - self._at_limit_mw
        can_fall = supply_mw > self._low + self._at_limit_mw
        (marginal,) = (can_rise & can_fall).nonzero()
        balanced = np.flatnonzero(self._island[marginal].any(axis=0))
        if not len(marginal) or len(marginal) != len(held) + len(balanced):
            return {}

        # Indexed by outage, source and constraint: binding lines first, then island balances.
        lost, spread, lines = lost[:-1], spread[:-1], len(held)
        rows = np.empty((len(outages), len(supply_mw), len(marginal)))
        moved = self._per_mw.T[lost, :, None] * spread[:, None, held]
        rows[:, :, :lines], rows[:, :, lines:] = (
            self._per_mw[:, held] + moved,
            self._island[:, balanced],
        )
        try:
            inverse = np.linalg.inv(rows[:, marginal] + _JITTER * np.eye(len(marginal)))
        except np.linalg.LinAlgError:
            return {}
        limit_mw = np.where(is_upper, factors.max_flow_mw, factors.min_flow_mw)[held]
        supply = np.repeat(supply_mw[None], len(outages), axis=0)
        supply[:, marginal] += ((limit_mw - flow_mw[:-1, held])[:, None] @ inverse[:, :lines])[:, 0]
        duals = inverse @ self._gain[marginal]
        worth = self._gain - (rows @ duals[:, :, None])[:, :, 0]

        flow_mw = factors.after(supply @ self._per_mw + self._unsupplied_mw, lost, spread)
        faults_mw = (
            np.maximum(supply - self._high, self._low - supply),
            np.maximum(flow_mw - factors.max_flow_mw, factors.min_flow_mw - flow_mw),
            np.abs(flow_mw[:, held] - limit_mw),
            np.abs(supply @ self._island - self._island_demand_mw),
        )
        gains = worth * can_rise, -worth * can_fall, duals[:, :lines] * (1 - 2 * is_upper[held])
        is_optimal = (
            (np.concatenate(faults_mw, axis=1).max(axis=1) <= self._tolerance_mw)
            & (np.concatenate(gains, axis=1).max(axis=1) <= _PRICE_TOLERANCE)
            & ~factors.splits(outages)
        )
        wind_mw, worth = supply[:, : self._farms], np.maximum(worth[:, : self._farms], 0)
        curtailed = [
            mw * (mw > self._zero_mw) for mw in (self._offered_mw - wind_mw.sum(axis=1)).tolist()
        ]
        return {
            place: Operation(0.0, curtailed[place], wind_mw[place], wind_worth=worth[place])
            for place in is_optimal.nonzero()[0].tolist()
        }
