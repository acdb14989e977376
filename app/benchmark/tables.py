"""Builds the tables of a bench."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from gridbound.benchmark import statistics
from gridbound.benchmark.anytime import HISTORY_COLUMNS, history_rows
from gridbound.benchmark.ranking import rankings_of
from gridbound.benchmark.running import Outcomes
from gridbound.benchmark.scores import COLUMNS, Contest, Score, has_fronts, table_with_grids
from gridbound.benchmark.spec import Spec
from gridbound.studies import MEASURES, Table

_OF_A_RUN = "study", "instance", "contender", "method", "formulation", "solver", "seed"
_TUNING = (
    *("study", "instance", "method", "points", "contender", "median", "unit"),
    *("primal_integral", "hypervolume"),
)


def tables_of(spec: Spec, done: Outcomes, contests: Sequence[Contest]) -> dict[str, Table]:
    runs = (score.row for each in contests for score in each.scores)
    summary = statistics.summary_of(contests)
    return {
        "runs": table_with_grids(COLUMNS, runs, contests),
        "summary": summary,
        "tests": statistics.tests_of(contests),
        "instances": _instances(contests),
        "formulations": _formulations(spec, done),
        "primal_integral_tests": statistics.primal_integral_tests_of(contests),
        **rankings_of(contests),
        "tuning": tuning_of(contests, summary),
        "histories": histories_of(contests),
    }


def histories_of(contests: Sequence[Contest]) -> Table:
    """Each run's objective and bound over time. A run that finds a front has no rows."""
    rows = (
        {key: score.row[key] for key in _OF_A_RUN} | step | contest.grid_values(name)
        for contest in contests
        for name, seeds in contest.compared().items()
        for score in seeds.values()
        for step in _steps(score)
    )
    return table_with_grids((*_OF_A_RUN, *HISTORY_COLUMNS), rows, contests)


def _steps(score: Score) -> Iterator[dict[str, Any]]:
    """The changes during a run, and then how it ended."""
    if score.row["status"] != "failed":
        yield from history_rows(score.history[:-1], score.bound_history)
        end = {key: score.row[key] for key in HISTORY_COLUMNS}
        yield end if score.has_answer else end | {"objective": None}


def tuning_of(contests: Sequence[Contest], summary: Table) -> Table:
    """The best point of each method's `param_grid` on each instance."""
    figures = {(row["study"], row["instance"], row["contender"]): row for row in summary}
    rows = []
    for contest in contests:
        grids: dict[str, dict[str, tuple[float, ...]]] = {}
        for name, seeds in (contest.compared() | contest.compared(on_fronts=True)).items():
            if (point := contest.param_points[name]).values:
                grids.setdefault(point.of, {})[name] = _demerits(seeds)
        for method, points in grids.items():
            best = min(points, key=points.__getitem__)
            known = figures[contest.study, contest.instance, best]
            known = known | {"method": method, "points": len(points)}
            rows.append({key: known[key] for key in _TUNING} | contest.grid_values(best))
    return table_with_grids(_TUNING, rows, contests)


def _demerits(seeds: dict[int, Score]) -> tuple[float, ...]:
    """Orders the points of a grid: by the median objective, and then by the primal integral."""
    if has_fronts(seeds):
        return (statistics.median_of(seeds, lambda score: -score.row["hypervolume"]),)
    # Rounded, so that equal answers are tied. A shortfall would tie all that pass a loose target.
    cost = float(f"{statistics.median_of(seeds, lambda score: score.cost):.9g}")
    return cost, statistics.median_of(seeds, statistics.primal_integral_of)


def _instances(contests: Sequence[Contest]) -> Table:
    columns = ("study", "instance", "hash", "settings", "time_limit", "max_evaluations", "seeds")
    table = Table((*columns, "target", "target_gap", "best_bound", "reference_point"))
    for contest in contests:
        rules, rows = contest.rules, [score.row for score in contest.scores]
        own = (
            contest.study,
            contest.instance,
            contest.hash,
            json.dumps(rules.settings, default=str),
        )
        budget = rules.time_limit, rules.max_evaluations, sorted({row["seed"] for row in rows})
        # Where trials are sampled, each seed has its own.
        target, bound = ({row[key] for row in rows} - {None} for key in ("target", "best_bound"))
        figures = _only(target), rules.target_gap, _only(bound), list(contest.reference_point)
        table.append(dict(zip(table.columns, (*own, *budget, *figures), strict=True)))
    return table


def _only(values: set[float]) -> float | None:
    return min(values) if len(values) == 1 else None


def _formulations(spec: Spec, done: Outcomes) -> Table:
    table = Table(("study", "instance", "formulation", *MEASURES, "message"))
    for run in spec.measures:
        if outcome := done.by_cell.get(run.cell):
            known = dict(zip(table.columns, (*run.problem, run.method), strict=False)) | outcome
            table.append({name: known.get(name) for name in table.columns})
    return table
