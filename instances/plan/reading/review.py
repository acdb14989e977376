"""Refuses the settings of a planning study that conflict, and warns of doubtful ones."""

from collections.abc import Iterator
from decimal import Decimal
from math import log, log1p

import numpy as np

from ...errors import InputError, raise_if_any
from ...files.limits import warn_of_percentage
from ...files.study_file import StudyFile
from ...network.costs import convex_parts
from ...operation.operation import filled
from ...operation.series_file import SERIES
from ..circuits import CircuitKinds
from ..hours import HOURS_A_YEAR
from ..planning import MAX_STATES, PlanningCase
from ..stage_operation import operation_at
from .keys import PlanKeys

_UNLIKELY_RATES = {"discount_rate": 1, "removal_cost_share": 5, "upkeep_cost_share": 5}
# Floating point ends at 1.8e308.
_MAX_GROWTH, _MAX_COST = 1e300, 1e100
_SHORTEST_YEAR, _LONGEST_YEAR = 0.98 * HOURS_A_YEAR, 1.02 * HOURS_A_YEAR


def refuse_conflicts(study: StudyFile, keys: PlanKeys) -> None:
    """Refuses the keys that cannot stand beside each other."""
    has_hours, is_total = keys.hours is not None, keys.objective == "total"
    is_preventive = keys.security == "preventive" and keys.outages != "none"
    has_corridors, is_drawn = "corridors" in study.keys, keys.drawn_by is not None
    is_must_take = keys.wind_rule == "must-take"
    hours = "hours" if study.keys.get("hours") is not None else "representative_hours"
    listed = "a list of outages" if isinstance(keys.outages, tuple) else f"outages = {keys.outages}"
    drawn = f"{keys.drawn_by}, whose outages are random and no list of contingencies"
    conflicts = (
        (is_drawn and keys.lists_outages, listed, drawn),
        (is_drawn and keys.emergency_rating not in (1, "RATE_A"), "emergency_rating", drawn),
        (is_drawn and is_preventive, "security = preventive", drawn),
        (
            is_preventive and is_must_take,
            "security = preventive",
            "wind_rule = must-take, since it may have to curtail before an outage",
        ),
        (
            has_hours and keys.no_congestion,
            "no_congestion",
            f"{hours}; objective = total puts a price on congestion",
        ),
        (
            has_hours and keys.generation == "fixed",
            "generation = fixed",
            f"{hours}, since fixed outputs cannot follow the load",
        ),
        (has_corridors and has_hours, hours, "corridors; give the table 'branches' or a network"),
        (has_corridors and is_total, "objective = total", "corridors, whose units have no costs"),
    )
    problems = [
        f"{study.label}: {one} cannot stand beside {other}"
        for is_met, one, other in conflicts
        if is_met
    ]
    if not has_hours and (tables := [key for key in SERIES if key in keys.given]):
        problems.append(
            f'{study.label}: a plan reads {", ".join(tables)} only with hours; give hours = "all", '
            "some of them, or representative_hours"
        )
    raise_if_any(problems)


def review(study: StudyFile, keys: PlanKeys, case: PlanningCase) -> None:
    """Refuses a case that cannot be planned, and warns of what may not be meant."""
    refuse_too_many_states(study, case)
    study.warnings += _about_minima(study, keys, case)
    _review_money(study, keys, case.circuits)
    if keys.no_congestion and case.operation and len(case.operation.links.from_bus):
        raise InputError(f"{study.label}: no_congestion cannot stand beside dispatched DC links")
    if case.is_total:
        _require_costs(study, case)
        study.warnings += _about_total(study, keys, case)
    study.warnings += _without_effect(study, keys, case)
    study.warnings += _about_bare_network(study, keys)


def refuse_too_many_states(study: StudyFile, case: PlanningCase) -> None:
    rules, wind, outages = case.rules, case.wind, len(case.circuits)
    if case.has_hours and case.operation:
        hours = len(case.operation.hours.number)
        outages = 1 if rules.outages == "none" else int(case.circuits.can_fail.sum())
        if not rules.samples and hours * outages > MAX_STATES:
            raise InputError(
                f"{study.label}: {hours:,} hours times {outages:,} outages pass the limit of "
                f"{MAX_STATES:,} states; set representative_hours to {MAX_STATES // outages:,} or "
                "fewer, or list fewer outages"
            )
        return
    levels = (wind.model.bins + 2) ** (len(wind.bus) if wind.model.independent else 1)
    if case.is_total or case.is_preventive:
        operation_at(case, 0)  # refuses too many wind states, which these cannot sample
    if not rules.samples and levels * outages > MAX_STATES:
        raise InputError(
            f"{study.label}: {Decimal(levels):.3g} wind states times {outages:,} outages "
            f"pass the limit of {MAX_STATES:,} states; set 'samples'"
        )


