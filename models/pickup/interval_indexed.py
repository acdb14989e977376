"""The interval-indexed LP, a relaxation of pick-up in continuous time, and its Lagrangian bound.

Time is cut into intervals. A block that returns in one pays its least cost there, and its cold load
decays from the interval's start. At the end of each, the demand must be within the rise.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from math import exp, inf
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, NonNegativeReals, Objective, Var, quicksum

from ...instances.arrays import Floats, Ints
from .cold_load import Demand, Timeline

_LARGEST_COST = 1e4
# A share of the headroom that covers the rounding which a timeline allows.
_MARGIN = 1e-8
# The LP leaves out smaller coefficients. Its duals give a valid bound all the same.
_NEGLIGIBLE = 1e-7
_MAX_WAITING_INTERVALS = 60
_LONGEST_DECAY = 100
_MULTIPLES = np.array([0, 0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.6, 2.2, 3.5])


@dataclass(frozen=True)
class Intervals:
    """The relaxation's data. Interval `p` lasts from `minutes[p]` to `minutes[p + 1]`."""

    timeline: Timeline
    count: Ints
    minutes: Floats
    cost: Floats
    """By kind and interval, with a last column for staying unserved. Infinity forbids a choice."""

    @cached_property
    def rise(self) -> Floats:
        return self.timeline.ramp.rise_at(self.minutes[1:]) + _MARGIN * self.timeline.headroom

    @cached_property
    def remaining(self) -> Floats:
        """By time constant and interval: the share of cold load that outlasts the interval."""
        return np.exp(-np.diff(self.minutes) / np.array(self.timeline.time_constants)[:, None])

    @cached_property
    def reserved(self) -> list[Floats]:
        """The generation that a block keeps idle 1, 2, ... intervals before the one of its return.

        None is spare just after a pick-up. So the next block's peak must be spare already, less
        what the ramp and the decay can add until it returns. That is positive for no other block.
        Each array is by kind and earlier interval.
        """
        timeline, ends, reserved = self.timeline, self.minutes[1:], []
        shortest, excess = min(timeline.time_constants, default=inf), self._most_excess()
        for gap in range(1, min(len(ends), _MAX_WAITING_INTERVALS)):
            lasting = np.minimum((ends[gap:] - ends[:-gap]) / shortest, _LONGEST_DECAY)
            # The cold load is bounded as the wait begins, and more tightly as it ends.
            at_return = np.maximum(excess[gap:] - timeline.excess[:, None], 0)
            decayed = np.minimum(-excess[gap:] * np.expm1(-lasting), at_return * np.expm1(lasting))
            idle = timeline.peak[:, None] - (self.rise[gap:] - self.rise[:-gap]) - decayed
            if idle.max() <= 0:
                break
            reserved.append(np.maximum(idle, 0))
        return reserved

    def _most_excess(self) -> Floats:
        """Bounds the decaying demand up to the end of each interval, in any order.

        Let `share` be the largest share of a peak that decays. No pick-up then raises
        `y = excess + share · spare`. In between, y' = share · rise' - (1 - share) · decay, and the
        spare generation is below the largest peak.
        """
        timeline = self.timeline
        share = float((timeline.excess / timeline.peak).max())
        rate = (1 - share) / max(timeline.time_constants, default=inf)
        gains, level, most = share * np.diff(self.rise, prepend=0), 0.0, []
        for gain, length in zip(gains.tolist(), np.diff(self.minutes).tolist(), strict=True):
            most.append(level + gain)
            level = level * exp(-rate * length) + gain
        by_decay = np.maximum.accumulate(most) + share * timeline.peak.max()
        return np.minimum(np.minimum(by_decay, share * self.rise), timeline.excess @ self.count)


