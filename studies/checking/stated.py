"""The values that an answer states, and the record of which ones a check has really covered."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from math import isfinite
from typing import Any, Self

from ...instances.files.numerals import Printed

Place = tuple[str | int, ...]
"""The keys and list positions that lead to a value."""

_RELATIVE_ERROR, _MOST_ROUNDING = 1e-6, 0.05


@dataclass(frozen=True)
class Stated:
    """One part of an answer: a figure, a row, a table, or None where it states nothing.

    A value counts as checked only after `take`, `hold` or `confirm`. All parts of one answer share
    the record of that, and the list of misstatements.
    """

    value: Any
    misstatements: list[str]
    place: Place = ()
    _checked: set[Place] = field(default_factory=set)

    def at(self, *steps: str | int) -> Self:
        """The part under these keys and list positions."""
        value = self.value
        for step in steps:
            if isinstance(value, list):
                value = value[step] if isinstance(step, int) and step < len(value) else None
            else:
                value = value.get(step) if isinstance(value, dict) else None
        return replace(self, value=value, place=(*self.place, *steps))

    def rows(self) -> list[Self]:
        """Each item, if it is a list."""
        return [self.at(row) for row in range(len(self.value))] if type(self.value) is list else []

    def take(self, *keys: str) -> None:
        """Records that the checker took these keys, or else all of it, as its input."""
        self._checked.update([(*self.place, key) for key in keys] or [self.place])

    def hold(self, name: str, found: Any, slack: float = 1e-6) -> None:
        """Compares it with what the checker `found`. Each difference is a misstatement."""
        for part, own, label in self._beside(found, name):
            part.take()
            if difference := _difference(part.value, own, slack):
                self.misstatements.append(f"{label} {difference}")

    def confirm(self, found: Any) -> None:
        """As `hold`, where another value may be as right: one that differs stays unchecked."""
        for part, own, _ in self._beside(found, ""):
            if not _difference(part.value, own, 1e-6):
                part.take()

    def unchecked(self) -> list[str]:
        """The names of all that is not checked: a key, or `key.column` if the rest is checked."""
        touched = {_name(place[:end]) for place in self._checked for end in range(len(place) + 1)}
        names = (
            next((name[:end] for end in range(1, len(name)) if name[:end] not in touched), name)
            for name in dict.fromkeys(map(_name, self._open_places()))
        )
        skipped = len(_name(self.place))
        return list(dict.fromkeys(".".join(name[skipped:] or name[-1:]) for name in names))

    def _parts(self) -> list[Self]:
        return [*map(self.at, self.value)] if isinstance(self.value, dict) else self.rows()

    def _open_places(self) -> Iterator[Place]:
        if self.value is None or self.place in self._checked:
            return
        for part in (parts := self._parts()):
            yield from part._open_places()
        if not parts and self.value != {}:
            yield self.place

    def _beside(self, found: Any, name: str) -> Iterator[tuple[Self, Any, str]]:
        """Each stated value that `found` has a counterpart for, with that and a name for both."""
        value = self.value
        if isinstance(value, dict) and isinstance(found, dict):
            for key in filter(found.__contains__, value):
                yield from self.at(key)._beside(found[key], f"{name}: {key}")
        elif isinstance(value, list) and isinstance(found, list) and 0 < len(value) == len(found):
            for row, own in zip(self.rows(), found, strict=True):
                yield from row._beside(own, name)
        elif value is not None:
            yield self, found, name


def _name(place: Place) -> tuple[str, ...]:
    return tuple(step for step in place if isinstance(step, str))


def _difference(stated: Any, found: Any, slack: float) -> str:
    """The end of a sentence on how they differ, or nothing if they agree."""
    if isinstance(stated, str) and _is_number(found):
        with suppress(ValueError):
            stated = Printed(stated)
    if _is_number(stated) and _is_number(found):
        typed = getattr(stated, "text", stated)
        return (
            "" if agrees(stated, found, slack) else f"is {found:.8g}, not {typed!s:.60} as stated"
        )
    if found is None and isinstance(stated, dict):
        return "is stated, but is no part of this answer"
    return "" if stated == found else f"is {found!r:.60}, not {stated!r:.60} as stated"


def agrees(stated: float, found: float, slack: float = 1e-6) -> bool:
    """Whether a stated figure, which may be rounded at its last digit, is the one found."""
    if not is_figure(stated) or not isfinite(found):
        return False
    exponent = Decimal(getattr(stated, "text", repr(stated))).as_tuple().exponent
    last_digit = 10.0 ** min(int(exponent), 100)
    rounding = min(last_digit / 2, _MOST_ROUNDING * abs(found))
    return abs(stated - found) <= rounding + slack + _RELATIVE_ERROR * abs(found)


def is_figure(value: Any) -> bool:
    return _is_number(value) and abs(value) < 1e100


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
