"""The load levels of a feeder: all that varies from one of its hours to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Complexes, Floats
from ..network.units import Unit
from ..operation.operation import Hourly, Hours


@dataclass(frozen=True, eq=False)
class LoadLevels(Hourly):
    """Each matrix has a row for each level. A level's weight is the hours that it counts for."""

    hours: Hours
    load_pu: Complexes
    demand: Floats
    """By node, like `load_pu`. Both are as in `Nodes`."""
    capacity_pu: Floats
    """By bank, without the grid-forming units."""
    units: tuple[Unit, ...]
    """The grid-forming units as the study states them. The other matrices have a column each."""
    set_point_mva: Complexes
    min_mw: Floats
    max_mw: Floats

    def __len__(self) -> int:
        return len(self.load_pu)

    @property
    def peak(self) -> int:
        """The row of the level with the greatest load, net of generation."""
        return int(self.load_pu.real.sum(axis=1).argmax())

    @property
    def total_hours(self) -> float:
        return float(self.hours.weight.sum())

    def mean(self, values: Any) -> Any:
        """Returns the weighted mean of values by level, or the plain one if no level has weight."""
        weight = self.hours.weight if self.hours.weight.any() else np.ones(len(self))
        counts = weight > 0  # since a limit may be infinite
        return weight[counts] / weight.sum() @ np.asarray(values)[counts]

    def mean_units(self) -> tuple[Unit, ...]:
        """Returns the grid-forming units with their mean set-points and limits."""
        columns = (self.mean(e).tolist() for e in (self.set_point_mva, self.min_mw, self.max_mw))
        return tuple(
            unit._replace(output_mva=output, min_mw=least, max_mw=most)
            for unit, output, least, most in zip(self.units, *columns, strict=True)
        )
