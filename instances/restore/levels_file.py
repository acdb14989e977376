"""Reads a feeder's load levels from the keys and tables by which `dispatch` takes its hours."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from ..arrays import Complexes, Floats
from ..errors import InputError, list_some
from ..files.schema import Schema
from ..files.study_file import StudyFile
from ..network.network import Network
from ..network.notes import Data
from ..network.units import Unit
from ..operation.operation import Operation, filled, is_stated
from ..operation.operation_file import OperationKeys, changing_ratings, read_operation
from ..operation.representative import representative_hours
from ..operation.series_file import REACTIVE_LOAD, read_series
from .bus_loads import demand_kw, net_load_pu
from .feeder import Feeder
from .load_levels import LoadLevels

_ROUNDING = 1e-9


class LevelKeys(Schema):
    hours: Any = None
    representative_hours: int | None = Field(default=None, ge=1)
    hourly_load: Any = None
    hourly_reactive_load: Any = None
    hourly_area_load: Any = None
    hourly_availability: Any = None

    @property
    def chosen_hours(self) -> Any:
        """The key `hours`, which `representative_hours` implies."""
        return "all" if self.hours is None and self.representative_hours else self.hours

    @property
    def level_data(self) -> Data:
        """What a study with these keys reads of its network, beyond one snapshot."""
        areas = Data.BASIC if self.hourly_area_load is None else Data.AREAS
        return areas | (Data.BASIC if self.chosen_hours is None else Data.HOURS)


def level_keys_in(study: StudyFile) -> list[str]:
    """Returns those keys of the load levels that a study gives."""
    return [key for key in LevelKeys.model_fields if study.keys.get(key) is not None]


def with_levels(
    study: StudyFile,
    keys: LevelKeys,
    given: Network,
    reads: Data,
    load_scale: float,
    feeder: Feeder,
    unstated: tuple[int, ...],
) -> tuple[Feeder, tuple[int, ...]]:
    """Returns the feeder at its peak level, and which `unstated` banks have no time series either.

    `given` is the feeder's network before its loads are scaled. With tables but no `hours`, the
    feeder is that of their first hour, and has no levels.
    """
    hours = OperationKeys(hours=keys.chosen_hours)
    reactive = read_series(study, given, {REACTIVE_LOAD: "bus"})
    bare, operation = read_operation(study, hours, given, reads, load_scale, reactive)
    if not operation.hours.weight.any():
        raise InputError(f"{study.place('hours')}: each of these hours has a weight of 0")
    if keys.representative_hours is not None:
        operation = _represented(study, bare, operation, keys.representative_hours)
    if keys.chosen_hours is not None:
        _warn_of_what_is_held(study, given, operation)
    network, count = given.with_load_scaled(load_scale), len(operation.hours.number)
    # The operation's loads lack the storage and DC links, which a feeder holds at their set-points.
    added_mw = filled(operation.load_mw, bare.buses.load_mw) - bare.buses.load_mw
    added_mw = np.broadcast_to(added_mw, (count, feeder.bus_count))
    stated_mvar = np.full(added_mw.shape, np.nan)
    for series in reactive.values():
        stated_mvar[:, series.elements] = load_scale * series.values[operation.hours.number - 1]
    load_mva = _loads(study, network, added_mw, stated_mvar)
    available_mw = np.broadcast_to(
        operation.generators.max_mw, (count, len(network.generators.bus))
    )
    output_mva = _outputs(network, available_mw, operation.generators.min_mw)
    banks, units = feeder.banks, feeder.banks.units
    beyond_buses = (0, 0), (0, len(units))
    load_pu = net_load_pu(network, banks.node[~banks.is_unit], load_mva, output_mva)
    capacity_pu = np.tile(banks.capacity_pu[~banks.is_unit], (count, 1))
    live, steady = network.live_generators(), []
    for bank in unstated:
        own = live[network.generators.bus[live] == feeder.nodes.number[banks.node[bank]]]
        if is_stated(available_mw)[own].any():
            most_mw = filled(available_mw, network.generators.max_mw)[:, own]
            capacity_pu[:, bank] = most_mw.sum(axis=1) / network.base_mva
        else:
            steady.append(bank)
    set_point_mva, min_mw, max_mw = _of_units(study, network, operation, units.data, output_mva)
    levels = LoadLevels(
        hours=operation.hours,
        load_pu=np.pad(load_pu, beyond_buses),
        demand=np.pad(demand_kw(network, load_mva.real), beyond_buses),
        capacity_pu=capacity_pu,
        units=units.data,
        set_point_mva=set_point_mva,
        min_mw=min_mw,
        max_mw=max_mw,
    )
    peak = replace(feeder, levels=levels).at_level(levels.peak)
    return (peak if keys.chosen_hours is None else replace(peak, levels=levels)), tuple(steady)


def _loads(study: StudyFile, network: Network, added_mw: Floats, stated_mvar: Floats) -> Complexes:
    """Returns the load by level and bus. It keeps its power factor, unless its Mvar are stated."""
    buses, others = network.buses, network.non_load_mva()
    load_mva = buses.load_mw + 1j * buses.load_mvar
    own = load_mva - others
    has_load = np.abs(own.real) > _ROUNDING * np.abs(others)
    ratio = np.divide(own.imag, own.real, np.zeros(len(own)), where=has_load)
    is_unknown = ~has_load & added_mw.any(axis=0) & ~is_stated(stated_mvar) & buses.in_service
    if is_unknown.any():
        study.warnings.append(
            f"{study.label}: these buses have no load in the network to give a power factor, so "
            f"only their active load varies, unless {REACTIVE_LOAD} names them: "
            f"{buses.listed(is_unknown)}"
        )
    load_mvar = filled(stated_mvar + others.imag, buses.load_mvar + ratio * added_mw)
    return buses.load_mw + added_mw + 1j * load_mvar


def _represented(study: StudyFile, network: Network, every: Operation, count: int) -> Operation:
    """Returns so many of the hours, with the weights by which they stand for all."""
    if count >= len(every.hours.number):
        study.warnings.append(
            f"{study.place('representative_hours')}: representative_hours = {count} has no effect, "
            f"since there are only {len(every.hours.number)} hours"
        )
        return every
    least = _ROUNDING * every.hours.weight.max()  # an hour of no weight may still be an extreme one
    weighted = replace(every.hours, weight=np.maximum(every.hours.weight, least))
    rows, weight = representative_hours(network, replace(every, hours=weighted), count)
    chosen = every.take(rows)
    return replace(chosen, hours=replace(chosen.hours, weight=weight))


def _outputs(network: Network, available_mw: Floats, least_mw: Floats) -> Complexes:
    """Returns the output by level and generator: all that is available, at its own power factor."""
    own_mw, own_mvar = network.generators.output_mw, network.generators.output_mvar
    output_mw = filled(available_mw, np.fmax(own_mw, least_mw))
    output_mw = np.where(np.isfinite(output_mw), output_mw, own_mw)
    share = np.divide(output_mw, own_mw, np.ones(output_mw.shape), where=own_mw != 0)
    return output_mw + 1j * own_mvar * share


def _of_units(
    study: StudyFile,
    network: Network,
    operation: Operation,
    units: tuple[Unit, ...],
    output_mva: Complexes,
) -> tuple[Complexes, Floats, Floats]:
    """Returns the set-point, and the least and the most output, by level and grid-forming unit."""
    own, series, rows = network.generators, operation.generators, (len(output_mva), 1)
    set_point_mva = np.tile(np.array([unit.output_mva for unit in units], complex), rows)
    min_mw = np.tile(np.array([unit.min_mw for unit in units], float), rows)
    max_mw = np.tile(np.array([unit.max_mw for unit in units], float), rows)
    has_table = study.keys.get("hourly_availability") is not None
    for at, unit in enumerate(units):
        if (row := unit.generator) is None:
            continue
        set_point_mva[:, at] = output_mva[:, row]
        if unit.min_mw == own.min_mw[row]:
            min_mw[:, at] = filled(series.min_mw[:, row], unit.min_mw)
        if unit.max_mw == own.max_mw[row]:
            max_mw[:, at] = filled(series.max_mw[:, row], unit.max_mw)
        # A limit in `grid_forming` adds to an availability, and replaces a series of set-points.
        elif has_table or own.min_mw[row] < own.max_mw[row]:
            max_mw[:, at] = np.fmin(series.max_mw[:, row], unit.max_mw)
    return set_point_mva, np.minimum(min_mw, max_mw), max_mw


def _warn_of_what_is_held(study: StudyFile, network: Network, operation: Operation) -> None:
    if len(rows := changing_ratings(network, operation)):
        study.warnings.append(
            f"{study.label}: a feeder has one rating for all hours, so these branches keep that of "
            f"the network's snapshot: {network.branches.origin.listed(rows, rows + 1)}"
        )
    if (source := network.source.operation) and source.hour_count > 1:
        study.warnings.append(
            f"{network.file}: of its time series, a feeder takes the active power of loads and "
            "generators. Their power factors, the voltage set-points, and the power of links and "
            "storage are those of its snapshot in all hours"
        )
    units = network.generators
    is_idle = is_stated(operation.generators.max_mw) & ~units.in_service
    if study.keys.get("hourly_availability") is not None and is_idle.any():
        study.warnings.append(
            f"{study.place('hourly_availability')}: these are out of service or held as loads, so "
            f"they follow no time series: {list_some(map(units.name, np.flatnonzero(is_idle)))}"
        )
