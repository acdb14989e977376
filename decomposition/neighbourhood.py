"""The moves of a local search."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Any, Generic, TypeVar

import numpy as np

from .contract import C
from .encoding import Encoding

M = TypeVar("M")

_STARTS, _MOST_MOVES, _MOVES_A_PERTURBATION = 3, 40, 3


@dataclass(frozen=True)
class Perturbation(Generic[C, M]):
    """A perturbed candidate.

    Parameters
    ----------
    candidate
    focus : optional
        The place that was changed, in the neighbourhood's own terms. None is everywhere.
    openings : sequence of moves, optional
        Where the perturbation only added slack, the moves that it may have made possible. It is
        dropped unevaluated if none of them leads to a feasible candidate.
    """

    candidate: C
    focus: Any = None
    openings: Sequence[M] | None = None


class Neighbourhood(ABC, Generic[C, M]):
    """The starts, moves and perturbations of a problem, for `LocalSearch`.

    A move is any object that `apply` understands. A `focus` is that of the last `Perturbation`.
    """

    @abstractmethod
    def starts(self) -> Sequence[C]:
        """Candidates to begin from, best first. If the first is infeasible, it gets a repair."""

    @abstractmethod
    def savings(self, candidate: C, focus: Any, rng: Random) -> Sequence[M]:
        """Improving moves: those that may lower the objective, the most promising first."""

    @abstractmethod
    def repairs(self, candidate: C, focus: Any, rng: Random) -> Sequence[M]:
        """Moves that may lower the violation, the most promising first."""

    @abstractmethod
    def apply(self, candidate: C, move: M) -> C | None:
        """The candidate after a move, or None if the move no longer fits."""

    @abstractmethod
    def kick(self, candidate: C, rng: Random) -> Perturbation[C, M]:
        """A perturbation: a random candidate nearby."""

    def merge(self, base: C, first: C, second: C) -> C | None:
        """`base` with the changes of both, or None where they clash."""
        return None


class EncodedNeighbourhood(Neighbourhood[C, int]):
    """The neighbourhood that any encoding gives. A move is the seed of one change of a gene."""

    def __init__(self, encoding: Encoding[C]) -> None:
        self._encoding = encoding

    def starts(self) -> Sequence[C]:
        rng = np.random.default_rng(0)
        return [self._encoding.decode(self._encoding.sample(rng)) for _ in range(_STARTS)]

    def savings(self, candidate: C, focus: Any, rng: Random) -> Sequence[int]:
        count = min(2 * self._encoding.space.size, _MOST_MOVES)
        return [rng.getrandbits(32) for _ in range(count)]

    repairs = savings

    def apply(self, candidate: C, move: int) -> C | None:
        moved = self._moved(candidate, move, 1)
        return None if moved == candidate else moved

    def kick(self, candidate: C, rng: Random) -> Perturbation[C, int]:
        return Perturbation(self._moved(candidate, rng.getrandbits(32), _MOVES_A_PERTURBATION))

    def _moved(self, candidate: C, seed: int, changes: int) -> C:
        genes, rng = self._encoding.encode(candidate), np.random.default_rng(seed)
        for _ in range(changes):
            genes = self._encoding.space.neighbour(genes, rng)
        return self._encoding.decode(genes)
