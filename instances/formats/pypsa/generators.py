"""Converts PyPSA's generators: their range as in its OPF, their control as in its power flow."""

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.notes import Data
from .branches import Grid
from .tables import Capacity, Snapshot

_OVER_TIME = ("ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max")
_ROUNDING = 1e-9


class Generators:
    """The generators of a network, with the slack generator that PyPSA picks in each island."""

    def __init__(self, snapshot: Snapshot, grid: Grid) -> None:
        self._snapshot, self._grid = snapshot, grid
        self._table = table = snapshot.tables["generators"]
        self._bus, self._control = table.buses(), table.texts("control")
        self._island = grid.island[self._bus]
        self._is_slack = self._first_of_islands(table.is_active)
        self._regulates = self._is_slack | np.isin(self._control, ["PV", "Slack"])

    def bus_types(self) -> Ints:
        """Returns MATPOWER's type of each bus."""
        types = np.ones(len(self._grid.island), int)
        types[self._bus[self._regulates & self._table.is_active]] = 2
        types[self._bus[self._is_slack]] = 3
        return types

    def add(self, bus_numbers: Ints) -> None:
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
        margin = _ROUNDING * (1 + np.abs(set_mw))
        is_outside = (set_mw < least - margin) | (set_mw > most + margin)
        table.warn(
            "p_set fixes the output, though it is out of range and optimize finds no dispatch",
            is_fixed & is_outside & ~is_off & ~capacity.is_extendable,
            Data.OUTPUT_LIMITS,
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
        # A time series of availability may fall below the minimum by a rounding error.
        shares = np.where(low - high < _ROUNDING, np.sort([low, high], axis=0), [low, high])
        first, second = sign * shares * np.where(shares == 0, 0, size_mw)
        return np.where(sign > 0, first, second), np.where(sign > 0, second, first)

    def _is_fixed(self, set_mw: Floats, has_no_range: Bools) -> Bools:
        """Returns whether p_set fixes each output.

        A slack generator keeps its range if nothing else could cover the losses. The balance then
        fixes its output in a DC OPF, at p_set if PyPSA's is feasible.
        """
        table, has_set_point = self._table, ~np.isnan(set_mw)
        is_free = table.is_active & ~has_set_point & ~has_no_range
        has_no_help = ~np.isin(self._island, self._island[is_free]) | self._grid.is_unrated
        balances = self._is_slack & has_set_point & has_no_help
        table.warn(
            "p_set holds only in a power flow, and not in a study",
            balances,
            # Released checkpoints hash this warning only for an output other than 0.
            None if set_mw[balances].any() else Data.BASIC,
        )
        table.warn(
            "p_set fixes the output of these slack generators, as in optimize but not in pf",
            self._is_slack & has_set_point & ~balances,
            Data.AC,
        )
        return has_set_point & ~balances

    def _warn_of_time_coupling(self, is_committable: Bools) -> None:
        table = self._table
        table.warn("these are always on, though committable", is_committable)
        table.warn("limits on ramps and energy are left out", table.states(*_OVER_TIME))
        table.warn(
            "limits on ramps at start-up and shut-down are left out",
            table.states("ramp_limit_start_up", "ramp_limit_shut_down", other_than=1),
            Data.OUTPUT_LIMITS,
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
