"""Reads the N-1 criterion of a study: its outages, and the ratings that hold after one."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from ..arrays import Floats, Ints
from ..errors import InputError, raise_if_any
from ..files.limits import warn_of_percentage
from ..files.schema import Lowercase, NonNegative, Positive, Schema
from ..files.study_file import StudyFile
from ..formats.matpower.columns import BRANCH
from ..network.ac_tables import AcLineRow
from ..network.branch_lists import Outages, outage_rows
from ..network.network import Network
from ..network.network_file import LineRow
from .operation import filled
from .security import Security

_COLUMNS = "RATE_A", "RATE_B", "RATE_C"
_UNLIKELY_FACTOR = 10
_ROUNDING = 1e-9


def _as_rating(value: Any) -> str | float:
    if (word := str(value).strip().upper()) in _COLUMNS:
        return word
    try:
        if 0 < float(word) < np.inf:
            return float(word)
    except ValueError:
        pass
    raise ValueError("give RATE_A, RATE_B, RATE_C, or a factor on the normal rating such as 1.2")


EmergencyRating = Annotated[str | float, BeforeValidator(_as_rating)]
SecurityKind = Annotated[Literal["preventive", "corrective"], Lowercase]


class SecurityKeys(Schema):
    outages: Outages = "none"
    security: SecurityKind = "preventive"
    redispatch_mw: NonNegative = np.inf
    emergency_rating: EmergencyRating = 1.0


class SecureLineRow(LineRow):
    emergency_mw: Positive = np.nan


def read_security(
    study: StudyFile,
    keys: SecurityKeys,
    network: Network,
    lines: Sequence[SecureLineRow] = (),
    hourly_mw: Floats | None = None,
) -> Security:
    """Reads the criterion. `lines` are the study's own branches, and `hourly_mw` their ratings."""
    outages = read_outages(study, network, keys.outages)
    has_outages = keys.outages not in ("none", ())
    study.warnings += without_effect(study, keys.model_fields_set, has_outages, keys.security)
    if not has_outages:
        return Security.none()
    splitting, left_out = np.intersect1d(outages, network.bridges()), outages[:0]
    if keys.outages == "connected":
        study.warnings += about_splitting(study, network, splitting, "so they are left out")
        outages, left_out, splitting = np.setdiff1d(outages, splitting), splitting, left_out
    effect = "so each part must then balance by itself ('connected' leaves them out)"
    study.warnings += about_splitting(study, network, splitting, effect)
    emergency_mw, factor = read_emergency(study, keys.emergency_rating, network, lines, hourly_mw)
    return Security(
        outages,
        left_out,
        splitting,
        None if np.isnan(emergency_mw).all() else emergency_mw,
        factor,
        keys.security == "corrective",
        keys.redispatch_mw if keys.security == "corrective" else np.inf,
    )


def read_outages(study: StudyFile, network: Network, given: str | tuple[int, ...]) -> Ints:
    """Returns the row indices of the branches under `outages`. For `connected`, these are all."""
    problems: list[str] = []
    outages = np.array(outage_rows(study, network, given, problems), np.int64)
    raise_if_any(problems)
    return outages


def read_emergency(
    study: StudyFile,
    rating: str | float,
    network: Network,
    lines: Sequence[SecureLineRow | AcLineRow],
    hourly_mw: Floats | None = None,
) -> tuple[Floats, float]:
    """Returns each branch's own rating after an outage or NaN, and the factor for the others."""
    factor = 1.0 if isinstance(rating, str) else rating
    if factor >= _UNLIKELY_FACTOR:
        warn_of_percentage(study, "emergency_rating", factor)
    elif factor < 1:
        study.warnings.append(
            f"{study.place('emergency_rating')}: emergency_rating = {factor:g} allows less flow "
            f"after an outage than before it; for {100 * factor:g}% more, write {1 + factor:g}"
        )
    emergency_mw = _emergency_ratings(study, rating, network, lines)
    study.warnings += _below_normal(study, network, emergency_mw, hourly_mw)
    return emergency_mw, factor


def about_splitting(study: StudyFile, network: Network, rows: Ints, effect: str) -> Iterator[str]:
    """Yields a warning if there are any of these branches, whose outage splits the network."""
    if len(rows):
        yield (
            f"{study.place('outages')}: the outages of these branches split the network, {effect}: "
            f"{_listed(network, rows)}"
        )


def without_effect(
    study: StudyFile, given: set[str], has_outages: bool, security: str
) -> Iterator[str]:
    """Yields a warning for each of the `given` keys of the criterion that has no effect."""
    if not has_outages:
        for key in sorted(given & {"security", "redispatch_mw", "emergency_rating"}):
            yield f"{study.place(key)}: {key} has no effect without outages"
    elif "redispatch_mw" in given and security != "corrective":
        place = study.place("redispatch_mw")
        yield f"{place}: redispatch_mw has no effect unless security is 'corrective'"


def _listed(network: Network, rows: Ints) -> str:
    return network.branches.origin.listed(rows, rows + 1)


def _emergency_ratings(
    study: StudyFile,
    name: str | float,
    network: Network,
    lines: Sequence[SecureLineRow | AcLineRow],
) -> Floats:
    """Returns each branch's own rating after an outage, or NaN."""
    emergency_mw = np.full(len(network.branches.tap), np.nan)
    emergency_mw[: len(lines)] = [row.emergency_mw for row in lines]
    for cell, value in network.source.changes.items():
        if cell.column == "emergency_mw":
            emergency_mw[cell.row] = value
    if name not in _COLUMNS[1:]:
        return emergency_mw
    table, place = network.source.tables.get("branch"), study.place("emergency_rating")
    own = table[:, BRANCH.split().index(str(name))] if isinstance(table, np.ndarray) else None
    if own is None or (network.branches.origin.elements and not own.any()):
        raise InputError(
            f"{place}: emergency_rating is {name}, but {network.file} has no such column; give a "
            "factor such as 1.2, or emergency_mw in the table 'branches'"
        )
    column_mw = np.append(own, np.zeros(len(emergency_mw) - len(own)))  # a plan's new circuits
    is_taken = np.isnan(emergency_mw) & network.carries()
    is_bad = is_taken & ~(column_mw >= 0)
    raise_if_any(network.branches.origin.flag(is_bad, f"{name} is {{}}, not a rating", column_mw))
    is_unset = is_taken & (column_mw == 0) & np.isfinite(network.branches.rating_mw)
    if is_unset.any():
        study.warnings.append(
            f"{network.file}: {name} is 0, which is taken as unset and not as unlimited, so these "
            f"branches keep their normal rating: {_listed(network, np.flatnonzero(is_unset))}"
        )
    return np.where(is_taken & (column_mw > 0), column_mw, emergency_mw)


def _below_normal(
    study: StudyFile, network: Network, emergency_mw: Floats, hourly_mw: Floats | None
) -> Iterator[str]:
    normal_mw = network.branches.rating_mw
    if hourly_mw is not None:
        normal_mw = filled(hourly_mw, normal_mw).max(axis=0)
    if len(
        rows := np.flatnonzero(network.carries() & (emergency_mw < normal_mw * (1 - _ROUNDING)))
    ):
        yield (
            f"{study.label}: the emergency rating of these branches is below their normal rating, "
            f"and holds all the same: {_listed(network, rows)}"
        )
