"""Draws the report of a result that was saved earlier."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridbound.output import listed_files, refuse_existing, table_files, write_new
from gridbound.reports.bundle import Bundle
from gridbound.studies import DIAGRAMS, Claim, Diagram, InputError, Instance, Result, opened
from gridbound.studies.core.large_tables import read_large_tables


def redraw(
    given: str | Path | Result,
    out: Path | None,
    instance: Instance | None,
    settings: Mapping[str, Any] | None,
    force: bool,
) -> list[str]:
    """Without `force`, it replaces only the files that this result lists as its own."""
    own: set[str] = set()
    if not isinstance(given, Result):
        given = Path(given) / "result.json" if Path(given).is_dir() else Path(given)
        out = out or given.parent
        own = listed_files(given) if out.resolve() == given.parent.resolve() else own
    if out is None:
        raise InputError("a result that is not in a file needs `out`, the folder for its report")
    claim, warnings = Claim.of(given), list[str]()
    try:
        if isinstance(given, Result):
            result, files = given, table_files(given)
        else:
            result, files = _read_back(given, claim, warnings)
        files |= _bundle(result, claim, instance, settings, warnings).files(warnings)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(
            f"{claim.label}: not a whole result ({cause:.200}); for an answer that was typed in, "
            "use `gridbound check` with --out"
        ) from error
    paths = {out / _as_listed(name, own): content for name, content in files.items()}
    for path, content in paths.items():
        is_same = path.is_file() and path.read_bytes() == content
        refuse_existing(path, force or is_same or path.name in own)
    for path, content in paths.items():
        write_new(path, content, force=True)
    return warnings


class _SavedTables(Mapping[str, Any]):
    """Large tables that are read on first use, since the figures need only a few of them."""

    def __init__(self, content: Mapping[str, Any], folder: Path, names: list[str]) -> None:
        self._content, self._folder, self._names = content, folder, names
        self._read: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name in self._names and name not in self._read:
            self._read |= read_large_tables({**self._content, "large_tables": [name]}, self._folder)
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _read_back(path: Path, claim: Claim, warnings: list[str]) -> tuple[Result, dict[str, bytes]]:
    """Returns the result and the files of its tables. Those of the large tables are copies."""
    content, listed = claim.content, listed_files(path)
    result = Result.from_dict(content, content.get("layouts"))
    files, found, missing = table_files(result), list[str](), list[str]()
    for name in map(str, content.get("large_tables", ())):
        saved = path.with_name(_as_listed(f"{name}.csv", listed))
        if saved.name in listed and saved.is_file():
            files[f"{name}.csv"] = saved.read_bytes()
            found.append(name)
        else:
            missing.append(name)
    if missing:
        warnings.append(
            f"{claim.label}: these large tables are not saved beside it, so any figure that needs "
            f"them is left out: {', '.join(missing)}"
        )
    return replace(result, large_tables=_SavedTables(content, path.parent, found)), files


def _bundle(
    result: Result,
    claim: Claim,
    instance: Instance | None,
    settings: Mapping[str, Any] | None,
    warnings: list[str],
) -> Bundle:
    if instance is not None:
        return Bundle.of(result, opened(instance, claim, settings)[1], warnings)
    if stored := claim.content.get("diagram"):
        return Bundle(result, Diagram.model_validate(stored))
    if result.study in DIAGRAMS:
        warnings.append(f"{claim.label}: holds no network to draw; --instance gives one")
    return Bundle(result)


def _as_listed(name: str, own: set[str]) -> str:
    """It has a prefix where the user had a file of that name."""
    return next((each for each in sorted(own) if str(each).replace("result-", "") == name), name)
