"""The source-sink pairs of a transfer study: given, or the buses among which to search."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from ..errors import InputError, raise_if_any
from ..files.schema import Bus, Buses, NonNegative, Schema, as_numbers
from ..files.study_file import StudyFile
from ..network.names import Names
from ..network.network import Network

Ends = tuple[int, int]
"""A source and a sink, as bus indices."""


class PairRow(Schema):
    source: Bus
    sink: Bus
    min_mw: NonNegative | None = None
    max_mw: NonNegative | None = None


class PairKeys(Schema):
    pairs: Any = None
    pair_count: int = Field(default=2, ge=1)
    sources: Buses | None = None
    sinks: Buses | None = None
    transfer_min_mw: NonNegative = 0
    transfer_max_mw: NonNegative = np.inf


@dataclass(frozen=True)
class Pairs:
    """Each pair's transfer range. If none is `given`, pairs that share no bus are searched for."""

    min_mw: tuple[float, ...]
    max_mw: tuple[float, ...]
    given: tuple[Ends, ...] = ()
    sources: tuple[int, ...] = ()
    sinks: tuple[int, ...] = ()


def read_pairs(study: StudyFile, keys: PairKeys, network: Network) -> Pairs:
    buses = network.buses
    live = np.flatnonzero(buses.in_service).tolist()
    position = dict(zip(buses.number[live].tolist(), live, strict=True))
    if keys.transfer_min_mw > keys.transfer_max_mw:
        raise InputError(f"{study.label}: transfer_min_mw is above transfer_max_mw")
    has_both = keys.pairs is not None and "pair_count" in keys.model_fields_set
    if has_both and study.is_overridden("pairs") == study.is_overridden("pair_count"):
        raise InputError(f"{study.label}: give the pairs, or a pair_count to search for, not both")
    if keys.pairs is None or study.is_overridden("pair_count"):
        return _searched(study, keys, network, position)
    return _given(study, keys, position)


def _given(study: StudyFile, keys: PairKeys, position: dict[int, int]) -> Pairs:
    study.keys["pairs"] = _as_rows(study, keys.pairs)
    table, problems, lows, highs = study.table("pairs", PairRow), [], [], []
    reached: dict[int, set[int]] = {}
    for place, row in table.located():
        low = keys.transfer_min_mw if row.min_mw is None else row.min_mw
        high = keys.transfer_max_mw if row.max_mw is None else row.max_mw
        lows.append(low)
        highs.append(high)
        if unknown := [bus for bus in (row.source, row.sink) if bus not in position]:
            problems += [f"{place}: bus {bus} is no bus in service" for bus in unknown]
        elif row.source == row.sink:
            problems.append(f"{place}: bus {row.sink} is both the source and the sink")
        elif low > high:
            problems.append(f"{place}: the least transfer, {low:g} MW, is above the most, {high:g}")
        elif high == np.inf and _closes_circle(reached, row.source, row.sink):
            problems.append(
                f"{place}: {row.source}:{row.sink} closes a circle of transfers, which cancel and "
                "so have no limit; give one of them a max_mw"
            )
    raise_if_any(problems if table.rows else [f"{table.origin.file}: 'pairs' has no rows"])
    ends = tuple((position[row.source], position[row.sink]) for row in table.rows)
    return Pairs(tuple(lows), tuple(highs), ends)


def _as_rows(study: StudyFile, value: Any) -> Any:
    """Expands the shorthands `2:21`, `2:21:10:50` and `[2, 21]` to table rows."""
    if isinstance(value, str) and _is_shorthand(value):
        value = [value] if _named_ends(value, study.names) else value.split(",")
    if not isinstance(value, list | tuple):
        return value
    rows, typed = [], []
    for each in value:
        cells = each
        if isinstance(each, str):
            cells = _named_ends(each, study.names) or [c.strip() or None for c in each.split(":")]
        if not isinstance(cells, list | tuple):
            rows.append(each)
        elif len(cells) in (2, 4):
            rows.append(dict(zip(PairRow.keys(), cells, strict=False)))
            typed += [(rows[-1], key) for key in ("source", "sink") if isinstance(each, str)]
        else:
            raise InputError(
                f"{study.place('pairs')}: the pair {each!r} is neither SOURCE:SINK nor "
                "SOURCE:SINK:MIN:MAX"
            )
    for (row, key), bus in zip(typed, as_numbers([row[key] for row, key in typed]), strict=True):
        row[key] = bus
    return rows


def _is_shorthand(text: str) -> bool:
    """Whether it gives pairs, and does not name a table's file, which may be on a drive `C:`."""
    return ":" in text and not re.search(r"(?i)\.(csv|tsv|txt|xls[xm])(#.*)?$|^[a-z]:[/\\]", text)


def _named_ends(text: str, names: Names | None) -> list[str]:
    """Splits a pair of two names, which may hold colons and commas themselves."""
    splits = ([text[: mark.start()], text[mark.end() :]] for mark in re.finditer(":", text))
    return next((ends for ends in splits if names and all(names.knows("bus", e) for e in ends)), [])


def _closes_circle(reached: dict[int, set[int]], source: int, sink: int) -> bool:
    """Records what each source reaches by chains of pairs. Returns whether this closes a cycle."""
    onward = reached.get(sink, set()) | {sink}
    reached.setdefault(source, set())
    for bus, own in reached.items():
        if bus == source or source in own:
            own |= onward
    return source in onward


def _searched(
    study: StudyFile, keys: PairKeys, network: Network, position: dict[int, int]
) -> Pairs:
    loaded = [bus for bus, at in position.items() if network.buses.load_mw[at] > 0]
    sources = list(position) if keys.sources is None else keys.sources
    sinks = loaded if keys.sinks is None else keys.sinks
    raise_if_any(
        [
            f"{study.place(key)}: {key} names bus {bus}, which is no bus in service"
            for key, named in (("sources", sources), ("sinks", sinks))
            for bus in named
            if bus not in position
        ]
    )
    starts, ends = ({position[bus] for bus in named} for named in (sources, sinks))
    count, most = keys.pair_count, min(len(starts), len(ends), len(starts | ends) // 2)
    if count > most:
        raise InputError(
            f"{study.label}: pair_count is {count}, but the sources and sinks make only {most} "
            "that share no bus; lower it, or give the pairs with --pair SOURCE:SINK"
        )
    ranges = (keys.transfer_min_mw,) * count, (keys.transfer_max_mw,) * count
    return Pairs(*ranges, sources=tuple(sorted(starts)), sinks=tuple(sorted(ends)))
