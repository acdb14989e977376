"""The figures and tables of a checked switching, at one load level or over several."""

from typing import Any

import numpy as np

from ....instances.restore.feeder import Feeder
from ...core.result import Table
from ..checker import Verdict
from ..level_checker import LevelVerdict
from .tables import island_table, loadings, state_tables


def checked_tables(feeder: Feeder, verdict: Verdict, start: Verdict | None) -> dict[str, Any]:
    """Returns the tables of a state. With levels, each element is shown at its worst.

    `start` is the check of the state before any switching, if the losses are compared with it.
    """
    assert verdict.state is not None
    tables = state_tables(feeder, verdict.state)
    if not (feeder.levels and isinstance(verdict, LevelVerdict)):
        return tables
    levels, states = feeder.levels, [each.state for each in verdict.levels if each.state]
    is_lit = verdict.state.lit[: feeder.bus_count]
    voltage_pu = np.array([each.voltage_pu[: feeder.bus_count][is_lit] for each in states])
    highest = zip(tables["buses"], voltage_pu.max(axis=0).tolist(), strict=True)
    tables["buses"] = Table(
        (*tables["buses"].columns, "max_voltage_pu"),
        (row | {"max_voltage_pu": most} for row, most in highest),
    )
    if feeder.banks.units:
        tables["islands"] = _islands(feeder, verdict)
    before = start.levels if isinstance(start, LevelVerdict) else []
    start_kw = np.array([each.state.loss_kw if each.state else np.nan for each in before])
    loading = np.array([loadings(feeder, each) for each in states])
    by_level = {
        "hour": levels.hours.number,
        **({"snapshot": list(levels.hours.labels)} if levels.hours.labels else {}),
        "weight": levels.hours.weight,
        "load_kw": levels.demand.sum(axis=1),
        "unserved_kw": np.array([each.unserved for each in verdict.levels]),
        "loss_kw": np.array([each.loss_kw for each in states]),
        **({"start_loss_kw": start_kw} if before else {}),
        "min_voltage_pu": voltage_pu.min(axis=1, initial=np.inf),
        "max_voltage_pu": voltage_pu.max(axis=1, initial=-np.inf),
        "max_loading": np.fmax.reduce(loading, axis=1, initial=np.nan),
    }
    replayed = {"sequence_hours": levels.hours.number[verdict.replayed].tolist()}
    extent = {"hours": len(levels), "weighted_hours": levels.total_hours}
    return extent | (replayed if verdict.replayed else {}) | {"levels": Table.of(by_level)} | tables


def _islands(feeder: Feeder, verdict: LevelVerdict) -> Table:
    """Returns each island's row at the level at which its unit gives the most."""
    assert feeder.levels is not None
    assert verdict.state is not None
    levels, own = feeder.levels, island_table(feeder, verdict.state)
    states = [each.state for each in verdict.levels if each.state]
    output_kw = feeder.base_kva * np.array([e.output_pu[feeder.banks.is_unit] for e in states])
    peaks = (output_kw + 1000 * levels.set_point_mva.real).argmax(axis=0).tolist()
    table = Table((*own.columns, "hour"), shown=(*own.shown, "hour"))
    for at, island in enumerate(own):
        row = peaks[feeder.links.unit_names.index(island["unit"])]
        cells = island_table(feeder.at_level(row), states[row])[at]
        table.append(cells | {"hour": int(levels.hours.number[row])})
    return table
