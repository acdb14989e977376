"""The keys that list branches by row, range or name, such as `outages`."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, ValidationInfo

from ..errors import list_some
from ..files.schema import Branch, as_elements
from ..files.study_file import StudyFile
from .names import Names, UnknownNameError, is_digits
from .network import Network

_OUTAGE_HINT = "give none, all, connected, or rows of branches such as 3,7-9"
_OUTAGE_WORDS = ("none", "all", "connected")
_LONGEST_SPAN = 1_000_000


def _as_rows(value: Any, info: ValidationInfo) -> list[Any]:
    """Expands a list of branches, in which `7-9` stands for rows 7, 8 and 9."""
    rows: list[Any] = []
    for each in as_elements("branch", value, info.context):
        span = re.fullmatch(r"(\d+) ?- ?(\d+)", str(each))
        if not span or _is_name_and_no_span(span, info.context):
            rows.append(each)
            continue
        first, last = map(int, span.groups())
        if not 0 <= last - first <= _LONGEST_SPAN:
            raise ValueError(f"{each} is no range of rows")
        rows += range(first, last + 1)
    return rows


def _is_name_and_no_span(span: re.Match[str], names: Names | None) -> bool:
    if names is None or not names.knows("branch", span[0]):
        return False
    first, last = map(int, span.groups())
    if is_span := 1 <= first <= last <= names.count("branch"):
        names.warn_of_name("branch", span[0], f"branches {span[0]} are taken as a range of rows")
    return not is_span


def as_outages(value: Any, info: ValidationInfo) -> Any:
    names: Names | None = info.context
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        texts = (each for each in value if not is_digits(each) and each not in _OUTAGE_WORDS)
        has_name = names and any(names.knows("branch", each) for each in texts)
        parts = (as_elements("branch", each, names) for each in value)
        value = [str(part) for each in parts for part in each] if has_name else ",".join(value)
    if isinstance(value, str) and (word := value.strip().lower()) in _OUTAGE_WORDS:
        return word
    try:
        rows = [names.number("branch", each) if names else each for each in _as_rows(value, info)]
    except UnknownNameError as error:
        raise ValueError(f"{_OUTAGE_HINT}; {error}") from None
    if not all(re.fullmatch("[0-9]{1,15}", str(row)) for row in rows):
        raise ValueError(_OUTAGE_HINT)
    return tuple(map(int, rows))


BranchRows = Annotated[tuple[Branch, ...], BeforeValidator(_as_rows)]
Outages = Annotated[str | tuple[int, ...], BeforeValidator(as_outages)]


def live_rows(
    study: StudyFile, network: Network, key: str, rows: tuple[int, ...] | None, problems: list[str]
) -> tuple[int, ...]:
    """Returns the indices of these rows, or for None those of all branches in service."""
    live, count = network.live_branches().tolist(), len(network.branches.tap)
    if rows is None:
        return tuple(live)
    place = study.place(key.partition(".")[0])
    if beyond := [row for row in rows if not 1 <= row <= count]:
        problems.append(
            f"{place}: {key} names {list_some(beyond)}, but the branches are rows 1 to {count}"
        )
    elif idle := sorted(set(rows) - {each + 1 for each in live}):
        named = network.branches.origin.listed(np.array(idle) - 1, np.array(idle))
        problems.append(f"{place}: {key} names branches that are out of service: {named}")
    return () if beyond else tuple(sorted({row - 1 for row in rows}))


def outage_rows(
    study: StudyFile, network: Network, outages: str | tuple[int, ...], problems: list[str]
) -> tuple[int, ...]:
    """Returns the indices of the branches under `outages`. For `connected`, these are all."""
    if isinstance(outages, str):
        return () if outages == "none" else tuple(network.live_branches().tolist())
    return live_rows(study, network, "outages", outages, problems)
