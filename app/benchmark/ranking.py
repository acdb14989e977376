"""Ranks across instances: Friedman's test and Nemenyi's critical difference (Demšar, 2006)."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import factorial, inf, sqrt
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2, rankdata, studentized_range

from gridbound.benchmark.scores import Contest, Score
from gridbound.benchmark.statistics import (
    LEVEL,
    are_tied,
    has_primal_integrals,
    median_of,
    primal_integral_of,
)
from gridbound.instances.errors import list_some
from gridbound.studies import Table

_TESTS = (
    *("measure", "instances", "contenders", "statistic", "p", "is_exact"),
    *("critical_difference", "left_out", "message"),
)
_MOST_EXACT_STEPS = 200_000


@dataclass(frozen=True)
class Friedman:
    """Friedman's test on a table with a row for each instance and a column for each contender."""

    average_ranks: list[float]
    statistic: float
    """Chi-square, corrected for ties."""
    p: float
    is_exact: bool
    """That p counts all permutations. Otherwise it is from the chi-square distribution."""


def friedman(figures: Any) -> Friedman:
    """Ranks each row, with 1 for the lowest figure and the mean rank for ties, and tests them."""
    ranks = np.array([_ranks(row) for row in np.asarray(figures, dtype=float)])
    contenders = ranks.shape[1]
    centred, averages = ranks - (contenders + 1) / 2, ranks.mean(axis=0).tolist()
    if not centred.any():
        return Friedman(averages, 0.0, 1.0, True)
    statistic = float((contenders - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum())
    if (p := _exact_p(np.rint(2 * centred).astype(int).tolist())) is not None:
        return Friedman(averages, statistic, p, True)
    return Friedman(averages, statistic, float(chi2.sf(statistic, contenders - 1)), False)


def _ranks(row: NDArray[np.float64]) -> NDArray[np.float64]:
    order = np.argsort(row)
    levels = np.empty(len(row))
    levels[order] = np.append(0, ~are_tied(row[order][1:], row[order][:-1])).cumsum()
    return rankdata(levels)


def _exact_p(rows: list[list[int]]) -> float | None:
    """The chance of rank sums at least as uneven if each row is shuffled. None if too costly."""
    chances, steps = {(0,) * len(rows[0]): 1.0}, 0
    for row in rows:
        steps += len(chances) * factorial(len(row))
        if steps > _MOST_EXACT_STEPS:
            return None
        orders, after = set(permutations(row)), defaultdict[tuple[int, ...], float](float)
        for sums, chance in chances.items():
            for order in orders:
                # The statistic does not depend on which contender has which sum.
                after[tuple(sorted(map(add, sums, order)))] += chance / len(orders)
        chances = after
    observed = sum(sum(column) ** 2 for column in zip(*rows, strict=True))
    return min(1.0, sum(p for sums, p in chances.items() if sum(s * s for s in sums) >= observed))


def critical_difference(contenders: int, instances: int) -> float:
    """The least difference in average rank that Nemenyi's test calls significant."""
    q = float(studentized_range.ppf(1 - LEVEL, contenders, inf)) / sqrt(2)
    return q * sqrt(contenders * (contenders + 1) / (6 * instances))


def indistinct_groups(ranks: Sequence[float], difference: float) -> list[tuple[int, int]]:
    """The first and last index of each widest run of sorted ranks within the `difference`."""
    groups: list[tuple[int, int]] = []
    for first, rank in enumerate(ranks):
        last = max(at for at, other in enumerate(ranks) if other - rank < difference)
        if last > first and (not groups or last > groups[-1][1]):
            groups.append((first, last))
    return groups


def rankings_of(contests: Sequence[Contest]) -> dict[str, Table]:
    """The tables `ranks` and `friedman`, by the median objective and primal integral."""
    ranks, tests = Table(("measure", "contender", "average_rank")), Table(_TESTS)
    ranked = [each for each in contests if each.compared()]
    for measure, own, figure in (
        ("objective", ranked, lambda score: score.final_shortfall),
        ("primal integral", list(filter(has_primal_integrals, ranked)), primal_integral_of),
    ):
        averages, test = _ranking(own, figure)
        used = {each.name for each in own}
        if own and (unused := [each.name for each in contests if each.name not in used]):
            test["message"] += f" These instances have no such figure: {list_some(unused)}."
        tests.append(dict.fromkeys(_TESTS) | {"measure": measure} | test)
        for name in sorted(averages, key=averages.__getitem__):
            ranks.append({"measure": measure, "contender": name, "average_rank": averages[name]})
    return {"ranks": ranks, "friedman": tests}


def _ranking(
    contests: list[Contest], figure: Callable[[Score], float]
) -> tuple[dict[str, float], dict[str, Any]]:
    """The average rank of each contender that ran on every instance, and the row of their test."""
    compared = [each.compared() for each in contests]
    everyone = dict.fromkeys(name for each in contests for name in each.contenders)
    names = [name for name in everyone if all(name in each for each in compared)]
    left_out = [name for name in everyone if name not in names]
    row: dict[str, Any] = {"instances": len(contests), "contenders": len(names)}
    row["left_out"] = left_out
    averages: dict[str, float] = {}
    if len(contests) < 2:
        remarks = ["There is no test, since it needs at least two instances."]
    elif len(names) < 2:
        remarks = ["There is no test, since it needs two contenders that ran on every instance."]
    else:
        test = friedman([[median_of(each[name], figure) for name in names] for each in compared])
        difference = critical_difference(len(names), len(contests))
        row |= {"statistic": test.statistic, "p": test.p, "is_exact": test.is_exact}
        row["critical_difference"] = difference
        averages = dict(zip(names, test.average_ranks, strict=True))
        remarks = list(_verdict(test, difference, len(contests)))
    if left_out and len(contests) > 1:
        has_fronts = any(each.compared(on_fronts=True) for each in contests)
        cause = "find fronts or did not run" if has_fronts else "did not run"
        remarks.append(f"Left out, as they {cause} on every instance: {list_some(left_out)}.")
    return averages, row | {"message": " ".join(remarks)}


def _verdict(test: Friedman, difference: float, instances: int) -> Iterator[str]:
    contenders = len(test.average_ranks)
    found = "differ" if test.p <= LEVEL else "do not differ significantly"
    yield (
        f"The ranks of {contenders} contenders on {instances} instances {found} (p = {test.p:.3g})."
    )
    # With two contenders, even one that wins everywhere has the sign test's p.
    if difference > contenders - 1 or (contenders == 2 and 0.5 ** (instances - 1) > LEVEL):
        yield "There are too few instances to tell any two apart, whatever their ranks."
