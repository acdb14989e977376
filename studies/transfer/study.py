"""Runs a transfer study."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from ...instances.registry import Registry
from ...instances.study_file import StudyFile
from ...instances.transfer_file import TransferCase, read_transfer_case
from ...models.errors import SolverError
from ...models.solver import find_solver
from ..options import Options
from ..result import Answer, history_table
from ..runner import Runner
from .bounds import Bounds
from .effort import Effort
from .methods import METHODS
from .review import Review
from .run import Run
from .system import System

FORMULATION = "polar"
_CHECK_SECONDS_A_POINT, _CHECK_SECONDS_A_BUS = 0.003, 2e-5


def solve(file: StudyFile, options: Options) -> Answer:
    METHODS.require(options.method or "hybrid")
    require_formulation(options.formulation)
    return solve_case(read_transfer_case(file), options, file.warnings, file.label)


def require_formulation(name: str | None) -> None:
    Registry("formulation", {}).require(name or FORMULATION, FORMULATION)


def solve_case(
    case: TransferCase, options: Options, warnings: list[str], label: str = ""
) -> Answer:
    method = METHODS[name := options.method or "hybrid"]
    system, rules = System(case, find_solver(options.solver, options.solver_options)), case.rules
    if rules.tcsc and not system.devices:
        warnings.append(f"{label}: the device fits no branch, so none is sited")
    points = (1 + len(case.outages)) * (3 + min(rules.tcsc, 4))
    check_seconds = points * (_CHECK_SECONDS_A_POINT + _CHECK_SECONDS_A_BUS * system.grid.bus_count)
    budget = Runner(options, warnings).budget(None, check_seconds, 0)
    effort = Effort(budget.less_share(rules.bound_share), rules.patience, options.progress)
    with threadpool_limits(1):
        run = Run(system, method, options, effort)
        run.solve()
        warnings += run.warnings
        effort.show("checking")
        review = Review(run)
        answer = _answer(name, effort, review)
        if rules.bound_share and run.ending != "interrupted":
            answer = _proven(answer, Bounds(system, review, options), effort, warnings)
    return replace(answer, is_infeasible=answer.is_infeasible or review.is_hopeless)


def _answer(method: str, effort: Effort, review: Review) -> Answer:
    return Answer(
        method,
        FORMULATION,
        "MW",
        review.solution(),
        review.total_mw,
        check=review.check,
        message=review.message(),
        evaluations=effort.evaluations,
        history=history_table(effort.history),
        is_maximised=True,
    )


def _proven(answer: Answer, bounds: Bounds, effort: Effort, warnings: list[str]) -> Answer:
    try:
        effort.show("bounding")
        answer = bounds.bounded(answer, warnings)
        bounds.prove_failures()
    except SolverError as error:
        warnings.append(f"the relaxation could not be solved: {error}")
    except KeyboardInterrupt:
        warnings.append("the proof was interrupted")
    return answer
