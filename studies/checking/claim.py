"""An answer to be checked: a saved result, or one that was typed in."""

import json
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, Self

from pydantic import TypeAdapter, ValidationError

from ...instances.arrays import Floats
from ...instances.errors import InputError, suggest
from ...instances.files.numerals import Printed
from ...instances.files.schema import Numbers
from ...instances.files.sources import read_json, read_toml
from ...instances.files.tables import Rows, S, name_columns, records_of, validate_rows
from ...instances.network.network import Origin
from ..core.large_tables import read_large_tables
from ..core.result import FORMAT_VERSION, Result, column_by
from .stated import Stated, agrees, is_figure

__all__ = ["Claim", "agrees", "int_if_whole"]

_OF_A_RESULT = {*Result.__dataclass_fields__, "format_version"} - {"front"}
_OF_A_FILE = {"files", "report_files", "layouts", "diagram", "description", "run_id"}
_NUMBERS: TypeAdapter[tuple[int, ...]] = TypeAdapter(Numbers)


class Claim:
    """An answer's content, with the record of what a checker has compared.

    A typed answer may leave out `solution`, and give its keys directly. `label` names the answer in
    messages.
    """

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
        self.is_typed = not {"format_version", "method"} <= content.keys()
        self.header = Stated({k: content[k] for k in content if k in known}, self.misstatements)
        """The keys beside the solution, such as `objective` and `unit`."""
        self.header.take("format_version", "study", "settings", "description", "solution")
        self._solution = Stated(self.solution, self.misstatements)
        self.large_tables: Callable[[], Mapping[str, Any]] = dict
        """Gives the tables that the JSON only names, in pandas."""
        self._asked = {"objective", "bound", "gap", "settings"}

    @classmethod
    def of(cls, given: str | Path | Result | Mapping[str, Any]) -> Self:
        if isinstance(given, str | Path):
            path = Path(given)
            read = read_toml if path.suffix.lower() == ".toml" else read_json
            claim = cls(read(path, Printed), str(path))
            claim.large_tables = partial(read_large_tables, claim.content, path.parent)
            return claim
        content = given.to_dict() if isinstance(given, Result) else given
        claim = cls(json.loads(json.dumps(content, default=_plain)), "the answer")
        claim.large_tables = partial(dict, given.large_tables if isinstance(given, Result) else {})
        return claim

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The settings that it was made with, overridden by those `given`."""
        own = self.content.get("settings", {})
        if not isinstance(own, Mapping):
            raise InputError(f"{self.label}: 'settings' must be an object")
        if lost := [key for key, value in own.items() if value is None and key not in given]:
            raise InputError(
                f"{self.label}: could not store its setting '{lost[0]}'; give it again"
            )
        return {**own, **given}

    def at(self, *steps: str | int) -> Stated:
        """The part of its solution under these keys and list positions."""
        return self._solution.at(*steps)

    def has(self, key: str) -> bool:
        """Whether its solution states this key. To ask is not to check it."""
        self._asked.add(key)
        return self.solution.get(key) is not None

    def require_answer(self) -> None:
        status = self.content.get("status")
        if self.figure("objective") is None and status in ("infeasible", "no_solution"):
            raise InputError(f"{self.label}: holds no answer; its status is {status}")

    def require(self, *keys: str) -> None:
        """Refuses an answer with none of these keys. The first that it has is the input.

        For a table, `rows` records the columns that the checker takes as its input.
        """
        if not (given := [key for key in keys if self.has(key)]):
            self.unchecked()
            wanted = " or ".join(f"'{key}'" for key in keys)
            raise InputError(f"{self.label}: holds no answer; give {wanted}")
        if not _is_table(self.solution[given[0]]):
            self.at(given[0]).take()

    def figure(self, key: str) -> float | None:
        """A figure beside the solution, such as the objective."""
        value = self.content.get(key)
        if value is not None and not is_figure(value):
            raise InputError(f"{self.label}: {key} = {value!r:.60}: must be a number")
        return value

    def rows(self, key: str, schema: type[S]) -> Rows[S]:
        """A table's rows. The columns that the schema requires count as the checker's input."""
        rows = self.solution[key] if self.has(key) else []
        if rows == []:
            self.at(key).take()
        for row in self.at(key).rows():
            for column in schema.required_keys():
                row.take(column)
        if not self.is_typed and _is_table(rows) and schema.model_config["extra"] == "forbid":
            # A column of a later release is no error, and stays unchecked.
            known = schema.keys()
            rows = [{k: r[k] for k in known if k in r} if isinstance(r, dict) else r for r in rows]
        return validate_rows(Origin(self.label, key), rows, schema)

    def column(self, table: str, by: str, key: str, numbers: Any) -> Floats:
        """A table's column for these buses or rows, with NaN where it states no number."""
        rows = self.solution.get(table)
        stated = [
            row
            for row in (rows if isinstance(rows, list) else ())
            if isinstance(row, dict)
            and type(int_if_whole(row.get(by))) is int
            and is_figure(row.get(key))
        ]
        return column_by(stated, by, key, numbers)

    def branches(self, rows: Any, count: int) -> list[int]:
        """Validates a list of branch rows, which count from 1."""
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
        """Holds these keys of its solution against what the checker `found`.

        Each of `tables` names the column that its rows are matched by. `but` names the columns to
        leave out, with spaces between them.
        """
        for key in filter(self.has, figures):
            self.at(key).hold(key, found.get(key))
        for key in filter(self.has, tables):
            by, rows = tables[key], self.solution[key]
            if not isinstance(rows, list) or not all(isinstance(r, dict) and by in r for r in rows):
                raise InputError(f"{self.label}: '{key}' must be a list of rows, each with '{by}'")
            for name, row, own in self._matched(key, by, found):
                if own is not None:
                    self.refuse_unknown(name, row.value, [*own, *but.split()])
                    own = {column: own[column] for column in own if column not in but.split()}
                row.hold(name, own)

    def confirm(self, found: Mapping[str, Any], **tables: str) -> None:
        """As `compare`, where another value may be as right: one that differs stays unchecked."""
        for key, by in tables.items():
            for _, row, own in self._matched(key, by, found):
                row.confirm(own)

    def hold(self, name: str, stated: Any, found: Any, slack: float = 1e-6) -> None:
        """Compares two values. Only `at(...).hold` also records the stated one as checked."""
        if isinstance(stated, dict) and isinstance(found, dict):
            self.refuse_unknown(name, stated, found)
        Stated(stated, self.misstatements).hold(name, found, slack)

    def refuse_unknown(self, name: str, row: Iterable[str], known: Collection[str]) -> None:
        """Refuses a misspelt column of a typed answer. In a result, it is merely unchecked."""
        for key in row if self.is_typed else ():
            if key not in known and key not in name_columns(known):
                raise InputError(f"{self.label}: {name}: unknown key '{key}'{suggest(key, known)}")

    def unchecked(self, settings: Container[str] = ()) -> list[str]:
        """The keys and columns of its solution that were not checked.

        In a typed answer, a key that seems misspelt, or is one of the `settings`, is refused.
        """
        left = [key for key in self.solution if key not in self._asked]
        absent = self._asked - self.solution.keys() - self.content.keys()
        for key in left if self.is_typed else ():
            if key in settings and not _is_table(self.solution[key]):
                raise InputError(f"{self.label}: '{key}' is a study's key; put it in 'settings'")
            if meant := get_close_matches(key.lower(), absent, n=1, cutoff=0.75):
                raise InputError(f"{self.label}: unknown key '{key}'; the nearest is '{meant[0]}'")
        return self.at().unchecked()

    def _matched(
        self, key: str, by: str, found: Mapping[str, Any]
    ) -> Iterator[tuple[str, Stated, Any]]:
        """Each stated row of a table, with its name and the row found for it."""
        known = {str(int_if_whole(row[by])): row for row in found.get(key, ())}
        for row in self.at(key).rows():
            name = str(int_if_whole(row.at(by).value))
            yield f"{key}, {by} {name}", row, known.get(name)


def int_if_whole(value: Any) -> Any:
    """Reads 1.0 as 1, which pandas writes so when the row also holds fractions."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(row, dict) for row in value)


def _plain(value: Any) -> Any:
    if hasattr(value, "itertuples"):
        return records_of(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
