"""Reads where the sites are, for the distances that the shaking depends on."""

from collections.abc import Sequence

import numpy as np
from pydantic import ConfigDict

from ..arrays import Floats
from ..errors import raise_if_any
from ..files.schema import Bus
from ..files.study_file import StudyFile
from ..network.network import Network
from .site_file import Placed, Position

Axes = tuple[str, ...]
ON_PLANE, ON_GLOBE = ("x_km", "y_km"), ("latitude", "longitude")
EARTH_KM = 6371.0


class _CoordinateRow(Position):
    model_config = ConfigDict(extra="ignore")

    bus: Bus


def read_site_positions(
    study: StudyFile, rows: Placed, choices: Sequence[Axes], needs_it: list[bool], why: str
) -> tuple[Axes, Floats]:
    """Returns the axes, and each site's position on them or NaN.

    Of the `choices` it takes the axes that most sites have. A position in the table `sites` comes
    before one in `coordinates`, and without that table one in the network. A site that `needs_it`
    and has none is an error.
    """

    def most_complete(further: dict[int, Position]) -> tuple[Axes, Floats, list[int]]:
        found = []
        for axes in choices:
            points = np.array([_point(axes, row, further.get(row.site)) for _, row in rows])
            found.append(
                (axes, points, np.flatnonzero(np.isnan(points).any(axis=1) & needs_it).tolist())
            )
        return min(found, key=lambda each: len(each[2]))

    axes, points, missing = most_complete({})
    problems: list[str] = []
    if missing and study.keys.get("coordinates") is not None:
        table = study.table("coordinates", _CoordinateRow)
        listed = table.known_once("bus", {row.bus for row in table.rows}, problems)
        axes, points, missing = most_complete({row.bus: row for _, row in listed})
    elif missing and ON_GLOBE in choices and (own := _of_network(study)):
        axes, points, missing = most_complete(own)
        study.warnings.append(
            f"{study.label}: the network's own x and y are taken as longitude and latitude; a "
            "table 'coordinates' takes their place"
        )
    offered = choices if np.isnan(points).all() else [axes]
    wanted = ", or ".join(f"'{first}' and '{second}'" for first, second in offered)
    for place, row in map(rows.__getitem__, missing):
        problems.append(
            f"{place}: site {study.bus_key(row.site)} needs {wanted} in 'sites' or 'coordinates', "
            f"{why}"
        )
    raise_if_any(problems)
    return axes, points


def in_space_km(axes: Axes, points: Floats) -> Floats:
    """Returns Cartesian points. On the globe, a straight line of 500 km is 0.03% short."""
    if axes == ON_PLANE:
        return points
    north, east = np.radians(points).T
    directions = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return EARTH_KM * np.column_stack(directions)


def _of_network(study: StudyFile) -> dict[int, Position]:
    """Returns a network's geographic positions. In PyPSA, a bus at 0, 0 has not been placed."""
    network = study.keys.get("network")
    if not isinstance(network, Network) or not network.source.is_geographic:
        return {}
    points = np.array(network.source.positions).tolist()
    return {
        bus: Position.model_construct(longitude=x, latitude=y)
        for bus, (x, y) in zip(network.buses.number.tolist(), points, strict=True)
        if x or y
    }


def _point(axes: Axes, *rows: Position | None) -> list[float]:
    for row in rows:
        if row is not None and None not in (point := [getattr(row, key) for key in axes]):
            return point
    return [np.nan, np.nan]
