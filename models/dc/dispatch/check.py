"""Checks the dispatch and prices of one snapshot that has no links, storage or outages."""

from dataclasses import dataclass, replace

import numpy as np

from ....instances.arrays import Floats
from ....instances.network.network import Network
from ....instances.network.network_file import Susceptance
from ....instances.operation.devices import plain_operation
from ..checking.checker import ScheduleChecker
from ..schedule import Schedule


@dataclass(frozen=True)
class ClaimedDispatch:
    """A dispatch to check, by bus and by generator and branch in service, in file order."""

    output_mw: Floats
    flow_mw: Floats
    energy: Floats
    congestion: Floats
    loss: Floats
    limit_dual: Floats


@dataclass(frozen=True)
class DispatchVerdict:
    """The check's result. With losses `bound` is None: prices then prove only local optimality."""

    problems: tuple[str, ...]
    cost: float
    bound: float | None
    losses_mw: float
    breaches: tuple[str, ...] = ()
    """The problems that concern the dispatch itself, not its prices."""


class DispatchChecker:
    """A `ScheduleChecker` for the network as it stands, with the thesis's losses or none."""

    def __init__(self, network: Network, convention: Susceptance) -> None:
        self._network, self._convention = network, convention
        self._hour = plain_operation(network)

    def check(self, claim: ClaimedDispatch, with_losses: bool) -> DispatchVerdict:
        verdict = self._checker(with_losses).check(self._hour, self._schedule(**vars(claim)))
        cost, bound = float(verdict.cost[0]), float(verdict.bound[0])
        return DispatchVerdict(
            tuple(each.text for each in verdict.problems),
            cost,
            None if np.isnan(bound) else min(bound, cost),
            float(verdict.losses_mw[0]),
            tuple(each.text for each in verdict.problems if each.is_breach),
        )

    def flows(self, output_mw: Floats, with_losses: bool = False) -> Floats:
        """Returns the flow on each branch in service. Reference buses absorb any imbalance."""
        return self._checker(with_losses).flows(self._hour, self._schedule(output_mw=output_mw))[0]

    def limit_duals(self, flow_mw: Floats, shadow_price: Floats) -> Floats:
        """Gives each shadow price the sign of the limit that its flow is nearer to."""
        return self._checker(False).limit_duals(self._hour, flow_mw, shadow_price)[0]

    def proves_infeasible(self, energy: Floats, limit_dual: Floats) -> bool:
        """Whether these multipliers of balances and limits are a valid Farkas certificate."""
        claim = self._schedule(energy=energy, limit_dual=limit_dual)
        return bool(self._checker(False).least_violation(self._hour, claim)[0] > 0)

    def _checker(self, with_losses: bool) -> ScheduleChecker:
        losses = "thesis" if with_losses else None
        return ScheduleChecker(self._network, self._convention, losses=losses)  # type: ignore[arg-type]

    def _schedule(self, **columns: Floats) -> Schedule:
        matrices = {name: np.atleast_2d(column) for name, column in columns.items()}
        return replace(Schedule.filled(self._network, self._hour), **matrices)  # type: ignore[arg-type]
