"""Solves a study's model as a user has edited it, by the cut loop of the exact methods."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf, isclose, isfinite
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...decomposition.algorithm import Context
from ...decomposition.bounding.cut_loop import CutLoop, Effort, Round
from ...decomposition.bounding.master_model import MasterModel, Reader, Values
from ...decomposition.bounding.model_relaxation import ModelRelaxation
from ...decomposition.contract import RESOLUTION, Evaluation, Problem, Proposal, Subproblem
from ...models.errors import SolverError
from ...models.solver import MilpRequest, MilpRun
from ...models.solver.compiler import free_variables
from ..core.driver import Driver
from ..core.result import Answer, Check
from .study_model import Judged, StudyModel

_TOLERANCE = 1e-5


@dataclass(eq=False)
class _Point:
    """A solution: each variable with its value, by the variable's id."""

    values: dict[int, tuple[Any, float]]
    judged: Judged | None = None
    breaches: list[str] = field(default_factory=list)

    def load(self) -> None:
        for variable, value in self.values.values():
            variable.set_value(value, skip_validation=True)


class _Edited(Problem[_Point], MasterModel[_Point]):
    """The model as its own problem. The study writes the cuts, so a cut here only tells of that."""

    def __init__(
        self, written: StudyModel, objective: Any, breaches: Callable[[], list[str]], deadline: Any
    ) -> None:
        self._written, self._objective, self._breaches = written, objective, breaches
        self.model, self.scale = written.model, 1 if objective.is_minimizing() else -1
        self.variables = [each for each in free_variables(self.model) if each.is_integer()]
        self._fixed = [(v, v.value) for v in self.model.component_data_objects(pyo.Var) if v.fixed]
        self._deadline: float | None = deadline
        self.last: _Point | None = None

    def decode(self, values: Reader) -> _Point:
        free = free_variables(self.model)
        return _Point({id(v): (v, x) for v, x in zip(free, values(free).tolist(), strict=True)})

    def start(self, candidate: _Point) -> Values:
        return np.array([candidate.values[id(each)][1] for each in self.variables])

    def add_cuts(self, cuts: Sequence[Hashable]) -> list[Any] | None:
        return None if cuts else []

    def assess(self, proposal: Proposal[_Point], known: Mapping[Any, Any]) -> Evaluation:
        point, before = proposal.candidate, self.model.nconstraints()
        point.load()
        point.judged, point.breaches = self._written.judge(self._deadline), self._breaches()
        for variable, value in self._fixed:  # the study may have corrected it
            if not isclose(variable.value, value, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE):
                point.breaches.append(
                    f"{variable.name} is {variable.value:g}, but is fixed at {value:g}"
                )
            variable.set_value(value, skip_validation=True)
        point.values = {key: (each, each.value) for key, (each, _) in point.values.items()}
        self.last, is_feasible = point, point.judged.holds and not point.breaches
        cuts = () if self.model.nconstraints() == before else (point,)
        return Evaluation((self.scale * pyo.value(self._objective),), 1 - is_feasible, cuts=cuts)

    def subproblem(self, deadline: float | None) -> Subproblem:
        return lambda key: None


class _EditedRelaxation(ModelRelaxation[_Point, _Edited]):
    """It also keeps the solver's last status, and gives an LP its duals."""

    proven_gap, most_candidates, expects_cuts = 1e-5, 6, False
    status = "time_limit"

    def request(self, effort: Effort[_Point], start: Any) -> MilpRequest:
        master, solver = self.compile(None)
        has_duals = solver.has_duals and not master.variables
        return MilpRequest(is_lean=start is not None, start=start, duals=has_duals)

    def read(self, request: MilpRequest, run: MilpRun) -> Round[_Point]:
        (master, solver), self.status = self.compile(None), run.solution.status
        if len(duals := run.solution.duals):
            rows = list(master.model.component_data_objects(pyo.Constraint, active=True))
            master.model.del_component("dual")
            master.model.dual = pyo.Suffix()
            master.model.dual.update(zip(rows, duals[solver.rows(rows)].tolist(), strict=True))
        found = super().read(request, run)
        # The best comes last, so that it is the closest one if none is feasible.
        return replace(found, candidates=found.candidates[::-1])


def solve_edited(
    written: StudyModel,
    objective: Any,
    is_replaced: bool,
    breaches: Callable[[], list[str]],
    driver: Driver,
) -> Answer:
    """The checked answer, which the variables then hold. `breaches` lists what they break."""
    resolution = RESOLUTION if is_replaced else written.blank.resolution
    written.prepare(objective.expr)
    budget = driver.budget(None, 0, 0)
    edited = _Edited(written, objective, breaches, budget.deadline)
    context = Context(make_solver=driver.make_solver)
    relaxation = _EditedRelaxation(lambda: edited, context, -inf, resolution)
    loop = CutLoop(relaxation, budget.deadline, nodes=None)
    found, sign, answer = driver.search(edited, loop, budget), edited.scale, written.blank
    if point := found.feasible[-1].candidate if found.feasible else edited.last:
        point.load()
        answer = _checked(point, pyo.value(objective) if is_replaced else None)
    elif loop.failure and not isinstance(loop.failure, TimeoutError):
        raise SolverError(str(loop.failure))
    ending = found.ending
    if ending == "nothing left to try" and relaxation.status not in ("optimal", "infeasible"):
        ending = relaxation.status.replace("_", " ")
    bound = sign * min(found.bound, inf if answer.objective is None else sign * answer.objective)
    none = "" if answer.objective is not None else f"No answer was found ({ending})."
    about = {"stopped_by": ending, "model_bound": _finite(sign * found.bound)}
    answer = driver.searched(answer, found, budget)
    for row in answer.history:
        row["objective"] *= sign
    return replace(
        answer,
        method="model",
        solution=answer.solution | about,
        bound=None if written.is_approximation else _finite(bound),
        is_infeasible=found.bound == inf and not written.is_approximation,
        is_maximised=sign < 0,
        message="The model is infeasible." if found.bound == inf else none or answer.message,
        resolution=Answer.resolution if is_replaced else resolution,
        params={},
    )


def _checked(point: _Point, own_objective: float | None) -> Answer:
    """A replaced objective is Pyomo's figure, and the study's own stays the checker's."""
    assert point.judged is not None
    if (check := (answer := point.judged.review()).check) is None:
        return replace(answer, objective=None)
    problems = (*check.problems, *point.breaches)
    check = Check(not problems, f"{check.method}; what was added, by Pyomo", problems)
    if problems or answer.objective is None:
        return replace(answer, objective=None, check=check)
    solution = answer.solution | {"study_objective": answer.objective}
    answer = replace(answer, solution=solution, check=check)
    return answer if own_objective is None else replace(answer, objective=own_objective, unit="")


def _finite(value: float) -> float | None:
    return value if isfinite(value) else None
