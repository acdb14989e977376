"""Reads the user's own node-breaker graphs, and validates each against its site."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from ..errors import list_some, raise_if_any, suggest
from ..files.schema import Branch, Bus, Lowercase, Name, Schema, as_list
from ..files.study_file import StudyFile
from .layouts import Component, Kind, SubstationLayout, neighbours
from .system import Line, Site, System

_Share = Annotated[float, Field(ge=0, le=1)]
# Lets three shares of 0.333 count as the whole.
_ROUNDING = 2e-3


class ComponentRow(Schema):
    site: Bus
    component: Name
    kind: Annotated[Kind, Lowercase]
    joins: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = ()
    branch: Branch | None = None
    load_share: _Share = 0
    source_share: _Share = 0


Located = list[tuple[str, ComponentRow]]


def with_drawn_layouts(study: StudyFile, system: System) -> System:
    index = {site.number: at for at, site in enumerate(system.sites)}
    problems: list[str] = []
    by_site: dict[int, Located] = {}
    for place, row in study.table("components", ComponentRow).located():
        if row.site in index:
            by_site.setdefault(index[row.site], []).append((place, row))
        else:
            problems.append(f"{place}: there is no site {row.site}")
    sites = list(system.sites)
    for at, rows in by_site.items():
        if faults := list(_faults_of_rows(rows, system.lines_at[at])):
            problems += faults
            continue
        sites[at] = replace(sites[at], drawn=_layout([row for _, row in rows]))
        problems += _faults_of_layout(sites[at], system.lines_at[at], rows)
    raise_if_any(problems)
    return replace(system, sites=tuple(sites))


def _layout(rows: list[ComponentRow]) -> SubstationLayout:
    load, source = (
        total if 1 - _ROUNDING < total < 1 else 1
        for total in (sum(r.load_share for r in rows), sum(r.source_share for r in rows))
    )
    return tuple(
        Component(
            row.component,
            row.kind,
            row.joins,
            None if row.branch is None else row.branch - 1,
            row.load_share / load,
            row.source_share / source,
        )
        for row in rows
    )


def _faults_of_rows(rows: Located, lines: list[Line]) -> Iterator[str]:
    names, seen = {row.component for _, row in rows}, set()
    for place, row in rows:
        if row.component in seen:
            yield f"{place}: site {row.site} has two components named '{row.component}'"
        seen.add(row.component)
        for name in row.joins:
            if name not in names:
                yield f"{place}: site {row.site} has no component '{name}'{suggest(name, seen)}"
            elif name == row.component:
                yield f"{place}: joins '{name}' to itself"
        if row.branch is not None and all(line.row != row.branch - 1 for line in lines):
            yield f"{place}: branch {row.branch} does not end at site {row.site}"


def _faults_of_layout(site: Site, lines: list[Line], rows: Located) -> Iterator[str]:
    """Yields the layout errors that would lose load even before the earthquake."""
    layout, lead = site.drawn, f"{rows[0][0]}: site {site.number}"
    reached = [at for at, component in enumerate(layout) if component.kind == "bus"]
    if not reached:
        yield f"{lead} has no bus"
        return
    around, first = neighbours(layout), reached[0]
    reached = [first]
    for at in reached:
        reached += {other for other in around[at] if other not in reached}
    for at, (place, row) in enumerate(rows):
        if at not in reached:
            yield f"{place}: nothing joins '{row.component}' to the bus '{layout[first].name}'"
    ended = {component.branch for component in layout}
    if loose := [line.row + 1 for line in lines if line.row not in ended]:
        yield f"{lead} has no component whose 'branch' is {list_some(loose)}"
    for key, amount_mw in (("load_share", site.load_mw), ("source_share", site.source_mw)):
        total = sum(getattr(component, key) for component in layout)
        if amount_mw and total < 1 - 1e-9:
            yield f"{lead} has a {key} of {total:g} in all, and needs at least 1"
