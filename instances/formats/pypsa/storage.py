"""PyPSA's storage units and stores over hours, as `optimize` takes them."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...arrays import Bools, Floats
from ...errors import InputError, list_some
from ...network.notes import Data
from ...operation.operation import Storage
from .hourly import HourlyTable, side_by_side
from .tables import scaled
from .units import signs

_LIMITS = Data.OUTPUT_LIMITS
_Columns = dict[str, Any]
"""Fields of `Storage` for each element of a component, in the element's own units."""


def dispatched_storage(units: HourlyTable, stores: HourlyTable) -> Storage:
    """Returns the active storage units, and then the active stores."""
    parts = [
        _storage(table, columns(table))
        for table, columns in ((units, _of_units), (stores, _of_stores))
        if table.is_active.any()
    ]
    if len(parts) < 2:
        return parts[0] if parts else Storage.none()
    first, second = (each.origin for each in parts)
    origin = replace(
        first, labels=first.labels + second.labels, elements=first.elements + second.elements
    )
    pairs = ([getattr(each, field.name) for each in parts] for field in fields(Storage)[1:])
    return Storage(origin, *(np.hstack(e) if e[0].ndim == 1 else side_by_side(*e) for e in pairs))


def _of_units(units: HourlyTable) -> _Columns:
    table, capacity = units.table, units.capacity("p_nom")
    capacity.warn()
    size, zero = capacity.size, np.zeros((1, len(table.names)))
    columns = {
        "charge_efficiency": units.numbers("efficiency_store", Data.BASIC, placeholder=1),
        "discharge_efficiency": units.numbers("efficiency_dispatch", Data.BASIC, placeholder=1),
        "inflow_mw": units.numbers("inflow", Data.BASIC),
        "spill_cost": units.numbers("spill_cost", Data.COSTS, unset=0),
    } | _common(units, "cyclic_state_of_charge", "state_of_charge_initial")
    units.flag(columns["discharge_efficiency"] == 0, "efficiency_dispatch is 0", Data.BASIC)

    net, discharge, charge = map(units.set_point, ("p_set", "p_dispatch_set", "p_store_set"))
    is_net_only = ~np.isnan(net) & np.isnan(discharge) & np.isnan(charge)
    has_loss = columns["charge_efficiency"] * columns["discharge_efficiency"] != 1
    table.warn(
        "at their p_set these either charge or discharge, though optimize may do both at once",
        (is_net_only & (has_loss | (columns["cost_per_mwh"] < 0))).any(axis=0),
    )
    differs = ~np.isclose(net, discharge - charge) & ~np.isnan(net + discharge + charge)
    units.flag(differs, "p_set is not p_dispatch_set less p_store_set", _LIMITS)
    charge = np.where(is_net_only, np.maximum(-net, 0), _first(charge, discharge - net))
    discharge = _first(discharge, net + charge)

    is_unsized = _follows_p_set(units, size, net)
    most_discharge, most_charge = units.limit("p_max_pu", size), -units.limit("p_min_pu", size)
    for name, most, fixed in (
        ("discharge", most_discharge, discharge),
        ("charge", most_charge, charge),
    ):
        most = np.where(is_unsized, np.nan_to_num(fixed), most) if is_unsized.any() else most
        limits = units.fixed(f"the {name}", zero, most, fixed)
        columns[f"min_{name}_mw"], columns[f"max_{name}_mw"] = limits
    full = scaled(table.numbers("max_hours", _LIMITS, is_limit=True), size)[None]
    return columns | _energy(units, zero, full, "state_of_charge_set", is_unsized, columns)


