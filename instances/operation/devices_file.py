"""Reads a study's tables `storage`, `links` and `ramps`."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import raise_if_any
from ..files.schema import Bus, Generator, Name, NonNegative, Schema
from ..files.study_file import Rows, StudyFile
from ..network.costs import PolynomialCost
from ..network.network import Element, Network, Origin
from ..network.network_file import column_of
from .devices import origin_of, two_ended_links
from .operation import Links, Ranges, Storage

Efficiency = Annotated[float, Field(gt=0, le=1)]


class StorageRow(Schema):
    bus: Bus
    power_mw: NonNegative
    energy_mwh: NonNegative
    charge_efficiency: Efficiency = 1
    discharge_efficiency: Efficiency = 1
    standing_loss: float = Field(default=0, ge=0, lt=1)
    cyclic: bool | None = None
    initial_mwh: NonNegative | None = None
    min_mwh: NonNegative = 0
    cost_per_mwh: float = 0
    name: Name | None = None

    @property
    def is_cyclic(self) -> bool:
        return self.initial_mwh is None if self.cyclic is None else self.cyclic

    @property
    def start_mwh(self) -> float:
        return self.min_mwh if self.initial_mwh is None else self.initial_mwh

    @model_validator(mode="after")
    def _holds_its_energy(self) -> Self:
        if self.cyclic and self.initial_mwh is not None:
            raise ValueError("cyclic storage chooses its own start, so it takes no initial_mwh")
        for key, mwh in (("min_mwh", self.min_mwh), ("initial_mwh", self.start_mwh)):
            if mwh > self.energy_mwh:
                raise ValueError(f"{key} is {mwh:g}, above its energy_mwh of {self.energy_mwh:g}")
        if self.start_mwh < self.min_mwh:
            raise ValueError(f"initial_mwh is {self.start_mwh:g}, below its min_mwh")
        return self


class LinkRow(Schema):
    from_bus: Bus = Field(alias="from")
    to_bus: Bus = Field(alias="to")
    max_mw: float
    min_mw: float | None = None
    efficiency: Efficiency = 1
    cost_per_mwh: float = 0
    name: Name | None = None

    @property
    def least_mw(self) -> float:
        return -self.max_mw if self.min_mw is None else self.min_mw


class RampRow(Schema):
    generator: Generator
    up_mw: NonNegative = np.inf
    down_mw: NonNegative = np.inf
    initial_mw: float = np.nan


def read_storage(study: StudyFile, network: Network) -> Storage:
    table = study.table("storage", StorageRow)
    rows, bus = table.rows, column_of(table.rows, "bus", np.int64)
    raise_if_any(table.origin.flag(~np.isin(bus, network.buses.number), "unknown bus {}", bus))
    columns = {"max_discharge_mw": "power_mw", "max_charge_mw": "power_mw", "max_mwh": "energy_mwh"}
    columns |= {key: key for key in ("charge_efficiency", "discharge_efficiency", "standing_loss")}
    columns |= {key: key for key in ("min_mwh", "cost_per_mwh")}
    zero = np.zeros((1, len(rows)))
    return Storage(
        origin=_named(table, "storage"),
        bus=bus,
        is_cyclic=column_of(rows, "is_cyclic", bool),
        initial_mwh=column_of(rows, "start_mwh"),
        min_discharge_mw=zero,
        min_charge_mw=zero,
        inflow_mw=zero,
        cost_per_mw2h=zero,
        holding_cost=zero,
        spill_cost=zero,
        **{name: column_of(rows, key)[None] for name, key in columns.items()},
    )


def read_links(study: StudyFile, network: Network) -> Links:
    table = study.table("links", LinkRow)
    rows, flag = table.rows, table.origin.flag
    start, end = (column_of(rows, key, np.int64) for key in ("from_bus", "to_bus"))
    low, high, efficiency, cost = (
        column_of(rows, key) for key in ("least_mw", "max_mw", "efficiency", "cost_per_mwh")
    )
    advice = "give it min_mw = 0, and add a row for the other direction if it has one"
    raise_if_any(
        [
            *flag(~np.isin(start, network.buses.number), "unknown from bus {}", start),
            *flag(~np.isin(end, network.buses.number), "unknown to bus {}", end),
            *flag(start == end, "joins bus {} to itself", end),
            *flag(low > high, "the least flow, {} MW, is above the most, {} MW", low, high),
            *flag((low < 0) & (efficiency < 1), f"backwards, its losses would be gains; {advice}"),
            *flag((low < 0) & (cost != 0), f"backwards, its cost would be an income; {advice}"),
        ]
    )
    costs = [PolynomialCost((0, each)) for each in cost.tolist()]
    origin, no_loss = _named(table, "link"), np.zeros(len(rows))
    return two_ended_links(origin, (start, end), (low, high), costs, efficiency, no_loss)


def with_ramps(study: StudyFile, ranges: Ranges) -> Ranges:
    """Returns the generators' ranges, with each value that the table `ramps` gives."""
    table, problems = study.table("ramps", RampRow), list[str]()
    known = range(1, len(ranges.initial_mw) + 1)
    rows = [row for _, row in table.known_once("generator", known, problems)]
    raise_if_any(problems)
    names = {"up_mw": "ramp_up_mw", "down_mw": "ramp_down_mw", "initial_mw": "initial_mw"}
    columns = {name: np.array(getattr(ranges, name)) for name in names.values()}
    for row in rows:
        for key in row.model_fields_set & names.keys():
            columns[names[key]][..., row.generator - 1] = getattr(row, key)
    return replace(ranges, **columns)


def _named(table: Rows[Any], kind: str) -> Origin:
    elements = [Element(kind, at, row.name or "") for at, row in enumerate(table.rows, 1)]
    return origin_of(table.origin.file, table.origin.table, elements)
