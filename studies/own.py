"""Makes a study of a user's own problem, masters and checker."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isclose
from typing import Any

from ..decomposition.contract import Master, Problem
from ..decomposition.front import Front
from ..instances.registry import Registry
from ..instances.study_file import StudyFile
from .options import Options
from .result import Answer, Check, Table
from .runner import Runner, best_checked

_DEFAULT_SECONDS, _PATIENCE = 60.0, 20_000
_CHECKED_BY = "the study's own checker"


@dataclass(frozen=True)
class Verdict:
    """A checker's own figure for a candidate, what it breaks, and what to report of it.

    In `solution`, a list of rows becomes a table.
    """

    objective: float
    problems: Sequence[str] = ()
    solution: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class OwnStudy:
    """An entry for STUDIES. The first of `methods`, and of `formulations`, is the default."""

    read: Callable[[StudyFile, Options], Problem[Any]]
    methods: Mapping[str, Callable[[Any, int], Master[Any]]]
    """Each from the problem and a seed. A ProvingMaster's bound is reported."""
    check: Callable[[Any, Any], Verdict]
    """From the problem and a candidate. It should share no code with the search."""
    unit: str = ""
    formulations: Sequence[str] = ("own",)
    """`read` finds the chosen one in its options."""

    def __call__(self, file: StudyFile, options: Options) -> Answer:
        method = options.method or next(iter(self.methods))
        make = Registry("method", dict(self.methods))[method]
        formulation = options.formulation or self.formulations[0]
        Registry("formulation", {}).require(formulation, *self.formulations)
        problem = self.read(file, replace(options, method=method, formulation=formulation))
        runner, front = Runner(options, file.warnings), Front[Any]()
        budget = runner.budget(_DEFAULT_SECONDS, 0, _PATIENCE)

        def observe(candidate: Any, evaluation: Any) -> None:
            if evaluation.objectives[1:]:
                front.add(candidate, evaluation)

        found = runner.search(problem, make(problem, options.seed), budget, observe)
        answer = Answer(method, formulation, self.unit, {"stopped_by": found.ending})
        answer = runner.searched(answer, found, budget)
        points = (row for each, row in front.points.items() if self._passes(problem, each, row[0]))

        def judge(candidate: Any, claimed: float) -> tuple[Check, Verdict]:
            verdict = self._verdict(problem, candidate, claimed)
            return Check(not verdict.problems, _CHECKED_BY, tuple(verdict.problems)), verdict

        check, best = best_checked(found, judge, file.warnings, "candidate")
        answer = replace(answer, front=tuple(points), check=check)
        if best is None:
            answer = replace(answer, message="No feasible candidate was found.")
        else:
            solution = {key: _plain(each) for key, each in best.solution.items()} | answer.solution
            answer = replace(answer, objective=float(best.objective), solution=solution)
        return runner.bounded(answer, found, "candidate")

    def _passes(self, problem: Problem[Any], candidate: Any, claimed: float) -> bool:
        return not self._verdict(problem, candidate, claimed).problems

    def _verdict(self, problem: Problem[Any], candidate: Any, claimed: float) -> Verdict:
        verdict = self.check(problem, candidate)
        if verdict.problems or isclose(verdict.objective, claimed, rel_tol=1e-6, abs_tol=1e-6):
            return verdict
        wrong = f"its objective is {verdict.objective:.10g}, not {claimed:.10g}"
        return replace(verdict, problems=[wrong])


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, Table) or not isinstance(value, list | tuple):
        return value
    items = list(map(_plain, value))
    return Table(list(items[0]), items) if items and isinstance(items[0], dict) else items
