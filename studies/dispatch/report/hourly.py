"""The solution of a dispatch over hours: totals by element, and large tables by hour."""

from typing import Any

import numpy as np
import pandas as pd

from ....instances.arrays import Floats
from ....instances.operation.operation import is_stated
from ....models.dc.checking.findings import ScheduleVerdict
from ....models.dc.schedule import Schedule
from ...core.result import Table
from ...diagram import loading_of
from .elements import Elements

FIELDS = {
    "hourly_energy": ("bus", "energy"),
    "hourly_congestion": ("bus", "congestion"),
    "hourly_loss": ("bus", "loss"),
    "hourly_shedding": ("bus", "shed_mw"),
    "hourly_output": ("generator", "output_mw"),
    "hourly_ramp_price": ("generator", "ramp_dual"),
    "hourly_flow": ("branch", "flow_mw"),
    "hourly_shadow_price": ("branch", "limit_dual"),
    "hourly_link_flow": ("link", "link_mw"),
    "hourly_link_ramp_price": ("link", "link_ramp_dual"),
    "hourly_discharge": ("storage", "discharge_mw"),
    "hourly_charge": ("storage", "charge_mw"),
    "hourly_spill": ("storage", "spill_mw"),
    "hourly_stored": ("storage", "stored_mwh"),
    "hourly_storage_value": ("storage", "storage_value"),
}
"""The kind of element in the columns of each large table, and the schedule's field in it."""
PRICES = "energy", "congestion", "loss"
_NEGLIGIBLE_DUAL = 1e-7


def hourly_fields(elements: Elements) -> dict[str, tuple[str, str]]:
    """Returns those of `FIELDS` that this case has."""
    return {
        name: (kind, field)
        for name, (kind, field) in FIELDS.items()
        if len(elements.numbers[kind])
        if not field.endswith("ramp_dual") or elements.has_ramps(kind)
        if field != "shed_mw" or elements.case.rules.value_of_lost_load is not None
    }


