"""Reads how a study operates its network: its hours, time series, DC links and storage."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, list_some, raise_if_any
from ..files.schema import Schema
from ..files.study_file import StudyFile
from ..formats.matpower.dc_lines import with_dc_lines
from ..network.network import Network
from ..network.notes import Cell, Data, with_defaults
from .devices import joined, plain_operation, row_counts, selected
from .devices_file import read_links, read_storage, with_ramps
from .hourly import HourlyValues
from .hours_file import read_hours
from .operation import Hours, Operation, Ranges, filled
from .series_file import Series, moment, read_series

_ROUNDING = 1e-12


class OperationKeys(Schema):
    hours: Any = None
    hourly_load: Any = None
    hourly_area_load: Any = None
    hourly_availability: Any = None
    hourly_cost: Any = None
    storage: Any = None
    links: Any = None
    ramps: Any = None
    dcline: bool = False


def operation_data(keys: OperationKeys) -> Data:
    """Returns what a study with these keys reads of a named network."""
    return Data.DISPATCHED_DEVICES | (Data.BASIC if keys.hours is None else Data.HOURS)


def read_operation(
    study: StudyFile,
    keys: OperationKeys,
    network: Network,
    reads: Data,
    load_scale: float = 1,
    further: Mapping[str, Series] | None = None,
) -> tuple[Network, Operation]:
    """Returns the network without its links and storage as loads, and its operation.

    The loads of both are multiplied by `load_scale`. The `further` tables are the caller's to
    apply, and must have the same hours as the others.
    """
    network = _without_stale_source(study, network)
    network = _without_held_devices(with_dc_lines(study, network, keys.dcline))
    network = _without_unread_errors(network, reads)
    tables, has_hours = read_series(study, network), keys.hours is not None
    positions, operation = _chosen_hours(study, network, {**tables, **(further or {})}, keys.hours)
    source = network.source.operation
    if has_hours and network.source.is_scaled and source and source.hour_count > 1:
        study.warnings.append(
            f"{network.file}: its time series are as they were read, and replace any load or "
            "capacity that has been scaled since; the key load_scale scales them too"
        )
    values = HourlyValues(study, network, _for_all_rows(network, operation))
    values.hold_changes(has_hours)
    values.take(tables, positions)
    notes = (note for note in operation.notes if note.cell not in values.replaced)
    relevant = network.relevant(notes, reads)
    raise_if_any([note.text for note in relevant if note.is_error])
    study.warnings += [note.text for note in relevant if note.text not in study.warnings]
    network, operation = values.finished(load_scale)
    if keys.links is not None:
        operation = replace(operation, links=joined(operation.links, read_links(study, network)))
    if keys.storage is not None:
        storage = joined(operation.storage, read_storage(study, network))
        operation = replace(operation, storage=storage)
    if keys.ramps is not None:
        operation = replace(operation, generators=with_ramps(study, operation.generators))
    operation = _at_live_buses(study, network, operation)
    # The source has served, and would only burden each worker.
    return replace(
        network.checked(reads), source=replace(network.source, operation=None)
    ), operation


def _for_all_rows(network: Network, operation: Operation) -> Operation:
    """Extends the series to the generators and branches that were added, as by a plan."""
    units = len(network.generators.bus) - len(operation.generators.initial_mw)
    lines = len(network.branches.tap) - operation.rating_mw.shape[1]
    if not units and not lines:
        return operation
    return replace(
        operation,
        generators=joined(operation.generators, Ranges.unset(units)),
        rating_mw=np.pad(operation.rating_mw, ((0, 0), (0, lines)), constant_values=np.nan),
    )


def _without_stale_source(study: StudyFile, network: Network) -> Network:
    """Drops the source of a network that a program has given other buses, or fewer rows."""
    if network.source.operation is None:
        return network
    own, now = network.source.operation.row_counts, row_counts(network)
    if now[0] == own[0] and now[1] >= own[1] and now[2] >= own[2]:
        return network
    study.warnings.append(
        f"{network.file}: its rows are no longer those that were read, so its time series are "
        "left out, and its links and storage are held at their set-points"
    )
    return replace(network, source=replace(network.source, operation=None))


def _without_held_devices(network: Network) -> Network:
    if (source := network.source.operation) is None or not source.held_mw.any():
        return network
    buses, changes, others = network.buses, network.source.changes, network.non_load_mva()

    def less_held(mw: Floats) -> Floats:
        return np.where(np.isclose(mw, source.held_mw, _ROUNDING, 0), 0, mw - source.held_mw)

    is_set = [Cell("buses", row, "load_mw") in changes for row in range(len(others))]
    return replace(
        network,
        buses=replace(buses, load_mw=np.where(is_set, buses.load_mw, less_held(buses.load_mw))),
        source=replace(network.source, non_load_mva=less_held(others.real) + 1j * others.imag),
    )


def _without_unread_errors(network: Network, reads: Data) -> Network:
    """A later check, such as that of the costs, would take the network as one held snapshot."""
    unread = (Data.HELD_DEVICES | Data.ONE_SNAPSHOT) & ~with_defaults(reads)
    notes = (
        note for note in network.source.notes if not (note.is_error and note.concerns & unread)
    )
    return replace(network, source=replace(network.source, notes=tuple(notes)))


def _chosen_hours(
    study: StudyFile, network: Network, tables: Mapping[str, Series], given: Any
) -> tuple[Ints, Operation]:
    """Returns the positions of the study's hours in the series, and the source's data there."""
    source = network.source.operation
    own_count = source.hour_count if source else 0
    # The only snapshot of a network is no time series: it holds in each hour of the tables.
    has_series = own_count > 1 or (own_count == 1 and not tables)
    lengths = {f"{network.file}": own_count} if has_series else {}
    lengths |= {key: len(series.values) for key, series in tables.items()}
    if len(set(lengths.values())) > 1:
        each = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"{study.label}: the time series differ in their hours: {each}")
    if given is None:
        if tables:
            study.warnings.append(
                f"{study.label}: without 'hours', only the first hour of {', '.join(tables)} is "
                'taken; for every hour, give hours = "all"'
            )
        return np.zeros(1, int), source.at(None) if source else plain_operation(network)
    positions, weight = read_hours(study, given, max(lengths.values(), default=0))
    operation = source.at(positions if has_series else None) if source else plain_operation(network)
    hours = operation.hours if has_series else Hours.plain(positions + 1)
    for series in (each for each in tables.values() if each.labels):
        labels = tuple(series.labels[at] for at in positions)
        study.warnings += _other_times(series, labels, hours)
        hours = replace(hours, labels=hours.labels or labels)
    hours = hours if weight is None else replace(hours, weight=weight)
    return positions, replace(operation, hours=hours)


def _other_times(series: Series, labels: tuple[str, ...], hours: Hours) -> Iterator[str]:
    for row, (own, other) in enumerate(zip(labels, hours.labels, strict=False)):
        if own != other and (moment(own) or own) != (moment(other) or other):
            yield f"{series.place}: rows count by position, so its {own} is {hours.name(row)}"
            return


def _at_live_buses(study: StudyFile, network: Network, operation: Operation) -> Operation:
    links, storage = operation.links, operation.storage
    is_linked, is_connected = network.is_live(links.from_bus), network.is_live(storage.bus)
    is_linked[links.end_link[~network.is_live(links.end_bus)]] = False
    named = [*map(links.name, np.flatnonzero(~is_linked))]
    named += map(storage.name, np.flatnonzero(~is_connected))
    if not named:
        return operation
    study.warnings.append(
        f"{study.label}: these are left out, since a bus of theirs is: {list_some(named)}"
    )
    links, storage = selected(links, is_linked), selected(storage, is_connected)
    return replace(operation, links=links, storage=storage)


def changing_ratings(network: Network, operation: Operation) -> Ints:
    """Returns the row indices of the branches whose rating in some hour is not the network's."""
    rating_mw = network.branches.rating_mw
    return np.flatnonzero((filled(operation.rating_mw, rating_mw) != rating_mw).any(axis=0))


