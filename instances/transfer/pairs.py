"""The source-sink pairs of a transfer study: given, or the buses among which to search."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field

from ..arrays import Floats, Ints
from ..errors import InputError, list_some, raise_if_any
from ..files.schema import Buses, NonNegative, Schema, as_numbers
from ..files.study_file import StudyFile
from ..network.names import Names
from ..network.network import Network
from .groups import BusGroup, End, GroupReader

Ends = tuple[int, int]
"""A source and a sink. Each is a bus's index, or a key of `Pairs.groups`."""

_ROUNDING = 1e-9


class PairRow(Schema):
    source: End
    sink: End
    min_mw: NonNegative | None = None
    max_mw: NonNegative | None = None


class PairKeys(Schema):
    pairs: Any = None
    bus_groups: Any = None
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
    groups: dict[int, BusGroup] = field(default_factory=dict)
    """The ends of several buses. Their keys count on from the last bus's index."""

    def shares(self, end: int) -> dict[int, float]:
        """Returns the share of a transfer that each bus of a source or a sink takes."""
        if (group := self.groups.get(end)) is None:
            return {end: 1.0}
        return dict(zip(group.buses.tolist(), group.shares.tolist(), strict=True))

    def injections(self, pair: Ends, bus_count: int) -> Floats:
        """Returns the net injection at each bus for a transfer of 1."""
        net = np.zeros(bus_count)
        for end, sign in zip(pair, (1, -1), strict=True):
            shares = self.shares(end)
            net[list(shares)] += sign * np.array(list(shares.values()))
        return net

    def are_joined(self, pair: Ends, zones: Ints) -> bool:
        """Whether all the pair's buses are in one zone, which is not the de-energised zone -1."""
        own = zones[[bus for end in pair for bus in self.shares(end)]]
        return bool(own[0] >= 0 and (own == own[0]).all())

    def end_id(self, end: int, network: Network) -> int | str:
        """Returns an end as a result states it: a bus's number, or a group's name."""
        return self.groups[end].name if end in self.groups else int(network.buses.number[end])

    def name(self, pair: Ends, network: Network) -> str:
        """Returns `SOURCE:SINK`, for a message."""
        groups, key = self.groups, network.buses.key
        return ":".join(groups[end].name if end in groups else key(end) for end in pair)


def read_pairs(study: StudyFile, keys: PairKeys, network: Network) -> Pairs:
    buses = network.buses
    live = np.flatnonzero(buses.in_service).tolist()
    position = dict(zip(buses.number[live].tolist(), live, strict=True))
    if keys.transfer_min_mw > keys.transfer_max_mw:
        raise InputError(f"{study.label}: transfer_min_mw is above transfer_max_mw")
    has_both = keys.pairs is not None and "pair_count" in keys.model_fields_set
    if has_both and study.is_overridden("pairs") == study.is_overridden("pair_count"):
        raise InputError(f"{study.label}: give the pairs, or a pair_count to search for, not both")
    reader = GroupReader(study, network, position)
    if keys.pairs is None or study.is_overridden("pair_count"):
        pairs = _searched(study, keys, network, position)
    else:
        pairs = _given(study, keys, network, position, reader)
    used = {group.name for group in pairs.groups.values()}
    if unused := [f"'{name}'" for name in reader.listed if name not in used]:
        study.warnings.append(
            f"{study.place('bus_groups')}: no pair names these groups: {list_some(unused)}"
        )
    return pairs


def _given(
    study: StudyFile,
    keys: PairKeys,
    network: Network,
    position: dict[int, int],
    reader: GroupReader,
) -> Pairs:
    study.keys["pairs"] = _as_rows(study, keys.pairs)
    table, problems = study.table("pairs", PairRow), list[str]()
    groups: dict[int, BusGroup] = {}

    def index(place: str, end: int | str, is_source: bool) -> int:
        if isinstance(end, int):
            if end not in position:
                problems.append(f"{place}: bus {end} is no bus in service")
            return position.get(end, -1)
        try:
            groups[key := len(network.buses.number) + len(groups)] = reader.group(end, is_source)
        except ValueError as error:
            problems.append(f"{place}: {error}")
            return -1
        return key

    pairs = Pairs(
        tuple(keys.transfer_min_mw if row.min_mw is None else row.min_mw for row in table.rows),
        tuple(keys.transfer_max_mw if row.max_mw is None else row.max_mw for row in table.rows),
        tuple(
            (index(place, row.source, True), index(place, row.sink, False))
            for place, row in table.located()
        ),
        groups=groups,
    )
    problems += _unsound(pairs, [place for place, _ in table.located()], network)
    raise_if_any(problems if table.rows else [f"{table.origin.file}: 'pairs' has no rows"])
    return pairs


def _unsound(pairs: Pairs, places: list[str], network: Network) -> Iterator[str]:
    unlimited: dict[int, Floats] = {}
    for row, (place, pair) in enumerate(zip(places, pairs.given, strict=True)):
        low, high = pairs.min_mw[row], pairs.max_mw[row]
        if -1 in pair:
            continue
        net = pairs.injections(pair, len(network.buses.number))
        if np.abs(net).max() < _ROUNDING:
            end = pairs.end_id(pair[1], network)
            end = f"bus {end}" if isinstance(end, int) else end
            yield f"{place}: {end} is both the source and the sink"
        elif low > high:
            yield f"{place}: the least transfer, {low:g} MW, is above the most, {high:g}"
        elif high == np.inf:
            unlimited[row] = net
    while (row_at_fault := _closing_a_circle(unlimited)) is not None:
        del unlimited[row_at_fault]
        ends = ":".join(str(pairs.end_id(end, network)) for end in pairs.given[row_at_fault])
        yield (
            f"{places[row_at_fault]}: {ends} closes a circle of transfers, which cancel and so "
            "have no limit; give one of them a max_mw"
        )


def _closing_a_circle(injections: dict[int, Floats]) -> int | None:
    """Returns the last row of some transfers that together inject nothing, if there are any."""
    matrix = np.array(list(injections.values())).T
    if len(injections) < 2 or np.linalg.matrix_rank(matrix) == len(injections):
        return None
    from scipy.optimize import nnls

    # Amounts that add up to 1, with no net injection at any bus.
    matrix = np.vstack([matrix[matrix.any(axis=1)], np.ones(len(injections))])
    wanted = np.append(np.zeros(len(matrix) - 1), 1)
    amounts = nnls(matrix, wanted)[0]
    if np.abs(matrix @ amounts - wanted).max() > _ROUNDING:
        return None
    return list(injections)[np.flatnonzero(amounts > _ROUNDING)[-1]]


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
