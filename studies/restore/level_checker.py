"""Checks a restoration at each of its load levels, by one checker for each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...instances.arrays import Floats
from ...instances.restore.feeder import Feeder
from ...instances.restore.restoration_file import RestorationCase
from ...models.feeder.check import FeederState
from .checker import Operation, RestoreChecker, Verdict, estimate_seconds

_LEVELS_NAMED = 3
_MOST_LEVELS_REPLAYED = 24


@dataclass
class LevelVerdict(Verdict):
    """A check's result over all levels.

    `unserved` and the state's losses are weighted means, and `weighted_unserved` is an energy. The
    state has the lowest voltages, and the greatest currents and outputs, at any level.

    Attributes
    ----------
    levels : list of Verdict
        The result at each level.
    replayed : list of int
        The rows of the levels at which each step was checked.
    """

    levels: list[Verdict] = field(default_factory=list)
    replayed: list[int] = field(default_factory=list)
    loss_kwh: float = 0.0


class LevelChecker:
    """Checks the switchings of a feeder with load levels, as `RestoreChecker` does at one."""

    def __init__(self, case: RestorationCase) -> None:
        assert case.feeder.levels is not None
        self._case, self._feeder, self._levels = case, case.feeder, case.feeder.levels
        self._checkers: dict[int, RestoreChecker] = {}

    def check(
        self,
        open_branches: Sequence[int],
        sequence: Sequence[Sequence[Operation]] | None = None,
        started_units: Sequence[str] = (),
    ) -> Verdict:
        """Checks a state at each level, and the steps to it at all or at the most strained ones."""
        rows = list(range(len(self._levels)))
        found = [self._at(row).check(open_branches, None, started_units) for row in rows]
        if sequence is None:
            return self._as_one(found)
        replayed = rows if len(rows) <= _MOST_LEVELS_REPLAYED else self._most_strained(found)
        for row in replayed:
            found[row] = self._at(row).check(open_branches, sequence, started_units)
        # A step keeps no state, so its unserved load comes from a feeder with the mean demand.
        nodes = replace(self._feeder.nodes, demand=self._feeder.mean_demand)
        mean = replace(self._case, feeder=replace(self._feeder, nodes=nodes, levels=None))
        steps = RestoreChecker(mean).check(open_branches, sequence, started_units).steps
        by_step = zip(steps, *(found[row].steps for row in replayed), strict=True)
        steps = [
            replace(step, problems=self._problems(replayed, own), **_in_common(own))
            for step, *own in by_step
        ]
        return replace(self._as_one(found), steps=steps, replayed=replayed)

    def check_start(self) -> Verdict:
        return self._as_one([self._at(row).check_start() for row in range(len(self._levels))])

    def problems_at(
        self, row: int, open_branches: Sequence[int], started_units: Sequence[str]
    ) -> list[str]:
        """Returns what is wrong with a state at one level."""
        verdict = self._at(row).check(open_branches, None, started_units)
        return [f"in {self._levels.hours.name(row)}, {each}" for each in verdict.problems]

    def _at(self, row: int) -> RestoreChecker:
        if row not in self._checkers:
            own = replace(self._case, feeder=self._feeder.at_level(row))
            self._checkers[row] = RestoreChecker(own)
        return self._checkers[row]

    def _most_strained(self, found: list[Verdict]) -> list[int]:
        """Returns the levels with the extremes of load, voltage, output and the largest flows."""
        levels, states = self._levels, [each.state for each in found if each.state]
        if len(states) < len(found):
            return [levels.peak]
        nodes, links, lit = self._feeder.nodes, self._feeder.links, states[0].lit
        voltage_pu = np.array([each.voltage_pu[lit] for each in states])
        current_pu = np.array([each.terminal_current_pu for each in states])
        most_pu = np.maximum(links.max_terminal_current_pu, np.finfo(float).eps)
        loading = (current_pu / most_pu).max(axis=2)
        output_pu = np.array([each.output_pu for each in states])
        net_pu = levels.load_pu.real.sum(axis=1)
        strains = [
            net_pu,
            -net_pu,
            levels.demand.sum(axis=1),
            (nodes.min_voltage_pu[lit] - voltage_pu).max(axis=1, initial=-np.inf),
            (voltage_pu - nodes.max_voltage_pu[lit]).max(axis=1, initial=-np.inf),
            *output_pu.T,
            *-output_pu.T,
            *loading.T[np.lexsort((-current_pu.max(axis=(0, 2)), -loading.max(axis=0)))],
        ]
        rows = dict.fromkeys(int(each.argmax()) for each in strains)
        return sorted(list(rows)[:_MOST_LEVELS_REPLAYED])

    def _as_one(self, found: list[Verdict]) -> LevelVerdict:
        """Joins the results at all levels."""
        levels, problems = self._levels, self._problems(range(len(found)), found)
        if len(states := [each.state for each in found if each.state]) < len(found):
            return LevelVerdict(problems, levels=found)
        weight, loss_kw = levels.hours.weight, [each.loss_kw for each in states]
        return LevelVerdict(
            problems,
            _worst(states, float(levels.mean(loss_kw))),
            unserved=float(levels.mean([each.unserved for each in found])),
            weighted_unserved=float(weight @ [each.weighted_unserved for each in found]),
            operations=found[0].operations,
            levels=found,
            loss_kwh=float(weight @ loss_kw),
            **_in_common(found),
        )

    def _problems(self, rows: Sequence[int], found: Sequence[Verdict]) -> list[str]:
        """Returns the problems that all these levels share, and then the others of a few levels."""
        hours, shared = self._levels.hours, set(found[0].problems)
        shared.intersection_update(*(each.problems for each in found))
        own = [
            [f"in {hours.name(row)}, {text}" for text in each.problems if text not in shared]
            for row, each in zip(rows, found, strict=True)
        ]
        failing = sorted(filter(None, own), key=len, reverse=True)
        problems = [each for each in found[0].problems if each in shared]
        problems += [text for each in failing[:_LEVELS_NAMED] for text in each]
        if (more := len(failing) - _LEVELS_NAMED) > 0:
            problems.append(f"it fails in {more:,} more of the {len(self._levels):,} hours")
        return problems


Checker = RestoreChecker | LevelChecker


def checker_of(case: RestorationCase) -> Checker:
    return LevelChecker(case) if case.feeder.levels else RestoreChecker(case)


def seconds_a_state(feeder: Feeder) -> float:
    """Estimates the time to check one state at all levels."""
    return estimate_seconds(feeder) * (len(feeder.levels or ()) or 1)


def levels_replayed(feeder: Feeder) -> int:
    """Returns the most levels at which the steps of a sequence are checked."""
    return min(len(feeder.levels or ()) or 1, _MOST_LEVELS_REPLAYED)


def _in_common(found: Sequence[Verdict]) -> dict[str, Any]:
    """Returns those fields of a verdict that hold for all of these."""
    voltages = [each.min_voltage_pu for each in found if each.min_voltage_pu is not None]
    return {
        "is_within_limits": all(each.is_within_limits for each in found),
        "is_solved": all(each.is_solved for each in found),
        "min_voltage_pu": min(voltages, default=None),
    }


def _worst(states: list[FeederState], loss_kw: float) -> FeederState:
    def extreme(pick: np.ufunc, name: str) -> Floats:
        return np.asarray(pick.reduce([getattr(each, name) for each in states]))

    greatest = partial(extreme, np.maximum)
    return replace(
        states[0],
        voltage_pu=extreme(np.minimum, "voltage_pu"),
        link_current_pu=greatest("link_current_pu"),
        terminal_current_pu=greatest("terminal_current_pu"),
        output_pu=greatest("output_pu"),
        reactive_output_pu=greatest("reactive_output_pu"),
        loss_kw=loss_kw,
    )
