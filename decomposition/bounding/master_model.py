"""A problem's decisions as a Pyomo model, for the exact methods and for experiments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from math import inf
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from ...models.solver.compiler import members
from ..contract import C

Values = NDArray[np.float64]
Reader = Callable[[Any], Values]
"""From a Pyomo variable, or a list of its members, to their values in a solution."""


class MasterModel(ABC, Generic[C]):
    """A MILP that allows every feasible candidate, at no more than its first objective.

    Attributes
    ----------
    model : pyomo.ConcreteModel
        Linear, with one objective.
    variables : list
        The Pyomo variables whose values follow from a candidate. All integer ones should be here.
    offset, scale : float, default 0 and 1
        The problem's objective is `offset` plus the model's objective over `scale`.
    is_relaxation : bool, default True
        Whether it may allow infeasible candidates, or price one too low, until it gains cuts.
    caveat : str
        How the complete model differs from the problem.
    """

    model: Any
    variables: list[Any]
    offset: float = 0.0
    scale: float = 1.0
    is_relaxation: bool = True
    caveat: str = ""

    @property
    def decisions(self) -> list[dict[str, Any]]:
        """A row for each `variable` that makes up an answer, with what it stands for."""
        return [{"name": each.name, "variable": each} for each in self.variables]

    @abstractmethod
    def decode(self, values: Reader) -> C:
        """The candidate in a solution. `values(variable)` gives an array."""

    @abstractmethod
    def start(self, candidate: C) -> Values | None:
        """The values of `variables` at a candidate, or None if the model cannot express it."""

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any] | None:
        """Writes the cuts of some evaluations, and returns the new Pyomo constraints.

        It returns None if the model has changed in another way, and must be compiled again.
        """
        return []

    def complete(self) -> None:
        """Writes out the constraints that would otherwise come as cuts. It is called once."""

    def prepare(self, objective: Any) -> None:
        """Writes any constraints that a solve with this objective is sure to need."""

    def objective_of(self, value: float) -> float:
        """The problem's objective at this value of the model's. Infeasible stays infinite."""
        return inf if value == inf else self.offset + value / self.scale


def values_of(variables: Any) -> Values:
    """The values that Pyomo variables hold now."""
    return np.array([each.value for each in members(variables)], dtype=float)
