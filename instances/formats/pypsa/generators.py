"""Converts PyPSA's generators: their range as in its OPF, their control as in its power flow."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.notes import Data
from .branches import Grid
from .hourly import by_bus
from .tables import ROUNDING, Capacity, Snapshot, is_outside

_OVER_TIME = ("ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max")
OUT_OF_RANGE = "p_set fixes the output, though it is out of range and optimize finds no dispatch"
ONLY_IN_POWER_FLOW = "p_set holds only in a power flow, and not in a study"
ALWAYS_ON = "these are always on, though committable"


@dataclass(frozen=True, eq=False)
class Slacks:
    """The slack generators. One keeps its range, despite a p_set, if it alone can cover the losses.

    The balance then fixes its output in a DC OPF, at p_set if PyPSA's is feasible.
    """

    is_slack: Bools
    island: Ints
    """That of each bus."""
    is_unrated: bool
    """Whether the network was made for a power flow, so that a slack always keeps its range."""

    def keep_range(self, buses: Ints, has_set_point: Bools, is_free: Bools, at: Ints) -> Bools:
        """Returns which do so in each hour, given what `is_free` to vary `at` some buses."""
        if not (chosen := self.is_slack & has_set_point).any() or self.is_unrated:
            return chosen
        helpers = by_bus(is_free.astype(float), self.island[at], len(self.island))
        return chosen & (helpers[:, self.island[buses]] == 0)


def output_range(low: Floats, high: Floats, sign: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Returns the least and the most output, from `p_min_pu` and `p_max_pu`."""
    # A time series of availability may fall below the minimum by a rounding error.
    if (is_turned := (low > high) & (low - high < ROUNDING)).any():
        low, high = np.where(is_turned, high, low), np.where(is_turned, low, high)
    first, second = (sign * each * np.where(each == 0, 0, size) for each in (low, high))
    if (sign > 0).all():
        return first, second
    return np.where(sign > 0, first, second), np.where(sign > 0, second, first)


