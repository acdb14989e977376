"""Runs a bench, and holds what it found."""

import json
import os
import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from gridbound.benchmark.isolation import processor
from gridbound.benchmark.report import report_of
from gridbound.benchmark.running import Outcomes, Report, run_cells
from gridbound.benchmark.scores import COLUMNS, Contest, contests_of
from gridbound.benchmark.spec import Spec
from gridbound.benchmark.statistics import summary_of, tests_of
from gridbound.output import OutputFolder, as_csv, write_new
from gridbound.studies import MEASURES, Options, Table, solver_version

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
FILES = "runs.csv", "bench.json", "report.md", "convergence.svg", "profiles.svg"

_PACKAGES = "gridbound", "pyomo", "highspy", "deap", "numpy", "scipy"


@dataclass(frozen=True)
class Bench:
    """What a bench found. `tables` gives its runs, summary and tests in pandas."""

    name: str
    environment: dict[str, Any]
    warnings: tuple[str, ...]
    named_tables: Mapping[str, Table] = field(repr=False)
    """`runs`, `summary`, `tests`, `instances` and `formulations`."""
    contests: list[Contest] = field(repr=False)

    @property
    def has_answer(self) -> bool:
        return any(score.has_answer for contest in self.contests for score in contest.scores)

    @cached_property
    def tables(self) -> dict[str, "DataFrame"]:
        return {name: table.to_pandas() for name, table in self.named_tables.items()}

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        about = {"name": self.name, "environment": self.environment, "warnings": [*self.warnings]}
        return {"format_version": FORMAT_VERSION, **about, **self.named_tables}

    def write(self, folder: Path) -> None:
        """The table comes first, so that nothing in the rest can cost it."""
        from gridbound.benchmark.figures import convergence_svg, profiles_svg

        texts: tuple[Callable[[], str], ...] = (
            lambda: as_csv(self.named_tables["runs"]),
            lambda: json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n",
            lambda: report_of(self.name, self.environment, self.named_tables, self.warnings),
            lambda: convergence_svg(self.contests),
            lambda: profiles_svg(self.contests),
        )
        for file, text in zip(FILES, texts, strict=True):
            write_new(folder / file, text(), force=True)


def run_bench(
    spec: Spec, options: Options, folder: OutputFolder | None, report: Report | None
) -> Bench:
    done = run_cells(spec, options, folder, report)
    seconds = monotonic() - options.started + done.earlier_seconds
    contests = contests_of(spec.runs, done)
    tables = {
        "runs": Table(COLUMNS, (score.row for each in contests for score in each.scores)),
        "summary": summary_of(contests),
        "tests": tests_of(contests),
        "instances": _instances(contests),
        "formulations": _formulations(spec, done),
    }
    solvers = dict.fromkeys(run.cell.options["solver"] for run in spec.runs)
    environment = {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": seconds,
        "processor": processor(),
        "cores": os.cpu_count(),
        "memory_gb": _memory_gb(),
        "system": f"{platform.system()} {platform.machine()}",
        "workers": done.workers,
        "is_on_cluster": options.scheduler is not None,
        "versions": {"python": platform.python_version()} | {n: version(n) for n in _PACKAGES},
        "solvers": {name: solver_version(name) for name in solvers},
    }
    warnings = (*done.warnings, *(each for contest in contests for each in contest.warnings))
    return Bench(spec.name, environment, warnings, tables, contests)


def _instances(contests: list[Contest]) -> Table:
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


def _memory_gb() -> float | None:
    try:
        return round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9, 1)
    except (AttributeError, ValueError, OSError):
        return None
