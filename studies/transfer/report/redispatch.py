"""What the generators do besides the transfer, and how much of it the network really carries."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ....instances.arrays import Floats
from ....instances.errors import list_some
from ....models.ac.grid import Outage
from ...core.result import Table
from ..subproblems.scheme import Scheme
from ..subproblems.system import System
from .rows import outage_name, row_number

_MUCH = 0.25
"""The share of a transfer whose cancellation is worth a warning."""
_MOVED_PU = 1e-6
_GENERATOR_COLUMNS = "generator", "bus", "base_mw", "p_mw", "change_mw"
_AREA_COLUMNS = "area", "base_export_mw", "export_mw", "transfer_mw"


def further_references(system: System) -> Iterator[str]:
    """Yields a warning of the file's reference buses that are held, since an island has one."""
    grid, buses = system.grid, system.case.network.buses
    is_held = buses.is_reference & grid.is_station & ~system.state(None).is_reference
    if grid.holds_outputs and is_held.any():
        outputs = (
            f"{buses.name(bus)} at {system.base_mva * grid.output_pu[bus]:g} MW"
            for bus in np.flatnonzero(is_held)
        )
        yield (
            "one reference bus balances each island, so these others are held: "
            f"{list_some(outputs)}; if your power flow has them at other outputs, set output_mw"
        )


