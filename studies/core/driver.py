"""The one driver of every study: budget, search, bound, check and answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import inf, isfinite
from time import monotonic
from typing import Any, Generic

from ...decomposition.algorithm import Algorithm, Context, Listed
from ...decomposition.bounding.kept_milps import keeping_milps
from ...decomposition.bounding.side_constraints import ConstrainedProblem, Decided, SideConstraints
from ...decomposition.budget import LEAST_SECONDS, Budget
from ...decomposition.contract import (
    ENCODING,
    PROVEN_GAP,
    C,
    Evaluation,
    Master,
    Problem,
    ProvingMaster,
    Verdict,
)
from ...decomposition.search import Search, search
from ...heuristics.exact import Benders, Hybrid
from ...instances.errors import InputError
from ...instances.files.limits import MAX_GENES
from ...models.solver import SolverFactory
from .options import Options
from .result import Answer, Table, history_table

Observer = Callable[[C, Evaluation], None] | None

_BENDERS = Benders()
_ANY_POPULATION = 100


@dataclass(frozen=True)
class Outcome(Generic[C]):
    """A method's search, and the one that proved its bound. For an exact method they are one."""

    found: Search[C]
    proof: Search[C]
    budget: Budget
    bounding: ProvingMaster[C] | None = None


class Driver:
    """Runs algorithms on problems under a run's options, and adds to its `warnings`."""

    def __init__(
        self,
        options: Options,
        warnings: list[str],
        formulation: str | None = None,
        make_solver: SolverFactory | None = None,
    ) -> None:
        self.options, self.warnings, self._formulation = options, warnings, formulation
        self.make_solver = make_solver or keeping_milps(
            options.find_master_solver(), options.journal
        )
        self._constrained: dict[int, ConstrainedProblem[Any]] = {}

    def time_limit(self, default_seconds: float | None) -> float | None:
        """The run's time limit. The default holds only where the user sets no limit."""
        if self.options.is_open_ended and default_seconds is not None:
            return self.options.default_limit(default_seconds)
        return self.options.time_limit

    def budget(
        self,
        default_seconds: float | None,
        check_seconds: float,
        patience: int,
        most_for_check: float = 0.5,
    ) -> Budget:
        """The search's limits. It leaves the check at most the share `most_for_check` of the time.

        The default time and the `patience` hold only where the user sets no limit.
        """
        options, is_open_ended = self.options, self.options.is_open_ended
        if (seconds := self.time_limit(default_seconds)) is not None:
            seconds -= min(check_seconds, most_for_check * seconds)
            seconds = max(seconds, monotonic() - options.started + LEAST_SECONDS)
        evaluations = options.max_evaluations
        return Budget(seconds, evaluations, patience if is_open_ended else None, options.started)

    def run(
        self,
        problem: Problem[C],
        algorithm: Algorithm,
        budget: Budget,
        bound_share: float = 0,
        bounding: Algorithm = _BENDERS,
        observe: Observer[C] = None,
        most_reserved: float = 1,
        **shown: Any,
    ) -> Outcome[C]:
        """Searches. After a heuristic, `bounding` gets its share of the budget for a bound.

        The heuristic leaves it that share of the time, or at most the share `most_reserved`.
        """
        share = 0 if algorithm.is_exact else bound_share
        own = budget.less_share(min(share, most_reserved))
        master = self.start(problem, algorithm, own)
        found = self.search(problem, master, own, observe, **shown)
        if isinstance(algorithm, Hybrid) and (found.bound, found.ending) == (
            -inf,
            "evaluation limit",
        ):
            share, bounding = (
                bound_share,
                algorithm.exact,
            )  # its heuristic's first turn took them all
        if share:
            return self.bound_after(problem, found, budget, share, bounding)
        return Outcome(found, found, budget, master if isinstance(master, ProvingMaster) else None)

    def bound_after(
        self,
        problem: Problem[C],
        found: Search[C],
        budget: Budget,
        share: float,
        bounding: Algorithm = _BENDERS,
    ) -> Outcome[C]:
        """Proves a bound from the best that was found. What it finds is no part of the answer."""
        if not share or found.ending == "interrupted":
            return Outcome(found, Search(), budget)
        own, objective = budget.last_share(share), None
        master = self.start(problem, bounding, own)
        assert isinstance(master, ProvingMaster)
        master.allowance = min(master.allowance, share * (budget.evaluations or inf))
        for best in found.feasible[-1:]:
            master.suggest(best.candidate, best.evaluation)
            objective = best.evaluation.objectives[0]
        proof = self.search(problem, master, own, phase="bounding", objective=objective)
        return Outcome(found, proof, budget, master)

    def start(self, problem: Problem[C], algorithm: Algorithm, budget: Budget) -> Master[C]:
        """The algorithm's master for one search."""
        if ENCODING in algorithm.needs:
            encoding, population = problem.encoding(), getattr(algorithm, "population", None) or 0
            if population > (most := max(MAX_GENES // (encoding.space.size or 1), _ANY_POPULATION)):
                raise InputError(
                    f"population = {population}: for this instance, the limit is {most:,}"
                )
            if not encoding.space.size and not algorithm.is_exact:
                algorithm = Listed([encoding.decode([])])
        options = self.options
        context = Context(
            options.seed,
            budget,
            self.make_solver,
            self._formulation,
            options.usable_cores,
            options.constraints,
        )
        return algorithm.start(problem, context)

    def search(
        self,
        problem: Problem[C],
        master: Master[C],
        budget: Budget,
        observe: Observer[C] = None,
        **shown: Any,
    ) -> Search[C]:
        """`shown` stands in for what the search would say of its progress."""
        options, show = self.options, self.options.progress
        progress = (lambda state: show(replace(state, **shown))) if show else None
        where = options.workers, options.scheduler
        journal = options.journal.part(shown.get("phase", "searching"))
        found = search(master, self._changed(problem), budget, *where, progress, observe, journal)
        self.warnings.extend(found.warnings)
        if isinstance(master, ProvingMaster) and master.nodes is not None:
            if master.incumbent is not None:  # the time may have run out before its evaluation
                found.offer(master.incumbent, self.evaluate(problem, master.incumbent), budget)
            if found.ending == "nothing left to try" and master.allowance < 1:
                found.ending = "node limit"
        return found

    def evaluate(self, problem: Problem[C], candidate: C) -> Evaluation:
        """Evaluates one candidate outside any search."""
        # The base method, since a user's problem may have an `evaluate` that means something else.
        return Problem.evaluate(self._changed(problem), candidate)

    def check(
        self, problem: Problem[C], candidate: C, check: Callable[[C], Verdict] | None = None
    ) -> Verdict:
        """The problem's verdict, or that of `check`, with any constraints that were added."""
        verdict = (check or problem.check)(candidate)
        if not isinstance(changed := self._changed(problem), ConstrainedProblem):
            return verdict
        return with_constraints(verdict, self.options.constraints, changed.decided(candidate))

    def answer(
        self,
        problem: Problem[C],
        outcome: Outcome[C],
        blank: Answer,
        no_solution: Mapping[str, Any] | None = None,
        check: Callable[[C], Verdict] | None = None,
    ) -> tuple[Answer, Verdict | None]:
        """The best candidate that passes its check, with the bound, and the checker's verdict.

        With none, the answer has the tables of `no_solution`, and what the closest one breaks.
        """
        found, noun = outcome.found, problem.noun
        answer = self.searched(blank, found, outcome.budget)
        none = replace(answer, solution=dict(no_solution or {}))
        none = replace(none, message=f"No {noun} within the limits was found ({found.ending}).")
        for place, each in enumerate(found.worth_checking):
            claimed = each.evaluation.objectives[0]
            verdict = agreeing(
                self.check(problem, each.candidate, check), claimed, blank.resolution
            )
            checked = answer.with_verdict(verdict)
            if not verdict.problems:
                self.warnings.extend(verdict.warnings)
                return self.bounded(checked, outcome, noun), verdict
            none = replace(none, check=checked.check)
            if found.feasible:
                # Ahead of other warnings, which may be mere effects of the search's error.
                refusal = f"the checker refused a {noun} of {claimed:g}: {verdict.problems[0]}"
                self.warnings.insert(place, refusal)
        return self.bounded(none, outcome, noun), None

    def searched(self, answer: Answer, found: Search[C], budget: Budget) -> Answer:
        """Records the search, and says that the check begins."""
        if show := self.options.progress:
            show(replace(found.progress(budget), phase="checking", share_done=None))
        history = history_table(
            (each.seconds, each.evaluations, each.evaluation.objectives[0])
            for each in found.feasible
        )
        return replace(answer, history=history, evaluations=found.evaluations)

    def bounded(self, answer: Answer, outcome: Outcome[C], noun: str) -> Answer:
        """Adds the bound, and why the search stopped. `noun` is what a candidate is called."""
        proof, cost = outcome.proof, inf if answer.objective is None else answer.objective
        if ending := outcome.found.ending:
            answer = replace(answer, solution=answer.solution | {"stopped_by": ending})
        if proof.bound > cost + PROVEN_GAP * abs(cost) + 10 * answer.resolution:
            self.warnings.append(
                f"the MILP's bound of {proof.bound:g} is left out, since a checked {noun} costs "
                "less"
            )
        elif isfinite(proof.bound):
            rows = ({"seconds": at, "bound": min(each, cost)} for at, each in proof.bounds)
            history = Table(answer.bound_history.columns, rows)
            answer = replace(answer, bound=min(proof.bound, cost), bound_history=history)
        elif proof.bound == inf:
            answer = replace(answer, is_infeasible=True, message=f"No {noun} can keep the limits.")
        if answer.objective is None and answer.check is not None:
            message = f"{answer.message} The check says what the closest one found breaks."
            return replace(answer, message=message)
        return answer

    def _changed(self, problem: Problem[C]) -> Problem[C]:
        if not (constraints := self.options.constraints):
            return problem
        changed = ConstrainedProblem(problem, constraints, self._formulation)
        return self._constrained.setdefault(id(problem), changed)


def agreeing(verdict: Verdict, claimed: float, resolution: float) -> Verdict:
    """The verdict, which also fails if the search claimed another objective."""
    difference = abs(verdict.objective - claimed)
    if verdict.problems or difference <= PROVEN_GAP * abs(claimed) + 10 * resolution:
        return verdict
    wrong = f"its objective is {verdict.objective:.10g}, not {claimed:.10g}"
    return replace(verdict, problems=[wrong])


def with_constraints(
    verdict: Verdict, constraints: SideConstraints, decided: Decided | None
) -> Verdict:
    """The verdict under added constraints, with a table of the variables that are not 0."""
    rows = ({"variable": name, "value": value} for name, value in (decided or {}).items())
    table = Table(("variable", "value"), rows).unsummarised()
    return replace(
        verdict,
        problems=(*verdict.problems, *constraints.breaches(decided)),
        solution={**verdict.solution, "decisions": table},
        checked_by=f"{verdict.checked_by}; and the added constraints",
    )
