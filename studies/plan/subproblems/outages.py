"""Solves a stage's outages on one persistent LP, skipping those a known dispatch survives."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ....decomposition.sampling.states import Failure
from ....instances.arrays import Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.grid import DcGrid, Topology, demand_mw
from ....models.dc.outage_factors import MAX_LINES, OutageFactors, OutageScreen
from ....models.dc.screening import DispatchPool, Sweep, WindEnd, worst_first
from ....models.dc.shedding import Operation, Resources, SheddingModel
from ....models.dc.wind_profile import Profile, WindLine
from ....models.errors import raise_if_past
from ....models.solver import SolverFactory
from ..states import Levels, StateSpace, WindRun

_MAX_WIND_LINES = 2000


def planning_grid(case: PlanningCase) -> DcGrid:
    """Returns the DC grid with one line for each kind of circuit."""
    kinds = case.circuits
    return DcGrid.of(case.network, kinds.lines, np.arange(len(kinds)), case.susceptance)


def stage_resources(case: PlanningCase, stage: int) -> Resources:
    network, units = case.network_at(stage), case.network.live_generators()
    return Resources(
        demand_mw(network),
        network.buses.positions(network.generators.bus[units]),
        network.generators.min_mw[units],
        network.generators.max_mw[units],
        network.buses.positions(case.wind.bus),
    )


class OutageProfile:
    """One contingency across rising wind levels. `weights` are the probabilities by level."""

    def __init__(self, row: int, run: WindRun, line: WindLine, ends: list[WindEnd]) -> None:
        self.failure, self.weights, self.line = run.failures[row], run.probability[row], line
        self._row, self._ends = row, ends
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
        self.states, self._capacity_mw = StateSpace(case), case.wind.capacity_mw[stage]
        self._must_take, self._deadline = case.rules.wind_rule == "must-take", deadline
        is_worth_screening = case.rules.outages != "none" and self.grid.line_count <= MAX_LINES
        self._screen = (
            OutageScreen(self.grid, case.tolerance_mw / 100) if is_worth_screening else None
        )
        self._lines: dict[tuple[Levels, ...], tuple[WindLine, list[DispatchPool]]] = {}
        self._lost: Failure = ()

    def forget(self) -> None:
        """Discards the dispatches stored from earlier topologies."""
        self._lines.clear()

    def harmful(
        self, counts: Ints, reference: Ints | None = None, with_duals: bool = False
    ) -> Iterator[OutageProfile]:
        """Yields each outage not proven harmless, worst first. They are valid until the next call.

        With `with_duals`, each extreme wind level that sheds or curtails gets its own LP solution.
        """
        self.model.switch(enumerate(counts.tolist()))
        self._lost, factors = (), None
        if self._screen is not None:
            reference = self.grid.references(counts) if reference is None else reference
            with suppress(np.linalg.LinAlgError):
                factors = OutageFactors(self._screen, counts, reference)
        lose = partial(self._lose, counts)
        for run in self.states.runs(counts):
            line, pools = self._line(run.winds)
            sweep = Sweep(self.model, factors, run.failures, len(counts), lose, not with_duals)
            ends = [WindEnd(sweep, pool) for pool in pools]
            for row in worst_first(ends):
                if not all(end.is_harmless(row) for end in ends):
                    yield OutageProfile(row, run, line, ends)

    def _lose(self, counts: Ints, failure: Failure) -> None:
        raise_if_past(self._deadline)
        if failure != self._lost:
            after = {kind: int(counts[kind]) - failure.count(kind) for kind in failure}
            restored = {kind: int(counts[kind]) for kind in self._lost}
            self.model.switch((restored | after).items())
            self._lost = failure

    def _line(self, winds: tuple[Levels, ...]) -> tuple[WindLine, list[DispatchPool]]:
        if winds not in self._lines:
            if len(self._lines) >= _MAX_WIND_LINES:
                self.forget()
            available_mw = self.states.shares[np.array(winds)] * self._capacity_mw
            ends = available_mw[[0, -1]]
            ends = ends[:1] if (ends[0] == ends[1]).all() else ends
            line = WindLine(self.model, available_mw, self._must_take)
            self._lines[winds] = line, [DispatchPool(self.resources, wind_mw) for wind_mw in ends]
        return self._lines[winds]
