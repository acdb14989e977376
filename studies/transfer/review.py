"""Turns a run into checked tables. A point that fails its check is never reported."""

from typing import Any

from ...instances.errors import list_some
from ...models.ac.grid import Outage
from ..result import Check, Table
from .binding import Finding, at_fault, holding_back, islanded_buses, lost_load
from .checker import CHECKED_BY, check_row, check_together
from .rows import POINT_COLUMNS, empty_row, pair_rows, point_row, row_number
from .run import Case, Run
from .scheme import DcFigure, Scheme
from .tuning import Outcome

_COLUMNS = (
    *POINT_COLUMNS, "binding", "status", "without_tcsc_mw", "without_tcsc_operations", "rescued_mw",
    "dc_approximation_mw", "dc_is_optimal", "islanded_buses",
)  # fmt: skip
_SHOWN = (
    "outage",
    "total_mw",
    "without_tcsc_mw",
    "rescued_mw",
    "dc_approximation_mw",
    "operations",
    "binding",
)


class Review:
    def __init__(self, run: Run) -> None:
        self._run, self._system = run, run.system
        self.problems: list[str] = []
        self._required = run.secure.outages if run.secure else (None,)
        self._rescued, self._secure = Table(POINT_COLUMNS), Table(POINT_COLUMNS)
        self._rescued.is_summarised = self._secure.is_summarised = False
        self.rows = {outage: self._case_row(case) for outage, case in run.cases.items()}
        self.scheme: Scheme | None = None
        """The headline's, once it is checked."""
        self.findings: list[Finding] = []
        if run.best and run.best.holds:
            self._check_headline(run.best.scheme)
        elif run.best:
            self.findings = [at_fault(self._system, run.best.scheme)]

    @property
    def check(self) -> Check | None:
        if not self.problems and all(row["total_mw"] is None for row in self.rows.values()):
            return None
        return Check(not self.problems, CHECKED_BY, tuple(self.problems))

    @property
    def total_mw(self) -> float | None:
        return self._secure[0]["total_mw"] if self.scheme else None

    @property
    def left_out(self) -> list[Outage]:
        return [outage for outage in self.rows if outage not in self._required]

    def solution(self) -> dict[str, Any]:
        run, scheme, system = self._run, self.scheme, self._system
        outage, binding = self.findings[0] if self.findings else (None, None)
        dc = run.secure.dc if run.secure else run.cases[None].dc
        by_count = Table(("devices", "total_mw", "branches"), map(self._count_row, run.by_devices))
        by_count.is_summarised = len(by_count) > 1
        shown = [name for name in _SHOWN if system.devices or name != "without_tcsc_mw"]
        return {
            "binding_outage": row_number(outage),
            "binding": binding,
            "tcsc_branches": [site + 1 for site in scheme.sites] if scheme else [],
            "outages_left_out": list(map(row_number, self.left_out)),
            **(_dc_cells(dc) if dc else {}),
            "stopped_by": run.ending,
            "pairs": Table(("source", "sink", "mw"), pair_rows(system, scheme) if scheme else ()),
            "by_devices": by_count,
            "cases": Table(_COLUMNS, self.rows.values(), shown),
            "secure_cases": self._secure,
            "rescued_cases": self._rescued,
        }

    def message(self) -> str:
        run, notes = self._run, []
        failed = [
            row_number(each) for each in self.left_out if self.rows[each]["status"] != "not_tried"
        ]
        if self.scheme:
            cuts = [
                f"{text} by outage {row_number(at)}"
                for at, text in self.findings
                if at is not None and text.endswith("cut apart")
            ]
            notes += [
                f"It is not secure under outage {list_some(failed)}, which the network fails even with no transfer."
            ] * bool(failed)
            notes += [
                f"Nothing is wheeled where {list_some(cuts)}; --outages connected tries none that splits the network."
            ] * bool(cuts)
        elif self.rows[None]["status"] not in ("solved", "not_tried"):
            notes.append(f"With no outage: {self.rows[None]['binding']}.")
        elif self.findings:
            outage, text = self.findings[0]
            notes.append(
                f"The least transfers were not made secure. Under outage {row_number(outage)}: {text}."
            )
        elif failed and len(failed) == len(self.rows) - 1:
            notes.append("The network fails every one of the outages, even with no transfer.")
        if run.ending != "nothing left to try":
            notes.append(f"The search ended early ({run.ending}).")
        return " ".join(notes)

    def _check_headline(self, scheme: Scheme) -> None:
        case, rows = self._system.case, self._checked(scheme, "the secure scheme")
        outages = [outage + 1 for outage in self._required if outage is not None]
        if rows and not (problems := check_together(case, rows, outages)):
            self._secure.extend(rows)
            self.scheme = scheme
            self.findings = holding_back(self._system, scheme, self._system.zones(scheme.outages))
        elif rows:
            self.problems += problems

    def _checked(self, scheme: Scheme, name: str) -> list[dict[str, Any]]:
        """Its rows, or none if any fails."""
        rows = [point_row(self._system, scheme, point) for point in scheme.points]
        problems = [
            f"{name}, outage {row['outage'] or 'none'}: {problem}"
            for row, point in zip(rows, scheme.points, strict=True)
            for problem in check_row(self._system.case, row, point.voltage)
        ]
        self.problems += problems
        return [] if problems else rows

    def _point(self, outcome: Outcome | None, name: str) -> dict[str, Any] | None:
        return (
            next(iter(self._checked(outcome.scheme, name)), None)
            if outcome and outcome.holds
            else None
        )

    def _case_row(self, case: Case) -> dict[str, Any]:
        system, outage = self._system, case.outage
        islanded = islanded_buses(system, outage)
        row = dict.fromkeys(_COLUMNS) | empty_row(outage) | {"islanded_buses": islanded}
        if len(system.state(outage).lost_load):
            return row | {"status": "islands_load", "binding": lost_load(system, outage)}
        is_tried = case.idle and (
            case.is_searched or not case.idle.holds or (case.best and case.best.scheme.total_pu > 0)
        )
        if not (is_tried and case.idle and case.best):
            return row | {
                "status": "not_tried",
                "binding": "the budget ran out before it was searched",
            }
        point = self._point(case.best, "by itself")
        if point and (outage in self._required or case.idle.holds):
            plain = (
                point
                if case.without_tcsc is case.best
                else self._point(case.without_tcsc, "with no TCSC")
            )
            row |= {"status": "solved", **point, **(_dc_cells(case.dc) if case.dc else {})}
            row |= (
                {
                    "without_tcsc_mw": plain["total_mw"],
                    "without_tcsc_operations": plain["operations"],
                }
                if plain
                else {}
            )
            findings = holding_back(system, case.best.scheme, system.zones([outage]))
            notes = (
                [text for _, text in findings] if case.is_searched else ["not searched by itself"]
            )
        else:
            self._rescued.extend([point] if point else [])
            row |= {"status": "no_solution", "rescued_mw": point and point["total_mw"]}
            when, closest = (
                ("at the least transfers", case.best)
                if case.idle.holds
                else ("even with no transfer", case.idle)
            )
            notes = [f"{when}, {at_fault(system, closest.scheme)[1]}"]
        notes += [f"bus {list_some(islanded)} islanded"] * bool(islanded)
        return row | {"binding": "; ".join(notes)}

    def _count_row(self, devices: int) -> dict[str, Any]:
        scheme = self._run.by_devices[devices].scheme
        if scheme is not (self._run.best and self._run.best.scheme):
            self._checked(scheme, f"with {devices} devices")
        total, branches = scheme.total_pu * self._system.base_mva, [s + 1 for s in scheme.sites]
        return {"devices": devices, "total_mw": total, "branches": branches}


def _dc_cells(figure: DcFigure) -> dict[str, Any]:
    return {"dc_approximation_mw": figure.total_mw, "dc_is_optimal": figure.is_optimal}
