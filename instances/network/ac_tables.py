"""A network's three tables, with the columns that an AC power flow needs."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from pydantic import Field

from ..files.schema import Identifier, NonNegative, Positive, Schema, Voltage
from ..files.study_file import Rows, StudyFile
from .network import Generators, Network
from .network_file import BusRow, LineRow, NetworkKeys, branches_from, buses_from, column_of


class AcBusRow(BusRow):
    load_mvar: float = 0
    shunt_mvar: float = 0
    base_kv: NonNegative = 0
    min_voltage_pu: Voltage = 0.9
    max_voltage_pu: Voltage = 1.1


class AcGeneratorRow(Schema):
    bus: Identifier
    max_mw: float
    min_mw: float = 0
    output_mw: float = 0
    min_mvar: float = -np.inf
    max_mvar: float = np.inf
    voltage_pu: Voltage = 1
    in_service: bool = True


class AcLineRow(LineRow):
    rating_mw: Positive = Field(default=np.inf, alias="rating_mva")
    emergency_mw: Positive = np.nan
    charging_pu: float = 0
    circuits: int | None = Field(default=None, ge=1, le=100)


def ac_network(study: StudyFile, keys: NetworkKeys, lines: Rows[AcLineRow]) -> Network:
    buses, units = study.table("buses", AcBusRow), study.table("generators", AcGeneratorRow)
    return Network(
        keys.base_mva,
        replace(buses_from(buses.origin, buses.rows), **_columns(buses, AcBusRow, BusRow)),
        Generators(
            origin=units.origin,
            output_mvar=np.zeros(len(units.rows)),
            costs=None,
            **_columns(units, AcGeneratorRow, Schema),
        ),
        replace(
            branches_from(lines.origin, lines.rows),
            charging_pu=column_of(lines.rows, "charging_pu"),
        ),
    )


def _columns(table: Rows[Any], schema: type[Schema], base: type[Schema]) -> dict[str, Any]:
    """Returns the columns that `schema` adds to `base`."""
    return {
        name: column_of(table.rows, name, cast(type, field.annotation))
        for name, field in schema.model_fields.items()
        if name not in base.model_fields
    }
