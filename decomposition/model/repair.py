"""Moves values of the master variables towards the master constraints, with no solver."""

from collections.abc import Collection
from itertools import pairwise
from math import ceil, floor
from random import Random
from typing import Any

import numpy as np

from ...models.solver.compiler import Floats, LinearModel

_PASSES, _TOLERANCE = 6, 1e-9


class Repair:
    """A greedy repair: in each broken constraint, it makes the moves that lower the violation.

    A move changes one variable by what the constraint needs, within that variable's bounds.
    """

    def __init__(self, model: LinearModel) -> None:
        self._rows, matrix = model.rows, model.rows.matrix
        self._terms, self._uses = _entries(matrix), _entries(matrix.T.tocsr())
        self._sides = list(zip(model.rows.lower.tolist(), model.rows.upper.tolist(), strict=True))
        self._bounds = list(zip(model.lower.tolist(), model.upper.tolist(), strict=True))
        self._is_integer = model.is_integer.tolist()
        shuffle = Random(0).shuffle  # or each constraint would favour the same variables
        for terms in self._terms:
            shuffle(terms)

    def __call__(self, x: Floats, first: float = 0, kept: Collection[int] = ()) -> Floats:
        """The repaired values. `first`, from 0 to 1, is where in each constraint it begins."""
        if not self._terms:
            return x
        for _ in range(_PASSES):
            sums = self._rows.matrix @ x
            excess = np.maximum(self._rows.lower - sums, sums - self._rows.upper)
            if not len(broken := np.flatnonzero(excess > _TOLERANCE)):
                break
            values, activity = x.tolist(), sums.tolist()
            for row in broken.tolist():
                self._mend(row, values, activity, first, kept)
            if values == x.tolist():
                break
            x = np.array(values)
        return x

    def _mend(
        self,
        row: int,
        values: list[float],
        activity: list[float],
        first: float,
        kept: Collection[int],
    ) -> None:
        terms, (lower, upper) = self._terms[row], self._sides[row]
        start = int(first * len(terms))
        for column, factor in terms[start:] + terms[:start]:
            needed = min(max(activity[row], lower), upper) - activity[row]
            if abs(needed) <= _TOLERANCE:
                return
            wanted, (low, high) = values[column] + needed / factor, self._bounds[column]
            targets = [wanted]
            if self._is_integer[column]:
                targets = sorted((floor(wanted), ceil(wanted)), reverse=wanted > values[column])
            for target in () if column in kept else targets:
                step = (target := min(max(target, low), high)) - values[column]
                if step and self._gain(column, step, activity) > _TOLERANCE:
                    values[column] = target
                    for other, own in self._uses[column]:
                        activity[other] += own * step
                    break

    def _gain(self, column: int, step: float, activity: list[float]) -> float:
        gain = 0.0
        for row, factor in self._uses[column]:
            (lower, upper), now = self._sides[row], activity[row]
            then = now + factor * step
            gain += max(lower - now, now - upper, 0) - max(lower - then, then - upper, 0)
        return gain


def _entries(matrix: Any) -> list[list[tuple[int, float]]]:
    pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    return [pairs[start:stop] for start, stop in pairwise(matrix.indptr.tolist())]
