"""Repair heuristic: adds the circuits that the duals favour, until a stage meets its limits.

The benefits are first-order estimates, so this only proposes: the search evaluates and prunes.
"""

from collections.abc import Iterator

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.shedding import Operation
from .outages import OutageProfile, StageOutages
from .reliability import Expectation, Limits

_MAX_ROUNDS = 40
_COST_NOISE = 0.3
# The benefits of circuits in series overlap, so a round aims at only this share of the excess.
_SHARE_A_ROUND = 0.7
# With so much work, in shortfalls times kinds, a round is worth more than a circuit too many.
_LONG_ROUND, _SHARE_A_LONG_ROUND = 100_000, 1.05
_LEAST_SHARE_LEFT = 0.03


def reinforce(
    case: PlanningCase, outages: StageOutages, counts: Ints, limits: Limits, seed: int
) -> Ints | None:
    """Returns circuit counts within the limits, or None if the duals lead to none."""
    kinds, counts = case.circuits, counts.copy()
    noise = np.random.default_rng(seed).lognormal(0, _COST_NOISE, len(kinds))
    cost = (kinds.cost + 1e-9 * (1 + kinds.cost.max())) * noise
    for _ in range(_MAX_ROUNDS):
        shortfalls = list(_shortfalls(outages, counts))
        may_build, chosen, is_broken = counts < kinds.most, set(), False
        for which, limit_mw in enumerate(limits):
            amount_mw = np.array([mw for kind, mw, _ in shortfalls if kind == which])
            if amount_mw.sum() > limit_mw:
                relief = np.array([shares for kind, _, shares in shortfalls if kind == which])
                chosen |= cover(amount_mw, limit_mw, relief * may_build, cost)
                is_broken = True
        if not chosen:
            return None if is_broken else counts
        counts[list(chosen)] += 1
    return None


def _shortfalls(outages: StageOutages, counts: Ints) -> Iterator[tuple[int, float, Floats]]:
    """Yields by outage: 0 (shedding) or 1 (curtailment), its expected MW, each kind's relief."""
    model = outages.model

    def relief(outage: OutageProfile, found: Operation, which: int) -> Floats:
        """Returns the share of the shortfall that one more circuit of each kind would remove."""
        grid, size_mw = outages.grid, (found.shedding_mw, found.curtailment_mw)[which]
        left = counts - np.bincount(np.array(outage.failure, dtype=int), minlength=len(counts))
        if found.solution:
            price = (model.shedding_per_mw, model.curtailment_per_mw)[which](found.solution)
            flow_mw = model.flow_mw(found.solution)
        else:
            assert found.prices_and_flows
            price, flow_mw = found.prices_and_flows()
            flow_mw = flow_mw * left
        rise = price[grid.to_index] - price[grid.from_index]
        # A parallel circuit is assumed to carry what the others do, and a first one all it can.
        alone_mw = np.minimum(np.where(rise > 0, grid.max_flow_mw, -grid.min_flow_mw), size_mw)
        saved_mw = np.where(left, rise * flow_mw / np.maximum(left, 1), np.abs(rise) * alone_mw)
        return np.clip(saved_mw / size_mw, 0, 1)

    for outage in outages.harmful(counts, with_duals=True):
        expected, low, high = Expectation().add(outage), outage.low, outage.high
        if low and low.shedding_mw:
            yield 0, expected.shedding_mw, relief(outage, low, 0)
        if high and high.curtailment_mw and not high.shedding_mw:
            yield 1, expected.curtailment_mw, relief(outage, high, 1)


def cover(amount_mw: Floats, limit_mw: float, relief: Floats, cost: Floats) -> set[int]:
    """Greedily picks circuit kinds by benefit per cost. `relief` is by outage and kind."""
    chosen: set[int] = set()
    share = _SHARE_A_LONG_ROUND if relief.size > _LONG_ROUND else _SHARE_A_ROUND
    excess_mw = amount_mw.sum() - limit_mw
    goal_mw = max(amount_mw.sum() - share * excess_mw, _LEAST_SHARE_LEFT * amount_mw.sum())
    least_mw = min(goal_mw, limit_mw)
    while amount_mw.sum() > goal_mw:
        saved_mw = amount_mw @ relief
        saved_mw[list(chosen)] = 0
        if saved_mw.max() <= 1e-6 * amount_mw.sum():
            break
        kind = int((np.minimum(saved_mw, amount_mw.sum() - least_mw) / cost).argmax())
        chosen.add(kind)
        amount_mw = amount_mw * (1 - relief[:, kind])
    return chosen
