"""A split model as one whole MILP on the solver."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ...models.solver import MilpRun, Solver
from ...models.solver.compiler import Floats
from ..algorithm import Context
from ..bounding.cut_loop import Round
from ..bounding.master_model import MasterModel, Reader
from ..bounding.model_relaxation import ModelRelaxation
from .split import Point, Split


class _Whole(MasterModel[Point]):
    """The whole model. It has no Pyomo model, since the user's is compiled already."""

    is_relaxation = False

    def __init__(self, split: Split) -> None:
        self._split, scaled = split, split.scaled
        # With the constant in the solver's objective, its relative gap is ours.
        self.model = replace(scaled.linear, offset=float(scaled.offsets[0] / scaled.cost_units[0]))
        self.scale = float(1 / scaled.cost_units[0])

    def decode(self, values: Reader) -> Point:
        return self._split.candidate_at(values(self._split.columns))

    def start(self, candidate: Point) -> Floats:
        return self._split.values_at(candidate)


class WholeMilp(ModelRelaxation[Point, _Whole]):
    """The whole model on the solver. Its candidates are those of the `split`."""

    most_candidates = 2

    def __init__(self, split: Split, context: Context) -> None:
        super().__init__(lambda: _Whole(split), context, -inf, split.scaled.resolution)
        self._split = split

    def compile(self, deadline: float | None) -> tuple[_Whole, Solver]:
        if self.compiled is None:
            master = self._write()
            self.compiled = master, self.context.make_solver(master.model)
        return self.compiled

    def add(self, cuts: Sequence[Hashable]) -> bool:
        """The whole model gains nothing from a cut."""
        return False

    def start_at(self, candidate: Point | None) -> Any:
        split, is_integer = self._split, self._split.master.is_integer
        if candidate is None or not is_integer.any():
            return None
        return split.columns[is_integer], split.values_at(candidate)[is_integer]

    def candidates_in(self, run: MilpRun) -> Round[Point]:
        master, _ = self.compile(None)
        found = [self._polished(each) for each in run.found[: self.most_candidates]]
        candidates = dict.fromkeys(master.decode(each.__getitem__) for each in found)
        return Round.of(run, list(candidates))

    def _polished(self, values: Floats) -> Floats:
        """Solves for the continuous variables again, if rounding has broken a constraint."""
        split, model = self._split, self._split.scaled.linear
        if not split.violation(np.clip(values, model.lower, model.upper)[split.columns]):
            return values
        lower, upper = (np.where(model.is_integer, values, b) for b in (model.lower, model.upper))
        solution = self.context.make_solver(
            replace(model.relaxed(), lower=lower, upper=upper)
        ).solve()
        if solution.objective is None:
            return values
        return np.where(model.is_integer, values, solution.values)