def _of_stores(stores: HourlyTable) -> _Columns:
    capacity, net = stores.capacity("e_nom"), stores.set_point("p_set")
    capacity.warn()
    size, zero = capacity.size, np.zeros((1, len(stores.table.names)))
    is_unsized = _follows_p_set(stores, size, net)
    most = zero + np.where(is_unsized, 0, np.inf)
    columns = _common(stores, "e_cyclic", "e_initial")
    columns |= {"min_discharge_mw": _first(net, -most), "max_discharge_mw": _first(net, most)}
    columns |= dict.fromkeys(("min_charge_mw", "max_charge_mw", "inflow_mw", "spill_cost"), zero)
    columns |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), zero + 1)
    empty, full = (stores.limit(key, size) for key in ("e_min_pu", "e_max_pu"))
    return columns | _energy(stores, empty, full, "e_set", is_unsized, columns)


def _common(storage: HourlyTable, cyclic: str, initial: str) -> _Columns:
    table = storage.table
    is_cyclic = table.flags(cyclic, Data.BASIC)
    if storage.has_periods:
        cycles, restarts = (table.flags(f"{k}_per_period", Data.BASIC) for k in (cyclic, initial))
        is_cyclic = cycles | (is_cyclic & ~restarts)
        if storage.starts_period.any() and (apart := (cycles | restarts) & table.is_active).any():
            raise InputError(
                f"{storage.file}: these start anew in each investment period, so give the "
                f"hours of one period at a time: {list_some(table.elements(apart))}"
            )
    loss = storage.numbers("standing_loss", Data.BASIC)
    storage.flag(loss > 1, "standing_loss is {}, above 1", Data.BASIC, loss)
    return {
        "is_cyclic": is_cyclic,
        "initial_mwh": table.numbers(initial, Data.BASIC, where=~is_cyclic),
        "standing_loss": loss,
        "cost_per_mwh": storage.numbers("marginal_cost", Data.COSTS),
        "cost_per_mw2h": storage.numbers("marginal_cost_quadratic", Data.COSTS, unset=0),
        "holding_cost": storage.numbers("marginal_cost_storage", Data.COSTS, unset=0),
    }


def _follows_p_set(storage: HourlyTable, size: Floats, net: Floats) -> Bools:
    """Returns which were made for a power flow: they have a set-point but no capacity."""
    is_unsized = (size == 0) & (np.abs(net) > 0).any(axis=0)
    storage.table.warn(
        "these have no capacity, so they follow their p_set with no limit on their energy",
        is_unsized,
    )
    return is_unsized


def _energy(
    storage: HourlyTable, empty: Floats, full: Floats, key: str, is_unsized: Bools, own: _Columns
) -> _Columns:
    least, most = storage.fixed("the energy", empty, full, storage.set_point(key))
    return {
        "min_mwh": np.where(is_unsized, -np.inf, least),
        "max_mwh": np.where(is_unsized, np.inf, most),
        "is_cyclic": own["is_cyclic"] & ~is_unsized,
    }


def _first(given: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(given), otherwise, given)


def _storage(storage: HourlyTable, columns: _Columns) -> Storage:
    """Returns the active elements, in MW at their bus.

    With a negative `sign`, the powers and the efficiencies are negative, and the energy is not.
    """
    if ((sign := signs(storage)) != 1).any():
        scale = np.abs(sign)
        for name in ("charge", "discharge"):
            low, high = f"min_{name}_mw", f"max_{name}_mw"
            ends = sign * columns[low], sign * columns[high]
            columns[low], columns[high] = np.minimum(*ends), np.maximum(*ends)
        for keys, factor in (
            ("initial_mwh min_mwh max_mwh inflow_mw", scale),
            ("holding_cost spill_cost", 1 / scale),
            ("charge_efficiency discharge_efficiency", sign / scale),
            ("cost_per_mwh", 1 / sign),
            ("cost_per_mw2h", 1 / sign**2),
        ):
            columns |= {key: factor * columns[key] for key in keys.split()}
    columns["bus"] = storage.bus_numbers[storage.table.buses()]
    active = {key: each[..., storage.is_active] for key, each in columns.items()}
    return Storage(storage.origin("storage"), **active)
