"""The rows of a study's table, held against their schema."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import ValidationError

from .errors import InputError, raise_if_any
from .network import Origin
from .schema import Schema, explain

S = TypeVar("S", bound=Schema)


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


@dataclass
class Faults:
    """Bad values, each with a stand-in so that the reading can go on and find the others.

    What is read with a stand-in serves for nothing else: `raise_all` always follows.
    """

    problems: list[str] = field(default_factory=list)
    places: set[str] = field(default_factory=set)
    misleads: bool = False
    """That a stand-in is one that other rows may refer to, so their troubles may be its own."""

    def add(self, place: str, causes: list[str]) -> None:
        self.problems += [f"{place}: {cause}" for cause in causes]
        self.places.add(place)

    def raise_all(self, later: tuple[str, ...] = ()) -> None:
        """With those of the `later` problems that no stand-in can have caused."""
        own = () if self.misleads else (p for p in later if not self._is_at_stand_in(p))
        raise_if_any(list(dict.fromkeys((*self.problems, *own))))

    def _is_at_stand_in(self, problem: str) -> bool:
        parts = problem.split(": ")
        return any(": ".join(parts[:end]) in self.places for end in range(1, len(parts)))


def validate_rows(
    origin: Origin, rows: Any, schema: type[S], faults: Faults | None = None
) -> Rows[S]:
    """Given `faults`, it adds its problems there and goes on if it can."""
    rows = records_of(rows) if hasattr(rows, "notna") else rows
    if not isinstance(rows, list | tuple) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{origin.file}: '{origin.table}' must be a list of rows or a file name")
    found, valid = faults or Faults(), []
    for index, row in enumerate(rows):
        stated = {key: value for key, value in row.items() if value is not None}
        try:
            valid.append(schema.model_validate(stated))
        except ValidationError as error:
            causes = list(explain(error, schema))
            found.add(origin.row(index), [cause for _, cause in causes])
            bad = {key for key, _ in causes}
            found.misleads |= bool(bad & set(schema.required_keys()[:1]) - {"from"})
            valid += stand_in(stated, bad, schema)
    if faults is None or len(valid) < len(rows):
        found.raise_all()
    return Rows(origin, tuple(valid))


def records_of(table: Any) -> list[dict[str, Any]]:
    """Of a pandas table, where NaN marks an empty cell."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def stand_in(keys: dict[str, Any], bad: set[str], schema: type[S]) -> list[S]:
    """With the default or else 1 for each bad value. There may be none that the schema takes."""
    rest = {key: value for key, value in keys.items() if key not in bad}
    for needed in (schema.required_keys(), schema.keys()):
        try:
            return [schema.model_validate(rest | dict.fromkeys(bad & set(needed), 1))]
        except ValidationError:
            continue
    return []
