"""What is minimised: a weighted sum of the three criteria, or some of them in a strict order."""

from dataclasses import dataclass
from operator import mul
from typing import Any, NamedTuple, Self

import numpy as np

from ...instances.feeder import Feeder
from ...instances.restoration_file import CRITERIA, Criterion, RestoreRules
from ..result import USUAL_RESOLUTION, resolution_of

_WATTS_A_KW = 1000


class Score(NamedTuple):
    """`unserved` is weighted by priority, in the feeder's unit, and `losses` are in kW.

    Arrays of changes will do as well.
    """

    unserved: Any
    operations: Any
    losses: Any


UNSERVED, OPERATIONS = Score(1, 0, 0), Score(0, 1, 0)
"""The levels of a goal that weigh one criterion alone."""


@dataclass(frozen=True)
class Goal:
    """Each level is a sum of the criteria with its own weights, and breaks the ties of the last."""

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
    """For each criterion, the largest difference that is rounding error."""
    usual_loss_kw = feeder.size_pu * feeder.base_kva / 100
    terms = feeder.nodes.demand * feeder.nodes.priority, np.ones(1), np.array([usual_loss_kw])
    return Score(*map(resolution_of, terms))


def level_resolution(level: Score, feeder: Feeder) -> float:
    """The same for one level of a goal."""
    return sum(map(mul, level, resolutions_of(feeder))) or USUAL_RESOLUTION


def unit_of(name: str, feeder: Feeder) -> str:
    return {"unserved": feeder.load_unit, "operations": "operations", "losses": "kW"}.get(name, "")
