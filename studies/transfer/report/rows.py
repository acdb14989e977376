"""An operating point as a row of a result, with the control operations that lead to it."""

from typing import Any

import numpy as np

from ....instances.transfer.transfer_file import TransferCase
from ....models.ac.grid import Outage
from ...core.result import Table
from ..checker import check_row
from ..subproblems.scheme import DcFigure, Point, Scheme
from ..subproblems.system import System
from ..subproblems.tuning import Outcome

_MOVED_PU = 1e-6


def moved_controls(system: System, point: Point) -> int:
    """Counts changed outputs and set-points. A slack bus's balancing output does not count."""
    state, first = system.state(point.outage), system.initial
    outputs = np.abs(point.output_pu - first.output_pu)[~state.is_reference]
    set_points = np.abs(np.abs(point.voltage) - np.abs(first.voltage))
    set_points = set_points[state.holds_voltage & ~state.may_switch]
    return int((outputs > _MOVED_PU).sum() + (set_points > _MOVED_PU).sum())


def operations(system: System, scheme: Scheme, point: Point) -> int:
    """Returns the method's own count, or else the number of controls that have changed."""
    if scheme.operations is not None:
        return scheme.operations
    transfers = (scheme.transfers_pu - system.least_pu > _MOVED_PU).sum()
    return moved_controls(system, point) + int(transfers + np.count_nonzero(point.reactance_pu))


POINT_COLUMNS = ("outage", "total_mw", "pairs", "generators", "tcsc", "operations")


def row_number(outage: Outage) -> int | None:
    return None if outage is None else outage + 1


def outage_name(case: TransferCase, row: int | None) -> str:
    """Returns what a message calls the outage of a branch, whose row counts from 1."""
    return "none" if row is None else case.network.branches.origin.name(row - 1, str(row))


def _pair_rows(system: System, scheme: Scheme) -> list[dict[str, Any]]:
    end_id, network = system.case.pairs.end_id, system.case.network
    amounts = system.base_mva * scheme.transfers_pu
    return [
        {"source": end_id(source, network), "sink": end_id(sink, network), "mw": mw}
        for (source, sink), mw in zip(scheme.pairs, amounts.tolist(), strict=True)
    ]


def point_row(system: System, scheme: Scheme, point: Point) -> dict[str, Any]:
    network, pairs = system.case.network, _pair_rows(system, scheme)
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


def input_tables(case: TransferCase) -> dict[str, Table]:
    """Returns what the run derived from its input: participation factors, and the base case."""
    network, units, tables = case.network, case.network.generators, {}
    if groups := case.pairs.groups:
        shares = (
            {"pair": at, "end": name, "bus": int(network.buses.number[bus]), "share": share}
            for at, pair in enumerate(case.pairs.given, 1)
            for name, end in zip(("source", "sink"), pair, strict=True)
            if end in groups
            for bus, share in case.pairs.shares(end).items()
        )
        tables["participation"] = Table(("pair", "end", "bus", "share"), shares)
    if case.rules.base_case == "adjusted":
        columns = {"bus": units.bus, "p_mw": units.output_mw, "v_pu": units.voltage_pu}
        rows = zip(*(each.tolist() for each in columns.values()), strict=True)
        tables["base_case"] = Table(
            list(columns), (dict(zip(columns, r, strict=True)) for r in rows)
        )
    return {name: table.unsummarised() for name, table in tables.items()}


def dc_cells(figure: DcFigure | None) -> dict[str, Any]:
    if figure is None:
        return {}
    return {"dc_approximation_mw": figure.total_mw, "dc_is_optimal": figure.is_optimal}


class CheckedRows:
    """Builds, checks and caches result rows. A scheme that fails its check gives none."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.problems: list[str] = []
        self._known: dict[Scheme, list[dict[str, Any]]] = {}

    def of(self, scheme: Scheme, name: str) -> list[dict[str, Any]]:
        if scheme not in self._known:
            rows = [point_row(self._system, scheme, point) for point in scheme.points]
            problems = [
                f"{name}, outage {outage_name(self._system.case, row['outage'])}: {problem}"
                for row, point in zip(rows, scheme.points, strict=True)
                for problem in check_row(self._system.case, row, point.voltage)
            ]
            self.problems += problems
            self._known[scheme] = [] if problems else rows
        return self._known[scheme]

    def point(self, outcome: Outcome, name: str) -> dict[str, Any] | None:
        """Returns the row of a single-state scheme, or None if it is infeasible."""
        return next(iter(self.of(outcome.scheme, name)), None) if outcome.holds else None
