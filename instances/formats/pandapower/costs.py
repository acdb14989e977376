"""The costs of a pandapower network, as its OPF counts them."""

from itertools import compress, pairwise
from typing import Any

import numpy as np

from ...arrays import Bools
from ...network.network import Element
from ...network.notes import Data
from ..assembly import Assembly, is_number
from .tables import COSTS, FLEXIBLE, UNITS, is_controllable, live

_EVEN_COST = [2.0, 0, 0, 2, 1, 0]
_NO_COST = [2.0, 0, 0, 2, 0, 0]
BAD_POINTS = "points must be rows of (from MW, to MW, price), each from where the last ends"
DROPPED_CONSTANT = "as in pandapower's OPF, cp0_eur is not counted beside piecewise costs"

Unit = tuple[str, int | str]
"""The table and the index of what a cost belongs to."""


def has_costs(net: Any) -> bool:
    return not all(net[name].empty for name in COSTS)


def add_costs(net: Any, built: Assembly, is_dispatched: bool) -> None:
    """Gives each generator its cost. If `is_dispatched`, only what pandapower's OPF counts."""
    units = built.elements["gen"]
    rows = _active_costs(net, built)
    fixed = set(live(net, "sgen", ~is_controllable(net, "sgen")) if is_dispatched else ())
    # An OPF takes a static generator that it cannot control as negative load.
    uncounted = [e for e in units if e in fixed and (e[:2] in rows or not has_costs(net))]
    what = "as in pandapower's OPF, no cost is counted for these, which are not controllable"
    built.note(what, uncounted, Data.COSTS)
    if not has_costs(net):
        built.costs = [_NO_COST if each in fixed else _EVEN_COST for each in units]
        return
    if is_dispatched:
        _drop_constants(net, built, rows, [each for each in units if each not in fixed])
    built.costs = [
        _curve(net, built, each, rows[each[:2]])
        if each[:2] in rows and each not in fixed
        else _NO_COST
        for each in units
    ]
    running = [each for kind in FLEXIBLE for each in live(net, kind, is_controllable(net, kind))]
    if is_dispatched:
        for what, named in unlike_signs({e: rows[e[:2]] for e in running if e[:2] in rows}):
            built.note(what, named, Data.COSTS)


def cost_rows(net: Any) -> tuple[dict[Any, dict[str, Any]], list[Unit], list[Unit]]:
    """Returns the cost row of each unit's active power, in the order that pandapower sets them.

    It also returns the units that have reactive costs, and those that have several.
    """
    rows: dict[Any, dict[str, Any]] = {}
    reactive, repeated = list[Unit](), list[Unit]()
    for name in COSTS:
        for at, row in zip(net[name].index, net[name].to_dict("records"), strict=True):
            unit = str(row["et"]), int(row["element"])
            if row.get("power_type") == "q" or any(row[k] for k in row if k.startswith("cq")):
                reactive.append(unit)
            if row.get("power_type") != "q":
                if rows.pop(unit, None):
                    repeated.append(unit)
                rows[unit] = row | {"place": f"{name} {at}", "is_piecewise": name == "pwl_cost"}
    return rows, reactive, repeated


def unused_costs(net: Any, rows: dict[Any, Any], units: list[Element]) -> list[str]:
    """Names the elements in service that have a cost, but are none of these units."""
    others = sorted(rows.keys() - {each[:2] for each in units})
    return [f"{kind} {at}" for kind, at in others if not _is_off(net, (kind, at))]


def _active_costs(net: Any, built: Assembly) -> dict[Any, dict[str, Any]]:
    rows, reactive, repeated = cost_rows(net)
    for what, named in (
        ("reactive power costs are left out", reactive),
        ("of several costs, only the last counts", repeated),
    ):
        built.note(what, (f"{kind} {at}" for kind, at in named if not _is_off(net, (kind, at))))
    # A study that dispatches the DC lines gets this warning without them, from their reader.
    has_lines = any(each[:2] in rows for each in live(net, "dcline"))
    unused = unused_costs(net, rows, built.elements["gen"])
    built.note("the costs of these are left out", unused, Data.HELD_DEVICES if has_lines else None)
    return rows


def _is_off(net: Any, unit: Unit) -> bool:
    kind, at = unit
    is_known = kind in (*UNITS, *FLEXIBLE, "dcline") and at in net[kind].index
    return is_known and not net[kind].in_service[at]


