"""Evaluates a switching: trace it, sweep it, and weigh its unserved load and violation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from ...decomposition.algorithm import Context
from ...decomposition.bounding.cut_loop import Relaxation
from ...decomposition.bounding.master_model import MasterModel
from ...decomposition.contract import Evaluation, Problem, Proposal, Subproblem, Verdict
from ...decomposition.encoding import Encoding
from ...decomposition.neighbourhood import Neighbourhood
from ...instances.restore.restoration_file import RestorationCase
from ...models.feeder.level_sweep import LevelSweep
from ...models.feeder.sweep import Flow, Margins, Sweep
from .subproblems.goal import Goal, Score, level_resolution
from .subproblems.outage import IsolatedFeeder, Switching

_NODES_KEPT = 200_000
_COLLAPSE = 100.0


@dataclass(frozen=True, slots=True)
class SolvedSwitching:
    """With load levels, `flow` is that of one typical `level`, and the rest covers them all."""

    flow: Flow
    margins: Margins
    score: Score
    violation: float
    level: int = 0


class RestoreProblem(Problem[Switching]):
    """The restoration problem. A subproblem is one power flow, and a switching is its own cut.

    With `proven_levels`, only that many levels of the goal get a bound.
    """

    noun = "switching"

    def __init__(self, case: RestorationCase, goal: Goal, proven_levels: int | None = None) -> None:
        self.proven_levels = proven_levels
        self.resolution = level_resolution(goal.levels[0], case.feeder)
        self.case, self.goal, levels = case, goal, case.feeder.levels
        self.sweep = (LevelSweep if levels else Sweep)(case.feeder, case.fault.links)
        self.outage = outage = IsolatedFeeder(case.feeder, case.fault, case.rules.manual_operations)
        self._recent: dict[Switching, SolvedSwitching | None] = {}
        self._room = max(_NODES_KEPT // (outage.graph.count + len(levels or ()) // 2), 16)
        # So that an overload of all the load weighs about as much as a drop of all that is allowed.
        per_current = 0.1 / (outage.feeder.most_load_pu.sum() or 1)
        self._severity = np.array([1, 1, per_current, per_current])
        self._operations: list[int] = outage.operations.tolist()

    def assess(
        self, proposal: Proposal[Switching], known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        if (evaluation := known.get(proposal.candidate)) is None:
            return [proposal.candidate]
        return (
            replace(evaluation, cuts=(proposal.candidate,)) if proposal.wants_cuts else evaluation
        )

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self.evaluate

    # The modules of these parts import this one.

    def encoding(self) -> Encoding[Switching]:
        from .encoding import LinkEncoding

        return LinkEncoding(self)

    def neighbourhood(self) -> Neighbourhood[Switching, Any]:
        from .neighbourhood import SwitchMoves

        return SwitchMoves(self)

    def master_model(self, formulation: str | None = None) -> MasterModel[Switching]:
        from .master.model import RestoreModel

        return RestoreModel(self, formulation, self.goal.levels[0])

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Switching]:
        from .master.relaxation import RestoreRelaxation

        return RestoreRelaxation(self, context, is_complete)

    def check(self, candidate: Switching) -> Verdict:
        from .report.review import verdict_on

        return verdict_on(self, candidate)

    def evaluate(self, switching: Switching) -> Evaluation:
        state = self.state(switching)
        if state is None:
            return Evaluation((inf,) * len(self.goal.levels), inf)
        return Evaluation(self.goal.objectives(state.score), state.violation)

    def state(self, switching: Switching) -> SolvedSwitching | None:
        """None unless it is radial. The latest are kept, since moves start from their flows."""
        try:
            return self._recent[switching]
        except KeyError:
            if len(self._recent) >= self._room:
                self._recent = dict(list(self._recent.items())[self._room // 2 :])
            state = self._recent[switching] = self.solve(switching)
            return state

    def solve(self, switching: Switching) -> SolvedSwitching | None:
        outage = self.outage
        if (forest := outage.trace(switching)) is None:
            return None
        if isinstance(self.sweep, LevelSweep):
            level, flow, margins, loss_pu = self.sweep.solve_levels(forest)
        else:
            flow = self.sweep.solve(forest)
            level, margins, loss_pu = 0, self.sweep.margins(flow), flow.loss_pu
        is_dark = forest.position < 0
        violation = _COLLAPSE * flow.has_collapsed + np.count_nonzero(is_dark & outage.must_serve)
        # Each outlet answers for its own worst, or mending one of two would seem to do nothing.
        breaches = margins.breaches_within(forest.outlets(), self.sweep.tolerances)
        violation += sum((self._severity @ breaches).tolist())
        score = Score(
            _rounded(float(outage.worth @ is_dark)),
            sum(self._operations[link] for link in switching),
            _rounded(loss_pu * outage.feeder.losses_per_pu),
        )
        return SolvedSwitching(flow, margins, score, float(violation), level)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_recent": {}}


def _rounded(value: float) -> float:
    """To 12 digits, so that sums in another order still tie and the next criterion decides."""
    return float(f"{value:.12g}")
