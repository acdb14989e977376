"""A dispatch over one or more hours, with its prices: what a model returns and a checker reads."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from ...instances.network.network import Network
from ...instances.operation.operation import Operation


class ByOutage(NamedTuple):
    """Values that hold after an outage. Each has the row of its hour, a lost line and an index."""

    hour: Ints
    outage: Ints
    element: Ints
    value: Floats

    @classmethod
    def of(cls, entries: Sequence[tuple[int, int, int, float]] = ()) -> "ByOutage":
        hour, outage, element, value = np.array(entries, float).reshape(-1, 4).T
        return cls(hour.astype(int), outage.astype(int), element.astype(int), value)

    @classmethod
    def joined(cls, parts: Sequence["ByOutage"]) -> "ByOutage":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Bools | Ints) -> "ByOutage":
        return ByOutage(*(column[chosen] for column in self))  # type: ignore[arg-type]

    def summed(self) -> "ByOutage":
        """Returns one entry for each hour, outage and element, in that order, without zeros."""
        keys, at = np.unique(np.column_stack(self[:3]), axis=0, return_inverse=True)
        total = np.bincount(at.ravel(), self.value, len(keys)).astype(float)
        return ByOutage(keys[:, 0], keys[:, 1], keys[:, 2], total).take(total != 0)


@dataclass(frozen=True)
class Schedule:
    """Matrices with a row for each hour, which is NaN for an hour that has no dispatch.

    Columns are all buses, or the generators, lines, links or storage in service, in file order.
    Prices are per MWh. A dual is the change in cost if the binding limit rises by 1 MW.
    """

    output_mw: Floats
    shed_mw: Floats
    link_mw: Floats
    discharge_mw: Floats
    charge_mw: Floats
    spill_mw: Floats
    stored_mwh: Floats
    flow_mw: Floats
    energy: Floats
    congestion: Floats
    loss: Floats
    limit_dual: Floats
    storage_value: Floats
    """What one more MWh in storage would save."""
    ramp_dual: Floats
    link_ramp_dual: Floats
    outage_dual: ByOutage
    """The dual of a line's limit after an outage."""
    redispatch_mw: ByOutage
    """The corrective change of each generator, or of each link, which count on from those."""
    redispatch_price: ByOutage
    """The dual of an island's balance in that change, by its reference bus."""

    @classmethod
    def filled(cls, network: Network, operation: Operation, value: float = 0.0) -> Self:
        """Returns a schedule with this value everywhere."""
        counts = {
            "output_mw ramp_dual": len(network.live_generators()),
            "shed_mw energy congestion loss": len(network.buses.number),
            "link_mw link_ramp_dual": len(operation.links.from_bus),
            "discharge_mw charge_mw spill_mw stored_mwh storage_value": len(operation.storage.bus),
            "flow_mw limit_dual": len(network.live_branches()),
        }
        hours = len(operation.hours.number)
        matrices: dict[str, Any] = {
            name: np.full((hours, count), value) if value else np.zeros((hours, count))
            for names, count in counts.items()
            for name in names.split()
        }
        none = ByOutage.of()
        return cls(**matrices, outage_dual=none, redispatch_mw=none, redispatch_price=none)

    @classmethod
    def joined(cls, parts: Sequence["Schedule"]) -> Self:
        """Returns the hours of these schedules, one after the other."""
        firsts = np.cumsum([0, *map(len, parts)]).tolist()
        columns: dict[str, Any] = {}
        for name in (each.name for each in fields(cls)):
            own = [getattr(part, name) for part in parts]
            if isinstance(own[0], ByOutage):
                moved = (e._replace(hour=e.hour + n) for e, n in zip(own, firsts, strict=False))
                columns[name] = ByOutage.joined(list(moved))
            elif any(each.any() for each in own):
                columns[name] = np.concatenate(own)
            else:  # which takes no memory
                columns[name] = np.zeros((firsts[-1], own[0].shape[1]))
        return cls(**columns)

    def __len__(self) -> int:
        return len(self.energy)

    @property
    def lmp(self) -> Floats:
        return self.energy + self.congestion + self.loss

    def take(self, rows: Ints) -> Self:
        """Returns the hours in these rows."""
        new_row = np.full(len(self), -1)
        new_row[rows] = np.arange(len(rows))
        taken: dict[str, Any] = {}
        for name, own in vars(self).items():
            if isinstance(own, ByOutage):
                taken[name] = own._replace(hour=new_row[own.hour]).take(new_row[own.hour] >= 0)
            else:
                taken[name] = own[rows]
        return replace(self, **taken)
