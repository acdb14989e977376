"""The generators of a pandapower network, and its controllable loads and storage."""

from typing import Any

import numpy as np

from ...network.notes import Data
from ..assembly import Assembly, column
from .tables import (
    FLEXIBLE,
    UNITS,
    elements_of,
    is_controllable,
    is_live,
    is_slack,
    live,
    set_points,
)


def add_units(net: Any, built: Assembly) -> None:
    """Adds the generators. One that is not controllable stays at its set-point."""
    for kind in UNITS:
        table, is_free = net[kind], is_controllable(net, kind)
        mw, mvar = set_points(table)
        has_reactive_range = is_free | (kind != "sgen")
        built.add(
            "gen",
            elements_of(table, kind),
            GEN_BUS=table.bus,
            PG=mw,
            QG=mvar,
            QMAX=np.where(has_reactive_range, column(table, "max_q_mvar", np.inf), mvar),
            QMIN=np.where(has_reactive_range, column(table, "min_q_mvar", -np.inf), mvar),
            VG=column(table, "vm_pu", 1),
            GEN_STATUS=table.in_service,
            PMAX=np.where(is_free, column(table, "max_p_mw", np.inf), mw),
            PMIN=np.where(is_free, column(table, "min_p_mw", -np.inf), mw),
        )
    slacks = np.concatenate([net[k].bus[is_slack(net, k) & is_live(net, k)] for k in UNITS])
    number, kinds = built.column("bus", "BUS_I"), built.column("bus", "BUS_TYPE")
    kinds[np.isin(number, net.gen.bus[is_live(net, "gen")])] = 2
    kinds[np.isin(number, slacks)] = 3
    if len(slacks) > 1:
        turned = live(net, "ext_grid", column(net.ext_grid, "va_degree", 0) != 0)
        built.note("va_degree is left out", turned)
    regulating = net.gen[is_live(net, "gen")]
    at = net.bus.index.get_indexer(regulating.bus)
    np.maximum.at(built.column("bus", "VMIN"), at, column(regulating, "min_vm_pu", -np.inf))
    np.minimum.at(built.column("bus", "VMAX"), at, column(regulating, "max_vm_pu", np.inf))


def add_flexible_loads(net: Any, built: Assembly) -> None:
    """Adds each controllable load and storage unit as a generator, with its sign reversed."""
    for kind in FLEXIBLE:
        table = net[kind][is_controllable(net, kind)]
        mw, mvar = set_points(table)
        # Subtraction from 0 gives no negative zero.
        built.add(
            "gen",
            elements_of(table, kind),
            GEN_BUS=table.bus,
            PG=0 - mw,
            QG=0 - mvar,
            QMAX=0 - column(table, "min_q_mvar", -np.inf),
            QMIN=0 - column(table, "max_q_mvar", np.inf),
            GEN_STATUS=table.in_service,
            PMAX=0 - column(table, "min_p_mw", -np.inf),
            PMIN=0 - column(table, "max_p_mw", np.inf),
            FLEXIBLE_LOAD=1,
        )


def add_held_storage(net: Any, built: Assembly) -> None:
    """Records the storage that the buses' loads hold, with the sign of a generator."""
    table = net.storage[is_live(net, "storage")]
    mw, mvar = set_points(table)
    limits = (
        0 - column(table, f"{side}_{key}", none)
        for key in ("p_mw", "q_mvar")
        for side, none in (("max", np.inf), ("min", -np.inf))
    )
    built.add_storage(elements_of(table, "storage"), table.bus, -(mw + 1j * mvar), *limits)


def slack_gens(net: Any) -> tuple[int, ...]:
    """Returns the generator rows of the `gen`s with `slack`, which follow the external grids."""
    return tuple((len(net.ext_grid) + np.flatnonzero(is_slack(net, "gen"))).tolist())


def note_open_ranges(net: Any, built: Assembly) -> None:
    """Warns of what is controllable without a limit, which pandapower's own OPF also reports."""
    for kinds, concerns in ((UNITS[1:], Data.OUTPUT_LIMITS), (FLEXIBLE, Data.FLEXIBLE_LOADS)):
        for key in ("min_p_mw", "max_p_mw"):
            named = [
                element
                for kind in kinds
                for element in live(
                    net, kind, is_controllable(net, kind) & np.isnan(column(net[kind], key, np.nan))
                )
            ]
            built.note(
                f"these are controllable and lack {key}, so have no such limit", named, concerns
            )