class Redispatch:
    """Compares the N-1 secure transfer with the `base` case, which has no transfer."""

    def __init__(self, system: System, base: Scheme, scheme: Scheme) -> None:
        self._system, self._base, self._scheme = system, base, scheme
        count, pairs = system.grid.bus_count, system.case.pairs
        patterns = np.array([pairs.injections(pair, count) for pair in scheme.pairs])
        self._wheeled_mw = system.base_mva * scheme.transfers_pu @ patterns
        self._total_mw = system.base_mva * scheme.total_pu
        self._base_flow_mw, self._intact_flow_mw = (self._flow_mw(e, None) for e in (base, scheme))

    @staticmethod
    def blank() -> dict[str, Any]:
        """Returns the keys of `solution` for a run with no answer."""
        tables = {"redispatch": Table(_GENERATOR_COLUMNS, ()), "areas": Table(_AREA_COLUMNS, ())}
        return {"net_transfer_mw": None, "redispatched_mw": None} | {
            name: table.unsummarised() for name, table in tables.items()
        }

    def solution(self) -> dict[str, Any]:
        moves, areas = list(self._moves()), Table(_AREA_COLUMNS, self._areas())
        areas.is_summarised = len(areas) > 1
        return {
            "net_transfer_mw": self._net_mw(None),
            "redispatched_mw": float(sum(max(-row["change_mw"], 0) for row in moves)),
            "redispatch": Table(_GENERATOR_COLUMNS, moves).unsummarised(),
            "areas": areas,
        }

    def warnings(self, binding: Outage) -> Iterator[str]:
        yield from self._beyond_headroom()
        if not self._system.grid.holds_outputs and (found := list(self._cancellations(binding))):
            yield "; ".join([*found, "redispatch = 'slack' holds the generators at their outputs"])

    def _cancellations(self, binding: Outage) -> Iterator[str]:
        total_mw, least_mw = self._total_mw, _MOVED_PU * self._system.base_mva
        for outage in dict.fromkeys((None, binding)):
            if (net_mw := self._net_mw(outage)) < (1 - _MUCH) * total_mw - least_mw:
                name = outage_name(self._system.case, row_number(outage))
                yield (
                    f"{'' if outage is None else f'after outage {name}, '}redispatch cancels "
                    f"{total_mw - net_mw:.4g} MW of the transfer of {total_mw:.4g} MW, so the "
                    f"network carries only {net_mw:.4g} MW of it"
                )
                break
        for row in self._areas():
            rise_mw, due_mw = row["export_mw"] - row["base_export_mw"], row["transfer_mw"]
            if due_mw > _MUCH * total_mw + least_mw and rise_mw < (1 - _MUCH) * due_mw:
                yield (
                    f"the export of area {row['area']} changes by {rise_mw:+.4g} MW, though it "
                    f"sends {due_mw:.4g} MW"
                )

    def _beyond_headroom(self) -> Iterator[str]:
        system, scheme = self._system, self._scheme
        groups, sent_pu = system.case.pairs.groups, dict[int, float]()
        for (source, _), amount in zip(scheme.pairs, scheme.transfers_pu.tolist(), strict=True):
            if source in groups and (area := groups[source].area) is not None:
                sent_pu[area] = sent_pu.get(area, 0) + amount
        room_pu = system.grid.max_p_pu - self._base.points[0].output_pu
        for area, amount in sent_pu.items():
            if amount > (room := room_pu[system.case.network.buses.area == area].sum()) + _MOVED_PU:
                yield (
                    f"the network lets area {area} send {system.base_mva * amount:.4g} MW, but its "
                    f"generators have room for only {system.base_mva * room:.4g} MW more; a pair's "
                    "max_mw limits it"
                )

    def _moves(self) -> Iterator[dict[str, Any]]:
        system, buses = self._system, self._system.case.network.generators.bus
        base_mw, now_mw = (
            system.grid.unit_outputs_mw(each.points[0].output_pu).tolist()
            for each in (self._base, self._scheme)
        )
        for at, (bus, old, new) in enumerate(zip(buses.tolist(), base_mw, now_mw, strict=True)):
            if abs(new - old) > system.tolerance_pu * system.base_mva:
                yield dict(zip(_GENERATOR_COLUMNS, (at + 1, bus, old, new, new - old), strict=True))

    def _areas(self) -> Iterator[dict[str, Any]]:
        grid, buses = self._system.grid, self._system.case.network.buses
        start, end = buses.area[grid.near].reshape(2, -1)
        flows_mw = self._base_flow_mw, self._intact_flow_mw
        for area in np.unique(buses.area[buses.in_service]).tolist():
            leaves = 1.0 * (start == area) - (end == area)
            sent_mw = self._wheeled_mw[buses.area == area].sum()
            figures = map(float, (*(leaves @ each for each in flows_mw), sent_mw))
            yield dict(zip(_AREA_COLUMNS, (area, *figures), strict=True))

    def _net_mw(self, outage: Outage) -> float:
        """Returns the change in flows from the base case, as a transfer between the same buses.

        That is its least-squares fit by the transfer's own DC flows, weighted by impedance.
        """
        flow_mw = self._intact_flow_mw if outage is None else self._flow_mw(self._scheme, outage)
        return float((flow_mw - self._base_flow_mw) @ self._fit_weights)

    @cached_property
    def _fit_weights(self) -> Floats:
        """The MW of transfer that one more MW on each branch counts as."""
        grid, state = self._system.grid, self._system.state(None)
        rows = np.tile(np.arange(grid.branch_count), 2)
        signs = np.repeat([1.0, -1.0], grid.branch_count)
        incidence = sparse.csc_array((signs, (rows, grid.near)), (len(rows) // 2, grid.bus_count))
        incidence = incidence[:, (free := np.flatnonzero(state.is_lit & ~state.is_reference))]
        if not self._wheeled_mw[free].any():
            return np.zeros(grid.branch_count)
        admittance = state.share / np.abs(grid.impedance_pu)
        laplacian = incidence.T @ sparse.diags_array(admittance) @ incidence
        angles = incidence @ np.atleast_1d(spsolve(laplacian.tocsc(), self._wheeled_mw[free]))
        return self._total_mw * angles / (admittance * angles @ angles)

    def _flow_mw(self, scheme: Scheme, outage: Outage) -> Floats:
        """Returns each branch's active flow, as the mean of its two ends."""
        flow = self._system.flow(scheme, scheme.points[scheme.outages.index(outage)])
        assert flow is not None, "a feasible point has a power flow"
        sent, returned = (flow.own + flow.cross).real.reshape(2, -1)
        return self._system.base_mva * (sent - returned) / 2
