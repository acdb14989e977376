"""Contingency screening at one wind level: reuses earlier LP solutions where provably optimal."""

from collections.abc import Callable
from functools import cached_property
from math import inf

import numpy as np

from ...instances.arrays import Floats, Ints
from .basis_reuse import Basis, BasisReuse
from .outage_factors import OutageFactors
from .resources import Resources, Sources
from .shedding import Operation, SheddingModel

Failure = tuple[int, ...]
"""The line of each circuit that is out."""

_POOL_SIZE = 6
# Reusing a basis costs about half a solve, however few outages are left.
_FEWEST_TO_CARRY = 5


class DispatchPool:
    """Dispatches that, on some topology, serve all load and use all the wind of one level.

    Where wind had to be curtailed, `bases` has the latest optimal basis of each outage.
    """

    def __init__(self, resources: Resources, sources: Sources, wind_mw: Floats) -> None:
        self.perfect, self.sources = Operation(0.0, 0.0, wind_mw), sources
        self.bases: dict[int, Basis] = {}
        buses, low, high = len(resources.demand_mw), resources.min_mw, resources.max_mw
        supply_mw, links = np.zeros(len(sources.bus)), resources.links
        supply_mw[sources.farms] = wind_mw
        supply_mw[len(supply_mw) - len(links.bus) :] = np.clip(0, links.min_mw, links.max_mw)
        rest = sources.injection_mw(supply_mw)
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
        """Returns dispatches to try, led by their mean, which has more margin than a vertex."""
        if not self._injections:
            return np.empty((0, 0))
        rows = np.array([self._injections[-1], *self._injections])
        rows[0] = rows[1:].mean(axis=0)
        return rows[[0, -1]] if latest_only else rows


class Sweep:
    """The contingencies of one topology, by `row`. `lose` takes one's circuits out of service.

    With `may_carry`, an optimal basis is tried on other outages. With `may_recall`, it is also kept
    for later topologies.
    """

    def __init__(
        self,
        model: SheddingModel,
        factors: OutageFactors | None,
        failures: list[Failure],
        kinds: int,
        lose: Callable[[Failure], None],
        may_carry: bool,
        may_recall: bool = False,
    ) -> None:
        self.model, self.factors, self.may_carry = model, factors, may_carry
        self._failures, self._lose, self.may_recall = failures, lose, may_recall
        self.outages = np.array([each[0] if each else kinds for each in failures])
        self.is_screened = np.array([len(each) <= 1 and factors is not None for each in failures])

    def solve(self, row: int, wind_mw: Floats, must_take: bool = False) -> Operation | None:
        self._lose(self._failures[row])
        return self.model.solve_must_take(wind_mw) if must_take else self.model.solve(wind_mw)


class WindEnd:
    """The lowest or highest wind level of a sweep. `known` holds its optima so far, by `row`."""

    def __init__(self, sweep: Sweep, pool: DispatchPool) -> None:
        self.sweep, self._pool = sweep, pool
        self.known: dict[int, Operation | None] = {}
        self.overload_mw = np.full(len(sweep.outages), inf)
        self._is_open = sweep.is_screened.copy()
        self._curtailed: tuple[Floats, int] | None = None
        self._screen(pool.candidates())
        if pool.bases and sweep.may_recall:
            self._recall()

    def is_harmless(self, row: int) -> bool:
        return self.known.get(row) is self._pool.perfect

    def optimum(self, row: int) -> Operation | None:
        if row not in self.known:
            self._carry()
        if row not in self.known:
            self._solve(row)
        return self.known[row]

    def _solve(self, row: int) -> None:
        model, self._is_open[row] = self.sweep.model, False
        found = self.known[row] = self.sweep.solve(row, self._pool.perfect.wind_mw)
        if not found or not found.solution or found.shedding_mw:
            return
        if not found.curtailment_mw:
            self._pool.add(self._pool.sources.injection_mw(model.supply_mw(found.solution)))
            self._screen(self._pool.candidates(latest_only=True))
        # If some outage needs no curtailment, this outage caused it, so its basis is not reused.
        elif self.sweep.may_carry and self.overload_mw.all():
            self._curtailed = model.supply_mw(found.solution), self.sweep.outages[row]
        if found.curtailment_mw and self.sweep.may_recall and self.sweep.is_screened[row]:
            outage = int(self.sweep.outages[row])
            if basis := self._reuse.basis_of(model.supply_mw(found.solution), outage):
                self._pool.bases[outage] = basis

    def _screen(self, injections_mw: Floats) -> None:
        (rows,) = self._is_open.nonzero()
        if self.sweep.factors and len(rows) and len(injections_mw):
            overload_mw = self.sweep.factors.overload_mw(injections_mw, self.sweep.outages[rows])
            self.overload_mw[rows], self._is_open[rows] = overload_mw, overload_mw > 0
            self.known.update(dict.fromkeys(rows[overload_mw == 0].tolist(), self._pool.perfect))

    def _carry(self) -> None:
        """Reuses the last basis for other outages. It is deferred, as the caller may stop early."""
        source, self._curtailed = self._curtailed, None
        (rows,) = self._is_open.nonzero()
        if source and len(rows) >= _FEWEST_TO_CARRY and (basis := self._reuse.basis_of(*source)):
            proven = self._prove([basis], rows)
            if self.sweep.may_recall:
                self._pool.bases.update(dict.fromkeys(self.sweep.outages[proven].tolist(), basis))

    def _recall(self) -> None:
        """Tries each outage's basis from an earlier topology."""
        bases, outages = self._pool.bases, self.sweep.outages.tolist()
        if rows := [row for row in np.flatnonzero(self._is_open).tolist() if outages[row] in bases]:
            self._prove([bases[outages[row]] for row in rows], np.array(rows))

    def _prove(self, bases: list[Basis], rows: Ints) -> Ints:
        """Returns the rows for which these bases are optimal, and stores their optima."""
        found = self._reuse.carry(bases, self.sweep.outages[rows])
        proven = rows[list(found)]
        self.known.update(zip(proven.tolist(), found.values(), strict=True))
        self._is_open[proven] = False
        return proven

    @cached_property
    def _reuse(self) -> BasisReuse:
        assert self.sweep.factors is not None
        pool = self._pool
        return BasisReuse(self.sweep.model, self.sweep.factors, pool.sources, pool.perfect.wind_mw)


def worst_first(ends: list[WindEnd]) -> list[int]:
    """Orders outages by overload. One overloaded at both wind extremes is likeliest to shed."""
    low, high = ends[0].overload_mw, ends[-1].overload_mw
    return np.lexsort((-np.maximum(low, high), -np.minimum(low, high))).tolist()
