"""Reads the loads of a pick-up study: nested as in TOML, or with a row for each cost interval."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from math import inf
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..errors import InputError, list_some, raise_if_any, suggest
from ..files.schema import Identifier, Name, NonNegative, Positive, Schema, as_series
from ..files.study_file import Rows, StudyFile
from .blackout import CostClass, CostInterval, Load

_SHARE_TOLERANCE = 1e-6
_OF_THE_LOAD = "size", "block", "priority", "cold_load_factor", "cold_load_decay_min", "after"

Levels = Annotated[tuple[Identifier, ...], BeforeValidator(as_series), Field(min_length=1)]


class IntervalKeys(Schema):
    until_min: Positive | None = None
    a: float = 0
    b: float = 0
    c: float = 0

    @property
    def states_abc(self) -> bool:
        return bool(self.model_fields_set & {"a", "b", "c"})


def _stated(interval: IntervalKeys) -> IntervalKeys:
    if not interval.states_abc:
        raise ValueError("an interval needs a, b or c")
    return interval


Intervals = Annotated[
    tuple[Annotated[IntervalKeys, AfterValidator(_stated)], ...], Field(min_length=1)
]


class ClassKeys(Schema):
    name: Name = ""
    share: NonNegative
    cost: Intervals


class LoadRow(IntervalKeys):
    """One row of the loads. With no name it continues the load above, as under a merged cell."""

    name: Name | None = None
    size: Positive | None = None
    block: Levels | None = None
    priority: float | None = None
    cold_load_factor: Positive | None = None
    cold_load_decay_min: Positive | None = None
    after: Annotated[tuple[Name, ...], BeforeValidator(as_series)] | None = None
    cost: Intervals | None = None
    classes: Annotated[tuple[ClassKeys, ...], Field(min_length=1)] | None = None
    class_name: Name | None = Field(default=None, alias="class")
    share: NonNegative | None = None

    @classmethod
    def required_keys(cls) -> list[str]:
        return ["name", "size"]

    @model_validator(mode="after")
    def _has_one_cost(self) -> Self:
        if bool(self.cost) + bool(self.classes) + self.states_abc != 1:
            raise ValueError("give its cost in one way: as cost, as classes, or as a, b and c")
        if not self.states_abc and self.model_fields_set & {"until_min", "class_name", "share"}:
            raise ValueError("until_min, class and share belong beside a, b and c")
        return self


@dataclass
class _Entry:
    """A load's first row, and all its rows."""

    place: str
    first: LoadRow
    rows: list[LoadRow] = field(default_factory=list)


def read_loads(
    study: StudyFile,
    cold_load_factor: float,
    scale: float = 1,
    cold_load_decay_min: float | None = None,
    cost_time_unit_min: float = 1,
) -> tuple[Load, ...]:
    """Reads the loads, with their cost coefficients converted to minutes.

    The factor and the time constant of cold load hold for loads that have none of their own.
    """
    table = study.table("loads", LoadRow)
    entries = _gather(table)
    if not entries:
        raise InputError(f"{table.origin.file}: there are no loads")
    position = {name: index for index, name in enumerate(entries)}
    loads = []
    for name, entry in entries.items():
        row = entry.first
        factor = row.cold_load_factor or cold_load_factor
        loads.append(
            Load(
                name,
                scale * (row.size or 0),
                tuple(_in_minutes(each, cost_time_unit_min) for each in _classes(entry)),
                row.block or (1,),
                row.priority or 0,
                factor,
                tuple(sorted({position[each] for each in row.after or () if each in position})),
                None if factor == 1 else row.cold_load_decay_min or cold_load_decay_min,
            )
        )
    raise_if_any(
        [
            f"{entry.place}: {cause}"
            for load, entry in zip(loads, entries.values(), strict=True)
            for cause in (
                *_bad_costs(load.classes),
                *_bad_cold_load(load),
                *_unknown_names(entry.first, position),
            )
        ]
        + [*_uneven(list(entries.values())), *_loops(entries)]
    )
    has_decay = cold_load_decay_min or any(e.first.cold_load_decay_min for e in entries.values())
    if has_decay and not any(load.cold_load_decay_min for load in loads):
        study.warnings.append(
            f"{study.label}: cold_load_decay_min has no effect without a cold_load_factor above 1"
        )
    return tuple(loads)


