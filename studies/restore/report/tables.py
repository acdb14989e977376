"""Builds the result figures and tables of a restoration, from the checker's power flows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.restore.feeder import Feeder
from ....models.feeder.check import TOLERANCE, FeederState, unit_outputs
from ...core.result import Table
from ..checker import Operation, Verdict, verb_of

_FIGURES = ("open_branches", "loss_kw", "unserved_kw", "operations", "min_voltage_pu")
_STEP = ("step", "action", "branch", "from", "to", "unserved_kw", "min_voltage_pu", "within_limits")
_OF_AN_ISLAND = "unit", "bus", "bus_count", "served_kw", "output_kw", "output_kvar"
_UNIT_LIMITS = {
    "min_kw": "min_mw",
    "max_kw": "max_mw",
    "min_kvar": "min_mvar",
    "max_kvar": "max_mvar",
}
ENERGIES = "unserved_kwh", "loss_kwh"
"""The further figures of a feeder with load levels."""


def no_answer_figures(feeder: Feeder | None = None) -> dict[str, Any]:
    energies = ENERGIES if feeder and feeder.levels else ()
    return {**dict.fromkeys(_FIGURES + energies), "sequence": Table(_STEP)}


def figures(feeder: Feeder, verdict: Verdict) -> dict[str, Any]:
    state = verdict.state
    assert state is not None
    return {
        **_load(feeder, "unserved", verdict.unserved),
        "operations": verdict.operations,
        "loss_kw": state.loss_kw,
        "min_voltage_pu": verdict.min_voltage_pu,
        **_energies(feeder, unserved=verdict.unserved, loss=state.loss_kw),
    }


def switch_states(feeder: Feeder, open_rows: Any, started_units: Any) -> dict[str, Any]:
    """Returns the keys that state a switching. Only a feeder with units has `started_units`."""
    of_units = {"started_units": started_units} if feeder.banks.units else {}
    return {"open_branches": open_rows, **of_units}


def saving(feeder: Feeder, start: Verdict, end: Verdict) -> tuple[dict[str, Any], str]:
    """Returns the losses before any switching and the saving, and a sentence on what is missing."""
    assert end.state is not None
    start_kw, saving_kw, words = None, None, ""
    if start.state is None:
        words = f"The start has no losses to compare with, since {start.problems[0]}."
    elif start.unserved != end.unserved:
        start_kw, words = start.state.loss_kw, "The start serves other load, so no saving is given."
    else:
        start_kw, saving_kw = start.state.loss_kw, start.state.loss_kw - end.state.loss_kw
    energies = _energies(feeder, start_loss=start_kw, saving=saving_kw)
    return {"start_loss_kw": start_kw, "saving_kw": saving_kw, **energies}, words


def sequence_table(feeder: Feeder, steps: Sequence[Sequence[Operation]], verdict: Verdict) -> Table:
    """Returns a row per operation, with the figures that hold after its whole step."""
    links, number, labels = feeder.links, feeder.nodes.number, feeder.links.origin.labels
    columns = (*_STEP, "element") if labels else _STEP
    table = Table((*columns, "unit") if links.unit_names else columns)
    for index, (step, after) in enumerate(zip(steps, verdict.steps, strict=True), 1):
        unserved_kw = _load(feeder, "unserved", after.unserved)["unserved_kw"]
        for action, row in step:
            ends = int(number[links.start[row - 1]]), int(number[links.end[row - 1]])
            state = unserved_kw, after.min_voltage_pu, after.is_within_limits
            cells = dict(
                zip(_STEP, (index, verb_of(feeder, (action, row)), row, *ends, *state), strict=True)
            )
            if row > links.branch_count:
                cells |= {"branch": None, "from": None, "unit": links.name(row - 1)}
            elif labels:
                cells["element"] = labels[row - 1]
            table.append({column: cells.get(column) for column in table.columns})
    return table


def dark_table(feeder: Feeder, reasons: Mapping[int, str]) -> Table:
    nodes, demand = feeder.nodes, feeder.mean_demand
    rows = (
        {"bus": int(nodes.number[node]), **_load(feeder, "load", demand[node]), "why": why}
        for node, why in reasons.items()
    )
    return Table(("bus", *_load(feeder, "load", 0), "why"), rows)


def state_tables(feeder: Feeder, state: FeederState) -> dict[str, Table]:
    """Returns the tables of banks, buses and branches, and of islands if the feeder has units."""
    nodes, links, banks = feeder.nodes, feeder.links, feeder.banks
    lit, is_bank, rows = _energised_buses(feeder, state), ~banks.is_unit, slice(links.branch_count)
    unit, base = feeder.load_unit.lower(), feeder.base_load
    capacity_pu = (
        feeder.levels.capacity_pu.max(axis=0) if feeder.levels else banks.capacity_pu[is_bank]
    )
    current = "current_a" if feeder.has_sections else "current_kva"
    return {
        **({"islands": island_table(feeder, state)} if banks.units else {}),
        "banks": Table.of(
            {
                "bank": nodes.number[banks.node[is_bank]],
                f"output_{unit}": base * state.output_pu[is_bank],
                f"capacity_{unit}": base * capacity_pu,
            }
        ),
        "buses": Table.of(
            {
                "bus": nodes.number[lit],
                "bank": nodes.number[banks.node][np.array(state.bank)[lit]],
                "voltage_pu": state.voltage_pu[lit],
            }
        ),
        "branches": Table.of(
            {
                "branch": np.arange(1, links.branch_count + 1),
                "from": nodes.number[links.start[rows]],
                "to": nodes.number[links.end[rows]],
                current: base * state.link_current_pu[rows],
                "loading": loadings(feeder, state),
            }
        ),
    }


def loadings(feeder: Feeder, state: FeederState) -> Floats:
    """Returns each branch's current as a share of its limit, or NaN if it has none."""
    nodes, links = feeder.nodes, feeder.links
    in_sections = np.minimum(nodes.max_current_pu[links.start], nodes.max_current_pu[links.end])
    most_pu = np.minimum(links.max_terminal_current_pu, in_sections[:, None])
    # A rating of 0 allows no flow, so any loading of such a branch is none or infinite.
    is_idle = state.terminal_current_pu <= TOLERANCE * feeder.size_pu
    beyond_zero = np.where(is_idle, 0, np.inf)
    loading = np.divide(state.terminal_current_pu, most_pu, beyond_zero, where=most_pu > 0)
    return np.where(most_pu.min(axis=1) < np.inf, loading.max(axis=1), np.nan)[: links.branch_count]


