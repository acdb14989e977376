"""PyPSA's links over hours, as `optimize` takes them."""

import numpy as np

from ...network.costs import PolynomialCost
from ...network.notes import Data
from ...operation.operation import Links, Ranges
from .hourly import HourlyTable, side_by_side
from .tables import Table
from .units import ramps, warn_of_commitment


def ports(links: Table) -> dict[str, str]:
    """Returns the attribute of each further bus of a link, with that of its efficiency."""
    return {
        port: "efficiency" if port == "bus1" else port.replace("bus", "efficiency")
        for port in links.static.filter(regex=r"^bus[1-9]\d*$")
    }


def dispatched_links(links: HourlyTable) -> Links:
    table, is_active = links.table, links.is_active
    if not is_active.any():
        return Links.none()
    capacity, set_mw = links.capacity("p_nom"), links.set_point("p_set")
    capacity.warn()
    least, most = (links.limit(key, capacity.size) for key in ("p_min_pu", "p_max_pu"))
    is_committable = warn_of_commitment(links)
    is_off = is_committable & (set_mw == 0)
    least = np.where(is_off, 0, least) if is_off.any() else least
    series = (
        *links.fixed("the flow", least, most, set_mw),
        links.numbers("marginal_cost", Data.COSTS),
        links.numbers("marginal_cost_quadratic", Data.COSTS, unset=0),
        *ramps(links, capacity.size),
    )
    flow = Ranges(*(each[..., is_active] for each in series))
    stand_by = links.numbers("stand_by_cost", Data.COSTS, unset=0, where=is_committable)
    constant = np.where(is_committable & ~is_off[0], stand_by[0], 0)[is_active]
    costs = np.column_stack([constant, flow.cost_per_mwh[0], flow.cost_per_mw2h[0]])

    rows, buses, shares, is_delayed = [], [], [], np.zeros_like(is_active)
    for port, key in ports(table).items():
        is_used = is_active & (table.texts(port) != "")
        rows.append(np.flatnonzero(is_used[is_active]))
        buses.append(table.buses(port, is_used)[is_used])
        unset = None if port == "bus1" else 1
        shares.append(links.numbers(key, Data.BASIC, unset=unset, where=is_used)[:, is_used])
        is_delayed |= is_used & table.states(key.replace("efficiency", "delay"), other_than=0)
    table.warn("delays are left out", is_delayed)
    order = np.argsort(end_link := np.concatenate(rows), kind="stable")
    return Links(
        origin=links.origin("links"),
        from_bus=links.bus_numbers[table.buses("bus0")[is_active]],
        flow=flow,
        costs=tuple(PolynomialCost(tuple(each)) for each in costs.tolist()),
        end_link=end_link[order],
        end_bus=links.bus_numbers[np.concatenate(buses)[order]],
        efficiency=side_by_side(*shares)[:, order],
        loss_mw=np.zeros(len(order)),
    )
