"""The paper's Table 2: the published method and its parts over seeds, beside the optimum."""

from contextlib import closing
from dataclasses import dataclass, replace
from statistics import mean, stdev
from time import monotonic

from ...decomposition.contract import Progress
from ...decomposition.execution.jobs import Jobs
from ...instances.quake.quake_file import HgaKeys, QuakeCase
from ..core.driver import Driver
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import OPTIMAL_GAP, Answer, Check, Table, gap_between
from .intact import intact_problem, solve_intact
from .methods import METHODS, TABLE_2
from .problem import Switching, SwitchingProblem
from .subproblems.switcher import search_alone

_COLUMNS = ("method", "runs", "mean", "deviation", "least", "most", "optimum", "runs_at_optimum")


@dataclass(frozen=True)
class _EachRun:
    problem: SwitchingProblem
    keys: HgaKeys

    def __call__(self, job: tuple[str, int], deadline: float | None) -> Switching:
        method, seed = job
        algorithm, driver = (
            METHODS.tuned(TABLE_2[method], self.keys),
            Driver(Options(seed=seed, workers=1), []),
        )
        return search_alone(self.problem, algorithm, driver, deadline)[0]


def solve_ablations(
    case: QuakeCase, choice: Choice, options: Options, warnings: list[str], blank: Answer
) -> Answer:
    """The answer is that of `--intact`, which has half of a time limit."""
    first = replace(options, time_limit=options.time_limit and options.time_limit / 2)
    answer, seeds = solve_intact(case, choice, first, warnings, blank), case.rules.ablation_seeds
    sheds: dict[str, list[float]] = {method: [] for method in TABLE_2}
    faults = list(answer.check.problems if answer.check else ())
    jobs = Jobs(
        _EachRun(problem := intact_problem(case.system, choice.runs_to_proof), case.rules.hga)
    )
    with closing(options.open_executor(jobs, options.deadline, "ablations")) as executor:
        try:
            for done in range(seeds):
                if options.progress:
                    seconds, share = monotonic() - options.started, done / seeds
                    options.progress(Progress(seconds, done, answer.objective, share, "comparing"))
                keys = [(method, options.seed + done) for method in TABLE_2]
                solved = executor.solve(keys)
                for key in filter(solved.__contains__, keys):
                    faults += (verdict := problem.check(solved[key])).problems
                    sheds[key[0]].append(verdict.objective)
                if len(solved) < len(keys):  # the time is up
                    break
        except KeyboardInterrupt:
            warnings.append("the run was interrupted")
    warnings += executor.warnings
    optimum = answer.objective if answer.is_closed else None
    table = Table(
        _COLUMNS, (_row(method, each, optimum, answer.resolution) for method, each in sheds.items())
    )
    check = answer.check and Check(not faults, answer.check.method, tuple(dict.fromkeys(faults)))
    return replace(answer, solution=answer.solution | {"ablations": table}, check=check)


def _row(
    method: str, sheds: list[float], optimum: float | None, resolution: float
) -> dict[str, object]:
    spread = stdev(sheds) if sheds[1:] else None
    figures = (mean(sheds), spread, min(sheds), max(sheds)) if sheds else (None,) * 4
    gaps = [] if optimum is None else [gap_between(each, optimum, resolution) for each in sheds]
    hits = None if optimum is None else sum(gap <= OPTIMAL_GAP for gap in gaps)
    return dict(zip(_COLUMNS, (method, len(sheds), *figures, optimum, hits), strict=True))
