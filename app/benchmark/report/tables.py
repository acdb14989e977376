"""The tables and findings of a bench, as a person reads them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby
from operator import itemgetter
from typing import Any

from gridbound.instances.errors import list_some
from gridbound.reports.document import MISSING, text_of
from gridbound.studies import Table

Row = dict[str, Any]

_BRIEF = "contender", "success", "proven", "median", "gap", "seconds_to_target", "hypervolume"


def instance_of(row: Row) -> str:
    return f"{row['study']} {row['instance']}"


def short(value: float | None) -> str:
    return text_of(value, digits=3)


def paired_tests(tables: Mapping[str, Table]) -> Table:
    """The paired tests in every measure."""
    tests = tables["tests"]
    return Table(tests.columns, [*tests, *tables.get("primal_integral_tests", ())])


def findings_of(tests: Table) -> Iterator[str]:
    """The significant differences. Of each pair, only the first measure in which it differs."""
    told = set()
    beaten: dict[str, dict[tuple[str, str], dict[str, float]]] = {instance_of(r): {} for r in tests}
    for row in tests:
        pair = instance_of(row), row["first"], row["second"]
        if row["better"] and pair not in told:
            told.add(pair)
            (loser,) = {row["first"], row["second"]} - {row["better"]}
            wins = beaten[instance_of(row)]
            wins.setdefault((row["better"], row["measure"]), {})[loser] = row["corrected_p"]
    for instance, wins in beaten.items():
        for (winner, measure), losers in wins.items():
            p = f"p {'=' if len(losers) == 1 else 'at most'} {max(losers.values()):.2g}"
            yield f"{instance}: {winner} beats {list_some(losers)} in {measure} ({p})."


def failures_of(runs: Table) -> Table:
    """The failed runs, counted by their cause."""
    columns = "instance", "method", "solver", "message"
    failed = Counter(tuple(map(row.get, columns)) for row in runs if row["status"] == "failed")
    rows = (dict(zip(columns, key, strict=True), runs=count) for key, count in failed.items())
    return Table((*columns, "runs"), rows)


def brief_tables(summary: Table) -> Iterator[tuple[str, Table]]:
    """A short table for each instance, for a terminal."""
    for instance, own in groupby(summary, instance_of):
        yield instance, Table(_BRIEF, map(_brief, own))


def _brief(row: Row) -> Row:
    median, seconds = row["median"], row["seconds_to_target"]
    known = result_row(row) | {
        "median": None if median is None else f"{text_of(median)} {row['unit']}",
        "seconds_to_target": None if seconds is None else short(seconds),
    }
    return {key: known[key] for key in _BRIEF}


def result_row(row: Row) -> Row:
    """What a contender of the summary has found."""
    rate, gap = row["success_rate"], row["gap_to_best_bound"]
    quartiles = row["lower_quartile"], row["upper_quartile"]
    return {
        "instance": instance_of(row),
        "contender": row["contender"],
        "success": None if rate is None else f"{round(rate * row['runs'])} of {row['runs']}",
        "proven": row["proven"],
        "median": row["median"],
        "quartiles": " to ".join(dict.fromkeys(map(text_of, quartiles))),
        "mean": row.get("mean"),
        "std": short(_without_rounding_error(row.get("std"), row.get("mean"))),
        "unit": row["unit"],
        "gap": None if gap is None else f"{gap:.2%}",
        "hypervolume": row["hypervolume"],
    }


def _without_rounding_error(deviation: float | None, mean: Any) -> float | None:
    return 0.0 if deviation and deviation < 1e-9 * abs(mean) else deviation


def effort_row(row: Row) -> Row:
    """How soon a contender of the summary has found it."""
    return {
        "instance": instance_of(row),
        "contender": row["contender"],
        "seconds a run": short(row["seconds"]),
        "seconds to target": short(row["seconds_to_target"]),
        "evaluations to target": row["evaluations_to_target"],
        "primal integral, median": short(row.get("primal_integral")),
        "primal integral, mean": short(row.get("primal_integral_mean")),
        "primal integral, std": short(row.get("primal_integral_std")),
    }


def pair_rows(tests: Table) -> list[Row]:
    """A row for each pair of contenders, with its test in each measure."""
    rows: dict[tuple[str, ...], Row] = {}
    for test in tests:
        pair = {"instance": instance_of(test), "first": test["first"], "second": test["second"]}
        row = rows.setdefault(tuple(pair.values()), pair)
        row[f"{test['measure']}, wins"] = f"{test['wins']}:{test['losses']}"
        row[f"{test['measure']}, p"] = f"{test['corrected_p']:.2g}{'*' if test['better'] else ''}"
    return list(rows.values())


def rank_rows(ranks: Table) -> list[Row]:
    """A row for each contender, with its average rank in each measure."""
    rows: dict[str, Row] = {}
    for each in ranks:
        row = rows.setdefault(each["contender"], {"contender": each["contender"]})
        row[each["measure"]] = f"{each['average_rank']:.2f}"
    return list(rows.values())


def friedman_row(row: Row) -> Row:
    return {
        **{key: row[key] for key in ("measure", "instances", "contenders")},
        "chi-square": short(row["statistic"]),
        "p": short(row["p"]),
        "p is exact": row["is_exact"],
        "critical difference": f"{row['critical_difference']:.2f}",
    }


def tuning_row(row: Row) -> Row:
    return {
        "instance": instance_of(row),
        "best point": row["contender"],
        **{key: row[key] for key in ("points", "median", "unit", "hypervolume")},
        "primal integral": short(row["primal_integral"]),
    }


def instance_row(row: Row) -> Row:
    shown = {key: each for key, each in row.items() if key != "study"}
    settings = MISSING if row["settings"] == "{}" else row["settings"]
    return shown | {
        "instance": instance_of(row),
        "settings": settings,
        "seeds": _span(row["seeds"]),
    }


def _span(seeds: list[int]) -> str:
    first, last = itemgetter(0, -1)(seeds)
    return f"{first} to {last}" if 2 < len(seeds) == last - first + 1 else text_of(seeds)
