"""A stage's operating cost on any topology, with its Benders cuts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

import numpy as np

from ....decomposition.storage.serialisation import storable
from ....instances.arrays import Floats, Ints
from ....instances.plan.planning import PlanningCase
from ....instances.plan.stage_operation import operation_at
from ....models.solver import SolverFactory
from ..master.cuts import Cut
from .dispatch import HourlyBounds, StageDispatcher, Violation, load_and_wind_mw
from .relaxed import RelaxedDispatch

_MOST_GROUPS = 16
_NOISE, _LOOSE = 1e-11, 1e-8


@storable("plan cost cuts")
@dataclass(frozen=True)
class CostCuts:
    """Benders optimality cuts, taken at the `point` of a stage, in the unit of the objective.

    Each of these `groups` of hours costs at least its `constant + weights @ levels`.
    """

    stage: int
    point: bytes
    groups: tuple[int, ...]
    constant: Floats = field(compare=False, repr=False)
    weights: Floats = field(compare=False, repr=False)

    def at(self, levels: Floats) -> Floats:
        return self.constant + self.weights @ levels


@storable("plan stage cost")
@dataclass(frozen=True)
class StageCost:
    """A stage's discounted operating cost. It is infinite if some hour has an imbalance."""

    cost: float
    imbalance_mw: float
    cuts: tuple[CostCuts | Cut, ...]


class OperatingCosts:
    """The operation of one stage. Each group of hours of like net load has its own cuts."""

    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None = None
    ) -> None:
        self._case, self._stage, self._solver, self._deadline = case, stage, solver, deadline
        self._dispatcher = StageDispatcher(case, stage, solver, deadline)
        self._switched, hours = self._dispatcher.switched, operation_at(case, stage)
        load_mw, wind_mw = load_and_wind_mw(case, stage, hours)
        net_mw = load_mw - wind_mw
        # Like hours also follow each other, so that each solve starts near its answer.
        self.hours = hours.take(np.argsort(net_mw, kind="stable"))
        self.weight = self.hours.hours.weight * case.operation_factor(stage)
        self.group_count = min(len(net_mw), _MOST_GROUPS)
        self.group = np.arange(len(net_mw)) * self.group_count // len(net_mw)

    @cached_property
    def _relaxed(self) -> RelaxedDispatch:
        return RelaxedDispatch(
            self._case, self._stage, self.hours, self._switched, self._solver, self._deadline
        )

    @cached_property
    def _hourly_floors(self) -> Floats:
        return self._relaxed.floors()

    @property
    def floors(self) -> Floats:
        """The least that each group costs in any plan."""
        return np.bincount(self.group, self.weight * self._hourly_floors).astype(float)

    def at_topology(self, counts: Ints) -> StageCost:
        point, lost_load = counts.astype(np.int8).tobytes(), self._case.rules.value_of_lost_load
        found = self._dispatcher.dispatch(counts, self.hours, lost_load)
        if isinstance(found, Violation):
            return StageCost(inf, found.mw, found.cuts)
        bounds = found[1]
        cuts = [self._cuts(b"plan" + point, bounds, range(len(self.group)))]
        cost, levels = float(self.weight @ bounds.cost), self._switched.levels_of(counts)
        # Where rounding or an infinite big-M has weakened them, the integer L-shaped cut is exact.
        if cuts[0].at(levels).sum() < cost - _LOOSE * abs(cost):
            is_other = self._switched.counts != counts[:, None]
            alone = replace(bounds, change=np.where(is_other, -inf, 0)[None])
            cuts.append(self._cuts(b"alone" + point, alone, range(len(self.group))))
        # Rounded, so that the order of a sum cannot tell equal plans apart.
        return StageCost(float(f"{cost:.12g}"), 0, tuple(cuts))

    def failure(self, counts: Ints) -> Violation | None:
        """Returns why some hour has no dispatch, if one has none."""
        found = self._dispatcher.dispatch(counts, self.hours, self._case.rules.value_of_lost_load)
        return found if isinstance(found, Violation) else None

    def at_fractions(self, point: bytes, part: int, parts: int) -> CostCuts:
        """Returns the cuts at these values of the levels, for one part of the groups."""
        (rows,) = np.nonzero(self.group * parts // self.group_count == part)
        hours = range(rows[0], rows[-1] + 1)
        return self._cuts(point, self._relaxed.bounds(np.frombuffer(point), hours), hours)

    def _cuts(self, point: bytes, bounds: HourlyBounds, hours: range) -> CostCuts:
        switched, rows = self._switched, slice(hours.start, hours.stop)
        bounds = bounds.clipped(switched, self._hourly_floors[rows])
        groups = np.unique(self.group[rows])
        share = (self.group[rows] == groups[:, None]) * self.weight[rows]
        change = np.tensordot(share, bounds.change, 1)
        line, count = switched.level_line, switched.level_count
        weights = change[:, line, count] - change[:, line, count - 1]
        at_least = change[:, np.arange(len(switched.least)), switched.least].sum(axis=1)
        constant = share @ bounds.cost + at_least
        is_noise = np.abs(weights) <= _NOISE * np.abs(constant[:, None])
        constant += np.minimum(weights * is_noise, 0).sum(axis=1)
        return CostCuts(self._stage, point, tuple(groups.tolist()), constant, weights * ~is_noise)
