"""The decomposed MILP: each stage alone until no cut removes its optimum, and then all together.

The stages' optima sum to a bound. They are quick to solve, and find most of the cuts.
"""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.contract import Evaluation
from ....decomposition.cut_loop import Effort, Relaxation, Round
from ....instances.plan.planning import PlanningCase
from ..encoding import Encoding, Layout
from .expectation import stage_expectations
from .milp import PlanMilp


class StagedRelaxation(Relaxation[Layout]):
    """The stages alone take only the solver's usual path. The whole MILP confirms their sum."""

    is_revisable = True

    def __init__(self, case: PlanningCase, context: Context) -> None:
        stages, self._code, self._threads = (
            stage_expectations(case),
            Encoding(case),
            context.threads,
        )
        self._whole = PlanMilp(case, stages, context)
        self._parts = [PlanMilp(case, [stage], context) for stage in stages if len(stages) > 1]
        self._is_stopped, self.resolutions = False, self._whole.resolutions

    @property
    def bound(self) -> float:
        if self._parts:
            self._whole.proof.claim(0, sum(part.proof.highest(0) for part in self._parts))
        return self._whole.bound

    @property
    def is_confirming(self) -> bool:
        return self._whole.is_confirming

    @property
    def warnings(self) -> Sequence[str]:
        return self._whole.warnings

    def observe(self, candidate: Layout, evaluation: Evaluation) -> None:
        self._whole.observe(candidate, evaluation)

    @property
    def runs_aside(self) -> bool:
        return any(milp.runs_aside for milp in (self._whole, *self._parts))

    def add(self, cuts: Sequence[Hashable]) -> bool:
        return any([milp.add(cuts) for milp in (self._whole, *self._parts)])  # noqa: C419

    def prepare(self, effort: Effort[Layout]) -> Callable[[], Round[Layout]] | None:
        if self._whole.proof.path != 0 or all(part.is_solved for part in self._parts):
            return self._whole.prepare(effort)
        runs = [part.prepare(effort) for part in self._parts]
        return lambda: self._joined(runs)

    def stop(self) -> None:
        self._is_stopped = True
        for milp in (self._whole, *self._parts):
            milp.stop()

    def _joined(self, runs: list[Callable[[], Round[Layout]] | None]) -> Round[Layout]:
        def solve(run: Callable[[], Round[Layout]] | None) -> Round[Layout]:
            return Round((), True) if run is None or self._is_stopped else run()

        if self.runs_aside:
            with ThreadPoolExecutor(self._threads) as pool:
                rounds = list(pool.map(solve, runs))
        else:
            rounds = list(map(solve, runs))
        # Side by side these need not make a plan. Each stage is judged, and cut, alone.
        layouts = [
            tuple(
                (*each.candidates[rank:], part.latest)[0][0]
                for each, part in zip(rounds, self._parts, strict=True)
            )
            for rank in range(max(len(each.candidates) for each in rounds))
        ]
        candidates = list(dict.fromkeys([*map(self._envelope, layouts[:1]), *layouts]))
        is_finished = all(each.is_finished for each in rounds)
        return Round(candidates, is_finished, sum(each.work for each in rounds))

    def _envelope(self, layout: Layout) -> Layout:
        """The leanest plan that undoes nothing and gives each stage what it had."""
        counts, existing = self._code.counts(layout), self._code.existing
        built = np.maximum.accumulate(np.maximum(counts, existing))
        kept = np.maximum.accumulate(counts[::-1])[::-1]
        return self._code.layout(np.where(built[-1] > existing, built, kept))
