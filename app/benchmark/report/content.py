"""What the report of a bench says, whatever its format."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from gridbound.benchmark.report import figures, sensitivity
from gridbound.benchmark.report import tables as shown
from gridbound.benchmark.scores import Contest
from gridbound.benchmark.statistics import LEVEL, MOST_PAIRED, seeds_needed
from gridbound.instances.errors import list_some
from gridbound.reports.document import (
    Block,
    Document,
    Drawing,
    Heading,
    Items,
    Paragraph,
    TextTable,
)
from gridbound.reports.markdown import markdown_of
from gridbound.studies import Table

Tables = Mapping[str, Table]

_MOST_FINDINGS = 100
_ABOUT_RESULTS = """\
A run succeeds if it ends within target_gap of its instance's target, which is the best answer of
any run unless the spec gives one. In a median, a run with no answer, or short of the target, counts
as the worst: a dash means that half of the runs or more were such. A mean and its standard
deviation (std) need every run."""
_RESULTS = """\
The objective over the seeds. The gap is the median distance to the best bound of any run."""
_EFFORT = """\
The median time of a run, the median effort to reach the target, and the primal integral: the gap to
the best answer, integrated over the budget in seconds, or in evaluations if there is no time limit.
Less is better."""
_CONVERGENCE = """\
The distance to the target against the effort. A line is the median over the seeds, and its band
spans the quartiles."""
_PROFILES = """\
Performance profiles. For each instance and seed, a run's effort to target is divided by the least
of any contender."""
_TESTS = f"""\
Wilcoxon's signed-rank test, paired by seed and two-sided: the wins and losses of the first
contender, and p after Holm's correction within each instance and measure. A star marks a p of
{LEVEL} or less."""
_RANKS = "The average rank across the instances, by the median of each measure. The best is 1."
_FRIEDMAN = f"Friedman's test, and Nemenyi's critical difference (CD) at the level {LEVEL}."
_DIAGRAM = """\
Critical-difference diagram of the average ranks. A bar joins contenders that do not differ
significantly."""
_TUNING = """\
The best point of each grid of parameters, by the median objective and then the primal integral. It
was chosen on these seeds, so confirm it on others."""
_PARAMS = """\
The objective against each parameter. A dot is the median of one point of the grid. The line joins
the best points, whose bars span the quartiles."""
_SETTINGS = "The objective against each setting: the median, with a bar that spans the quartiles."


def document_of(
    name: str,
    environment: Mapping[str, Any],
    tables: Tables,
    warnings: Sequence[str],
    contests: Sequence[Contest] = (),
) -> Document:
    """The report of a bench. Its figures are drawn from the `contests`."""
    facts = ({"what": key.replace("_", " "), "value": each} for key, each in environment.items())
    blocks = [
        Items(warnings, are_warnings=True),
        *_results(tables),
        *_section("Findings", _findings(tables)),
        *_section("Failed runs", [_failures(tables["runs"])]),
        *_section("Sensitivity", _sensitivity(tables, contests)),
        *_section("Across instances", _across_instances(tables)),
        Heading("Convergence"),
        Drawing("convergence", _CONVERGENCE, partial(figures.convergence_figure, contests)),
        Drawing("profiles", _PROFILES, partial(figures.profiles_figure, contests)),
        *_section("Paired tests", [_pairs(tables)]),
        *_section("Formulations", [_formulations(tables["formulations"])]),
        *_section("Instances", [_instances(tables["instances"])]),
        Heading("Machine and versions"),
        TextTable.of("environment", "The machine and the versions.", facts),
    ]
    return Document(f"Bench: {name}", list(filter(_has_content, blocks)))


def report_of(
    name: str, environment: Mapping[str, Any], tables: Tables, warnings: Sequence[str]
) -> str:
    """The report in Markdown, from a bench's tables alone."""
    return markdown_of(document_of(name, environment, tables, warnings))


def _has_content(block: Block) -> bool:
    if isinstance(block, Items):
        return bool(block.texts)
    return bool(block.rows) if isinstance(block, TextTable) else True


def _section(title: str, blocks: Iterator[Block] | list[Block]) -> list[Block]:
    kept = list(filter(_has_content, blocks))
    return [Heading(title), *kept] if kept else []


