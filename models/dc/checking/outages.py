"""Checks a schedule's flows after each outage, and the duals of their limits."""

from collections.abc import Callable, Iterator

import numpy as np

from ....instances.arrays import Bools, Floats, Ints
from ....instances.operation.security import Security
from ..schedule import ByOutage, Schedule
from .findings import MOST_PROBLEMS, Findings, outside
from .power_flow import PowerFlow
from .profits import Reserve, priced_slack
from .units import Units

_BLOCK = 1_000_000
"""The most values that a step holds at once."""


class OutageCheck:
    """The check of one schedule under the N-1 criterion.

    After the loss of a bridge each part balances only if the bridge would carry nothing, so its
    own limit is then 0.
    """

    def __init__(
        self,
        grid: PowerFlow,
        security: Security,
        rating_mw: Floats,
        units: Units,
        claim: Schedule,
        line_name: Callable[[int], str],
    ) -> None:
        self._grid, self._security, self._units, self._claim = grid, security, units, claim
        self._lost, self._name = np.searchsorted(grid.rows, security.outages), line_name
        limit_mw = security.emergency_factor * rating_mw
        if security.emergency_mw is not None:
            stated_mw = security.emergency_mw[grid.rows]
            limit_mw = np.where(np.isnan(stated_mw), limit_mw, stated_mw)
        self._limit_mw = np.broadcast_to(limit_mw, claim.flow_mw.shape)
        self.line_dual = np.zeros(claim.flow_mw.shape)
        """What the limits after outages add to the dual of each flow before them."""
        self._up, self._down = np.zeros((2, *units.moved_mw.shape))

    @property
    def reserve(self) -> Reserve | None:
        if not self._security.is_corrective:
            return None
        return Reserve(self._up, self._down, self._security.redispatch_mw)

    def run(self, found: Findings, flow_mw: Floats) -> None:
        moves = self._claim.redispatch_mw
        for at in np.flatnonzero(~np.isin(moves.outage, self._lost))[:MOST_PROBLEMS]:
            found.add(moves.hour[at], f"{self._name(moves.outage[at])} is not one of the outages")
        count = max(_BLOCK // max(flow_mw.shape[1], 1), 1)
        for lost in (self._lost[at : at + count] for at in range(0, len(self._lost), count)):
            shares, is_bridge = self._grid.outage_shares(lost)
            is_moved = np.zeros((len(flow_mw), len(lost)), bool)
            for hours, outages, change_mw in self._by_state(moves, lost, self._up.shape[1]):
                is_moved[hours, outages] = True
                moved_mw = flow_mw[hours] + self._redispatch(found, hours, lost[outages], change_mw)
                own_mw = moved_mw[np.arange(len(hours)), lost[outages]]
                after_mw = moved_mw + shares[outages] * own_mw[:, None]
                excess = np.abs(after_mw) - self._limits(hours, lost[outages], is_bridge[outages])
                for at, line in np.argwhere(~(excess <= found.tolerance_mw[hours]))[:MOST_PROBLEMS]:
                    self._report(found, hours[at], lost[outages[at]], line, excess[at, line])
            self._check_unmoved(found, flow_mw, lost, shares, is_bridge, is_moved)
            self._price(found, flow_mw, lost, shares, is_bridge)

    def _check_unmoved(
        self,
        found: Findings,
        flow_mw: Floats,
        lost: Ints,
        shares: Floats,
        is_bridge: Bools,
        is_moved: Bools,
    ) -> None:
        largest_mw = np.abs(flow_mw).max(axis=0)
        room_mw = (self._limit_mw - np.abs(flow_mw)).min(axis=0)
        may_break = ~(np.abs(shares) * largest_mw[lost, None] <= room_mw)
        may_break[np.arange(len(lost)), lost] = is_bridge
        pairs, count = np.argwhere(may_break), max(_BLOCK // len(flow_mw), 1)
        for outages, lines in (pairs[at : at + count].T for at in range(0, len(pairs), count)):
            after_mw = flow_mw[:, lines] + shares[outages, lines] * flow_mw[:, lost[outages]]
            limit_mw = np.where(lines == lost[outages], 0, self._limit_mw[:, lines])
            excess = np.abs(after_mw) - limit_mw
            is_bad = ~(excess <= found.tolerance_mw) & ~is_moved[:, outages]
            found.has_failed |= is_bad.any(axis=1)
            for hour, at in np.argwhere(is_bad)[:MOST_PROBLEMS]:
                self._report(found, hour, lost[outages[at]], lines[at], excess[hour, at])

    def _redispatch(self, found: Findings, hours: Ints, lost: Ints, change_mw: Floats) -> Floats:
        """Tests a redispatch in each row. Returns the change in the flows before the outage."""
        units, security, tolerance_mw = self._units, self._security, found.tolerance_mw[hours]
        excess = np.maximum(
            outside(units.moved_mw[hours] + change_mw, units.low[hours], units.high[hours]),
            np.abs(change_mw) - (security.redispatch_mw if security.is_corrective else 0),
        )
        for at, mover in np.argwhere(~(excess <= tolerance_mw))[:MOST_PROBLEMS]:
            what = f"{units.mover_name(mover)} moves {excess[at, mover]:.4g} MW too far"
            found.add(hours[at], f"without {self._name(lost[at])}, {what}")
        injected_mw = units.injected_mw(change_mw, hours)
        imbalance_mw = np.abs(self._grid.island_totals(injected_mw)).max(axis=1)
        for at in np.flatnonzero(~(imbalance_mw <= tolerance_mw[:, 0]))[:MOST_PROBLEMS]:
            what = f"the redispatch is {imbalance_mw[at]:.4g} MW out of balance"
            found.add(hours[at], f"without {self._name(lost[at])}, {what}")
        return self._grid.flows(injected_mw, np.zeros((len(hours), len(self._grid.rows))))

    def _price(
        self, found: Findings, flow_mw: Floats, lost: Ints, shares: Floats, is_bridge: Bools
    ) -> None:
        grid, claim = self._grid, self._claim
        for hours, outages, dual in self._by_state(claim.outage_dual, lost, flow_mw.shape[1]):
            own = lost[outages]
            after_mw = flow_mw[hours] + shares[outages] * flow_mw[hours, own][:, None]
            limit_mw = self._limits(hours, own, is_bridge[outages])
            dual, slack = priced_slack(dual, after_mw, -limit_mw, limit_mw)
            np.add.at(found.gap, hours, slack.sum(axis=1))
            dual[np.arange(len(own)), own] += (dual * shares[outages]).sum(axis=1)
            np.add.at(self.line_dual, hours, dual)
            if self._security.is_corrective:
                energy = _in_states(claim.redispatch_price, hours, own, len(grid.reference))
                price = energy[:, grid.reference] + grid.price_effect(dual)
                paid = self._units.paid(price, hours)
                np.add.at(self._up, hours, np.maximum(paid, 0))
                np.add.at(self._down, hours, np.maximum(-paid, 0))

    def _by_state(
        self, entries: ByOutage, lost: Ints, width: int
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yields blocks with a row for each hour and outage: the hour, its place, its values."""
        entries = entries.take(np.isin(entries.outage, lost))
        states = np.unique(np.column_stack([entries.hour, entries.outage]), axis=0)
        count = max(_BLOCK // max(width, len(self._grid.rows)), 1)
        for hours, own in (states[at : at + count].T for at in range(0, len(states), count)):
            yield hours, np.searchsorted(lost, own), _in_states(entries, hours, own, width)

    def _limits(self, hours: Ints, lost: Ints, is_bridge: Bools) -> Floats:
        limit_mw = self._limit_mw[hours]
        limit_mw[np.arange(len(lost)), lost] = np.where(is_bridge, 0, np.inf)
        return limit_mw

    def _report(self, found: Findings, hour: int, lost: int, line: int, excess_mw: float) -> None:
        what = f"{self._name(line)} is {excess_mw:.4g} MW beyond its limit"
        if line == lost:
            what = f"the part that it cuts off is {excess_mw:.4g} MW out of balance"
        found.add(int(hour), f"without {self._name(lost)}, {what}")


def _in_states(entries: ByOutage, hours: Ints, lost: Ints, width: int) -> Floats:
    """Returns the entries as a matrix, with a row for each of these sorted hours and outages."""
    span = max(entries.outage.max(initial=0), lost.max()) + 1
    states, own = hours * span + lost, entries.hour * span + entries.outage
    at = np.searchsorted(states, own).clip(max=len(states) - 1)
    matrix = np.zeros((len(lost), width))
    is_in = states[at] == own
    np.add.at(matrix, (at[is_in], entries.element[is_in]), entries.value[is_in])
    return matrix
