"""Runs a transfer study."""

from dataclasses import replace

from threadpoolctl import threadpool_limits

from ...decomposition.bounding.side_constraints import SideConstraints
from ...decomposition.contract import Verdict
from ...instances.files.study_file import StudyFile
from ...instances.registry import Registry
from ...instances.transfer.transfer_file import TransferCase, read_transfer_case
from ...models.errors import SolverError
from ...models.solver_context import current_log
from ..core.driver import Driver, with_constraints
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import Answer, history_table
from ..experiments.study_model import StudyModel
from .base_case import with_base_case
from .checker import CHECKED_BY
from .master.bounds import Bounds
from .master.constraints import decided, narrowed
from .methods import METHODS, method_of
from .outages.jobs import Effort
from .outages.run import Run, seconds_to_check
from .report.review import Review
from .subproblems.system import System

FORMULATION = "polar"


def solve(file: StudyFile, options: Options) -> Answer:
    require_formulation(options.formulation)
    return solve_case(read_transfer_case(file), options, file.warnings, file.label)


def formulate(file: StudyFile, formulation: str | None) -> StudyModel:
    from .master.model import SitingModel

    return SitingModel(file, formulation)


def require_formulation(name: str | None) -> None:
    Registry("formulation", {}).require(name or FORMULATION, FORMULATION)


def solve_case(
    case: TransferCase, options: Options, warnings: list[str], label: str = ""
) -> Answer:
    choice, rules, constraints = (
        METHODS.choose(options, case.rules),
        case.rules,
        options.constraints,
    )
    make_solver, label = options.find_master_solver(), label or case.network.file
    step_solver = options.find_subproblem_solver()
    with threadpool_limits(1):
        case = with_base_case(case, step_solver, warnings, label)
    own = narrowed(case, constraints) if constraints else case
    system = System(own, make_solver, constraints, step_solver)
    if rules.tcsc and not system.devices:
        warnings.append(f"{label}: the device fits no branch, so none is sited")
    points = (1 + len(case.outages)) * (1 + min(rules.tcsc, 4))
    check_seconds = points * seconds_to_check(system)
    budget = Driver(options, warnings, make_solver=make_solver).budget(None, check_seconds, 0)
    effort = Effort(budget.less_share(rules.bound_share), rules.patience, options.progress)
    with threadpool_limits(1):
        run = Run(system, method_of(choice.name, choice.algorithm), options, effort)
        run.solve()
        warnings += run.warnings
        effort.show("checking")
        review = Review(run)
        warnings += (f"{label}: {each}" for each in review.warnings())
        answer = _answer(choice, effort, review)
        if constraints and answer.objective is not None:
            answer = _with_constraints(answer, constraints)
        if rules.bound_share and run.ending != "interrupted":
            answer = _proven(answer, Bounds(system, review, options), effort, warnings)
    return replace(answer, is_infeasible=answer.is_infeasible or review.is_hopeless)


def _answer(choice: Choice, effort: Effort, review: Review) -> Answer:
    return Answer(
        choice.name,
        FORMULATION,
        "MW",
        review.solution(),
        review.total_mw,
        check=review.check,
        message=review.message(),
        evaluations=effort.evaluations,
        history=history_table(effort.history),
        is_maximised=True,
        params=choice.algorithm.params,
    )


def _with_constraints(answer: Answer, constraints: SideConstraints) -> Answer:
    """Checks the reported transfers and sites against the constraints that were added."""
    solution, problems = answer.solution, answer.check.problems if answer.check else ()
    sites = (branch - 1 for branch in solution["tcsc_branches"])
    values = decided((row["mw"] for row in solution["pairs"]), sites)
    verdict = Verdict(answer.objective or 0, problems, solution, CHECKED_BY, answer.message)
    answer = answer.with_verdict(verdict := with_constraints(verdict, constraints, values))
    return replace(answer, objective=None) if verdict.problems else answer


def _proven(answer: Answer, bounds: Bounds, effort: Effort, warnings: list[str]) -> Answer:
    try:
        effort.show("bounding")
        answer = bounds.bounded(answer, warnings)
        bounds.prove_failures()
    except SolverError as error:
        warnings.append(f"the relaxation could not be solved: {error}")
        current_log().failure = error
    except KeyboardInterrupt:
        warnings.append("the proof was interrupted")
    return answer
