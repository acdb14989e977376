"""The feasible candidates that no other beats in every objective."""

from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

import moocore
import numpy as np

from .contract import Evaluation

C = TypeVar("C", bound=Hashable)

Points = Sequence[tuple[float, ...]]

_MARGIN = 0.1


class Front(Generic[C]):
    """Of candidates with equal objectives it keeps the first."""

    def __init__(self) -> None:
        self._points: dict[C, tuple[float, ...]] = {}

    def add(self, candidate: C, evaluation: Evaluation) -> None:
        if evaluation.is_feasible:
            self._points[candidate] = evaluation.objectives

    @property
    def points(self) -> dict[C, tuple[float, ...]]:
        """In the order of their objectives."""
        if self._points:
            first = {objectives: each for each, objectives in reversed(self._points.items())}
            rows = sorted(first)
            is_kept = moocore.is_nondominated(np.array(rows))
            self._points = {
                first[row]: row for row, kept in zip(rows, is_kept, strict=True) if kept
            }
        return dict(self._points)

    def reference_point(self) -> tuple[float, ...]:
        return _reference_point(list(self.points.values()))

    def hypervolume(self, reference: Sequence[float]) -> float:
        """Of all that the front dominates, up to the reference point."""
        return float(moocore.hypervolume(np.array(list(self.points.values())), ref=reference))


def hypervolumes(fronts: Sequence[Points]) -> tuple[list[float], tuple[float, ...]]:
    """Of each front, up to one reference point for them all, and that point."""
    reference = _reference_point([point for front in fronts for point in front])
    volumes = [moocore.hypervolume(np.array(each), ref=reference) if each else 0 for each in fronts]
    return list(map(float, volumes)), reference


def _reference_point(points: Points) -> tuple[float, ...]:
    """The worst of each objective, and a tenth of its range more, or 1 if it has none."""
    spread = np.ptp(points, axis=0)
    return tuple((np.max(points, axis=0) + np.where(spread, _MARGIN * spread, 1)).tolist())
