"""Explains an infeasible dispatch: the limits that cannot all hold, as a table and in words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....decomposition.storage.serialisation import storable
from ....instances.arrays import Floats
from ....instances.errors import list_some
from ....instances.network.network import Network
from ....models.dc.dispatch.conflicts import Conflict
from ....models.dc.dispatch.pricing import Market
from ....models.dc.schedule import Schedule
from ...core.result import Table
from .elements import Elements

_CONFLICT_COLUMNS = ("conflict", "element", "row", "at", "limit", "value")
_NEGLIGIBLE = 1e-7
_MAX_SENTENCES = 5


def conflict_table(market: Market, conflicts: list[Conflict]) -> Table:
    """One row a limit. The limits that share a `conflict` number cannot all hold."""
    rows: list[dict[str, Any]] = [
        dict(zip(_CONFLICT_COLUMNS, (number, *limit), strict=True))
        for number, conflict in enumerate(conflicts, 1)
        for limit in (*_branch_limits(market, conflict), *_other_limits(market, conflict))
    ]
    return _named(market.network, _CONFLICT_COLUMNS, rows)


def _named(network: Network, columns: tuple[str, ...], rows: list[dict[str, Any]]) -> Table:
    if not network.buses.origin.labels:
        return Table(columns, rows)
    names = {
        "bus": network.buses.name,
        "generator": network.generators.name,
        "branch": network.branches.name,
    }
    named = (row | {"name": names[row["element"]](row["row"] - 1)} for row in rows)
    shown = ["name" if each == "element" else each for each in columns if each != "row"]
    return Table((*columns, "name"), named, shown)


def explain(market: Market, demand_mw: Floats, conflicts: list[Conflict]) -> str:
    sentences = [_sentence(market, demand_mw, each) for each in conflicts[:_MAX_SENTENCES]]
    if len(conflicts) > _MAX_SENTENCES:
        sentences.append(f"{len(conflicts) - _MAX_SENTENCES} more islands cannot balance.")
    return " ".join(sentences)


def _sentence(market: Market, demand_mw: Floats, conflict: Conflict) -> str:
    if limits := list(_branch_limits(market, conflict)):
        named = market.network.branches.name
        names = [f"{named(row - 1)} ({at}) {key} = {value:g}" for _, row, at, key, value in limits]
        return (
            f"Whatever the generators do within their ranges, one of these limits is broken by "
            f"{conflict.excess_mw:.4g} MW or more: {list_some(names)}."
        )
    members = conflict.energy != 0
    load_mw, is_short = demand_mw[members].sum(), conflict.energy.max() > 0
    buses = market.network.buses
    island = f"The island of bus {buses.listed(members, 5)}"
    where = "The network" if members[buses.in_service].all() else island
    reach = "at most" if is_short else "at least"
    supply_mw = round(load_mw - conflict.excess_mw * (1 if is_short else -1), 9) + 0
    return f"{where} has {load_mw:g} MW of load, but its generators give {reach} {supply_mw:g} MW."


def _branch_limits(market: Market, conflict: Conflict) -> Iterator[tuple[Any, ...]]:
    grid, branches = market.topology.grid, market.network.branches
    rows = market.network.live_branches().tolist()
    for line in np.flatnonzero(np.abs(conflict.limit_dual) > _NEGLIGIBLE):
        row, is_upper = rows[line], conflict.limit_dual[line] < 0
        name = _angle_limit(conflict.limit_dual[line], grid.susceptance_pu[line])
        if branches.rating_mw[row] == (grid.max_flow_mw if is_upper else -grid.min_flow_mw)[line]:
            name = "rating_mw"
        ends = market.network.corridor(row)
        yield "branch", row + 1, ends, name, float(getattr(branches, name)[row])


def _other_limits(market: Market, conflict: Conflict) -> Iterator[tuple[Any, ...]]:
    offers, buses = market.offers, market.network.buses
    price = conflict.energy + market.topology.sensitivity(conflict.limit_dual)
    for unit in np.flatnonzero(np.abs(price[offers.bus_index]) > _NEGLIGIBLE):
        bus = offers.bus_index[unit]
        name = "max_mw" if price[bus] > 0 else "min_mw"
        value = float(getattr(offers, name)[unit])
        yield "generator", int(offers.rows[unit]) + 1, buses.key(bus), name, value
    if not conflict.limit_dual.any():
        for bus in np.flatnonzero((price != 0) & (market.demand_mw != 0)).tolist():
            yield "bus", bus + 1, buses.key(bus), "load_mw", float(market.demand_mw[bus])


@storable("hour's conflict")
class HourConflict(NamedTuple):
    """Why the hour in this row has no dispatch. Each limit is a row of the table, less its hour."""

    hour: int
    text: str
    limits: tuple[tuple[Any, ...], ...]


def conflict_of(
    elements: Elements, proof: Schedule, slack_mw: Floats, row: int, hour: int
) -> HourConflict:
    """Explains a `row` of an elastic problem's schedule, which is this `hour` of the case."""
    network, operation = elements.case.network, elements.case.operation
    name, rating_mw = network.branches.name, elements.units.by_hour(elements.rating_mw)[hour]
    grid, dual = elements.market.topology.grid, proof.limit_dual[row]
    limits, named = list[tuple[Any, ...]](), []
    for line in np.flatnonzero(np.abs(dual) > _NEGLIGIBLE).tolist():
        branch, key, value = int(elements.rows[line]), "rating_mw", float(rating_mw[line])
        if abs(proof.flow_mw[row, line]) < value * (1 - _NEGLIGIBLE) - _NEGLIGIBLE:
            key = _angle_limit(dual[line], grid.susceptance_pu[line])
            value = float(getattr(network.branches, key)[branch])
        limits.append(("branch", branch + 1, network.corridor(branch), key, value, None))
        named.append(f"{name(branch)} ({network.corridor(branch)}) {key} = {value:g}")
    pairs = proof.outage_dual
    pairs = pairs.take((pairs.hour == row) & (np.abs(pairs.value) > _NEGLIGIBLE))
    limits_mw = elements.limits_after(pairs._replace(hour=0 * pairs.hour + hour)).tolist()
    lines = (elements.rows[each].tolist() for each in (pairs.outage, pairs.element))
    for lost, branch, value in zip(*lines, limits_mw, strict=True):
        at = network.corridor(branch)
        limits.append(("branch", branch + 1, at, "emergency_mw", value, lost + 1))
        named.append(
            f"the loss of {name(lost)} ({at}), which splits the network"
            if lost == branch
            else f"{name(branch)} ({at}) at {value:g} MW without {name(lost)}"
        )
    generators = (elements.numbers["generator"] - 1).tolist()
    for what, duals, call in (
        ("the energy of", proof.storage_value, operation.storage.name),
        ("the ramp limit of", proof.ramp_dual, lambda at: network.generators.name(generators[at])),
        ("the ramp limit of", proof.link_ramp_dual, operation.links.name),
    ):
        named += [f"{what} {call(at)}" for at in np.flatnonzero(np.abs(duals[row]) > _NEGLIGIBLE)]
    amounts = [
        f"{own_mw.sum():.4g} MW {what}"
        + (f" (at bus {network.buses.listed(own_mw > _NEGLIGIBLE, 5)})" if limits else "")
        for sign, what in ((1, "cannot be supplied"), (-1, "cannot be absorbed"))
        if (own_mw := np.maximum(sign * slack_mw[row], 0)).sum() > _NEGLIGIBLE
    ]
    cause = f"under these limits: {list_some(named)}" if named else "within the units' ranges"
    text = f"{' and '.join(amounts) or 'no dispatch exists'} {cause}."
    return HourConflict(hour, text, tuple(limits))


def hour_conflict_table(elements: Elements, conflicts: list[HourConflict]) -> Table:
    """As `conflict_table`, with the outage after which a limit holds, and the hour if many."""
    operation = elements.case.operation
    columns = (*_CONFLICT_COLUMNS, "outage", *(["hour"] if elements.case.has_hours else []))
    rows = [
        (1 if operation.is_coupled else number, *limit, int(operation.hours.number[each.hour]))
        for number, each in enumerate(conflicts, 1)
        for limit in each.limits
    ]
    named = [dict(zip(columns, row, strict=False)) for row in rows]
    return _named(elements.case.network, columns, named)


def _angle_limit(dual: float, susceptance_pu: float) -> str:
    return "max_angle_deg" if (dual < 0) == (susceptance_pu > 0) else "min_angle_deg"
