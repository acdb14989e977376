"""An operating point as a row of a result."""

from typing import Any

import numpy as np

from ...models.ac.grid import Outage
from .operations import operations
from .scheme import Point, Scheme
from .system import System

POINT_COLUMNS = ("outage", "total_mw", "pairs", "generators", "tcsc", "operations")


def row_number(outage: Outage) -> int | None:
    return None if outage is None else outage + 1


def pair_rows(system: System, scheme: Scheme) -> list[dict[str, Any]]:
    numbers, amounts = system.case.network.buses.number, system.base_mva * scheme.transfers_pu
    return [
        {"source": int(numbers[source]), "sink": int(numbers[sink]), "mw": mw}
        for (source, sink), mw in zip(scheme.pairs, amounts.tolist(), strict=True)
    ]


def point_row(system: System, scheme: Scheme, point: Point) -> dict[str, Any]:
    network, pairs = system.case.network, pair_rows(system, scheme)
    buses, outputs = network.generators.bus, system.grid.unit_outputs_mw(point.output_pu)
    voltages = np.abs(point.voltage)[network.buses.positions(buses)]
    units = zip(buses.tolist(), outputs.tolist(), voltages.tolist(), strict=True)
    return {
        "outage": row_number(point.outage),
        "total_mw": sum(pair["mw"] for pair in pairs),
        "pairs": pairs,
        "generators": [{"bus": bus, "p_mw": mw, "v_pu": pu} for bus, mw, pu in units],
        "tcsc": [
            {
                "branch": site + 1,
                "angle_deg": system.devices[site].angle_deg(reactance),
                "reactance_pu": reactance,
                "capacitor_pu": system.devices[site].capacitor_pu,
            }
            for site in scheme.sites
            if (reactance := float(point.reactance_pu[site]))
        ],
        "operations": operations(system, scheme, point),
    }


def empty_row(outage: Outage) -> dict[str, Any]:
    lists: dict[str, Any] = {"pairs": [], "generators": [], "tcsc": []}
    return dict.fromkeys(POINT_COLUMNS) | {"outage": row_number(outage)} | lists
