"""Writes a network as a MATPOWER case of version 2."""

import re
from collections.abc import Iterator, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, list_some
from ...files.text import replacing
from ...network.costs import CostCurve, PolynomialCost
from ...network.network import Branches, Network, Origin
from ...network.notes import Data
from . import columns

Tables = dict[str, Floats | tuple[str, ...]]

_GEN_COLUMNS, _COST_START = 21, 4
_LEAST_RATING_MW = 1e-9
_NAMED = {"bus_name": "bus", "gen_name": "gen", "branch_name": "branch"}
_OPTIONAL = {"gencost": Data.COSTS, "ne_branch": Data.CANDIDATES}
_BY_ROW = _NAMED | {"gentype": "gen", "genfuel": "gen"}
_HEADERS = {"bus": columns.BUS, "gen": columns.GEN, "branch": f"{columns.BRANCH} ANGMIN ANGMAX"}


def write_matpower(network: Network, path: str | Path) -> list[str]:
    """Writes a network as a MATPOWER case of version 2.

    Data from the original case that studies do not read, such as RATE_B or DC lines, is kept.

    Parameters
    ----------
    network : Network
        The network to write.
    path : str or Path
        A file name ending in .m or .mat. An existing file is replaced.

    Returns
    -------
    list of str
        Warnings of what the format cannot hold, such as a bus number below 1.

    Raises
    ------
    InputError
        If the file name has another ending.
    """
    path = Path(path)
    if path.suffix.lower() not in (".m", ".mat"):
        raise InputError(f"{path}: the name of a MATPOWER case must end in .m or .mat")
    is_text = path.suffix.lower() == ".m"
    content = matpower_text(network, path.stem).encode() if is_text else _mat_bytes(network)
    with replacing(path) as partial:
        partial.write_bytes(content)
    return [f"{path}: {each}" for each in _differences(network)]


def matpower_text(network: Network, name: str) -> str:
    """A network as the text of a MATPOWER case file, whose function has this name."""
    function = re.sub(r"\W|^(?=[\d_])", "x", name, flags=re.ASCII)
    lines = [f"function mpc = {function}", "% Written by gridbound."]
    lines += [
        f"% {each[0].upper()}{' '.join(each[1:].splitlines())}." for each in _differences(network)
    ]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {_number(network.base_mva)};"]
    for key, table in _tables(network).items():
        lines += ["", *_statement(key, table)]
    return "\n".join(lines) + "\n"


def _mat_bytes(network: Network) -> bytes:
    from scipy.io import savemat

    case: dict[str, Any] = {"version": "2", "baseMVA": float(network.base_mva)}
    for key, table in _tables(network).items():
        *path, last = key.split(".")
        holder = case
        for part in path:
            holder = holder.setdefault(part, {})
        holder[last] = np.array(table, dtype=object)[:, None] if isinstance(table, tuple) else table
    savemat(file := BytesIO(), {"mpc": case}, do_compression=True, long_field_names=True)
    return file.getvalue()


def _statement(key: str, table: Floats | tuple[str, ...]) -> Iterator[str]:
    if isinstance(table, tuple):
        yield f"mpc.{key} = {{"
        yield from ("\t'{}';".format(" ".join(each.split()).replace("'", "''")) for each in table)
        yield "};"
        return
    if key == "ne_branch":
        yield f"%column_names% {columns.NEW_BRANCH.lower()}"
    elif key in _HEADERS:
        yield "%\t" + _HEADERS[key].replace(" ", "\t")
    yield f"mpc.{key} = ["
    yield from ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
    yield "];"


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def _offset(network: Network) -> int:
    return max(1 - int(network.buses.number.min()), 0)


def _differences(network: Network) -> Iterator[str]:
    """Yields how the written case differs from the network."""
    if offset := _offset(network):
        yield f"bus numbers are raised by {offset}, since MATPOWER's start at 1"
    if len(rows := np.flatnonzero(network.branches.rating_mw == 0)):
        named = list_some(rows + 1)
        yield f"a rating of 0 is written as {_LEAST_RATING_MW:g}, since 0 is none: rows {named}"
    if (shunt_pu := network.source.branch_shunt_pu) is not None:
        named = list_some(np.flatnonzero(shunt_pu.any(axis=1)) + 1)
        yield f"iron losses and uneven shunts of branches have no column: rows {named}"
    for note in network.source.notes:
        if note.is_error and note.cell:
            yield f"a placeholder stands for a bad value ({note.text})"


