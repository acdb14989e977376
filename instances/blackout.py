"""The units and the loads that a blackout has left. Power is in any one unit, time in minutes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Restart:
    min_start_min: float
    cold_start_min: float = 0
    cooling_per_min: float = 0
    idle_min: float = 0
    """From the trip until its start-up begins."""
    tripped_ago_min: float = 0


@dataclass(frozen=True)
class Unit:
    name: str
    ramp_per_min: float
    rated: float
    output: float = 0
    restart: Restart | None = None


@dataclass(frozen=True)
class CostInterval:
    """A unit of load costs a + bt + ct² if it returns after t minutes, with t below `until_min`."""

    until_min: float
    a: float
    b: float
    c: float


@dataclass(frozen=True)
class CostClass:
    share: float
    intervals: tuple[CostInterval, ...]


@dataclass(frozen=True)
class Load:
    name: str
    size: float
    classes: tuple[CostClass, ...]
    levels: tuple[int, ...]
    """Its level in each grouping by block priority. The lowest returns first."""
    priority: float
    cold_load_factor: float
    after: tuple[int, ...]
    """The loads that must return before it, by position."""

    @property
    def demand(self) -> float:
        """What it draws once it is back."""
        return self.size * self.cold_load_factor
