"""Meshed operation for a block of trials: the screen first, and the LP for each state it leaves."""

from contextlib import suppress
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from ....instances.arrays import Bools, Floats
from ....instances.errors import InputError
from ....instances.quake.system import System
from ....models.errors import OutOfTimeError, SolverError
from ....models.solver import SolverFactory
from ....models.supply.island_screen import IslandScreen
from ....models.supply.least_shedding import LeastSheddingSolver
from ....models.supply.meshed import Dispatches, MeshedGrid
from ..checking.dispatch import DispatchChecker

_CACHE_BYTES, _BYTES_AN_ENTRY = 60_000_000, 300
_MOST_NETWORKS = 16


@dataclass(frozen=True)
class Dispatched:
    """The checked dispatches, with a row per state. One that is not solved serves nothing."""

    states: Floats
    """As they were dispatched: with the phase shifters open where `opens_shifters`."""
    dispatches: Dispatches
    loss: Floats
    bound: Floats
    is_screened: Bools
    opens_shifters: Bools
    is_solved: Bools
    faults: list[str]


class Dispatcher:
    """Dispatches and checks the damage states of one system."""

    def __init__(self, system: System, factory: SolverFactory, screens: bool = True) -> None:
        self.grid, self._checker, self._factory = (
            MeshedGrid(system),
            DispatchChecker(system),
            factory,
        )
        self._screen = IslandScreen(self.grid) if screens else None
        self._lp: LeastSheddingSolver | None = None

    def __call__(self, states: Floats, deadline: float | None) -> Dispatched:
        grid, checker, states, count = self.grid, self._checker, states.copy(), len(states)
        found, is_screened = grid.idle(count), np.zeros(count, bool)
        if self._screen:
            found, is_screened = self._screen(states)
        is_solved, (opens, is_doubted) = is_screened.copy(), np.zeros((2, count), bool)
        try:
            for at in np.flatnonzero(~is_screened).tolist():
                lp = self._lp = self._lp or LeastSheddingSolver(grid, self._factory, deadline)
                if (own := lp.solve(states[at], deadline)) is None:
                    is_doubted[[at]] = ~checker.is_infeasible(states[[at]], lp.farkas_certificate())
                    states[at], opens[at] = grid.without_forced_flows(states[at]), True
                    if (own := lp.solve(states[at], deadline)) is None:
                        raise SolverError("the solver finds no dispatch, though all may be shed")
                found.put([at], own)
                is_solved[at] = True
        except OutOfTimeError:
            found.served_mw[~is_solved] = 0
        if faults := checker.faults(states[is_solved], found.take(is_solved)):
            self._polish(states, found, is_solved)
            faults = checker.faults(states[is_solved], found.take(is_solved))
        loss, bound = checker.loss(found.served_mw), checker.bound(states, found)
        bound[is_doubted] = 0
        return Dispatched(states, found, loss, bound, is_screened, opens, is_solved, faults)

    def _polish(self, states: Floats, found: Dispatches, is_solved: Bools) -> None:
        """Replaces the LP's angles by a power flow's. Across a tiny reactance they lack digits."""
        for at in np.flatnonzero(is_solved).tolist():
            with suppress(InputError):
                found.angle[at] = self.grid.angles(states[at], found.take([at]))


class Served(NamedTuple):
    """What the trials keep of `Dispatched`."""

    served_mw: Floats
    loss: Floats
    bound: Floats
    is_screened: Bools
    opens_shifters: Bools
    is_whole: bool
    faults: list[str]


class CachedDispatcher:
    """Dispatches each distinct state once, for the variants of one system.

    Measures change a dispatch only through the ratings, so variants with equal ones share states.
    """

    def __init__(self, factory: SolverFactory, screens: bool, deadline: float | None) -> None:
        self._factory, self._screens, self._deadline = factory, screens, deadline
        self._dispatchers: dict[bytes, Dispatcher] = {}
        self._known: dict[bytes, Floats] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker compiles its own LPs. Its executor keeps the deadline."""
        return vars(self) | {"_dispatchers": {}, "_known": {}, "_deadline": None}

    def __call__(self, system: System, states: Floats) -> Served:
        if len(self._known) * (8 * len(system.sites) + _BYTES_AN_ENTRY) > _CACHE_BYTES:
            self._known.clear()
        ratings = _digest(np.array([line.rating_mw for line in system.lines], dtype=float))
        keys = [_digest(state, ratings) for state in states]
        rows, faults, is_whole = {key: self._known.get(key) for key in keys}, [], True
        if new := {key: at for at, key in enumerate(keys) if rows[key] is None}:
            own = self._dispatcher(system, ratings)(states[list(new.values())], self._deadline)
            figures = own.loss, own.bound, own.is_screened, own.opens_shifters
            found = dict(
                zip(new, np.column_stack([*figures, own.dispatches.served_mw]), strict=True)
            )
            rows, faults, is_whole = rows | found, own.faults, bool(own.is_solved.all())
            if is_whole and not faults:  # or a later block would not learn of them
                self._known |= found
        table = np.array([rows[key] for key in keys])
        loss, bound, screened, opens = table[:, :4].T
        return Served(table[:, 4:], loss, bound, screened > 0, opens > 0, is_whole, faults)

    def _dispatcher(self, system: System, ratings: bytes) -> Dispatcher:
        own = self._dispatchers.pop(ratings, None) or Dispatcher(
            system, self._factory, self._screens
        )
        if len(self._dispatchers) == _MOST_NETWORKS:
            del self._dispatchers[next(iter(self._dispatchers))]
        self._dispatchers[ratings] = own
        return own


def _digest(values: Floats, key: bytes = b"") -> bytes:
    return blake2b(values.tobytes(), digest_size=16, key=key).digest()
