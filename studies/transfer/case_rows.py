"""Builds the result table in which each state, intact or with one outage, is solved alone."""

from typing import Any

from ...instances.errors import list_some
from ...models.ac.grid import Outage
from .binding import at_fault, holding_back, islanded_buses, lost_load
from .rows import POINT_COLUMNS, CheckedRows, dc_cells, row_number
from .run import Case
from .system import System

COLUMNS = (
    *POINT_COLUMNS, "binding", "status", "without_tcsc_mw", "without_tcsc_operations", "rescued_mw",
    "dc_approximation_mw", "dc_is_optimal", "islanded_buses",
)  # fmt: skip


class CaseRows:
    def __init__(self, system: System, checked: CheckedRows) -> None:
        self._system, self._checked = system, checked
        self.rescued: list[dict[str, Any]] = []
        """Points for outages that are infeasible with no transfer, but have a feasible scheme."""

    def row(self, outage: Outage, case: Case | None, is_required: bool) -> dict[str, Any]:
        system, islanded = self._system, islanded_buses(self._system, outage)
        row: dict[str, Any] = dict.fromkeys(COLUMNS) | {"pairs": [], "generators": [], "tcsc": []}
        row |= {"outage": row_number(outage), "islanded_buses": islanded}
        if len(system.state(outage).lost_load):
            return row | {"status": "islands_load", "binding": lost_load(system, outage)}
        if case is None or (
            case.idle.holds and not (case.is_searched or case.best.scheme.total_pu)
        ):
            return row | {"status": "not_tried", "binding": "the search ended before its turn"}
        point = self._checked.point(case.best, "the best scheme")
        if point and (is_required or case.idle.holds):
            row |= self._solved(case, point)
        else:
            row |= self._failed(case, point)
        return row | {
            "binding": row["binding"] + f"; islands bus {list_some(islanded)}" * bool(islanded)
        }

    def _solved(self, case: Case, point: dict[str, Any]) -> dict[str, Any]:
        scheme, binding = case.best.scheme, "not searched by itself: this is the secure scheme"
        if case.is_searched:
            binding = "; ".join(text for _, text in holding_back(self._system, scheme, scheme))
        cells = {**point, "status": "solved", "binding": binding, **dc_cells(case.dc)}
        if case.without_tcsc and (plain := self._checked.point(case.without_tcsc, "with no TCSC")):
            cells["without_tcsc_mw"] = plain["total_mw"]
            cells["without_tcsc_operations"] = plain["operations"]
        return cells

    def _failed(self, case: Case, rescue: dict[str, Any] | None) -> dict[str, Any]:
        self.rescued += [rescue] if rescue else []
        when = "at the least transfers" if case.idle.holds else "even with no transfer"
        closest = case.best if case.idle.holds else case.idle
        binding = f"{when}, {at_fault(self._system, closest.scheme, (case.outage,))[1]}"
        return {
            "status": "no_solution",
            "binding": binding,
            "rescued_mw": rescue and rescue["total_mw"],
        }
