"""The peak ground acceleration (PGA) at each site, from one value, a table or an earthquake."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ..arrays import Floats, Frozen
from ..errors import InputError, list_some, raise_if_any
from ..files.schema import NonNegative, Schema, UnmergedBus
from ..files.study_file import StudyFile
from .site_file import Placed, Position
from .system import System

_G_CM_S2 = 980.665
_EARTH_KM = 6371.0
_SCATTER_LOG10 = 0.21
_FORMS = ("pga_g", "shaking", "earthquake")


def _in_g(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


# The limit catches a value given in gal, or in per cent of g.
Acceleration = Annotated[float, Field(ge=0, le=5), BeforeValidator(_in_g)]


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


class ShakingRow(Schema):
    site: UnmergedBus
    pga_g: Acceleration


@dataclass(frozen=True, eq=False)
class Hazard(Frozen):
    """The median PGA at each site (NaN if not given), and the standard deviation of its log10."""

    pga_g: Floats
    scatter: float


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
    given = [key for key in _FORMS if getattr(keys, key) is not None]
    given = [key for key in given if study.is_overridden(key)] or given
    if len(given) > 1:
        raise InputError(f"{study.place(given[0])}: give '{given[0]}' or '{given[1]}', not both")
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
    return Hazard(pga_g, keys.scatter)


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
    on_plane, on_globe = ("x_km", "y_km"), ("latitude", "longitude")
    axes = tuple(key for key in on_plane + on_globe if getattr(quake, key) is not None)
    if axes not in (on_plane, on_globe):
        raise InputError(
            f"{study.place('earthquake')}: the earthquake needs either x_km and y_km, or latitude "
            "and longitude"
        )
    sites = np.array([[getattr(row, key) for key in axes] for _, row in rows], dtype=float)
    raise_if_any(
        [
            f"{place}: site {row.site} needs '{axes[0]}' and '{axes[1]}' in 'sites', as the "
            "earthquake has"
            for (place, row), needs, at in zip(rows, needs_it, sites, strict=True)
            if needs and np.isnan(at).any()
        ]
    )
    centre = np.array([getattr(quake, key) for key in axes])
    if axes == on_plane:
        return np.hypot(np.hypot(*(sites - centre).T), quake.depth_km)
    north, east = np.sin(np.radians(sites - centre).T / 2) ** 2
    haversine = north + np.cos(np.radians(sites[:, 0])) * np.cos(np.radians(centre[0])) * east
    return np.hypot(2 * _EARTH_KM * np.arcsin(np.sqrt(haversine)), quake.depth_km)