def note_stray_costs(net: Any, built: Assembly, is_unfed: Bools) -> None:
    """Warns where pandapower's OPF would give an idle unit's cost to its last unit instead.

    It looks up the idle one as row -1, if a unit of its kind with a higher index is dispatched.
    """
    fed = built.column("bus", "BUS_I")[(built.column("bus", "BUS_TYPE") < 4) & ~is_unfed]
    runs = (built.column("gen", "GEN_STATUS") > 0) & np.isin(built.column("gen", "GEN_BUS"), fed)
    fixed = set(live(net, "sgen", ~is_controllable(net, "sgen")))
    dispatched: list[Any] = [e[:2] for e in compress(built.elements["gen"], runs) if e not in fixed]
    if live(net, "dcline"):  # its ends follow the rows of gen
        before = sum(kind in ("ext_grid", "gen") for kind, _ in dispatched)
        dispatched.insert(before, ("gen", np.inf))
    tables = net.pwl_cost[net.pwl_cost.power_type != "q"], net.poly_cost
    rows = [
        (kind, int(at)) for each in tables for kind, at in zip(each.et, each.element, strict=True)
    ]
    highest, active = dict(sorted(dispatched)), set(dispatched)
    stray: list[str] = []
    for kind, at in rows:
        if dispatched[-1:] == [(kind, at)] and not live(net, "xward"):
            stray = []  # its own cost replaces them
        elif (kind, at) not in active and 0 <= at < highest.get(kind, -1):
            stray.append(f"{kind} {at}")
    what = "these are not dispatched, and pandapower's OPF may give their costs to another unit"
    built.note(what, stray, Data.COSTS)


def drops_constants(net: Any) -> bool:
    """Whether pandapower drops the constant of each linear cost: if any cost is piecewise."""
    return not net.pwl_cost.empty and not net.poly_cost.cp2_eur_per_mw2.any()  # or it refuses


def _drop_constants(
    net: Any, built: Assembly, rows: dict[Any, dict[str, Any]], units: list[Element]
) -> None:
    if not drops_constants(net):
        return
    dropped = [each for each in units if rows.get(each[:2], {}).get("cp0_eur")]
    for each in dropped:
        rows[each[:2]]["cp0_eur"] = 0
    built.note(DROPPED_CONSTANT, (e for e in dropped if not _is_off(net, e[:2])), Data.COSTS)


def _curve(net: Any, built: Assembly, unit: Element, row: dict[str, Any]) -> list[float]:
    if (curve := curve_of(row, -1 if unit.kind in FLEXIBLE else 1)) is None:
        concerns = Data.UNUSED if _is_off(net, unit[:2]) else Data.COSTS
        built.flaw(f"{row['place']}: {BAD_POINTS}", concerns)
    return curve or _NO_COST


def curve_of(row: dict[str, Any], sign: int) -> list[float] | None:
    """Returns a `gencost` row, or None for bad points.

    A consumer has the sign -1, and its cost is a function of minus its consumption.
    """
    if not row["is_piecewise"]:
        terms = row["cp2_eur_per_mw2"], row["cp1_eur_per_mw"], row["cp0_eur"]
        return [2, 0, 0, 3, *(0 + sign * each for each in terms)]
    if not _are_pieces(row["points"]):
        return None
    pieces = np.array(row["points"], float).tolist()
    first, _, price = pieces[0]
    points = [(first, first * price)]
    for low, high, price in pieces:
        points.append((high, points[-1][1] + (high - low) * price))
    if sign < 0 and _has_rising_price(pieces):
        points = [(0 - mw, cost) for mw, cost in reversed(points)]
    elif sign < 0:
        points = [(mw, 0 - cost) for mw, cost in points]
    return [1, 0, 0, len(points), *(each for point in points for each in point)]


def _are_pieces(points: Any) -> bool:
    cells = np.array(points, dtype=object)
    if cells.ndim != 2 or cells.shape[1] != 3 or not all(map(is_number, cells.flat)):
        return False
    pieces = cells.astype(float)
    return bool(np.isfinite(pieces).all() and np.allclose(pieces[1:, 0], pieces[:-1, 1]))


def _has_rising_price(pieces: Any) -> bool:
    return any(float(first[2]) < float(second[2]) for first, second in pairwise(pieces))


def unlike_signs(rows: dict[Element, dict[str, Any]]) -> list[tuple[str, list[Element]]]:
    """Says where a consumer's cost is not the same function here, in pandapower and as written."""
    negated: list[Element] = []
    mirrored: list[Element] = []
    as_written: list[Element] = []
    for unit, row in rows.items():
        if not row["is_piecewise"]:
            if row["cp0_eur"] or row["cp2_eur_per_mw2"]:
                negated.append(unit)
        elif _are_pieces(row["points"]) and len({each[2] for each in row["points"]}) > 1:
            (as_written if _has_rising_price(row["points"]) else mirrored).append(unit)
    return [
        ("as in pandapower's OPF, cp0_eur and cp2_eur_per_mw2 count negatively for these", negated),
        ("as in pandapower's OPF, the points of these costs are at minus their p_mw", mirrored),
        (
            "the points of these costs are at their p_mw, not at minus it as in pandapower",
            as_written,
        ),
    ]
