"""Splits the loads into blocks that are restored at once, and costs each at every time slot."""

from graphlib import TopologicalSorter
from math import ceil, floor, gcd, inf, log10
from typing import NamedTuple

import numpy as np

from ....instances.arrays import Bools, Floats, Ints
from ....instances.errors import InputError, list_some
from ....instances.pickup.blackout import Load
from ....instances.pickup.pickup_file import PickupCase
from ....models.pickup.cold_load import Timeline
from ....models.pickup.interruption import UnitCosts, unit_cost
from ....models.pickup.ramp import ROUNDING, Ramp
from ...core.result import resolution_of

MAX_COSTS = 20_000_000
MAX_BLOCKS = 200_000
MAX_FEEDERS = 2_000
# Feeders with no step get a common divisor for one, up to this many feeders times steps.
_MAX_DIVIDED = 300_000
_DAY_MIN = 1440.0
_ROUNDING_SHARE = 1e-14


class _Kind(NamedTuple):
    load: int
    size: float
    steps: int
    blocks: int


class BlockKinds:
    """Load blocks by kind: a load's full blocks, its remainder, or an indivisible feeder.

    A block takes `peak` of the generation as it returns. That is its demand, rounded up to whole
    steps if there is a `step`.
    """

    is_short: bool
    """Whether some load may stay unserved."""
    dark_cost: Floats
    cost_resolution: float
    bound_error: float
    """How far rounding can raise a bound, whose sums may hold costs that no good order pays."""

    def __init__(self, case: PickupCase, step: float | None) -> None:
        self.case, self.ramp, loads = case, Ramp(case.units), case.loads
        if step and not sum(load.demand for load in loads) / step < 1e15:
            raise _too_many(case, step)
        kinds = [kind for index in range(len(loads)) for kind in _split(case, index, step)]
        self.load, self.size, self.steps, self.count = map(np.array, zip(*kinds, strict=True))
        if step and self.count.sum() > MAX_BLOCKS:
            raise _too_many(case, step)
        self.before = _precedence(loads) if any(load.after for load in loads) else None
        self.peak = step * self.steps if step else np.array([load.demand for load in loads])
        self.timeline = Timeline(self.ramp, self.peak, [loads[index] for index in self.load])
        full_min = float(self.ramp.full_min[self.ramp.headroom > 0].max(initial=0))
        self.dark_until_min = case.rules.dark_until_min or max(
            _DAY_MIN, case.rules.outage_age_min + full_min
        )

    def _tabulate(self, minutes: Floats) -> Floats:
        """Returns each kind's cost at these minutes, and sets the attributes that follow."""
        case = self.case
        outage_min = np.append(case.rules.outage_age_min + minutes, self.dark_until_min)
        with np.errstate(over="ignore", invalid="ignore"):
            rates = np.array([unit_cost(load, outage_min) for load in case.loads])
        if (is_wild := ~(np.abs(rates) < 1e100).all(axis=1)).any():
            names = (case.loads[index].name for index in np.flatnonzero(is_wild))
            raise InputError(f"{case.label}: these loads' costs are too large: {list_some(names)}")
        costs: Floats = self.size[:, None] * rates[self.load]
        self.dark_cost, largest = costs[:, -1], np.abs(costs).max(axis=1)
        self.cost_resolution = resolution_of(
            np.where(costs, np.abs(costs), largest[:, None]).min(axis=1)
        )
        self.bound_error = _ROUNDING_SHARE * float(self.count @ largest)
        return costs[:, :-1]


class Blocks(BlockKinds):
    """Blocks whose time slots are the same in every order: see `slot_step`.

    `minutes` and the columns of `cost` are indexed by the steps of load restored, 0 to `capacity`.
    """

    def __init__(self, case: PickupCase) -> None:
        step = slot_step(case)
        assert step is not None
        super().__init__(case, step)
        # If all feeders' sizes share a divisor, the steps between its multiples are never used.
        common = gcd(*self.steps.tolist())
        self.steps = self.steps // common
        needed = int(self.steps @ self.count)
        available = self.ramp.headroom.sum() / (step * common) / (1 - ROUNDING)
        decayed = self.timeline.minutes([0] * needed) if self.timeline.decays else None
        if decayed is not None:
            available = np.isfinite(decayed).sum()
        self.capacity = floor(min(needed, available))
        self.is_short = needed > self.capacity
        if len(self.count) * self.capacity > MAX_COSTS:
            raise _too_many(case, step)
        rises = step * common * np.arange(1, self.capacity + 1)
        minutes = self.ramp.minutes_to(rises) if decayed is None else decayed[: self.capacity]
        self.minutes = np.append(0, minutes)
        last = case.rules.outage_age_min + float(self.minutes[-1])
        if (case.rules.dark_until_min or inf) < last and self.is_short:
            raise InputError(
                f"{case.label}: dark_until_min is {self.dark_until_min:g}, but load still "
                f"returns when the outage is {last:g} minutes old"
            )
        self.cost = self._tabulate(self.minutes)


