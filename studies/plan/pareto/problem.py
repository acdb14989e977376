"""A plan's three objectives (eqs. 4.2.2-4.2.4), for the search."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from math import inf, isfinite
from typing import Any

import numpy as np

from ....decomposition.contract import Evaluation, Proposal, Subproblem
from ....instances.arrays import Bools, Floats, Ints
from ....instances.operation.devices import plain_operation
from ....instances.plan.planning import FrontRules, Plan, PlanningCase
from ....instances.plan.stage_operation import StageOperation, operation_at
from ....models.dc.dispatch.operating_cost import OperatingCost, units_with_shedding, with_shedding
from ....models.dc.formulations import PtdfFormulation
from ....models.dc.grid import Topology
from ....models.dc.hourly.dispatcher import Dispatcher
from ....models.dc.hourly.window import HourlyGrid
from ....models.dc.outage_factors import MAX_LINES, OutageFactors, OutageScreen
from ....models.errors import raise_if_past
from ....models.solver import SolverFactory
from ..encoding import FrontEncoding, Topologies, counts_of
from ..problem import PlanProblem
from ..states import Levels, StateSpace, WindRun
from ..subproblems.outages import planning_grid
from ..subproblems.prices import StagePrices

_UNPRICED = 1e-6
_MAX_MERIT_ORDERS = 100_000


@dataclass(frozen=True)
class CostKey:
    """Its answer is the stage's expected fuel cost and its congestion rent."""

    stage: int
    topology: bytes


