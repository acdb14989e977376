"""The DC lines of a pandapower network, as its OPF dispatches them.

The OPF has `(1 + loss_percent / 100) * received = flow - loss_mw`, where the flow is at the from
end. That differs a little from the power flow, which the other studies follow.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import list_some
from ...network.costs import CostCurve, PiecewiseCost, PolynomialCost
from ...network.network import Element, Network
from ...network.notes import Data, Note
from ...operation.devices import SteadySource, origin_of, plain_operation, two_ended_links
from ..assembly import column
from ..matpower.case import cost_curve
from .costs import (
    BAD_POINTS,
    DROPPED_CONSTANT,
    cost_rows,
    curve_of,
    drops_constants,
    has_costs,
    unlike_signs,
    unused_costs,
)
from .per_unit import dcline_ends
from .tables import elements_of, is_live


def with_dc_lines(net: Any, network: Network) -> Network:
    """Returns the network with an `operation` that holds the net's DC lines, if it has any."""
    table = net.dcline[is_live(net, "dcline")]
    if table.empty:
        return network
    elements, found = elements_of(table, "dcline"), _Findings(network.file)
    merged = {gone: kept for _, gone, kept in network.source.merged_buses}
    start, end = (
        np.array([merged.get(bus, bus) for bus in table[key].tolist()])
        for key in ("from_bus", "to_bus")
    )
    markup, loss_mw = 1 + column(table, "loss_percent", 0) / 100, column(table, "loss_mw", 0)
    most_mw, is_forward = column(table, "max_p_mw", np.inf), column(table, "p_mw", 0) > 0
    low, high = np.where(is_forward, 0, -most_mw), np.where(is_forward, most_mw, 0)
    is_valid, markup = markup > 0, np.where(markup > 0, markup, 1)
    # Both ends have that range.
    low, high = np.maximum(low, markup * low + loss_mw), np.minimum(high, markup * high + loss_mw)
    for is_chosen, what, is_error in (
        (~is_valid, "loss_percent is -100 or less", True),
        (low > high, "max_p_mw and loss_mw leave no flow", True),
        (np.isinf(most_mw), "these lack max_p_mw, so have no limit", False),
        (
            (loss_mw != 0) & (network.base_mva != 1),
            "these lose their loss_mw, where pandapower's OPF multiplies it by the net's sn_mva",
            False,
        ),
        (
            column(table, "p_mw", 0) == 0,
            "as in pandapower's OPF, these flow only from to_bus to from_bus, since p_mw is 0",
            False,
        ),
        (
            ~is_forward & (markup > 1),
            "as in pandapower's OPF, loss_percent is a gain for these, which flow backwards",
            False,
        ),
    ):
        named = [each for each, chosen in zip(elements, is_chosen, strict=True) if chosen]
        found.add(what, named, Data.BASIC, is_error)
    efficiency, loss_mw = 1 / markup, loss_mw / markup
    if has_costs(net):
        costs = _costs(net, network, elements, found)
    else:  # its two ends are generators, each of which then costs 1 for a MWh
        terms = zip((-loss_mw).tolist(), (efficiency - 1).tolist(), strict=True)
        costs = list(map(PolynomialCost, terms))
    origin = origin_of(network.file, "dcline", elements)
    links = two_ended_links(origin, (start, end), (low, high), costs, efficiency, loss_mw)
    operation = replace(plain_operation(network), links=links, notes=tuple(found.notes))
    held_mw = np.zeros(len(network.buses.number))
    for bus, mw in dcline_ends(net):
        held_mw[network.buses.positions(np.array([merged.get(bus, bus)]))] += mw
    source = replace(network.source, operation=SteadySource(operation, held_mw))
    return replace(network, source=source)


class _Findings:
    def __init__(self, file: str) -> None:
        self._file, self.notes = file, list[Note]()

    def add(self, what: str, named: list[Any], concerns: Data, is_error: bool = False) -> None:
        if named:
            self.notes.append(Note(f"{self._file}: {what}: {list_some(named)}", concerns, is_error))


def _costs(net: Any, network: Network, lines: list[Element], found: _Findings) -> list[CostCurve]:
    """Returns each line's cost. pandapower takes it as that of a load at the from end."""
    rows = cost_rows(net)[0]
    own = {each: rows[each[:2]] for each in lines if each[:2] in rows}
    if not own:
        return [PolynomialCost(())] * len(lines)
    others = unused_costs(net, rows, [*network.generators.origin.elements, *lines])
    found.add("the costs of these are left out", others, Data.COSTS)
    if drops_constants(net):
        dropped = [each for each, row in own.items() if row.get("cp0_eur")]
        found.add(DROPPED_CONSTANT, dropped, Data.COSTS)
        own |= {each: own[each] | {"cp0_eur": 0} for each in dropped}
    for what, named in unlike_signs(own):
        found.add(what, named, Data.COSTS)
    if len(net.gen) and net.gen.index.max() >= len(net.gen):
        what = "the index of gen has gaps, so pandapower's OPF misplaces the costs of these"
        found.add(what, list(own), Data.COSTS)
    curves: dict[Element, CostCurve] = {}
    for line, row in own.items():
        if (gencost := curve_of(row, sign=-1)) is None:
            found.add(f"{row['place']}: {BAD_POINTS}", [line], Data.COSTS, is_error=True)
        else:
            curves[line] = _mirrored(cost_curve(np.array(gencost, float)))
    return [curves.get(line, PolynomialCost(())) for line in lines]


def _mirrored(curve: CostCurve) -> CostCurve:
    """Turns a function of the from end's injection into one of the flow, which is minus that."""
    if isinstance(curve, PiecewiseCost):
        return PiecewiseCost(tuple((0 - mw, cost) for mw, cost in reversed(curve.points)))
    return PolynomialCost(tuple(0 + (-1) ** n * each for n, each in enumerate(curve.coefficients)))
