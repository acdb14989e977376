"""Makes a study of a user's own problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..decomposition.algorithm import Algorithm
from ..decomposition.contract import MASTER_MODEL, TWO_OBJECTIVES, Evaluation, Master, Problem
from ..decomposition.contract import Verdict as Verdict
from ..decomposition.front import Front
from ..heuristics.exact import Benders
from ..instances.errors import InputError
from ..instances.files.study_file import StudyFile
from ..instances.registry import Registry
from .core.driver import Driver, agreeing
from .core.methods import FromFunction, Methods
from .core.options import Options
from .core.result import Answer
from .experiments.study_model import ProblemModel

_DEFAULT_SECONDS, _PATIENCE, _BOUND_SHARE = 60.0, 20_000, 0.2


@dataclass(frozen=True)
class OwnStudy:
    """A study of your own `Problem`, as an entry for `STUDIES`.

    Every algorithm runs on it that the problem offers enough to. If it has a master model, a
    heuristic's answer gets a bound in a fifth of the budget.

    Parameters
    ----------
    read : callable
        From the `StudyFile` and the `Options` to the problem.
    methods : mapping, optional
        Methods of its own by name: each an algorithm, or a function from the problem and a seed to
        a `Master`. The first is the default. Without any, that is `hybrid`, or `ga` where the
        problem has no master model.
    check : callable, optional
        From the problem and a candidate to a `Verdict`. By default, the problem's `check`.
    unit : str, optional
        Of the objective.
    formulations : sequence of str, optional
        The first is the default. `read` finds the chosen one in its options.
    """

    read: Callable[[StudyFile, Options], Problem[Any]]
    methods: Mapping[str, Algorithm | Callable[[Any, int], Master[Any]]] = field(
        default_factory=dict
    )
    check: Callable[[Any, Any], Verdict] | None = None
    unit: str = ""
    formulations: Sequence[str] = ("own",)

    def __call__(self, file: StudyFile, options: Options) -> Answer:
        formulation = self._formulation(options.formulation)
        options = replace(options, method=options.method or next(iter(self.methods), None))
        problem = self.read(file, replace(options, formulation=formulation))
        if self.check is None and type(problem).check is Problem.check:
            raise InputError(f"{type(problem).__name__} needs a method `check`, its checker")
        presets = {
            name: each if isinstance(each, Algorithm) else FromFunction(each)
            for name, each in self.methods.items()
        }
        # Not `problem.offers()`, since a market's problem may well have offers of its own.
        offers, check = Problem.offers(problem), self.check and partial(self.check, problem)
        if MASTER_MODEL in offers:
            presets.setdefault("exact", Benders())
        methods = Methods(type(problem).__name__, presets, {*offers, TWO_OBJECTIVES})
        choice = methods.choose(options, None, "hybrid" if MASTER_MODEL in offers else "ga")
        driver, front = Driver(options, file.warnings, formulation), Front[Any]()
        budget = driver.budget(None if choice.runs_to_proof else _DEFAULT_SECONDS, 0, _PATIENCE)

        def observe(candidate: Any, evaluation: Evaluation) -> None:
            if evaluation.objectives[1:]:
                front.add(candidate, evaluation)
            elif evaluation.is_feasible and choice.algorithm.is_multi_objective:
                raise InputError(f"{choice.name} needs {TWO_OBJECTIVES}, but the problem has one")

        share = _BOUND_SHARE if MASTER_MODEL in offers else 0
        outcome = driver.run(problem, choice.algorithm, budget, share, observe=observe)
        answer, _ = driver.answer(problem, outcome, choice.blank(formulation, self.unit), {}, check)
        points = (
            row
            for each, row in front.points.items()
            if not agreeing(driver.check(problem, each, check), row[0], answer.resolution).problems
        )
        return replace(answer, front=tuple(points))

    def formulate(self, file: StudyFile, formulation: str | None) -> ProblemModel:
        """Its master model, for `gridbound.formulate`."""
        problem = self.read(file, Options(formulation=(name := self._formulation(formulation))))
        blank, check = Answer("", name, self.unit, {}), self.check and partial(self.check, problem)
        return ProblemModel(problem, blank, self.formulations, check)

    def _formulation(self, chosen: str | None) -> str:
        name = chosen or self.formulations[0]
        Registry("formulation", {}).require(name, *self.formulations)
        return name
