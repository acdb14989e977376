"""The generators and loads after a blackout. Power is in any one unit, and time in minutes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Restart:
    min_start_min: float
    cold_start_min: float = 0
    cooling_per_min: float = 0
    idle_min: float = 0
    """The time from the trip until start-up begins."""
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
    """A cost of a + bt + ct² per unit of load restored after t minutes, for t below `until_min`."""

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
    """Its level in each block-priority grouping. The lowest level is restored first."""
    priority: float
    cold_load_factor: float
    after: tuple[int, ...]
    """The indices of the loads that must be restored before it."""
    cold_load_decay_min: float | None = None
    """The time constant with which its demand falls to its size. None if its demand stays."""

    @property
    def demand(self) -> float:
        """The power that it draws as it returns, including cold load pick-up."""
        return self.size * self.cold_load_factor
