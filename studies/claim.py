"""An answer to be checked: a saved result, or one that was typed in."""

import json
from collections.abc import Container, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from difflib import get_close_matches
from math import isfinite
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

from ..instances.arrays import Floats
from ..instances.errors import InputError, suggest
from ..instances.network import Origin
from ..instances.numerals import Printed
from ..instances.schema import Numbers
from ..instances.sources import read_json, read_toml
from ..instances.tables import Rows, S, records_of, validate_rows
from .result import FORMAT_VERSION, Result, column_by

_OF_A_RESULT = {*Result.__dataclass_fields__, "format_version"} - {"front"}
_OF_A_FILE = {"files", "report_files", "layouts", "diagram", "description", "run_id"}
_NUMBERS: TypeAdapter[tuple[int, ...]] = TypeAdapter(Numbers)
_RELATIVE_ERROR, _MOST_ROUNDING = 1e-6, 0.05


class Claim:
    """A typed one may leave out `solution`, and give its keys directly."""

    def __init__(self, content: Any, label: str) -> None:
        if not isinstance(content, Mapping) or not isinstance(content.get("solution", {}), Mapping):
            raise InputError(f"{label}: an answer is an object, as in result.json")
        if (version := content.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(
                f"{label}: format_version is {version!r}; this release reads {FORMAT_VERSION}"
            )
        self.label, self.content = label, content
        known = _OF_A_RESULT | _OF_A_FILE | ({"front"} if "solution" in content else set())
        self.solution = {key: each for key, each in content.items() if key not in known}
        self.solution |= content.get("solution", {})
        self.misstatements: list[str] = []
        self._asked = {"objective", "bound", "gap", "settings"}

    @classmethod
    def of(cls, given: str | Path | Result | Mapping[str, Any]) -> Self:
        if isinstance(given, str | Path):
            path = Path(given)
            read = read_toml if path.suffix.lower() == ".toml" else read_json
            return cls(read(path, Printed), str(path))
        content = given.to_dict() if isinstance(given, Result) else given
        return cls(json.loads(json.dumps(content, default=_plain)), "the answer")

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those that it was made under, unless others are given."""
        own = self.content.get("settings", {})
        if not isinstance(own, Mapping):
            raise InputError(f"{self.label}: 'settings' must be an object")
        if lost := [key for key, value in own.items() if value is None and key not in given]:
            raise InputError(
                f"{self.label}: could not store its setting '{lost[0]}'; give it again"
            )
        return {**own, **given}

    def has(self, key: str) -> bool:
        self._asked.add(key)
        return self.solution.get(key) is not None

    def require_answer(self) -> None:
        status = self.content.get("status")
        if self.figure("objective") is None and status in ("infeasible", "no_solution"):
            raise InputError(f"{self.label}: holds no answer; its status is {status}")

    def require(self, *keys: str) -> None:
        """At least one of them."""
        if not [key for key in keys if self.has(key)]:
            self.unchecked()
            wanted = " or ".join(f"'{key}'" for key in keys)
            raise InputError(f"{self.label}: holds no answer; give {wanted}")

    def figure(self, key: str) -> float | None:
        """Of the result itself, such as its objective."""
        value = self.content.get(key)
        if value is not None and not _is_figure(value):
            raise InputError(f"{self.label}: {key} = {value!r:.60}: must be a number")
        return value

    def rows(self, key: str, schema: type[S]) -> Rows[S]:
        rows = self.solution[key] if self.has(key) else []
        return validate_rows(Origin(self.label, key), rows, schema)

    def column(self, table: str, by: str, key: str, numbers: Any) -> Floats:
        """For each of these buses or rows, and NaN where it states no number."""
        rows = self.solution.get(table)
        stated = [
            row
            for row in (rows if isinstance(rows, list) else ())
            if isinstance(row, dict)
            and type(int_if_whole(row.get(by))) is int
            and _is_figure(row.get(key))
        ]
        return column_by(stated, by, key, numbers)

    def branches(self, rows: Any, count: int) -> list[int]:
        """A list of rows, from 1."""
        try:
            numbers = _NUMBERS.validate_python(rows)
        except ValidationError:
            raise InputError(f"{self.label}: {rows!r:.60} is no list of branches' rows") from None
        if beyond := [row for row in numbers if not 1 <= row <= count]:
            raise InputError(
                *(f"{self.label}: branch {n} is not one of rows 1 to {count}" for n in beyond)
            )
        return sorted(set(numbers))

    def compare(
        self, found: Mapping[str, Any], *figures: str, but: str = "", **tables: str
    ) -> None:
        """Holds what it states against what was `found`, `but` for one column.

        Each table's rows go by the column that is named for it.
        """
        for key in filter(self.has, figures):
            self.hold(key, self.solution[key], found.get(key))
        for key in filter(self.has, tables):
            by, rows = tables[key], self.solution[key]
            if not isinstance(rows, list) or not all(isinstance(r, dict) and by in r for r in rows):
                raise InputError(f"{self.label}: '{key}' must be a list of rows, each with '{by}'")
            known = {str(int_if_whole(row[by])): row for row in found.get(key, ())}
            for row in rows:
                own = {column: each for column, each in row.items() if column != but}
                name = str(int_if_whole(row[by]))
                self.hold(f"{key}, {by} {name}", own, known.get(name))

    def hold(self, name: str, stated: Any, found: Any, slack: float = 1e-6) -> None:
        self.misstatements += self._differences(name, stated, found, slack)

    def unchecked(self, settings: Container[str] = ()) -> list[str]:
        """The keys that no one asked for. One that seems misspelt or misplaced is refused."""
        left = [key for key in self.solution if key not in self._asked]
        absent = self._asked - self.solution.keys() - self.content.keys()
        is_typed = not {"format_version", "method"} <= self.content.keys()
        for key in left if is_typed else ():
            rows = self.solution[key]
            is_table = isinstance(rows, list) and any(isinstance(row, dict) for row in rows)
            if key in settings and not is_table:
                raise InputError(f"{self.label}: '{key}' is a study's key; put it in 'settings'")
            if meant := get_close_matches(key.lower(), absent, n=1, cutoff=0.75):
                raise InputError(f"{self.label}: unknown key '{key}'; the nearest is '{meant[0]}'")
        return left

    def _differences(self, name: str, stated: Any, found: Any, slack: float) -> Iterator[str]:
        if isinstance(stated, str) and _is_number(found):
            with suppress(ValueError):
                stated = Printed(stated)
        if isinstance(stated, dict) and isinstance(found, dict):
            for key, value in stated.items():
                if key not in found:
                    raise InputError(
                        f"{self.label}: {name}: unknown key '{key}'{suggest(key, found)}"
                    )
                yield from self._differences(f"{name}: {key}", value, found[key], slack)
        elif isinstance(stated, list) and isinstance(found, list) and len(stated) == len(found):
            for own, other in zip(stated, found, strict=True):
                yield from self._differences(name, own, other, slack)
        elif _is_number(stated) and _is_number(found):
            if not agrees(stated, found, slack):
                typed = getattr(stated, "text", stated)
                yield f"{name} is {found:.8g}, not {typed!s:.60} as stated"
        elif found is None and isinstance(stated, dict):
            yield f"{name} is stated, but is no part of this answer"
        elif stated is not None and stated != found:
            yield f"{name} is {found!r:.60}, not {stated!r:.60} as stated"


def agrees(stated: float, found: float, slack: float = 1e-6) -> bool:
    """A printed figure may be rounded at its last digit."""
    if not _is_figure(stated) or not isfinite(found):
        return False
    exponent = Decimal(getattr(stated, "text", repr(stated))).as_tuple().exponent
    last_digit = 10.0 ** min(int(exponent), 100)
    rounding = min(last_digit / 2, _MOST_ROUNDING * abs(found))
    return abs(stated - found) <= rounding + slack + _RELATIVE_ERROR * abs(found)


def int_if_whole(value: Any) -> Any:
    """pandas writes 1 as 1.0 when the row also holds fractions."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_figure(value: Any) -> bool:
    return _is_number(value) and abs(value) < 1e100


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    if hasattr(value, "itertuples"):
        return records_of(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
