"""A study's Pyomo model in the user's hands."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from math import inf, isfinite
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from ..decomposition.contract import RESOLUTION
from ..instances.errors import InputError
from ..instances.study_file import StudyFile
from ..models.errors import OutOfTimeError
from ..models.solver import MilpRequest, MilpRun, Solver, SolverFactory, find_solver
from ..models.solver.compiler import CompiledModel, free_variables
from ..models.solver.files import format_of, write_model
from .options import Options
from .proofs import SolverBound
from .result import Answer, Check, Result, history_table
from .study_model import Judged, StudyModel

if TYPE_CHECKING:
    from pandas import DataFrame

_CANDIDATES, _GAP = 6, 1e-5
_TOLERANCE = 1e-5
# A round ends this early, so that its solutions can still be judged.
_RESERVE_SHARE = 0.1


class Formulated:
    """Change `model` as any Pyomo model. Its constraints must stay linear."""

    def __init__(self, study: str, file: StudyFile, written: StudyModel) -> None:
        self._study, self._file, self._written = study, file, written
        self.model, self.formulation = written.model, written.blank.formulation
        self.study_objective = self._objective.expr
        """The expression that the study itself optimises."""
        self._own = {id(each) for each in self.model.component_objects(descend_into=False)}
        self._is_complete = False

    @property
    def formulations(self) -> list[str]:
        """All that suit this instance."""
        return list(self._written.formulations)

    @property
    def caveat(self) -> str:
        """How the complete model differs from the study's problem."""
        return self._written.caveat

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._file.warnings))

    @cached_property
    def decisions(self) -> "DataFrame":
        """A row for each `variable` that makes up an answer, with what it stands for."""
        import pandas as pd

        return pd.DataFrame(self._written.decisions)

    def minimise(self, expression: Any) -> None:
        self._objective.expr, self._objective.sense = expression, pyo.minimize

    def maximise(self, expression: Any) -> None:
        self._objective.expr, self._objective.sense = expression, pyo.maximize

    def complete(self) -> None:
        """Writes out the rows that `solve` would add only as they are needed."""
        if not self._is_complete:
            with PauseGC():
                self._written.complete()
            self._is_complete = True

    def size(self) -> dict[str, int]:
        """Of the complete model."""
        self.complete()
        compiled = CompiledModel(self.model)
        return {
            "variables": len(compiled.cost),
            "integers": int(compiled.is_integer.sum()),
            "constraints": compiled.row_count,
            "nonzeros": int(compiled.first_rows.matrix.count_nonzero()),
        }

    def root_bound(self, solver: str = "highs", time_limit: float | None = None) -> float | None:
        """The optimum of the complete model with no integers. None if it is not found in time."""
        self.complete()
        with _without_integers(self.model):
            compiled = find_solver(solver)(self.model)
        return compiled.solve(time_limit=time_limit).bound

    def measure(self, time_limit: float | None = None) -> dict[str, Any]:
        """The size, the root bound, and the time that HiGHS takes for that."""
        size, began = self.size(), monotonic()
        bound = self.root_bound(time_limit=time_limit)
        return {**size, "root_bound": bound, "seconds": monotonic() - began}

    def export(self, path: str | Path) -> None:
        """Writes the complete model as LP or MPS, as the file's name says."""
        format_of(Path(path))
        self.complete()
        write_model(self.model, Path(path))

    def solve(
        self,
        solver: str = "highs",
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> Result:
        """The checked answer. The variables then hold it, and an LP's `model.dual` its duals."""
        options = Options(solver=solver, time_limit=time_limit)
        rounds = _Rounds(self, self._written, options)
        rounds.run(find_solver(solver, solver_options))
        result = Result.of(self._study, self._file, options, rounds.answer())
        return replace(result, warnings=(*result.warnings, *rounds.warnings))

    @property
    def _objective(self) -> Any:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(
                f"the model has {len(objectives)} active objectives, not one; `minimise` and "
                "`maximise` replace the study's own"
            )
        return objectives[0]

    def _breaches(self) -> list[str]:
        """Of the user's constraints and of all bounds, as Pyomo itself works them out."""
        parts = self.model.component_objects(active=True, descend_into=False)
        added = [each for each in parts if id(each) not in self._own]
        rows = [row for each in added if each.ctype is pyo.Constraint for row in each.values()]
        for block in (b for each in added if each.ctype is pyo.Block for b in each.values()):
            rows += block.component_data_objects(pyo.Constraint, active=True)
        figures = [(row, pyo.value(row.body)) for row in rows if row.active]
        figures += [(each, each.value) for each in free_variables(self.model)]
        return [
            f"{each.name} is {value:g}, which passes its limit of {limit:g}"
            for each, value in figures
            for side, limit in ((-1, each.lb), (1, each.ub))
            if None not in (limit, value) and side * (value - limit) > _TOLERANCE * (1 + abs(limit))
        ]


class _Rounds:
    """Solves the model, and again for as long as the study refuses its optimum with new rows.

    Figures here are to be minimised, whatever the model's sense.
    """

    def __init__(self, formulated: Formulated, written: StudyModel, options: Options) -> None:
        self._formulated, self._written, self._options = formulated, written, options
        self._model, self._objective = written.model, formulated._objective
        self._sign = 1 if self._objective.is_minimizing() else -1
        self._is_replaced = self._objective.expr is not formulated.study_objective
        blank = Answer("", "", "", {}) if self._is_replaced else written.blank
        self._resolution, self._evaluations = blank.resolution, 0
        self._proof = SolverBound(-inf, RESOLUTION if self._is_replaced else self._resolution, _GAP)
        self._kept: tuple[Judged, list[str], list[tuple[Any, float]]] | None = None
        self._history: list[tuple[float, int, float]] = []
        self._ending = "time limit"

    @property
    def warnings(self) -> list[str]:
        return self._proof.warnings

    @property
    def _best(self) -> float:
        return self._proof.best

    def run(self, factory: SolverFactory) -> None:
        deadline = self._options.deadline
        self._written.prepare(self._objective.expr)
        try:
            while deadline is None or (left := deadline - monotonic()) > 0:
                rows, solver = self._model.nconstraints(), factory(self._model)
                seconds = None if deadline is None else left * (1 - _RESERVE_SHARE)
                path, run = self._solve(solver, seconds)
                variables = free_variables(self._model)
                for values in run.found[:_CANDIDATES][::-1]:
                    self._judge(list(zip(variables, values.tolist(), strict=True)))
                if self._model.nconstraints() == rows:
                    self._proof.exhaust(path)
                if self._proof.is_proven:
                    self._ending = "proof"
                elif run.solution.status not in ("optimal", "infeasible"):
                    self._ending = run.solution.status.replace("_", " ")
                elif self._proof.path is None:
                    self._ending = "nothing left to try"
                else:
                    continue
                return
        except OutOfTimeError:
            pass
        except KeyboardInterrupt:
            self._ending = "interrupted"

    def answer(self) -> Answer:
        written, answer = self._written, self._written.blank
        if self._kept:
            judged, breaches, values = self._kept
            _load(values)
            answer = self._checked(judged.review(), breaches)
        least = self._proof.value
        bound = self._sign * least
        if answer.objective is not None:
            bound = self._sign * min(least, self._sign * answer.objective)
        about = {"stopped_by": self._ending, "model_bound": _finite(self._sign * least)}
        none = "" if answer.objective is not None else f"No answer was found ({self._ending})."
        is_infeasible = least == inf
        return replace(
            answer,
            method="model",
            solution=answer.solution | about,
            bound=None if written.is_approximation else _finite(bound),
            is_infeasible=is_infeasible and not written.is_approximation,
            is_maximised=self._sign < 0,
            message="The model is infeasible." if is_infeasible else none or answer.message,
            evaluations=self._evaluations,
            history=history_table(self._history),
            resolution=self._resolution,
        )

    def _solve(self, solver: Solver, seconds: float | None) -> tuple[int, MilpRun]:
        """Returns the path that it took, too."""
        is_linear = not any(each.is_integer() for each in free_variables(self._model))
        request = MilpRequest(seconds, duals=is_linear and solver.has_duals)
        if self._kept and self._best < inf and not is_linear:
            variables, values = zip(
                *(each for each in self._kept[2] if each[0].is_integer()), strict=True
            )
            request = replace(
                request, start=(solver.columns(variables), np.array(values)), is_lean=True
            )
        known = self._sign * self._best if self._best < inf else None
        request = self._proof.request(request, known, self._to_minimise)
        run = solver.solve_milp(request)
        self._proof.take(request, run, self._to_minimise)
        solution = run.solution
        if len(solution.duals):
            rows = list(self._model.component_data_objects(pyo.Constraint, active=True))
            self._model.del_component("dual")
            self._model.dual = pyo.Suffix()
            self._model.dual.update(
                zip(rows, solution.duals[solver.rows(rows)].tolist(), strict=True)
            )
        return request.path, run

    def _to_minimise(self, figure: float) -> float:
        return figure if figure == inf else self._sign * figure

    def _judge(self, values: list[tuple[Any, float]]) -> None:
        _load(values)
        judged = self._written.judge(self._options.deadline)
        breaches, value = self._formulated._breaches(), self._sign * pyo.value(self._objective)
        self._evaluations += 1
        if is_better := judged.holds and not breaches and value < self._best:
            self._proof.observe(value)
            seconds = monotonic() - self._options.started
            self._history.append((seconds, self._evaluations, self._sign * value))
        if is_better or self._best == inf:
            self._kept = judged, breaches, [(each, each.value) for each, _ in values]

    def _checked(self, answer: Answer, breaches: list[str]) -> Answer:
        """A replaced objective is Pyomo's figure, and the study's own stays the checker's."""
        if (check := answer.check) is None:
            return replace(answer, objective=None)
        problems = (*check.problems, *breaches)
        check = Check(not problems, f"{check.method}; what was added, by Pyomo", problems)
        if problems or answer.objective is None:
            return replace(answer, objective=None, check=check)
        solution = answer.solution | {"study_objective": answer.objective}
        answer = replace(answer, solution=solution, check=check)
        if not self._is_replaced:
            return answer
        return replace(answer, objective=pyo.value(self._objective), unit="")


def _load(values: list[tuple[Any, float]]) -> None:
    for variable, value in values:
        variable.set_value(value, skip_validation=True)


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None


@contextmanager
def _without_integers(model: Any) -> Iterator[None]:
    integers = [(v, v.domain, v.lower, v.upper) for v in free_variables(model) if v.is_integer()]
    for variable, *_ in integers:
        variable.bounds, variable.domain = variable.bounds, pyo.Reals
    try:
        yield
    finally:
        for variable, domain, lower, upper in integers:
            variable.domain, variable.bounds = domain, (lower, upper)
