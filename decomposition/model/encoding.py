"""The master variables of a split model as a search space, and as a neighbourhood."""

import random
from collections.abc import Callable, Sequence
from random import Random
from typing import Any

import numpy as np

from ...instances.errors import InputError, list_some
from ...models.solver.compiler import Floats, Ints
from ..encoding import Encoding, GeneticOperators
from ..neighbourhood import Neighbourhood, Perturbation
from ..spaces import Genes, Integer, Mixed, Real
from .repair import Repair
from .split import Point, Split

Move = tuple[tuple[int, float], ...]
"""Master variables, each with the scaled amount that it changes by."""

# How far the samples lean to the lower or the upper bounds: the deviation of a logarithm.
_LEANING = 1.5
_LARGEST_EXPONENT, _LARGEST_INTEGER = 3.0, 2.0**53
_MOST_PERTURBED, _STEP_DECADES = 4, 4


def without_bounds(split: Split) -> Ints:
    """The columns of the master variables that have no finite range."""
    master = split.master
    return split.columns[~(np.maximum(-master.lower, master.upper) < _LARGEST_INTEGER)]


class MasterEncoding(Encoding[Point]):
    """The integer master variables, then the continuous ones, and then `weights` exponents.

    Each point is repaired towards the master constraints.
    """

    def __init__(self, split: Split, names: Callable[[Any], list[str]], weights: int = 0) -> None:
        if len(unbounded := without_bounds(split)):
            raise InputError(
                "a heuristic needs a lower and an upper bound on each master variable, and the "
                f"model implies none for {list_some(names(unbounded))}; add them, or use benders, "
                "branch-and-bound or exact"
            )
        self.split, master, self.repair = split, split.master, Repair(split.master)
        self._order = np.argsort(~master.is_integer, kind="stable")
        # Contradictory bounds make every candidate infeasible, but still need a space.
        lower, upper = master.lower, np.maximum(master.upper, master.lower)
        self.space = Mixed(
            Integer(lower[master.is_integer], upper[master.is_integer]),
            Real(lower[~master.is_integer], upper[~master.is_integer]),
            Real(-_LARGEST_EXPONENT, _LARGEST_EXPONENT, weights),
        )

    def decode(self, genes: Genes) -> Point:
        x = self.repair(self._values(genes))
        return (*self.split.candidate_at(x), *map(float, genes[len(x) :]))

    def encode(self, candidate: Point) -> Genes:
        x = self.split.values_at(candidate)
        return self.space.nearest([*x[self._order].tolist(), *candidate[len(x) :]])

    def sample(self, rng: np.random.Generator) -> Genes:
        """Each sample leans to one end of the ranges: good solutions are often sparse or dense."""
        keys = rng.random(self.space.size)
        leaning = keys[: len(self._order)] ** np.exp(abs(_LEANING * rng.normal()))
        keys[: len(self._order)] = leaning if rng.random() < 0.5 else 1 - leaning
        return self._repaired(self.space.from_unit(keys), rng.random())

    def operators(self, seed: int) -> GeneticOperators:
        def mutate(genes: Genes) -> None:
            self.space.mutate(genes)
            genes[:] = self._repaired(genes, random.random())

        return GeneticOperators(self.sample, self.space.mate, mutate)

    def _values(self, genes: Genes) -> Floats:
        x = np.empty(len(self._order))
        x[self._order] = genes[: len(x)]
        return x

    def _repaired(self, genes: Genes, first: float) -> Genes:
        if (x := self.repair(given := self._values(genes), first)) is given:
            return genes
        return self.space.nearest([*x[self._order].tolist(), *genes[len(x) :]])


class MasterMoves(Neighbourhood[Point, Move]):
    """Steps of one master variable, and swaps of two. The others are then repaired."""

    def __init__(self, encoding: MasterEncoding) -> None:
        self._split, self._repair, self._master = (
            encoding.split,
            encoding.repair,
            encoding.split.master,
        )

    def starts(self) -> Sequence[Point]:
        master = self._master
        middle = (master.lower + master.upper) / 2
        points = master.upper, master.lower, np.where(master.is_integer, middle // 1, middle)
        return list(dict.fromkeys(self._split.candidate_at(self._repair(x)) for x in points))

    def savings(self, candidate: Point, focus: Any, rng: Random) -> Sequence[Move]:
        ups, downs = self._steps(candidate, rng)
        singles: list[Move] = [(step,) for step in ups + downs]
        rng.shuffle(singles)
        count = min(len(singles), len(ups) * len(downs))
        swaps = ((rng.choice(ups), rng.choice(downs)) for _ in range(count))
        return [*singles, *dict.fromkeys(each for each in swaps if each[0][0] != each[1][0])]

    def repairs(self, candidate: Point, focus: Any, rng: Random) -> Sequence[Move]:
        """None beside the improving moves, which are tried on an infeasible candidate too."""
        return ()

    def apply(self, candidate: Point, move: Move) -> Point | None:
        x, master = self._split.values_at(candidate), self._master
        for column, step in move:
            x[column] = min(max(x[column] + step, master.lower[column]), master.upper[column])
        # The move itself says where the repair begins, so that it gives the same candidate again.
        first = hash(move) % 1009 / 1009
        moved = self._split.candidate_at(self._repair(x, first, [column for column, _ in move]))
        return None if moved == candidate else moved

    def kick(self, candidate: Point, rng: Random) -> Perturbation[Point, Move]:
        sides = [side for side in self._steps(candidate, rng) if side]
        count = rng.randint(2, _MOST_PERTURBED) if sides else 0
        move = tuple(rng.choice(rng.choice(sides)) for _ in range(count))
        return Perturbation(self.apply(candidate, move) or candidate)

    def _steps(self, candidate: Point, rng: Random) -> list[list[tuple[int, float]]]:
        """The steps up, and those down. Their lengths are random, over several decades."""
        x, master = self._split.values_at(candidate), self._master
        span = np.maximum(master.upper - master.lower, 0)
        decades = np.where(master.is_integer, np.log10(np.maximum(span, 1)), _STEP_DECADES)
        draws = np.random.default_rng(rng.getrandbits(32)).random((2, len(x)))
        lengths = span * 10 ** (-decades * draws)
        lengths = np.where(master.is_integer, np.maximum(lengths // 1, 1), lengths)
        ups, downs = np.flatnonzero(x < master.upper), np.flatnonzero(x > master.lower)
        return [
            list(zip(columns.tolist(), steps[columns].tolist(), strict=True))
            for columns, steps in ((ups, lengths[0]), (downs, -lengths[1]))
        ]
