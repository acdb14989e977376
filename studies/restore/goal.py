"""What is minimised: a weighted sum of the three criteria, or some of them in a strict order."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ...instances.feeder import Feeder
from ...instances.restoration_file import CRITERIA, Criterion, RestoreRules

_WATTS_A_KW = 1000


class Score(NamedTuple):
    """`unserved` is weighted by priority, in the feeder's unit, and `losses` are in kW.

    Arrays of changes will do as well.
    """

    unserved: Any
    operations: Any
    losses: Any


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


def unit_of(name: str, feeder: Feeder) -> str:
    return {"unserved": feeder.load_unit, "operations": "operations", "losses": "kW"}.get(name, "")