def large_tables(
    elements: Elements, schedule: Schedule, verdict: ScheduleVerdict, record: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    """Returns the tables by hour. `record` holds further columns for the table `hours`."""
    hours, operation = elements.case.operation.hours, elements.case.operation
    index = pd.Index(hours.number, name="hour")

    def wide(kind: str, matrix: Floats, chosen: Any = None) -> pd.DataFrame:
        chosen = elements.case.network.buses.in_service if kind == "bus" else chosen
        names = np.array(elements.names(kind), object)
        if chosen is not None and not chosen.all():
            matrix, names = matrix[:, chosen], names[chosen]
        return pd.DataFrame(matrix, index, names, copy=False)

    by_hour = {"snapshot": hours.labels} if hours.labels else {}
    figures = {
        "weight": hours.weight,
        "cost": verdict.cost,
        "bound": np.minimum(verdict.bound, verdict.cost) * (np.nan if operation.is_coupled else 1),
        "load_mw": elements.units.demand_mw.sum(axis=1),
        "shed_mw": schedule.shed_mw.sum(axis=1),
        "losses_mw": verdict.losses_mw,
        "imbalance_mw": verdict.imbalance_mw,
    }
    tables = {
        "hours": pd.DataFrame(by_hour | figures | record, index),
        "hourly_lmp": wide("bus", elements.priced(schedule.lmp)),
    }
    for name, (kind, field) in hourly_fields(elements).items():
        matrix = getattr(schedule, field)
        matrix = 0 - matrix if field == "limit_dual" else matrix
        tables[name] = wide(kind, elements.priced(matrix) if field in PRICES else matrix)
    if (is_variable := _has_availability(elements)).any():
        tables["hourly_curtailment"] = wide("generator", _unused(elements, schedule), is_variable)
    for name, rows, columns in elements.outage_tables(schedule):
        for column, kind in (
            ("outage", "branch"),
            ("branch", "branch"),
            ("generator", "generator"),
        ):
            if column in columns and elements.case.network.branches.origin.labels:
                at = np.searchsorted(elements.numbers[kind], columns[column])
                columns[f"{column}_name"] = np.array(elements.names(kind), object)[at]
        tables[f"hourly_{name}"] = pd.DataFrame(columns, index[rows])
    return tables


def hourly_solution(
    elements: Elements, schedule: Schedule, verdict: ScheduleVerdict
) -> dict[str, Any]:
    """Returns the weighted totals and means over the hours that have a dispatch."""
    case, units = elements.case, elements.units
    is_solved = ~np.isnan(schedule.energy[:, 0])
    weight = case.operation.hours.weight * is_solved
    rows = slice(None) if is_solved.all() else is_solved

    def total(matrix: Any) -> Floats:
        return weight[rows] @ matrix[rows]

    def mean(matrix: Floats) -> Floats:
        return total(matrix) / (weight.sum() or np.nan)

    lmp, grid = schedule.lmp, elements.market.topology.grid
    prices = {"lmp": mean(lmp), **{name: mean(getattr(schedule, name)) for name in PRICES}}
    prices |= {"min_lmp": np.fmin.reduce(lmp), "max_lmp": np.fmax.reduce(lmp)}
    by_bus: dict[str, Any] = {name: elements.priced(each) for name, each in prices.items()}
    by_bus |= {"load_mwh": total(units.demand_mw), "shed_mwh": total(schedule.shed_mw)}
    by_bus["reference_bus"] = case.network.buses.number[elements.market.topology.reference]
    curtailed_mwh = np.where(_has_availability(elements), total(_unused(elements, schedule)), 0)
    by_generator = {
        "output_mwh": total(schedule.output_mw),
        "curtailed_mwh": curtailed_mwh,
        "cost": total(verdict.generator_cost),
        "revenue": total(schedule.output_mw * lmp[:, units.bus_index[units.generators]]),
    }
    pairs = schedule.outage_dual.take(np.abs(schedule.outage_dual.value) > _NEGLIGIBLE_DUAL)
    is_congested = np.abs(schedule.limit_dual) > _NEGLIGIBLE_DUAL
    is_congested[pairs.hour, pairs.element] = True
    pair_rent = weight[pairs.hour] * np.abs(pairs.value) * elements.limits_after(pairs)
    by_branch = {
        "congested_hours": total(is_congested),
        "shadow_rent": np.bincount(pairs.element, pair_rent, grid.line_count)
        - total(schedule.limit_dual * schedule.flow_mw),
        "rent": total(schedule.flow_mw * (lmp[:, grid.to_index] - lmp[:, grid.from_index])),
        "max_loading": np.fmax.reduce(loading_of(schedule.flow_mw, elements.rating_mw)),
        "mean_abs_flow_mw": mean(np.abs(schedule.flow_mw)),
        "rating_mw": elements.rating_mw.max(axis=0),
    }
    solution: dict[str, Any] = {
        "buses": _showing(
            elements.table("bus", by_bus), "bus lmp min_lmp max_lmp load_mwh shed_mwh"
        ),
        "generators": elements.table("generator", by_generator),
        "branches": _showing(
            elements.table("branch", by_branch),
            "branch from to congested_hours shadow_rent rent max_loading",
        ),
    }
    if len(elements.numbers["link"]):
        links, at = case.operation.links, units.bus_index
        delivered_mw = units.efficiency * schedule.link_mw[:, links.end_link] - links.loss_mw
        sold = np.bincount(links.end_link, total(delivered_mw * lmp[:, at[units.ends]]))
        rent = sold - total(schedule.link_mw * lmp[:, at[units.links]])
        by_link = {"mean_flow_mw": mean(schedule.link_mw), "rent": rent}
        by_link["mean_abs_flow_mw"] = mean(np.abs(schedule.link_mw))
        solution["links"] = elements.table("link", by_link)
    if len(elements.numbers["storage"]):
        given_mw = schedule.discharge_mw - schedule.charge_mw
        by_storage = {
            "discharged_mwh": total(np.maximum(schedule.discharge_mw, 0)),
            "charged_mwh": total(schedule.charge_mw - np.minimum(schedule.discharge_mw, 0)),
            "revenue": total(given_mw * lmp[:, units.bus_index[units.discharge]]),
        }
        solution["storage"] = elements.table("storage", by_storage)
    if len(case.security.outages):
        keys, at = np.unique(np.column_stack([pairs.outage, pairs.element]), True, True, axis=0)[
            ::2
        ]
        pair_total, counted = (
            np.bincount(at.ravel(), each) for each in (pair_rent, weight[pairs.hour])
        )
        order, numbers = np.argsort(-pair_total, kind="stable"), elements.numbers["branch"][keys]
        columns = numbers[:, 0], numbers[:, 1], counted, pair_total
        names = "outage", "branch", "congested_hours", "shadow_rent"
        solution["binding_outages"] = Table.of(
            {name: each[order] for name, each in zip(names, columns, strict=True)}
        )
    figures = {
        "hours": len(weight),
        "solved_hours": int(is_solved.sum()),
        "weighted_hours": float(weight.sum()),
        "load_mwh": float(by_bus["load_mwh"].sum()),
        "shed_mwh": float(by_bus["shed_mwh"].sum()),
        "curtailed_mwh": float(curtailed_mwh.sum()),
        "losses_mwh": float(total(verdict.losses_mw)),
        "imbalance_mwh": float(total(verdict.imbalance_mw)),
    }
    return solution | figures | elements.security_figures()


def _showing(table: Table, columns: str) -> Table:
    table.shown = tuple(columns.split())
    return table


def _has_availability(elements: Elements) -> Any:
    return is_stated(elements.case.operation.generators.max_mw)[elements.market.offers.rows]


def _unused(elements: Elements, schedule: Schedule) -> Floats:
    high = elements.units.high[:, elements.units.generators]
    return np.maximum(np.where(np.isfinite(high), high, 0) - schedule.output_mw, 0)
