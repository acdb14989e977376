"""Sources and sinks of several buses: areas, sets, and groups with participation factors."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    PlainSerializer,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from ..arrays import Floats, Ints
from ..errors import list_some, raise_if_any, suggest
from ..files.schema import Bus, Name, NonNegative, Schema, as_numbers
from ..files.study_file import StudyFile
from ..network.names import Names
from ..network.network import Network

_AREA = re.compile(r"(?i)area[ _]?([+-]?\d{1,15})")
_NUMBER = re.compile(r"\s*[+-]?[\d.]*\s*")


def is_group_name(value: Any, names: Names | None) -> bool:
    """Whether the end of a pair is a text that is neither the number nor the name of a bus."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return False
    return names is None or not names.knows("bus", value)


def group_name(text: str) -> str:
    """Returns a group's name as a result states it: `Area2` is `area 2`."""
    found = _AREA.fullmatch(text := " ".join(text.split()))
    return f"area {int(found[1])}" if found else text


def _bus_or_group(value: Any, as_bus: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if isinstance(value, list | tuple) and value:
        numbers = list(map(as_bus, value))
        return "+".join(map(str, numbers)) if numbers[1:] else numbers[0]
    return group_name(value) if is_group_name(value, info.context) else as_bus(value)


End = Annotated[Bus, WrapValidator(_bus_or_group), PlainSerializer(lambda end: end)]
"""A source or a sink: a bus's number, or else the text that names a group of buses."""


class GroupRow(Schema):
    group: Annotated[Name, AfterValidator(group_name)]
    bus: Bus
    factor: NonNegative = 1


@dataclass(frozen=True, eq=False)
class BusGroup:
    """Buses, by index, that each take a fixed share of a transfer. The shares add up to 1."""

    name: str
    buses: Ints
    shares: Floats
    area: int | None = None


class GroupReader:
    """Finds the buses that a name stands for: `area 2`, `3+7`, or a name in `bus_groups`."""

    def __init__(self, study: StudyFile, network: Network, position: dict[int, int]) -> None:
        """`position` has the index of each bus in service, by its number."""
        self._names, self._network, self._position = study.names, network, position
        self._factors: dict[str, dict[int, float]] = {}
        table, problems, seen = study.table("bus_groups", GroupRow), [], set()
        weighted = {row.group for row in table.rows if "factor" in row.model_fields_set}
        for place, row in table.located():
            factors = self._factors.setdefault(row.group, {})
            if not is_group_name(row.group, study.names):
                problems.append(f"{place}: the group '{row.group}' could be taken for a bus")
            elif row.bus not in position:
                problems.append(f"{place}: bus {row.bus} is no bus in service")
            elif (row.group, row.bus) in seen:
                problems.append(f"{place}: bus {row.bus} is listed twice in '{row.group}'")
            elif row.group in weighted and "factor" not in row.model_fields_set:
                problems.append(f"{place}: 'factor' is missing, though '{row.group}' has others")
            else:
                factors[position[row.bus]] = row.factor
            seen.add((row.group, row.bus))
        raise_if_any(problems)

    @property
    def listed(self) -> list[str]:
        """The names in the table `bus_groups`."""
        return list(self._factors)

    def group(self, name: str, is_source: bool) -> BusGroup:
        """Raises ValueError if the name stands for no buses."""
        factors, area = np.zeros(len(self._network.buses.number)), None
        if name in self._factors:
            factors[list(self._factors[name])] = list(self._factors[name].values())
            if not factors.any():
                raise ValueError(f"the factors of '{name}' are all 0")
        elif found := _AREA.fullmatch(name):
            area = int(found[1])
            factors = self._of_area(area, is_source)
        elif "+" in name:
            numbers = [self._bus(part) for part in as_numbers(name.split("+"))]
            if len(set(numbers)) < len(numbers):
                raise ValueError(f"'{name}' lists a bus twice")
            name = "+".join(map(str, numbers))
            factors[[self._position[number] for number in numbers]] = 1
        else:
            raise ValueError(self._unknown(name))
        buses = np.flatnonzero(factors)
        factors = factors / factors.max()  # or their sum could overflow
        return BusGroup(name, buses, factors[buses] / factors.sum(), area)

    def _of_area(self, area: int, is_source: bool) -> Floats:
        """A source's factors are its generators' capacities, and a sink's are its loads."""
        buses, units = self._network.buses, self._network.generators
        if not (is_inside := buses.in_service & (buses.area == area)).any():
            areas = list_some(np.unique(buses.area[buses.in_service]).tolist())
            raise ValueError(
                f"no bus in service is in area {area}; the areas are {areas}, and the column "
                "'area' of the table 'buses' sets others"
            )
        factors = buses.load_mw.clip(0)
        if is_source:
            live = self._network.live_generators()
            size_mw = np.where(np.isfinite(units.max_mw), units.max_mw, units.output_mw).clip(0)
            factors = np.bincount(buses.positions(units.bus[live]), size_mw[live], len(factors))
        if not factors[is_inside].any():
            what = "generating capacity" if is_source else "load"
            raise ValueError(
                f"area {area} has no {what} to share the transfer by; give its buses and their "
                "factors in the table 'bus_groups'"
            )
        return factors * is_inside

    def _bus(self, part: int | str) -> int:
        number = self._names.number("bus", part) if self._names else part
        if number not in self._position:
            raise ValueError(f"bus {str(number).strip() or repr('')} is no bus in service")
        return number

    def _unknown(self, name: str) -> str:
        if hint := suggest(name, self._factors):
            return f"no bus or group has the name '{name:.60}'{hint}"
        cause = f"no bus has the name '{name:.60}'"
        try:
            if self._names:  # its message suggests the nearest name
                self._names.number("bus", name)
        except ValueError as error:
            cause = str(error)
        return f"{cause}; for several buses, write 'area 2', 3+7 or a name in 'bus_groups'"
