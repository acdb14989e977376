"""The three tables of a network: buses, generators and branches."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..arrays import Bools, Floats, Frozen, Ints
from ..errors import list_some
from .costs import CostCurve
from .notes import Note
from .origin import Origin

_ENDLESS = 1e20


@dataclass(frozen=True, eq=False)
class Buses(Frozen):
    """The bus table, one array per column. `shunt_mw` and `shunt_mvar` are at 1 p.u. voltage."""

    origin: Origin
    number: Ints
    in_service: Bools
    is_reference: Bools
    area: Ints
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    base_kv: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats

    def positions(self, numbers: Ints) -> Ints:
        """Returns the row index of each of these bus numbers, which must exist."""
        order = np.argsort(self.number)
        return order[np.searchsorted(self.number, numbers, sorter=order)]

    def name(self, index: int | np.integer[Any]) -> str:
        """Returns what a message calls the bus in this row."""
        return self.origin.name(index, f"bus {self.number[index]}")

    def key(self, index: int | np.integer[Any]) -> str:
        """Returns a bus's number, or its name if the tool that it came from has only names."""
        elements = self.origin.elements
        is_named = elements and isinstance(elements[index].key, str) and not elements[index].part
        return str(elements[index].key if is_named else self.number[index])

    def listed(self, chosen: Bools | Ints, most: int = 8) -> str:
        """Lists some buses for a message, given a mask or row indices."""
        return list_some(map(self.key, np.arange(len(self.number))[chosen]), most)


@dataclass(frozen=True, eq=False)
class Generators(Frozen):
    """The generator table, one array per column. `bus` holds bus numbers, not row indices."""

    origin: Origin
    bus: Ints
    in_service: Bools
    output_mw: Floats
    output_mvar: Floats
    min_mw: Floats
    max_mw: Floats
    min_mvar: Floats
    max_mvar: Floats
    voltage_pu: Floats
    costs: tuple[CostCurve, ...] | None

    @classmethod
    def active_only(
        cls,
        origin: Origin,
        bus: Ints,
        in_service: Bools,
        min_mw: Floats,
        max_mw: Floats,
        costs: tuple[CostCurve, ...] | None,
    ) -> Self:
        """Creates generators with active power limits only: zero output and no reactive range."""
        zero = np.zeros(len(bus))
        return cls(origin, bus, in_service, zero, zero, min_mw, max_mw, zero, zero, zero + 1, costs)

    def name(self, index: int | np.integer[Any]) -> str:
        """Returns what a message calls the generator in this row."""
        return self.origin.name(index, f"generator {index + 1}")

    def flaws(self) -> Iterator[Note]:
        """Yields an error for each generator in service whose range is empty."""
        low, high = self.min_mw, self.max_mw
        for column, bad, cause in (
            ("min_mw", low > high, "the minimum output {} MW is above the maximum, {} MW"),
            ("max_mw", _is_endless(low, high), "the outputs {} to {} MW hold no number"),
        ):
            yield from self.origin.flaws(
                "generators", column, self.in_service & bad, cause, low, high
            )


@dataclass(frozen=True, eq=False)
class Branches(Frozen):
    """The branch table, one array per column. A missing limit is infinite, a missing tap is 1."""

    origin: Origin
    from_bus: Ints
    to_bus: Ints
    in_service: Bools
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    rating_mw: Floats
    tap: Floats
    shift_deg: Floats
    min_angle_deg: Floats
    max_angle_deg: Floats

    def name(self, index: int | np.integer[Any]) -> str:
        """Returns what a message calls the branch in this row."""
        return self.origin.name(index, f"branch {index + 1}")

    def take(self, rows: Ints) -> Self:
        columns = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "origin"}
        return replace(self, origin=Origin(self.origin.file, "circuit"), **columns)

    def followed_by(self, more: "Branches") -> Self:
        names = [f.name for f in fields(self) if f.name != "origin"]
        columns: dict[str, Any] = {n: np.append(getattr(self, n), getattr(more, n)) for n in names}
        return replace(self, **columns)

    def problems(self, buses: Buses) -> list[str]:
        return [*self.loose_ends(buses), *(note.text for note in self.flaws())]

    def loose_ends(self, buses: Buses) -> list[str]:
        """Returns an error for each branch that does not join two of these buses."""
        flag = self.origin.flag
        return [
            *flag(~np.isin(self.from_bus, buses.number), "unknown from bus {}", self.from_bus),
            *flag(~np.isin(self.to_bus, buses.number), "unknown to bus {}", self.to_bus),
            *flag(self.from_bus == self.to_bus, "joins bus {} to itself", self.to_bus),
        ]

    def flaws(self) -> Iterator[Note]:
        """Yields an error for each value that no branch can have."""
        flaws, low, high = (
            partial(self.origin.flaws, "branches"),
            self.min_angle_deg,
            self.max_angle_deg,
        )
        yield from flaws(
            "rating_mw", self.rating_mw < 0, "the rating {} is negative", self.rating_mw
        )
        yield from flaws("tap", self.tap <= 0, "the tap ratio {} is not positive", self.tap)
        for bad, cause in (
            (low > high, "the least angle {} is above the greatest, {}"),
            (_is_endless(low, high), "the angles {} to {} hold no number"),
        ):
            yield from flaws("min_angle_deg", bad, cause, low, high)


def _is_endless(low: Floats, high: Floats) -> Bools:
    return (low <= high) & ((low > _ENDLESS) | (high < -_ENDLESS))
