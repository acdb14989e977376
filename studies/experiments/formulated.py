"""A study's Pyomo model in the user's hands."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from ...decomposition.algorithm import Algorithm
from ...decomposition.bounding.changes import Changes
from ...decomposition.bounding.side_constraints import SideConstraints
from ...heuristics.exact import MILP, Benders
from ...instances.errors import InputError
from ...instances.files.study_file import StudyFile
from ...models.solver import find_solver
from ...models.solver.compiler import CompiledModel, free_variables
from ...models.solver.files import format_of, write_model
from .. import STUDIES
from ..core.driver import Driver
from ..core.identity import instance_hash
from ..core.options import Options
from ..core.result import Check, Result
from ..core.running import run_study
from .edited import solve_edited
from .study_model import StudyModel

if TYPE_CHECKING:
    from pandas import DataFrame

_KEYS_OF_A_SEARCH = (
    "bound_share", "population", "patience", "niga", "cga", "hga", "front", "bound", "search",
    "max_nodes", "skip_identical", "compare",
)  # fmt: skip


class Formulated:
    """A study's Pyomo model, to change, solve, measure or export.

    Attributes
    ----------
    model : pyomo.ConcreteModel
        Change it as any other. Its constraints must stay linear.
    study_objective
        The expression that the study itself optimises.
    study, instance, formulation, settings
        What it is the model of. With these, it can stand for an instance in `solve` and `bench`.
    """

    def __init__(self, study: str, file: StudyFile, written: StudyModel) -> None:
        self.study, self._file, self._written = study, file, written
        self.instance, self.settings = file.instance, {**file.overrides, **written.settings}
        self.model, self.formulation = written.model, written.blank.formulation
        self.study_objective, self._sense = self._objective.expr, self._objective.sense
        self._changes, self._is_complete = Changes(self.model), False
        self._hash = self._hash_now()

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
        """Replaces the objective."""
        self._objective.expr, self._objective.sense = expression, pyo.minimize

    def maximise(self, expression: Any) -> None:
        """Replaces the objective."""
        self._objective.expr, self._objective.sense = expression, pyo.maximize

    def complete(self) -> None:
        """Writes out the constraints that `solve` would add only as they are needed."""
        if not self._is_complete:
            with PauseGC(), self._changes.of_our_own():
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

    def constraints(self) -> SideConstraints:
        """The changes as constraints over the decisions. Raises InputError if they are others."""
        try:
            if (
                self._objective.expr is not self.study_objective
                or self._objective.sense != self._sense
            ):
                raise InputError("the objective is replaced")
            if not self._written.decided and self._changes.added():
                raise InputError(f"{self.study} has no search that could keep a constraint")
            return self._changes.side_constraints(self._written.decided)
        except InputError as error:
            raise InputError(
                f"{error}, and only constraints over the decisions hold for every method; call "
                "the model's own solve() with no method"
            ) from None

    def _hash_now(self) -> str:
        return instance_hash(StudyFile(self.instance, self._file.overrides))

    def options_for(
        self, study: str, formulation: str | None, settings: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The options under which its study solves the changed problem, with these settings.

        The constraints know each variable by its name, so nothing may change the model.
        """
        if study != self.study or formulation not in (None, self.formulation):
            raise InputError(
                f"this is the model of {self.study} as {self.formulation}, and no other"
            )
        for key, value in settings.items() if (constraints := self.constraints()) else ():
            is_same = key in self.settings and repr(self.settings[key]) == repr(value)
            if not is_same and key.partition(".")[0] not in _KEYS_OF_A_SEARCH:
                raise InputError(
                    f"the setting '{key}' could change the model; give it to formulate"
                )
        if constraints and self._hash_now() != self._hash:
            raise InputError(f"{self._file.label} has changed since its model was written")
        return {"formulation": self.formulation, "constraints": constraints}

    def solve(
        self,
        solver: str = "highs",
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        *,
        method: str | Algorithm | None = None,
        **more: Any,
    ) -> Result:
        """Solves the changed problem, and checks the answer.

        With no `method`, the solver gets the model itself, whatever the changes. The variables then
        hold the answer, and an LP's `model.dual` its duals. Any method of the study keeps linear
        constraints over the `decisions`; with any, these then hold the answer.

        The other arguments are those of `gridbound.solve`. `more` are `params`, `seed`,
        `max_evaluations`, `workers`, `scheduler`, `progress`, `subproblem_solver` and
        `subproblem_solver_options`.
        """
        options = Options(method, self.formulation, solver, solver_options or {}, **more)
        options = replace(options, time_limit=time_limit)
        if method is None and options.params:
            raise InputError("params need a method")
        try:
            if method is not None:
                self.constraints()
        except InputError:
            if method not in ("exact", "milp", "benders") and not isinstance(
                method, MILP | Benders
            ):
                raise
            method = None
        if method is not None:
            file = StudyFile(self.instance, self.settings)
            options = replace(options, **self.options_for(self.study, None, {}))
            return self.checked(run_study(self.study, file, options, STUDIES[self.study]))
        driver, rows = (
            Driver(replace(options, workers=1, scheduler=None), []),
            self._changes.added(),
        )
        is_replaced = self._objective.expr is not self.study_objective
        breaches = partial(self._changes.breaches, rows, free_variables(self.model))
        with self._changes.of_our_own():
            parts = self._written, self._objective, is_replaced, breaches, driver
            result = run_study(self.study, self._file, options, lambda *_: solve_edited(*parts))
        return replace(result, warnings=(*result.warnings, *driver.warnings))

    def checked(self, result: Result) -> Result:
        """Puts a method's answer into the decisions, and has Pyomo check the added constraints."""
        if not (result.has_answer and result.check and "decisions" in result.solution):
            return result
        values = {row["variable"]: row["value"] for row in result.solution["decisions"]}
        free = [each for each in self._written.decided if not each.fixed]
        for variable in free:
            variable.set_value(values.get(variable.name, 0), skip_validation=True)
        if not (breaches := self._changes.breaches(self._changes.added(), free)):
            return result
        check = Check(False, result.check.method, tuple(breaches))
        return replace(result, status="no_solution", objective=None, gap=None, check=check)

    @property
    def _objective(self) -> Any:
        objectives = list(self.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(
                f"the model has {len(objectives)} active objectives, not one; `minimise` and "
                "`maximise` replace the study's own"
            )
        return objectives[0]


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
