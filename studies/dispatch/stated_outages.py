"""Reads the tables by outage of a stated dispatch back into its schedule."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError
from ...models.dc.schedule import ByOutage, Schedule
from .report.elements import OUTAGE_TABLES, Elements


def with_outage_tables(
    schedule: Schedule, elements: Elements, tables: Mapping[str, Mapping[str, Any]], label: str
) -> Schedule:
    """Returns the schedule with these tables, each given by its columns."""
    found, hours = defaultdict(list), elements.case.operation.hours.number
    for name, columns in tables.items():
        if not any(map(len, columns.values())):
            continue
        (field, element, column), table = OUTAGE_TABLES[name], _Table(f"{label}: {name}", columns)
        value, (numbers, first) = table.numbers(column), elements.numbers_of(element)
        if field == "outage_dual":
            value = -np.sign(table.numbers("direction")) * value
        rows = table.places("hour", hours) if elements.case.has_hours else np.zeros(len(value), int)
        lost = table.places("outage", elements.numbers["branch"])
        found[field].append(ByOutage(rows, lost, first + table.places(element, numbers), value))
    joined: dict[str, Any] = {
        field: ByOutage.joined(each).summed() for field, each in found.items()
    }
    return replace(schedule, **joined)


class _Table:
    def __init__(self, place: str, columns: Mapping[str, Any]) -> None:
        self._place, self._columns = place, columns

    def numbers(self, column: str) -> Floats:
        try:
            values = np.array(self._columns[column], float)
        except (KeyError, TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim != 1 or not np.isfinite(values).all():
            raise InputError(f"{self._place}: each row needs a number for '{column}'")
        return values

    def places(self, column: str, known: Ints) -> Ints:
        """Returns the position in `known` of each of a column's numbers."""
        place = {number: at for at, number in enumerate(known.tolist())}
        for row, number in enumerate(numbers := self.numbers(column).tolist(), 1):
            if number not in place:
                raise InputError(f"{self._place} row {row}: the study has no {column} {number:g}")
        return np.array([place[number] for number in numbers])
