"""The solution of a dispatch of one snapshot."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....models.dc.checking.checker import ScheduleChecker
from ....models.dc.checking.findings import ScheduleVerdict
from ....models.dc.schedule import Schedule
from ...core.result import Answer, Check, Table
from ...diagram import loading_of
from .elements import Elements

COLUMNS = {
    ("buses", "bus"): {"energy": "energy", "congestion": "congestion", "loss": "loss"}
    | {"shed_mw": "shed_mw"},
    ("generators", "generator"): {"output_mw": "output_mw", "ramp_price": "ramp_dual"},
    ("branches", "branch"): {"flow_mw": "flow_mw", "shadow_price": "limit_dual"},
    ("links", "link"): {"flow_mw": "link_mw", "ramp_price": "link_ramp_dual"},
    ("storage", "storage"): {"value": "storage_value"}
    | {name: name for name in ("discharge_mw", "charge_mw", "spill_mw", "stored_mwh")},
}
"""The field of the schedule in each column, by table and its kind of element."""


def snapshot_tables(
    elements: Elements, schedule: Schedule, verdict: ScheduleVerdict
) -> dict[str, Any]:
    units, case, buses = elements.units, elements.case, elements.case.network.buses
    parts = {name: getattr(schedule, name)[0] for name in ("lmp", "energy", "congestion", "loss")}
    by_bus: dict[str, Any] = {name: elements.priced(part) for name, part in parts.items()}
    by_bus["load_mw"] = units.demand_mw[0]
    by_bus["reference_bus"] = buses.number[elements.market.topology.reference]
    if case.rules.value_of_lost_load is not None:
        by_bus["shed_mw"] = schedule.shed_mw[0]
    by_generator = {
        "output_mw": schedule.output_mw[0],
        "min_mw": units.low[0, units.generators],
        "max_mw": units.high[0, units.generators],
        "cost": verdict.generator_cost[0],
    }
    by_branch = {
        "flow_mw": schedule.flow_mw[0],
        "rating_mw": elements.rating_mw[0],
        "loading": loading_of(schedule.flow_mw[0], elements.rating_mw[0]),
        "shadow_price": np.abs(schedule.limit_dual[0]),
    }
    by_link = {
        "flow_mw": schedule.link_mw[0],
        "min_mw": -units.high[0, units.links],
        "max_mw": -units.low[0, units.links],
    }
    for kind, columns, duals in (
        ("generator", by_generator, schedule.ramp_dual),
        ("link", by_link, schedule.link_ramp_dual),
    ):
        columns |= {"ramp_price": duals[0]} if elements.has_ramps(kind) else {}
    stored = COLUMNS["storage", "storage"].items()
    by_storage = {column: getattr(schedule, field)[0] for column, field in stored}
    own = by_bus, by_generator, by_branch, by_link, by_storage
    tables = {
        name: elements.table(kind, columns)
        for (name, kind), columns in zip(COLUMNS, own, strict=True)
        if len(elements.numbers[kind]) or kind not in ("link", "storage")
    }
    for name, _, columns in elements.outage_tables(schedule):
        table = Table.of(columns)
        tables[name] = table if name == "binding_outages" else table.unsummarised()
    return tables


def snapshot_figures(
    elements: Elements, schedule: Schedule, verdict: ScheduleVerdict
) -> dict[str, Any]:
    figures = {"losses_mw": verdict.losses_mw.item(), "imbalance_mw": verdict.imbalance_mw.item()}
    if elements.case.rules.value_of_lost_load is not None:
        figures["shed_mw"] = schedule.shed_mw.sum().item()
    return figures | elements.security_figures()


def unpriced_answer(elements: Elements, checker: ScheduleChecker, schedule: Schedule) -> Answer:
    """The answer for a schedule that holds only outputs. It is checked by its power flow alone."""
    operation = elements.case.operation
    schedule = replace(schedule, flow_mw=checker.flows(operation, schedule))
    verdict = checker.check(operation, schedule)
    unknown: dict[str, Any] = {
        name: getattr(schedule, name) * np.nan
        for name in ("limit_dual", "storage_value", "ramp_dual", "link_ramp_dual")
    }
    tables = snapshot_tables(elements, replace(schedule, **unknown), verdict)
    breaches = tuple(each.text for each in verdict.problems if each.is_breach)
    solution = {name: tables[name] for name, _ in COLUMNS if name in tables and name != "buses"}
    check = Check(not breaches, "a separate power flow", breaches)
    return Answer("", "angle", "$/h", solution, verdict.cost.item(), check=check)
