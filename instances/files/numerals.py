"""Parses numbers as spreadsheets write them in different locales."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Self

_NUMERIC = re.compile(r"[-+]?[\d.,][\d., ']*(?:[eE][-+]?\d+)?", re.ASCII)
_EXPONENT = re.compile(r"[-+]?\d+(?:\.\d*)?[eE][-+]?\d+")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")


class Spelt(str):
    """A cell that was stored as a number, so that its decimal point is unambiguous."""


class Printed(float):
    """A number that remembers how it was typed, since 0.900 implies more precision than 0.9."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number


class Numerals:
    """Parses the numbers of one table, inferring its decimal mark from the unambiguous ones."""

    def __init__(self, cells: Iterable[str], delimiter: str, others: Iterable[str] = ()) -> None:
        """`others` may be names or lists, so they are used only if `cells` show no mark."""
        parts = [part for cell in cells if not _is_whole(cell) for part in _parts(cell)]
        marks = set(map(_decimal_mark, parts)) - {None}
        marks = marks or {_decimal_mark(each) for each in others if _NUMERIC.fullmatch(each)} - {
            delimiter
        }
        plain = (part for part in parts if not _MAYBE_THOUSANDS.fullmatch(part))
        self._separators = {each[1] for each in map(_GROUPED.fullmatch, plain) if each} - marks
        self._doubts = {
            ",": "." in marks or "," not in marks,
            ".": "," in marks or (delimiter == ";" and "." not in marks),
        }

    def read(self, name: str, cell: str) -> str:
        """Returns the cell in Python's notation. Raises ValueError if it is ambiguous."""
        if _is_whole(cell):
            return cell
        if isinstance(cell, Spelt):
            return whole_if_exponent(str(cell))
        return "/".join(self._number(name, part) for part in _parts(cell)) or cell

    def _number(self, name: str, part: str) -> str:
        if _MAYBE_THOUSANDS.fullmatch(part) and part[-4] not in self._separators:
            if self._doubts[part[-4]]:
                raise ValueError(
                    f"is '{part[-4]}' in {name} = {part} a decimal mark or a thousands separator? "
                    f"Write {part}0 or {part[:-4]}{part[-3:]}"
                )
        elif grouped := _GROUPED.fullmatch(part):
            part = part.replace(grouped[1], "")
        return whole_if_exponent(part.replace(",", ".") if part.count(",") == 1 else part)


def whole_if_exponent(cell: str) -> str:
    """Rewrites a whole number in exponent form, as NumPy writes bus 2 as 2.0e+00."""
    return f"{float(cell):.0f}" if _EXPONENT.fullmatch(cell) and float(cell).is_integer() else cell


def in_ascii(cell: str) -> str:
    """Converts full-width digits, typographic signs and narrow spaces, but not superscripts."""
    return cell if cell.isascii() else "".join(map(_in_ascii, cell)).translate(_SIGNS)


def _in_ascii(character: str) -> str:
    is_variant = unicodedata.decomposition(character).startswith(("<wide>", "<noBreak>", "<compat"))
    return unicodedata.normalize("NFKC", character) if is_variant else character


def _is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit()


def _parts(cell: str) -> list[str]:
    """Splits a series such as 60/55/50. Returns no parts if any is not a number."""
    parts = [part.strip() for part in in_ascii(cell).split("/")]
    return parts if all(map(_NUMERIC.fullmatch, parts)) else []


def _decimal_mark(part: str) -> str | None:
    if _MAYBE_THOUSANDS.fullmatch(part):
        return None
    if grouped := _GROUPED.fullmatch(part):
        return grouped[2] or {",": ".", ".": ","}.get(grouped[1])
    return "." if "." in part else "," if part.count(",") == 1 else None
