"""The grid-forming units that an answer starts, and the network in which they feed islands."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from ...instances.arrays import Bools
from ...instances.errors import InputError, list_some
from ...instances.network.costs import PolynomialCost
from ...instances.network.network import Generators, Network
from ...instances.network.units import Unit
from ...instances.restore.feeder import Feeder

_COLUMNS = "bus", "min_mw", "max_mw", "min_mvar", "max_mvar", "voltage_pu"


def unit_names(feeder: Feeder, given: Any, label: str) -> list[str]:
    """Returns the full names of the units that an answer lists. `gen 0` does for `gen 0 (CHP)`."""
    names = feeder.links.unit_names
    known = {name.partition(" (")[0]: name for name in names} | {name: name for name in names}
    listed = [] if given is None else given if isinstance(given, list) else [given]
    for each in listed:
        if not isinstance(each, str) or each not in known:
            there_are = list_some(names) or "none"
            raise InputError(
                f"{label}: {each!r:.60} is no grid-forming unit; the study has {there_are}"
            )
    return sorted({known[each] for each in listed}, key=names.index)


def with_islands(network: Network, feeder: Feeder, is_started: Bools) -> Network:
    """Returns the network with each started unit as a generator at a reference bus."""
    if not (units := feeder.banks.units):
        return network
    started, following = (tuple(compress(units.data, each)) for each in (is_started, ~is_started))
    buses, generators = network.buses, network.generators
    is_reference, load_mva = buses.is_reference.copy(), buses.load_mw + 1j * buses.load_mvar
    is_reference[units.bus] = False
    is_reference[units.bus[is_started]] = True
    for unit, node in zip(started, units.bus[is_started], strict=True):
        generators = _with_generator(generators, unit)
        if unit.generator is None:  # the set-point of storage was part of the load
            load_mva[node] += unit.output_mva
    buses = replace(
        buses, is_reference=is_reference, load_mw=load_mva.real, load_mvar=load_mva.imag
    )
    source = network.source.extended(len(generators.bus) - len(network.generators.bus), 0)
    source = replace(source, started=started, following=following)
    return replace(network, buses=buses, generators=generators, source=source)


def _with_generator(table: Generators, unit: Unit) -> Generators:
    """Returns the generators with this unit's limits and voltage, in its own row or a new one."""
    values = {key: getattr(unit, key) for key in _COLUMNS} | {"in_service": True}
    values |= {"output_mw": unit.output_mva.real, "output_mvar": unit.output_mva.imag}
    columns: dict[str, Any] = {key: getattr(table, key).copy() for key in values}
    if unit.generator is None:
        columns = {key: np.append(columns[key], value) for key, value in values.items()}
        columns["costs"] = table.costs and (*table.costs, PolynomialCost((0,)))
    else:
        for key, value in values.items():
            columns[key][unit.generator] = value
    columns["voltage_pu"][columns["bus"] == unit.bus] = unit.voltage_pu
    return replace(table, **columns)