class ContinuousBlocks(BlockKinds):
    """Blocks or feeders whose times must be worked out for each order."""

    def __init__(self, case: PickupCase) -> None:
        if len(case.loads) > MAX_FEEDERS:
            raise InputError(
                f"{case.label}: there are {len(case.loads):,} loads, past the limit of "
                f"{MAX_FEEDERS:,} for a study in continuous time"
            )
        super().__init__(case, case.rules.step)
        timeline = self.timeline
        most = float(timeline.steady @ self.count + timeline.excess.max())
        self.is_short = most > timeline.most(timeline.decays)
        self.unit_costs = UnitCosts(case.loads)
        self._tabulate(self.ramp.bends)

    def cost_at(self, kinds: Ints, minutes: Floats) -> Floats:
        """Returns the costs of blocks that return at these minutes. Infinity stands for never."""
        age = self.case.rules.outage_age_min
        outage_min = np.where(minutes < inf, age + minutes, self.dark_until_min)
        return self.size[kinds] * self.unit_costs.at(self.load[kinds], outage_min)

    def least_costs(self, low: Floats, high: Floats) -> Floats:
        """Returns a lower bound on each cost between two minutes. Both have a row for each kind."""
        age = self.case.rules.outage_age_min
        least = self.unit_costs.least(self.load[:, None], age + low, age + high)
        return np.where(low <= high, self.size[:, None] * least, inf)


def blocks_of(case: PickupCase) -> Blocks | ContinuousBlocks:
    return ContinuousBlocks(case) if slot_step(case) is None else Blocks(case)


def slot_step(case: PickupCase) -> float | None:
    """Returns a step such that the time of a pick-up depends only on the steps restored by then.

    There is one if no cold load decays, or if that of all blocks decays alike.
    """
    rules, loads = case.rules, case.loads
    if not any(load.cold_load_decay_min for load in loads):
        return rules.step or _common_divisor(np.array([load.demand for load in loads]))
    is_alike = len({(load.cold_load_factor, load.cold_load_decay_min) for load in loads}) == 1
    return rules.step if is_alike and not rules.indivisible else None


def _common_divisor(demands: Floats) -> float | None:
    """Returns the greatest common divisor of decimal numbers, unless it is too fine to use."""
    for digits in range(9):
        unit = 10.0 ** (floor(log10(demands.min())) - digits)
        exact = demands / unit
        if exact.max() < 1e10 and np.allclose(exact, exact.round(), rtol=1e-14, atol=0):
            common = gcd(*map(round, exact.tolist()))
            return unit * common if len(exact) * exact.sum() <= _MAX_DIVIDED * common else None
    return None


def whole_steps(load: Load, step: float) -> tuple[int, bool]:
    """Returns the generation steps that the load needs, and whether it fills the last one."""
    exact = load.demand / step
    steps = max(ceil(exact * (1 - ROUNDING)), 1)
    return steps, steps <= exact * (1 + ROUNDING)


def _split(case: PickupCase, index: int, step: float | None) -> list[_Kind]:
    load = case.loads[index]
    if step is None:
        return [_Kind(index, load.size, 1, 1)]
    steps, is_even = whole_steps(load, step)
    if case.rules.indivisible:
        return [_Kind(index, load.size, steps, 1)]
    size, whole = step / load.cold_load_factor, steps - (not is_even)
    kinds = _Kind(index, size, 1, whole), _Kind(index, load.size - whole * size, 1, steps - whole)
    return [kind for kind in kinds if kind.blocks]


def _precedence(loads: tuple[Load, ...]) -> Bools:
    before = np.zeros((len(loads), len(loads)), dtype=bool)
    for later in TopologicalSorter(dict(enumerate(load.after for load in loads))).static_order():
        for earlier in loads[later].after:
            before[:, later] |= before[:, earlier]
            before[earlier, later] = True
    return before


def _too_many(case: PickupCase, step: float) -> InputError:
    steps = sum(load.demand for load in case.loads) / step
    return InputError(
        f"{case.label}: {len(case.loads):,} loads take {steps:,.0f} steps, past the limits of "
        f"{MAX_BLOCKS:,} blocks and {MAX_COSTS:,} loads times steps; choose a larger step"
    )
