"""A stage's expected shedding and curtailment, skipping every LP whose answer is proven."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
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
from .bottlenecks import Bottlenecks
from .states import Levels, StateSpace, WindRun
from .wind_profile import WindLine

_POOL_SIZE = 6
_MAX_WIND_LINES = 2000


@dataclass(slots=True)
class Expectation:
    shedding_mw: float = 0.0
    curtailment_mw: float = 0.0
    unsolvable: float = 0.0
    """The probability of the states that no shedding can balance, which the others leave out."""


def planning_grid(case: PlanningCase) -> DcGrid:
    """One line for each kind of circuit."""
    kinds = case.circuits
    return DcGrid.of(case.network, kinds.lines, np.arange(len(kinds)), case.susceptance)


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


class StageReliability:
    def __init__(
        self,
        case: PlanningCase,
        stage: int,
        solver: SolverFactory,
        deadline: float | None = None,
    ) -> None:
        network, self.grid = case.network_at(stage), planning_grid(case)
        units = case.network.live_generators()
        self._resources = Resources(
            demand_mw(network),
            network.buses.positions(network.generators.bus[units]),
            network.generators.min_mw[units],
            network.generators.max_mw[units],
            network.buses.positions(case.wind.bus),
        )
        fullest = Topology(self.grid, case.circuits.existing + case.circuits.max_new)
        self.model = SheddingModel(fullest, self._resources, solver)
        self._states, self._capacity_mw = StateSpace(case), case.wind.capacity_mw[stage]
        self._must_take, self._deadline = case.rules.wind_rule == "must-take", deadline
        is_worth_screening = case.rules.outages != "none" and self.grid.line_count <= MAX_LINES
        self._screen = OutageScreen(self.grid) if is_worth_screening else None
        self._lines: dict[tuple[Levels, ...], tuple[WindLine, list[_Pool]]] = {}
        self._lost: Failure = ()
        self._lessons: list[Operation] = []
        wind_mw = self._states.shares[:, None] * self._capacity_mw
        self._bottlenecks = [
            Bottlenecks(self.grid, self._resources, wind_mw, imports) for imports in (True, False)
        ]

    def forget(self) -> None:
        """Drops the dispatches remembered from earlier topologies."""
        self._lines.clear()

    def expect(
        self,
        counts: Ints,
        limits_mw: tuple[float, float] | None = None,
        reference: Ints | None = None,
    ) -> Expectation | None:
        """None as soon as a limit on (shedding, curtailment) is sure to be broken."""
        total, (most_shed, most_curtailed) = Expectation(), limits_mw or (inf, inf)
        learns = limits_mw is not None and self._states.is_one_run
        if learns:
            chances = self._states.outage_chances(counts), self._states.chances
            for known, most in zip(self._bottlenecks, (most_shed, most_curtailed), strict=True):
                if known.least_mw(counts, *chances) > most:
                    return None
        self._lessons = []
        self.model.switch(enumerate(counts.tolist()))
        factors = None
        if self._screen is not None:
            reference = self.grid.references(counts) if reference is None else reference
            with suppress(np.linalg.LinAlgError):
                factors = OutageFactors(self._screen, counts, reference)
        for run in self._states.runs(counts):
            for weights, values in self._profiles(counts, run, factors, total, most_shed):
                is_solved = np.isfinite(values[0])
                if not is_solved.all():
                    total.unsolvable += float(weights[~is_solved].sum())
                    values[0, ~is_solved] = 0
                shedding, curtailment = (values @ weights).tolist()
                total.shedding_mw += shedding
                total.curtailment_mw += curtailment
                if limits_mw and (
                    total.unsolvable
                    or total.shedding_mw > most_shed
                    or total.curtailment_mw > most_curtailed
                ):
                    if learns:
                        self._learn(counts)
                    return None
        return total

    def _profiles(
        self,
        counts: Ints,
        run: WindRun,
        factors: OutageFactors | None,
        total: Expectation,
        most_shed: float,
    ) -> Iterator[tuple[Floats, Floats]]:
        """Probabilities and values by level, for each failure not proven harmless: worst first."""
        line, pools = self._line(run.winds)
        outages = np.array([each[0] if each else len(counts) for each in run.failures])
        is_screened = np.array([len(each) <= 1 for each in run.failures])
        overload = np.full((len(pools), len(outages)), inf)

        def screen(end: int, rows: Ints, latest_only: bool = False) -> None:
            if factors is not None and len(known := pools[end].candidates(latest_only)):
                rows = rows[is_screened[rows] & (overload[end, rows] > 0)]
                overload[end, rows] = factors.overload_mw(known, outages[rows])

        for end in range(len(pools)):
            screen(end, np.arange(len(outages)))
        # An outage that no dispatch survives at either end is the likeliest to shed.
        order = np.lexsort((-overload.max(axis=0), -overload.min(axis=0)))
        for place, row in enumerate(order.tolist()):
            if not overload[:, row].any():
                continue
            weights, ends = run.probability[row], []
            self._lose(counts, run.failures[row])
            for end, pool in enumerate(pools):
                found: Operation | None = pool.perfect
                if overload[end, row]:
                    found = self.model.solve(pool.perfect.wind_mw)
                if found and found.supply_mw is not None:
                    self._lessons.append(found)
                    if end == 0 and total.shedding_mw + weights[0] * found.shedding_mw > most_shed:
                        yield weights[:1], np.array([[found.shedding_mw], [0]])  # ends the run
                    if found.shedding_mw == found.curtailment_mw == 0:
                        pool.add(self.model.injection_mw(found.supply_mw))
                        screen(end, order[place + 1 :], latest_only=True)
                ends.append(found)
            yield weights, line.profile(ends[0], ends[-1])

    def _learn(self, counts: Ints) -> None:
        for found in self._lessons:
            if found.duals is not None and found.shedding_mw:
                self._bottlenecks[0].learn(self.model.starved_buses(found.duals), counts)
            if found.duals is not None and found.curtailment_mw:
                self._bottlenecks[1].learn(self.model.flooded_buses(found.duals), counts)

    def _lose(self, counts: Ints, failure: Failure) -> None:
        if self._deadline is not None and monotonic() > self._deadline:
            raise OutOfTimeError
        after = {kind: int(counts[kind]) - failure.count(kind) for kind in failure}
        restored = {kind: int(counts[kind]) for kind in self._lost}
        self.model.switch((restored | after).items())
        self._lost = failure

    def _line(self, winds: tuple[Levels, ...]) -> tuple[WindLine, list[_Pool]]:
        if winds not in self._lines:
            if len(self._lines) >= _MAX_WIND_LINES:
                self.forget()
            available_mw = self._states.shares[np.array(winds)] * self._capacity_mw
            ends = available_mw[[0, -1]]
            ends = ends[:1] if (ends[0] == ends[1]).all() else ends
            line = WindLine(self.model, available_mw, self._must_take)
            self._lines[winds] = line, [_Pool(self._resources, wind_mw) for wind_mw in ends]
        return self._lines[winds]
