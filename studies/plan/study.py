"""Runs a planning study: search, or take the user's plan; then bound, and check."""

from dataclasses import replace
from typing import Any

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation
from ...decomposition.executors import worker_count
from ...decomposition.search import Search
from ...instances.front_file import ScenarioRow
from ...instances.plan_entries import read_plan, to_entries
from ...instances.planning_file import read_plan_keys, read_planning_case
from ...instances.study_file import StudyFile
from ...models.offers import Offers
from ..kept_milps import solver_of
from ..options import Options
from ..result import Answer, Check
from ..runner import Runner, best_checked
from .bound.methods import FORMULATIONS, PROVING, Prover, fails_at_optimum
from .checker import PlanVerdict, check_plan, estimate_seconds
from .encoding import Encoding, Layout
from .methods import METHODS
from .problem import PlanProblem
from .tables import no_plan_tables, plan_check, plan_tables

DEFAULT_SECONDS = 50.0
_PATIENCE = 100_000
_EXACT = ("exact", "extensive")


def solve(file: StudyFile, options: Options) -> Answer:
    method = options.method or ("evaluate" if "plan" in file.keys else "hybrid")
    METHODS.require(method, *_EXACT, "nsga2", "evaluate")
    formulation = options.formulation or ("disjunctive" if method in _EXACT else "angle")
    run = _Run(file, options, formulation)
    # In TOML, a key written below [[scenarios]] joins the last of them, and must not go unseen.
    file.table("scenarios", ScenarioRow)
    resolution = Encoding(run.case).cost_resolution
    answer = Answer(method, formulation, run.case.rules.cost_unit, {}, resolution=resolution)
    if METHODS.is_built_in(method, "evaluate"):
        return run.evaluate(answer)
    if METHODS.is_built_in(method, "nsga2"):
        from .pareto.study import FrontStudy

        return FrontStudy(file, run.case, run.solver, options).run(answer)
    if "plan" in file.keys:
        file.warnings.append(f"{file.label}: the given plan is left out, since {method} searches")
    is_proving = METHODS.is_built_in(method, *_EXACT) or (method == "hybrid" and run.bound_share)
    return run.prove(answer) if is_proving else run.search(answer)


class _Run:
    def __init__(self, file: StudyFile, options: Options, formulation: str) -> None:
        writer, self._file, self._options = FORMULATIONS[formulation], file, options
        self._runner = Runner(options, file.warnings)
        self.solver = solver_of(options)
        self.case = case = read_planning_case(file)
        if case.rules.no_congestion:
            Offers.of(case.network)  # refuses costs that give no prices
        self._prover = Prover(
            case, self.solver, writer, options.seed, worker_count(options.workers)
        )
        self.bound_share = read_plan_keys(file).bound_share

    def evaluate(self, answer: Answer) -> Answer:
        plan = read_plan(self._file, self.case)
        entries = to_entries(self.case, plan)
        verdict = check_plan(self.case, entries)
        self._file.warnings += verdict.warnings
        answer = replace(answer, solution=plan_tables(entries, verdict), objective=verdict.cost)
        answer = replace(answer, check=plan_check(verdict), evaluations=1)
        if verdict.problems:
            return replace(answer, is_infeasible=True, message="This plan breaks the limits.")
        if self._options.is_open_ended:
            return answer
        code, options = Encoding(self.case), self._options
        layout = code.layout(code.existing + (plan.built - plan.retired).cumsum(axis=0))
        budget = Budget(options.time_limit, options.max_evaluations, started=options.started)
        return self._bounded(answer, self._bound_after(budget, layout))

    def prove(self, answer: Answer) -> Answer:
        budget = self._budget(None if answer.method in _EXACT else DEFAULT_SECONDS)
        problem, master = PROVING[answer.method](self._prover, budget)
        found = self._runner.search(problem, master, budget)
        if fails_at_optimum(master, found, problem.encoding):
            # What the solver passed on its way there may hold, but is no answer of this model.
            answer = self._checked(answer, replace(found, incumbents=[]), budget)
            message = "The transport model's optimum fails the DC check, so it gives a bound only."
            return self._bounded(replace(answer, message=message), found)
        return self._bounded(self._checked(answer, found, budget), found)

    def search(self, answer: Answer) -> Answer:
        """The bound comes afterwards, so that the search is the same with it as without."""
        problem, budget = PlanProblem(self.case, self.solver), self._budget(DEFAULT_SECONDS)
        master = METHODS[answer.method](problem, self._options.seed)
        found = self._runner.search(problem, master, budget.less_share(min(self.bound_share, 0.5)))
        best = found.feasible[-1].candidate if found.feasible else None
        proof = (
            Search[Layout]() if found.ending == "interrupted" else self._bound_after(budget, best)
        )
        return self._bounded(self._checked(answer, found, budget), proof)

    def _budget(self, default_seconds: float | None) -> Budget:
        check_seconds = 1.5 * estimate_seconds(self.case) + 0.1
        return self._runner.budget(default_seconds, check_seconds, _PATIENCE)

    def _bound_after(self, budget: Budget, best: Layout | None) -> Search[Layout]:
        known = None if best is None else (best, Evaluation((Encoding(self.case).cost(best),)))
        return self._runner.bound_after(budget, self.bound_share, self._prover.cut_loop, known)

    def _checked(self, answer: Answer, found: Search[Layout], budget: Budget) -> Answer:
        answer, warnings = self._runner.searched(answer, found, budget), self._file.warnings
        about = {"stopped_by": found.ending, "subproblems": found.subproblems}
        check, best = best_checked(found, self._judge, warnings, "plan")
        if best is None:
            message = f"No plan within the limits was found ({found.ending})."
            return replace(answer, solution=no_plan_tables() | about, check=check, message=message)
        entries, verdict = best
        warnings += verdict.warnings
        solution = plan_tables(entries, verdict) | about
        return replace(answer, solution=solution, objective=verdict.cost, check=check)

    def _judge(self, layout: Layout, claimed: float) -> tuple[Check, tuple[Any, PlanVerdict]]:
        entries = to_entries(self.case, Encoding(self.case).plan(layout))
        verdict = check_plan(self.case, entries)
        if abs(verdict.cost - claimed) > 1e-9 * abs(claimed) + Encoding(self.case).cost_resolution:
            verdict.problems.append(f"the plan costs {verdict.cost:.10g}, not {claimed:.10g}")
        return plan_check(verdict), (entries, verdict)

    def _bounded(self, answer: Answer, proof: Search[Layout]) -> Answer:
        return self._runner.bounded(answer, proof, "plan")
