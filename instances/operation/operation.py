"""What a dispatch needs beyond the network: hours, time series, DC links and storage.

A time series is a matrix with a column for each element. It has a row for each hour, or a single
row that holds in all of them. Any other array has one dimension.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ..arrays import Bools, Floats, Frozen, Ints
from ..network.costs import CostCurve
from ..network.notes import Note
from ..network.origin import Origin


@dataclass(frozen=True, eq=False)
class Hourly(Frozen):
    """A table whose matrices are time series."""

    def take(self, rows: Ints | slice) -> Self:
        """Returns the table for the hours in these rows."""
        taken: dict[str, Any] = {}
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, Hourly):
                taken[each.name] = value.take(rows)
            elif isinstance(value, np.ndarray) and value.ndim == 2 and len(value) > 1:
                taken[each.name] = value[rows]
        return replace(self, **taken)


@dataclass(frozen=True, eq=False)
class Hours(Hourly):
    """The hours of a dispatch, in the order in which they follow each other."""

    number: Ints
    """The position of each in the time series, from 1."""
    weight: Floats
    """How many hours each counts for in the objective."""
    duration_h: Floats
    """For how long each charges or drains storage."""
    labels: tuple[str, ...] = ()
    """The source's own name for each, such as a time stamp."""

    @classmethod
    def plain(cls, number: Ints) -> Self:
        return cls(number, np.ones(len(number)), np.ones(len(number)))

    def take(self, rows: Ints | slice) -> Self:
        chosen = np.arange(len(self.labels))[rows].tolist() if self.labels else ()
        labels = tuple(self.labels[row] for row in chosen)
        return type(self)(self.number[rows], self.weight[rows], self.duration_h[rows], labels)

    def name(self, row: int) -> str:
        """Returns what a message calls the hour in this row."""
        return f"hour {self.number[row]}" + (f" ({self.labels[row]})" if self.labels else "")


@dataclass(frozen=True, eq=False)
class Ranges(Hourly):
    """The range, cost and ramp limits of the output of each generator, or the flow of each link.

    For a generator, NaN in the first four series means that the network's own value holds.
    """

    min_mw: Floats
    max_mw: Floats
    cost_per_mwh: Floats
    """It replaces the linear coefficient of a polynomial cost. NaN keeps that."""
    cost_per_mw2h: Floats
    """Likewise for the quadratic coefficient."""
    ramp_up_mw: Floats
    """The most by which the power may rise from the hour before. Infinite if there is no limit."""
    ramp_down_mw: Floats
    initial_mw: Floats
    """The power before the first hour. With NaN, that hour has no ramp limit."""

    @classmethod
    def unset(cls, count: int) -> Self:
        unset, free = np.full((1, count), np.nan), np.full((1, count), np.inf)
        return cls(unset, unset, unset, unset, free, free, unset[0])


@dataclass(frozen=True, eq=False)
class Links(Hourly):
    """The DC links in service. Each draws its flow at `from_bus`, and has one or more other ends.

    An end delivers `efficiency * flow - loss_mw` to its bus, whatever the sign of the flow.
    """

    origin: Origin
    from_bus: Ints
    flow: Ranges
    costs: tuple[CostCurve, ...]
    end_link: Ints
    """The row of the link that each end belongs to, in rising order."""
    end_bus: Ints
    efficiency: Floats
    loss_mw: Floats

    @classmethod
    def none(cls) -> Self:
        no_rows, ranges = np.empty(0, np.int64), Ranges.unset(0)
        series, constants = np.empty((1, 0)), np.empty(0)
        return cls(Origin("", "links"), no_rows, ranges, (), no_rows, no_rows, series, constants)

    def name(self, index: int | np.integer[Any]) -> str:
        return self.origin.name(index, f"link {index + 1}")


@dataclass(frozen=True, eq=False)
class Storage(Hourly):
    """The storage in service. It gives its bus `discharge - charge`.

    With d for the hour's duration, its energy at the end of an hour is

        (1 - standing_loss)^d * energy before
        + d * (charge_efficiency * charge - discharge / discharge_efficiency + inflow - spill)

    and 0 <= spill <= inflow. All fields after `initial_mwh` are time series.
    """

    origin: Origin
    bus: Ints
    is_cyclic: Bools
    """Whether the energy before the first hour is that after the last."""
    initial_mwh: Floats
    """Otherwise, the energy before the first hour. As in PyPSA, it has no standing loss."""
    min_discharge_mw: Floats
    """Below 0 for a store that has no separate charging."""
    max_discharge_mw: Floats
    min_charge_mw: Floats
    max_charge_mw: Floats
    min_mwh: Floats
    max_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    standing_loss: Floats
    inflow_mw: Floats
    cost_per_mwh: Floats
    """Of discharge, as is `cost_per_mw2h`."""
    cost_per_mw2h: Floats
    holding_cost: Floats
    """Of each MWh that it holds at the end of an hour."""
    spill_cost: Floats

    @classmethod
    def none(cls) -> Self:
        no_rows, series = np.empty(0, np.int64), [np.empty((1, 0))] * (len(fields(cls)) - 4)
        return cls(Origin("", "storage"), no_rows, no_rows > 0, np.empty(0), *series)

    def name(self, index: int | np.integer[Any]) -> str:
        return self.origin.name(index, f"storage {index + 1}")


@dataclass(frozen=True, eq=False)
class Operation(Hourly):
    """A network's hours and time series, with its DC links and storage.

    The columns of `load_mw`, `generators` and `rating_mw` are all the rows of the network's tables.
    NaN in them means that the network's own value holds.
    """

    hours: Hours
    load_mw: Floats
    """Without any link or storage."""
    generators: Ranges
    rating_mw: Floats
    links: Links
    storage: Storage
    notes: tuple[Note, ...] = ()
    """The warnings and errors about these hours, links and storage."""

    @cached_property
    def is_coupled(self) -> bool:
        """Whether storage or ramp limits tie each hour to the one before."""
        limits = (
            each
            for own in (self.generators, self.links.flow)
            for each in (own.ramp_up_mw, own.ramp_down_mw)
        )
        return bool(len(self.storage.bus)) or any(np.isfinite(each).any() for each in limits)

    @classmethod
    def plain(cls, buses: int, generators: int, branches: int) -> Self:
        """One hour of a network with so many rows, as it stands."""
        load_mw, rating_mw = (np.full((1, count), np.nan) for count in (buses, branches))
        hours, ranges = Hours.plain(np.ones(1, np.int64)), Ranges.unset(generators)
        return cls(hours, load_mw, ranges, rating_mw, Links.none(), Storage.none())


class OperationSource(Protocol):
    """A reader's access to the operation that a network's file holds. It can be pickled."""

    @property
    def hour_count(self) -> int:
        """The length of its time series, or 0 if it has none."""

    @property
    def held_mw(self) -> Floats:
        """The part of each bus's load in the network that stands for these links and storage."""

    @property
    def row_counts(self) -> tuple[int, int, int]:
        """How many buses, generators and branches the network had when it was read."""

    def at(self, positions: Ints | None) -> Operation:
        """Returns these hours, counted from 0, or else the network's own snapshot."""


def filled(series: Floats, otherwise: Floats | float) -> Floats:
    """Returns a time series with the network's own values in place of NaN."""
    return np.where(np.isnan(series), otherwise, series)


def is_stated(series: Floats) -> Bools:
    """Returns, for each element, whether the time series has any value for it."""
    return np.asarray(~np.isnan(series).all(axis=0))
