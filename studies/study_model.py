"""What a study supplies so that its Pyomo model can be changed, solved and written out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..instances.arrays import Floats
from .result import Answer


@dataclass(frozen=True)
class Judged:
    holds: bool
    """By the study's own evaluation, which is quicker than its checker."""
    review: Callable[[], Answer]
    """With the checker's verdict."""


class StudyModel(ABC):
    model: Any
    blank: Answer
    """The formulation and the unit."""
    formulations: Iterable[str]
    """All that suit this instance."""
    decisions: list[dict[str, Any]]
    """Each `variable` beside what it stands for, in the file's own numbers."""
    caveat = ""
    """How the complete model differs from the study's problem."""
    is_approximation = False
    """That its optimum bounds nothing."""

    def complete(self) -> None:  # noqa: B027
        """Writes the rows that `judge` would add only as they are needed. It is called once."""

    def prepare(self, objective: Any) -> None:  # noqa: B027
        """Writes any rows that a solve with this objective is sure to need."""

    @abstractmethod
    def judge(self, deadline: float | None) -> Judged:
        """Of the values that the variables hold.

        It may add rows that they break, and correct values that the model only approximates.
        """


def values_of(variable: Any) -> Floats:
    return np.array([each.value for each in variable.values()], dtype=float)
