"""The ranges, costs and ramp limits of PyPSA's generators over hours, as `optimize` takes them."""

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.notes import Data
from ...operation.operation import Ranges
from .generators import ALWAYS_ON, ONLY_IN_POWER_FLOW, OUT_OF_RANGE, Slacks, output_range
from .hourly import HourlyTable, side_by_side, where_varying
from .tables import Cells, is_outside, scaled


def generator_ranges(
    units: HourlyTable,
    slacks: Slacks,
    was_fixed: Bools,
    helpers: tuple[Bools, Ints],
) -> Ranges:
    """Returns what differs from the network's own generators.

    `was_fixed` is whether p_set fixes each in the network. `helpers` is whether each end of a link
    and each storage is free to vary, and its bus.
    """
    table, sign = units.table, signs(units)

    def varies(key: str) -> Bools:
        return units.varies(key) & units.has_hours

    def cells(column: str) -> Cells | None:
        """A negative sign swaps the limits, so that a change to one would not mend its flaw."""
        return ("generators", np.arange(len(sign)), column) if (sign > 0).all() else None

    capacity, set_mw = units.capacity("p_nom"), sign * units.set_point("p_set")
    low, high = (
        units.numbers(key, Data.OUTPUT_LIMITS, placeholder=usual, is_limit=True, cell=cells(column))
        for key, usual, column in (("p_min_pu", 0, "min_mw"), ("p_max_pu", 1, "max_mw"))
    )
    least, most = output_range(low, high, sign, capacity.size)
    is_fixed = has_set_point = ~np.isnan(set_mw)
    is_committable = warn_of_commitment(units)
    if has_set_point.any():
        buses = table.buses()
        is_free = side_by_side(units.is_active & ~has_set_point & (least != most), helpers[0])
        balances = slacks.keep_range(buses, has_set_point, is_free, np.append(buses, helpers[1]))
        is_fixed = has_set_point & ~balances
        is_wrong = is_fixed & is_outside(set_mw, least, most) & ~(is_committable & (set_mw == 0))
        table.warn(ONLY_IN_POWER_FLOW, np.asarray(balances.any(axis=0)))
        table.warn(OUT_OF_RANGE, is_wrong.any(axis=0) & ~capacity.is_extendable)
        least, most = np.where(is_fixed, set_mw, least), np.where(is_fixed, set_mw, most)
    table.warn("limits on energy are left out", table.states("e_sum_min", "e_sum_max"))

    def cost(key: str, power: int, column: str) -> Floats:
        values = units.numbers(key, Data.COSTS, where=varies(key), cell=cells(column))
        return where_varying(varies(key), values / sign**power)

    is_set_anew = (is_fixed != was_fixed).any(axis=0) | (varies("p_set") & was_fixed)
    min_varies = is_set_anew | np.where(sign > 0, varies("p_min_pu"), varies("p_max_pu"))
    max_varies = is_set_anew | np.where(sign > 0, varies("p_max_pu"), varies("p_min_pu"))
    units.flag(
        (min_varies | max_varies) & ((least > most) | np.isposinf(least) | np.isneginf(most)),
        "the minimum output {} MW is not below the maximum, {} MW",
        Data.MINIMUM_OUTPUTS,
        least,
        most,
        cell=cells("min_mw"),
    )
    up, down, initial = ramps(units, capacity.size)
    if (sign < 0).any():
        up, down = np.where(sign > 0, up, down), np.where(sign > 0, down, up)
    return Ranges(
        min_mw=where_varying(min_varies, least),
        max_mw=where_varying(max_varies, most),
        cost_per_mwh=cost("marginal_cost", 1, "cost_per_mwh"),
        cost_per_mw2h=cost("marginal_cost_quadratic", 2, "cost_per_mw2h"),
        ramp_up_mw=up * np.abs(sign),
        ramp_down_mw=down * np.abs(sign),
        initial_mw=initial * sign,
    )


def signs(elements: HourlyTable) -> Floats:
    """Returns the MW that each element gives its bus for each unit of its own power."""
    sign = elements.table.numbers("sign", Data.OUTPUT_LIMITS, placeholder=1)
    elements.table.flag("sign is 0", sign == 0, Data.OUTPUT_LIMITS)
    return np.where(sign == 0, 1, sign)


def warn_of_commitment(units: HourlyTable) -> Bools:
    """Warns of the committable generators or links, and returns which they are."""
    table = units.table
    is_committable = table.flags("committable", Data.COSTS)
    table.warn(f"there is no unit commitment, so {ALWAYS_ON}", is_committable)
    has_cost = table.states("stand_by_cost", other_than=0)
    table.warn(
        "the stand-by cost of one snapshot counts in every hour",
        is_committable
        & (units.varies("stand_by_cost") | (has_cost & units.varies("p_set")))
        & units.has_hours,
    )
    return is_committable


def ramps(units: HourlyTable, size: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns the ramp limits up and down of generators or links, and the power before them."""
    table, concerns = units.table, Data.OUTPUT_LIMITS
    limits = []
    for key, at_switching in (("up", "start_up"), ("down", "shut_down")):
        share = units.numbers(f"ramp_limit_{key}", concerns, unset=np.nan, is_limit=True)
        other = table.numbers(f"ramp_limit_{at_switching}", concerns, unset=np.nan, is_limit=True)
        units.flag(share < 0, f"ramp_limit_{key} is {{}}, below 0", concerns, share)
        # If only one of the two is given, optimize takes the other as 1.
        is_limited = ~(np.isnan(share) & np.isnan(other))
        limits.append((is_limited, *(np.where(np.isnan(e), 1, e) for e in (share, other))))
    (limits_up, up, start_up), (limits_down, down, shut_down) = limits
    is_ramped = (limits_up | limits_down).any(axis=0)
    initial = table.numbers("p_init", concerns, unset=np.nan, where=is_ramped)
    was_off = is_ramped & (table.numbers("up_time_before", concerns, unset=1, where=is_ramped) <= 0)
    is_committable = table.flags("committable", Data.COSTS)
    if (starts := was_off & ~is_committable).any():
        # Optimize lets these start up only if some element of their kind is committable.
        is_first = (np.arange(len(units.starts_period)) == 0)[:, None] & starts
        up = np.where(is_first, start_up if is_committable.any() else 0, up)
        down = np.where(is_first, down - (shut_down if is_committable.any() else 0), down)
    if is_ramped.any() and units.starts_period.any():
        limits_up, limits_down = (
            e & ~units.starts_period[:, None] for e in (limits_up, limits_down)
        )
    return (
        np.where(limits_up, scaled(up, size), np.inf),
        np.where(limits_down, scaled(down, size), np.inf),
        np.select([starts, is_ramped & ~was_off], [0, initial], np.nan),
    )
