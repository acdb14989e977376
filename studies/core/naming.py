"""Adds the user's own names to a solution, and reads those of a typed answer as numbers."""

from collections.abc import Mapping
from typing import Any

from ...instances.errors import InputError
from ...instances.files.schema import as_elements
from ...instances.files.study_file import StudyFile
from ...instances.network.names import BRANCH_KEYS, ELEMENT_COLUMNS, Kind, Names
from ...instances.network.network import Network
from ...instances.transfer.groups import is_group_name
from .table import Table

_MAIN_BUS_COLUMNS = "bus", "site", "bank", "source", "sink"


def with_names(solution: dict[str, Any], file: StudyFile) -> dict[str, Any]:
    """Returns the solution with names, if its network came from a tool that has its own."""
    network = file.keys.get("network")
    if not isinstance(network, Network) or not (elements := network.labels()):
        return solution
    names, named = Names(network, []), dict[str, Any]()
    shown = {kind: names.shown(kind) for kind in set(ELEMENT_COLUMNS.values())}
    for key, part in solution.items():
        named[key] = (
            _named(part, shown, names.are_buses_renumbered) if isinstance(part, Table) else part
        )
        if key in BRANCH_KEYS and isinstance(part, list | int):
            of_row = shown["branch"].get
            named[BRANCH_KEYS[key]] = (
                of_row(part) if isinstance(part, int) else [*map(of_row, part)]
            )
    return named | {"element_names": Table(list(elements[0]), elements).unsummarised()}


def _named(
    table: Table, names: Mapping[Kind, Mapping[int, str]], are_buses_renumbered: bool
) -> Table:
    """Appends a column such as `bus_name`. A summary shows it in place of a number of our own."""
    by_column = {
        column: names[kind]
        for column, kind in ELEMENT_COLUMNS.items()
        if column in table.columns and f"{column}_name" not in table.columns and names[kind]
        if all(isinstance(row.get(column), int | None) for row in table)
    }
    if not by_column:
        return table
    shown = []
    for column in table.shown:
        is_ours = column in by_column and (are_buses_renumbered or ELEMENT_COLUMNS[column] != "bus")
        if not is_ours:
            shown.append(column)
        if is_ours or (column in by_column and column in _MAIN_BUS_COLUMNS):
            shown.append(f"{column}_name")
    rows = (
        row | {f"{column}_name": own.get(row.get(column)) for column, own in by_column.items()}  # type: ignore[arg-type]
        for row in table
    )
    named = Table((*table.columns, *(f"{column}_name" for column in by_column)), rows, shown)
    return named if table.is_summarised else named.unsummarised()


def with_numbers(part: Any, names: Names, label: str) -> Any:
    """Returns a part of a typed answer with each element's name replaced by its number."""
    if isinstance(part, list):
        return [with_numbers(each, names, label) for each in part]
    if not isinstance(part, dict):
        return part
    numbered = {}
    for key, value in part.items():
        try:
            is_group = key in ("source", "sink") and "mw" in part and is_group_name(value, names)
            if key in ELEMENT_COLUMNS and not is_group:
                value = names.number(ELEMENT_COLUMNS[key], value)
            elif key in BRANCH_KEYS and isinstance(value, list | str):
                value = [
                    names.number("branch", each) for each in as_elements("branch", value, names)
                ]
        except ValueError as error:
            raise InputError(f"{label}: {key} = {value!r:.60}: {error}") from None
        numbered[key] = with_numbers(value, names, label)
    return numbered
