"""Splits the loads into blocks that are restored at once, and costs each at every ramp step."""

from graphlib import TopologicalSorter
from math import ceil, floor, gcd
from typing import NamedTuple

import numpy as np

from ....instances.arrays import Bools
from ....instances.errors import InputError, list_some
from ....instances.pickup.blackout import Load
from ....instances.pickup.pickup_file import PickupCase
from ....models.pickup.interruption import unit_cost
from ....models.pickup.ramp import ROUNDING, Ramp
from ...core.result import resolution_of

MAX_COSTS = 20_000_000
MAX_BLOCKS = 200_000
_DAY_MIN = 1440.0
_ROUNDING_SHARE = 1e-14


class _Kind(NamedTuple):
    load: int
    size: float
    steps: int
    blocks: int


class Blocks:
    """Load blocks by kind: a load's full blocks, its remainder, or an indivisible feeder.

    `minutes` and the columns of `cost` are indexed by generation rise in steps, 0 to `capacity`.
    """

    def __init__(self, case: PickupCase) -> None:
        self.case, self.ramp, rules = case, Ramp(case.units), case.rules
        if not sum(load.demand for load in case.loads) / rules.step < 1e15:
            raise _too_many(case)
        kinds = [kind for index in range(len(case.loads)) for kind in _split(case, index)]
        self.load, self.size, steps, self.count = map(np.array, zip(*kinds, strict=True))
        self.before = _precedence(case.loads) if any(load.after for load in case.loads) else None
        # If all feeders' sizes share a divisor, the steps between its multiples are never used.
        common = gcd(*steps.tolist())
        self.steps, step = steps // common, rules.step * common
        needed = int(self.steps @ self.count)
        available = self.ramp.headroom.sum() / step / (1 - ROUNDING)
        self.capacity = floor(min(needed, available))
        self.is_short = needed > self.capacity
        if self.count.sum() > MAX_BLOCKS or len(kinds) * self.capacity > MAX_COSTS:
            raise _too_many(case)
        self.minutes = np.append(0, self.ramp.minutes_to(step * np.arange(1, self.capacity + 1)))
        self.dark_until_min = self._dark_until_min()
        outage_min = np.append(rules.outage_age_min + self.minutes, self.dark_until_min)
        with np.errstate(over="ignore", invalid="ignore"):
            rates = np.array([unit_cost(load, outage_min) for load in case.loads])
        if (is_wild := ~(np.abs(rates) < 1e100).all(axis=1)).any():
            names = (case.loads[index].name for index in np.flatnonzero(is_wild))
            raise InputError(f"{case.label}: these loads' costs are too large: {list_some(names)}")
        costs = self.size[:, None] * rates[self.load]
        self.cost, self.dark_cost = costs[:, :-1], costs[:, -1]
        largest = np.abs(costs).max(axis=1)
        self.cost_resolution = resolution_of(
            np.where(costs, np.abs(costs), largest[:, None]).min(axis=1)
        )
        self.bound_error = _ROUNDING_SHARE * float(self.count @ largest)
        """How far rounding can raise a bound, whose sums may hold costs that no good order pays."""

    def _dark_until_min(self) -> float:
        rules = self.case.rules
        if rules.dark_until_min is None:
            full_min = self.ramp.full_min[self.ramp.headroom > 0].max(initial=0)
            return max(_DAY_MIN, rules.outage_age_min + float(full_min))
        last = rules.outage_age_min + float(self.minutes[-1])
        if rules.dark_until_min < last and self.is_short:
            raise InputError(
                f"{self.case.label}: dark_until_min is {rules.dark_until_min:g}, but load still "
                f"returns when the outage is {last:g} minutes old"
            )
        return rules.dark_until_min


def whole_steps(load: Load, step: float) -> tuple[int, bool]:
    """Returns the generation steps that the load needs, and whether it fills the last one."""
    exact = load.demand / step
    steps = max(ceil(exact * (1 - ROUNDING)), 1)
    return steps, steps <= exact * (1 + ROUNDING)


def _split(case: PickupCase, index: int) -> list[_Kind]:
    load, step = case.loads[index], case.rules.step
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


def _too_many(case: PickupCase) -> InputError:
    steps = sum(load.demand for load in case.loads) / case.rules.step
    return InputError(
        f"{case.label}: {len(case.loads):,} loads take {steps:,.0f} steps, past the limits of "
        f"{MAX_BLOCKS:,} blocks and {MAX_COSTS:,} loads times steps; choose a larger step"
    )
