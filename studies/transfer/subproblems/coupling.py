"""How far the controls after an outage may be from those before it."""

from dataclasses import replace

import numpy as np

from ....instances.arrays import Floats
from ....instances.transfer.transfer_file import TransferCase
from ....models.ac.grid import AcGrid, AcState
from .scheme import Point


class Coupling:
    """The limits on corrective control. With preventive security, no control may move at all."""

    def __init__(self, case: TransferCase, grid: AcGrid) -> None:
        rules = case.rules
        self.is_preventive = rules.security == "preventive"
        is_redispatch_limited = rules.move_after_outage_mw < np.inf and not grid.holds_outputs
        has_settings = bool(case.sites) or not rules.fixed_voltages
        self.exists = is_redispatch_limited or (self.is_preventive and has_settings)
        """Whether any control of an outage's state depends on the intact network's."""
        self.move_pu = rules.move_after_outage_mw / case.network.base_mva / _largest_shares(grid)
        """The most by which each station's output may move."""

    def applied(self, intact: Point, point: Point, state: AcState) -> Point:
        """Returns an outage's point, with each control moved to within its limit from `intact`."""
        reach = intact.output_pu - self.move_pu, intact.output_pu + self.move_pu
        point = replace(point, output_pu=np.clip(point.output_pu, *reach))
        if not self.is_preventive:
            return point
        is_coupled = state.grid.min_q_pu < state.grid.max_q_pu
        scale = np.where(is_coupled, np.abs(intact.voltage) / np.abs(point.voltage), 1)
        return replace(point, voltage=point.voltage * scale, reactance_pu=intact.reactance_pu)


def _largest_shares(grid: AcGrid) -> Floats:
    """Returns, by bus, the largest share of a change in output that falls to one generator."""
    base, largest = grid.network.base_mva, np.zeros(grid.bus_count)
    first = grid.unit_outputs_mw(grid.output_pu)
    for step_pu in (1.0, -1.0):
        shares = (grid.unit_outputs_mw(grid.output_pu + step_pu) - first) / (step_pu * base)
        np.maximum.at(largest, grid.unit_bus, shares[grid.units])
    return np.where(grid.is_station, largest, 1)
