"""A stage of a plan as a dispatch takes it: a network, its hours, and its N-1 criterion."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..network.network import Network
from ..operation.devices import joined, plain_operation
from ..operation.operation import Hours, Operation, Ranges, filled
from ..operation.security import Security
from .hours import HOURS_A_YEAR
from .planning import Plan, PlanningCase

_MOST_WIND_STATES = 10_000


@dataclass(frozen=True)
class StageOperation:
    """A stage under a plan. `kinds` has the kind of each of the network's branches in service."""

    network: Network
    operation: Operation
    security: Security
    kinds: Ints

    @classmethod
    def of(cls, case: PlanningCase, stage: int, plan: Plan, hours: Operation | None = None) -> Self:
        """Builds the stage. `hours` are its `operation_at`, or some of them, if already at hand."""
        network, kinds = case.network_at(stage, plan), case.kinds_at(stage, plan)
        unrated = np.full((1, len(network.branches.tap)), np.nan)
        operation = replace(hours or operation_at(case, stage), rating_mw=unrated)
        return cls(network, operation, _security(case, network, kinds), kinds)


def operation_at(case: PlanningCase, stage: int) -> Operation:
    """Returns the hours of `case.network_at(stage)`, with the stage's growth and its wind farms.

    Without real hours, each wind state is an hour whose weight is its part of a year.
    """
    own = case.operation or plain_operation(case.network)
    if case.has_hours:
        hours, shares = own.hours, _followed_shares(case, own)
    else:
        shares, chances = _wind_states(case)
        hours = replace(Hours.plain(np.arange(len(chances)) + 1), weight=HOURS_A_YEAR * chances)
    max_mw = own.generators.max_mw * case.output_growth(stage)
    min_mw = own.generators.min_mw
    min_mw = min_mw if case.rules.minimum_outputs else np.minimum(min_mw, 0)
    units = case.network_at(stage).generators
    steady = slice(len(units.bus) - len(case.wind.bus))
    most_mw = filled(max_mw, units.max_mw[steady])
    min_mw = np.minimum(filled(min_mw, units.min_mw[steady]), most_mw)
    farms = replace(Ranges.unset(len(case.wind.bus)), max_mw=shares * case.wind.capacity_mw[stage])
    generators = joined(replace(own.generators, min_mw=min_mw, max_mw=max_mw), farms)
    return replace(own, hours=hours, load_mw=case.hourly_load_mw(stage, own), generators=generators)


def _followed_shares(case: PlanningCase, operation: Operation) -> Floats:
    """Returns each farm's availability per unit, by hour."""
    rows = np.array(case.wind.follows, int)
    peak_mw = case.network.generators.max_mw[rows]
    return np.maximum(filled(operation.generators.max_mw[:, rows], peak_mw) / peak_mw, 0)


def _wind_states(case: PlanningCase) -> tuple[Floats, Floats]:
    """Returns each farm's availability per unit in each wind state, and its probability."""
    farms, model = len(case.wind.bus), case.wind.model
    if not case.wind.capacity_mw.any():
        return np.zeros((1, farms)), np.ones(1)
    shares, chances = model.levels()
    dimensions = farms if model.independent else 1
    if len(shares) ** dimensions > _MOST_WIND_STATES:
        raise InputError(
            f"{case.network.file}: the wind states of {farms} independent farms pass the limit of "
            f"{_MOST_WIND_STATES:,} for an operating cost or preventive security; give fewer "
            "wind.bins, or hours"
        )
    levels = np.array(list(product(range(len(shares)), repeat=dimensions)))
    levels = levels[chances[levels].prod(axis=1) > 0]
    return shares[levels] * np.ones(farms), chances[levels].prod(axis=1)


def _security(case: PlanningCase, network: Network, kinds: Ints) -> Security:
    if case.rules.outages != "single" or case.rules.samples:
        return Security.none()
    live, counts = network.live_branches(), np.bincount(kinds, minlength=len(case.circuits))
    fails, splits = case.failing(counts)[kinds], case.bridges(counts)[kinds]
    emergency_mw = None
    if case.circuits.emergency_mw is not None:
        emergency_mw = np.full(len(network.branches.tap), np.nan)
        emergency_mw[live] = case.circuits.emergency_mw[kinds]
    return Security(
        live[fails],
        live[splits & ~fails & case.spares_radial],
        live[splits & fails],
        emergency_mw,
        is_corrective=not case.is_preventive,
        redispatch_mw=np.inf if case.is_preventive else case.rules.redispatch_mw,
    )
