"""A bench's report, in Markdown."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from gridbound.benchmark.statistics import LEVEL
from gridbound.studies import Table

_BRIEF = "contender", "success", "proven", "median", "gap", "seconds_to_target", "hypervolume"
_ABOUT_RESULTS = """\
A run succeeds if it ends within `target_gap` of its instance's target, which is the best answer of
any run unless the spec gives one. The gap is to the best bound that any run has proven. Figures are
medians over the seeds, in which a run with no answer, or short of the target, counts as the worst:
a dash means that half of the runs or more were such."""
_ABOUT_TESTS = f"""\
Wilcoxon's signed-rank test, paired by seed and two-sided. Holm's method corrects p within each
instance and measure. A contender is called better at a corrected p of {LEVEL} or less, which takes
at least 6 seeds for two contenders and 7 for three."""
_FIGURES = """\
## Convergence

![The shortfall against the effort](convergence.svg)

A line is the median over the seeds, and its band spans the quartiles.

## Performance profiles

![The share of runs that reach the target, against their effort](profiles.svg)

For each instance and seed, a run's effort to target is set against the least of any contender."""


def report_of(
    name: str, environment: Mapping[str, Any], tables: Mapping[str, Table], warnings: Sequence[str]
) -> str:
    parts = [f"# Bench: {name}", *(f"**Warning:** {each}" for each in warnings)]
    parts += ["## Results", _ABOUT_RESULTS, _grid(map(_result, tables["summary"]))]
    if findings := list(findings_of(tables["tests"])):
        parts += ["## Findings", "\n".join(f"- {each}" for each in findings)]
    if failures := failures_of(tables["runs"]):
        parts += ["## Failed runs", _grid(failures)]
    parts += [_FIGURES]
    if tables["tests"]:
        parts += ["## Paired tests", _ABOUT_TESTS, _grid(tables["tests"])]
    if tables["formulations"]:
        parts += ["## Formulations", _grid(tables["formulations"])]
    parts += ["## Instances", _grid(tables["instances"])]
    facts = ({"what": key.replace("_", " "), "value": each} for key, each in environment.items())
    return "\n\n".join([*parts, "## Machine and versions", _grid(facts)]) + "\n"


def findings_of(tests: Table) -> Iterator[str]:
    """A difference in effort is news only where the answers are alike."""
    told = set()
    for row in tests:
        pair = row["study"], row["instance"], row["first"], row["second"]
        if row["better"] and pair not in told:
            told.add(pair)
            (loser,) = {row["first"], row["second"]} - {row["better"]}
            yield (
                f"{row['study']} {row['instance']}: {row['better']} beats {loser} in "
                f"{row['measure']} (p = {row['corrected_p']:.2g})."
            )


def failures_of(runs: Table) -> Table:
    columns = "instance", "method", "solver", "message"
    failed = Counter(tuple(map(row.get, columns)) for row in runs if row["status"] == "failed")
    rows = (dict(zip(columns, key, strict=True), runs=count) for key, count in failed.items())
    return Table((*columns, "runs"), rows)


def brief_tables(summary: Table) -> Iterator[tuple[str, Table]]:
    """For a terminal: one for each instance."""
    for instance, own in groupby(map(_result, summary), itemgetter("instance")):
        rows = list(own)
        yield instance, Table(list(rows[0]), rows, _BRIEF)


def _result(row: dict[str, Any]) -> dict[str, Any]:
    rate, gap = row["success_rate"], row["gap_to_best_bound"]
    quartiles = row["lower_quartile"], row["upper_quartile"]
    return {
        "instance": f"{row['study']} {row['instance']}",
        "contender": row["contender"],
        "success": None if rate is None else f"{round(rate * row['runs'])} of {row['runs']}",
        "proven": row["proven"],
        "median": None if row["median"] is None else f"{_text(row['median'])} {row['unit']}",
        "quartiles": " to ".join(dict.fromkeys(map(_text, quartiles))),
        "gap": None if gap is None else f"{gap:.2%}",
        "seconds_to_target": row["seconds_to_target"] and f"{row['seconds_to_target']:.3g}",
        "evaluations_to_target": row["evaluations_to_target"],
        "hypervolume": row["hypervolume"],
    }


def _grid(table: Iterable[Mapping[str, Any]]) -> str:
    """Without the columns that are empty."""
    rows = [{name: _text(value) for name, value in row.items()} for row in table]
    if not rows:
        return "None."
    columns = [name for name in rows[0] if any(row[name] not in ("-", "{}") for row in rows)]
    lines = [[name.replace("_", " ") for name in columns], ["---"] * len(columns)]
    lines += [[row[name] for name in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(each)}" for key, each in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value)) or "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value + 0:,.6g}"
    return "-" if value is None else " ".join(str(value).split()).replace("|", "\\|")
