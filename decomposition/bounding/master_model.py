"""A problem's decisions as a Pyomo model, for the exact methods and for experiments."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from itertools import compress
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
    is_decided_by_integers : bool, default False
        Whether no two candidates have the same values of the integer variables.
    cuts_despite_cutoff : bool, default False
        Whether an evaluation that stops at its cutoff still gives cuts. The tree then sets one.
    cuts_at_nodes : bool, default False
        Whether the tree asks `decode_fractional` for cuts below the root too.
    caveat : str
        How the complete model differs from the problem.
    """

    model: Any
    variables: list[Any]
    offset: float = 0.0
    scale: float = 1.0
    is_relaxation: bool = True
    is_decided_by_integers: bool = False
    cuts_despite_cutoff: bool = False
    cuts_at_nodes: bool = False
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

    def decode_fractional(self, values: Reader) -> C | None:
        """For a solution of the LP relaxation: a candidate whose evaluation gives cuts there.

        With None, the default, cuts come only at integer solutions.
        """
        return None

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any] | None:
        """Writes the cuts of some evaluations, and returns the new Pyomo constraints.

        It returns None if the model has changed in another way, and must be compiled again.
        """
        return []

    def correct(self, candidate: C, cuts: Sequence[Hashable]) -> None:
        """Gives the variables that only bound a cost the values that the candidate's cuts prove."""

    def complete(self) -> None:
        """Writes out the constraints that would otherwise come as cuts. It is called once."""

    def prepare(self, objective: Any) -> None:
        """Writes any constraints that a solve with this objective is sure to need."""

    def later_objectives(self) -> Sequence[Any]:
        """In a strict order of objectives: a Pyomo expression for each after the first."""
        return ()

    def objective_of(self, value: float) -> float:
        """The problem's objective at this value of the model's. Infeasible stays infinite."""
        return inf if value == inf else self.offset + value / self.scale


def values_of(variables: Any) -> Values:
    """The values that Pyomo variables hold now."""
    return np.array([each.value for each in members(variables)], dtype=float)


def read_values(columns: Callable[[Any], Any], values: Values, variables: Any) -> Values:
    """The values of Pyomo variables in a solution. `columns` finds the free ones there."""
    own = members(variables)
    is_free, read = np.array([not each.fixed for each in own], dtype=bool), values_of(own)
    read[is_free] = values[columns(compress(own, is_free))]
    return read
