"""Finds a dispatch that leaves room on the lines, and so survives most outages unchanged."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....instances.arrays import Floats
from ..enumeration import OperatingState, PlainEnumeration
from .states import PlannedStage

_PENALTIES = {0.4: 100, 0.85: 500}
"""The penalty on each per unit of loading above these."""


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
        model.excess, model.above = pyo.VarList(bounds=(0, None)), pyo.ConstraintList()
        terms = [model.nothing]
        for line in rated:
            for loading, penalty in _PENALTIES.items():
                excess, most_mw = model.excess.add(), float(rating_mw[line])
                model.above.add(model.flow[line] - excess <= loading * most_mw)
                model.above.add(-model.flow[line] - excess <= loading * most_mw)
                terms.append(penalty / most_mw * excess)
        return sum(terms)
