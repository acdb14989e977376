"""Dispatches a stage on one topology, and bounds the cost on every other from the duals.

Relaxing the bus balances and the voltage law of each state leaves one term for each line, which
depends on that line's number of circuits alone. All other terms are the same in every topology.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....instances.arrays import Bools, Floats, Ints
from ....instances.operation.operation import Operation
from ....instances.plan.planning import Plan, PlanningCase
from ....instances.plan.stage_operation import StageOperation
from ....models.dc.benders_subproblem import Duals
from ....models.dc.formulations import PtdfFormulation
from ....models.dc.hourly.dispatcher import Dispatch, Dispatcher
from ....models.dc.hourly.injections import Injections
from ....models.dc.hourly.window import HourlyGrid
from ....models.dc.schedule import Schedule
from ....models.dc.switched import Lost, SwitchedGrid
from ....models.solver import SolverFactory
from ..master.cuts import Cut
from ..master.expectation import switched_grid
from ..subproblems.reinforcement import cover

_NOISE = 1e-9
_MOST_HOURS_CUT, _MOST_ROUNDS = 5, 60


def under_dispatch_rules(case: PlanningCase) -> PlanningCase:
    """Returns the case after an outage as a dispatch takes it: with no limits on angles."""
    after = case.after_outages()
    free = np.full(len(after.circuits), np.inf)
    lines = replace(after.circuits.lines, min_angle_deg=-free, max_angle_deg=free)
    return replace(after, circuits=replace(after.circuits, lines=lines))


def certain_outages(case: PlanningCase) -> Bools:
    """Returns the kinds whose outage state is feasible in the dispatch of any plan.

    A plan without the circuit has its intact flows there, which are within any higher rating.
    """
    kinds = case.circuits
    is_certain = kinds.can_fail & (case.rules.outages == "single" and not case.rules.samples)
    if kinds.emergency_mw is not None and (kinds.emergency_mw < kinds.lines.rating_mw).any():
        is_certain &= kinds.existing > kinds.max_retired
    return is_certain & ~case.is_radial if case.spares_radial else is_certain


def load_and_wind_mw(case: PlanningCase, stage: int, hours: Operation) -> tuple[Floats, Floats]:
    """Returns each hour's total demand, and the total availability of its variable generators."""
    network = case.network_at(stage)
    units, is_variable = (
        Injections(network, hours, None),
        case.is_variable[network.live_generators()],
    )
    return units.demand_mw.sum(axis=1), units.high[:, units.generators][:, is_variable].sum(axis=1)


@dataclass(frozen=True)
class HourlyBounds:
    """Lower bounds on each hour's cost: `cost`, plus each line's entry of `change` at its count.

    `change` is by hour, line and count. It is minus infinity where the bound does not hold.
    """

    cost: Floats
    change: Floats

    def clipped(self, switched: SwitchedGrid, floor: Floats) -> "HourlyBounds":
        """Returns stronger bounds, given that no hour ever costs less than its `floor`.

        The changes are then finite, and none is above 0.
        """
        change = np.where(switched.is_possible, self.change, -np.inf)
        highest = change.max(axis=2)
        cost = np.maximum(self.cost + highest.sum(axis=1), floor)
        change -= np.nan_to_num(highest, neginf=0)[:, :, None]
        return HourlyBounds(cost, np.maximum(change, (floor - cost)[:, None, None]))

    def relief(self, weight: Floats) -> Floats:
        """Returns the most by which each line and count lowers the weighted cost, towards 0."""
        most = np.nan_to_num(self.cost).clip(0)[:, None, None]
        return np.tensordot(weight, np.nan_to_num(-self.change).clip(0, most), 1)


@dataclass(frozen=True)
class Violation:
    """By how many MW a topology fails: the `loss` of its hours, by `weight`, passes a limit."""

    mw: float
    loss: HourlyBounds
    weight: Floats
    cuts: tuple[Cut, ...]


