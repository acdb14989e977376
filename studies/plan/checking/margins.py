"""Finds a dispatch that leaves room on the lines, and so survives most outages unchanged."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....instances.arrays import Floats
from ..enumeration import OperatingState, PlainEnumeration
from .states import PlannedStage

_FREE_LOADING, _BANDS = 0.4, ((0.45, 100), (np.inf, 600))
"""The loading that costs nothing, and the width and penalty of each band of loading above it."""


class Margins(PlainEnumeration):
    """The LP that sheds nothing in the intact network, and keeps the lines' loading low."""

    def __init__(self, planned: PlannedStage) -> None:
        super().__init__(planned)
        self._found: dict[tuple[int, bytes, bool], tuple[Floats, Floats] | None] = {}

    def dispatch(
        self, state: OperatingState, takes_all: bool, deadline: float | None
    ) -> tuple[Floats, Floats] | None:
        """Returns the injections and the variable output in a state's hour and wind, if any exist.

        With `takes_all`, it curtails nothing.
        """
        if (key := (state.hour, state.wind_mw.tobytes(), takes_all)) not in self._found:
            self._deadline = deadline
            self._solver.forget()
            values = self._solve(replace(state, out=()), takes_all, cap_mw=0)
            self._found[key] = None
            if values is not None and self._sheds_nothing(values):
                self._found[key] = self._injection_mw(values), values[self._wind]
        return self._found[key]

    def _goal(self, model: Any) -> Any:
        rating_mw = np.minimum(-self._low, self._high)
        rated = np.flatnonzero(np.isfinite(rating_mw) & (rating_mw > 0)).tolist()
        model.part, model.split = pyo.VarList(), pyo.ConstraintList()
        terms = [model.nothing]
        for line in rated:
            most_mw, parts = float(rating_mw[line]), [model.part.add()]
            parts[0].bounds = -_FREE_LOADING * most_mw, _FREE_LOADING * most_mw
            for (width, penalty), way in product(_BANDS, (1, -1)):
                parts.append(part := model.part.add())
                part.bounds = sorted((0, way * width * most_mw))
                terms.append(way * penalty / most_mw * part)
            model.split.add(sum(parts) - model.flow[line] == 0)
        return sum(terms)
