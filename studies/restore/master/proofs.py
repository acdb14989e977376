"""What is proven of each level of the goal, and the bounds on it that need no solver."""

from collections.abc import Iterable
from functools import partial
from math import inf
from operator import le, mul

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.bounding.proofs import SolverBound
from ....decomposition.bounding.side_constraints import ConstrainedProblem
from ....instances.arrays import Bools
from ..problem import RestoreProblem
from ..subproblems.goal import OPERATIONS, UNSERVED, Score, level_resolution
from ..subproblems.outage import Switching
from .few_operations import with_few_operations
from .losses import meshed_bound_kw

TIE = 1e-6
"""The share of an earlier level's best value within which another value ties with it."""


class GoalProofs:
    """A proof for each level of the goal. Each holds among the ties of the levels before it.

    Before a weighted sum, the least unserved load is proven: it is worth knowing, and bounds the
    sum. It is then level 0, and the goal's own levels begin at `first`.

    Parameters
    ----------
    problem : RestoreProblem
    context : Context
    gap : float
        The relative gap at which a level is proven.
    uses_meshed_flow : bool
        Whether the losses start from the bound of the meshed flow.

    Attributes
    ----------
    levels : tuple of Score
        The weights of each level.
    proofs : list of SolverBound
    best : list
        For each level, the best switching that is known, or None.
    unreachable : float
        The weighted load that no source can reach.
    """

    def __init__(
        self, problem: RestoreProblem, context: Context, gap: float, uses_meshed_flow: bool
    ) -> None:
        self._problem, self._constraints, self._gap = problem, context.constraints, gap
        outage, levels, self._uses_meshed_flow = (
            problem.outage,
            problem.goal.levels,
            uses_meshed_flow,
        )
        self.first = int(levels[0].unserved > 0 and levels[0] != UNSERVED)
        self.levels = (UNSERVED,) * self.first + levels
        self.resolutions = [level_resolution(each, outage.feeder) for each in self.levels]
        self.unreachable = float(outage.worth @ ~outage.is_reachable)
        self._changed = ConstrainedProblem(problem, context.constraints, context.formulation)
        self._islands_worth, self._meshed_kw = outage.islands_worth(), dict[bytes, float]()
        self.best: list[Switching | None] = [None] * len(self.levels)
        self.proofs = [self._new_proof(index) for index in range(len(self.levels))]
        self._earlier_warnings: list[str] = []
        self._enumerated: SolverBound | None = None

    @property
    def warnings(self) -> list[str]:
        return [*self._earlier_warnings, *(each for p in self.proofs for each in p.warnings)]

    def observe(self, incumbent: Switching | None, others: Iterable[Switching | None]) -> None:
        """Takes the goal's best switching, and others that may leave less load unserved.

        A level whose ties have changed starts anew.
        """
        indices = range(len(self.levels))
        before = list(map(self.ceilings, indices))
        self.best[self.first :] = [incumbent] * (len(self.levels) - self.first)
        if self.first:
            self.best[0] = min(self.best[0], incumbent, *others, key=partial(self.value, 0))
        for index in indices:
            if self.ceilings(index) != before[index]:
                self._earlier_warnings += self.proofs[index].warnings
                self.proofs[index] = self._new_proof(index)
            proof = self.proofs[index]
            if self.levels[index] == OPERATIONS:
                proof.certain = max(proof.certain, self.parts_to_join(index))
            proof.observe(self.value(index, self.best[index]))

    def value(self, index: int, switching: Switching | None) -> float:
        """Returns a switching's value at a level. It is infinite unless that is feasible."""
        state = None if switching is None else self._problem.state(switching)
        if switching is None or state is None or state.violation:
            return inf
        if self._constraints and self._constraints.violation(self._changed.decided(switching)):
            return inf
        return sum(map(mul, self.levels[index], state.score))

    def ceilings(self, index: int) -> Score:
        """Returns the most of each criterion that still ties with the best on the levels before."""
        most = [inf, inf, inf]
        for earlier in range(self.first, index):
            level, value = self.levels[earlier], self.value(earlier, self.best[earlier])
            slack = 0 if level == OPERATIONS else TIE * value + self.resolutions[earlier]
            most[level.index(1)] = value + slack
        return Score(*most)

    def parts_to_join(self, index: int) -> int:
        """Counts the de-energised parts that hold more load than may go unserved at a level."""
        return int(np.count_nonzero(self._islands_worth > self._may_go_unserved(index)))

    def meshed_bound_kw(self, is_served: Bools) -> float:
        if (key := is_served.tobytes()) not in self._meshed_kw:
            self._meshed_kw[key] = meshed_bound_kw(self._problem, is_served)
        return self._meshed_kw[key]

    def enumerate(self, index: int) -> list[Switching] | None:
        """Bounds a later level by evaluating all that could improve it, if they are few.

        Returns the best of them if it is better than the best known, and None if it did nothing.
        """
        proof, ceilings, parts = self.proofs[index], self.ceilings(index), self.parts_to_join(index)
        if index <= self.first or proof.best == inf or proof is self._enumerated:
            return None
        self._enumerated, is_counting = proof, self.levels[index] == OPERATIONS
        most = min(proof.best - 1, parts + 1) if is_counting else ceilings.operations
        if (switchings := with_few_operations(self._problem.outage, most, parts)) is None:
            return None
        values = {
            each: self.value(index, each)
            for each in switchings
            if (state := self._problem.state(each)) and all(map(le, state.score, ceilings))
        }
        least = min([*values.values(), most + 1 if is_counting else inf, proof.best])
        proof.certain = max(proof.certain, least)
        return [each for each, value in values.items() if value == least < proof.best][:1]

    def _may_go_unserved(self, index: int) -> float:
        return float(max(self.ceilings(index).unserved - self.unreachable, 0))

    def _new_proof(self, index: int) -> SolverBound:
        level, outage = self.levels[index], self._problem.outage
        certain = level.unserved * self.unreachable
        if level.losses and self._uses_meshed_flow:
            is_needed = outage.is_reachable & (outage.worth > self._may_go_unserved(index))
            certain += level.losses * self.meshed_bound_kw(outage.must_serve | is_needed)
        return SolverBound(certain, self.resolutions[index], self._gap)
