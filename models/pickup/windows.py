"""The earliest and the latest minute at which a block can return, whatever the order."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from .cold_load import Timeline
from .ramp import ROUNDING

# Each window is widened by this share, against rounding error.
_MARGIN = 1e-8


@dataclass(frozen=True)
class Windows:
    """Time windows for each position in an order, and for each kind of block.

    A block that is passed over keeps its position.
    """

    level_at: Ints
    earliest_at: Floats
    latest_at: Floats
    is_served_at: Bools
    """Whether the block in this position returns in every order."""
    earliest: Floats
    """By kind, as are the attributes below. It is infinite for a kind that never fits."""
    latest: Floats
    may_stay_dark: Bools


def windows_of(timeline: Timeline, count: Ints, level: Ints, before: Bools | None) -> Windows:
    """Bounds the times by orders of the smallest and of the largest blocks of each level."""
    kinds = np.repeat(np.arange(len(count)), count)
    level_at = np.sort(level[kinds])
    ends = np.bincount(level_at).cumsum()
    firsts = np.append(0, ends[:-1])

    def descending(values: Floats) -> Floats:
        return values[kinds][np.lexsort((-values[kinds], level[kinds]))]

    steady, peak = descending(timeline.steady), descending(timeline.peak)
    largest = peak[firsts][level_at]
    spare = timeline.headroom * (1 - 2 * ROUNDING) - (steady.cumsum() - steady + largest)
    is_served_at = np.logical_and.accumulate(spare > 0)
    smallest = -descending(-timeline.steady)
    earliest_at = _earliest(timeline, level, level_at[is_served_at], smallest) * (1 - _MARGIN)
    latest_at = _latest(timeline, peak.cumsum(), largest, spare) * (1 + _MARGIN)

    most = steady.cumsum()[ends - 1][level] + timeline.excess
    may_stay_dark = most * (1 + 2 * ROUNDING) > timeline.headroom
    need = timeline.peak.copy()
    if before is not None:
        may_stay_dark |= before[may_stay_dark].any(axis=0)
        need += timeline.steady @ before
    is_possible = need * (1 - 2 * ROUNDING) <= timeline.headroom
    earliest = np.full(len(count), inf)
    earliest[is_possible] = timeline.ramp.minutes_to(need[is_possible] * (1 - _MARGIN))
    earliest = np.maximum(earliest, earliest_at[firsts][level])
    latest = latest_at[ends - 1][level]
    return Windows(level_at, earliest_at, latest_at, is_served_at, earliest, latest, may_stay_dark)


def _earliest(timeline: Timeline, level: Ints, served_levels: Ints, steady: Floats) -> Floats:
    """Times an order of blocks that each have their level's least and shortest cold load."""
    excess = np.full(level.max() + 1, inf)
    group = np.full(level.max() + 1, len(timeline.time_constants))
    np.minimum.at(excess, level, timeline.excess)
    np.minimum.at(group, level, timeline.group)
    group[excess == 0] = len(timeline.time_constants)
    demand, minutes = timeline.start, np.zeros(len(steady))
    columns = steady, excess[served_levels], group[served_levels]
    for at, (own, more, number) in enumerate(zip(*(c.tolist() for c in columns), strict=False)):
        demand = timeline.after_block(demand, own + more, own, more, number) or demand
        minutes[at] = demand.minute
    return np.maximum.accumulate(minutes)


def _latest(timeline: Timeline, undecayed: Floats, largest: Floats, spare: Floats) -> Floats:
    """A block returns no later than it would with no decay, if it then fits.

    Otherwise it waits at most until the ramp ends and the cold load has decayed to what is spare.
    """
    ramp, undecayed = timeline.ramp, undecayed * (1 + 3 * ROUNDING)
    fitting = int((undecayed <= timeline.headroom).sum())
    spare = np.maximum(spare, ROUNDING * timeline.peak.min() / 2)
    waits = max(timeline.time_constants, default=0) * np.log1p(largest / spare)
    late = ramp.bends[-1] + waits[fitting:].cumsum()
    return np.append(ramp.minutes_to(undecayed[:fitting]), late)
