"""Recomputes a plan's three objectives in any scenario, independently of the search's models."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf, isfinite
from time import monotonic
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....decomposition.contract import Evaluation, Problem, Proposal, Subproblem
from ....instances.arrays import Floats
from ....instances.network.network import Network
from ....instances.plan.front_file import FrontCase
from ....instances.plan.planning import Plan
from ....models.dc.checking.profits import Costs
from ....models.dc.dispatch.operating_cost import with_shedding
from ....models.dc.dispatch.pricing import Market
from ..checker import stage_costs
from ..checking.batches import Workers
from ..checking.dispatches import StageDispatch
from ..checking.states import OperatingState, PlannedStage
from ..checking.tasks import Enumeration, checked_prices
from ..enumeration import PlainEnumeration

_TIMED_STATES, _LONG_SECONDS = 30, 2.0


@dataclass(frozen=True)
class Trial:
    """A plan in a scenario. Scenario 0 is the base case, the only one in which limits apply."""

    plan: Plan
    scenario: int = 0


@dataclass(frozen=True)
class _StageKey:
    scenario: int
    stage: int
    built: tuple[int, ...]
    retired: tuple[int, ...]


class FrontCheck(Problem[Trial]):
    """The check as a `Problem`, so that plans share their common stages and the workers."""

    def __init__(self, front: FrontCase) -> None:
        self._front, cases = front, [case for _, case in front.scenarios]
        self._like = []
        """For each stage and scenario, the first scenario that has the same data in that stage."""
        for stage in range(front.base.rules.stages):
            data = [
                (
                    case.load_mw[stage],
                    case.max_output_mw[stage],
                    case.wind.capacity_mw[stage],
                    case.wind.bus,
                    np.array(case.wind.follows),
                    np.empty(0) if case.load_growth is None else case.load_growth[stage],
                )
                for case in cases
            ]
            marks = [[array.tolist() for array in each] for each in data]
            self._like.append([marks.index(mark) for mark in marks])

    def keys(self, trial: Trial) -> list[_StageKey]:
        built, retired = trial.plan.built.cumsum(0).tolist(), trial.plan.retired.cumsum(0).tolist()
        return [
            _StageKey(like[trial.scenario], stage, tuple(built[stage]), tuple(retired[stage]))
            for stage, like in enumerate(self._like)
        ]

    def assess(self, proposal: Proposal[Trial], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        trial, keys = proposal.candidate, self.keys(proposal.candidate)
        if any(key not in known for key in keys):
            return keys
        fuel, rent, faults = (sum(each) for each in zip(*(known[key] for key in keys), strict=True))
        cost = sum(stage_costs(self._front.base, trial.plan, key.stage)["cost"] for key in keys)
        faults += len(self._front.base.breaches(trial.plan))
        is_broken = (faults and not trial.scenario) or not isfinite(fuel + rent)
        return Evaluation((cost, fuel, rent), float(bool(is_broken)))

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self._stage

    def stage_seconds(self, plan: Plan) -> float:
        """Returns how long the check of the last stage takes: an estimate, if that is long."""
        planned, started = PlannedStage(self._front.base, plan, len(self._like) - 1), monotonic()
        model, states = (
            _CostEnumeration(planned, 0, 1, 1),
            planned.states.take(slice(_TIMED_STATES)),
        )
        model.cost(states[0])
        warm = monotonic()
        for state in states:
            model.cost(state)
        seconds = warm - started + (monotonic() - warm) * len(planned.states) / len(states)
        if seconds > _LONG_SECONDS:
            return seconds
        started = monotonic()
        self._stage(self.keys(Trial(plan))[-1])
        return monotonic() - started

    def _stage(self, key: _StageKey) -> tuple[float, float, bool]:
        """Returns the expected fuel cost, the congestion rent, and whether a limit is violated."""
        case, rules = self._front.scenarios[key.scenario][1], self._front.rules
        built, retired = np.zeros((2, case.rules.stages, len(case.circuits)), dtype=int)
        built[0], retired[0] = key.built, key.retired
        planned = PlannedStage(case, Plan(built, retired), key.stage)
        chances, penalty = planned.states.probability, rules.shedding_penalty_per_mwh
        costs, shed_mw = _costs(planned, penalty, rules.curtailment_penalty_per_mwh)
        limit_mw = case.limits_mw(key.stage)[0] + case.tolerance_mw
        is_broken = bool(len(planned.buses_cut_off()))
        if not key.scenario:
            # The cheapest dispatch's shedding is an upper bound on the minimum shedding.
            if case.rules.wind_rule == "must-take" or chances @ shed_mw > limit_mw:
                is_broken |= expected_shedding_mw(planned) > limit_mw
            if case.checks_intact:
                is_broken |= expected_shedding_mw(planned.intact()) > limit_mw
        if case.has_hours:
            return float(chances @ costs), _mean_rent(planned, penalty), is_broken
        market = Market.of(with_shedding(planned.network, penalty), case.susceptance)
        clearing, _ = checked_prices(market)
        rent = _rent(market.network, clearing.flow_mw, clearing.lmp) if clearing else inf
        return float(chances @ costs), float(rent), is_broken


def expected_shedding_mw(planned: PlannedStage) -> float:
    task = Enumeration(planned)
    return float(planned.states.probability @ Workers().solve([task])[task][0])


def _mean_rent(planned: PlannedStage, penalty: float) -> float:
    """Returns the weighted mean of the intact network's lossless congestion rent."""
    stage = StageDispatch(planned.intact())
    found = stage.cheapest(slice(None), penalty, None)
    by_hour = _rent(planned.network, found.flow_mw, found.lmp)
    rent = float(np.average(by_hour, weights=stage.operation.hours.weight))
    return rent if isfinite(rent) else inf


