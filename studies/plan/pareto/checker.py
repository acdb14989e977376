"""Recomputes a plan's three objectives in any scenario, independently of the search's models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, isfinite
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....decomposition.contract import Evaluation, Problem, Proposal, Subproblem
from ....instances.arrays import Floats
from ....instances.network.costs import PolynomialCost
from ....instances.network.network import Network
from ....instances.plan.front_file import FrontCase
from ....instances.plan.planning import Plan
from ....models.dc.dispatch.operating_cost import with_shedding
from ....models.dc.dispatch.pricing import Market
from ..checker import StageCheck, checked_prices, stage_costs
from ..enumeration import OperatingState, PlainEnumeration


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
        is_broken = (faults and not trial.scenario) or not isfinite(fuel + rent)
        return Evaluation((cost, fuel, rent), float(bool(is_broken)))

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self._stage

    def _stage(self, key: _StageKey) -> tuple[float, float, bool]:
        """Returns the expected fuel cost, the congestion rent, and whether a limit is violated."""
        case, rules = self._front.scenarios[key.scenario][1], self._front.rules
        built, retired = np.zeros((2, case.rules.stages, len(case.circuits)), dtype=int)
        built[0], retired[0] = key.built, key.retired
        check = StageCheck(case, Plan(built, retired), key.stage)
        states = [state for state in check.states() if state.probability > 0]
        chances = np.array([state.probability for state in states])
        costs, shed_mw = _CostEnumeration(
            check.network, case.susceptance, len(case.wind.bus)
        ).costs(states, rules.shedding_penalty_per_mwh, rules.curtailment_penalty_per_mwh)
        limit_mw = case.limits_mw(key.stage)[0] + case.tolerance_mw
        must_take = case.rules.wind_rule == "must-take"
        # The cheapest dispatch's shedding is an upper bound on the minimum shedding.
        if not key.scenario and (must_take or chances @ shed_mw > limit_mw):
            shed_mw, _ = check.enumeration().outcomes(states, must_take)
        is_broken = bool(chances @ shed_mw > limit_mw or len(check.buses_cut_off()))
        market = Market.of(
            with_shedding(check.network, rules.shedding_penalty_per_mwh), case.susceptance
        )
        return float(chances @ costs), _congestion_rent(market), is_broken


def _congestion_rent(market: Market) -> float:
    clearing, _ = checked_prices(market)
    if clearing is None:
        return inf
    lines, buses = (
        market.network.branches.take(market.network.live_branches()),
        market.network.buses,
    )
    start, end = (clearing.lmp[buses.positions(each)] for each in (lines.from_bus, lines.to_bus))
    return float(clearing.flow_mw @ (end - start))


class _CostEnumeration(PlainEnumeration):
    def costs(
        self, states: Sequence[OperatingState], shedding_penalty: float, curtailment_penalty: float
    ) -> tuple[Floats, Floats]:
        """Returns each state's minimum cost and the MW then shed. Both are inf if infeasible."""
        costs, shed_mw = np.full((2, len(states)), np.inf)
        self._minimise(shedding_penalty, -curtailment_penalty)
        highest = self._solver.columns(self._highest)
        for index, state in enumerate(states):
            if (values := self._solve(state)) is not None:
                output_mw, shed_mw[index] = values[self._output], values[self._shed].sum()
                constant, linear, square = self._polynomials
                fuel = (constant + (linear + square * output_mw) * output_mw).sum()
                curtailed_mw = (state.wind_mw - values[self._wind]).sum()
                penalties = shedding_penalty * shed_mw[index] + curtailment_penalty * curtailed_mw
                costs[index] = fuel + values[highest].sum() + penalties
        return costs, shed_mw

    def _goal(self, model: Any, network: Network) -> Any:
        assert network.generators.costs is not None
        curves = [network.generators.costs[row] for row in network.live_generators()]
        model.highest, model.above = pyo.VarList(), pyo.ConstraintList()
        self._highest, self._polynomials = model.highest, np.zeros((3, len(curves)))
        goal = model.nothing
        for unit, curve in enumerate(curves):
            output = model.output[unit]
            if isinstance(curve, PolynomialCost):
                _, linear, square = self._polynomials[:, unit] = (*curve.coefficients, 0, 0, 0)[:3]
                goal = goal + linear * output + (square * output**2 if square else 0)
            elif len(points := list(dict.fromkeys(curve.points))) == 1:
                self._polynomials[0, unit] = points[0][1]
            else:
                goal = goal + (highest := model.highest.add())
                for (mw, cost), (next_mw, next_cost) in pairwise(points):
                    slope = (next_cost - cost) / (next_mw - mw)
                    model.above.add(highest >= cost + slope * (output - mw))
        return goal
