"""Groups of load levels, each of which has one block of physics in a relaxation.

For one switching, the relaxed power flows of all loads form a convex set. The weighted mean of the
true flows of some levels is therefore a relaxed flow of their mean load, with their mean losses.
So a block at that load bounds them from below, if its ranges cover each of the levels.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.operation.representative import alike_hours
from ....instances.restore.feeder import Feeder
from ....instances.restore.restoration_file import Fault
from ....models.feeder.sweep import Flow, Sweep
from ..problem import RestoreProblem, SolvedSwitching
from ..subproblems.outage import IsolatedFeeder

_FIRST_GROUPS, _FIRST_LINKS, _MOST_LINKS = 4, 600, 6000
"""The links count over all blocks."""
_LEAST_WEIGHT_SHARE = 1e-6


class LevelBlock:
    """A feeder at one load, and what 1 p.u. of its losses adds to the criterion `losses`."""

    def __init__(self, problem: RestoreProblem, feeder: Feeder, losses_per_pu: float) -> None:
        self.feeder, self.losses_per_pu = feeder, losses_per_pu
        self._sweep = Sweep(feeder, problem.case.fault.links) if feeder.levels else None

    def flow(self, state: SolvedSwitching) -> Flow:
        """Returns the power flow of a switching at this load."""
        return self._sweep.solve(state.flow.forest) if self._sweep else state.flow


class LevelGroups:
    """The blocks of a relaxation: one for each group, and one with no cost for each watched level.

    A mean hides the limits that single levels break, so those levels are watched. A feeder with no
    levels has one block.

    Parameters
    ----------
    problem : RestoreProblem
    count : int, optional
        The groups at first. By default a few, and fewer on a large feeder.
    watched : iterable of int
        The rows of the levels that are watched at first.
    """

    def __init__(
        self, problem: RestoreProblem, count: int | None = None, watched: Iterable[int] = ()
    ) -> None:
        self._problem, self._feeder = problem, problem.case.feeder
        self._links, self._watched = max(int(problem.outage.is_usable.sum()), 1), set(watched)
        self._levels = len(self._feeder.levels or ()) or 1
        self._group(count or min(max(_FIRST_LINKS // self._links, 1), _FIRST_GROUPS))

    @classmethod
    def with_extremes(cls, problem: RestoreProblem) -> "LevelGroups":
        """Watches the levels of the greatest net load, and of the greatest surplus, if any."""
        if not (levels := problem.case.feeder.levels):
            return cls(problem)
        surplus_pu = np.maximum(-levels.load_pu.real, 0).sum(axis=1)
        surplus = [int(surplus_pu.argmax())] if surplus_pu.any() else []
        return cls(problem, None, [levels.peak, *surplus])

    @property
    def is_exact(self) -> bool:
        """Whether each level is a group by itself."""
        return len(self._groups) == self._levels

    def blocks(self) -> list[LevelBlock]:
        problem, feeder = self._problem, self._feeder
        if not feeder.levels:
            return [LevelBlock(problem, feeder, feeder.base_kva)]
        means = map(feeder.at_mean, self._groups)
        watched = (feeder.at_mean(np.array([row])) for row in sorted(self._watched - self._alone))
        return [
            *(LevelBlock(problem, each, each.losses_per_pu) for each in means),
            *(LevelBlock(problem, each, 0.0) for each in watched),
        ]

    def split(self) -> bool:
        """Doubles the groups, unless the model would grow too large. Returns whether it did."""
        count = min(2 * len(self._groups), self._levels)
        if self.is_exact or not self._has_room(count + len(self._watched)):
            return False
        self._group(count)
        return True

    def watch(self, state: SolvedSwitching | None) -> bool:
        """Watches the level of a switching's worst violation. Returns whether that is new."""
        if not (state and state.violation) or state.level in self._watched | self._alone:
            return False
        if has_room := self._has_room(len(self._groups) + len(self._watched) + 1):
            self._watched.add(state.level)
        return has_room

    def _has_room(self, blocks: int) -> bool:
        return blocks * self._links <= _MOST_LINKS

    def _group(self, count: int) -> None:
        levels = self._feeder.levels
        labels: Ints = np.arange(self._levels)
        if levels and count + len(self._watched) < len(levels):
            weight = levels.hours.weight
            weight = np.maximum(weight, _LEAST_WEIGHT_SHARE * weight.max())
            labels = alike_hours(self._flows, weight, count)
        self._groups: list[Ints] = [np.flatnonzero(labels == each) for each in np.unique(labels)]
        self._alone = {int(rows[0]) for rows in self._groups if len(rows) == 1}

    @cached_property
    def _flows(self) -> Floats:
        """The normal flows by level, scaled so that a group's variance is the losses it hides."""
        assert self._feeder.levels is not None
        normal = IsolatedFeeder(self._feeder, Fault(), 1)
        forest = normal.trace(normal.nearest_radial)
        assert forest is not None
        scale = np.sqrt(self._problem.sweep.impedance_pu(forest).real)
        loads = self._feeder.levels.load_pu[:, forest.node]
        flows = scale * np.array([forest.downstream_sums(each) for each in loads])
        return np.hstack([flows.real, flows.imag])