class IntervalIndexed:
    """The LP. `x[kind, interval]` counts blocks, all of which are `placed`.

    `drawn[part, interval]` is the demand at an interval's end, as a share of the headroom: a part
    for each time constant, and a last one that stays. It is `carried` to the next interval, and
    `covered` by the rise.
    """

    def __init__(self, data: Intervals) -> None:
        timeline, self._shape = data.timeline, data.cost.shape
        costs = data.cost - data.cost.min(axis=1, keepdims=True)
        self._pairs = np.argwhere(np.isfinite(costs))
        scale = _LARGEST_COST / float(costs[np.isfinite(costs)].max() or 1)
        self._price_scale = scale * timeline.headroom
        remaining = np.vstack([data.remaining, np.ones(len(data.rise))])
        parts, intervals = map(range, remaining.shape)

        self.model = model = ConcreteModel()
        model.x = x = Var([(k, p) for k, p in self._pairs.tolist()], within=NonNegativeReals)
        model.drawn = drawn = Var(parts, intervals, within=NonNegativeReals)
        model.placed, model.carried, model.covered = (ConstraintList() for _ in range(3))
        placed: defaultdict[int, list[Any]] = defaultdict(list)
        added: defaultdict[tuple[int, int], list[tuple[float, Any]]] = defaultdict(list)
        idle: defaultdict[int, list[tuple[float, Any]]] = defaultdict(list)
        steady, excess = timeline.steady / timeline.headroom, timeline.excess / timeline.headroom
        for (kind, at), each in x.items():
            placed[kind].append(each)
            if at in intervals:
                group = int(timeline.group[kind])
                added[parts[-1], at].append((steady[kind], each))
                added[group, at].append((excess[kind] * remaining[group, at], each))
        for gap, reserved in enumerate(data.reserved, 1):
            for kind, at in np.argwhere(reserved * np.isfinite(costs[:, gap:-1])).tolist():
                idle[at].append((reserved[kind, at] / timeline.headroom, x[kind, at + gap]))
        for kind, count in enumerate(data.count.tolist()):
            model.placed.add(quicksum(placed[kind]) == count)
        for at in intervals:
            for part in parts:
                earlier = [(remaining[part, at], drawn[part, at - 1])] if at else []
                model.carried.add(drawn[part, at] == _weighted(added[part, at] + earlier))
            demand = quicksum(drawn[part, at] for part in parts) + _weighted(idle[at])
            model.covered.add(demand <= data.rise[at].item() / timeline.headroom)
        model.cost = Objective(
            expr=quicksum(scale * costs[index].item() * each for index, each in x.items())
        )

    def prices(self, duals: Floats) -> Floats:
        """Returns the price of power at the end of each interval, from the duals of `covered`."""
        return np.maximum(-duals, 0) / self._price_scale

    def order(self, x: Floats, count: Ints) -> Ints:
        """Rounds a solution: the blocks' kinds, by the mean interval of each block's share of x."""
        placed = np.zeros(self._shape)
        placed[tuple(self._pairs.T)] = np.maximum(x, 0)
        means = []
        for row, blocks in zip(placed, count.tolist(), strict=True):
            done, summed = (np.append(0, c.cumsum()) for c in (row, row * np.arange(len(row))))
            means.append(np.diff(np.interp(np.arange(blocks + 1), done, summed)))
        return np.repeat(np.arange(len(count)), count)[np.concatenate(means).argsort(kind="stable")]


def _weighted(terms: list[tuple[float, Any]]) -> Any:
    return quicksum(float(weight) * each for weight, each in terms if weight > _NEGLIGIBLE)


class LagrangianBound:
    """The bound from any `prices` of power, none negative: each block takes its best interval.

    What power is worth depends on the blocks that are left, so it tries several multiples of them.
    """

    def __init__(self, data: Intervals, prices: Floats) -> None:
        timeline, self._ends = data.timeline, data.minutes[1:]
        self._time_constants = np.array(timeline.time_constants)
        # From the end of each interval on: the price of steady and of decaying demand.
        self._steady, self._rise = (c[::-1].cumsum()[::-1] for c in (prices, prices * data.rise))
        self._excess = np.tile(prices, (len(data.remaining), 1))
        for at in reversed(range(len(prices) - 1)):
            self._excess[:, at] += data.remaining[:, at + 1] * self._excess[:, at + 1]
        from_start = np.vstack([data.remaining * self._excess, np.zeros(len(prices))])
        charge = np.zeros(data.cost.shape)
        charge[:, :-1] = np.outer(timeline.steady, self._steady)
        charge[:, :-1] += timeline.excess[:, None] * from_start[timeline.group]
        for gap, reserved in enumerate(data.reserved, 1):
            charge[:, gap:-1] += reserved * prices[:-gap]
        cost = data.cost.T[:, :, None] + charge.T[:, :, None] * _MULTIPLES
        self._least = np.minimum.accumulate(cost[::-1])[::-1]

    def rest(
        self, demands: list[Demand], left: Ints, soonest: Floats, nexts: Ints | None = None
    ) -> Floats:
        """Bounds the cost of the blocks that are `left` after each demand, less its one of `nexts`.

        No block returns before its kind's minute in `soonest`, which is infinite for never.
        """
        minute, steady, excess, _ = map(np.array, zip(*demands, strict=True))
        at = np.searchsorted(self._ends, minute).clip(max=len(self._ends) - 1)
        excess = excess * np.exp((minute - self._ends[at])[:, None] / self._time_constants)
        drawn = steady * self._steady[at] + (excess * self._excess.T[at]).sum(axis=1)
        first, kinds = np.searchsorted(self._ends, soonest * (1 - _MARGIN)), np.flatnonzero(left)
        distinct, places = np.unique(at, return_inverse=True)
        least = self._least[np.maximum(distinct[:, None], first[kinds]), kinds]
        own = (least * left[kinds, None]).sum(axis=1)[places]
        if nexts is not None:
            own -= self._least[np.maximum(at, first[nexts]), nexts]
        return (own + np.outer(drawn - self._rise[at], _MULTIPLES)).max(axis=1)
