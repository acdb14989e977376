"""What the transfer models share: the transfers, their total as the objective, and redispatch."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats, Ints
from ...instances.transfer.pairs import Ends, Pairs
from .grid import AcState


def can_wheel(zones: Ints, source: Ints | int, sink: Ints | int) -> Any:
    """Whether source and sink are in the same zone, and it is not the de-energised zone -1."""
    return (zones[source] == zones[sink]) & (zones[source] >= 0)


def limit_redispatch(intact: Any, block: Any, state: AcState, most: float) -> None:
    """Keeps each generator's output in `block` within `most` of that in the `intact` block.

    Both blocks have an `output` by bus, in the unit of `most`. A reference bus is not limited.
    """
    for bus, count in Counter(state.grid.unit_bus.tolist()).items():
        if most < np.inf and not state.is_reference[bus]:
            block.laws.add((-count * most, block.output[bus] - intact.output[bus], count * most))


class Wheeling:
    """The transfer variables, in MW. `entering` is their net injection at each bus."""

    def __init__(
        self, model: Any, pairs: Pairs, zones: Ints, reach_mw: Floats, is_relaxed: bool = False
    ) -> None:
        """`reach_mw` bounds each bus's transfer. If `is_relaxed`, an end may span many buses."""
        self._model, self._pairs, each = model, pairs, range(len(pairs.min_mw))
        model.transfer = pyo.Var(each, bounds=lambda _, k: (pairs.min_mw[k], pairs.max_mw[k]))
        model.total = pyo.Objective(expr=pyo.quicksum(model.transfer.values()), sense=pyo.maximize)
        model.wheeling = pyo.ConstraintList()
        self.entering: list[Any] = [0] * len(zones)
        for transfer, pair in zip(model.transfer.values(), pairs.given, strict=False):
            for end, sign in zip(pair, (1, -1), strict=True):
                for bus, share in pairs.shares(end).items():
                    self.entering[bus] += sign * share * transfer
            if not pairs.are_joined(pair, zones):
                model.wheeling.add(transfer <= 0)
        if not pairs.given:
            self._choose_ends(zones, reach_mw, pyo.UnitInterval if is_relaxed else pyo.Binary)

    def read(self, values: Callable[[Any], dict[Any, float]]) -> tuple[tuple[Ends, ...], Floats]:
        """Returns the pairs and their transfers. `values` reads a variable's values."""
        transfers = np.array(list(values(self._model.transfer).values()))
        if self._pairs.given:
            return self._pairs.given, transfers
        ends = {(k, sign): bus for (k, sign, bus), on in values(self._model.is_end).items() if on}
        return tuple((ends[k, 1], ends[k, -1]) for k in range(len(transfers))), transfers

    def _choose_ends(self, zones: Ints, reach_mw: Floats, domain: Any) -> None:
        model, pairs, add = self._model, self._pairs, self._model.wheeling.add
        sides = {1: pairs.sources, -1: pairs.sinks}
        ends = [(k, sign, bus) for k in model.transfer for sign in sides for bus in sides[sign]]
        model.is_end = pyo.Var(ends, domain=domain)
        model.amount = pyo.Var(ends, domain=pyo.NonNegativeReals)
        at_bus: dict[int, Any] = {}
        in_zone: dict[tuple[int, int], Any] = {}
        for k, sign, bus in ends:
            amount, is_end, zone = (
                model.amount[k, sign, bus],
                model.is_end[k, sign, bus],
                zones[bus],
            )
            most = min(reach_mw[bus], pairs.max_mw[k]) if zone >= 0 else 0
            if most < np.inf:
                add(amount <= most * is_end)
            self.entering[bus] += sign * amount
            at_bus[bus] = at_bus.get(bus, 0) + is_end
            in_zone[k, zone] = in_zone.get((k, zone), 0) + sign * amount
        for total in at_bus.values():
            add(total <= 1)
        for total in in_zone.values():
            add(total == 0)
        for k, transfer in model.transfer.items():
            for sign, buses in sides.items():
                add(pyo.quicksum(model.is_end[k, sign, bus] for bus in buses) == 1)
            add(pyo.quicksum(model.amount[k, 1, bus] for bus in pairs.sources) == transfer)
            if k:  # break the symmetry between pairs
                add(transfer <= model.transfer[k - 1])
