"""Branching rules: which fractional variable of a node to branch on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_RELIABLE_AFTER, _MOST_PROBED, _LOOKAHEAD = 2, 20, 6
_LEAST_SHARE = 1e-6


@dataclass(frozen=True)
class Fractional:
    """The integer variables whose values are fractional at a node, as a branching rule gets them.

    Attributes
    ----------
    variables : list
        The master model's Pyomo variables. Of a decomposed model, they have the user's names.
    values : ndarray
        Their values in the node's LP.
    depth : int
        That of the root is 0.
    pseudocosts : ndarray
        A row for each variable: the expected rise of the bound in its down and its up child.
    observations : ndarray
        For each variable, how often the rise has been measured in the direction with fewer.
    probe : callable
        From a position in `variables` to the two true rises, at the cost of two LPs. An infeasible
        child's is infinite.
    """

    variables: Sequence[Any]
    values: Floats
    depth: int
    pseudocosts: Floats
    observations: Floats
    probe: Callable[[int], Floats]


Rule = Callable[[Fractional], int]
"""From the fractional variables to the position of the one to branch on."""
RuleName = Literal["reliability", "pseudocost", "strong", "most-fractional"]


def most_fractional(node: Fractional) -> int:
    return int(np.abs(node.values - np.round(node.values)).argmax())


def pseudocost(node: Fractional) -> int:
    return int(_scores(node.pseudocosts).argmax())


def strong(node: Fractional) -> int:
    return int(_scores(np.array([node.probe(at) for at in range(len(node.values))])).argmax())


def reliability(node: Fractional) -> int:
    """Pseudocosts, with strong branching where they rest on too few observations."""
    rises, in_vain = node.pseudocosts.copy(), 0
    order = np.argsort(-_scores(rises), kind="stable")
    for at in order[node.observations[order] < _RELIABLE_AFTER][:_MOST_PROBED].tolist():
        rises[at] = node.probe(at)
        in_vain = 0 if _scores(rises).argmax() == at else in_vain + 1
        if in_vain >= _LOOKAHEAD or np.isinf(rises[at]).any():
            break
    return int(_scores(rises).argmax())


RULES: dict[str, Rule] = {
    "reliability": reliability,
    "pseudocost": pseudocost,
    "strong": strong,
    "most-fractional": most_fractional,
}


def _scores(rises: Floats) -> Floats:
    """The product rule. A rise of 0 counts as a small one, so that the other still matters."""
    least = _LEAST_SHARE * (rises[np.isfinite(rises)].max(initial=0) or 1)
    return np.maximum(rises, least).prod(axis=1)


class Pseudocosts:
    """The mean rise of the bound for each unit that a variable was moved, down and up."""

    def __init__(self) -> None:
        self._sums, self._counts = np.zeros((0, 2)), np.zeros((0, 2))

    def record(self, variable: int, is_up: bool, rise_a_unit: float) -> None:
        self._sums[variable, int(is_up)] += max(rise_a_unit, 0)
        self._counts[variable, int(is_up)] += 1

    def estimates(self, variables: NDArray[Any], values: Floats) -> tuple[Floats, Floats]:
        """The expected rises and the observations. A variable with none gets the mean of all."""
        if (missing := variables.max() + 1 - len(self._sums)) > 0:
            self._sums = np.pad(self._sums, ((0, missing), (0, 0)))
            self._counts = np.pad(self._counts, ((0, missing), (0, 0)))
        sums, counts, fraction = self._sums[variables], self._counts[variables], values % 1
        mean = self._sums.sum() / max(self._counts.sum(), 1) or 1
        rates = np.where(counts > 0, sums / np.maximum(counts, 1), mean)
        return rates * np.column_stack([fraction, 1 - fraction]), counts.min(axis=1)
