"""The tables that name damaged parts: what each trial damaged, and the outages that it caused."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from ....instances.arrays import Bools, Floats
from ....instances.quake.system import Site, System
from ...core.result import Answer
from ..subproblems.exposure import Exposure

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_ROWS, _ROUNDING = 5_000_000, 1e-9
_OF_ROWS = {"branch": "line", "generator": "generator"}


def part_columns(exposure: Exposure) -> dict[str, list[Any]]:
    """Returns the columns that name each part. A line's site is the one where it starts."""
    parts, sites = exposure.parts, exposure.system.sites
    columns: dict[str, list[Any]] = {
        "site": [sites[part.site].number for part in parts],
        "component": [part.title for part in parts],
        "kind": [part.kind for part in parts],
    }
    for column, kind in _OF_ROWS.items():
        rows = [p.row + 1 if p.kind == kind and p.row is not None else None for p in parts]
        columns |= {column: rows} if any(rows) else {}
    return columns


def with_damage(
    answer: Answer, exposure: Exposure, deadline: float | None, warnings: list[str]
) -> Answer:
    """Adds the large tables `damage` and `outages`.

    The trials are drawn again, which is quick, so that neither the workers nor the checkpoint
    carry their damage.
    """
    parts = _frame(part_columns(exposure) | {"lost_share": [p.lost_share for p in exposure.parts]})
    elements, whole_mw = _elements(exposure.system)
    damage, outages, trials = _Rows(), _Rows(), range(answer.evaluations)
    for first in trials[:: exposure.largest_block]:
        block = trials[first : first + exposure.largest_block]
        is_damaged = exposure.damage(block)
        left = _left(exposure, is_damaged)
        damage.add(block, exposure.worst_states(is_damaged).T)
        outages.add(block, left < 1, left)
        is_full = damage.count + outages.count >= _MOST_ROWS
        if block.stop < trials.stop and (is_full or (deadline and monotonic() > deadline)):
            cause = f"the limit of {_MOST_ROWS:,} rows" if is_full else "the time limit"
            warnings.append(
                f"within {cause}, only the first {block.stop:,} trials keep their damage"
            )
            break
    table = outages.table(elements.assign(lost_mw=whole_mw))
    table.insert(len(elements.columns), "left_share", np.concatenate(outages.values))
    table["lost_mw"] *= 1 - table["left_share"]
    return replace(
        answer,
        solution=answer.solution | {"trials_kept": block.stop},
        large_tables={"damage": damage.table(parts), "outages": table},
    )


class _Rows:
    """Collects pairs of a trial and an item, in a few bytes each."""

    def __init__(self) -> None:
        self._trials: list[Any] = []
        self._items: list[Any] = []
        self.values: list[Floats] = []
        self.count = 0

    def add(self, trials: range, is_listed: Bools, values: Floats | None = None) -> None:
        trial, item = np.nonzero(is_listed)
        self._trials.append((trial + trials.start + 1).astype(np.int32))
        self._items.append(item.astype(np.int32))
        self.values += [] if values is None else [values[trial, item]]
        self.count += len(item)

    def table(self, items: "DataFrame") -> "DataFrame":
        """Returns the row of `items` for each pair, indexed by the trial from 1."""
        table = items.take(np.concatenate(self._items))
        return table.set_axis(np.concatenate(self._trials)).rename_axis("trial")


def _left(exposure: Exposure, is_damaged: Bools) -> Floats:
    """Returns, by trial, the share left of each of `_elements`."""
    system, shares = exposure.system, exposure.shares(is_damaged)
    loads = [at for at, site in enumerate(system.sites) if site.load_mw]
    lines = shares[:, len(system.sites) :][:, : len(system.lines)]
    generators, rests = exposure.source_shares(is_damaged, shares)
    injections = rests[:, [bool(_injection_mw(site)) for site in system.sites if site.source_mw]]
    is_live = ~exposure.sites_out(is_damaged)
    return np.hstack([is_live, shares[:, loads], injections, generators, lines])


def _injection_mw(site: Site) -> float:
    """Returns the part of a site's source that is a negative load."""
    rest = 1 - sum(each.share for each in site.generators)
    return rest * site.source_mw if rest > _ROUNDING else 0


def _elements(system: System) -> tuple["DataFrame", Floats]:
    """Returns the elements that can be out, and the MW of each: NaN if unlimited."""
    *columns, whole_mw = zip(*_each_element(system), strict=True)
    names = "element", "number", "name", "bus", "to"
    table = _frame(dict(zip(names, map(list, columns), strict=True)))
    return table, np.where(np.isfinite(whole_mw), whole_mw, np.nan)


def _each_element(system: System) -> Iterator[tuple[str, int, str | None, int, int | None, float]]:
    sites = system.sites
    yield from (("bus", s.number, s.label, s.number, None, np.nan) for s in sites)
    yield from (("load", s.number, s.label, s.number, None, s.load_mw) for s in sites if s.load_mw)
    for site in filter(_injection_mw, sites):
        yield "injection", site.number, site.label, site.number, None, _injection_mw(site)
    for site in sites:
        for each in site.generators:
            own = ("source", site.number, site.label)
            named = own if each.row is None else ("generator", each.row + 1, each.name)
            yield *named, site.number, None, each.share and each.share * site.source_mw
    for line in system.lines:
        ends = sites[line.start].number, sites[line.end].number
        yield "branch", line.row + 1, line.name, *ends, line.rating_mw


def _frame(columns: Mapping[str, list[Any]]) -> "DataFrame":
    """Returns a table whose texts and sparse numbers take little room when its rows repeat."""
    import pandas as pd

    def compact(cells: list[Any]) -> Any:
        if any(isinstance(each, str) for each in cells):
            return pd.Categorical(cells)
        return pd.array(cells, dtype="Int64") if None in cells else np.array(cells)

    return pd.DataFrame({name: compact(cells) for name, cells in columns.items()})
