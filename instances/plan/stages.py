"""A network that grows from stage to stage, and what a plan makes of it."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..arrays import Floats, Frozen, Ints
from ..errors import InputError
from ..network.costs import PolynomialCost
from ..network.network import Branches, Generators, Network, Source
from ..network.network_file import Susceptance
from ..network.notes import Data, Note
from ..operation.operation import Operation, filled
from .circuits import CircuitKinds
from .rules import PlanRules
from .wind import WindFarms

_OF_THE_STAGE = "origin", "min_mw", "max_mw", "costs"


@dataclass(frozen=True, eq=False)
class Plan(Frozen):
    """How many circuits are built and retired at the start of each stage, by stage and kind."""

    built: Ints
    retired: Ints


@dataclass(frozen=True, eq=False)
class StagedNetwork(Frozen):
    """A network with its circuits, and its loads, outputs and wind farms by stage, from 0."""

    network: Network
    susceptance: Susceptance
    rules: PlanRules
    circuits: CircuitKinds
    wind: WindFarms
    load_mw: Floats
    """The load by stage and bus."""
    max_output_mw: Floats
    """The maximum output by stage and generator."""
    _: KW_ONLY
    load_growth: Floats | None = None
    """The factor on the time series of the loads, by stage and bus."""
    held_network: Network | None = None
    """Where there is an `operation`: the network as it was read, with its links as loads."""

    def hourly_load_mw(self, stage: int, hours: Operation) -> Floats:
        """Returns the stage's load by hour and bus, or a single row if it does not vary."""
        kept_mw = self.network.non_load_mva().real
        growth = 1 if self.load_growth is None else self.load_growth[stage]
        grown_mw = growth * (hours.load_mw - kept_mw) + kept_mw
        return filled(grown_mw, self.load_mw[stage])

    def network_at(self, stage: int, plan: Plan | None = None) -> Network:
        """Returns the stage's network. Wind farms come last, as free units at rated wind.

        Under a plan, retired branches are out of service and new ones follow the file's rows.
        """
        network, units, farms = self.network, self.network.generators, len(self.wind.bus)
        max_mw = self.max_output_mw[stage]
        min_mw = units.min_mw if self.rules.minimum_outputs else np.minimum(units.min_mw, 0)
        generators = Generators.active_only(
            origin=units.origin,
            bus=np.concatenate([units.bus, self.wind.bus]),
            in_service=np.concatenate([units.in_service, np.ones(farms, dtype=bool)]),
            min_mw=np.concatenate([np.minimum(min_mw, max_mw), np.zeros(farms)]),
            max_mw=np.concatenate([max_mw, self.wind.capacity_mw[stage]]),
            costs=None if units.costs is None else units.costs + (PolynomialCost(()),) * farms,
        )
        branches = network.branches if plan is None else self._branches_at(stage, plan)
        buses = replace(network.buses, load_mw=self.load_mw[stage])
        source = Source(notes=network.source.notes, defers_errors=network.source.defers_errors)
        return Network(network.base_mva, buses, generators, branches, source=source)

    def whole_network(self, number: int, plan: Plan) -> Network:
        """Like `network_at`, but it counts stages from 1 and keeps the file's AC data."""
        own = self.network
        if not 1 <= number <= self.rules.stages:
            raise InputError(f"{own.file}: stage {number} is not one of 1 to {self.rules.stages}")
        if self.held_network is not None:
            return self._as_read(self.held_network).whole_network(number, plan)
        planned = self.network_at(number - 1, plan)
        load_mw, farms = own.buses.load_mw, slice(len(own.generators.bus), None)
        growth = np.divide(planned.buses.load_mw, load_mw, out=1 + 0 * load_mw, where=load_mw != 0)
        kept: dict[str, Any] = {
            name: np.append(getattr(own.generators, name), getattr(planned.generators, name)[farms])
            for name in {each.name for each in fields(Generators)}.difference(_OF_THE_STAGE)
        }
        whole = replace(
            planned,
            buses=replace(planned.buses, load_mvar=own.buses.load_mvar * growth),
            generators=replace(planned.generators, **kept),
            left_out=own.left_out,
            source=own.source.extended(
                len(self.wind.bus), len(planned.branches.tap) - len(own.branches.tap)
            ),
        )
        return self._with_caveats(whole)

    def _with_caveats(self, whole: Network) -> Network:
        """Notes how the time series of the network's file fall short of a stage's network."""
        own, source, count = self.network, whole.source, len(self.network.generators.bus)
        pairs = (
            (whole.buses.load_mw, own.buses.load_mw),
            (whole.generators.min_mw[:count], own.generators.min_mw),
            (whole.generators.max_mw[:count], own.generators.max_mw),
        )
        is_scaled = own.source.is_scaled or not all(np.allclose(*pair, 1e-12, 0) for pair in pairs)
        notes = []
        if len(self.wind.bus) and source.operation and source.operation.hour_count > 1:
            text = (
                "the plan's wind farms have no time series, so they have rated wind in every hour"
            )
            notes.append(Note(f"{own.file}: {text}", Data.HOURS))
        return replace(
            whole,
            left_out=(*whole.left_out, *(note.text for note in notes)),
            source=replace(source, is_scaled=is_scaled, notes=(*source.notes, *notes)),
        )

    def output_growth(self, stage: int) -> Floats:
        """Returns the factor on each generator's maximum output, or 1 where that is 0 or none."""
        max_mw = self.network.generators.max_mw
        is_sized = np.isfinite(max_mw) & (max_mw != 0)
        return np.divide(self.max_output_mw[stage], max_mw, np.ones(len(max_mw)), where=is_sized)

    def _as_read(self, network: Network) -> Self:
        """Returns the case with this snapshot of its network, under the same growth."""
        kept_mw, max_mw = network.non_load_mva().real, network.generators.max_mw
        growth = 1 if self.load_growth is None else self.load_growth
        shape, stages = self.load_mw.shape, range(self.rules.stages)
        load_mw = np.broadcast_to(growth * (network.buses.load_mw - kept_mw) + kept_mw, shape)
        grown_mw = max_mw * np.array([*map(self.output_growth, stages)])
        output_mw = np.where(max_mw == self.network.generators.max_mw, self.max_output_mw, grown_mw)
        return replace(
            self, network=network, held_network=None, load_mw=load_mw, max_output_mw=output_mw
        )

    def kinds_at(self, stage: int, plan: Plan) -> Ints:
        """Returns the kind of each branch in service in `network_at(stage, plan)`."""
        kept = self.circuits.kind_of_branch(self._kept(stage, plan))
        return np.append(kept, self._built(stage, plan))

    def _branches_at(self, stage: int, plan: Plan) -> Branches:
        branches = self.network.branches
        in_service = np.isin(np.arange(len(branches.x_pu)), self._kept(stage, plan))
        new = self.circuits.lines.take(self._built(stage, plan))
        return replace(branches, in_service=in_service).followed_by(new)

    def _kept(self, stage: int, plan: Plan) -> Ints:
        retired = zip(self.circuits.retirable_rows, plan.retired[: stage + 1].sum(0), strict=True)
        gone = [row - 1 for rows, count in retired for row in rows[:count]]
        return np.setdiff1d(self.network.live_branches(), np.array(gone, dtype=int))

    def _built(self, stage: int, plan: Plan) -> Ints:
        kinds = np.tile(np.arange(len(self.circuits)), stage + 1)
        return np.repeat(kinds, plan.built[: stage + 1].ravel())