class FrontProblem(PlanProblem):
    """A plan that breaks a limit is judged by its violation, and has its cost alone."""

    def __init__(self, case: PlanningCase, rules: FrontRules, solver: SolverFactory) -> None:
        super().__init__(case, solver)
        self._rules, self.encoding = rules, FrontEncoding(case)

    def assess(
        self, proposal: Proposal[Topologies], known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        verdict = super().assess(Proposal(proposal.candidate), known)
        if not isinstance(verdict, Evaluation) or not verdict.is_feasible:
            return verdict
        keys = [CostKey(*each) for each in enumerate(proposal.candidate)]
        if any(key not in known for key in keys):
            return keys
        fuel, rent = (sum(each) for each in zip(*(known[key] for key in keys), strict=True))
        if not isfinite(fuel + rent):
            return Evaluation(verdict.objectives, _UNPRICED)
        return Evaluation((*verdict.objectives, fuel, rent))

    def subproblem(self, deadline: float | None) -> Subproblem:
        limits = super().subproblem(deadline)
        case, after = self.case, self.case.after_outages()
        costs = cache(lambda own, t: _StageCosts(own, self._rules, t, self._solver, deadline))

        def answer(key: Any) -> Any:
            if not isinstance(key, CostKey):
                return limits(key)
            counts = counts_of(key.topology)
            # Where nothing fails, the one state is the intact network, at its normal ratings.
            fuel = costs(after if case.failing(counts).any() else case, key.stage).fuel_cost(counts)
            rent = costs(case, key.stage).congestion_rent(counts)
            # Rounding hides the solver's noise, which differs with each worker's warm start.
            return float(f"{fuel:.9g}"), round(rent, 4)

        return answer


class _StageCosts:
    def __init__(
        self,
        case: PlanningCase,
        rules: FrontRules,
        stage: int,
        solver: SolverFactory,
        deadline: float | None,
    ) -> None:
        self._case, self._stage, self._solver, self._deadline = case, stage, solver, deadline
        self._network, self._penalty = case.network_at(stage), rules.shedding_penalty_per_mwh
        self._hours = (
            operation_at(case, stage) if case.operation else plain_operation(self._network)
        )
        self._grid, self._states = planning_grid(case), StateSpace(case)
        hours = self._hours if case.has_hours else self._hours.take(slice(1))
        self._units = units_with_shedding(self._network, hours, self._penalty)
        self._farms = np.flatnonzero(case.is_variable[self._network.live_generators()])
        fullest = Topology(self._grid, case.circuits.most)
        self._model = OperatingCost(
            fullest, self._units, self._farms, rules.curtailment_penalty_per_mwh, solver
        )
        is_small = self._grid.line_count <= MAX_LINES
        self._screen = OutageScreen(self._grid, case.tolerance_mw / 100) if is_small else None
        self._merit_order = lru_cache(_MAX_MERIT_ORDERS)(
            lambda levels: self._model.merit_order(*self._wind_and_hour(levels))
        )

    def congestion_rent(self, counts: Ints) -> float:
        """Eq. 4.2.16, on the intact network at rated wind, or its lossless mean over the hours."""
        if self._case.has_hours:
            return self._mean_rent(counts)
        if (clearing := self._prices.clear(counts)) is None:
            return inf
        rise = clearing.lmp[self._grid.to_index] - clearing.lmp[self._grid.from_index]
        return float(counts * clearing.flow_mw @ rise)

    def fuel_cost(self, counts: Ints) -> float:
        """Where the merit order overloads nothing it is optimal, and no LP is needed."""
        factors, total = None, 0.0
        if self._screen is not None:
            with suppress(np.linalg.LinAlgError):
                factors = OutageFactors(self._screen, counts, self._grid.references(counts))
        for run in self._states.runs(counts):
            cost = np.tile(
                [self._merit_order(each)[0] for each in run.winds], (len(run.failures), 1)
            )
            is_open = (run.probability > 0) & ~self._survives(run, factors, len(counts))
            for row in np.flatnonzero(is_open.any(axis=1)).tolist():
                raise_if_past(self._deadline)
                lost = np.bincount(np.array(run.failures[row], dtype=int), minlength=len(counts))
                self._model.switch(counts - lost)
                # Back and forth, so that each solve starts near its answer.
                for level in np.flatnonzero(is_open[row]).tolist()[:: (-1) ** row]:
                    cost[row, level] = self._model.solve(*self._wind_and_hour(run.winds[level]))
            total += float(run.probability[run.probability > 0] @ cost[run.probability > 0])
        return total

    def _survives(self, run: WindRun, factors: OutageFactors | None, intact: int) -> Bools:
        """By failure and wind, whether the merit order is proven to overload nothing."""
        survives = np.zeros(run.probability.shape, dtype=bool)
        rows = [row for row, failure in enumerate(run.failures) if len(failure) <= 1]
        outages = np.array([(*run.failures[row], intact)[0] for row in rows], dtype=int)
        for level, levels in enumerate(run.winds):
            if factors and (injection_mw := self._merit_order(levels)[1]) is not None:
                survives[rows, level] = factors.overload_mw(injection_mw[None], outages) == 0
        return survives

    def _wind_and_hour(self, levels: Levels) -> tuple[Floats, int]:
        if self._case.has_hours:
            return self._units.high[levels[0], self._farms], levels[0]
        return self._states.shares[list(levels)] * self._case.wind.capacity_mw[self._stage], 0

    def _mean_rent(self, counts: Ints) -> float:
        case, change = self._case.intact(), (counts - self._case.circuits.existing)[None]
        change = np.pad(change, ((self._stage, 0), (0, 0)))
        plan = Plan(np.maximum(change, 0), np.maximum(-change, 0))
        own = StageOperation.of(case, self._stage, plan, self._hours)
        grid = HourlyGrid.of(own.network, case.susceptance, own.operation, own.security)
        dispatcher = Dispatcher(grid, self._solver, PtdfFormulation, self._penalty)
        schedule, lines = (
            dispatcher.solve(own.operation, self._deadline).schedule,
            grid.topology.grid,
        )
        rise = schedule.lmp[:, lines.to_index] - schedule.lmp[:, lines.from_index]
        rent = float(self._states.chances @ (schedule.flow_mw * rise).sum(axis=1))
        return rent if isfinite(rent) else inf

    @cached_property
    def _prices(self) -> StagePrices:
        network = with_shedding(self._network, self._penalty)
        return StagePrices(self._case, network, self._solver, self._deadline)
