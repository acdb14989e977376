"""A stage's outages on one warm model, leaving out each that a known dispatch survives."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from math import inf
from time import monotonic

import numpy as np

from ...decomposition.states import Failure
from ...instances.arrays import Floats, Ints
from ...instances.planning import PlanningCase
from ...models.dc_grid import DcGrid, Topology, demand_mw
from ...models.errors import OutOfTimeError
from ...models.outage_factors import MAX_LINES, OutageFactors, OutageScreen
from ...models.shedding import Operation, Resources, SheddingModel
from ...models.solver import SolverFactory
from .states import Levels, StateSpace, WindRun
from .wind_profile import WindLine

_POOL_SIZE = 6
_MAX_WIND_LINES = 2000


def planning_grid(case: PlanningCase) -> DcGrid:
    """One line for each kind of circuit."""
    kinds = case.circuits
    return DcGrid.of(case.network, kinds.lines, np.arange(len(kinds)), case.susceptance)


@dataclass
class Outage:
    """One failure over a line of rising wind. `weights` are the probabilities by level."""

    failure: Failure
    weights: Floats
    line: WindLine
    low: Operation | None
    _solve_high: Callable[[], Operation | None]
    _select: Callable[[], None]

    @cached_property
    def high(self) -> Operation | None:
        return self._solve_high()

    def solved(self) -> list[Operation]:
        return [each for each in (self.low, vars(self).get("high")) if each is not None]

    def profile(self) -> Floats:
        """Shedding and curtailment by level."""
        high = self.high
        self._select()
        return self.line.profile(self.low, high)


class _Pool:
    """Dispatches that serve all load and take all the wind of one level, on some topology."""

    def __init__(self, resources: Resources, wind_mw: Floats) -> None:
        self.perfect = Operation(0.0, 0.0, wind_mw)
        buses, low, high = len(resources.demand_mw), resources.min_mw, resources.max_mw
        rest = np.bincount(resources.farm_bus, wind_mw, buses) - resources.demand_mw
        self._injections: list[Floats] = []
        needed, room = -rest.sum() - low.sum(), (high - low).sum()
        if 0 <= needed <= room < inf and room > 0:
            even = low + (high - low) * needed / room
            self._injections.append(rest + np.bincount(resources.unit_bus, even, buses))
        self._kept = len(self._injections)

    def add(self, injection_mw: Floats) -> None:
        self._injections.append(injection_mw)
        if len(self._injections) > _POOL_SIZE:
            del self._injections[self._kept]

    def candidates(self, latest_only: bool = False) -> Floats:
        """An LP's answer has lines at their limits. The mean of several has room to spare."""
        if not self._injections:
            return np.empty((0, 0))
        rows = np.array([self._injections[-1], *self._injections])
        rows[0] = rows[1:].mean(axis=0)
        return rows[[0, -1]] if latest_only else rows


class StageOutages:
    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None
    ) -> None:
        network, self.grid = case.network_at(stage), planning_grid(case)
        units = case.network.live_generators()
        self.resources = Resources(
            demand_mw(network),
            network.buses.positions(network.generators.bus[units]),
            network.generators.min_mw[units],
            network.generators.max_mw[units],
            network.buses.positions(case.wind.bus),
        )
        fullest = Topology(self.grid, case.circuits.existing + case.circuits.max_new)
        self.model = SheddingModel(fullest, self.resources, solver)
        self.states, self._capacity_mw = StateSpace(case), case.wind.capacity_mw[stage]
        self._must_take, self._deadline = case.rules.wind_rule == "must-take", deadline
        is_worth_screening = case.rules.outages != "none" and self.grid.line_count <= MAX_LINES
        self._screen = OutageScreen(self.grid) if is_worth_screening else None
        self._lines: dict[tuple[Levels, ...], tuple[WindLine, list[_Pool]]] = {}
        self._lost: Failure = ()

    def forget(self) -> None:
        """Drops the dispatches remembered from earlier topologies."""
        self._lines.clear()

    def harmful(self, counts: Ints, reference: Ints | None = None) -> Iterator[Outage]:
        """Each outage not proven harmless, the worst first. They last until the next call."""
        self.model.switch(enumerate(counts.tolist()))
        self._lost, factors = (), None
        if self._screen is not None:
            reference = self.grid.references(counts) if reference is None else reference
            with suppress(np.linalg.LinAlgError):
                factors = OutageFactors(self._screen, counts, reference)
        for run in self.states.runs(counts):
            yield from self._of_run(counts, run, factors)

    def _of_run(
        self, counts: Ints, run: WindRun, factors: OutageFactors | None
    ) -> Iterator[Outage]:
        line, pools = self._line(run.winds)
        outages = np.array([each[0] if each else len(counts) for each in run.failures])
        is_screened = np.array([len(each) <= 1 for each in run.failures])
        overload = np.full((len(pools), len(outages)), inf)

        def screen(end: int, rows: Ints, latest_only: bool = False) -> None:
            if factors is not None and len(known := pools[end].candidates(latest_only)):
                rows = rows[is_screened[rows] & (overload[end, rows] > 0)]
                overload[end, rows] = factors.overload_mw(known, outages[rows])

        def solve(end: int, place: int) -> Operation | None:
            if not overload[end, order[place]]:
                return pools[end].perfect
            self._lose(counts, run.failures[order[place]])
            found = self.model.solve(pools[end].perfect.wind_mw)
            if found and found.solution and found.shedding_mw == found.curtailment_mw == 0:
                pools[end].add(self.model.injection_mw(found.solution))
                screen(end, order[place + 1 :], latest_only=True)
            return found

        for end in range(len(pools)):
            screen(end, np.arange(len(outages)))
        # An outage that no dispatch survives at either end is the likeliest to shed.
        order = np.lexsort((-overload.max(axis=0), -overload.min(axis=0)))
        for place, row in enumerate(order.tolist()):
            if overload[:, row].any():
                failure, low = run.failures[row], solve(0, place)
                select = partial(self._lose, counts, failure)
                outage = Outage(
                    failure, run.probability[row], line, low, partial(solve, -1, place), select
                )
                if len(pools) == 1:
                    outage.high = low
                yield outage

    def _lose(self, counts: Ints, failure: Failure) -> None:
        if self._deadline is not None and monotonic() > self._deadline:
            raise OutOfTimeError
        if failure != self._lost:
            after = {kind: int(counts[kind]) - failure.count(kind) for kind in failure}
            restored = {kind: int(counts[kind]) for kind in self._lost}
            self.model.switch((restored | after).items())
            self._lost = failure

    def _line(self, winds: tuple[Levels, ...]) -> tuple[WindLine, list[_Pool]]:
        if winds not in self._lines:
            if len(self._lines) >= _MAX_WIND_LINES:
                self.forget()
            available_mw = self.states.shares[np.array(winds)] * self._capacity_mw
            ends = available_mw[[0, -1]]
            ends = ends[:1] if (ends[0] == ends[1]).all() else ends
            line = WindLine(self.model, available_mw, self._must_take)
            self._lines[winds] = line, [_Pool(self.resources, wind_mw) for wind_mw in ends]
        return self._lines[winds]
