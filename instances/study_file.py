"""A study file with its overrides: its keys, and the tables that they hold or name."""

import copy
import tomllib
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from .errors import InputError, raise_if_any
from .network import Network, Origin
from .schema import Schema, explain
from .sheets import Sheet, read_sheet
from .sources import is_packaged, locate, read_toml
from .text import is_guessed

FORMAT_VERSION = 1

S = TypeVar("S", bound=Schema)
Instance = str | Path | Network


@dataclass(frozen=True)
class Rows(Generic[S]):
    origin: Origin
    rows: tuple[S, ...]

    def located(self) -> Iterator[tuple[str, S]]:
        """Each row after the words that point at it."""
        return ((self.origin.row(index), row) for index, row in enumerate(self.rows))

    def known_once(
        self, key: str, known: Container[int], problems: list[str]
    ) -> list[tuple[str, S]]:
        """The rows whose `key` names something known that no earlier row names."""
        seen: dict[int, tuple[str, S]] = {}
        for place, row in self.located():
            value = getattr(row, key)
            if value not in known:
                problems.append(f"{place}: the network has no {key} {value}")
            elif value in seen:
                problems.append(f"{place}: {key} {value} is listed twice")
            else:
                seen[value] = place, row
        return list(seen.values())


class StudyFile:
    """Any instance, seen as a study file: a bare network is one with the single key `network`."""

    def __init__(self, instance: Instance, overrides: Mapping[str, Any] | None = None) -> None:
        self.warnings: list[str] = []
        self.keys: dict[str, Any] = {"network": instance}
        self.is_bare_network = True
        self._toml = Path()
        if isinstance(instance, Network):
            self.name, self.label = Path(instance.file).stem, instance.file
        else:
            path = locate(str(instance), Path())
            self.label = str(instance)
            self.name = self.label if is_packaged(self.label) else path.stem
            if path.suffix.lower() == ".toml":
                self.keys, self._toml, self.is_bare_network = read_toml(path), path, False
            elif path.suffix.lower() != ".m":
                raise InputError(f"{instance}: expected a MATPOWER case (.m) or a study (.toml)")
        self._overridden = {key.split(".")[0] for key in overrides or {}}
        for key, value in (overrides or {}).items():
            _override(self.keys, key, value)
        version = self.keys.pop("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(
                f"{self.label}: format_version is {version!r}; this release reads {FORMAT_VERSION}"
            )

    def require_study(self, study: str) -> None:
        if (kind := self.keys.get("study", study)) != study:
            raise InputError(f"{self.label}: this is a study for {kind}, not for {study}")

    def settings(self, schema: type[S], defaults: Mapping[str, Any] | None = None) -> S:
        try:
            return schema.model_validate({**(defaults or {}), **self.keys})
        except ValidationError as error:
            problems = [f"{self.place(key)}: {cause}" for key, cause in explain(error, schema)]
            raise InputError(*problems) from None

    def varied(self, keys: Mapping[str, Any], label: str, like: str) -> "StudyFile":
        """A copy with other `keys`, whose paths start where those under the key `like` do."""
        other = copy.copy(self)
        other.keys, other.label = {**self.keys, **keys}, label
        other._overridden = self._overridden - set(keys)
        other._overridden |= set(keys) if self.is_overridden(like) else set()
        return other

    def is_overridden(self, key: str) -> bool:
        return key in self._overridden

    def place(self, key: str) -> str:
        return f"{self.label} (overridden)" if self.is_overridden(key) else self.label

    def folder(self, key: str) -> Path:
        """Where a path under this key starts: an override's starts where the user stands."""
        return Path() if self.is_overridden(key) else self._toml.parent

    def sheet_named(self, key: str) -> tuple[Path, str]:
        """The file that `key` names, and the worksheet if it names one."""
        name, _, worksheet = str(self.keys[key]).partition("#")
        return self.folder(key) / name, worksheet

    def table(self, key: str, schema: type[S]) -> Rows[S]:
        """The rows under `key`: inline, a pandas table, or a CSV or Excel file named there."""
        value = self.keys.get(key, [])
        if isinstance(value, str | Path):
            return self.file_table(*self.sheet_named(key), key, schema)
        rows = validate_rows(Origin(self.place(key), key), value, schema)
        return rows if self.is_overridden(key) else self._report_garbling(self._toml, rows)

    def file_table(self, path: Path, worksheet: str, table: str, schema: type[S]) -> Rows[S]:
        sheet = read_sheet(path, worksheet, schema.required_keys())
        self._report_unknown_columns(path, sheet, schema.keys())
        known = set(schema.keys())
        rows = [{name: row[name] for name in known & row.keys()} for row in sheet.rows]
        origin = Origin(str(path), table, tuple(sheet.lines))
        return self._report_garbling(path, validate_rows(origin, rows, schema))

    def _report_garbling(self, path: Path, table: Rows[S]) -> Rows[S]:
        names = (getattr(row, "name", None) or "" for row in table.rows)
        if (name := next((each for each in names if not each.isascii()), "")) and is_guessed(path):
            self.warnings.append(
                f"{path}: not UTF-8, so it is read as Windows-1252; if a name such as '{name}' is "
                "garbled, save it as UTF-8"
            )
        return table

    def _report_unknown_columns(self, path: Path, sheet: Sheet, known: list[str]) -> None:
        absent = [name for name in known if name not in sheet.header]
        for name in sheet.header:
            if name in known:
                continue
            # Ignoring a misspelt column would quietly put defaults in place of its values.
            if meant := get_close_matches(name, absent, n=1):
                raise InputError(f"{path}: unknown column '{name}'; the nearest is '{meant[0]}'")
            self.warnings.append(f"{path}: the column '{name}' is left out")


def validate_rows(origin: Origin, rows: Any, schema: type[S]) -> Rows[S]:
    if hasattr(rows, "notna"):  # a pandas table, where NaN marks an empty cell
        rows = rows.astype(object).where(rows.notna(), None).to_dict("records")
    if not isinstance(rows, list | tuple) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{origin.file}: '{origin.table}' must be a list of rows or a file name")
    valid: list[S] = []
    problems: list[str] = []
    for index, row in enumerate(rows):
        try:
            valid.append(schema.model_validate({k: v for k, v in row.items() if v is not None}))
        except ValidationError as error:
            problems += [f"{origin.row(index)}: {cause}" for _, cause in explain(error, schema)]
    raise_if_any(problems)
    return Rows(origin, tuple(valid))


def parse_override(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"'{text}' is not of the form KEY=VALUE")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def _override(keys: dict[str, Any], dotted: str, value: Any) -> None:
    """Sets `wind.bins`, or `branches.3.rating_mw`, whose rows count from 1."""
    *path, last = dotted.split(".")
    holder: Any = keys
    for part in path:
        slot = _slot(holder, part, dotted)
        inner = holder.get(slot, {}) if isinstance(holder, dict) else holder[slot]
        holder[slot] = copy.copy(inner)  # the caller may still own it
        holder = holder[slot]
    holder[_slot(holder, last, dotted)] = value


def _slot(holder: Any, part: str, dotted: str) -> Any:
    if isinstance(holder, dict) and not part.isdecimal():
        return part
    if isinstance(holder, list) and part.isdecimal() and 1 <= int(part) <= len(holder):
        return int(part) - 1
    raise InputError(f"cannot set '{dotted}': the study file has no inline entry '{part}' there")
