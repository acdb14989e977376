"""What the seeds show together: medians, curves, profiles and paired tests."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata, wilcoxon

from gridbound.benchmark.scores import Contest, Score, has_fronts
from gridbound.studies import Table

LEVEL = 0.05

_SUMMARY = (
    *("study", "instance", "contender", "runs", "failed", "proven", "success_rate"),
    *("best", "lower_quartile", "median", "upper_quartile", "worst", "unit", "gap_to_best_bound"),
    *("seconds_to_target", "evaluations_to_target", "seconds", "hypervolume"),
)
_TESTS = "study", "instance", "measure", "first", "second", "pairs", "wins", "losses", "p", "better"
# Stands in for infinity, between which and itself nothing can be interpolated.
_FAR = 1e300


def quantiles(values: Any, shares: Sequence[float]) -> NDArray[np.float64]:
    """Along the first axis. One is infinite if it depends on a value that is."""
    found = np.quantile(np.minimum(values, _FAR), shares, axis=0)
    return np.where(found > _FAR**0.5, inf, found)


def summary_of(contests: Sequence[Contest]) -> Table:
    """A run with no answer counts as the worst, so a figure that depends on one is None."""
    rows = [
        {"study": contest.study, "instance": contest.instance, "contender": name, **_row(seeds)}
        for contest in contests
        for name, seeds in contest.contenders.items()
    ]
    return Table(_SUMMARY, rows)


def _row(seeds: dict[int, Score]) -> dict[str, Any]:
    scores, rows = list(seeds.values()), [score.row for score in seeds.values()]

    def median(column: str) -> float | None:
        values = [inf if row[column] is None else row[column] for row in rows]
        return _finite(quantiles(values, [0.5])[0])

    sign = min(score.sign for score in scores)
    spread = (
        sign * quantiles([score.cost for score in scores], np.linspace(0, 1, 5).tolist())
    ).tolist()
    best, better, middle, worse, worst = map(_finite, spread)
    lower, upper = (better, worse)[::sign]
    return {
        "runs": len(rows),
        "failed": sum(row["status"] == "failed" for row in rows),
        "proven": sum(row["status"] == "optimal" for row in rows),
        "success_rate": None if has_fronts(seeds) else sum(r["success"] for r in rows) / len(rows),
        "best": best,
        "lower_quartile": lower,
        "median": middle,
        "upper_quartile": upper,
        "worst": worst,
        "unit": next((row["unit"] for row in rows if row["unit"]), ""),
        **{column: median(column) for column in _SUMMARY[-5:]},
    }


def _finite(value: float) -> float | None:
    return float(value) if abs(value) < inf else None


def convergence(contest: Contest, seeds: dict[int, Score]) -> tuple[Any, Any]:
    """Each effort at which some seed improves, and the quartiles of the shortfall from then on."""
    column = 0 if contest.effort == "seconds" else 1
    efforts = np.unique([each[column] for score in seeds.values() for each in score.history])
    curves = []
    for score in seeds.values():
        steps = np.searchsorted([each[column] for each in score.history], efforts, side="right")
        shortfalls = [inf, *(score.shortfall(each[2]) for each in score.history)]
        curves.append(np.minimum.accumulate(shortfalls)[steps])
    return efforts, quantiles(curves, [0.25, 0.5, 0.75])


def profiles(contests: Sequence[Contest]) -> dict[str, list[float]]:
    """Dolan and Moré's ratios: on each instance and seed, the effort to target over the least."""
    ratios: dict[str, list[float]] = {}
    for contest in contests:
        rivals = {name: each for name, each in contest.contenders.items() if not has_fronts(each)}
        for seed in {seed for each in rivals.values() for seed in each}:
            efforts = {
                name: max(contest.effort_to_target(each[seed]), 1e-9)
                for name, each in rivals.items()
                if seed in each
            }
            for name, effort in efforts.items():
                ratio = effort / min(efforts.values()) if effort < inf else inf
                ratios.setdefault(name, []).append(ratio)
    return {name: sorted(each) for name, each in ratios.items()}


def tests_of(contests: Sequence[Contest]) -> Table:
    """Wilcoxon's signed ranks over the seeds. A family, for Holm, is one instance and measure."""
    table = Table((*_TESTS[:-1], "corrected_p", "better"))
    for contest in contests:
        for measure, figures in _measures(contest):
            rows: list[dict[str, Any]] = [
                dict(
                    zip(
                        _TESTS,
                        (contest.study, contest.instance, measure, *pair, *test),
                        strict=True,
                    )
                )
                for pair in combinations(figures, 2)
                if (test := _paired(*(figures[name] for name in pair)))
            ]
            for row, p in zip(rows, holm([row["p"] for row in rows]), strict=True):
                leader = row["first" if row.pop("better") else "second"]
                table.append(row | {"corrected_p": p, "better": leader if p <= LEVEL else None})
    return table


def holm(p_values: Sequence[float]) -> list[float]:
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1).tolist()


def _measures(contest: Contest) -> Iterator[tuple[str, dict[str, dict[int, float]]]]:
    """Lower is better. A contender that never ran to its end is left out."""

    def shortfall(score: Score) -> float:
        reached = score.row["objective"] if score.has_answer else None
        return 0.0 if score.row["success"] else score.shortfall(reached)

    for measure, is_of_fronts, figure in (
        ("objective", False, shortfall),
        (f"{contest.effort} to target", False, contest.effort_to_target),
        ("hypervolume", True, lambda score: -score.row["hypervolume"]),
    ):
        figures = {
            name: {seed: figure(score) for seed, score in seeds.items()}
            for name, seeds in contest.contenders.items()
            if has_fronts(seeds) == is_of_fronts
            and any(score.row["status"] != "failed" for score in seeds.values())
        }
        yield measure, figures


def _paired(
    first: dict[int, float], second: dict[int, float]
) -> tuple[int, int, int, float, bool] | None:
    """The pairs, the first's wins and losses, p, and whether the ranks favour the first."""
    if not (seeds := first.keys() & second.keys()):
        return None
    own, rival = np.minimum([(first[seed], second[seed]) for seed in seeds], _FAR).T
    gains = (rival - own)[~np.isclose(own, rival, rtol=1e-9, atol=0)]
    p = float(wilcoxon(gains).pvalue) if len(gains) > 1 else 1.0
    is_ahead = bool(rankdata(np.abs(gains)) @ np.sign(gains) > 0)
    return len(seeds), int((gains > 0).sum()), int((gains < 0).sum()), p, is_ahead
