"""Runs a bench, and holds what it found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from gridbound.benchmark.environment import library_versions, machine
from gridbound.benchmark.running import Report, run_cells
from gridbound.benchmark.scores import Contest, contests_of
from gridbound.benchmark.spec import Spec
from gridbound.benchmark.tables import tables_of
from gridbound.output import OutputFolder
from gridbound.reports.document import Document
from gridbound.studies import Options, Table

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
FILES = "runs.csv", "bench.json", "report.md", "convergence.svg", "profiles.svg"
"""The files that always have these names. Any other gets a prefix if its name is taken."""


@dataclass(frozen=True)
class Bench:
    """What a bench found. `tables` gives its tables in pandas, and a notebook shows its report."""

    name: str
    environment: dict[str, Any]
    warnings: tuple[str, ...]
    named_tables: Mapping[str, Table] = field(repr=False)
    """docs/bench.md describes each."""
    contests: list[Contest] = field(repr=False)

    @property
    def has_answer(self) -> bool:
        return any(score.has_answer for contest in self.contests for score in contest.scores)

    @cached_property
    def tables(self) -> dict[str, "DataFrame"]:
        return {name: table.to_pandas() for name, table in self.named_tables.items()}

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. It has every table but the long `histories`."""
        about = {"name": self.name, "environment": self.environment, "warnings": [*self.warnings]}
        tables = {name: each for name, each in self.named_tables.items() if name != "histories"}
        return {"format_version": FORMAT_VERSION, **about, **tables}

    def document(self) -> Document:
        """The content of its report."""
        from gridbound.benchmark.report.content import document_of

        tables = self.named_tables
        return document_of(self.name, self.environment, tables, self.warnings, self.contests)

    def write(self, folder: Path) -> list[str]:
        """Writes its tables, figures and report into a folder, and returns warnings."""
        from gridbound.benchmark.report.files import write_files

        return write_files(folder, self, set(FILES))

    def _repr_html_(self) -> str:
        from gridbound.reports.notebook import document_html

        return document_html(self.document())


def run_bench(
    spec: Spec, options: Options, folder: OutputFolder | None, report: Report | None
) -> Bench:
    """Runs a spec, with its checkpoint in the `folder` if there is one."""
    done = run_cells(spec, options, folder, report)
    environment = {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": monotonic() - options.started + done.earlier_seconds,
        **machine(),
        "workers": done.workers,
        "is_on_cluster": options.scheduler is not None,
        "versions": library_versions(),
        "solvers": done.solvers,
    }
    contests = contests_of(spec.runs, done)
    warnings = (*done.warnings, *(each for contest in contests for each in contest.warnings))
    return Bench(spec.name, environment, warnings, tables_of(spec, done, contests), contests)
