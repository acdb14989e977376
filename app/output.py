"""Writes results and study files, never over a file that the user may still want."""

import csv
import io
import json
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from gridbound.studies import Checkpoint, CheckpointError, InputError, Result, Table

_RESULT, _CHECKPOINT = "result.json", "checkpoint.jsonl"


class OutputFolder:
    """Made before the run, so that no run ends with nowhere to go. It will write these `files`."""

    def __init__(self, path: Path, force: bool, resume: bool, *files: str) -> None:
        is_begun = (path / _CHECKPOINT).exists()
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

    def checkpoint(self, identity: dict[str, Any]) -> Checkpoint:
        try:
            return Checkpoint(self._path / _CHECKPOINT, identity, self._resume)
        except CheckpointError as error:
            raise InputError(str(error)) from None


class ResultFolder(OutputFolder):
    def __init__(self, path: Path, force: bool, resume: bool = False) -> None:
        super().__init__(path, force, resume, _RESULT)

    def read(self, layouts: dict[str, Any]) -> Result | None:
        """None if it is gone, or no longer whole."""
        try:
            return Result.from_dict(json.loads((self._path / _RESULT).read_bytes()), layouts)
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, result: Result) -> list[str]:
        """Returns warnings. A table never replaces a file that no earlier result wrote."""
        earlier, files, warnings = self._earlier_files(), {}, []
        for name, table in result.named_tables().items():
            file = f"{name}.csv"
            while (self._path / file).exists() and file not in earlier:
                file = f"result-{file}"
            if file != f"{name}.csv":
                warnings.append(f"{self._path / name}.csv is kept, so that table is in {file}")
            files[file] = table
        content = json.dumps({**result.to_dict(), "files": list(files)}, indent=1, allow_nan=False)
        write_new(self._path / _RESULT, content + "\n", self._force)
        for file, table in files.items():
            write_new(self._path / file, as_csv(table), force=True)
        for stale in self._path.glob("*.csv"):
            if stale.name in earlier and stale.name not in files:
                stale.unlink()
        return warnings

    def _earlier_files(self) -> list[str]:
        try:
            return list(json.loads((self._path / _RESULT).read_bytes())["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return []


def result_folder(out: str | Path | None, force: bool, resume: bool) -> ResultFolder | None:
    if out is None:
        require_fresh(resume)
    return None if out is None else ResultFolder(Path(out), force, resume)


def require_fresh(resume: bool) -> None:
    """Of a run with no folder."""
    if resume:
        raise InputError("--resume needs --out, the folder of the run to continue")


def write_new(path: Path, text: str, force: bool) -> None:
    """The file appears whole or not at all."""
    refuse_existing(path, force)
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_text(text, encoding="utf-8", newline="\n")
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists already; add --force to replace it")


def as_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, table.columns, lineterminator="\n")
    writer.writeheader()
    for row in table:
        nested = {key: json.dumps(each) for key, each in row.items() if isinstance(each, list)}
        writer.writerow(row | nested)
    return text.getvalue()
