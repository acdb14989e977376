"""Statistics over the seeds: medians, means, curves, profiles and paired tests."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from math import ceil, comb, inf, log2
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata, wilcoxon

from gridbound.benchmark.scores import Contest, Score, has_fronts, table_with_grids
from gridbound.studies import Table

LEVEL = 0.05
MOST_PAIRED = 200
"""The most contenders on an instance that are tested in pairs."""

_AVERAGED = (
    *("gap_to_best_bound", "seconds_to_target", "evaluations_to_target", "seconds"),
    *("hypervolume", "primal_integral"),
)
_SUMMARY = (
    *("study", "instance", "contender", "runs", "failed", "proven", "success_rate"),
    *("best", "lower_quartile", "median", "upper_quartile", "worst", "unit"),
    *(*_AVERAGED, "mean", "std"),
    *(f"{column}_{figure}" for column in _AVERAGED for figure in ("mean", "std")),
)
_TESTS = (
    *("study", "instance", "measure", "first", "second", "pairs", "wins", "losses"),
    *("p", "corrected_p", "better"),
)
# Stands in for infinity, between which and itself nothing can be interpolated.
_FAR = 1e300


def quantiles(values: Any, shares: Sequence[float]) -> NDArray[np.float64]:
    """Quantiles along the first axis. One is infinite if it depends on a value that is."""
    found = np.quantile(np.minimum(values, _FAR), shares, axis=0)
    return np.where(found > _FAR**0.5, inf, found)


def summary_of(contests: Sequence[Contest]) -> Table:
    """A row for each instance and contender.

    A run with no answer counts as the worst, so a figure that depends on one is None.
    """
    rows = [
        {"study": contest.study, "instance": contest.instance, "contender": name, **_row(seeds)}
        | contest.grid_values(name)
        for contest in contests
        for name, seeds in contest.contenders.items()
    ]
    return table_with_grids(_SUMMARY, rows, contests)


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
    moments = _moments([score.row["objective"] if score.has_answer else None for score in scores])
    for column in _AVERAGED:
        moments |= _moments([row[column] for row in rows], f"{column}_")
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
        **{column: median(column) for column in _AVERAGED},
        **moments,
    }


def _moments(values: list[Any], lead: str = "") -> dict[str, float | None]:
    """The mean and the sample standard deviation. There are none if a run lacks the figure."""
    mean = deviation = None
    if None not in values:
        mean = _finite(np.mean(values).item())
        # From the first value, so that equal values give exactly 0.
        offsets = np.subtract(values, values[0])
        deviation = _finite(offsets.std(ddof=1)) if len(values) > 1 else None
    return {f"{lead}mean": mean, f"{lead}std": deviation}


def median_of(seeds: dict[int, Score], figure: Callable[[Score], float]) -> float:
    return float(quantiles([figure(score) for score in seeds.values()], [0.5])[0])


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
        compared = {name: each for name, each in contest.contenders.items() if not has_fronts(each)}
        for seed in {seed for each in compared.values() for seed in each}:
            efforts = {
                name: max(contest.effort_to_target(each[seed]), 1e-9)
                for name, each in compared.items()
                if seed in each
            }
            for name, effort in efforts.items():
                ratio = effort / min(efforts.values()) if effort < inf else inf
                ratios.setdefault(name, []).append(ratio)
    return {name: sorted(each) for name, each in ratios.items()}


def tests_of(contests: Sequence[Contest]) -> Table:
    """Wilcoxon's signed-rank tests in the objective, the effort to target and the hypervolume."""
    table = Table(_TESTS)
    for each in contests:
        table += _tests(each, "objective", lambda score: score.final_shortfall)
        table += _tests(each, f"{each.effort} to target", each.effort_to_target)
        table += _tests(each, "hypervolume", lambda score: -score.row["hypervolume"], True)
    return table


def primal_integral_tests_of(contests: Sequence[Contest]) -> Table:
    """The same tests in the primal integral."""
    table = Table(_TESTS)
    for each in filter(has_primal_integrals, contests):
        table += _tests(each, "primal integral", primal_integral_of)
    return table


def has_primal_integrals(contest: Contest) -> bool:
    return any(score.row["primal_integral"] is not None for score in contest.scores)


def primal_integral_of(score: Score) -> float:
    return inf if score.row["primal_integral"] is None else score.row["primal_integral"]


def seeds_needed(contenders: int) -> int:
    """The fewest seeds with which one pair of so many contenders can differ significantly."""
    return ceil(1 + log2(comb(contenders, 2) / LEVEL))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values after Holm's correction for multiple tests."""
    order, corrected = np.argsort(p_values), np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1).tolist()


def _tests(
    contest: Contest, measure: str, figure: Callable[[Score], float], on_fronts: bool = False
) -> Iterable[dict[str, Any]]:
    """A test for each pair of contenders, corrected as one family. A lower figure is better."""
    if len(compared := contest.compared(on_fronts)) > MOST_PAIRED:
        return
    figures = {name: {s: figure(each) for s, each in own.items()} for name, own in compared.items()}
    pairs = combinations(figures, 2)
    tests = {pair: test for pair in pairs if (test := _paired(*(figures[name] for name in pair)))}
    corrected = holm([test[3] for test in tests.values()])
    for (pair, (*counts, is_first_ahead)), p in zip(tests.items(), corrected, strict=True):
        better = pair[0 if is_first_ahead else 1] if p <= LEVEL else None
        values = contest.study, contest.instance, measure, *pair, *counts, p, better
        yield dict(zip(_TESTS, values, strict=True))


def are_tied(first: Any, second: Any) -> NDArray[np.bool_]:
    """Whether figures differ only by rounding."""
    return np.isclose(first, second, rtol=1e-9, atol=0)


def _paired(
    first: dict[int, float], second: dict[int, float]
) -> tuple[int, int, int, float, bool] | None:
    """The pairs, the first's wins and losses, p, and whether the ranks favour the first."""
    if not (seeds := first.keys() & second.keys()):
        return None
    own, other = np.minimum([(first[seed], second[seed]) for seed in seeds], _FAR).T
    gains = (other - own)[~are_tied(own, other)]
    ranks = rankdata(np.abs(gains)) * np.sign(gains)
    p = _signed_rank_p(tuple(sorted(ranks.tolist())))
    return len(seeds), int((gains > 0).sum()), int((gains < 0).sum()), p, bool(ranks.sum() > 0)


@lru_cache(4096)
def _signed_rank_p(signed_ranks: tuple[float, ...]) -> float:
    """Wilcoxon's two-sided p. It is cached, since with ties SciPy tries every choice of signs."""
    return float(wilcoxon(signed_ranks).pvalue) if len(signed_ranks) > 1 else 1.0