class StageDispatcher:
    """Dispatches one stage on any topology, with the case's outages and security."""

    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None
    ) -> None:
        self._case, self._stage, self._solver, self._deadline = case, stage, solver, deadline
        self.switched, self._is_certain = switched_grid(case), certain_outages(case)

    @cached_property
    def _after_outage(self) -> SwitchedGrid:
        return switched_grid(under_dispatch_rules(self._case))

    def dispatch(
        self, counts: Ints, hours: Operation, lost_load: float | None
    ) -> tuple[Schedule, HourlyBounds] | Violation:
        """Dispatches these hours of the stage, or proves that some have no dispatch."""
        run, bounds = self._solve(counts, hours, lost_load, is_elastic=False)
        if not len(unsolved := np.flatnonzero(np.isnan(bounds.cost))):
            return run.schedule, bounds
        _, bounds = self._solve(counts, hours.take(unsolved), lost_load, is_elastic=True)
        mw, least_mw = np.nan_to_num(bounds.cost, nan=np.inf), self._case.tolerance_mw
        if run.failure and not (mw > least_mw).any():
            raise run.failure
        cuts = [
            Cut.of(self._stage, self.switched, -bounds.change[row], mw[row] - least_mw)
            for row in np.argsort(-mw, kind="stable")[:_MOST_HOURS_CUT]
            if least_mw < mw[row] < np.inf
        ]
        return Violation(float(mw.sum()), bounds, np.ones(len(mw)), self.excluding(counts, cuts))

    def excluding(self, counts: Ints, cuts: list[Cut]) -> tuple[Cut, ...]:
        """Returns those of the cuts that remove this topology, or else a no-good cut."""
        levels = self.switched.levels_of(counts)
        removing = (cut for cut in dict.fromkeys(cuts) if cut.removes(levels))
        return tuple(removing) or (Cut.no_good(self._stage, self.switched, counts),)

    def _solve(
        self, counts: Ints, hours: Operation, lost_load: float | None, is_elastic: bool
    ) -> tuple[Dispatch, HourlyBounds]:
        """An hour with no dispatch costs NaN. An elastic one costs its least imbalance, in MW."""
        case, change = self._case, np.zeros((self._case.rules.stages, len(counts)), int)
        change[0] = counts - case.circuits.existing
        plan = Plan(np.maximum(change, 0), np.maximum(-change, 0))
        stage = StageOperation.of(case, self._stage, plan, hours)
        grid = HourlyGrid.of(stage.network, case.susceptance, stage.operation, stage.security)
        dispatcher = Dispatcher(grid, self._solver, PtdfFormulation, lost_load)
        run = dispatcher.solve(stage.operation, self._deadline, is_elastic)
        return run, HourlyBounds(run.objective, self._changes(grid, stage.kinds, run.schedule))

    def _changes(self, grid: HourlyGrid, kinds: Ints, schedule: Schedule) -> Floats:
        case, switched, topology = self._case, self.switched, grid.topology
        counts = np.bincount(kinds, minlength=len(case.circuits))
        change, price = np.zeros((len(schedule), *switched.counts.shape)), schedule.lmp
        duals, offsets = schedule.outage_dual, schedule.redispatch_price
        states = {*zip(duals.hour.tolist(), duals.outage.tolist(), strict=True)}
        states |= {*zip(offsets.hour.tolist(), offsets.outage.tolist(), strict=True)}
        lines = np.unique([line for _, line in states]).astype(int)
        shares = dict(zip(lines.tolist(), grid.outages.shares(lines), strict=True))
        for hour, line in sorted(states):
            own = duals.take((duals.hour == hour) & (duals.outage == line))
            dual = np.bincount(own.element, own.value, len(kinds)).astype(float)
            weights = dual.copy()
            weights[line] += dual @ shares[line]
            own = offsets.take((offsets.hour == hour) & (offsets.outage == line))
            offset = np.bincount(own.element, own.value, topology.grid.bus_count)
            bus = topology.sensitivity(weights) + offset[topology.reference]
            price[hour] -= bus
            dual[line] = 0
            lost = ((int(kinds[line]), 0),)
            change[hour] += _change(self._after_outage, counts, lost, bus, kinds, dual)
            if not self._is_certain[kinds[line]]:  # a plan with fewer circuits may be spared it
                change[hour, switched.counts < counts[:, None]] = -np.inf
        is_congested = (np.ptp(price, axis=1) > 0) | (np.abs(schedule.limit_dual) > 0).any(axis=1)
        for hour in np.flatnonzero(is_congested).tolist():
            dual = schedule.limit_dual[hour]
            change[hour] += _change(switched, counts, (), price[hour], kinds, dual)
        return change


def reinforced(
    case: PlanningCase, counts: Ints, failure: Callable[[Ints], Violation | None]
) -> Ints | None:
    """Adds the circuits with the most relief for their cost, until the topology no longer fails."""
    kinds, counts = case.circuits, counts.copy()
    cost = kinds.cost + 1e-9 * (1 + kinds.cost.max())
    for _ in range(_MOST_ROUNDS):
        if (found := failure(counts)) is None:
            return counts
        loss_mw, lines = np.nan_to_num(found.loss.cost), np.flatnonzero(counts < kinds.most)
        (hours,), share = np.nonzero(loss_mw > 0), np.zeros((len(loss_mw), len(counts)))
        share[:, lines] = np.nan_to_num(-found.loss.change[:, lines, counts[lines] + 1])
        share, amount_mw = (share[hours] / loss_mw[hours, None]).clip(0, 1), found.weight * loss_mw
        limit_mw = max(amount_mw.sum() - found.mw, 0)
        if not len(hours) or not (chosen := cover(amount_mw[hours], limit_mw, share, cost)):
            return None
        counts[list(chosen)] += 1
    return None


def _change(
    switched: SwitchedGrid, counts: Ints, lost: Lost, price: Floats, kinds: Ints, dual: Floats
) -> Floats:
    """Returns one state's change by line and count, from its prices and its circuits' duals."""
    grid, left = switched.grid, switched.at(switched.left(lost), counts)
    drop = price[grid.from_index] - price[grid.to_index]
    loop = np.bincount(kinds, dual, len(counts)) - left * drop
    loop[np.abs(loop) <= _NOISE * np.abs(price).max()] = 0
    table = Duals(price, loop * grid.susceptance_pu).of_lines(switched, lost)
    now = switched.at(table, counts)[:, None]
    # Rounding can price a line that has no limit. Nothing is then known of its other counts.
    change = np.where(np.isfinite(now), table - np.nan_to_num(now, neginf=0), -np.inf)
    return np.where(switched.counts == counts[:, None], 0, change)