def about_coupling(
    study: StudyFile, keys: OperationKeys, network: Network, operation: Operation
) -> Iterator[str]:
    """Yields the warnings for a study in which storage and ramp limits couple the hours."""
    if keys.hours is None:
        return _about_one_hour(study, keys)
    return _about_several_hours(study, network, operation)


def _about_one_hour(study: StudyFile, keys: OperationKeys) -> Iterator[str]:
    for key, effect in (
        ("storage", "can only draw on its initial_mwh"),
        ("ramps", "only limit the change from initial_mw"),
    ):
        if getattr(keys, key) is not None:
            yield f"{study.place(key)}: without 'hours', {key} {effect}"


def _about_several_hours(study: StudyFile, network: Network, operation: Operation) -> Iterator[str]:
    units, live, hours = network.generators, network.live_generators(), operation.hours
    elements = units.origin.elements
    if untracked := [
        elements[at] for at in live if at < len(elements) and elements[at].kind == "storage"
    ]:
        yield (
            f"{network.file}: as in pandapower's OPF, the energy of these is not tracked from hour "
            f"to hour, as that of the table 'storage' is: {list_some(untracked)}"
        )
    has_ramps = any(
        np.isfinite(limit[:, rows]).any()
        for ranges, rows in ((operation.generators, live), (operation.links.flow, slice(None)))
        for limit in (ranges.ramp_up_mw, ranges.ramp_down_mw)
    )
    couplings = {"storage": len(operation.storage.bus) > 0, "ramp limits": has_ramps}
    what = " and ".join(name for name, is_there in couplings.items() if is_there)
    if what and len(jumps := np.flatnonzero(np.diff(hours.number) != 1)):
        pairs = list_some((f"{hours.number[at]} to {hours.number[at + 1]}" for at in jumps), 4)
        yield (
            f"{study.place('hours')}: hours that are not consecutive are coupled by {what} as if "
            f"they were: {pairs}"
        )
