"""Evaluates batches of candidates, solving each subproblem once."""

from collections.abc import Sequence
from itertools import islice
from typing import Generic

from .contract import Answers, C, Evaluation, Problem, Proposal
from .executors import Executor

CACHE_SIZE = Problem.cache_size


class Evaluator(Generic[C]):
    """The cache lives here and not in the workers, so their number changes no answer."""

    def __init__(
        self, problem: Problem[C], executor: Executor, cache_size: int = CACHE_SIZE
    ) -> None:
        self._problem, self._executor = problem, executor
        self._cache_size = min(cache_size, problem.cache_size)
        self._known: Answers = {}
        self.solved = 0

    def evaluate(self, proposals: Sequence[Proposal[C]]) -> list[Evaluation | None]:
        """None stands for a proposal that the deadline cut off."""
        if len(self._known) > self._cache_size:
            self._known = dict(islice(self._known.items(), len(self._known) // 2, None))
        evaluations: list[Evaluation | None] = [None] * len(proposals)
        waiting, is_late = list(range(len(proposals))), False
        while True:
            needed: Answers = {}
            for index in waiting:
                outcome = self._problem.assess(proposals[index], self._known)
                if isinstance(outcome, Evaluation):
                    evaluations[index] = outcome
                elif keys := [key for key in outcome if key not in self._known]:
                    needed.update(dict.fromkeys(keys))
                else:
                    raise ValueError("assess() must give an evaluation or ask for a new key")
            if is_late or not needed:
                return evaluations
            answers = self._executor.solve(list(needed))
            self._known.update((key, answers[key]) for key in needed if key in answers)
            self.solved += len(answers)
            is_late = len(answers) < len(needed)
            waiting = [index for index in waiting if evaluations[index] is None]
