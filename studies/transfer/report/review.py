"""Turns a run into a checked answer, with a table of the states, each by itself."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....instances.errors import list_some
from ....models.ac.grid import Outage
from ...core.result import Check, Table
from ..checker import CHECKED_BY, check_together
from ..outages.first_pass import Case
from ..outages.run import FINISHED, Run
from ..subproblems.scheme import Scheme
from ..subproblems.system import System
from .binding import CUT_APART, Finding, at_fault, holding_back, islanded_buses, lost_load
from .redispatch import Redispatch, further_references
from .rows import POINT_COLUMNS, CheckedRows, dc_cells, input_tables, outage_name, row_number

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
        if case is None or (case.idle.holds and not case.is_tried):
            return row | {"status": "not_tried", "binding": "the search ended before its turn"}
        is_own = case.is_searched or not case.is_in_conflict
        point = self._checked.point(case.best, "the best scheme") if is_own else None
        if point and (is_required or case.idle.holds):
            row |= self._solved(case, point)
        else:
            row |= self._failed(case, point)
        if islanded:
            buses = system.case.network.buses
            row["binding"] += f"; islands bus {buses.listed(buses.positions(np.array(islanded)))}"
        return row

    def _solved(self, case: Case, point: dict[str, Any]) -> dict[str, Any]:
        scheme, binding = case.best.scheme, "its own search found no more than the secure scheme"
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
        when += ", under the controls that the other outages need" if case.is_in_conflict else ""
        closest = case.best if case.idle.holds else case.idle
        binding = f"{when}, {at_fault(self._system, closest.scheme, (case.outage,))[1]}"
        return {
            "status": "no_solution",
            "binding": binding,
            "rescued_mw": rescue and rescue["total_mw"],
        }


_SHOWN = "outage", "total_mw", "without_tcsc_mw", "rescued_mw", "dc_approximation_mw", "operations"


class Review:
    def __init__(self, run: Run) -> None:
        self._run, self._system, self._checked = run, run.system, CheckedRows(run.system)
        self.required = run.secure.outages if run.secure else (None,)
        self._cases = CaseRows(run.system, self._checked)
        self.rows = {
            outage: self._cases.row(outage, run.cases.get(outage), outage in self.required)
            for outage in run.outages
        }
        self._by_devices = {
            count: rows
            for count, each in run.by_devices.items()
            if (rows := self._secure(each.scheme))
        }
        self._secure_rows = self._secure(run.best.scheme) if run.best and run.best.holds else []
        self.findings: list[Finding] = []
        """What limits the N-1 secure transfer, or what makes it infeasible."""
        if run.best:
            tight = run.secure.tight if run.secure else run.best.scheme
            if self._secure_rows:
                self.findings = holding_back(run.system, run.best.scheme, tight)
            elif not run.best.holds:
                self.findings = [at_fault(run.system, run.best.scheme, self.required)]
        self._redispatch = None
        if run.best and self._secure_rows and (base := self._base()):
            self._redispatch = Redispatch(run.system, base, run.best.scheme)

    @property
    def check(self) -> Check | None:
        problems = tuple(dict.fromkeys(self._checked.problems))
        return Check(not problems, CHECKED_BY, problems) if self._secure_rows or problems else None

    @property
    def total_mw(self) -> float | None:
        return self._secure_rows[0]["total_mw"] if self._secure_rows else None

    @property
    def is_hopeless(self) -> bool:
        """That the whole network, or else every outage, is proven to fail."""
        whole, *others = (
            row["status"] in ("infeasible", "islands_load") for row in self.rows.values()
        )
        return not self._secure_rows and (whole or (bool(others) and all(others)))

    def solution(self) -> dict[str, Any]:
        run, (outage, binding) = self._run, self.findings[0] if self.findings else (None, None)
        source, numbers = run.secure or run.cases.get(None), run.system.case.network.buses.number
        counts = (
            {"devices": count, "total_mw": rows[0]["total_mw"], "branches": _sites(rows)}
            for count, rows in self._by_devices.items()
        )
        by_devices = Table(("devices", "total_mw", "branches"), counts)
        secure, rescued = (
            Table(POINT_COLUMNS, self._secure_rows),
            Table(POINT_COLUMNS, self._cases.rescued),
        )
        by_devices.is_summarised = len(by_devices) > 1
        secure.is_summarised = rescued.is_summarised = False
        shown = [name for name in _SHOWN if self._system.devices or name != "without_tcsc_mw"]
        return {
            "binding_outage": row_number(outage),
            "binding": binding,
            "tcsc_branches": _sites(self._secure_rows),
            "outages_left_out": self._left_out,
            **dc_cells(source.dc if source else None),
            "stopped_by": run.ending,
            "reference_buses": numbers[run.system.state(None).is_reference].tolist(),
            "pairs": Table(("source", "sink", "mw"), secure[0]["pairs"] if secure else ()),
            **(self._redispatch.solution() if self._redispatch else Redispatch.blank()),
            **input_tables(self._system.case),
            "by_devices": by_devices,
            "cases": Table(COLUMNS, self.rows.values(), [*shown, "binding"]),
            "secure_cases": secure,
            "rescued_cases": rescued,
        }

    def message(self) -> str:
        return " ".join(self._caveats() if self._secure_rows else self._reasons())

    def warnings(self) -> Iterator[str]:
        yield from further_references(self._system)
        if self._secure_rows and (count := len(self._in_conflict)):
            yield (
                f"the answer leaves out {count} of the outages that unlimited corrective control "
                "withstands, since no one operating point was found for them all; it may thus be "
                "larger than the corrective answer"
            )
        if self._redispatch:
            yield from self._redispatch.warnings(self.findings[0][0])
        if self._secure_rows and not (idle := self._run.cases[None].idle).holds:
            yield (
                "the network breaks a limit with no transfer, so a smaller transfer may too: "
                f"{at_fault(self._system, idle.scheme, (None,))[1]}"
            )

    def _base(self) -> Scheme | None:
        """Returns the intact network with no transfer, if that has a power flow."""
        scheme = self._run.cases[None].idle.scheme
        return None if self._system.flow(scheme, scheme.points[0]) is None else scheme

    @property
    def _left_out(self) -> list[int]:
        return [
            row["outage"]
            for outage, row in self.rows.items()
            if outage not in self.required and row["status"] != "not_tried"
        ]

    @property
    def _in_conflict(self) -> list[int]:
        cases = self._run.cases
        return [row for row in self._left_out if row - 1 in cases and cases[row - 1].is_in_conflict]

    def _name(self, row: int) -> str:
        return outage_name(self._system.case, row)

    def _caveats(self) -> Iterator[str]:
        conflicts = self._in_conflict
        if self._left_out:
            yield f"It is secure under {len(self.required) - 1} of {len(self.rows) - 1} outages."
        if failing := [row for row in self._left_out if row not in conflicts]:
            yield (
                "These outages island load or fail even with no transfer, so the answer is secure "
                f"under the others only: {list_some(map(self._name, failing))}."
            )
        if conflicts:
            yield (
                "These outages cannot hold under the controls that the others need, and are left "
                f"out: {list_some(map(self._name, conflicts))}."
            )
        if self.rows[None]["status"] == "not_tried":
            yield (
                f"The search ended ({self._run.ending}) while it was still raising its first "
                "secure transfer, so a longer run may find far more."
            )
        if untried := sum(row["status"] == "not_tried" for row in self.rows.values()):
            yield (
                f"The budget left {untried} of the states in 'cases' with no search of their own. "
                "The answer is still secure in them."
            )
        cuts = [(at, text) for at, text in self.findings if at is not None and CUT_APART in text]
        if cuts:
            named = list_some(f"{text} by outage {self._name(at + 1)}" for at, text in cuts)
            yield f"Not all pairs can wheel: {named}. --outages connected passes over such outages."

    def _reasons(self) -> Iterator[str]:
        whole = self.rows[None]
        if whole["status"] not in ("solved", "not_tried"):
            yield f"With no outage: {whole['binding']}."
            rules, case = self._system.case.rules, self._run.cases.get(None)
            is_held = rules.redispatch == "slack" or rules.fixed_voltages
            if is_held and rules.base_case == "file" and case and not case.idle.holds:
                yield (
                    "The file's operating point is held; base_case = 'adjusted' first moves it to "
                    "one that keeps the limits."
                )
        elif self.findings:
            outage, text = self.findings[0]
            where = "" if outage is None else f" under outage {self._name(outage + 1)}"
            yield f"No scheme was found that is secure at the least transfers{where}: {text}."
        elif self._left_out and len(self._left_out) == len(self.rows) - 1:
            yield "Each outage islands load or fails even with no transfer, so nothing is secure."
        elif self._run.ending != FINISHED:
            yield f"The search ended before a scheme was secure ({self._run.ending})."
        elif not self._checked.problems:
            yield "No scheme that the method found could be made secure."

    def _secure(self, scheme: Scheme) -> list[dict[str, Any]]:
        """Its rows, or none if it fails its check."""
        rows = self._checked.of(scheme, "the secure scheme")
        outages = [outage + 1 for outage in self.required if outage is not None]
        problems = check_together(self._system.case, rows, outages) if rows else []
        self._checked.problems += problems
        return [] if problems else rows


def _sites(rows: list[dict[str, Any]]) -> list[int]:
    return sorted({device["branch"] for row in rows for device in row["tcsc"]})
