"""Builds the result figures and tables of a restoration, from the checker's power flows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ....instances.restore.feeder import Feeder
from ....models.feeder.check import TOLERANCE, FeederState
from ...core.result import Table
from ..checker import Operation, Verdict

_FIGURES = ("open_branches", "loss_kw", "unserved_kw", "operations", "min_voltage_pu")
_STEP = ("step", "action", "branch", "from", "to", "unserved_kw", "min_voltage_pu", "within_limits")


def no_answer_figures() -> dict[str, Any]:
    return {**dict.fromkeys(_FIGURES), "sequence": Table(_STEP)}


def figures(feeder: Feeder, verdict: Verdict) -> dict[str, Any]:
    state = verdict.state
    assert state is not None
    return {
        **_load(feeder, "unserved", verdict.unserved),
        "operations": verdict.operations,
        "loss_kw": state.loss_kw,
        "min_voltage_pu": float(state.voltage_pu[state.lit].min()) if state.lit.any() else None,
    }


def sequence_table(feeder: Feeder, steps: Sequence[Sequence[Operation]], verdict: Verdict) -> Table:
    """Returns a row per operation, with the figures that hold after its whole step."""
    links, number, labels = feeder.links, feeder.nodes.number, feeder.links.origin.labels
    table = Table((*_STEP, "element") if labels else _STEP)
    for index, (step, after) in enumerate(zip(steps, verdict.steps, strict=True), 1):
        shown = figures(feeder, after)
        for action, row in step:
            ends = int(number[links.start[row - 1]]), int(number[links.end[row - 1]])
            state = shown["unserved_kw"], shown["min_voltage_pu"], after.is_within_limits
            cells = index, action, row, *ends, *state, *labels[row - 1 : row]
            table.append(dict(zip(table.columns, cells, strict=True)))
    return table


def dark_table(feeder: Feeder, reasons: Mapping[int, str]) -> Table:
    nodes = feeder.nodes
    rows = (
        {"bus": int(nodes.number[node]), **_load(feeder, "load", nodes.demand[node]), "why": why}
        for node, why in reasons.items()
    )
    return Table(("bus", *_load(feeder, "load", 0), "why"), rows)


def state_tables(feeder: Feeder, state: FeederState) -> dict[str, Table]:
    nodes, links, banks, lit = feeder.nodes, feeder.links, feeder.banks, state.lit
    unit, base = feeder.load_unit.lower(), feeder.base_load
    in_sections = np.minimum(nodes.max_current_pu[links.start], nodes.max_current_pu[links.end])
    most_pu = np.minimum(links.max_terminal_current_pu, in_sections[:, None])
    # A rating of 0 allows no flow, so any loading of such a branch is none or infinite.
    is_idle = state.terminal_current_pu <= TOLERANCE * feeder.size_pu
    beyond_zero = np.where(is_idle, 0, np.inf)
    loading = np.divide(state.terminal_current_pu, most_pu, beyond_zero, where=most_pu > 0).max(
        axis=1
    )
    return {
        "banks": Table.of(
            {
                "bank": nodes.number[banks.node],
                f"output_{unit}": base * state.output_pu,
                f"capacity_{unit}": base * banks.capacity_pu,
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
                "branch": np.arange(1, len(most_pu) + 1),
                "from": nodes.number[links.start],
                "to": nodes.number[links.end],
                "current_a" if feeder.has_sections else "current_kva": base * state.link_current_pu,
                "loading": np.where(most_pu.min(axis=1) < np.inf, loading, np.nan),
            }
        ),
    }


def _load(feeder: Feeder, name: str, load: float) -> dict[str, float]:
    in_amperes = {f"{name}_a": float(load)} if feeder.has_sections else {}
    return {**in_amperes, f"{name}_kw": float(load * feeder.kw_per_load)}
