"""Puts a study's own time series and changes in place of those of its network."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..errors import list_some, raise_if_any
from ..files.study_file import StudyFile
from ..network.changes import changed_costs
from ..network.costs import PiecewiseCost
from ..network.network import Network
from ..network.notes import Cell
from .operation import Operation, filled
from .series_file import Series

_OF_GENERATORS = "min_mw", "max_mw", "cost_per_mwh", "cost_per_mw2h"
_COLUMN_OF = {
    "hourly_load": ("buses", "load_mw"),
    "hourly_area_load": ("buses", "load_mw"),
    "hourly_availability": ("generators", "max_mw"),
    "hourly_cost": ("generators", "cost_per_mwh"),
}
_ROUNDING = 1e-6
_LIKELY_SHARE_OF_MW = 10
"""A larger generator whose availability never passes 1 is likely to be given per unit."""


class HourlyValues:
    """The series of some hours, as a study replaces their columns one table after another."""

    def __init__(self, study: StudyFile, network: Network, operation: Operation) -> None:
        self._study, self._network, self._operation = study, network, operation
        self._series = {
            ("buses", "load_mw"): operation.load_mw,
            ("branches", "rating_mw"): operation.rating_mw,
            **{("generators", key): getattr(operation.generators, key) for key in _OF_GENERATORS},
        }
        self.replaced: set[Cell] = set()
        """The values of which nothing is taken from the source."""

    def hold_changes(self, has_hours: bool) -> None:
        """Lets each value that the study sets in the network hold in every hour."""
        self.replaced |= set(changes := self._network.source.changes)
        named = []
        for (table, column), series in self._series.items():
            rows = [cell.row for cell in changes if (cell.table, cell.column) == (table, column)]
            if rows := [row for row in rows if not np.isnan(series[:, row]).all()]:
                self._set(table, column, np.array(rows), np.full((1, len(rows)), np.nan))
                named += [f"{column} of {getattr(self._network, table).name(at)}" for at in rows]
        if has_hours:
            self._warn(
                self._study.label,
                "these changes replace a time series, so they hold in every hour",
                named,
            )

    def take(self, tables: Mapping[str, Series], positions: Ints) -> None:
        """Takes these rows of the study's tables."""
        others_mw = self._network.non_load_mva().real
        for key, series in tables.items():
            table, column = _COLUMN_OF[key]
            rows, values = series.elements, series.values[positions]
            if key == "hourly_area_load":
                rows, values = self._shared(series, values, tables.get("hourly_load"))
            elif key == "hourly_availability":
                self._lower_minima(series, values)
            elif key == "hourly_cost":
                self._make_costs_polynomial(series, values)
            self._set(table, column, rows, values + others_mw[rows] if table == "buses" else values)
            cells = [Cell(table, row, column) for row in rows.tolist()]
            self.replaced.update(cells)
            if key != "hourly_area_load":  # whose shares follow the changed loads
                own = getattr(self._network, table)
                named = [own.name(c.row) for c in cells if c in self._network.source.changes]
                self._warn(series.place, f"it replaces the study's change to {column} of", named)

    def finished(self, load_scale: float) -> tuple[Network, Operation]:
        """Returns the network and the operation, with the loads of both scaled."""
        raise_if_any(list(self._empty_ranges()))
        load_mw, others_mw = self._series["buses", "load_mw"], self._network.non_load_mva().real
        ranges = {key: self._series["generators", key] for key in _OF_GENERATORS}
        operation = replace(
            self._operation,
            load_mw=load_mw if load_scale == 1 else load_scale * (load_mw - others_mw) + others_mw,
            rating_mw=self._series["branches", "rating_mw"],
            generators=replace(self._operation.generators, **ranges),
        )
        if load_scale != 1:
            is_load = [each.kind == "load" for each in self._network.generators.origin.elements]
            scale = np.ones(len(self._network.generators.bus))
            scale[np.flatnonzero(is_load)] = load_scale
            scaled = {key: scale * ranges[key] for key in ("min_mw", "max_mw")}
            operation = replace(operation, generators=replace(operation.generators, **scaled))
        return self._network.with_load_scaled(load_scale), operation

    def _set(self, table: str, column: str, rows: Ints, values: Floats) -> None:
        own = self._series[table, column]
        series = np.broadcast_to(own, (max(len(own), len(values)), own.shape[1])).copy()
        series[:, rows] = values
        self._series[table, column] = series

    def _limit(self, column: str) -> Floats:
        return filled(self._series["generators", column], getattr(self._network.generators, column))

    def _warn(self, place: str, what: str, named: list[str]) -> None:
        if named:
            self._study.warnings.append(f"{place}: {what}: {list_some(named)}")

    def _shared(self, series: Series, values: Floats, by_bus: Series | None) -> tuple[Ints, Floats]:
        """Shares the load of each area among its buses, in proportion to their own loads."""
        buses = self._network.buses
        own_mw = (buses.load_mw - self._network.non_load_mva().real) * buses.in_service
        is_in = buses.area == series.elements[:, None]
        total_mw = is_in @ own_mw
        raise_if_any(
            [
                f"{series.place}: the buses of area {area} have no load to share it by"
                for area in series.elements[(total_mw <= 0) & series.values.any(axis=0)]
            ]
        )
        rows = np.flatnonzero(is_in.any(axis=0))
        if by_bus:
            named = list(map(buses.name, np.intersect1d(rows, by_bus.elements)))
            self._warn(by_bus.place, "it replaces the share of these in their area's load", named)
        column = is_in[:, rows].argmax(axis=0)
        return rows, values[:, column] * own_mw[rows] / np.where(total_mw > 0, total_mw, 1)[column]

    def _lower_minima(self, series: Series, most_mw: Floats) -> None:
        """Lowers a minimum output to the availability, and warns of unlikely availabilities."""
        units, rows = self._network.generators, series.elements
        least_mw = self._limit("min_mw")[:, rows]
        raise_if_any(
            [
                f"{series.place}: {units.name(rows[at])} has {most_mw[:, at].min():g} MW in "
                f"{self._operation.hours.name(int(most_mw[:, at].argmin()))}, which is negative"
                for at in np.flatnonzero((most_mw < np.minimum(least_mw, 0)).any(axis=0))
            ]
        )
        is_lowered, peak_mw = (most_mw < least_mw).any(axis=0), series.values.max(axis=0)
        is_steady = np.isnan(self._series["generators", "max_mw"][:, rows]).all(axis=0)
        capacity_mw = units.max_mw[rows]
        is_above = most_mw.max(axis=0) > capacity_mw + _ROUNDING * np.abs(capacity_mw)
        is_share = (peak_mw > 0) & (peak_mw <= 1) & (capacity_mw >= _LIKELY_SHARE_OF_MW)
        findings = {
            "where it is below their min_mw, these give all that is available": is_lowered,
            "it passes the max_mw of these, and replaces it": is_steady & is_above,
            "it is in MW, not per unit, yet never above 1 for these": is_share,
        }
        for what, chosen in findings.items():
            self._warn(
                series.place, what, list(map(units.name, rows[chosen & units.in_service[rows]]))
            )
        if is_lowered.any():
            lowered_mw = np.minimum(least_mw, most_mw)[:, is_lowered]
            self._set("generators", "min_mw", rows[is_lowered], lowered_mw)

    def _make_costs_polynomial(self, series: Series, values: Floats) -> None:
        """Gives these generators a polynomial cost, whose linear term the series then replaces."""
        network, rows = self._network, series.elements.tolist()
        units = network.generators
        curves = units.costs or ()
        named = [units.name(row) for row in rows if curves and type(curves[row]) is PiecewiseCost]
        self._warn(series.place, "it replaces the piecewise costs of", named)
        cells = (Cell("generators", row, "cost_per_mwh") for row in rows)
        first = dict(zip(cells, values[0].tolist(), strict=True))
        costs, notes = changed_costs(self._study, units, first, list(network.source.notes))
        source = replace(network.source, notes=tuple(notes), defers_errors=True)
        self._network = replace(network, generators=replace(units, costs=costs), source=source)
        self.replaced.update(Cell("generators", row, "costs") for row in rows)

    def _empty_ranges(self) -> Iterator[str]:
        """Reports a changed limit that crosses the other limit's time series."""
        limits = (
            cell for cell in self._network.source.changes if cell.column in _OF_GENERATORS[:2]
        )
        rows = np.intersect1d([cell.row for cell in limits], self._network.live_generators())
        if not len(rows):
            return
        low, high = np.broadcast_arrays(self._limit("min_mw"), self._limit("max_mw"))
        for row in rows.astype(int).tolist():
            for at in np.flatnonzero(low[:, row] > high[:, row])[:1].tolist():
                yield (
                    f"{self._study.label}: in {self._operation.hours.name(at)}, the minimum output "
                    f"of {self._network.generators.name(row)}, {low[at, row]:g} MW, is above its "
                    f"maximum, {high[at, row]:g} MW"
                )
