"""The branch flow model in Pyomo, with each squared current bounded below by tangent cuts.

Every true power flow satisfies these constraints, so the MILP's bound is valid for the feeder. Each
arc has its own copy of the voltage, which is zero unless the arc is in use. The cuts are then
perspective cuts, so a half-closed switch does not halve a loss.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import ConstraintList, NonNegativeReals, Var, quicksum

from ...instances.arrays import Bools, Complexes, Floats
from ...instances.restore.feeder import Feeder
from .parallel_arcs import ParallelArcs
from .parallels import Parallels
from .radiality import Radiality
from .sweep import Flow

SMALL_CURRENT = 1e-2
"""The smallest current bound, in mean loads. A smaller one's square is too tiny a coefficient."""
_SAME_SLOPE, _LEAST_SLOPE = 3e-4, 1e-3
_LEAST_WEIGHT_SHARE = 1e-2
_GRID_RATIO, MAX_GRID_ROWS = 1.5, 20_000


def is_tethered(feeder: Feeder) -> Bools:
    """Returns the nodes whose load only a bank can supply, so that they need a path to one."""
    drawn_pu = feeder.nodes.load_pu, feeder.nodes.shunt_pu, feeder.links.end_shunt_pu
    return (feeder.nodes.load_pu.real > 0) & all((each.real >= 0).all() for each in drawn_pu)


def mean_load_pu(feeder: Feeder) -> float:
    """Returns the mean size of the loads, each at its greatest, or 1 if there are none."""
    sizes = feeder.most_load_pu
    return float(sizes[sizes > 0].mean()) if sizes.any() else 1.0


class BranchFlow(ABC):
    """Base class of the branch flow models. Powers and currents are scaled by the mean load.

    That suits the solver, whatever the feeder's base. `heat` is an arc's squared current times its
    `weight`, which is roughly its impedance. Without `parallel`, only the tree's arcs carry power.
    The `faulted` links are open at both ends.

    One of several load levels has its variables on its own `block`, and takes the common `unit_pu`.
    A feeder with `levels` stands for their mean, so the bounds on currents cover each of them.
    """

    loss_pu: Any
    has_split_heat = False
    """Whether P² and Q² have tangent cuts of their own, which makes the LP very degenerate."""
    _most_slope: Floats

    def __init__(
        self,
        tree: Radiality,
        feeder: Feeder,
        parallel: ParallelArcs | None = None,
        faulted: Sequence[int] = (),
        block: Any = None,
        unit_pu: float | None = None,
    ) -> None:
        none = np.zeros(len(feeder.links.start), dtype=bool)
        self.parallel = parallel or ParallelArcs(tree, Parallels(feeder.links, none), none)
        self.tree, self.feeder, self.faulted = tree, feeder, faulted
        self.model = tree.model if block is None else block
        self.arcs, self.in_use = self.parallel.arcs, self.parallel.in_use
        self.unit_pu = unit_pu or mean_load_pu(feeder)
        self.load = feeder.nodes.load_pu / self.unit_pu
        link_pu, own_pu = feeder.links.impedance_pu[self.arcs.link], feeder.nodes.r_pu
        self.impedance = (link_pu + own_pu[self.arcs.head]) * self.unit_pu
        size = np.abs(self.impedance)
        floor = _LEAST_WEIGHT_SHARE * size.mean() if size.any() else 1.0
        self.weight: list[float] = np.maximum(size, floor).tolist()
        self._slopes: list[list[complex]] = [[] for _ in self.weight]
        model, each = self.model, range(len(self.arcs))
        model.flow, model.sent = Var(each), Var(each, within=NonNegativeReals)
        model.heat = Var(each, within=NonNegativeReals)
        model.voltage = Var(self.arcs.nodes, within=NonNegativeReals)
        model.physics, model.tangents = ConstraintList(), ConstraintList()
        shares = (self.unit_pu * self.impedance.real / self.weight).tolist()
        self.loss_pu = quicksum(share * model.heat[arc] for arc, share in enumerate(shares))
        self.write()

    @abstractmethod
    def write(self) -> None: ...

    @abstractmethod
    def slopes(self, flow: Flow) -> Complexes:
        """Returns, by forest position, the point of the tangent cut that is exact for this flow."""

    @abstractmethod
    def plane(self, arc: int, slope: complex) -> Any:
        """Returns a linear underestimator of the arc's squared current."""

    def add_tangent(self, arc: int, slope: complex) -> list[Any]:
        """Adds a tangent cut and returns it, unless it is nearly flat or nearly a duplicate."""
        known, size = self._slopes[arc], abs(slope)
        if size < _LEAST_SLOPE or any(abs(slope - each) <= _SAME_SLOPE * size for each in known):
            return []
        known.append(slope)
        plane = self.weight[arc] * self.plane(arc, slope)
        return [self.model.tangents.add(self.model.heat[arc] >= plane)]

    def add_tangents_at(self, flow: Flow) -> list[Any]:
        """Adds and returns the tangent cuts that make this configuration's losses exact."""
        (used,) = np.nonzero(self.tree.arcs.used_by(flow.forest))
        slopes = self.slopes(flow)[flow.forest.position[self.arcs.head[used]]]
        pairs = zip(used.tolist(), slopes.tolist(), strict=True)
        return [row for arc, slope in pairs for row in self.add_tangent(arc, slope)]

    def add_grid(self) -> list[Any]:
        """Adds tangent cuts across each arc's range, at the power factors of load and generation.

        Dead ends are skipped: their currents hardly vary, so the cuts of any one flow suffice.
        """
        (looped,) = np.nonzero(~self.arcs.is_dead_end)
        sizes, gives = np.abs(self.load), self.load.real < 0
        totals = complex(self.load[~gives].sum()), complex(self.load[gives].sum())
        directions = [total / abs(total) for total in totals if abs(total) > sizes.sum() / 10]
        least = np.maximum(sizes[self.arcs.head[looped]], 1) / 2
        spans = np.log(np.maximum(self._most_slope[looped] / least, 1))
        step = max(np.log(_GRID_RATIO), len(directions) * spans.sum() / MAX_GRID_ROWS)
        return [
            row
            for direction in directions
            for arc, first, span in zip(looped.tolist(), least, spans, strict=True)
            for size in (first * np.exp(np.arange(step / 2, span, step))).tolist()
            for row in self.add_tangent(arc, size * direction)
        ]

    def _copy_voltages(self, least: Floats, most: Floats, both_ways: bool) -> None:
        """Makes `sent` the tail voltage of an arc in use. Only `both_ways` bounds it from below.

        Where only lower voltage limits matter, too low a copy does no harm.
        """
        model, lit, rows = self.model, self.tree.lit, self.model.physics
        for arc, tail in enumerate(self.arcs.tail.tolist()):
            sent, feeds, low, high = model.sent[arc], self.in_use[arc], least[tail], most[tail]
            rows.add(sent <= high * feeds)
            rows.add(sent <= model.voltage[tail] - low * (lit[tail] - feeds))
            if both_ways:
                rows.add(sent >= low * feeds)
                rows.add(sent >= model.voltage[tail] - high * (lit[tail] - feeds))

    def _leaving(self, variable: Any, node: int) -> Any:
        return quicksum(variable[arc] for arc in self.arcs.out_of[node])
