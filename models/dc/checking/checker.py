"""Checks a schedule hour by hour, and proves a bound on its cost or that none exists."""

from typing import Literal

import numpy as np

from ....instances.arrays import Floats
from ....instances.network.network import Network
from ....instances.network.network_file import Susceptance
from ....instances.network.tolerances import tolerance_factor
from ....instances.operation.operation import Operation
from ....instances.operation.security import Security
from ..schedule import Schedule
from .findings import Findings, ScheduleVerdict, outside
from .outages import OutageCheck
from .power_flow import PowerFlow
from .profits import priced_slack
from .units import Units

LossModel = Literal["thesis", "balanced"]

_TOLERANCE_MW = 1e-4
_TOLERANCE_WITH_LOSSES_MW = 2e-3
_PRICE_SHARE = 1e-4
_GAP_SHARE = 1e-4
_LEAST_PROOF = 1e-9


class ScheduleChecker:
    """The checker of a network's schedules under these rules. `losses` is None for none."""

    def __init__(
        self,
        network: Network,
        convention: Susceptance,
        security: Security | None = None,
        losses: LossModel | None = None,
        value_of_lost_load: float | None = None,
    ) -> None:
        self._network, self._security, self._losses = network, security or Security.none(), losses
        self._value_of_lost_load = value_of_lost_load
        self.grid = PowerFlow(network, convention)

    def check(
        self, operation: Operation, claim: Schedule, is_optimal: bool = True
    ) -> ScheduleVerdict:
        """Checks the dispatch and the prices. With `is_optimal`, they must also prove it best."""
        return self._verdict(operation, claim, is_optimal, is_free=False)

    def least_violation(self, operation: Operation, claim: Schedule) -> Floats:
        """Returns the bound by hour that the claim's duals prove if everything costs nothing.

        One above 0 is a Farkas certificate: no dispatch exists. The allowance for rounding is
        taken off.
        """
        bound = self._verdict(operation, claim, is_optimal=False, is_free=True).bound
        return bound - _LEAST_PROOF * tolerance_factor(self._network.buses.load_mw)

    def flows(self, operation: Operation, claim: Schedule) -> Floats:
        """Returns the flows under the claim's outputs. Reference buses absorb any imbalance."""
        net_mw = self._units(operation, claim, is_free=True).net_injection_mw()
        return self.grid.flows_with_losses(net_mw) if self._losses else self.grid.flows(net_mw)

    def limit_duals(self, operation: Operation, flow_mw: Floats, shadow_price: Floats) -> Floats:
        """Gives each shadow price the sign of the limit that its flow is nearer to."""
        least, most = self.grid.limits(self._rating_mw(operation))
        return np.where(flow_mw - least < most - flow_mw, shadow_price, -shadow_price)

    def _verdict(
        self, operation: Operation, claim: Schedule, is_optimal: bool, is_free: bool
    ) -> ScheduleVerdict:
        grid, units = self.grid, self._units(operation, claim, is_free)
        factor = np.array([[tolerance_factor(each)] for each in units.demand_mw])
        tolerance = _TOLERANCE_WITH_LOSSES_MW if self._losses else _TOLERANCE_MW
        found, net_mw = Findings(len(claim), factor * tolerance), units.net_injection_mw()
        resistance = grid.resistance * bool(self._losses)
        lost_mw, rating_mw = resistance * claim.flow_mw**2, self._rating_mw(operation)
        flow_mw = grid.flows(net_mw - grid.halves(lost_mw))
        least, most = grid.limits(rating_mw)
        line_dual, slack = priced_slack(claim.limit_dual, flow_mw, least, most)
        found.gap += slack.sum(axis=1)
        outages = OutageCheck(grid, self._security, rating_mw, units, claim, self._line_name)
        outages.run(found, flow_mw)

        energy = claim.energy[:, grid.reference]
        congestion = grid.price_effect(line_dual + outages.line_dual)
        loss, balance_mw = self._loss_price_and_balance(claim, energy, congestion, net_mw, lost_mw)
        price, bus_name = energy + congestion + loss, self._network.buses.name
        small_price, parts = self._small_price(units, factor), np.array([energy, congestion, loss])
        largest = np.abs(parts).max(axis=(0, 2))[:, None]
        found.price_tolerance = _PRICE_SHARE * (small_price + largest)
        units.check(found, price, outages.reserve)
        imbalance_mw = grid.island_totals(balance_mw)
        found.over(np.abs(imbalance_mw), bus_name, "{}'s island is {:.4g} MW out of balance")
        off_mw = claim.flow_mw - flow_mw
        found.over(np.abs(off_mw), self._line_name, "{} is {:.4g} MW off the power flow")
        found.over(
            outside(flow_mw, least, most), self._line_name, "{} is {:.4g} MW beyond its limit"
        )

        error = np.abs(parts - [claim.energy, claim.congestion, claim.loss]).max(axis=0)
        found.over(error, bus_name, "{}'s price is off by {:.4g} $/MWh", found.price_tolerance)
        if is_optimal:
            turnover = np.abs(price * units.demand_mw).sum(axis=1) + np.abs(found.cost)
            allowed = _GAP_SHARE * (small_price * factor + turnover[:, None])
            message = "{}at these prices the dispatch could be {:.4g} $/h cheaper"
            found.over(found.gap[:, None], lambda _: "", message, allowed)

        bound = found.cost - found.gap - (energy * imbalance_mw).sum(axis=1)
        if self._losses == "thesis":  # the problem is not convex, and has no fixed Lagrangian
            bound *= np.nan
        elif self._losses:
            bound -= self._curvature_gap(price, claim.flow_mw, off_mw, least, most)
        losses_mw = lost_mw.sum(axis=1)
        return ScheduleVerdict(
            tuple(found.problems),
            found.has_failed,
            found.cost,
            np.where(np.isfinite(bound), bound, np.nan),
            losses_mw,
            net_mw.sum(axis=1) - losses_mw,
            units.costs.at(units.moved_mw)[:, : claim.output_mw.shape[1]],
        )

    def _loss_price_and_balance(
        self, claim: Schedule, energy: Floats, congestion: Floats, net_mw: Floats, lost_mw: Floats
    ) -> tuple[Floats, Floats]:
        """Returns the loss part of the prices, and by bus what sums to 0 in a balanced island."""
        grid = self.grid
        if self._losses is None:
            return 0 * energy, net_mw
        if self._losses == "balanced":
            loss = grid.balanced_loss_price(energy + congestion, claim.flow_mw)
            return loss, net_mw - grid.halves(lost_mw)
        marginal = 2 * grid.resistance * claim.flow_mw
        loss_factor = grid.price_effect(marginal)
        # Eq. 4.4.15, where the losses on a phase shifter's loop flow have no loss factor.
        unpriced_mw = lost_mw - marginal * grid.flows(0 * net_mw[:1])
        return -energy * loss_factor, (1 - loss_factor) * net_mw + grid.halves(unpriced_mw)

    def _curvature_gap(
        self, price: Floats, flow_mw: Floats, off_mw: Floats, least: Floats, most: Floats
    ) -> Floats:
        """Returns what the balanced losses take off the bound.

        The Lagrangian is stationary at the claimed flows, which are `off_mw` from the power flow.
        It is least there, except on a line whose losses earn money: at a negative price, or with a
        negative resistance.
        """
        curvature = self.grid.resistance * (price @ self.grid.touches.T) / 2
        reach_mw = np.where(curvature < 0, np.maximum(flow_mw - least, most - flow_mw), 0)
        return (2 * curvature * flow_mw * off_mw - curvature * reach_mw**2).sum(axis=1)

    def _units(self, operation: Operation, claim: Schedule, is_free: bool) -> Units:
        return Units(self._network, operation, claim, self._value_of_lost_load, is_free)

    def _rating_mw(self, operation: Operation) -> Floats:
        own, series = self._network.branches.rating_mw, operation.rating_mw
        return np.where(np.isnan(series), own, series)[:, self.grid.rows]

    def _line_name(self, line: int) -> str:
        return self._network.branches.name(self.grid.rows[line])

    @staticmethod
    def _small_price(units: Units, factor: Floats) -> Floats:
        """Returns a small price by hour: 1 per MWh, or less if no generator costs that much."""
        none = np.zeros(units.moved_mw.shape)
        slopes = np.abs(units.costs.at(none + factor) - units.costs.at(none)) / factor
        steepest = slopes.max(axis=1, initial=0, keepdims=True)
        return np.where(steepest > 0, np.minimum(steepest, 1), 1)
