"""Reads what meshed operation needs beyond sites and lines: reactances, shunts and DC lines."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..arrays import Floats
from ..errors import InputError, list_some, raise_if_any
from ..files.schema import Positive, Schema
from ..files.study_file import Rows, StudyFile
from ..network.network import Network
from ..network.network_file import (
    LineRow,
    NetworkKeys,
    Susceptance,
    branches_from,
    dc_data,
    for_dc_flow,
    named_network,
)
from ..network.notes import Data
from ..operation.operation import Links, filled
from ..operation.operation_file import OperationKeys, read_operation
from .system import Electrical

_READS = (
    Data.OUTPUT_LIMITS | Data.RATINGS | Data.CIRCUITS | Data.FED_ISLANDS | Data.DISPATCHED_DEVICES
)
_OF_A_DC_FLOW = "base_mva", "susceptance", "dcline"


class ElectricalKeys(Schema):
    operation: Literal["radial", "meshed"] = "radial"
    base_mva: Positive = 100
    susceptance: Susceptance = "reactance"
    dcline: bool = False


class ImpedanceRow(Schema):
    """The columns of `branches` that only meshed operation reads. They are of all its circuits."""

    x_pu: float | None = None
    r_pu: float = 0
    tap: Positive = 1
    shift_deg: float = 0


def warn_of_radial_operation(study: StudyFile, keys: ElectricalKeys) -> None:
    study.warnings += [
        f'{study.place(key)}: {key} has no effect without operation = "meshed"'
        for key in _OF_A_DC_FLOW
        if key in keys.model_fields_set
    ]


def typed_electrical(study: StudyFile, keys: ElectricalKeys, table: Rows[Any]) -> Electrical:
    """Returns the electrical data of the study's own table `branches`."""
    if table.rows and all(row.x_pu is None for row in table.rows):
        raise InputError(
            f'{study.place("operation")}: operation = "meshed" needs the reactance of each '
            "branch, and there is none; give the table 'branches' a column 'x_pu', or name a "
            "'network'"
        )
    raise_if_any(
        [
            f"{place}: operation = \"meshed\" needs an 'x_pu' that is not 0"
            for place, row in table.located()
            if not row.x_pu
        ]
    )
    if keys.dcline:
        study.warnings.append(f"{study.place('dcline')}: dcline has no effect without a 'network'")
    lines = [
        LineRow.model_construct(
            from_bus=row.from_site,
            to_bus=row.to_site,
            **row.model_dump(include=set(ImpedanceRow.model_fields)),
        )
        for row in table.rows
    ]
    branches = branches_from(table.origin, lines)
    return Electrical(branches, keys.base_mva, keys.susceptance, Links.none())


def dispatched_network(study: StudyFile, keys: ElectricalKeys) -> tuple[Network, Electrical]:
    """Returns the named network as `dispatch` reads its snapshot, and its electrical data."""
    if "base_mva" in keys.model_fields_set:
        raise InputError(f"{study.place('base_mva')}: 'base_mva' cannot stand beside a 'network'")
    dc_keys = NetworkKeys.model_construct(
        network=study.keys["network"], susceptance=keys.susceptance
    )
    network = named_network(study, reads := _READS | dc_data(dc_keys))
    study.warnings += network.caveats(reads)
    network = replace(network, generators=replace(network.generators, costs=None))
    network = for_dc_flow(study, dc_keys, network)
    network, operation = read_operation(study, OperationKeys(dcline=keys.dcline), network, reads)
    if named := list_some(map(operation.storage.name, range(len(operation.storage.bus)))):
        study.warnings.append(f"{network.file}: storage is no source after an earthquake: {named}")
    buses, units, lines = network.buses, network.generators, network.branches
    network = replace(
        network,
        buses=replace(buses, load_mw=filled(operation.load_mw, buses.load_mw)[0]),
        generators=replace(units, max_mw=filled(operation.generators.max_mw, units.max_mw)[0]),
        branches=replace(lines, rating_mw=filled(operation.rating_mw, lines.rating_mw)[0]),
    )
    return network, Electrical(
        network.branches, network.base_mva, keys.susceptance, operation.links
    )


def unscaled_demand_mw(network: Network, links: Links) -> Floats:
    """Returns, by bus, the demand that is no load, and that `load_scale` therefore leaves alone.

    It is that of shunts, of other elements held at a set-point, of generators that can only draw
    power, and of the fixed losses of DC lines.
    """
    buses, units, live = network.buses, network.generators, network.live_generators()
    at_bus = np.append(network.stations(), buses.positions(links.end_bus))
    drawn_mw = np.append(np.maximum(-units.max_mw[live], 0), links.loss_mw)
    others_mw = buses.shunt_mw + network.non_load_mva().real
    return others_mw + np.bincount(at_bus, drawn_mw, len(buses.number))