def _results(tables: Tables) -> Iterator[Block]:
    summary = tables["summary"]
    yield Heading("Results")
    yield Paragraph(_ABOUT_RESULTS if summary else "No run has ended.")
    yield TextTable.of("results", _RESULTS, map(shown.result_row, summary), is_grouped=True)
    efforts = TextTable.of("effort", _EFFORT, map(shown.effort_row, summary), is_grouped=True)
    if len(efforts.columns) > 2:
        yield efforts


def _findings(tables: Tables) -> Iterator[Block]:
    tests = shown.paired_tests(tables)
    findings = list(shown.findings_of(tests))
    yield Items(findings[:_MOST_FINDINGS])
    if len(findings) > _MOST_FINDINGS:
        yield Paragraph(f"The tables of tests hold {len(findings) - _MOST_FINDINGS:,} more.")
    if tests and not findings:
        yield Paragraph("No paired test finds a significant difference.")
    for needed, instances in _short_of_seeds(tests).items():
        yield Paragraph(
            f"There are too few seeds for a paired test to be significant on "
            f"{list_some(instances)}: with so many contenders, that takes at least {needed}."
        )
    contenders = Counter(map(shown.instance_of, tables["summary"]))
    if crowded := [name for name, count in contenders.items() if count > MOST_PAIRED]:
        yield Paragraph(
            f"More than {MOST_PAIRED} contenders are not tested in pairs: {list_some(crowded)}."
        )


def _short_of_seeds(tests: Table) -> dict[int, list[str]]:
    """The instances whose tests cannot be significant, by the seeds that they would need."""
    families: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in tests:
        families.setdefault((shown.instance_of(row), row["measure"]), []).append(row)
    short: dict[int, dict[str, None]] = {}
    for (instance, _), rows in families.items():
        needed = seeds_needed(len({row[key] for row in rows for key in ("first", "second")}))
        if all(row["pairs"] < needed and not row["better"] for row in rows):
            short.setdefault(needed, {})[instance] = None
    return {needed: list(instances) for needed, instances in short.items()}


def _failures(runs: Table) -> TextTable:
    return TextTable.of("failures", "The runs that failed, by cause.", shown.failures_of(runs))


def _sensitivity(tables: Tables, contests: Sequence[Contest]) -> Iterator[Block]:
    best = map(shown.tuning_row, tables.get("tuning", ()))
    yield TextTable.of("tuning", _TUNING, best, is_grouped=True)
    for name, caption, panels in (
        ("tuning", _PARAMS, sensitivity.param_panels(contests, tables["summary"])),
        ("sensitivity", _SETTINGS, sensitivity.settings_panels(contests, tables["summary"])),
    ):
        drawn = panels[: sensitivity.MOST_PANELS]
        if len(drawn) < len(panels):
            caption += f" These are the first {len(drawn)} of {len(panels)} panels."
        if drawn:
            yield Drawing(name, caption, partial(sensitivity.sensitivity_figure, drawn))


def _across_instances(tables: Tables) -> Iterator[Block]:
    tests, ranks = tables.get("friedman", Table(())), tables.get("ranks", Table(()))
    measures: dict[str, list[str]] = {}
    for row in tests:
        measures.setdefault(row["message"], []).append(row["measure"])
    yield Items([f"By {' and '.join(names)}: {message}" for message, names in measures.items()])
    if made := [row for row in tests if row["p"] is not None]:
        yield Drawing("ranks", _DIAGRAM, partial(figures.ranks_figure, made, ranks))
        yield TextTable.of("ranks", _RANKS, shown.rank_rows(ranks))
        yield TextTable.of("friedman", _FRIEDMAN, map(shown.friedman_row, made))


def _pairs(tables: Tables) -> TextTable:
    rows = shown.pair_rows(shown.paired_tests(tables))
    return TextTable.of("tests", _TESTS, rows, is_grouped=True)


def _formulations(table: Table) -> TextTable:
    rows = (
        {key: each for key, each in row.items() if key != "study"}
        | {"instance": shown.instance_of(row)}
        for row in table
    )
    caption = "The size and the root bound of each formulation."
    return TextTable.of("formulations", caption, rows, is_grouped=True)


def _instances(table: Table) -> TextTable:
    caption = "The instances, with their budgets and targets."
    return TextTable.of("instances", caption, map(shown.instance_row, table), is_grouped=True)
