"""Reads the bus coordinates for drawing, from the study or its network."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import AliasChoices, ConfigDict, Field

from ..arrays import Floats
from ..errors import InputError, list_some
from ..files.schema import Bus, Schema
from ..files.study_file import StudyFile
from .network import Network

_TABLES = {"coordinates": "bus", "buses": "bus", "sites": "site", "banks": "bank"}
_TABLES |= {"sections": "section"}


class PositionRow(Schema):
    model_config = ConfigDict(extra="ignore")

    bus: Bus = Field(validation_alias=AliasChoices(*_TABLES.values()))
    x: float | None = Field(default=None, validation_alias=AliasChoices("x", "x_km"))
    y: float | None = Field(default=None, validation_alias=AliasChoices("y", "y_km"))
    longitude: float | None = Field(default=None, ge=-180, le=360)
    latitude: float | None = Field(default=None, ge=-90, le=90)

    @classmethod
    def keys(cls) -> list[str]:
        return [*super().keys(), "x_km", "y_km", *_TABLES.values()]

    @classmethod
    def cosmetic_keys(cls) -> list[str]:
        return cls.keys()


def read_positions(study: StudyFile, buses: list[int]) -> Floats | None:
    """Returns each bus's coordinates, or NaN. No result depends on them, so errors only warn."""
    try:
        known = _of_network(study.keys.get("network")) | _of_tables(study)
    except InputError as error:
        study.warnings += [f"{each}; the layout is automatic" for each in error.problems[:3]]
        return None
    if strangers := known.keys() - set(buses):
        study.warnings.append(
            f"{study.label}: coordinates of no bus: {list_some(sorted(strangers))}"
        )
    points = np.array([known.get(bus, (np.nan, np.nan)) for bus in buses], dtype=float)
    is_placed = (np.abs(points) < 1e100).all(axis=1)
    if len(np.unique(points[is_placed], axis=0)) < 2:
        return None
    return np.where(is_placed[:, None], points, np.nan)


def _of_network(network: Any) -> dict[int, Any]:
    if not isinstance(network, Network) or (points := network.source.positions) is None:
        return {}
    points = _projected(points) if network.source.is_geographic else points
    return dict(zip(network.buses.number.tolist(), points, strict=True))


def _of_tables(study: StudyFile) -> dict[int, Any]:
    rows: list[PositionRow] = []
    for key in (key for key in reversed(_TABLES) if key in study.keys):
        own = study.table(key, _numbered_by(_TABLES[key])).rows
        if key == "coordinates" and not any(r.x is not None or r.latitude is not None for r in own):
            place = study.keys[key] if isinstance(study.keys[key], str | Path) else study.place(key)
            raise InputError(f"{place}: coordinates need x and y, or longitude and latitude")
        rows += own
    on_plane = {row.bus: (row.x, row.y) for row in rows if None not in (row.x, row.y)}
    on_globe = {
        r.bus: (r.longitude, r.latitude) for r in rows if None not in (r.longitude, r.latitude)
    }
    if len(on_plane) >= len(on_globe):
        return on_plane
    return dict(zip(on_globe, _projected(np.array(list(on_globe.values()))), strict=True))


def _numbered_by(column: str) -> type[PositionRow]:
    class Row(PositionRow):
        @classmethod
        def required_keys(cls) -> list[str]:
            return [column]

    return Row


def _projected(degrees: Floats) -> Floats:
    return degrees * [np.cos(np.radians(np.nanmean(degrees[:, 1]))), 1]
