"""Reads a study's time series: load by bus or area, and availability and cost by generator."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from numbers import Integral
from typing import Any, Literal

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, raise_if_any
from ..files.series import WideTable, read_wide_table
from ..files.study_file import StudyFile
from ..network.network import Network, Origin

Column = Literal["bus", "area", "generator"]

SERIES: dict[str, Column] = {
    "hourly_area_load": "area",
    "hourly_load": "bus",
    "hourly_availability": "generator",
    "hourly_cost": "generator",
}
"""The key of each table, with what its columns stand for."""
REACTIVE_LOAD = "hourly_reactive_load"
"""The key of a table by bus that only a study of AC power flows reads."""

_WHOLE = re.compile(r"[-+]?\d{1,15}(\.0*|[.\d]*e\+?\d\d?)?", re.ASCII | re.IGNORECASE)
_TIME_STAMP = re.compile(r".*\d\D+\d.*")
_WORDS = {"bus": "bus", "area": "area", "generator": "gen(?:erator)?"}
_HOUR_S, _ROUNDING_S = 3600, 1


@dataclass(frozen=True)
class Series:
    """A table of time series, with a row for each hour in order."""

    origin: Origin
    elements: Ints
    """The row index of each column's bus or generator, or the number of its area."""
    values: Floats
    labels: tuple[str, ...]
    """The time stamp of each hour, if it has them."""

    @property
    def place(self) -> str:
        return f"{self.origin.file}: {self.origin.table}"


def read_series(
    study: StudyFile, network: Network, kinds: Mapping[str, Column] = SERIES
) -> dict[str, Series]:
    """Returns those of these tables that the study gives, by key."""
    found, problems = {}, list[str]()
    for key in (key for key in kinds if study.keys.get(key) is not None):
        try:
            table = read_wide_table(study, key)
            elements = _elements(study, network, table, kinds[key])
            order, labels = _order(study, table)
            found[key] = Series(table.origin, elements, table.values[order], labels)
        except InputError as error:
            problems += error.problems
    raise_if_any(problems)
    return found


def moment(label: str) -> datetime | None:
    """Returns the time of an ISO time stamp. In other forms, day and month cannot be told apart."""
    try:
        return datetime.fromisoformat(label)
    except ValueError:
        return None


def _elements(study: StudyFile, network: Network, table: WideTable, kind: Column) -> Ints:
    buses = network.buses
    known = {
        "bus": {number: row for row, number in enumerate(buses.number.tolist())},
        "area": {area: area for area in buses.area.tolist()},
        "generator": {row + 1: row for row in range(len(network.generators.bus))},
    }[kind]
    headings: dict[int, Any] = {}
    problems, unit = [], "mvar" if table.origin.table == REACTIVE_LOAD else "mw"
    for heading in table.columns:
        place = f"{table.origin.file}: {table.origin.table}, column '{heading}'"
        try:
            number = _number(study, network, kind, heading, unit)
        except ValueError as error:
            problems.append(f"{place}: {error}")
            continue
        if number not in known:
            problems.append(f"{place}: the network has no {kind} {number}")
        elif number in headings:
            problems.append(f"{place}: the column '{headings[number]}' is of the same {kind}")
        headings[number] = heading
    raise_if_any(problems)
    return np.array([known[number] for number in headings])


def _number(study: StudyFile, network: Network, kind: Column, heading: Any, unit: str) -> int:
    """Returns the number that a heading stands for: `5`, `Bus 5 (MW)`, or the user's own name."""
    text, names = str(heading).strip(), study.names
    given = heading if isinstance(heading, Integral) else text
    # In another tool's network, `gen 3` is a name, and is not the third generator.
    if kind != "area" and names and (network.buses.origin.elements or names.knows(kind, text)):
        return int(float(names.number(kind, given, follows_merge=False)))
    pattern = rf"(?:{_WORDS[kind]}[ _]?)?(-?[0-9]{{1,15}})(?:\.0)?(?:[ _]?[(\[]?{unit}[)\]]?)?"
    if found := re.fullmatch(pattern, text, re.IGNORECASE):
        return int(found[1])
    if kind != "area" and names:
        names.number(kind, text)  # raises, with the nearest name
    raise ValueError(f"a heading must be the number of {'an' if kind == 'area' else 'a'} {kind}")


def _order(study: StudyFile, table: WideTable) -> tuple[Ints, tuple[str, ...]]:
    """Returns the row of each hour, and the time stamps if the column `hour` holds such."""
    origin, cells = table.origin, table.hours
    are_numbers = _whole(cells[0]) is not None
    row_of: dict[int | str, int] = {}
    problems = []
    for row, cell in enumerate(cells):
        hour = _whole(cell) if are_numbers else cell if _TIME_STAMP.fullmatch(cell) else None
        if hour is None:
            wanted = "a whole number" if are_numbers else "a number from 1 or a time stamp"
            problems.append(f"{origin.row(row)}: hour is '{cell:.40}', not {wanted}")
        elif isinstance(hour, int) and hour < 1:
            problems.append(f"{origin.row(row)}: hour is {hour}, but hours count from 1")
        elif row_of.setdefault(hour, row) != row:
            problems.append(f"{origin.row(row)}: hour {hour} is listed twice")
    raise_if_any(problems)
    if not are_numbers:
        study.warnings += _uneven_steps(origin, cells)
        return np.arange(len(cells)), tuple(cells)
    hours = sorted(map(int, row_of))
    raise_if_any(
        [
            f"{origin.row(row_of[after])}: hour is {after}, but hour {before + 1} is missing"
            for before, after in pairwise([0, *hours])
            if after > before + 1
        ]
    )
    return np.array([row_of[hour] for hour in hours]), ()


def _whole(cell: str) -> int | None:
    try:
        number = float(cell.replace(",", ".")) if _WHOLE.fullmatch(cell.replace(",", ".")) else 0.5
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


def _uneven_steps(origin: Origin, labels: list[str]) -> Iterator[str]:
    """Warns of time stamps that are not an hour apart, and refuses those that run backwards."""
    steps = [
        (row, (after - before).total_seconds())
        for row, (before, after) in enumerate(pairwise(map(moment, labels)), 1)
        if before and after and (before.tzinfo is None) == (after.tzinfo is None)
    ]
    raise_if_any(
        [
            f"{origin.row(row)}: {labels[row]} is not later than {labels[row - 1]} above it"
            for row, seconds in steps
            if seconds <= 0
        ]
    )
    if uneven := [(row, s) for row, s in steps if abs(s - _HOUR_S) > _ROUNDING_S]:
        row, seconds = uneven[0]
        yield (
            f"{origin.row(row)}: {labels[row]} is {seconds / _HOUR_S:g} hours after the row above, "
            "but each row counts as one hour"
        )
