"""Runs a planning study: search, or take the user's plan; then bound, and check."""

from dataclasses import replace

from ...decomposition.algorithm import Algorithm
from ...decomposition.bounding.cut_loop import CutLoop
from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation
from ...decomposition.search import Search
from ...heuristics.exact import MILP, Benders, BranchAndBound, Hybrid
from ...instances.files.study_file import StudyFile
from ...instances.plan.entries import read_plan
from ...instances.plan.front_file import ScenarioRow
from ...instances.plan.planning import PlanningCase
from ...instances.plan.planning_file import read_plan_keys, read_planning_case
from ...models.dc.dispatch.offers import Offers
from ...models.solver import SolverFactory, find_solver
from ..core.driver import Driver, Outcome
from ..core.options import Options
from ..core.result import Answer
from ..experiments.study_model import ProblemModel
from .encoding import Topologies
from .master.formulations import FORMULATIONS
from .methods import METHODS
from .operation.methods import TOTAL_METHODS
from .operation.problem import TotalProblem
from .problem import PlanProblem
from .report import plan_tables
from .results.final_check import FinalCheck

DEFAULT_SECONDS = 50.0
_PATIENCE = 100_000


def solve(file: StudyFile, options: Options) -> Answer:
    case, keys = read_planning_case(file), read_plan_keys(file)
    methods = TOTAL_METHODS if case.is_total else METHODS
    choice = methods.choose(options, keys.front, "evaluate" if "plan" in file.keys else "hybrid")
    formulation = options.formulation or ("disjunctive" if choice.runs_to_proof else "angle")
    driver, algorithm = Driver(options, file.warnings, formulation), choice.under(keys.bound_share)
    exact = algorithm.exact if isinstance(algorithm, Hybrid) else algorithm
    problem = _problem(case, options.find_subproblem_solver(), formulation, isinstance(exact, MILP))
    if case.rules.no_congestion:
        Offers.of(case.network)  # refuses costs that give no prices
    # In TOML, a key written below [[scenarios]] joins the last of them, and must not go unseen.
    file.table("scenarios", ScenarioRow)
    blank = choice.blank(formulation, case.rules.cost_unit, resolution=problem.resolution)
    if choice.is_named("evaluate"):
        return _evaluate(file, problem, driver, blank, keys.bound_share)
    if algorithm.is_multi_objective:
        from .pareto.study import FrontStudy

        return FrontStudy(file, case, driver).run(algorithm, blank)
    if "plan" in file.keys:
        file.warnings.append(
            f"{file.label}: the given plan is left out, since {choice.name} searches"
        )
    if choice.is_named("exact") and not problem.has_kirchhoff:
        algorithm = exact
    seconds = None if choice.runs_to_proof else DEFAULT_SECONDS
    final = FinalCheck(case, options, file.warnings, driver.time_limit(seconds))
    budget = driver.budget(seconds, final.reserve(), _PATIENCE, most_for_check=1)
    outcome = driver.run(
        problem, algorithm, budget, keys.bound_share, _bounding(case), most_reserved=0.5
    )
    if fails := not problem.has_kirchhoff and _fails_at_optimum(outcome, problem):
        # What the solver passed on its way there may hold, but is no answer of this model.
        outcome = replace(outcome, found=replace(outcome.found, incumbents=[]))
    answer, verdict = driver.answer(
        problem,
        outcome,
        blank,
        plan_tables({}, []),
        lambda layout: final.verdict(problem.encoding.plan(layout)),
    )
    if verdict:
        answer = final.detailed(
            answer, "interrupted" in (outcome.found.ending, outcome.proof.ending)
        )
    if fails:
        message = "The transport model's optimum fails the DC check, so it gives a bound only."
        answer = replace(answer, message=message)
    return replace(answer, solution=answer.solution | {"subproblems": outcome.found.subproblems})


def formulate(file: StudyFile, formulation: str | None) -> ProblemModel:
    name, case = formulation or "disjunctive", read_planning_case(file)
    problem = _problem(case, find_solver(), name)
    blank = Answer("", name, case.rules.cost_unit, {}, resolution=problem.resolution)
    return ProblemModel(problem, blank, [each for each in FORMULATIONS if each != "angle"])


def _problem(
    case: PlanningCase, solver: SolverFactory, formulation: str, only_no_goods: bool = False
) -> PlanProblem:
    if case.is_total:
        return TotalProblem(case, solver)
    return PlanProblem(case, solver, formulation, only_no_goods)


def _bounding(case: PlanningCase) -> Algorithm:
    """The exact method that gives a bound after a heuristic."""
    return BranchAndBound() if case.is_total else Benders()


def _evaluate(
    file: StudyFile, problem: PlanProblem, driver: Driver, blank: Answer, bound_share: float
) -> Answer:
    """Checks the given plan. Under a limit, it also gets a bound."""
    plan, code, options = read_plan(file, problem.case), problem.encoding, driver.options
    layout = code.from_plan(plan)
    final = FinalCheck(problem.case, options, file.warnings, options.time_limit)
    final.reserve(searches=False)
    verdict = driver.check(problem, layout, lambda _: final.verdict(plan))
    file.warnings += verdict.warnings
    answer = replace(blank.with_verdict(verdict), evaluations=1)
    if verdict.problems:
        answer = replace(answer, is_infeasible=True, message="This plan breaks the limits.")
    if verdict.problems or options.is_open_ended:
        return final.detailed(answer)
    budget = Budget(options.time_limit, options.max_evaluations, started=options.started)
    given = Search[Topologies]()
    given.offer(layout, Evaluation((verdict.objective,)), budget)
    outcome = driver.bound_after(problem, given, budget, bound_share, _bounding(problem.case))
    return final.detailed(
        driver.bounded(answer, outcome, "plan"), outcome.proof.ending == "interrupted"
    )


def _fails_at_optimum(outcome: Outcome[Topologies], problem: PlanProblem) -> bool:
    """Whether a MILP on its own has run out of cuts, with an optimum that is infeasible."""
    found, loop = outcome.found, outcome.bounding
    if found is not outcome.proof or not isinstance(loop, CutLoop) or loop.warnings:
        return False
    costs = map(problem.encoding.cost, loop.last.candidates[:1])
    return found.ending == "nothing left to try" and any(cost < found.objective for cost in costs)
