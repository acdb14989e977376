"""What can balance a state: its demand, units, wind farms and DC links.

A figure that differs from hour to hour is a matrix with a row for each. `at` picks rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats, Ints
from ...instances.network.network import Network
from ...instances.operation.operation import Links
from ..solver import Solver
from .formulations import weighted_sum

ZERO_PRICE = 1e-10

Weights = tuple[float, float]
"""The weights of shedding and of curtailment in a state's loss."""


@dataclass(frozen=True)
class _ByHour:
    def at(self, hours: int | Ints | None) -> Self:
        """Returns the figures of one hour, or of several. None stands for a case without hours."""
        if hours is None:
            return self
        taken: dict[str, Any] = {}
        for each in fields(self):
            value = getattr(self, each.name)
            if isinstance(value, _ByHour):
                taken[each.name] = value.at(hours)
            elif isinstance(value, np.ndarray) and value.ndim == 2:
                taken[each.name] = value[hours]
        return replace(self, **taken)


@dataclass(frozen=True)
class DcLinks(_ByHour):
    """DC links. Each is a unit at its from `bus`, whose output is minus its flow.

    Each of its other ends delivers `efficiency * flow - loss_mw`.
    """

    bus: Ints
    min_mw: Floats
    max_mw: Floats
    end_link: Ints
    end_bus: Ints
    efficiency: Floats
    loss_mw: Floats

    @classmethod
    def of(cls, links: Links, network: Network) -> Self:
        def series(values: Floats) -> Floats:
            return values[0] if (values == values[0]).all() else values

        positions = network.buses.positions
        return cls(
            positions(links.from_bus),
            series(-links.flow.max_mw),
            series(-links.flow.min_mw),
            links.end_link,
            positions(links.end_bus),
            series(links.efficiency),
            links.loss_mw,
        )

    @classmethod
    def none(cls) -> Self:
        rows, empty = np.empty(0, int), np.empty(0)
        return cls(rows, empty, empty, rows, rows, empty, empty)

    def write_ends(
        self, block: Any, variables: Sequence[Any], occurs: Any = 1
    ) -> list[tuple[int, Any]]:
        """Adds a variable for each end, tied to its link's output. Returns each with its bus.

        The outputs are the last of `variables`. Of several hours it writes the first.
        """
        if not len(self.bus):
            return []
        outputs, efficiency = variables[-len(self.bus) :], np.atleast_2d(self.efficiency)[0]
        block.delivered = pyo.Var(range(len(self.end_bus)))

        def link_end(_: Any, end: int) -> Any:
            drawn = float(efficiency[end]), outputs[self.end_link[end]]
            body = weighted_sum([(1, block.delivered[end]), drawn])
            return body == -float(self.loss_mw[end]) * occurs

        block.link_end = pyo.Constraint(range(len(self.end_bus)), rule=link_end)
        return list(zip(self.end_bus.tolist(), block.delivered.values(), strict=True))

    def load(self, solver: Solver, model: Any, columns: Ints, hour: int) -> None:
        """Sets an hour's efficiencies in what `write_ends` wrote for these columns."""
        if self.efficiency.ndim == 2:
            outputs = columns[-len(self.bus) :][self.end_link]
            load_efficiencies(solver, solver.rows(model.link_end), outputs, self.efficiency[hour])

    def drawn_mw(self) -> Floats:
        """Returns the most power that the links can take from the network."""
        efficiency, link = self.efficiency, self.end_link
        taken_mw = self.loss_mw - least(-efficiency, self.min_mw[..., link], self.max_mw[..., link])
        return np.maximum(taken_mw, 0).sum(axis=-1) - np.minimum(self.min_mw, 0).sum(axis=-1)


@dataclass(frozen=True)
class Resources(_ByHour):
    """The demand at each bus, and the generators, wind farms and links that can supply it.

    A *farm* is any generator whose unused output counts as curtailment.
    """

    demand_mw: Floats
    unit_bus: Ints
    min_mw: Floats
    max_mw: Floats
    farm_bus: Ints
    farm_min_mw: Floats | None = None
    links: DcLinks = field(default_factory=DcLinks.none)


