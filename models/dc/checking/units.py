"""Checks the generators, shed load, DC links and storage of a schedule."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ....instances.arrays import Floats, Ints
from ....instances.network.network import Network
from ....instances.operation.operation import Operation, Ranges
from ..schedule import Schedule
from .findings import Findings, outside
from .profits import Costs, Reserve, forgone_profit, priced_slack


class Units:
    """The units of a network in some hours, with the outputs that a schedule gives them.

    Generators and then links are the movers, which may be redispatched after an outage. With
    `is_free`, everything costs nothing.
    """

    def __init__(
        self,
        network: Network,
        operation: Operation,
        claim: Schedule,
        value_of_lost_load: float | None,
        is_free: bool,
    ) -> None:
        self._network, self._operation, self._claim = network, operation, claim
        self._rows, self._is_free = network.live_generators(), is_free
        buses, given, links = network.buses, network.generators, operation.links
        load_mw = _or_else(operation.load_mw, buses.load_mw) * buses.in_service
        self.demand_mw: Floats = (load_mw + buses.shunt_mw * buses.in_service) + 0 * claim.energy
        self._sheddable_mw = np.maximum(load_mw, 0) * (value_of_lost_load is not None)
        self._shedding = self._priced(Costs(value_of_lost_load or 0.0))

        def of_movers(name: str, otherwise: Floats | float = np.nan) -> Floats:
            own = _or_else(getattr(operation.generators, name), otherwise)[..., self._rows]
            parts = np.atleast_2d(own), np.atleast_2d(getattr(links.flow, name))
            hours = max(map(len, parts))
            return np.hstack([np.broadcast_to(each, (hours, each.shape[1])) for each in parts])

        self._ranges = Ranges(
            of_movers("min_mw", given.min_mw),
            of_movers("max_mw", given.max_mw),
            of_movers("cost_per_mwh"),
            of_movers("cost_per_mw2h"),
            of_movers("ramp_up_mw"),
            of_movers("ramp_down_mw"),
            of_movers("initial_mw")[0],
        )
        self.moved_mw: Floats = np.hstack([claim.output_mw, claim.link_mw])
        self.low, self.high = (
            np.broadcast_to(each, self.moved_mw.shape)
            for each in (self._ranges.min_mw, self._ranges.max_mw)
        )
        self.costs = Costs()
        if not is_free:
            curves = [*((given.costs or ())[row] for row in self._rows), *links.costs]
            self.costs = Costs.of(curves, self._ranges.cost_per_mwh, self._ranges.cost_per_mw2h)
        self._efficiency = np.broadcast_to(links.efficiency, (len(claim), len(links.end_bus)))
        self._at_generators = self._at(given.bus[self._rows])
        self._at_starts, self._at_ends = self._at(links.from_bus), self._at(links.end_bus)
        self._link_of_end = _one_in_each_row(links.end_link, len(links.from_bus))
        self._at_storage = self._at(operation.storage.bus)

    def mover_name(self, at: int) -> str:
        if at < len(self._rows):
            return self._network.generators.name(self._rows[at])
        return self._operation.links.name(at - len(self._rows))

    def net_injection_mw(self) -> Floats:
        claim = self._claim
        stored_mw = (claim.charge_mw - claim.discharge_mw) @ self._at_storage
        lost_mw = self._operation.links.loss_mw @ self._at_ends
        given_mw = self.injected_mw(self.moved_mw, np.arange(len(claim)))
        return given_mw + claim.shed_mw - stored_mw - lost_mw - self.demand_mw

    def injected_mw(self, moved_mw: Floats, hours: Ints) -> Floats:
        """Returns what these outputs of the movers, each row in its hour, give each bus."""
        output_mw, link_mw = np.hsplit(moved_mw, [len(self._rows)])
        delivered_mw = self._efficiency[hours] * link_mw[:, self._operation.links.end_link]
        linked_mw = delivered_mw @ self._at_ends - link_mw @ self._at_starts
        return output_mw @ self._at_generators + linked_mw

    def paid(self, price: Floats, hours: Ints) -> Floats:
        """Returns what each mover earns for a MWh at these prices, each row in its hour."""
        at_ends = (self._efficiency[hours] * (price @ self._at_ends.T)) @ self._link_of_end
        return np.hstack([price @ self._at_generators.T, at_ends - price @ self._at_starts.T])

    def check(self, found: Findings, price: Floats, reserve: Reserve | None) -> None:
        """Tests each unit's limits, and adds its cost and the profit that it forgoes."""
        paid = self.paid(price, np.arange(len(price))) + self._ramp_price(found)
        what = "{} is {:.4g} MW outside its range"
        ranges = self.low, self.high
        _settle(found, self.costs, paid, self.moved_mw, ranges, self.mover_name, what, reserve)
        what, ranges = "{} sheds {:.4g} MW that it may not", (0 * price, self._sheddable_mw)
        name = self._network.buses.name
        _settle(found, self._shedding, price, self._claim.shed_mw, ranges, name, what)
        if len(self._operation.storage.bus):
            self._check_storage(found, price @ self._at_storage.T)

    def _ramp_price(self, found: Findings) -> Floats | float:
        """Tests the ramp limits. Returns what their duals add to each mover's price."""
        ranges, claim = self._ranges, self._claim
        if np.isinf(ranges.ramp_up_mw).all() and np.isinf(ranges.ramp_down_mw).all():
            return 0.0
        before_mw = np.vstack([ranges.initial_mw, self.moved_mw[:-1]])
        is_free = np.zeros(before_mw.shape, bool)
        is_free[0] = np.isnan(ranges.initial_mw)
        rise_mw = np.where(is_free, 0, self.moved_mw - before_mw)
        low = np.where(is_free, -np.inf, -ranges.ramp_down_mw)
        high = np.where(is_free, np.inf, ranges.ramp_up_mw)
        found.over(outside(rise_mw, low, high), self.mover_name, "{} ramps {:.4g} MW too fast")
        stated = np.hstack([claim.ramp_dual, claim.link_ramp_dual])
        dual, slack = priced_slack(stated, rise_mw, low, high)
        message = "{} has a ramp price of {:.4g} $/MWh, but no such limit"
        found.over(np.abs(stated - dual), self.mover_name, message, found.price_tolerance)
        found.gap += slack.sum(axis=1)
        return dual - self._of_next_hour(dual, False)

    def _check_storage(self, found: Findings, price: Floats) -> None:
        own, claim = self._operation.storage, self._claim
        hours = self._operation.hours.duration_h[:, None]
        kept = (1 - own.standing_loss) ** hours
        before_mwh = kept * np.roll(claim.stored_mwh, 1, axis=0)
        before_mwh[0] = np.where(own.is_cyclic, before_mwh[0], own.initial_mwh)
        gain, drain = hours * own.charge_efficiency, hours / own.discharge_efficiency
        due_mwh = before_mwh + gain * claim.charge_mw - drain * claim.discharge_mw
        missing_mwh = due_mwh + hours * (own.inflow_mw - claim.spill_mw) - claim.stored_mwh
        found.over(np.abs(missing_mwh), own.name, "{} is {:.4g} MWh off its energy balance")
        value = claim.storage_value
        found.gap += (value * missing_mwh).sum(axis=1)
        for what, amount, paid, costs, ranges in (
            (
                "the discharge of {} is {:.4g} MW",
                claim.discharge_mw,
                price - value * drain,
                Costs(own.cost_per_mwh, own.cost_per_mw2h),
                (own.min_discharge_mw, own.max_discharge_mw),
            ),
            (
                "the charging of {} is {:.4g} MW",
                claim.charge_mw,
                value * gain - price,
                Costs(),
                (own.min_charge_mw, own.max_charge_mw),
            ),
            (
                "the spill of {} is {:.4g} MW",
                claim.spill_mw,
                -value * hours,
                Costs(own.spill_cost),
                (0 * own.inflow_mw, np.maximum(own.inflow_mw, 0)),
            ),
            (
                "the energy of {} is {:.4g} MWh",
                claim.stored_mwh,
                self._of_next_hour(value * kept, own.is_cyclic) - value,
                Costs(own.holding_cost),
                (own.min_mwh, own.max_mwh),
            ),
        ):
            message = f"{what} outside its range"
            _settle(found, self._priced(costs), paid, amount, ranges, own.name, message)

    def _of_next_hour(self, dual: Floats, wraps: Any) -> Floats:
        """Returns the next hour's duals, on the scale of each hour's own weight."""
        weight = self._operation.hours.weight[:, None]
        following = np.roll(dual * weight, -1, axis=0) / np.where(weight, weight, np.nan)
        following[-1] = np.where(wraps, following[-1], 0)
        return following

    def _priced(self, costs: Costs) -> Costs:
        return Costs() if self._is_free else costs

    def _at(self, numbers: Ints) -> Any:
        buses = self._network.buses
        return _one_in_each_row(buses.positions(numbers), len(buses.number))


def _settle(
    found: Findings,
    costs: Costs,
    price: Floats,
    amount: Floats,
    ranges: tuple[Floats, Floats],
    name: Callable[[int], str],
    message: str,
    reserve: Reserve | None = None,
) -> None:
    found.over(outside(amount, *ranges), name, message)
    if not (
        amount.any() or ranges[0].any() or ranges[1].any() or np.any(costs.constant) or costs.points
    ):
        return
    found.cost += costs.at(amount).sum(axis=1)
    found.gap += forgone_profit(costs, price, amount, *ranges, reserve).sum(axis=1)


def _or_else(series: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(series), otherwise, series)


def _one_in_each_row(columns: Ints, width: int) -> Any:
    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(columns)), (rows, columns)), (len(columns), width))
