"""A copy of what a dispatch reads of a PyPSA network, as plain data that pickles and hashes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from .tables import HOURLY, TAKEN, BadCells, as_floats, is_hourly

_OF_ANY_ELEMENT = {"active", "build_year", "lifetime"}


class Series(Protocol):
    """The time series of one attribute, for some elements."""

    @property
    def names(self) -> tuple[str, ...]:
        """The element of each column."""

    def at(self, positions: Ints) -> tuple[Floats, dict[tuple[int, int], str]]:
        """Returns these rows, with NaN for text, and the problems by row and column among them."""


@dataclass(frozen=True, eq=False)
class _Frame:
    """A time series from a pandas table."""

    names: tuple[str, ...]
    values: Floats
    texts: dict[tuple[int, int], str]
    """The problem of each cell that holds text, by position and column."""

    @classmethod
    def of(cls, frame: Any, snapshots: Any, about: str, key: str) -> Self:
        if not frame.index.equals(snapshots):
            frame = frame[~frame.index.duplicated()].reindex(snapshots)
        names = tuple(frame.columns.astype(str))
        if all(each.kind in "biuf" for each in set(frame.dtypes)):
            return cls(names, frame.to_numpy(float, copy=True, na_value=np.nan), {})
        values = np.column_stack([as_floats(cells) for _, cells in frame.items()])
        cells = frame.to_numpy(object)
        texts = {
            (row, at): f"{about} {names[at]}: {key} is '{cells[row, at]}', not a number"
            for row, at in np.argwhere(np.isnan(values) & pd.notna(cells)).tolist()
        }
        return cls(names, values, texts)

    def at(self, positions: Ints) -> tuple[Floats, dict[tuple[int, int], str]]:
        values = self.values[positions]
        gaps = np.argwhere(np.isnan(values)).tolist() if self.texts else []
        found = (((row, at), self.texts.get((int(positions[row]), at))) for row, at in gaps)
        return values, {cell: text for cell, text in found if text}


@dataclass(frozen=True, eq=False)
class Stored:
    """The elements, time series and snapshots of a PyPSA network."""

    file: str
    columns: dict[str, dict[str, Any]]
    """The static attributes of each component."""
    names: dict[str, Any]
    series: dict[tuple[str, str], Series]
    bad_cells: BadCells
    labels: tuple[str, ...]
    periods: Ints | None
    """The investment period of each snapshot."""
    weight: Floats
    duration_h: Floats

    @classmethod
    def of(
        cls, given: Any, file: str, bad_cells: BadCells, in_files: Mapping[tuple[str, str], Series]
    ) -> Self:
        """Copies a network. The series `in_files` stand for its own."""
        snapshots, weights = given.snapshots, given.snapshot_weightings
        series = {cell: each for cell, each in in_files.items() if is_hourly(*cell)}
        series |= {
            (kind, key): _Frame.of(frame, snapshots, f"{file}: {TAKEN[kind]}", key)
            for kind in HOURLY
            for key, frame in given.c[kind].dynamic.items()
            if is_hourly(kind, key) and not frame.empty and (kind, key) not in series
        }
        weight, periods = _weighting(weights, "objective"), None
        if len(given.investment_periods):
            periods = snapshots.get_level_values(0).to_numpy(np.int64, copy=True)
            of_periods = given.investment_period_weightings.reindex(periods)
            weight = weight * _weighting(of_periods, "objective")
        columns = {kind: _columns(given.c[kind], kind in HOURLY) for kind in TAKEN}
        names = {kind: _plain(given.c[kind].static.index) for kind in TAKEN}
        labels, duration_h = snapshot_labels(snapshots), _weighting(weights, "stores")
        return cls(file, columns, names, series, bad_cells, labels, periods, weight, duration_h)

    def static(self) -> dict[str, Any]:
        """Returns the static attributes of each component as a pandas table."""
        return {kind: pd.DataFrame(own, self.names[kind]) for kind, own in self.columns.items()}


def snapshot_labels(snapshots: Any) -> tuple[str, ...]:
    """Returns each snapshot as text, such as `2030-01-01 06:00:00` or `(2040, night)`."""
    levels = [_texts(snapshots.get_level_values(at)) for at in range(snapshots.nlevels)]
    if len(levels) == 1:
        return tuple(levels[0])
    return tuple(f"({', '.join(parts)})" for parts in zip(*levels, strict=True))


def _texts(index: Any) -> list[str]:
    # NumPy prints a year of time stamps several times as fast as pandas does.
    values = index.to_numpy()
    if values.dtype.kind == "M" and ((seconds := values.astype("M8[s]")) == values).all():
        return [each.replace("T", " ") for each in np.datetime_as_string(seconds).tolist()]
    return list(map(str, index))


def _weighting(table: Any, key: str) -> Floats:
    return as_floats(table[key]).copy() if key in table else np.ones(len(table))


def _columns(component: Any, is_dispatched: bool) -> dict[str, Any]:
    static, usual = component.static, component.defaults.default
    keys = set(usual.index) if is_dispatched else _OF_ANY_ELEMENT
    if not pd.isna(usual.get("ramp_limit_start_up")):  # where 1 is the default, it sets no limit
        keys = keys - {"ramp_limit_start_up", "ramp_limit_shut_down"}
    # A link's further ports, such as `bus2`, may not be among the defaults.
    kept = (key for key in static if key in keys or str(key).rstrip("0123456789") in {"bus", *keys})
    return {key: _plain(static[key]) for key in kept}


def _plain(cells: Any) -> Any:
    values = cells.to_numpy()
    if values.dtype.kind in "biuf":
        return values.copy()
    return [
        each
        if isinstance(each, str | int | float)
        else None
        if pd.isna(each) is True
        else str(each)
        for each in values.tolist()
    ]