def _tables(network: Network) -> Tables:
    """Returns the tables to write. Unused data, such as RATE_B or DC lines, is kept as read."""
    own, offset, units = network.source.tables, _offset(network), network.generators
    by_name = {"bus": network.buses, "gen": units, "branch": network.branches}
    matrices = {
        "bus": _buses(network, own.get("bus")),
        "gen": _generators(network, own.get("gen")),
        "branch": _branches(network.branches, offset, own.get("branch")),
    }
    tables: Tables = {**matrices}
    if units.costs is not None:
        tables["gencost"] = _costs(units.costs, own.get("gencost"))
    if network.new_branches is not None:
        candidates = _branches(network.new_branches, offset, None)
        tables["ne_branch"] = np.column_stack([candidates, network.new_branch_cost])
    for key, table in _NAMED.items():
        origin: Origin = by_name[table].origin  # type: ignore[attr-defined]
        tables |= {key: origin.labels} if origin.labels else {}
    # Costs and candidates that could not be read stay as they were.
    flawed = {note.concerns for note in network.source.notes if note.is_error}
    read = (key for key, data in _OPTIONAL.items() if data not in flawed)
    skipped = ("baseMVA", "version", *read, *tables)
    tables |= {
        key: table
        for key, table in own.items()
        if key not in skipped and re.fullmatch(r"[A-Za-z]\w*(\.[A-Za-z]\w*)*", key, re.ASCII)
    }
    for key, table in _BY_ROW.items():
        if isinstance(names := tables.get(key), tuple):
            tables[key] = names + ("new",) * (len(matrices[table]) - len(names))
    return tables


def _filled(own: Any, width: int, stated: Sequence[Any], defaults: dict[int, float]) -> Floats:
    """Builds a table. Columns that are None in `stated`, or beyond it, keep the file's values."""
    matrix = np.zeros((len(stated[0]), width))
    matrix[:, list(defaults)] = list(defaults.values())
    if own is not None:
        kept = own[: len(matrix), :width]
        matrix[: len(kept), : kept.shape[1]] = kept
    for index, column in enumerate(stated):
        if column is not None:
            matrix[:, index] = column
    return matrix


def _buses(network: Network, own: Any) -> Floats:
    buses, units = network.buses, network.generators
    is_reference, stations = buses.is_reference, units.bus[network.live_generators()]
    ordinary = 1 + np.isin(buses.number, stations) if own is None else np.minimum(own[:, 1], 2)
    if not is_reference.any() or own is None or buses.origin.labels:
        is_reference = network.with_references(np.sort(network.stations())).buses.is_reference
    stated = [
        buses.number + _offset(network),
        np.select([~buses.in_service, is_reference], [4, 3], ordinary),
        *(buses.load_mw, buses.load_mvar, buses.shunt_mw, buses.shunt_mvar, buses.area),
        *(None, None, buses.base_kv, None, buses.max_voltage_pu, buses.min_voltage_pu),
    ]
    return _filled(own, len(stated), stated, {7: 1, 10: 1})


def _generators(network: Network, own: Any) -> Floats:
    units = network.generators
    stated = [
        units.bus + _offset(network),
        *(units.output_mw, units.output_mvar, units.max_mvar, units.min_mvar, units.voltage_pu),
        *(None, units.in_service, units.max_mw, units.min_mw),
    ]
    return _filled(own, _GEN_COLUMNS, stated, {6: network.base_mva})


def _branches(lines: Branches, offset: int, own: Any) -> Floats:
    rating_mw = np.where(lines.rating_mw == 0, _LEAST_RATING_MW, lines.rating_mw)
    is_line = lines.tap == 1
    if own is not None and len(own):
        is_line[: len(own)] &= own[: len(is_line), 8] != 1
    stated = [
        *(
            lines.from_bus + offset,
            lines.to_bus + offset,
            lines.r_pu,
            lines.x_pu,
            lines.charging_pu,
        ),
        *(np.nan_to_num(rating_mw, posinf=0), None, None, np.where(is_line, 0, lines.tap)),
        *(lines.shift_deg, lines.in_service),
        *(lines.min_angle_deg.clip(-360), lines.max_angle_deg.clip(max=360)),
    ]
    return _filled(own, len(stated), stated, {})


def _costs(curves: Sequence[CostCurve], own: Any) -> Floats:
    rows = []
    for curve in curves:
        if isinstance(curve, PolynomialCost):
            terms = (*curve.coefficients, 0, 0)[: max(len(curve.coefficients), 2)]
            rows.append([2, 0, 0, len(terms), *reversed(terms)])
        else:
            rows.append([1, 0, 0, len(curve.points), *(each for p in curve.points for each in p)])
    if own is not None:
        for row, earlier in zip(rows, own[: len(rows)].tolist(), strict=False):
            row[1:3] = earlier[1:3]
        rows += own[len(rows) :].tolist() if len(own) == 2 * len(rows) else []  # reactive costs
    width = max(map(len, rows), default=_COST_START)
    return np.array([row + [0] * (width - len(row)) for row in rows], float).reshape(-1, width)
