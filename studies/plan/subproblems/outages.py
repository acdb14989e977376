"""Solves a stage's outages on one persistent LP, skipping those a known dispatch survives."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from math import inf

import numpy as np

from ....decomposition.sampling.states import Failure
from ....instances.arrays import Ints
from ....instances.operation.operation import filled
from ....instances.plan.planning import PlanningCase
from ....instances.plan.stage_operation import operation_at
from ....models.dc.grid import DcGrid, Topology, demand_mw
from ....models.dc.outage_factors import MAX_LINES, OutageFactors, OutageScreen
from ....models.dc.resources import DcLinks, Resources
from ....models.dc.screening import DispatchPool, Sweep, WindEnd, worst_first
from ....models.dc.shedding import Operation, SheddingModel
from ....models.dc.wind_profile import Profile, WindLine
from ....models.errors import raise_if_past
from ....models.solver import SolverFactory
from ..states import Levels, StateSpace, WindRun, at_levels, is_farm

_MAX_WIND_LINES = 2000


def planning_grid(case: PlanningCase) -> DcGrid:
    """Returns the DC grid with one line for each kind of circuit."""
    kinds = case.circuits
    return DcGrid.of(case.network, kinds.lines, np.arange(len(kinds)), case.susceptance)


def stage_resources(case: PlanningCase, stage: int) -> Resources:
    """Returns a stage's resources. With hours, its demand and output limits are by hour."""
    network, farms = case.network_at(stage), is_farm(case)
    buses, own, live = network.buses, network.generators, case.network.live_generators()
    live = np.append(live, np.arange(len(farms) - len(case.wind.bus), len(farms)))
    units, demand, min_mw, max_mw = live[~farms[live]], demand_mw(network), own.min_mw, own.max_mw
    if case.has_hours:
        hours = operation_at(case, stage)
        demand = (hours.load_mw + buses.shunt_mw) * buses.in_service
        demand = np.broadcast_to(demand, (len(hours.hours.weight), demand.shape[1]))
        min_mw, max_mw = (
            np.broadcast_to(filled(series, otherwise), (len(demand), len(otherwise)))
            for series, otherwise in (
                (hours.generators.min_mw, min_mw),
                (hours.generators.max_mw, max_mw),
            )
        )
    return Resources(
        demand,
        buses.positions(own.bus[units]),
        min_mw[..., units],
        max_mw[..., units],
        buses.positions(own.bus[farms]),
        min_mw[..., farms],
        DcLinks.of(case.operation.links, network) if case.operation else DcLinks.none(),
    )


class OutageProfile:
    """One contingency across rising wind levels. `weights` are the probabilities by level."""

    def __init__(self, row: int, run: WindRun, line: WindLine, ends: list[WindEnd]) -> None:
        self.failure, self.weights, self.line = run.failures[row], run.probability[row], line
        self.hour, self._row, self._ends = run.hour, row, ends
        self.low = ends[0].optimum(row)

    @property
    def high(self) -> Operation | None:
        return self._ends[-1].optimum(self._row)

    def solved(self) -> list[Operation]:
        return [found for end in self._ends if (found := end.known.get(self._row))]

    def profile(self) -> Profile:
        return self.line.profile(self.low, self.high, partial(self._ends[0].sweep.solve, self._row))


class StageOutages:
    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None
    ) -> None:
        self.grid, self.resources = planning_grid(case), stage_resources(case, stage)
        fullest = Topology(self.grid, case.circuits.most)
        self.model = SheddingModel(fullest, self.resources, solver)
        self.states = StateSpace(case)
        self.available_mw = self.states.available_mw(stage)
        self._must_take, self._deadline = case.rules.wind_rule == "must-take", deadline
        is_worth_screening = case.rules.outages != "none" and self.grid.line_count <= MAX_LINES
        self._screen = (
            OutageScreen(self.grid, case.tolerance_mw / 100) if is_worth_screening else None
        )
        self._lines: dict[tuple[Levels, ...], tuple[WindLine, list[DispatchPool]]] = {}
        self._lost: Failure = ()
        self._harm: dict[int | None, tuple[float, float]] = {}
        """The most that each hour shed and curtailed, when it last did either."""

    def forget(self) -> None:
        """Discards the dispatches stored from earlier topologies."""
        self._lines.clear()

    def harmful(
        self, counts: Ints, reference: Ints | None = None, with_duals: bool = False
    ) -> Iterator[OutageProfile]:
        """Yields each outage not proven harmless, worst first. They are valid until the next call.

        With `with_duals`, each extreme wind level that sheds or curtails gets its own LP solution.
        With hours that would take too long, so a reused basis gives its `prices_and_flows`.
        """
        self.model.switch(enumerate(counts.tolist()))
        self._lost, factors = (), None
        if self._screen is not None:
            reference = self.grid.references(counts) if reference is None else reference
            with suppress(np.linalg.LinAlgError):
                factors = OutageFactors(self._screen, counts, reference)
        for run in self._worst_first(self.states.runs(counts)):
            (line, pools), lose = self._line(run), partial(self._lose, counts, run.hour)
            is_hour = run.hour is not None
            reuse = is_hour or not with_duals, is_hour
            sweep = Sweep(self.model, factors, run.failures, len(counts), lose, *reuse)
            ends, harm = [WindEnd(sweep, pool) for pool in pools], (0.0, 0.0)
            for row in worst_first(ends):
                if not all(end.is_harmless(row) for end in ends):
                    outage = OutageProfile(row, run, line, ends)
                    if is_hour:
                        low = outage.low
                        own = (low.shedding_mw, low.curtailment_mw) if low else (inf, 0)
                        self._harm[run.hour] = harm = max(harm, own)
                    yield outage

    def _worst_first(self, runs: list[WindRun]) -> list[WindRun]:
        """Orders hours by their latest harm, and then by their load less their wind."""
        if runs[0].hour is None:
            return runs
        net_mw = self.resources.demand_mw.sum(axis=1) - self.available_mw.sum(axis=1)
        return sorted(
            runs, key=lambda run: (self._harm.get(run.hour, (0, 0)), net_mw[run.hour]), reverse=True
        )

    def _lose(self, counts: Ints, hour: int | None, failure: Failure) -> None:
        raise_if_past(self._deadline)
        self.model.load(hour)
        if failure != self._lost:
            after = {kind: int(counts[kind]) - failure.count(kind) for kind in failure}
            restored = {kind: int(counts[kind]) for kind in self._lost}
            self.model.switch((restored | after).items())
            self._lost = failure

    def _line(self, run: WindRun) -> tuple[WindLine, list[DispatchPool]]:
        if run.winds not in self._lines:
            if len(self._lines) >= _MAX_WIND_LINES and run.hour is None:
                self.forget()
            available_mw = at_levels(self.available_mw, run.winds)
            ends = available_mw[[0, -1]]
            ends = ends[:1] if (ends[0] == ends[1]).all() else ends
            line = WindLine(self.model, available_mw, self._must_take)
            own = self.resources.at(run.hour), self.model.sources.at(run.hour)
            self._lines[run.winds] = line, [DispatchPool(*own, wind_mw) for wind_mw in ends]
        return self._lines[run.winds]