class Generators:
    """The generators of a network, with the slack generator that PyPSA picks in each island."""

    def __init__(self, snapshot: Snapshot, grid: Grid) -> None:
        self._snapshot, self._grid = snapshot, grid
        self._table = table = snapshot.tables["generators"]
        self._bus, self._control = table.buses(), table.texts("control")
        self._island = grid.island[self._bus]
        self._is_slack = self._first_of_islands(table.is_active)
        self.slacks = Slacks(self._is_slack, grid.island, bool(grid.is_unrated))
        self._regulates = self._is_slack | np.isin(self._control, ["PV", "Slack"])

    def bus_types(self) -> Ints:
        """Returns MATPOWER's type of each bus."""
        types = np.ones(len(self._grid.island), int)
        types[self._bus[self._regulates & self._table.is_active]] = 2
        types[self._bus[self._is_slack]] = 3
        return types

    def add(self, bus_numbers: Ints) -> Bools:
        """Adds the generators to the network, and returns whether p_set fixes each."""
        table, snapshot, regulates = self._table, self._snapshot, self._regulates
        sign = table.numbers("sign", Data.OUTPUT_LIMITS, placeholder=1)
        table.flag("sign is 0", sign == 0, Data.OUTPUT_LIMITS)
        sign[sign == 0] = 1
        nominal = table.numbers("p_nom", Data.OUTPUT_LIMITS, is_limit=True)
        capacity = Capacity(snapshot, table, "p_nom", nominal)
        is_committable = table.flags("committable", Data.COSTS)
        capacity.warn()
        self._warn_of_time_coupling(is_committable)

        set_point = table.numbers("p_set", Data.OUTPUT_LIMITS, unset=np.nan)
        set_mw = sign * set_point
        is_off = is_committable & (set_mw == 0)
        least, most = self._range(sign, capacity.size)
        is_fixed = self._is_fixed(set_mw, least == most)
        table.warn(
            OUT_OF_RANGE,
            is_fixed & is_outside(set_mw, least, most) & ~is_off & ~capacity.is_extendable,
            Data.OUTPUT_LIMITS | Data.HELD_DEVICES,
        )
        mvar = sign * table.numbers("q_set", Data.AC, unset=0)
        holds_voltage = self.bus_types() > 1
        voltage_pu = snapshot.buses.numbers(
            "v_mag_pu_set", Data.AC, placeholder=1, where=holds_voltage
        )
        snapshot.built.add(
            "gen",
            table.elements(),
            GEN_BUS=bus_numbers[self._bus],
            PG=sign * np.nan_to_num(set_point),
            QG=mvar,
            QMAX=np.where(regulates, np.inf, mvar),
            QMIN=np.where(regulates, -np.inf, mvar),
            VG=voltage_pu[self._bus],
            GEN_STATUS=table.is_active,
            PMAX=np.where(is_fixed, set_mw, most),
            PMIN=np.where(is_fixed, set_mw, least),
        )
        is_on = is_committable & ~is_off
        costs = (
            table.numbers("marginal_cost_quadratic", Data.COSTS, unset=0) / sign**2,
            table.numbers("marginal_cost", Data.COSTS) / sign,
            np.where(is_on, table.numbers("stand_by_cost", Data.COSTS, unset=0, where=is_on), 0),
        )
        snapshot.built.costs = [[2, 0, 0, 3, *each] for each in zip(*costs, strict=True)]
        self._warn_of_controls()
        return is_fixed

    def _first_of_islands(self, is_eligible: Bools) -> Bools:
        """Marks each island's first generator whose control is Slack, or else its first."""
        order = np.argsort(self._control != "Slack", kind="stable")
        order = order[is_eligible[order]]
        is_first = np.zeros(len(is_eligible), bool)
        is_first[order[np.unique(self._island[order], return_index=True)[1]]] = True
        return is_first

    def _range(self, sign: Floats, size_mw: Floats) -> tuple[Floats, Floats]:
        low, high = (
            self._table.numbers(key, Data.OUTPUT_LIMITS, placeholder=usual, is_limit=True)
            for key, usual in (("p_min_pu", 0), ("p_max_pu", 1))
        )
        return output_range(low, high, sign, size_mw)

    def _is_fixed(self, set_mw: Floats, has_no_range: Bools) -> Bools:
        """Returns whether p_set fixes each output, while links and storage are held."""
        table, has_set_point = self._table, ~np.isnan(set_mw)
        is_free = table.is_active & ~has_set_point & ~has_no_range
        (balances,) = self.slacks.keep_range(
            self._bus, has_set_point[None], is_free[None], self._bus
        )
        table.warn(
            ONLY_IN_POWER_FLOW,
            balances,
            # Released checkpoints hash this warning only for an output other than 0.
            Data.HELD_DEVICES | (Data.BASIC if set_mw[balances].any() else Data.ONE_SNAPSHOT),
        )
        table.warn(
            "p_set fixes the output of these slack generators, as in optimize but not in pf",
            self._is_slack & has_set_point & ~balances,
            Data.AC,
        )
        return has_set_point & ~balances

    def _warn_of_time_coupling(self, is_committable: Bools) -> None:
        table = self._table
        table.warn(ALWAYS_ON, is_committable, Data.HELD_DEVICES)
        table.warn(
            "limits on ramps and energy are left out", table.states(*_OVER_TIME), Data.HELD_DEVICES
        )
        table.warn(
            "limits on ramps at start-up and shut-down are left out",
            table.states("ramp_limit_start_up", "ramp_limit_shut_down", other_than=1),
            Data.OUTPUT_LIMITS | Data.HELD_DEVICES,
        )

    def _warn_of_controls(self) -> None:
        table = self._table
        table.warn(
            "these are the slack of their island, where pf and lpf pick an inactive generator",
            self._is_slack & ~self._first_of_islands(np.ones_like(table.is_active)),
            Data.BASIC,
        )
        types = self.bus_types()
        has_control = np.isin(np.arange(len(types)), self._bus[self._regulates])
        self._snapshot.buses.warn(
            "these hold no voltage, though pf lets an inactive generator hold it",
            has_control & (types == 1),
            Data.AC,
        )
        table.warn(
            "an island has one slack, as in pf, so these are no source of their own",
            (self._control == "Slack") & (types[self._bus] != 3),
            Data.SWITCHES,
        )