@dataclass(frozen=True)
class Sources(_ByHour):
    """Sources with output limits, in this order.

    They are the `farms`, with no wind yet, the load to `shed`, the units, the negative loads to
    spill, and the `links`.
    """

    demand_mw: Floats
    bus: Ints
    least_mw: Floats
    most_mw: Floats
    farms: slice
    shed: slice
    links: DcLinks = field(default_factory=DcLinks.none)

    @classmethod
    def as_stated(cls, resources: Resources) -> Self:
        demand, links, farms = resources.demand_mw, resources.links, len(resources.farm_bus)
        by_hour = np.atleast_2d(demand)
        loads, feeds = np.flatnonzero(by_hour.max(0) > 0), np.flatnonzero(by_hour.min(0) < 0)
        farm_min_mw = np.zeros(farms) if resources.farm_min_mw is None else resources.farm_min_mw
        kinds = (
            (resources.farm_bus, farm_min_mw, 0),
            (loads, 0, np.maximum(demand[..., loads], 0)),
            (resources.unit_bus, resources.min_mw, resources.max_mw),
            # A negative load is generation, which must be curtailable if it is islanded.
            (feeds, np.minimum(demand[..., feeds], 0), 0),
            (links.bus, links.min_mw, links.max_mw),
        )
        least_mw, most_mw = (
            np.concatenate(
                [np.broadcast_to(each[at], (*demand.shape[:-1], len(each[0]))) for each in kinds],
                axis=-1,
                dtype=float,
            )
            for at in (1, 2)
        )
        bus, shed = np.concatenate([each[0] for each in kinds]), slice(farms, farms + len(loads))
        return cls(demand, bus, least_mw, most_mw, slice(farms), shed, links)

    @classmethod
    def of(cls, resources: Resources) -> Self:
        """Like `as_stated`, but no unit can give more than the total that can be drawn."""
        stated = cls.as_stated(resources)
        most_mw = np.maximum(np.minimum(stated.most_mw, cls.drawn_mw(resources)), stated.least_mw)
        most_mw[..., stated.farms] = 0
        return replace(stated, most_mw=most_mw)

    @staticmethod
    def drawn_mw(resources: Resources) -> float:
        """Returns the largest total power that loads, units and links can draw in any hour."""
        drawn_mw = np.maximum(resources.demand_mw, 0).sum(axis=-1)
        for min_mw in (resources.min_mw, resources.farm_min_mw):
            if min_mw is not None:
                drawn_mw = drawn_mw - np.minimum(min_mw, 0).sum(axis=-1)
        return float(np.max(drawn_mw + resources.links.drawn_mw()))

    def most_with(self, wind_mw: Floats) -> Floats:
        most_mw = self.most_mw.copy()
        most_mw[self.farms] = wind_mw
        return most_mw

    @property
    def withdrawal_mw(self) -> Floats:
        """The demand at each bus, with the fixed losses of the links."""
        links = self.links
        return self.demand_mw + np.bincount(links.end_bus, links.loss_mw, self.demand_mw.shape[-1])

    def injection_mw(self, supply_mw: Floats) -> Floats:
        """Returns the net injection at each bus in one hour, given each source's output."""
        size, links = len(self.demand_mw), self.links
        injection_mw = np.bincount(self.bus, supply_mw, size) - self.demand_mw
        if len(links.bus):
            taken_mw = links.efficiency * supply_mw[-len(links.bus) :][links.end_link]
            injection_mw -= np.bincount(links.end_bus, taken_mw + links.loss_mw, size)
        return injection_mw

    def per_mw(self, by_bus: Floats) -> Floats:
        """Turns the effect of 1 MW at each bus into that of 1 MW from each source.

        Both are along the last axis. A link acts at all of its ends.
        """
        effect, links = by_bus[..., self.bus], self.links
        if not len(links.bus):
            return effect
        is_own = links.end_link[:, None] == np.arange(
            len(links.bus) - len(self.bus), len(links.bus)
        )
        return effect - (by_bus[..., links.end_bus] * links.efficiency) @ is_own

    def least_loss_mw(self, price: Floats, weights: Weights, wind_mw: Floats) -> Floats:
        """Returns the least loss if each bus could buy and sell at its `price`.

        There is one for each row of `wind_mw`, which goes with that hour if there are several.
        """
        margin = -self.per_mw(price)
        margin[..., self.shed] += weights[0]
        at_farms = -price[self.bus[self.farms]]
        margin[..., self.farms] = np.maximum(at_farms - weights[1], 0)
        dispatch = least(margin, self.least_mw, self.most_mw).sum(axis=-1)
        return self.withdrawal_mw @ price + dispatch + wind_mw @ np.minimum(at_farms, weights[1])


def load_efficiencies(solver: Solver, rows: Ints, outputs: Ints, efficiency: Floats) -> None:
    """Sets the coefficient of its link's output in the `link_end` constraint of each end."""
    for end, row in enumerate(rows.tolist()):
        solver.set_coefficients(row, outputs[end : end + 1], efficiency[end : end + 1])


def least(price: Floats, low: Floats, high: Floats) -> Floats:
    """Returns the minimum of `price * x` for `low <= x <= high`. The bounds may be infinite."""
    return price * np.where(price > ZERO_PRICE, low, np.where(price < -ZERO_PRICE, high, 0))
