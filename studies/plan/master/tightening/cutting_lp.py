"""The LP relaxation of the planning MILP, with the separators that cut off its solutions."""

from collections.abc import Hashable, Sequence

import numpy as np

from .....decomposition.algorithm import Context
from .....decomposition.bounding.master_lp import LpSolution, MasterLp
from .....decomposition.bounding.model_relaxation import with_constraints
from .....instances.arrays import Floats
from ...encoding import Topologies, counts_of
from ..cuts import Cut
from ..expectation import StageExpectation
from ..formulations import FORMULATIONS
from ..model import PlanModel
from .fractional import FractionalSeparator

_CORE_MEMORY = 0.8


class CuttingLp(MasterLp[Topologies]):
    """The LP of all stages. It takes only cuts, and no states.

    Attributes
    ----------
    cuts : dict
        Its keys are the cuts so far.
    core : ndarray
        Fractional levels by stage, near which the good plans are expected.
    """

    def __init__(self, stages: Sequence[StageExpectation], context: Context) -> None:
        formulation = FORMULATIONS[context.formulation or "disjunctive"]
        master = with_constraints(PlanModel(stages[0].case, stages, formulation), context)
        solver, deadline, rng = context.make_solver, context.budget.deadline, context.rng()
        super().__init__(master, solver, deadline)
        self._separators = [
            FractionalSeparator(each, formulation.has_kirchhoff, solver, deadline, rng)
            for each in stages
        ]
        self._switched = stages[0].switched
        self._levels = self._compiled.columns(master.model.in_service).reshape(len(stages), -1)
        self.cuts: dict[Cut, None] = {}
        self.core = np.zeros(self._levels.shape)

    @property
    def separation_lps(self) -> int:
        return sum(each.solves for each in self._separators)

    @property
    def lps(self) -> int:
        """How many LPs it and its separators have solved."""
        return self._solves + self.separation_lps

    def add(self, cuts: Sequence[Hashable]) -> bool:
        """True if any of them is new."""
        new = [cut for cut in dict.fromkeys(cuts) if isinstance(cut, Cut) and cut not in self.cuts]
        self.cuts |= dict.fromkeys(new)
        self.add_cuts(new)
        return bool(new)

    def levels_in(self, solution: LpSolution) -> Floats:
        return np.clip(solution.values[self._levels], 0, 1)

    def cut_off_point(self, solution: LpSolution, tries: int) -> bool:
        """Adds cuts that remove a fractional solution. True if it found any."""
        pairs = zip(self._separators, self.levels_in(solution), strict=True)
        return self.add([cut for each, levels in pairs for cut in each.cuts(levels, tries)])

    def cut_off_plan(self, plan: Topologies) -> bool:
        """Adds cuts that remove a plan, if single states show it to be infeasible."""
        cuts = []
        for separator, topology, core in zip(self._separators, plan, self.core, strict=True):
            counts = counts_of(topology)
            core += (1 - _CORE_MEMORY) * (self._switched.levels_of(counts) - core)
            cuts += separator.cuts_of(counts, core)
        return self.add(cuts)
