"""What a study supplies so that its Pyomo model can be changed, solved and written out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import pyomo.core as pyo

from ...decomposition.bounding.master_model import values_of as values_of
from ...decomposition.contract import Problem, Proposal, Verdict, evaluate_alone
from ..core.result import Answer


@dataclass(frozen=True)
class Judged:
    """What a study makes of a solution of its model."""

    holds: bool
    """Whether it is feasible, by the study's own evaluation, which is quicker than its checker."""
    review: Callable[[], Answer]
    """Gives the answer, with the checker's verdict."""


class StudyModel(ABC):
    """The model that `gridbound.formulate` hands out. `ProblemModel` makes one of any problem."""

    model: Any
    blank: Answer
    """The formulation and the unit."""
    formulations: Iterable[str]
    """All that suit this instance."""
    decisions: list[dict[str, Any]]
    """Each `variable` beside what it stands for, in the file's own numbers."""
    caveat = ""
    """How the complete model differs from the study's problem."""
    is_approximation = False
    """That its optimum bounds nothing."""
    decided: Sequence[Any] = ()
    """The variables whose values follow from a candidate. Any method keeps constraints on them."""
    settings: Mapping[str, Any] = MappingProxyType({})
    """The keys under which the study solves the problem of this model."""

    def complete(self) -> None:  # noqa: B027
        """Writes the constraints that `judge` would add only as needed. It is called once."""

    def prepare(self, objective: Any) -> None:  # noqa: B027
        """Writes any constraints that a solve with this objective is sure to need."""

    @abstractmethod
    def judge(self, deadline: float | None) -> Judged:
        """Evaluates the values that the variables hold.

        It may add cuts that they break, and correct values that the model only approximates.
        """


class ProblemModel(StudyModel):
    """A problem's master model, with the problem's own cuts and checker."""

    def __init__(
        self,
        problem: Problem[Any],
        blank: Answer,
        formulations: Iterable[str],
        check: Callable[[Any], Verdict] | None = None,
    ) -> None:
        self._check = check or problem.check
        self.problem, self.blank, self.formulations = problem, blank, formulations
        self.master = master = problem.master_model(blank.formulation)
        self.model, self.decisions, self.decided = master.model, master.decisions, master.variables
        self.caveat, self._solve = master.caveat, problem.subproblem(None)
        self._known: dict[Any, Any] = {}
        if (master.offset, master.scale) != (0, 1):
            (objective,) = self.model.component_data_objects(pyo.Objective, active=True)
            objective.expr, objective.sense = (
                master.offset + objective.expr / master.scale,
                pyo.minimize,
            )

    def complete(self) -> None:
        self.master.complete()

    def prepare(self, objective: Any) -> None:
        self.master.prepare(objective)

    def judge(self, deadline: float | None) -> Judged:
        problem, candidate = self.problem, self.master.decode(values_of)
        proposal = Proposal(candidate, wants_cuts=True)
        evaluation = evaluate_alone(problem, proposal, self._known, self._solve)
        self.master.add_cuts(evaluation.cuts)
        self.master.correct(candidate, evaluation.cuts)
        chosen, values = (
            {id(row["variable"]) for row in self.decisions},
            self.master.start(candidate),
        )
        for variable, value in zip(self.decided, () if values is None else values, strict=False):
            if id(variable) not in chosen:
                variable.set_value(float(value), skip_validation=True)
        return Judged(
            evaluation.is_feasible, lambda: self.blank.with_verdict(self._check(candidate))
        )
