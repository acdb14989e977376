"""Turns an order into a schedule, has it checked, and lays it out."""

from math import fsum
from typing import Any

from ...decomposition.contract import Verdict
from ...instances.errors import list_some
from ..core.result import Table
from .checker import Entry, PickupChecker
from .problem import AnyProblem, Order
from .subproblems.blocks import BlockKinds

_CHECKED_BY = "each block's minute by bisection, with its cost and its turn worked out anew"
_DARK_COLUMNS = "load", "size", "cost", "why"
_GENERATOR_COLUMNS = "name", "headroom", "start_min", "full_min"


def no_schedule() -> dict[str, Any]:
    """The figures and tables of a run that has found no order."""
    figures: dict[str, Any] = {
        "order": [],
        **dict.fromkeys(("last_minute", "dark_size", "dark_cost")),
    }
    columns = {"schedule": Entry._fields, "dark": _DARK_COLUMNS, "generators": _GENERATOR_COLUMNS}
    return figures | {name: Table(each) for name, each in columns.items()}


class Schedule:
    """The entries of an order, and the checker's verdict on them."""

    def __init__(self, blocks: BlockKinds, entries: list[Entry], policy: str) -> None:
        self._blocks, self._loads = blocks, blocks.case.loads
        self._served = [each for each in entries if each.minute is not None]
        self._dark = [each for each in entries if each.minute is None]
        found, solution = PickupChecker(blocks.case).check(entries, policy), self.figures()
        solution |= self.tables()
        self.verdict = Verdict(found.cost, found.problems, solution, _CHECKED_BY, self.message)

    @property
    def message(self) -> str:
        if not self._dark:
            return ""
        names = dict.fromkeys(self._loads[entry.load].name for entry in self._dark)
        blocks, size = self._blocks, fsum(entry.size for entry in self._dark)
        return (
            f"Generation can rise by only {blocks.ramp.headroom.sum():g}, so {size:g} stays dark, "
            f"of these loads: {list_some(names)}. It is costed as an outage of "
            f"{blocks.dark_until_min:g} minutes."
        )

    def figures(self) -> dict[str, Any]:
        return {
            "order": list(dict.fromkeys(self._loads[entry.load].name for entry in self._served)),
            "last_minute": self._served[-1].minute if self._served else None,
            "dark_size": fsum(entry.size for entry in self._dark),
            "dark_cost": fsum(entry.cost for entry in self._dark),
        }

    def tables(self) -> dict[str, Table]:
        schedule = (e._asdict() | {"load": self._loads[e.load].name} for e in self._served)
        return {
            "schedule": Table(Entry._fields, schedule),
            "dark": self._dark_table(),
            "generators": self._generators(),
        }

    def _dark_table(self) -> Table:
        parts: dict[int, list[Entry]] = {}
        for entry in self._dark:
            parts.setdefault(entry.load, []).append(entry)
        table = Table(_DARK_COLUMNS)
        for index, entries in sorted(parts.items()):
            load = self._loads[index]
            waits = [self._loads[earlier].name for earlier in load.after if earlier in parts]
            why = f"it waits for {list_some(waits)}" if waits else "too little generation is left"
            size, cost = fsum(e.size for e in entries), fsum(e.cost for e in entries)
            table.append({"load": load.name, "size": size, "cost": cost, "why": why})
        return table

    def _generators(self) -> Table:
        ramp, units = self._blocks.ramp, self._blocks.case.units
        columns = {
            "headroom": ramp.headroom,
            "start_min": ramp.start_min,
            "full_min": ramp.full_min,
        }
        rows = zip(units, Table.of(columns), strict=True)
        return Table(_GENERATOR_COLUMNS, ({"name": unit.name, **row} for unit, row in rows))


def verdict_on(problem: AnyProblem, order: Order) -> Verdict:
    """Checks the schedule that the search gives this order."""
    blocks, (served, dark) = problem.blocks, problem.split(order)
    columns = blocks.load[served], blocks.size[served], *problem.schedule(served)
    entries = list(map(Entry, *(each.tolist() for each in columns)))
    left = (each[dark].tolist() for each in (blocks.load, blocks.size, blocks.dark_cost))
    entries += [Entry(load, size, None, cost) for load, size, cost in zip(*left, strict=True)]
    return Schedule(blocks, entries, problem.policy.name).verdict
