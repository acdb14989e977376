"""Builds, joins and selects the tables of DC links and storage."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..network.costs import CostCurve
from ..network.network import Network
from ..network.origin import Element, Origin
from .operation import Links, Operation, Ranges, Storage

Table = TypeVar("Table", Links, Ranges, Storage)


@dataclass(frozen=True, eq=False)
class SteadySource:
    """The operation of a network that has DC links, but no time series."""

    operation: Operation
    held_mw: Floats
    hour_count: int = 0

    @property
    def row_counts(self) -> tuple[int, int, int]:
        own = self.operation
        return len(self.held_mw), len(own.generators.initial_mw), own.rating_mw.shape[1]

    def at(self, positions: Ints | None) -> Operation:
        return self.operation


def row_counts(network: Network) -> tuple[int, int, int]:
    return len(network.buses.number), len(network.generators.bus), len(network.branches.tap)


def plain_operation(network: Network) -> Operation:
    return Operation.plain(*row_counts(network))


def origin_of(file: str, table: str, elements: Sequence[Element]) -> Origin:
    return Origin(file, table, labels=tuple(map(str, elements)), elements=tuple(elements))


def two_ended_links(
    origin: Origin,
    buses: tuple[Ints, Ints],
    flow_mw: tuple[Floats, Floats],
    costs: Sequence[CostCurve],
    efficiency: Floats,
    loss_mw: Floats,
) -> Links:
    """Returns steady links, given their from and to `buses` and their least and most `flow_mw`."""
    flow = replace(Ranges.unset(len(costs)), min_mw=flow_mw[0][None], max_mw=flow_mw[1][None])
    rows = np.arange(len(costs))
    return Links(origin, buses[0], flow, tuple(costs), rows, buses[1], efficiency[None], loss_mw)


def joined(first: Table, second: Table) -> Table:
    """Returns the elements of one table, followed by those of another."""
    columns: dict[str, Any] = {}
    for name in (each.name for each in fields(first)):
        own, more = getattr(first, name), getattr(second, name)
        if isinstance(own, Origin):
            file = own.file if own.elements else more.file
            labels, elements = own.labels + more.labels, own.elements + more.elements
            columns[name] = Origin(file, own.table, labels=labels, elements=elements)
        elif isinstance(own, Ranges):
            columns[name] = joined(own, more)
        elif isinstance(own, tuple):
            columns[name] = own + more
        elif own.ndim == 2:
            rows = max(len(own), len(more))
            columns[name] = np.hstack([np.broadcast_to(m, (rows, m.shape[1])) for m in (own, more)])
        else:
            columns[name] = np.append(own, more)
    if isinstance(first, Links):
        columns["end_link"][len(first.end_link) :] += len(first.from_bus)
    return replace(first, **columns)


def selected(table: Table, is_kept: Bools) -> Table:
    """Returns some elements of a table."""
    columns: dict[str, Any] = {}
    for name in (each.name for each in fields(table)):
        own = getattr(table, name)
        if isinstance(own, Origin):
            labels = tuple(compress(own.labels, is_kept))
            elements = tuple(compress(own.elements, is_kept))
            columns[name] = Origin(own.file, own.table, labels=labels, elements=elements)
        elif isinstance(own, Ranges):
            columns[name] = selected(own, is_kept)
        elif isinstance(own, tuple):
            columns[name] = tuple(compress(own, is_kept))
        elif isinstance(table, Links) and name != "from_bus":
            columns[name] = own[..., is_kept[table.end_link]]
        else:
            columns[name] = own[..., is_kept]
    if isinstance(table, Links):
        columns["end_link"] = (np.cumsum(is_kept) - 1)[columns["end_link"]]
    return replace(table, **columns)
