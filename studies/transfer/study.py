"""Runs a transfer study."""

from contextlib import suppress
from dataclasses import replace
from math import inf, isfinite
from time import monotonic

from threadpoolctl import threadpool_limits

from ...instances.errors import InputError
from ...instances.study_file import StudyFile
from ...instances.transfer_file import read_transfer_case
from ...models.ac.grid import Outage
from ...models.ac.relaxation import Relaxation
from ...models.errors import SolverError
from ...models.solver import find_solver
from ..options import Options
from ..result import OPTIMAL_GAP, Answer, Table
from ..runner import Runner
from .methods import METHODS
from .review import Review
from .run import Run
from .system import System

FORMULATION = "polar"
_CHECK_SECONDS_A_STATE, _CHECK_SECONDS_A_BUS = 0.015, 1e-4
_BOUNDED_STATES = 3
_BOUND_SECONDS = 60.0


def solve(file: StudyFile, options: Options) -> Answer:
    name = options.method or "hybrid"
    method = METHODS[name]
    if options.formulation not in (None, FORMULATION):
        raise InputError(f"unknown formulation '{options.formulation}'; choose from {FORMULATION}")
    case = read_transfer_case(file)
    system = System(case, find_solver(options.solver, options.solver_options))
    if case.rules.tcsc and not system.devices:
        file.warnings.append(
            f"{file.label}: the device is too large for every branch, so none is sited"
        )
    each = _CHECK_SECONDS_A_STATE + _CHECK_SECONDS_A_BUS * system.grid.bus_count
    check_seconds = each * (1 + len(case.outages)) * (2 + case.rules.tcsc)
    budget = Runner(options, file.warnings).budget(None, check_seconds, 0)
    with threadpool_limits(1):
        run = Run(system, method, options, budget.less_share(case.rules.bound_share))
        run.solve()
        file.warnings += run.warnings
        run.show("checking")
        review = Review(run)
        answer = _answer(name, run, review)
        if not case.rules.bound_share or run.ending == "interrupted":
            return answer
        run.show("bounding")
        deadline = options.deadline or monotonic() + _BOUND_SECONDS
        try:
            with suppress(KeyboardInterrupt):
                answer = _bounded(answer, run, review, deadline, file.warnings)
                _prove_failures(system, review, deadline)
        except SolverError as error:
            file.warnings.append(f"the bound could not be proven: {error}")
    is_doomed = [row["status"] in ("infeasible", "islands_load") for row in review.rows.values()]
    if answer.objective is None and (is_doomed[0] or (is_doomed[1:] and all(is_doomed[1:]))):
        return replace(answer, is_infeasible=True)
    return answer


def _answer(method: str, run: Run, review: Review) -> Answer:
    solution = review.solution()
    answer = Answer(method, FORMULATION, "MW", solution, evaluations=run.evaluations)
    history = Table(
        answer.history.columns,
        (dict(zip(answer.history.columns, row, strict=True)) for row in run.history),
    )
    return replace(
        answer,
        objective=review.total_mw,
        check=review.check,
        message=review.message(),
        history=history,
    )


def _bound_mw(system: System, outages: list[Outage], among: list[Outage], deadline: float) -> float:
    states = list(map(system.state, outages))
    relaxation = Relaxation(system.case, states, system.zones(among), system.devices)
    return relaxation.bound_mw(system.make_solver, deadline)


def _bounded(
    answer: Answer, run: Run, review: Review, deadline: float, warnings: list[str]
) -> Answer:
    """What a few of the states allow, all of them cannot exceed."""
    if not review.findings:
        return answer
    binding = list(dict.fromkeys(outage for outage, _ in review.findings))[:_BOUNDED_STATES]
    among = list(run.secure.outages if run.secure else [None])
    bound, total = _bound_mw(run.system, binding, among, deadline), answer.objective
    if total is None:
        return replace(answer, is_infeasible=bound == -inf)
    if bound < total - OPTIMAL_GAP * (1 + total):
        warnings.append(
            f"the bound of {bound:g} MW is left out, since a checked scheme wheels more"
        )
    elif isfinite(bound):
        seconds = run.budget.elapsed
        history = Table(
            answer.bound_history.columns, [{"seconds": seconds, "bound": max(bound, total)}]
        )
        return replace(answer, bound=max(bound, total), bound_history=history)
    return answer


def _prove_failures(system: System, review: Review, deadline: float) -> None:
    for outage, row in review.rows.items():
        is_open = row["status"] == "no_solution" and row["rescued_mw"] is None
        if (
            is_open
            and monotonic() < deadline
            and _bound_mw(system, [outage], [outage], deadline) == -inf
        ):
            row["status"] = "infeasible"
