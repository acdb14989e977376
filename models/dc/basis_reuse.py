"""Reuses the basis of an optimum with no shedding for other outages, without an LP solve.

A distant outage, or a distant new circuit, seldom changes which lines bind and which sources are
marginal. The marginal sources are redispatched to keep those lines at their limits. The result is
accepted only if it meets every optimality condition of the state subproblem.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from ...instances.arrays import Bools, Floats, Ints
from .outage_factors import OutageFactors
from .resources import Sources
from .shedding import Operation, SheddingModel

_AT_LIMIT_MW = 1e-6
_TOLERANCE_MW = 1e-8
_PRICE_TOLERANCE = 1e-10
# Without this, one singular system would fail the batch. With it, that one just fails the check.
_JITTER = 1e-15


class Basis(NamedTuple):
    """The constraints that bind at an optimum, and the `marginal` sources, as many, that meet them.

    A constraint is a line's number, or past those the reference bus of an island that must balance.
    Its `side` is 1 at the upper limit, -1 at the lower one, and 0 for a balance.
    """

    is_at_most: Bools
    marginal: Ints
    binding: Ints
    side: Ints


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

        # The constraints, by column: the flow of each line in service, then each island's balance.
        by_bus, balanced = np.hstack([factors.ptdf, factors.islands]), np.zeros(len(factors.roots))
        self._by_bus, self._per_mw = by_bus, sources.per_mw(by_bus.T).T
        self._unsupplied_mw = np.append(factors.loop_flow_mw, balanced)
        self._unsupplied_mw -= sources.withdrawal_mw @ by_bus
        self._min_mw = np.append(factors.min_flow_mw, balanced)
        self._max_mw = np.append(factors.max_flow_mw, balanced)
        self._constraints = np.append(factors.lines, factors.line_count + factors.roots)
        self._column = np.full(factors.line_count + len(by_bus), -1)
        self._column[self._constraints] = np.arange(len(self._constraints))

    def basis_of(self, supply_mw: Floats, outage: int) -> Basis | None:
        """Returns the basis of an outage's optimum, or None if it finds none."""
        lost, spread = self._effects(np.array([outage]))
        (level_mw,) = self._levels_mw(supply_mw[None], lost, spread)
        is_upper = level_mw > self._max_mw - self._at_limit_mw
        side = 1 * is_upper - (level_mw < self._min_mw + self._at_limit_mw)
        is_at_most = supply_mw >= self._high - self._at_limit_mw
        marginal = np.flatnonzero(~is_at_most & (supply_mw > self._low + self._at_limit_mw))
        lines = len(self._factors.lines)
        is_binding = np.append(side[:lines] != 0, self._per_mw[marginal, lines:].any(axis=0))
        held = np.flatnonzero(is_binding)
        if not 0 < len(marginal) <= len(held):
            return None
        if len(marginal) < len(held):  # like lines in parallel bind together, and one will do
            per_mw = self._per_mw[marginal]
            _, order = qr(
                per_mw[:, held] + per_mw[:, lost] * spread[:, held], mode="r", pivoting=True
            )
            held = held[order[: len(marginal)]]
        return Basis(is_at_most, marginal, self._constraints[held], side[held])

    def carry(self, bases: Sequence[Basis], outages: Ints) -> dict[int, Operation]:
        """Returns the optima that the bases prove, by index in `outages`.

        There is a basis for each outage, or one for all. They may come from any topology.
        """
        is_at_most, marginal, binding, side, is_used = _stacked(bases)
        held, every = self._column[binding], np.arange(len(outages))[:, None]
        lost, spread = self._effects(outages)
        supply = np.where(is_at_most, self._high, self._low)
        supply = np.where(np.isfinite(supply), supply, 0) + 0.0 * every

        # Indexed by outage, marginal source and binding constraint. Padding gets the identity.
        gained = spread[every, held] * is_used
        matrix = self._per_mw[marginal[:, :, None], held[:, None]]
        matrix = matrix + self._per_mw[marginal, lost[:, None]][:, :, None] * gained[:, None]
        identity = np.eye(marginal.shape[1])
        matrix = np.where(is_used[:, :, None] & is_used[:, None], matrix, identity)
        try:
            inverse = np.linalg.inv(matrix + _JITTER * identity)
        except np.linalg.LinAlgError:
            return {}
        limit_mw = np.where(side > 0, self._max_mw[held], self._min_mw[held])
        limit_mw = np.where(np.isfinite(limit_mw), limit_mw, 0)

        def missed_mw(level_mw: Floats) -> Floats:
            return (limit_mw - level_mw[every, held]) * is_used

        steps_mw = missed_mw(self._levels_mw(supply, lost, spread))[:, None] @ inverse
        np.add.at(supply, (every, marginal), steps_mw[:, 0])
        duals = (inverse @ (self._gain[marginal] * is_used)[:, :, None])[:, :, 0]
        prices = np.zeros(spread.shape)
        np.add.at(prices, (every, held), duals)
        prices[every[:, 0], lost] += (duals * gained).sum(axis=1)
        worth = self._gain - prices @ self._per_mw.T

        level_mw = self._levels_mw(supply, lost, spread)
        faults_mw = (
            np.maximum(supply - self._high, self._low - supply),
            np.maximum(level_mw - self._max_mw, self._min_mw - level_mw),
            np.abs(missed_mw(level_mw)),
        )
        # A line that this topology lacks has column -1. That is a balance, so any dual will do.
        gains = (
            worth * (supply < self._high - self._tolerance_mw),
            -worth * (supply > self._low + self._tolerance_mw),
            -duals * side,
        )
        is_optimal = (
            (np.concatenate(faults_mw, axis=1).max(axis=1) <= self._tolerance_mw)
            & (np.concatenate(gains, axis=1).max(axis=1) <= _PRICE_TOLERANCE)
            & ~self._factors.splits(outages)
        )
        wind_mw, worth = supply[:, : self._farms], np.maximum(worth[:, : self._farms], 0)
        curtailed = [
            mw * (mw > self._zero_mw) for mw in (self._offered_mw - wind_mw.sum(axis=1)).tolist()
        ]

        def prices_and_flows(place: int) -> tuple[Floats, Floats]:
            lines, flow_mw = self._factors.lines, np.zeros(self._factors.line_count)
            flow_mw[lines] = level_mw[place, : len(lines)]
            return -self._by_bus @ prices[place], flow_mw

        return {
            at: Operation(
                0.0, curtailed[at], wind_mw[at], None, worth[at], partial(prices_and_flows, at)
            )
            for at in is_optimal.nonzero()[0].tolist()
        }

    def _effects(self, outages: Ints) -> tuple[Ints, Floats]:
        """`OutageFactors.effects`, with a column for each constraint."""
        lost, spread = self._factors.effects(outages)
        return lost, np.hstack([spread, np.zeros((len(lost), len(self._factors.roots)))])

    def _levels_mw(self, supply_mw: Floats, lost: Ints, spread: Floats) -> Floats:
        """Returns the value of each constraint, for one dispatch in each outage."""
        return self._factors.after(supply_mw @ self._per_mw + self._unsupplied_mw, lost, spread)


def _stacked(bases: Sequence[Basis]) -> tuple[Bools, Ints, Ints, Ints, Bools]:
    """Returns each field with a row for each basis, padded with 0, and which entries are in use."""
    sizes = np.array([len(each.marginal) for each in bases])
    is_used = np.arange(sizes.max()) < sizes[:, None]
    is_at_most, *parts = zip(*bases, strict=True)
    padded = np.zeros((len(parts), *is_used.shape), int)
    padded[:, is_used] = [np.concatenate(part) for part in parts]
    return np.array(is_at_most), padded[0], padded[1], padded[2], is_used
