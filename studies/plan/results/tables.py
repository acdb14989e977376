"""The tables of a planned network's flows and prices, and of its shedding by contingency."""

from typing import Any

import numpy as np

from ....instances.arrays import Floats
from ....instances.plan.entries import to_entries
from ..checking.dispatches import Dispatched
from ..checking.states import PlannedStage

Row = dict[str, Any]

CIRCUIT = "stage", "from", "to", "branch", "candidate"
FLOWS = *CIRCUIT, "rating_mw", "mean_flow_mw", "peak_flow_mw", "peak_loading", "congested_hours"
PRICES = "stage", "bus", "mean_lmp", "min_lmp", "max_lmp"
OUTAGE_SHEDDING = (
    *CIRCUIT,
    *("probability", "mean_shedding_mw", "max_shedding_mw", "expected_shedding_mw"),
)
_CONGESTED_LOADING = 1 - 1e-6


def flow_rows(planned: PlannedStage, weight: Floats, found: Dispatched) -> list[Row]:
    """Returns a row for each circuit in service. `weight` is that of each hour."""
    rating_mw = planned.case.circuits.lines.rating_mw[planned.kinds]
    size_mw = np.abs(found.flow_mw)
    peak_mw = size_mw.max(axis=0)
    figures = (
        rating_mw,
        weight @ found.flow_mw / weight.sum(),
        peak_mw,
        peak_mw / np.where(np.isinf(rating_mw), np.nan, rating_mw),
        weight @ (size_mw >= _CONGESTED_LOADING * rating_mw),
    )
    return _rows(FLOWS, _circuits(planned), figures)


def price_rows(planned: PlannedStage, weight: Floats, found: Dispatched) -> list[Row]:
    buses = planned.network.buses
    lmp, numbers = found.lmp[:, buses.in_service], buses.number[buses.in_service].tolist()
    figures = weight @ lmp / weight.sum(), lmp.min(axis=0), lmp.max(axis=0)
    return _rows(PRICES, [(planned.stage + 1, number) for number in numbers], figures)


def outage_rows(planned: PlannedStage, shed_mw: Floats) -> list[Row]:
    """Returns a row for each circuit whose outage alone sheds load, the largest part first."""
    states, count = planned.states, len(planned.kinds)
    circuit = np.array([out[0] if len(out) == 1 else count for out in states.outages])[
        states.outage
    ]
    chance, expected_mw = (
        np.bincount(circuit, each, count + 1)
        for each in (states.probability, states.probability * shed_mw)
    )
    most_mw = np.zeros(count + 1)
    np.maximum.at(most_mw, circuit, shed_mw)
    (shed,) = (most_mw[:count] > planned.case.tolerance_mw).nonzero()
    shed, circuits = shed[np.argsort(-expected_mw[shed], kind="stable")], _circuits(planned)
    figures = chance[shed], expected_mw[shed] / chance[shed], most_mw[shed], expected_mw[shed]
    return _rows(OUTAGE_SHEDDING, [circuits[at] for at in shed], figures)


def _circuits(planned: PlannedStage) -> list[tuple[int | None, ...]]:
    """Returns the cells of `CIRCUIT` for each circuit. New ones follow the order of `build`."""
    case, own = planned.case, len(planned.case.network.branches.tap)
    built = to_entries(case, planned.plan)["build"]
    return [
        (planned.stage + 1, *case.circuits.ends(kind))
        + ((row + 1, None) if row < own else (None, built[row - own]["candidate"]))
        for row, kind in np.transpose([planned.network.live_branches(), planned.kinds]).tolist()
    ]


def _rows(columns: tuple[str, ...], keys: list[Any], figures: tuple[Any, ...]) -> list[Row]:
    return [
        dict(zip(columns, (*key, *map(finite, cells)), strict=True))
        for key, cells in zip(keys, np.transpose(figures).tolist(), strict=True)
    ]


def finite(figure: float) -> float | None:
    """Returns the figure as JSON can hold it."""
    return float(figure) + 0 if np.isfinite(figure) else None
