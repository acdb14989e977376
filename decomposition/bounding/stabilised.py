"""Benders decomposition whose first cuts come from the master's LP relaxation."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, cached_property
from math import inf

from ...models.errors import OutOfTimeError
from ..algorithm import Context
from ..contract import C
from .cut_loop import Effort, Round
from .in_out import InOut
from .master_lp import MasterLp
from .master_model import MasterModel
from .model_relaxation import ModelRelaxation


class _LpRound(Round[C]):
    """A round that takes about as long as the evaluation of its candidate."""

    @property
    def evaluations(self) -> int:
        return 1


class StabilisedBenders(ModelRelaxation[C, MasterModel[C]]):
    """Cuts the master's LP relaxation by the in-out method, and then solves it as a MILP."""

    expects_cuts = False

    def __init__(
        self, write: Callable[[], MasterModel[C]], context: Context, resolution: float
    ) -> None:
        super().__init__(cache(write), context, -inf, resolution)

    @cached_property
    def _root(self) -> tuple[MasterLp[C], InOut[C]]:
        lp = MasterLp(self._write(), self.context.make_solver, self.context.budget.deadline)
        return lp, InOut(lp)

    def add(self, cuts: Sequence[Hashable]) -> bool:
        if self.compiled:
            return super().add(cuts)
        self._root[0].add_cuts(cuts)
        return True

    def prepare(self, effort: Effort[C]) -> Callable[[], Round[C]] | None:
        if self.compiled is None:
            try:
                lp, root = self._root
                solution = lp.solve(lp.lower, lp.upper)
            except OutOfTimeError:
                return None
            self.proof.certain = max(self.proof.certain, solution.bound if solution else inf)
            if solution is None or self.proof.is_proven:
                return None
            if (point := root.next_point(solution, self.proof.best)) is not None:
                return lambda: _LpRound([point], True)
        return super().prepare(effort)
