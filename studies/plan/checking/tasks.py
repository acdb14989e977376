"""The tasks of a check. Each is solved in batches, whose results depend on nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....instances.arrays import Floats
from ....instances.errors import InputError
from ....instances.network.notes import Data
from ....instances.operation.operation import Hours
from ....instances.plan.stage_operation import operation_at
from ....models.dc.dispatch.opf import Clearing
from ....models.dc.dispatch.pricing import Market
from ....models.errors import SolverError
from ....models.solver import find_solver
from ..enumeration import PlainEnumeration
from .dispatches import Dispatched, StageDispatch
from .margins import Margins
from .states import PlannedStage

Solve = Callable[[slice, float | None], Any]
"""Maps a batch and a deadline to its result, or raises TimeoutError."""

# A batch starts from a cold model, which should be a small part of its work.
_BUS_STATES_A_BATCH, _FEWEST_STATES = 100_000, 192
_BUS_HOURS_A_BATCH, _FEWEST_HOURS, _SLOWER_IF_SECURE = 20_000, 6, 10


@dataclass(frozen=True, eq=False)
class Task(ABC):
    """Some work on a planned stage, which has `count` states or hours."""

    planned: PlannedStage

    @property
    def count(self) -> int:
        return 1

    @property
    def batch_size(self) -> int:
        return 1

    @abstractmethod
    def solver(self) -> Solve: ...

    def joined(self, batches: list[Any]) -> Any:
        return batches[0]

    @property
    def buses(self) -> int:
        return len(self.planned.case.network.buses.number)


class Enumeration(Task):
    """The MW shed and the MW curtailed in each state, as two rows."""

    @property
    def count(self) -> int:
        return len(self.planned.states)

    @property
    def batch_size(self) -> int:
        return max(_BUS_STATES_A_BATCH // self.buses, _FEWEST_STATES)

    def solver(self) -> Solve:
        model, states = PlainEnumeration(self.planned), self.planned.states
        must_take = self.planned.case.rules.wind_rule == "must-take"
        guess = Margins(self.planned).dispatch if self.planned.has_many_outages else None
        return lambda rows, deadline: model.outcomes(states.take(rows), must_take, deadline, guess)

    def joined(self, batches: list[Any]) -> Floats:
        return np.hstack(batches)


@dataclass(frozen=True, eq=False)
class Dispatching(Task):
    """The cheapest dispatch of each hour, or if it is not `priced` the one that sheds least."""

    is_priced: bool = True
    keeps_flows: bool = False

    @cached_property
    def hours(self) -> Hours:
        return operation_at(self.planned.case, self.planned.stage).hours

    @property
    def count(self) -> int:
        return len(self.hours.number)

    @property
    def batch_size(self) -> int:
        is_secure = self.planned.case.rules.outages == "single"
        work = self.buses * (_SLOWER_IF_SECURE if is_secure else 1)
        return max(_BUS_HOURS_A_BATCH // work, _FEWEST_HOURS)

    def solver(self) -> Solve:
        stage, lost_load = StageDispatch(self.planned), self.planned.case.rules.value_of_lost_load

        def solve(rows: slice, deadline: float | None) -> Dispatched:
            if self.is_priced:
                found = stage.cheapest(rows, lost_load, deadline)
            else:
                found = stage.least_shedding(rows, deadline)
            nothing = np.empty((len(found.cost), 0))
            return found if self.keeps_flows else replace(found, flow_mw=nothing, lmp=nothing)

        return solve

    def joined(self, batches: list[Any]) -> Dispatched:
        return Dispatched.joined(batches)


class Spread(Task):
    """The range of the congestion price, or None and the reason."""

    def solver(self) -> Solve:
        return lambda _, deadline: self._spread(deadline)

    def _spread(self, deadline: float | None) -> tuple[float | None, str]:
        if self.planned.network.generators.costs is None:
            return None, "the generators have no costs"
        try:
            network = self.planned.network.checked(Data.RESISTANCES)
            market = Market.of(network, self.planned.case.susceptance)
            clearing, cause = checked_prices(market, deadline)
        except InputError as error:  # the plan itself needs no costs
            return None, error.problems[0]
        if clearing is None:
            return None, cause
        spread = float(np.ptp(clearing.congestion))
        return (spread if spread > 1e-9 else 0.0), ""


def checked_prices(market: Market, deadline: float | None = None) -> tuple[Clearing | None, str]:
    """Returns the checked market clearing with losses, or None and the reason for failure."""
    try:
        run = market.clear(find_solver(role="check"), losses=True, deadline=deadline)
    except SolverError as error:
        return None, str(error)
    if run.ending == "iteration_limit":
        return None, "the losses do not converge"
    if run.ending == "infeasible" or run.clearing is None:
        return None, "the intact network cannot serve all load and losses at rated wind"
    if problems := market.check(run.clearing, losses=True).problems:
        return None, f"the prices fail their check, as {problems[0]}"
    return run.clearing, ""