def _about_minima(study: StudyFile, keys: PlanKeys, case: PlanningCase) -> Iterator[str]:
    minima, hours = case.network.generators.min_mw, case.all_hours or case.operation
    minima = filled(hours.generators.min_mw, minima).max(axis=0) if hours else minima
    live = case.network.live_generators()
    if len(rows := live[minima[live] > 0]) and "minimum_outputs" not in keys.given:
        yield (
            f"{study.label}: the minimum outputs of {len(rows)} generators are left out, any "
            "fixed output among them; set minimum_outputs to true to keep them, or to false to "
            f"agree: {case.network.generators.origin.listed(rows, rows + 1, 4)}"
        )


def _review_money(study: StudyFile, keys: PlanKeys, circuits: CircuitKinds) -> None:
    """Warns of rates that look like percentages, and rejects costs that would overflow."""
    for key, unlikely in _UNLIKELY_RATES.items():
        if getattr(keys, key) >= unlikely:
            warn_of_percentage(study, key, getattr(keys, key))
    years = keys.years_per_stage * (keys.stages - 1)
    if years * log1p(keys.discount_rate) > log(_MAX_GROWTH):
        raise InputError(
            f"{study.label}: a discount_rate of {keys.discount_rate:g} over {years:g} years "
            f"divides the last stage's costs by more than {_MAX_GROWTH:g}; lower it (5% is "
            "0.05) or years_per_stage"
        )
    shares = 1 + keys.removal_cost_share + keys.upkeep_cost_share
    if float(circuits.cost.max(initial=0)) * shares > _MAX_COST:
        raise InputError(
            f"{study.label}: a circuit's cost, with removal_cost_share and upkeep_cost_share, "
            f"passes the limit of {_MAX_COST:g}"
        )


def _require_costs(study: StudyFile, case: PlanningCase) -> None:
    units = case.network.generators
    if units.costs is None:
        raise InputError(
            f"{study.place('objective')}: objective = total needs generator costs, and "
            f"{case.network.file} gives none; the table 'generators' can give cost_per_mwh"
        )
    convex_parts(units.costs, case.network.live_generators(), units.origin)
    if case.operation:
        links = case.operation.links
        convex_parts(links.costs, np.arange(len(links.costs)), links.origin)


def _about_total(study: StudyFile, keys: PlanKeys, case: PlanningCase) -> Iterator[str]:
    if keys.cost_unit not in ("M$", "") and "money_per_cost_unit" not in keys.given:
        yield (
            f"{study.place('cost_unit')}: one {keys.cost_unit} of the circuits' costs is taken as "
            "a million of the generators' money; money_per_cost_unit sets that, such as 1000 for k$"
        )
    elif not keys.cost_unit and "money_per_cost_unit" not in keys.given:
        yield (
            f"{study.label}: the circuits' costs are taken as millions of the generators' money; "
            "money_per_cost_unit sets that"
        )
    if keys.drawn_by:
        yield (
            f"{study.label}: with {keys.drawn_by}, the operating cost is that of the intact network"
            + ("" if case.has_limits else "; with no limit on shedding, outages have no effect")
        )
    if case.has_hours and case.operation:
        total = float(case.operation.hours.weight.sum())
        if not _SHORTEST_YEAR <= total <= _LONGEST_YEAR:
            yield (
                f"{study.place('hours')}: the hours stand for a year of operation, but their "
                f"weights sum to {total:g}, not {HOURS_A_YEAR}; a table of hour and weight can "
                "scale them"
            )


def _without_effect(study: StudyFile, keys: PlanKeys, case: PlanningCase) -> Iterator[str]:
    unless_total = "unless objective is 'total'"
    may_redispatch = keys.outages != "none" and keys.security == "corrective"
    is_must_take = keys.wind_rule == "must-take"
    for key, is_idle, when in (
        ("value_of_lost_load", not case.is_total, f"on a plan {unless_total}"),
        ("money_per_cost_unit", not case.is_total, unless_total),
        ("redispatch_mw", may_redispatch and not case.is_total, f"on a plan {unless_total}"),
        (
            "redispatch_mw",
            may_redispatch and case.is_total and keys.drawn_by,
            f"with {keys.drawn_by}",
        ),
        ("wind", case.has_hours, "with hours, which take the place of the wind levels"),
        ("wind_rule", case.is_total and is_must_take, "on the operating cost, which may curtail"),
    ):
        if is_idle and key in keys.given:
            yield f"{study.place(key)}: {key} has no effect {when}"


def _about_bare_network(study: StudyFile, keys: PlanKeys) -> Iterator[str]:
    """Warns of the two defaults that most surprise a user who has written no study file."""
    if not study.is_bare_network:
        return
    if keys.retirement and "retirement" not in keys.given:
        yield (
            f"{study.label}: retirement is on, so the plan may remove existing circuits to save "
            "their upkeep; --set retirement=false keeps them all"
        )
    if keys.upkeep_cost_share and "upkeep_cost_share" not in keys.given:
        yield (
            f"{study.label}: upkeep is on, so each circuit in service, old or new, costs "
            f"{keys.upkeep_cost_share:.0%} of its build cost a stage; --set upkeep_cost_share=0 "
            "leaves that out"
        )
