"""Turns the best switching of a search into an answer: order it, check it, and explain it."""

from dataclasses import dataclass, replace
from typing import Any

from ...decomposition.search import Search
from ...instances.errors import list_some
from ..result import Answer, Check
from ..runner import best_checked
from .checker import Operation, RestoreChecker, Verdict
from .darkness import reasons
from .goal import Score, resolutions_of
from .outage import Switching
from .problem import RestoreProblem
from .sequence import switching_sequence
from .tables import dark_table, figures, no_answer_figures, sequence_table, state_tables

CHECKED_BY = "a separate, full power flow of the answer and of each step"


def score_of(verdict: Verdict) -> Score:
    assert verdict.state is not None
    return Score(verdict.weighted_unserved, verdict.operations, verdict.state.loss_kw)


@dataclass(frozen=True)
class Reviewed:
    answer: Answer
    score: Score | None = None


class Review:
    def __init__(self, problem: RestoreProblem, warnings: list[str]) -> None:
        self._problem, self._outage, self._warnings = problem, problem.outage, warnings
        self._feeder, self._checker = problem.case.feeder, RestoreChecker(problem.case)

    def best_of(self, answer: Answer, found: Search[Switching]) -> Reviewed:
        def judge(switching: Switching, claimed: float) -> tuple[Check, Any]:
            steps = self._steps(switching) if found.feasible else None
            verdict = self.verdict(switching, steps)
            check = Check(not verdict.problems, CHECKED_BY, tuple(verdict.problems))
            return check, None if steps is None else (switching, steps, verdict)

        check, best = best_checked(found, judge, self._warnings, "switching")
        if best is None:
            return Reviewed(replace(answer, solution=no_answer_figures(), check=check))
        score, solution = score_of(best[-1]), self._solution(*best)
        objective = float(self._problem.goal.objectives(score)[0])
        return Reviewed(replace(answer, solution=solution, objective=objective, check=check), score)

    def verdict(self, switching: Switching, steps: list[list[Operation]] | None = None) -> Verdict:
        """The checker's, which also fails if the search had other figures."""
        verdict = self._checker.check(self._outage.open_rows(switching), steps)
        state = self._problem.state(switching)
        if state and not verdict.problems:
            for name, found, claimed, resolution in zip(
                Score._fields,
                score_of(verdict),
                state.score,
                resolutions_of(self._feeder),
                strict=True,
            ):
                if abs(found - claimed) > 1e-6 * abs(claimed) + 1e4 * resolution:
                    verdict.problems.append(f"{name} is {found:.10g}, not {claimed:.10g}")
        return verdict

    def _steps(self, switching: Switching) -> list[list[Operation]]:
        closed = self._outage.closed
        return [
            [("open" if closed[link] else "close", link + 1) for link in step]
            for step in switching_sequence(self._problem, switching)
        ]

    def _solution(
        self, switching: Switching, steps: list[list[Operation]], verdict: Verdict
    ) -> dict[str, Any]:
        assert verdict.state is not None
        feeder = self._feeder
        if steps and len(steps[-1]) > 2:
            self._warnings.append(
                "no order was found that hands over one load at a time within the limits, so the "
                f"last step operates these branches together: {list_some(r for _, r in steps[-1])}"
            )
        return {
            "open_branches": self._outage.open_rows(switching),
            **figures(feeder, verdict),
            "sequence": sequence_table(feeder, steps, verdict),
            "dark": dark_table(feeder, reasons(self._problem, self._checker, switching)),
            **state_tables(feeder, verdict.state),
        }
