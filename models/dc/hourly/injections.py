"""Everything that a dispatch can give to a bus or take from it, as the units of an OPF."""

from typing import Any, NamedTuple

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.network.costs import Lines, convex_parts
from ....instances.network.network import Network
from ....instances.operation.operation import Operation, filled
from ..dispatch.offers import Offers


class _Kind(NamedTuple):
    bus_index: Ints
    low: Floats | float
    high: Floats | float
    linear: Floats | float = 0.0
    quadratic: Floats | float = 0.0


class Injections:
    """The units of a network in some hours. Matrices have a row for each hour.

    Each kind of unit is a slice of the columns. The output of a link is minus its flow, and that of
    its other ends is what they deliver. Charging is a negative output.

    An elastic problem has no costs but those of its `slack` units, which can balance any bus. Its
    duals prove the real problem infeasible if its least cost is above 0.
    """

    def __init__(
        self,
        network: Network,
        operation: Operation,
        value_of_lost_load: float | None,
        is_elastic: bool = False,
    ) -> None:
        self.operation, self.is_elastic = operation, is_elastic
        buses, links, storage = network.buses, operation.links, operation.storage
        own, given, flow = Offers.of(network), operation.generators, links.flow
        load_mw = filled(operation.load_mw, buses.load_mw) * buses.in_service
        self.demand_mw = self.by_hour(load_mw + buses.shunt_mw * buses.in_service)
        loads = np.flatnonzero((load_mw > 0).any(axis=0) & (value_of_lost_load is not None))
        of_links, pieces = convex_parts(links.costs, np.arange(len(links.costs)), links.origin)
        (every_bus,) = (buses.in_service & is_elastic).nonzero()
        stored = buses.positions(storage.bus)
        kinds = [
            _Kind(
                own.bus_index,
                filled(given.min_mw[:, own.rows], own.min_mw),
                filled(given.max_mw[:, own.rows], own.max_mw),
                filled(given.cost_per_mwh[:, own.rows], own.linear),
                filled(given.cost_per_mw2h[:, own.rows], own.quadratic),
            ),
            _Kind(
                buses.positions(links.from_bus),
                -flow.max_mw,
                -flow.min_mw,
                -filled(flow.cost_per_mwh, of_links[:, 1]),
                filled(flow.cost_per_mw2h, of_links[:, 2]),
            ),
            _Kind(buses.positions(links.end_bus), -np.inf, np.inf),
            _Kind(loads, 0, np.maximum(load_mw[:, loads], 0), value_of_lost_load or 0),
            _Kind(
                stored,
                storage.min_discharge_mw,
                storage.max_discharge_mw,
                storage.cost_per_mwh,
                storage.cost_per_mw2h,
            ),
            _Kind(stored, -storage.max_charge_mw, -storage.min_charge_mw),
            _Kind(every_bus, 0, np.inf),
            _Kind(every_bus, -np.inf, 0),
        ]
        edges = np.cumsum([0, *(len(each.bus_index) for each in kinds)]).tolist()
        self.generators, self.links, self.ends, self.shedding = map(slice, edges, edges[1:5])
        self.discharge, self.charge, self.shortage, self.surplus = map(slice, edges[4:], edges[5:])
        self.movers = slice(0, self.links.stop)
        """The generators and links, which may have ramp limits and be redispatched."""
        self.count: int = edges[-1]
        self.bus_index: Ints = np.concatenate([each.bus_index for each in kinds])
        self.link_of_end: Ints = self.links.start + links.end_link
        self.efficiency = self.by_hour(links.efficiency)
        self.low, self.high, self.linear, self.quadratic = (
            self._joined([(each[at], len(each.bus_index)) for each in kinds]) for at in (1, 2, 3, 4)
        )
        mirrored = (tuple((-slope, cost) for slope, cost in lines) for lines in pieces)
        self._pieces: tuple[Lines, ...] = (*own.pieces, *mirrored, *[()] * (edges[-1] - edges[2]))
        self._constant = np.zeros(self.count)
        self._constant[self.movers] = np.append(own.constant, of_links[:, 0]) * (not is_elastic)
        if is_elastic:
            costs = np.zeros(self.count)
            costs[self.shortage], costs[self.surplus], self._pieces = 1, -1, ((),) * self.count
            self.linear, self.quadratic = self.by_hour(costs), self.by_hour(0 * costs)
        self._rows = own.rows

    def offers(self, hours: slice, weight: Floats) -> Offers:
        """Returns the offers of these hours one after the other, each at its own copy of the grid.

        Their costs are weighted.
        """
        count, size = len(weight), self.demand_mw.shape[1]
        pieces = tuple(
            tuple((share * slope, share * cost) for slope, cost in lines) if lines else ()
            for share in weight.tolist()
            for lines in self._pieces
        )
        return Offers(
            np.arange(count * self.count),
            (self.bus_index + size * np.arange(count)[:, None]).ravel(),
            self.low[hours].ravel(),
            self.high[hours].ravel(),
            (self._constant * weight[:, None]).ravel(),
            (self.linear[hours] * weight[:, None]).ravel(),
            (self.quadratic[hours] * weight[:, None]).ravel(),
            pieces,
        )

    def ramp_limits(self) -> tuple[Floats, Floats, Floats]:
        """Returns the most that each mover's output may fall and rise, and its initial output."""
        own, flow, rows = self.operation.generators, self.operation.links.flow, self._rows
        counts = len(rows), len(flow.initial_mw)
        down, up = (
            self._joined(list(zip((of_generators[:, rows], of_links), counts, strict=True)))
            for of_generators, of_links in (
                (own.ramp_down_mw, flow.ramp_up_mw),
                (own.ramp_up_mw, flow.ramp_down_mw),
            )
        )
        return down, up, np.append(own.initial_mw[rows], -flow.initial_mw)

    def by_hour(self, series: Floats) -> Floats:
        """Returns a time series with a row for each hour. One that is constant is not copied."""
        return np.broadcast_to(series, (len(self.operation.hours.number), series.shape[-1]))

    def _joined(self, parts: list[tuple[Any, int]]) -> Floats:
        rows = max(len(np.atleast_2d(values)) for values, _ in parts)
        columns = [np.broadcast_to(values, (rows, count)) for values, count in parts]
        return self.by_hour(np.hstack(columns, dtype=float))


def varies(series: Floats) -> bool:
    return bool(series.strides[0] and (series != series[0]).any())
