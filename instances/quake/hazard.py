"""The peak ground acceleration (PGA) at each site, from one value, a table or an earthquake."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ..arrays import Floats, Frozen
from ..errors import InputError, list_some, raise_if_any
from ..files.schema import Lowercase, NonNegative, Schema, UnmergedBus
from ..files.study_file import StudyFile
from .site_file import Placed, Position
from .site_positions import EARTH_KM, ON_GLOBE, ON_PLANE, in_space_km, read_site_positions
from .system import System

_G_CM_S2 = 980.665
_SCATTER_LOG10 = 0.21
_FORMS = ("pga_g", "shaking", "earthquake")
_CORRELATIONS = ("correlation", "correlation_range_km")
# Jayaram and Baker (2009), equations 17 and 18 at a period of 0.
_RANGES_KM = {"jayaram-baker": 8.5, "jayaram-baker-clustered": 40.7}


def _no_truth_value(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


# The limit catches a value given in gal, or in per cent of g.
Acceleration = Annotated[float, Field(ge=0, le=5), BeforeValidator(_no_truth_value)]
_Number = Annotated[float, BeforeValidator(_no_truth_value)]
_Model = Annotated[Literal["jayaram-baker", "jayaram-baker-clustered", "none"], Lowercase]


class Earthquake(Position):
    magnitude: float = Field(gt=0, le=10)
    depth_km: NonNegative = 0


class HazardKeys(Schema):
    pga_g: Acceleration | None = None
    shaking: Any = None
    earthquake: Earthquake | None = None
    scatter: Annotated[
        float,
        Field(ge=0, le=1),
        BeforeValidator(lambda value: _SCATTER_LOG10 if value is True else value),
    ] = 0
    between_event_share: _Number = Field(default=0, ge=0, le=1)
    correlation: _Model | None = None
    correlation_range_km: _Number | None = Field(default=None, ge=0.001, le=10_000)


class ShakingRow(Schema):
    site: UnmergedBus
    pga_g: Acceleration


@dataclass(frozen=True, eq=False)
class Correlation(Frozen):
    """The correlation exp(-3 distance / `range_km`) of the within-event residuals of two sites.

    `points_km` has a Cartesian point for each site, or NaN where the shaking does not matter.
    """

    points_km: Floats
    range_km: float


@dataclass(frozen=True, eq=False)
class Hazard(Frozen):
    """The median PGA at each site (NaN if not given), and the standard deviation of its log10.

    Of the variance, `between_event_share` is common to all sites.
    """

    pga_g: Floats
    scatter: float
    between_event_share: float = 0
    correlation: Correlation | None = None


def attenuation_g(magnitude: float, distance_km: Any) -> Any:
    """Returns the PGA by the attenuation relation of Fukushima and Tanaka (1990)."""
    size = 10 ** (0.41 * magnitude)
    return size / (distance_km + 0.032 * size) * 10 ** (1.30 - 0.0034 * distance_km) / _G_CM_S2


def read_hazard(
    study: StudyFile, keys: HazardKeys, system: System, rows: Placed, needs_it: list[bool]
) -> Hazard:
    """Reads the hazard. An override replaces the file's form of it.

    `needs_it` marks the sites whose damage depends on the shaking.
    """
    given = _one_of(study, keys, _FORMS)
    if not given and any(needs_it):
        raise InputError(
            f"{study.label}: give the shaking, as with --set pga_g=0.6, or as 'shaking' or "
            "'earthquake'; or ask for the undamaged network with --intact"
        )
    pga_g = np.full(len(rows), np.nan)
    if given == ["pga_g"]:
        pga_g[:] = keys.pga_g
    elif given == ["shaking"]:
        pga_g = _from_table(study, system, needs_it)
    elif keys.earthquake:
        distance_km = _distances_km(study, keys.earthquake, rows, needs_it)
        pga_g = attenuation_g(keys.earthquake.magnitude, distance_km)
    if not keys.scatter:
        study.warnings += [
            f"{study.place(key)}: {key} has no effect without scatter, as in scatter = true"
            for key in (*_CORRELATIONS, "between_event_share")
            if getattr(keys, key) not in (None, 0, "none")
        ]
        return Hazard(pga_g, 0)
    correlation = _correlation(study, keys, rows, needs_it)
    return Hazard(pga_g, keys.scatter, keys.between_event_share, correlation)


def _one_of(study: StudyFile, keys: HazardKeys, choices: tuple[str, ...]) -> list[str]:
    """Returns the one of these keys that is given, if any. An override replaces the file's."""
    given = [key for key in choices if getattr(keys, key) is not None]
    given = [key for key in given if study.is_overridden(key)] or given
    if len(given) > 1:
        raise InputError(f"{study.place(given[0])}: give '{given[0]}' or '{given[1]}', not both")
    return given


def _correlation(
    study: StudyFile, keys: HazardKeys, rows: Placed, needs_it: list[bool]
) -> Correlation | None:
    range_km = keys.correlation_range_km
    if (given := _one_of(study, keys, _CORRELATIONS)) == ["correlation"]:
        range_km = _RANGES_KM.get(str(keys.correlation))
    if range_km is None:
        return None
    if keys.between_event_share == 1 or not any(needs_it):
        cause = "between_event_share is 1" if any(needs_it) else "no curve depends on the shaking"
        study.warnings.append(f"{study.place(given[0])}: {given[0]} has no effect, since {cause}")
        return None
    why = "since the shaking is correlated by distance"
    axes, points = read_site_positions(study, rows, (ON_GLOBE, ON_PLANE), needs_it, why)
    return Correlation(in_space_km(axes, points), range_km)


def _from_table(study: StudyFile, system: System, needs_it: list[bool]) -> Floats:
    table, numbers = study.table("shaking", ShakingRow), [site.number for site in system.sites]
    problems: list[str] = []
    given = {row.site: row.pga_g for _, row in table.known_once("site", set(numbers), problems)}
    if missing := [n for n, needs in zip(numbers, needs_it, strict=True) if needs > (n in given)]:
        named = list_some(map(study.bus_key, missing))
        problems.append(f"{table.origin.file}: 'shaking' has no row for site {named}")
    raise_if_any(problems)
    return np.array([given.get(number, np.nan) for number in numbers])


def _distances_km(
    study: StudyFile, quake: Earthquake, rows: Placed, needs_it: list[bool]
) -> Floats:
    """Returns each site's distance to the hypocentre."""
    axes = tuple(key for key in ON_PLANE + ON_GLOBE if getattr(quake, key) is not None)
    if axes not in (ON_PLANE, ON_GLOBE):
        raise InputError(
            f"{study.place('earthquake')}: the earthquake needs either x_km and y_km, or latitude "
            "and longitude"
        )
    _, sites = read_site_positions(study, rows, [axes], needs_it, "as the earthquake has")
    centre = np.array([getattr(quake, key) for key in axes])
    if axes == ON_PLANE:
        return np.hypot(np.hypot(*(sites - centre).T), quake.depth_km)
    north, east = np.sin(np.radians(sites - centre).T / 2) ** 2
    haversine = north + np.cos(np.radians(sites[:, 0])) * np.cos(np.radians(centre[0])) * east
    return np.hypot(2 * EARTH_KM * np.arcsin(np.sqrt(haversine)), quake.depth_km)
