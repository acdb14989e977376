"""The generators of a pandapower network, and their costs."""

from typing import Any

import numpy as np

from ...network.network import Element
from ..assembly import Assembly, column

UNITS = ("ext_grid", "gen", "sgen")
_EVEN_COST = [2.0, 0, 0, 2, 1, 0]
_NO_COST = [2.0, 0, 0, 2, 0, 0]


def elements_of(table: Any, kind: str) -> list[Element]:
    names = table["name"].tolist() if "name" in table else [None] * len(table)
    return [
        Element(kind, at, name if isinstance(name, str) else "")
        for at, name in zip(table.index.tolist(), names, strict=True)
    ]


def add_units(net: Any, built: Assembly) -> None:
    """Adds the generators. One that has no range or is not controllable stays at its set-point."""
    references = []
    for kind in UNITS:
        table = net[kind]
        is_slack = column(table, "slack", kind == "ext_grid") > 0
        is_on, scaling = table.in_service.to_numpy(bool), column(table, "scaling", 1)
        mw, mvar = (column(table, key, 0) * scaling for key in ("p_mw", "q_mvar"))
        is_free = is_slack | (column(table, "controllable", kind == "gen") > 0)
        has_range = is_slack | (is_free & ~np.isnan(column(table, "max_p_mw", np.nan)))
        regulates = kind != "sgen"
        least, most = (-np.inf, np.inf) if regulates else (mvar, mvar)
        built.add(
            "gen",
            elements_of(table, kind),
            GEN_BUS=table.bus,
            PG=mw,
            QG=mvar,
            QMAX=np.where(is_free | regulates, column(table, "max_q_mvar", most), mvar),
            QMIN=np.where(is_free | regulates, column(table, "min_q_mvar", least), mvar),
            VG=column(table, "vm_pu", 1),
            GEN_STATUS=is_on,
            PMAX=np.where(has_range, column(table, "max_p_mw", np.inf), mw),
            PMIN=np.where(has_range, column(table, "min_p_mw", np.where(is_slack, -np.inf, 0)), mw),
        )
        references += table.bus[is_slack & is_on].tolist()
    number, kinds = built.column("bus", "BUS_I"), built.column("bus", "BUS_TYPE")
    kinds[np.isin(number, net.gen.bus[net.gen.in_service]) & (kinds == 1)] = 2
    kinds[np.isin(number, references) & (kinds < 4)] = 3
    turned = net.ext_grid[column(net.ext_grid, "va_degree", 0) != 0]
    built.note("va_degree is left out", elements_of(turned, "ext_grid") * (len(references) > 1))
    built.costs = _costs(net, built)


def _costs(net: Any, built: Assembly) -> list[list[float]]:
    units = [(kind, at) for kind in UNITS for at in net[kind].index.tolist()]
    if net.poly_cost.empty and net.pwl_cost.empty:
        return [_EVEN_COST] * len(units)
    costs, reactive, repeated = {}, [], []
    for row in net.poly_cost.to_dict("records") + net.pwl_cost.to_dict("records"):
        unit = row["et"], row["element"]
        if row.get("power_type") == "q" or any(row[k] for k in row if k.startswith("cq")):
            reactive.append(unit)
        if row.get("power_type") != "q":
            repeated += [unit] * (unit in costs)
            costs[unit] = _piecewise(row["points"]) if "points" in row else _polynomial(row)
    others = sorted(costs.keys() - set(units))
    for what, named in (
        ("reactive power costs are left out", reactive),
        ("of several costs, only the last counts", repeated),
        ("the costs of these are left out", others),
    ):
        built.note(what, (f"{kind} {at}" for kind, at in named))
    return [costs.get(unit, _NO_COST) for unit in units]


def _polynomial(row: dict[str, Any]) -> list[float]:
    return [2, 0, 0, 3, row["cp2_eur_per_mw2"], row["cp1_eur_per_mw"], row["cp0_eur"]]


def _piecewise(pieces: list[list[float]]) -> list[float]:
    """Converts pieces of (first output, last output, price) to a `gencost` row."""
    first, _, price = pieces[0]
    points = [first, first * price]
    for low, high, price in pieces:
        points += [high, points[-1] + (high - low) * price]
    return [1, 0, 0, len(points) // 2, *points]
