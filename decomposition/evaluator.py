"""Evaluates batches of candidates, solving each subproblem once."""

from collections.abc import Hashable, Sequence
from itertools import islice
from typing import Any, Generic

from .contract import Answers, C, Evaluation, Problem, Proposal
from .execution.executors import Executor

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
        self._arrived: Answers = {}
        if problem.is_slow:
            executor.on_answer = self._arrived.__setitem__

    def evaluate(self, proposals: Sequence[Proposal[C]]) -> list[Evaluation | None]:
        """None stands for a proposal that the deadline cut off."""
        self._make_room()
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
            is_late = not self._solve(list(needed))
            waiting = [index for index in waiting if evaluations[index] is None]

    def settled(self, proposals: Sequence[Proposal[C]]) -> list[Evaluation | None]:
        """The evaluations that need no further solve, as those of a batch that was interrupted."""
        known = self._known | self._arrived.copy()
        outcomes = (self._problem.assess(each, known) for each in proposals)
        return [each if isinstance(each, Evaluation) else None for each in outcomes]

    def answers(self, keys: Sequence[Hashable]) -> list[Any]:
        """For keys that no master asks for. None stands for one that the deadline cut off."""
        self._make_room()
        if needed := [key for key in dict.fromkeys(keys) if key not in self._known]:
            self._solve(needed)
        return [self._known.get(key) for key in keys]

    def _make_room(self) -> None:
        if len(self._known) > self._cache_size:
            self._known = dict(islice(self._known.items(), len(self._known) // 2, None))

    def _solve(self, keys: list[Hashable]) -> bool:
        """Whether all were solved in time."""
        answers = self._executor.solve(keys)
        self._known.update((key, answers[key]) for key in keys if key in answers)
        self.solved += len(answers)
        self._arrived.clear()
        return len(answers) == len(keys)
