"""A single generator or storage unit, for the study that lets one of them feed an island."""

from math import inf
from typing import NamedTuple

from .origin import Element


class Unit(NamedTuple):
    """A generator or a storage unit at a bus number. Power is positive where the unit gives it."""

    element: Element | None
    """What it is in the tool that the network came from, if anything."""
    bus: int
    output_mva: complex = 0j
    """Its set-point."""
    min_mw: float = -inf
    max_mw: float = inf
    min_mvar: float = -inf
    max_mvar: float = inf
    voltage_pu: float = 1.0
    generator: int | None = None
    """Its row index, if it is one of the network's generators."""
