"""The restoration objective: a weighted sum of the three criteria, or a lexicographic order."""

from dataclasses import dataclass
from operator import mul
from typing import Any, NamedTuple, Self

import numpy as np

from ....instances.restore.feeder import Feeder
from ....instances.restore.restoration_file import CRITERIA, Criterion, RestoreRules
from ...core.result import USUAL_RESOLUTION, resolution_of

_WATTS_A_KW = 1000


class Score(NamedTuple):
    """The three criteria, as values or as arrays of changes. With levels, two are in kWh."""

    unserved: Any  # load weighted by priority, in the feeder's unit
    operations: Any
    losses: Any  # in kW


UNSERVED, OPERATIONS = Score(1, 0, 0), Score(0, 1, 0)
"""Weights that select a single criterion."""


@dataclass(frozen=True)
class Goal:
    """A lexicographic objective. Each level is a weighted sum, and breaks the last one's ties."""

    names: tuple[str, ...]
    levels: tuple[Score, ...]

    @classmethod
    def in_order(cls, order: tuple[Criterion, ...]) -> Self:
        return cls(order, tuple(Score(*(int(c == name) for c in CRITERIA)) for name in order))

    @classmethod
    def weighted(cls, rules: RestoreRules) -> Self:
        given = rules.weights
        level = Score(given.unserved, given.operations, given.losses * _WATTS_A_KW)
        return cls(("weighted sum",), (level,))

    @classmethod
    def of(cls, rules: RestoreRules, has_fault: bool) -> Self:
        implied = "weighted" if "weights" in rules.model_fields_set else "order"
        if (rules.objective or implied) == "weighted":
            return cls.weighted(rules)
        return cls.in_order(rules.order or (CRITERIA if has_fault else ("losses",)))

    def objectives(self, score: Score) -> tuple[Any, ...]:
        unserved, operations, losses = score
        return tuple(a * unserved + b * operations + c * losses for a, b, c in self.levels)


def resolutions_of(feeder: Feeder) -> Score:
    """Returns, for each criterion, the largest difference that counts as rounding error."""
    usual_losses = feeder.size_pu * feeder.losses_per_pu / 100
    terms = feeder.worth, np.ones(1), np.array([usual_losses])
    return Score(*map(resolution_of, terms))


def level_resolution(level: Score, feeder: Feeder) -> float:
    """Returns the largest difference in one level of a goal that counts as rounding error."""
    return sum(map(mul, level, resolutions_of(feeder))) or USUAL_RESOLUTION


def unit_of(name: str, feeder: Feeder) -> str:
    losses = "kWh" if feeder.levels else "kW"
    units = {"unserved": feeder.unserved_unit, "operations": "operations", "losses": losses}
    return units.get(name, "")