def _rent(network: Network, flow_mw: Floats, lmp: Floats) -> Floats:
    lines, positions = network.branches.take(network.live_branches()), network.buses.positions
    rise = lmp[..., positions(lines.to_bus)] - lmp[..., positions(lines.from_bus)]
    return (flow_mw * rise).sum(axis=-1)


def _costs(planned: PlannedStage, shedding_penalty: float, curtailment_penalty: float) -> Floats:
    """Returns each state's minimum cost and the MW then shed. Both are inf if it is infeasible."""
    model, found = None, []
    for state in planned.states.take(slice(None)):
        if model is None or not model.has_squares_of(state.hour):
            model = _CostEnumeration(planned, state.hour, shedding_penalty, curtailment_penalty)
        found.append(model.cost(state))
    return np.transpose(found)


class _CostEnumeration(PlainEnumeration):
    """The operating cost of a state, in any hour with the quadratic costs of the given one."""

    def __init__(
        self, planned: PlannedStage, hour: int, shedding_penalty: float, curtailment_penalty: float
    ) -> None:
        costs, live = planned.network.generators.costs or (), planned.network.live_generators()
        self._curves = [*(costs[row] for row in live), *planned.operation.links.costs]
        self._first_hour, self._penalties = hour, (shedding_penalty, curtailment_penalty)
        super().__init__(planned)
        self._solver.set_costs(self._shed, np.full(len(self._shed), float(shedding_penalty)))
        self._pieces = self._solver.columns(self._highest)

    def has_squares_of(self, hour: int) -> bool:
        return hour == self._hour or np.array_equal(self._costs_in(hour).square, self._squares)

    def cost(self, state: OperatingState) -> tuple[float, float]:
        if (values := self._solve(state)) is None:
            return inf, inf
        output_mw, shed_mw, costs = values[self._output], values[self._shed].sum(), self._costs
        fuel = (costs.constant + (costs.linear + costs.square * output_mw) * output_mw).sum()
        lost_mw = shed_mw, (state.wind_mw - values[self._wind]).sum()
        return fuel + values[self._pieces].sum() + np.dot(self._penalties, lost_mw), shed_mw

    def _costs_in(self, hour: int) -> Costs:
        series = (self._of_units(each, hour) for each in ("cost_per_mwh", "cost_per_mw2h"))
        return Costs.of(self._curves, *series)

    def _set_hour(self, hour: int) -> None:
        super()._set_hour(hour)
        self._costs = self._costs_in(hour)
        linear = np.array(self._costs.linear)
        linear[self._variable] -= self._penalties[1]
        self._solver.set_costs(self._output, linear)

    def _goal(self, model: Any) -> Any:
        model.highest, model.above = pyo.VarList(), pyo.ConstraintList()
        costs, goal = self._costs_in(self._first_hour), model.nothing
        self._highest, self._squares = model.highest, np.array(costs.square)
        for unit in np.flatnonzero(self._squares).tolist():
            goal = goal + float(self._squares[unit]) * model.output[unit] ** 2
        for unit, points in costs.points.items():
            goal = goal + (highest := model.highest.add())
            for (mw, cost), (next_mw, next_cost) in pairwise(points.T.tolist()):
                slope = (next_cost - cost) / (next_mw - mw)
                model.above.add(highest >= cost + slope * (model.output[unit] - mw))
        return goal
