"""Evaluates the curves and step tables that a pandapower network stores, at its present state."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator, interp1d

from ..assembly import column
from .problems import Problem, flagged
from .stored import unwrapped
from .tables import WINDINGS, flag

_STEP_TABLES = {
    "trafo": ("tap_dependency_table", "tap_pos", "trafo_characteristic_table"),
    "trafo3w": ("tap_dependency_table", "tap_pos", "trafo_characteristic_table"),
    "shunt": ("step_dependency_table", "step", "shunt_characteristic_table"),
}
"""For each kind, its column that asks for a table, its column of positions, and that table."""
_NO_VALUE = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


def apply_characteristics(net: Any) -> Iterator[Problem]:
    """Writes the value of each curve into its element's column, and yields what has no value."""
    for kind, sides in (("trafo", [""]), ("trafo3w", [f"_{side}" for side in WINDINGS])):
        # As in pandapower, the column for the newer tables switches off the older curves.
        if "tap_dependency_table" not in net[kind]:
            for key in (f"{part}{side}_percent" for side in sides for part in ("vk", "vkr")):
                ids = f"{key}_characteristic"
                chosen = flag(net[kind], "tap_dependent_impedance")
                chosen = chosen & ~np.isnan(column(net[kind], ids, np.nan))
                curves = net.get("characteristic", {}).get("object")
                yield from _evaluate(net, kind, chosen, key, curves, ids, "tap_pos")
            net[kind]["tap_dependency_table"] = False
    if (curves := net.pop("q_capability_characteristic", None)) is not None:
        for kind, end in ((kind, end) for kind in ("gen", "sgen") for end in ("min", "max")):
            chosen, ids = (
                flag(net[kind], "reactive_capability_curve"),
                "id_q_capability_characteristic",
            )
            own = curves.get(f"q_{end}_characteristic")
            yield from _evaluate(net, kind, chosen, f"{end}_q_mvar", own, ids, "p_mw")
    for kind in _STEP_TABLES:
        yield from _check_steps(net, kind)


def _evaluate(
    net: Any, kind: str, chosen: Any, key: str, curves: Any, ids: str, argument: str
) -> Iterator[Problem]:
    """Sets `key` in the chosen rows to the value at `argument` of the curve that `ids` names."""
    if not chosen.any():
        return
    table, values = net[kind], np.full(len(net[kind]), np.nan)
    for row in np.flatnonzero(chosen):
        try:
            values[row] = _value(curves.loc[int(table[ids].iloc[row])], table[argument].iloc[row])
        except _NO_VALUE:
            continue
    cause = f"has no characteristic that gives a value at its {argument}"
    yield from flagged(net, kind, chosen & np.isnan(values), key, cause)
    table[key] = np.where(np.isnan(values), column(table, key, np.nan), values)


def _value(curve: Any, at: float) -> float:
    """Evaluates a characteristic: pandapower's object, or the plain data of one in a JSON file."""
    if callable(curve):
        return np.asarray(curve(at), float).item()
    name, stored = curve["_class"], unwrapped(curve)
    x, y = (np.array(stored.get(key, stored.get(f"_{key}")), float) for key in ("x_vals", "y_vals"))
    if name == "Characteristic":
        return float(np.interp(at, x, y))
    # In older files, the options are attributes.
    options = stored.get("kwargs") or {
        key: stored[key] for key in ("kind", "fill_value") if key in stored
    }
    if stored.get("interpolator_kind") == "Pchip":
        spline = PchipInterpolator(x, y, extrapolate=options.get("extrapolate"))
    else:
        beyond = options.get("fill_value", "extrapolate")
        beyond = tuple(beyond) if isinstance(beyond, list) else beyond
        spline = interp1d(
            x, y, options.get("kind", "quadratic"), bounds_error=False, fill_value=beyond
        )
    if name == "LogSplineCharacteristic":  # which stores the logarithms of its points
        return float(10 ** spline(np.log10(at)))
    return float(spline(at)) if name == "SplineCharacteristic" else np.nan


def _check_steps(net: Any, kind: str) -> Iterator[Problem]:
    """Finds the elements whose position is not in their table, where pandapower would guess."""
    import pandas as pd

    table, (asks, position, name) = net[kind], _STEP_TABLES[kind]
    is_tabled, ids = flag(table, asks), column(table, "id_characteristic_table", np.nan)
    if is_tabled.any():
        known = set()
        if name in net:
            steps = net[name] = net[name].apply(pd.to_numeric, errors="coerce").astype(float)
            known = set(zip(steps.id_characteristic, steps.step, strict=True))
        places = zip(ids, column(table, position, np.nan), strict=True)
        is_known = np.array([each in known for each in places], bool)
        cause = f"is {{}}, which has no row for its {position} in {name}"
        yield from flagged(net, kind, is_tabled & ~is_known, "id_characteristic_table", cause)
        is_tabled = is_tabled & is_known
    table[asks], table["id_characteristic_table"] = is_tabled, np.where(is_tabled, ids, np.nan)
