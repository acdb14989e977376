"""Converts what draws or injects power at a bus: loads, shunts, generators and converters."""

from itertools import compress
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.network import Element
from ...network.notes import Cell, Data
from ..assembly import Assembly, column
from .buses import BusTable
from .tables import elements_of, table_of

_ENDLESS = 1e20
"""pypowsybl writes no limit as the largest float."""
_PV = 2
_NO_ACTIVE_POWER = {"target_p": 0, "min_p": 0, "max_p": 0}


class Injections:
    """Adds the generators to an assembly, and the loads and shunts to its buses."""

    def __init__(self, given: Any, built: Assembly, buses: BusTable) -> None:
        self._given, self._built, self._buses = given, built, buses

    def add_loads(self) -> None:
        loads = self._connected("loads")
        elements, rows = elements_of(loads, "load"), self._buses.rows(loads)
        self._draw(elements, rows, loads.p0, loads.q0)
        self._built.note_negative_loads(elements, rows, loads.p0)
        buses = table_of(self._given, "buses")
        mw, mvar = (column(buses, f"fictitious_{each}", 0) for each in ("p0", "q0"))
        self._draw(elements_of(buses, "bus"), self._buses.row_in_view(buses.index), mw, mvar)

    def add_shunts(self) -> None:
        shunts = self._connected("shunt_compensators")
        rows, elements = self._buses.rows(shunts), elements_of(shunts, "shunt")
        for name, siemens in (("GS", shunts.g), ("BS", shunts.b)):
            at_1_pu = siemens.to_numpy(float) * self._buses.kv(rows) ** 2
            np.add.at(self._built.column("bus", name), rows, at_1_pu.round(10))
        what = "the conductance of these counts as load, unlike in pypowsybl's DC load flow"
        self._built.note(what, compress(elements, shunts.g != 0), Data.DC)

    def add_generators(self) -> None:
        units = table_of(self._given, "generators")
        self._add_units(units, "generator", self._buses.rows(units))
        if self._given.source_format == "IEEE-CDF":
            what = "IEEE CDF has no limits on active power, so pypowsybl's ±9999 MW hold"
            self._built.note(what, concerns=Data.OUTPUT_LIMITS)

    def add_batteries(self) -> None:
        table = self._connected("batteries")
        self._hold(table, "battery", self._buses.rows(table), -table.target_p)
        elements, buses = (
            elements_of(table, "battery"),
            self._buses.numbers(self._buses.rows(table)),
        )
        output_mva = column(table, "target_p", 0) + 1j * column(table, "local_target_q", 0)
        limits = (
            _limit(table, f"{side}_{key}", none)
            for key in ("p", "q_at_target_p")
            for side, none in (("min", -np.inf), ("max", np.inf))
        )
        self._built.add_storage(elements, buses, output_mva, *limits)
        self._built.note("these are held at their target_p", elements, Data.BASIC)

    def add_compensators(self) -> None:
        """Adds each static var compensator as a generator of reactive power."""
        table = table_of(self._given, "static_var_compensators")
        squared_kv = self._buses.kv(self._buses.rows(table)) ** 2
        is_fixed = table.regulating & (table.regulation_mode == "REACTIVE_POWER")
        units = table.assign(
            min_q_at_target_p=table.b_min * squared_kv,
            max_q_at_target_p=table.b_max * squared_kv,
            # Its target is what it draws, and it is idle unless it regulates.
            local_target_q=np.where(is_fixed, -column(table, "local_target_q", 0), 0),
        )
        self._add_units(units.assign(**_NO_ACTIVE_POWER), "SVC", self._buses.rows(table))
        what = "these are generators of reactive power, with their limits at 1 p.u."
        self._built.note(what, elements_of(table, "SVC"), Data.REACTIVE_LIMITS)

    def add_boundaries(self, lines: Any) -> None:
        """Adds the load and generation at the `row` of the far end of each boundary line."""
        live = lines[self._buses.is_connected(lines)]
        elements = elements_of(live, "boundary line")
        self._draw(elements, live.row.to_numpy(np.int64), live.p0, live.q0, is_load=False)
        units = self._given.get_boundary_lines_generation()
        units = units.join(live[["name", "row", "bus_id"]], how="inner")
        units = units.assign(
            regulating=units.voltage_regulator_on,
            regulation_mode="VOLTAGE",
            local_target_q=units.target_q,
            local_target_v=units.target_v,
        )
        self._hold(units, "boundary line", units.row.to_numpy(np.int64), -units.target_p)
        producing = elements_of(units[units.target_p != 0], "boundary line")
        self._built.note("the generation behind these is held at target_p", producing, Data.BASIC)

    def add_dc_links(self) -> None:
        """Adds what the converters of each HVDC line draw at its set-point, with the losses."""
        links = table_of(self._given, "hvdc_lines")
        lcc, vsc = (table_of(self._given, f"{each}_converter_stations") for each in ("lcc", "vsc"))
        kept = {**(1 - lcc.loss_factor / 100), **(1 - vsc.loss_factor / 100)}
        is_connected = {**(lcc.bus_id != ""), **(vsc.bus_id != "")}
        drawn_mw = dict.fromkeys(kept, 0.0)
        for link in links.itertuples():
            rectifier, inverter = link.converter_station1_id, link.converter_station2_id
            if link.converters_mode != "SIDE_1_RECTIFIER_SIDE_2_INVERTER":
                rectifier, inverter = inverter, rectifier
            if is_connected[rectifier] and is_connected[inverter]:
                sent_mw = link.target_p * kept[rectifier]
                received_mw = sent_mw - link.r * (sent_mw / link.nominal_v) ** 2
                drawn_mw |= {rectifier: link.target_p, inverter: -received_mw * kept[inverter]}
        lcc, vsc = (each[self._buses.is_connected(each)] for each in (lcc, vsc))
        lcc_mw, vsc_mw = (np.array([drawn_mw[key] for key in each.index]) for each in (lcc, vsc))
        lcc_mvar = np.abs(lcc_mw * np.tan(np.arccos(lcc.power_factor.to_numpy(float))))
        elements = elements_of(lcc, "converter")
        self._draw(elements, self._buses.rows(lcc), lcc_mw, lcc_mvar, is_load=False)
        self._hold(vsc, "converter", self._buses.rows(vsc), vsc_mw)
        live = links[links.connected1 & links.connected2]
        self._built.note(
            "these are held at their target_p", elements_of(live, "HVDC line"), Data.BASIC
        )
        droops = self._given.get_extensions("hvdcAngleDroopActivePowerControl")
        emulating = live[live.index.isin(droops.index[droops.enabled.to_numpy(bool)])]
        what = "these do not follow the angles, as their AC emulation does in pypowsybl"
        self._built.note(what, elements_of(emulating, "HVDC line"), Data.BASIC)

    def _connected(self, name: str) -> Any:
        table = table_of(self._given, name)
        return table[self._buses.is_connected(table)]

    def _draw(
        self, elements: list[Element], rows: Ints, mw: Any, mvar: Any, is_load: bool = True
    ) -> None:
        for part, values, concerns in (("P", mw, Data.BASIC), ("Q", mvar, Data.AC)):
            for each in compress(elements, np.isnan(values)):
                self._built.flaw(f"{each}: has no set-point of {part}", concerns)
            for name in [f"{part}D"] if is_load else [f"{part}D", f"NON_LOAD_{part}"]:
                np.add.at(self._built.column("bus", name), rows, np.nan_to_num(values))

    def _hold(self, units: Any, kind: str, rows: Ints, drawn_mw: Any) -> None:
        """Adds fixed power. A unit that holds a voltage is also a generator of reactive power."""
        regulates = _holds_voltage(units)
        drawn_mvar = np.where(regulates, 0, -column(units, "local_target_q", 0))
        self._draw(elements_of(units, kind), rows, drawn_mw, drawn_mvar, is_load=False)
        self._add_units(units[regulates].assign(**_NO_ACTIVE_POWER), kind, rows[regulates])

    def _add_units(self, units: Any, kind: str, rows: Ints) -> None:
        """Adds a generator for each row of a table with the columns of pypowsybl's generators."""
        built, elements = self._built, elements_of(units, kind)
        is_on, holds_voltage = self._buses.is_connected(units), _holds_voltage(units)
        for at in np.flatnonzero(is_on & units.target_p.isna()).tolist():
            cell = Cell("generators", len(built.labels["gen"]) + at, "output_mw")
            built.flaw(f"{elements[at]}: has no target_p", Data.SET_POINTS, cell)
        mvar, is_fixed = column(units, "local_target_q", 0), is_on & ~holds_voltage
        voltage_pu, is_remote = self._voltages(units, rows)
        built.add(
            "gen",
            elements,
            GEN_BUS=self._buses.numbers(rows),
            PG=column(units, "target_p", 0),
            QG=mvar,
            QMAX=np.where(is_fixed, mvar, _limit(units, "max_q_at_target_p", np.inf)),
            QMIN=np.where(is_fixed, mvar, _limit(units, "min_q_at_target_p", -np.inf)),
            VG=voltage_pu.round(12),
            GEN_STATUS=is_on,
            PMAX=_limit(units, "max_p", np.inf),
            PMIN=_limit(units, "min_p", -np.inf),
        )
        regulates = is_on & holds_voltage
        built.column("bus", "BUS_TYPE")[rows[regulates]] = _PV
        has_curve = np.asarray(units.get("reactive_limits_kind", "") == "CURVE")
        is_idle = (column(units, "target_p", 0) == 0) & (column(units, "min_p", 0) > 0)
        for what, chosen, concerns in (
            ("these hold the voltage of their own bus, not of a remote one", is_remote, Data.AC),
            ("these hold a voltage, though pypowsybl takes 0 MW as not started", is_idle, Data.AC),
            ("the reactive limits are those at target_p", has_curve, Data.REACTIVE_LIMITS),
        ):
            built.note(what, compress(elements, regulates & chosen), concerns)

    def _voltages(self, units: Any, rows: Ints) -> tuple[Floats, Bools]:
        """Returns the voltage that each unit holds in per unit, and whether that is elsewhere."""
        local_pu = column(units, "local_target_v", np.nan) / self._buses.kv(rows)
        is_remote = np.zeros(len(units), bool)
        if "regulated_bus_id" in units:
            held = units.regulated_bus_id.to_numpy()
            is_remote = (held != "") & (held != units.bus_id.to_numpy())
            target_kv = np.where(
                _holds_voltage(units), column(units, "regulation_value", np.nan), np.nan
            )
            held_rows = rows.copy()
            held_rows[is_remote] = self._buses.row_in_view(held[is_remote].tolist())
            target_pu = target_kv / self._buses.kv(held_rows)
            local_pu = np.where(target_pu > 0, target_pu, local_pu)
        return np.where(local_pu > 0, local_pu, 1), is_remote


def _holds_voltage(units: Any) -> Bools:
    return (units.regulating.astype(bool) & (units.regulation_mode == "VOLTAGE")).to_numpy(bool)


def _limit(units: Any, name: str, none: float) -> Floats:
    values = column(units, name, none)
    return np.where(np.abs(values) > _ENDLESS, np.copysign(np.inf, values), values)
