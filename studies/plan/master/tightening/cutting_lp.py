"""The LP relaxation of the planning MILP, with the separators that cut off its solutions."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse

from .....decomposition.algorithm import Context
from .....decomposition.bounding.bound_tightening import BoundTightening
from .....decomposition.bounding.master_lp import LpSolution, MasterLp
from .....decomposition.bounding.model_relaxation import with_constraints
from .....instances.arrays import Floats
from .....models.solver.compiler import CompiledModel
from ...encoding import Topologies, counts_of
from ..cuts import Cut
from ..expectation import StageExpectation
from ..formulations import FORMULATIONS
from ..model import PlanModel
from .bus_sets import BusSets
from .fractional import FractionalSeparator

_CORE_MEMORY, _LEAST_FALL = 0.8, 0.05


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
        self._separators = [FractionalSeparator(each, solver, deadline, rng) for each in stages]
        self._bus_sets = [BusSets(each, rng) for each in stages]
        self._stages, self._switched = stages, stages[0].switched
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

    def box_between(
        self, plan: Topologies, solution: LpSolution, tolerance: float
    ) -> tuple[Floats, Floats]:
        """Returns the narrowest bounds on the integers that hold both, within a tolerance."""
        values = np.tile(solution.values, (2, 1))
        values[0, self._levels] = [self._switched.levels_of(counts_of(each)) for each in plan]
        ends = np.sort(values[:, self.columns], axis=0)
        return np.floor(ends[0] + tolerance), np.ceil(ends[1] - tolerance)

    def limit_weights(self, cutoff: float) -> bool:
        """Bounds the total weight of the outages in plans that cost at most the cutoff.

        The fewer circuits there are, the less one outage may shed. Later cuts use that, and so hold
        only for such plans. True if any bound fell markedly.
        """
        if cutoff == np.inf or not any(each.case.limits_mw(each.stage)[0] for each in self._stages):
            return False
        compiled, has_fallen = CompiledModel(self.master.model), False
        lp = BoundTightening(compiled.linear(), cutoff, self._make_solver, self._deadline)
        columns = compiled.columns(self.master.model.in_service).reshape(self._levels.shape)
        for stage, separator, own in zip(self._stages, self._separators, columns, strict=True):
            weighting, row = stage.outages, np.zeros((1, len(compiled.cost)))
            row[0, own] = weighting.per_circuit[self._switched.level_line]
            added = lp.ranges(sparse.csr_array(row), np.array([[0], [row.sum()]]))[1, 0]
            most = weighting.base + weighting.per_circuit @ self._switched.least + added
            most = max(most, weighting.total(self._switched.least))
            has_fallen |= most < (1 - _LEAST_FALL) * separator.most_weight
            separator.most_weight = min(most, separator.most_weight)
        return has_fallen

    def cut_off_by_sets(self, solution: LpSolution) -> bool:
        """Adds cut-set inequalities that remove a fractional solution. True if it found any."""
        parts = zip(self._bus_sets, self._separators, self.levels_in(solution), strict=True)
        return self.add([cut for sets, own, at in parts for cut in sets.cuts(at, own.most_weight)])

    def cut_off_point(self, solution: LpSolution, tries: int) -> bool:
        """Adds Benders cuts that remove a fractional solution. True if it found any."""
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
