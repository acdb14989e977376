"""Reads the key `hours`: which hours of the time series a study takes, and their weights."""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, list_some, raise_if_any
from ..files.schema import Identifier, Positive, Schema
from ..files.study_file import StudyFile

_HINT = "give all, positions from 1 such as 1-168 or 1,5,7-9, or a table of hour and weight"
_SPAN = re.compile(r"([0-9]{1,15})(?:\.0|\s*[-\u2013]\s*([0-9]{1,15}))?")
_TABLE_FILE = re.compile(r".*\.[A-Za-z]\w*(#.*)?")


class HourRow(Schema):
    hour: Identifier
    weight: Positive | None = None


def read_hours(study: StudyFile, given: Any, count: int) -> tuple[Ints, Floats | None]:
    """Returns the positions from 0 among `count` hours, and their weights if a table has any."""
    place = study.place("hours")
    if not count:
        raise InputError(
            f"{place}: 'hours' needs time series, and the network has none; give a table such as "
            "hourly_load"
        )
    if _is_table(given):
        return _of_table(study, count)
    given = given.tolist() if hasattr(given, "tolist") else given
    parts = given if isinstance(given, list | tuple | range) else [given]
    texts = [text.strip() for part in parts[: count + 1] for text in str(part).split(",")]
    if [text.lower() for text in texts] == ["all"]:
        return np.arange(count), None
    hours: list[int] = []
    for text in texts or [""]:
        if not (span := _SPAN.fullmatch(text)):
            raise InputError(f"{place}: hours = {given!r:.60}: {_HINT}")
        first, last = int(span[1]), int(span[2] or span[1])
        if first > last:
            raise InputError(f"{place}: hours names {text}, which runs backwards")
        if first < 1 or last > count:
            raise InputError(f"{place}: hours names {text}, but {_extent(count)}")
        hours += range(first, last + 1)
        if len(hours) > count:
            break
    if twice := [hour for hour, times in Counter(hours).items() if times > 1]:
        raise InputError(f"{place}: hours names these twice: {list_some(twice)}")
    return np.array(hours) - 1, None


def _extent(count: int) -> str:
    return f"the time series have the hours 1 to {count}"


def _is_table(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return any(isinstance(row, Mapping) for row in given)
    if isinstance(given, str):
        return _TABLE_FILE.fullmatch(given) is not None
    return isinstance(given, Path) or hasattr(given, "itertuples")


def _of_table(study: StudyFile, count: int) -> tuple[Ints, Floats | None]:
    table, problems, seen = study.table("hours", HourRow), [], set()
    has_weights = any(row.weight is not None for row in table.rows)
    for place, row in table.located():
        if not 1 <= row.hour <= count:
            problems.append(f"{place}: hour is {row.hour}, but {_extent(count)}")
        elif row.hour in seen:
            problems.append(f"{place}: hour {row.hour} is listed twice")
        elif has_weights and row.weight is None:
            problems.append(f"{place}: 'weight' is missing")
        seen.add(row.hour)
    raise_if_any(problems if table.rows else [f"{table.origin.file}: 'hours' has no rows"])
    weights = np.array([row.weight for row in table.rows]) if has_weights else None
    return np.array([row.hour for row in table.rows]) - 1, weights