def island_table(feeder: Feeder, state: FeederState) -> Table:
    table = Table((*_OF_AN_ISLAND, *_UNIT_LIMITS), shown=_OF_AN_ISLAND)
    units, source = feeder.banks.units, np.array(state.bank[: feeder.bus_count])
    for at, kva in unit_outputs(feeder, state).items():
        unit, nodes = units.data[at], np.flatnonzero(source == source[units.bus[at]])
        served_kw = float(feeder.nodes.demand[nodes].sum())
        cells = feeder.links.unit_names[at], unit.bus, len(nodes), served_kw, kva.real, kva.imag
        limits = (1000 * getattr(unit, key) for key in _UNIT_LIMITS.values())
        stated = (each if np.isfinite(each) else None for each in limits)
        table.append(dict(zip(table.columns, (*cells, *stated), strict=True)))
    return table


def _energised_buses(feeder: Feeder, state: FeederState) -> Ints:
    return np.flatnonzero(state.lit[: feeder.bus_count])


def _energies(feeder: Feeder, **means_kw: float | None) -> dict[str, float | None]:
    """Returns these mean powers as energies over the hours of the load levels, if there are any."""
    if not feeder.levels:
        return {}
    hours = feeder.levels.total_hours
    return {f"{name}_kwh": None if kw is None else kw * hours for name, kw in means_kw.items()}


def _load(feeder: Feeder, name: str, load: float) -> dict[str, float]:
    in_amperes = {f"{name}_a": float(load)} if feeder.has_sections else {}
    return {**in_amperes, f"{name}_kw": float(load * feeder.kw_per_load)}