def _gather(table: Rows[LoadRow]) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    problems, name = [], None
    for place, row in table.located():
        name = row.name or (name if row.size is None and row.states_abc else None)
        if name is None:
            problems.append(f"{place}: 'name' is missing")
            continue
        entry = entries.setdefault(name, _Entry(place, row))
        if not entry.rows and row.size is None:
            problems.append(f"{place}: 'size' is missing")
        elif entry.rows and not (row.states_abc and entry.first.states_abc):
            problems.append(f"{place}: the load '{name}' is listed twice")
        problems += [
            f"{place}: {key} differs from that in the first row of the load '{name}'"
            for key in _OF_THE_LOAD
            if row.states_abc and getattr(row, key) not in (None, getattr(entry.first, key))
        ]
        entry.rows.append(row)
    raise_if_any(problems)
    return entries


def _classes(entry: _Entry) -> tuple[CostClass, ...]:
    if entry.first.cost:
        return (_class(1, entry.first.cost),)
    if entry.first.classes:
        return tuple(_class(each.share, each.cost) for each in entry.first.classes)
    groups: dict[str | None, list[LoadRow]] = {}
    name = None
    for row in entry.rows:
        name = row.class_name or name
        groups.setdefault(name, []).append(row)
    classes = []
    for rows in groups.values():
        shares = {row.share for row in rows if row.share is not None}
        if len(shares) > 1:
            raise InputError(f"{entry.place}: one class has two shares; name each under 'class'")
        if not shares and len(groups) > 1:
            raise InputError(f"{entry.place}: each of its classes needs a share")
        classes.append(_class(max(shares, default=1), rows))
    return tuple(classes)


def _class(share: float, rows: Sequence[IntervalKeys]) -> CostClass:
    return CostClass(share, tuple(CostInterval(r.until_min or inf, r.a, r.b, r.c) for r in rows))


def _in_minutes(curve: CostClass, unit_min: float) -> CostClass:
    intervals = (replace(i, b=i.b / unit_min, c=i.c / unit_min / unit_min) for i in curve.intervals)
    return CostClass(curve.share, tuple(intervals))


def _bad_cold_load(load: Load) -> Iterator[str]:
    if load.cold_load_decay_min and load.cold_load_factor < 1:
        yield (
            f"its cold_load_factor is {load.cold_load_factor:g}, but with cold_load_decay_min it "
            "must be at least 1: the demand would grow after the load has returned"
        )


def _bad_costs(classes: Sequence[CostClass]) -> Iterator[str]:
    if abs((total := sum(each.share for each in classes)) - 1) > _SHARE_TOLERANCE:
        yield f"the shares of its classes add up to {total:.8g}, not 1"
    for each in classes:
        if any(one.until_min >= two.until_min for one, two in pairwise(each.intervals)):
            yield "until_min must rise from one interval to the next, and only the last may lack it"


def _unknown_names(row: LoadRow, known: dict[str, int]) -> Iterator[str]:
    for name in row.after or ():
        if name not in known:
            yield f"after names '{name}', which is no load{suggest(name, known)}"


def _uneven(entries: Sequence[_Entry]) -> Iterator[str]:
    """Reports a missing priority or level: a default would silently put a load first or last."""
    has_priority = any(entry.first.priority is not None for entry in entries)
    groupings = max(len(entry.first.block or ()) for entry in entries)
    for entry in entries:
        if has_priority and entry.first.priority is None:
            yield f"{entry.place}: 'priority' is missing, though other loads have one"
        if (own := len(entry.first.block or ())) < groupings:
            yield f"{entry.place}: 'block' has {own} values, though other loads have {groupings}"


def _loops(entries: dict[str, _Entry]) -> Iterator[str]:
    try:
        TopologicalSorter({name: e.first.after or () for name, e in entries.items()}).prepare()
    except CycleError as error:
        loop = error.args[1]
        yield f"{entries[loop[0]].place}: after leads round in a loop: {list_some(loop)}"
