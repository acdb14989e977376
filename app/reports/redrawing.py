"""Draws the report of a result that was saved earlier."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridbound.output import listed_files, refuse_existing, table_files, write_new
from gridbound.reports.bundle import Bundle
from gridbound.studies import DIAGRAMS, Claim, Diagram, InputError, Instance, Result, opened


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
        result = given if isinstance(given, Result) else _result_of(claim)
        bundle = _bundle(result, claim, instance, settings, warnings)
        files = table_files(result) | bundle.files(warnings)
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


def _result_of(claim: Claim) -> Result:
    return Result.from_dict(claim.content, claim.content.get("layouts"), claim.large_tables())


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
