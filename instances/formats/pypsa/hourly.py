"""A PyPSA component's attributes in some hours, with a placeholder and a flaw for each bad value.

As in an `Operation`, a matrix has a column for each element, and one row or one for each hour.
"""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...arrays import Bools, Floats, Ints
from ...errors import raise_if_any
from ...network.notes import Data
from ...network.origin import Origin
from ...operation.operation import Hours
from .stored import Stored
from .tables import ROUNDING, Capacity, Cells, Snapshot, is_outside, scaled


class HourlyTable:
    """The elements of one PyPSA component, in these hours."""

    def __init__(
        self,
        snapshot: Snapshot,
        kind: str,
        stored: Stored,
        hours: Hours,
        has_hours: bool,
        bus_numbers: Ints,
    ) -> None:
        self._snapshot, self._stored, self._hours = snapshot, stored, hours
        self.table = snapshot.tables[kind]
        self.is_active = self.table.is_active
        self.file, self.bus_numbers = stored.file, bus_numbers
        self.has_periods = stored.periods is not None
        self.has_hours = has_hours
        """Whether hours were asked for, and not the snapshot that the network was converted at."""
        self.starts_period: Bools = np.zeros(len(hours.number), bool)
        """Whether each hour follows one of another investment period."""
        if stored.periods is not None:
            self.starts_period[1:] = np.diff(stored.periods[hours.number - 1]) != 0

    def varies(self, key: str) -> Bools:
        """Returns whether each element has a time series of this attribute."""
        series = self._stored.series.get((self.table.kind, key))
        known = set(series.names if series else ())
        return np.array([name in known for name in self.table.names], bool)

    def numbers(
        self,
        key: str,
        concerns: Data,
        *,
        unset: float | None = None,
        placeholder: float = 0,
        is_limit: bool = False,
        where: Bools | bool = True,
        cell: Cells | None = None,
    ) -> Floats:
        """Like `Table.numbers`, for each hour. A series may have gaps only if `unset` is NaN."""
        table, varies = self.table, self.varies(key)
        static = table.numbers(
            key,
            concerns,
            unset=unset,
            placeholder=placeholder,
            is_limit=is_limit,
            where=where & ~varies,
        )
        if not (varies := varies & where).any():
            return static[None]
        values, problems = self._series(key, varies)
        is_bad = np.isnan(values) if is_limit else ~np.isfinite(values)
        if unset is not None and np.isnan(unset):
            is_bad &= ~np.isnan(values)
        for place in problems:
            is_bad[place] = True
        elements = np.flatnonzero(varies).tolist()
        for row, at, when in self._firsts(is_bad & self.is_active[varies]):
            found = "infinite" if np.isinf(values[row, at]) else "NaN"
            text = problems.get((row, at)) or table.about(elements[at], f"{key} is {found}")
            table.flaw(elements[at], text + when, concerns, cell)
        values[is_bad] = placeholder if unset is None else unset
        whole = np.repeat(static[None], len(values), axis=0)
        whole[:, varies] = values
        return whole

    def flag(
        self, bad: Bools, cause: str, concerns: Data, *values: Floats, cell: Cells | None = None
    ) -> None:
        """Records a flaw in each active element's first bad hour, with its `values` in `cause`."""
        for row, at, when in self._firsts(bad & self.is_active):
            found = (f"{np.broadcast_to(each, bad.shape)[row, at]:.10g}" for each in values)
            self.table.flaw(at, self.table.about(at, cause.format(*found) + when), concerns, cell)

    def capacity(self, key: str) -> Capacity:
        nominal = self.table.numbers(key, Data.OUTPUT_LIMITS, is_limit=True)
        return Capacity(self._snapshot, self.table, key, nominal)

    def limit(self, key: str, size: Floats) -> Floats:
        """Returns a limit that is given as a share of this size."""
        return scaled(self.numbers(key, Data.OUTPUT_LIMITS, is_limit=True), size)

    def set_point(self, key: str) -> Floats:
        return self.numbers(key, Data.OUTPUT_LIMITS, unset=np.nan)

    def fixed(
        self, what: str, least: Floats, most: Floats, set_point: Floats
    ) -> tuple[Floats, Floats]:
        """Returns a range that is the set-point wherever there is one, and flags an empty range."""
        self.table.warn(
            f"a set-point fixes {what}, though it is out of range and optimize finds no dispatch",
            np.asarray(is_outside(set_point, least, most).any(axis=0)),
        )
        if (is_set := ~np.isnan(set_point)).any():
            least, most = np.where(is_set, set_point, least), np.where(is_set, set_point, most)
        is_empty = (least > most + ROUNDING * (1 + np.abs(most))) | np.isposinf(least)
        is_empty |= np.isneginf(most)
        cause = f"the minimum of {what}, {{}}, is not below its maximum, {{}}"
        self.flag(is_empty, cause, Data.OUTPUT_LIMITS, least, most)
        return (np.minimum(least, most) if (least > most).any() else least), most

    def origin(self, table: str) -> Origin:
        """Returns the origin of a table of the active elements."""
        elements = tuple(self.table.elements(self.is_active))
        return Origin(self._stored.file, table, (), tuple(map(str, elements)), elements)

    def _series(self, key: str, chosen: Bools) -> tuple[Floats, dict[tuple[int, int], str]]:
        """Returns the columns of the chosen elements, and the problems of their cells."""
        table, series = self.table, self._stored.series[self.table.kind, key]
        column, counts = {name: at for at, name in enumerate(series.names)}, Counter(series.names)
        names = {row: table.names[row] for row in np.flatnonzero(chosen).tolist()}
        twice = (row for row, name in names.items() if counts[name] > 1)
        raise_if_any([table.about(row, f"has two time series of {key}") for row in twice])
        place = {column[name]: at for at, name in enumerate(names.values())}
        values, problems = series.at(self._hours.number - 1)
        kept = {(row, place[at]): text for (row, at), text in problems.items() if at in place}
        return values[:, list(place)], kept

    def _firsts(self, bad: Bools) -> list[tuple[int, int, str]]:
        """Returns the first bad row of each column that has one, the column, and when it is bad."""
        found = []
        for at in np.flatnonzero(bad.any(axis=0)).tolist():
            row, *more = np.flatnonzero(bad[:, at]).tolist()
            when = f", in {self._hours.name(row)}" if len(bad) == len(self._hours.number) else ""
            found.append((row, at, when + (f" and {len(more)} more" if more else "")))
        return found


def where_varying(varies: Bools, values: Floats) -> Floats:
    """Returns the values in the columns that vary, and NaN in the others."""
    return np.where(varies, values, np.nan) if varies.any() else np.full((1, len(varies)), np.nan)


def by_bus(values: Floats, buses: Ints, count: int) -> Floats:
    """Sums each row by the bus, or the island, of each column."""
    columns = np.arange(len(buses))
    return values @ sparse.csr_array((np.ones(len(buses)), (columns, buses)), (len(buses), count))


def side_by_side(*parts: NDArray[Any]) -> NDArray[Any]:
    """Joins the columns of several matrices, of which some may have a single row."""
    rows = max(len(each) if each.size else 1 for each in parts)
    return np.hstack([np.broadcast_to(each[:rows], (rows, each.shape[1])) for each in parts])
