"""Writes results and study files, never over a file that the user may still want.

Importing it also lets a notebook display results and tables.
"""

import csv
import io
import json
import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from gridbound.studies import (
    Checkpoint,
    CheckpointError,
    InputError,
    Result,
    StudyFile,
    Table,
    replacing,
)
from gridbound.studies.core.large_tables import as_text_cell, large_table_text, read_large_tables
from gridbound.studies.core.result import Displayed

_RESULT, _CHECKPOINT = "result.json", "checkpoint.jsonl"


def _notebook_html(shown: Any) -> str:
    from gridbound.reports.notebook import html_of  # only a notebook pays for Matplotlib

    return html_of(shown)


Displayed.renderer = _notebook_html


class OutputFolder:
    """The folder for a run's checkpoint and `files`, tested before the run takes any time."""

    def __init__(self, path: Path, force: bool, resume: bool, *files: str) -> None:
        is_begun = holds_a_run(path)
        self._path, self._force, self._resume = path, force or (resume and is_begun), resume
        if is_begun and not self._force:
            raise InputError(
                f"{path / _CHECKPOINT} exists already; add --resume to continue that run, or "
                "--force to replace it"
            )
        for file in files:
            refuse_existing(path / file, self._force)
        try:
            path.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=path).close()
        except OSError as error:
            raise InputError(f"{path}: cannot be used as a folder: {error.strerror}") from None

    def checkpoint(
        self,
        identity: dict[str, Any],
        anew: bool = False,
        extends: Callable[[dict[str, Any]], bool] | None = None,
    ) -> Checkpoint:
        """The checkpoint of this run, with its earlier work if it resumes and is not `anew`."""
        try:
            return Checkpoint(
                self._path / _CHECKPOINT, identity, self._resume and not anew, extends
            )
        except CheckpointError as error:
            raise InputError(str(error)) from None


class ResultFolder(OutputFolder):
    """The folder for a study's result, tables and report."""

    def __init__(self, path: Path, force: bool, resume: bool = False) -> None:
        super().__init__(path, force, resume, _RESULT)

    def read(
        self,
        layouts: dict[str, Any] | None,
        accepts: Callable[[dict[str, Any]], bool] = lambda _: True,
    ) -> Result | None:
        """The saved result, if it is there, is whole, and `accepts` passes its content."""
        try:
            content = json.loads((self._path / _RESULT).read_bytes())
            layouts = content.get("layouts") if layouts is None else layouts
            if not accepts(content):
                return None
            return Result.from_dict(content, layouts, read_large_tables(content, self._path))
        except (InputError, OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def write(
        self,
        result: Result,
        file: StudyFile | None = None,
        with_report: bool = True,
        run_id: str | None = None,
    ) -> list[str]:
        """Saves a result, with its report if the study's `file` is given, and returns warnings.

        Nothing replaces a file that no earlier result wrote, or the network that this one read.
        """
        earlier, warnings = listed_files(self._path / _RESULT), list[str]()
        read = Path(getattr(file and file.keys.get("network"), "file", "")).resolve()
        earlier -= {read.name} if read.parent == self._path.resolve() else set()
        tables = self._placed(table_files(result), earlier, warnings)
        content = {**result.to_dict(), "files": list(tables), "layouts": result.layouts()}
        content |= {"run_id": run_id} if run_id else {}
        # The result is safe before anything is drawn, and what is about to be stale stays listed.
        self._store(
            content | {"report_files": sorted(earlier - tables.keys())}, tables, self._force
        )
        drawn: dict[str, bytes] = {}
        if file is not None and with_report:
            from gridbound.reports.bundle import Bundle

            bundle = Bundle.of(result, file, warnings)
            drawn = self._placed(bundle.files(warnings), earlier, warnings)
            content["diagram"] = bundle.diagram and bundle.diagram.model_dump()
        self._store(content | {"report_files": list(drawn)}, drawn, force=True)
        for stale in self._path.iterdir():
            if stale.name in earlier - {*tables, *drawn, _RESULT, _CHECKPOINT} and stale.is_file():
                stale.unlink()
        return warnings

    def _placed(
        self, files: dict[str, bytes], earlier: set[str], warnings: list[str]
    ) -> dict[str, bytes]:
        return {
            free_name(self._path / name, earlier, "result", warnings): content
            for name, content in files.items()
        }

    def _store(self, content: dict[str, Any], files: dict[str, bytes], force: bool) -> None:
        write_new(
            self._path / _RESULT, json.dumps(content, indent=1, allow_nan=False) + "\n", force
        )
        for name, each in files.items():
            write_new(self._path / name, each, force=True)


def free_name(wanted: Path, own: set[str], kind: str, warnings: list[str]) -> str:
    """The file's name, with the prefix `kind-` if a file that is not our `own` has that name."""
    name = wanted.name
    while wanted.with_name(name).exists() and name not in own:
        name = f"{kind}-{name}"
    if name != wanted.name:
        warnings.append(f"{wanted} is kept, so this {kind}'s is {name}")
    return name


def holds_a_run(folder: Path) -> bool:
    return (folder / _CHECKPOINT).exists()


def listed_files(result: Path) -> set[str]:
    """The names of the files that were written with this result.json or bench.json."""
    try:
        content = json.loads(result.read_bytes())
        return {*content["files"], *content.get("report_files", ())}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return set()


def table_files(result: Result) -> dict[str, bytes]:
    """Each table as CSV. One that is not ASCII has the byte-order mark, which Excel needs."""
    texts = {re.sub(r"[^\w -]", "_", n): as_csv(each) for n, each in result.named_tables().items()}
    texts |= {name: large_table_text(each) for name, each in result.large_tables.items()}
    return {
        f"{n}.csv": t.encode("ascii" if t.isascii() else "utf-8-sig", "replace")
        for n, t in texts.items()
    }


def result_folder(out: str | Path | None, force: bool, resume: bool) -> ResultFolder | None:
    if out is None:
        require_fresh(resume)
    return None if out is None else ResultFolder(Path(out), force, resume)


def require_fresh(resume: bool) -> None:
    """Refuses to resume a run that has no folder."""
    if resume:
        raise InputError("--resume needs --out, the folder of the run to continue")


def write_new(path: Path, text: str | bytes, force: bool) -> None:
    """Writes a file, which appears whole or not at all."""
    refuse_existing(path, force)
    with replacing(path) as partial:
        partial.write_bytes(text.encode(errors="replace") if isinstance(text, str) else text)


def refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists already; add --force to replace it")


def as_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, table.columns, lineterminator="\n")
    writer.writeheader()
    for row in table:
        writer.writerow({key: _cell(each) for key, each in row.items()})
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text_cell(value)
    return json.dumps(value) if isinstance(value, list) else value
