"""Validates the rows of a study's table against their schema."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from ..errors import InputError, raise_if_any
from ..network.names import Names
from ..network.network import Origin
from .schema import Schema, explain

S = TypeVar("S", bound=Schema)


@dataclass(frozen=True)
class Rows(Generic[S]):
    origin: Origin
    rows: tuple[S, ...]

    def located(self) -> Iterator[tuple[str, S]]:
        """Yields each row's location, for error messages, and the row."""
        return ((self.origin.row(index), row) for index, row in enumerate(self.rows))

    def known_once(
        self, key: str, known: Container[int], problems: list[str]
    ) -> list[tuple[str, S]]:
        """Returns the rows whose `key` is known and not repeated, and reports the others."""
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


@dataclass
class Faults:
    """Collects bad values. Each gets a placeholder, so that reading goes on and finds the rest.

    Data read with a placeholder is never used: `raise_all` always follows.
    """

    problems: list[str] = field(default_factory=list)
    places: set[str] = field(default_factory=set)
    misleads: bool = False
    """Whether other rows may refer to a placeholder, which may then cause their errors."""

    def add(self, place: str, causes: list[str]) -> None:
        self.problems += [f"{place}: {cause}" for cause in causes]
        self.places.add(place)

    def raise_all(self, later: tuple[str, ...] = ()) -> None:
        """Raises the problems, with those `later` ones that no placeholder can have caused."""
        own = () if self.misleads else (p for p in later if not self._is_at_stand_in(p))
        raise_if_any(list(dict.fromkeys((*self.problems, *own))))

    def _is_at_stand_in(self, problem: str) -> bool:
        parts = problem.split(": ")
        return any(": ".join(parts[:end]) in self.places for end in range(1, len(parts)))


def validate_rows(
    origin: Origin,
    rows: Any,
    schema: type[S],
    faults: Faults | None = None,
    names: Names | None = None,
) -> Rows[S]:
    """Validates the rows. Given `faults`, it records problems there and continues if it can.

    With `names`, a cell may give an element of the network by its name.
    """
    rows = records_of(rows) if hasattr(rows, "notna") else rows
    if not isinstance(rows, list | tuple) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{origin.file}: '{origin.table}' must be a list of rows or a file name")
    found, valid, shown = faults or Faults(), [], name_columns(schema.keys())
    for index, row in enumerate(rows):
        stated = {
            key: value for key, value in row.items() if value is not None and key not in shown
        }
        try:
            valid.append(schema.model_validate(stated, context=names))
        except ValidationError as error:
            causes = list(explain(error, schema))
            found.add(origin.row(index), [cause for _, cause in causes])
            bad = {key for key, _ in causes}
            found.misleads |= bool(bad & set(schema.required_keys()[:1]) - {"from"})
            valid += stand_in(stated, bad, schema, names)
    if faults is None or len(valid) < len(rows):
        found.raise_all()
    return Rows(origin, tuple(valid))


def name_columns(columns: Iterable[str]) -> set[str]:
    """Returns the columns of names that a result may have beside these. Input ignores them."""
    own = set(columns)
    return {f"{column}_name" for column in own} - own


def with_hour_column(table: Any) -> Any:
    """Makes a pandas table's index its column `hour`, if it has that name or holds time stamps."""
    index = table.index
    is_hours = index.dtype.kind == "M" or str(index.name).lower() == "hour"
    if not is_hours or any(str(name).lower() == "hour" for name in table.columns):
        return table
    return table.rename_axis("hour").reset_index()


def is_time_series(value: Any) -> bool:
    """Whether it is a pandas table by hour."""
    if not hasattr(value, "itertuples"):
        return False
    return any(str(name).lower() == "hour" for name in with_hour_column(value[:0]).columns)


def records_of(table: Any) -> list[dict[str, Any]]:
    """Converts a pandas table to a list of rows, with None for NaN."""
    table = with_hour_column(table)
    return table.astype(object).where(table.notna(), None).to_dict("records")


def stand_in(
    keys: dict[str, Any], bad: set[str], schema: type[S], names: Names | None = None
) -> list[S]:
    """Returns a placeholder row, with the default or 1 for each bad value, if that is valid."""
    rest = {key: value for key, value in keys.items() if key not in bad}
    for needed in (schema.required_keys(), schema.keys()):
        try:
            return [
                schema.model_validate(rest | dict.fromkeys(bad & set(needed), 1), context=names)
            ]
        except ValidationError:
            continue
    return []
