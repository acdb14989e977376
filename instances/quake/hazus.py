"""Reads lognormal curves from a fragility table as HAZUS and the SimCenter's library write it."""

from pathlib import Path

from ..errors import InputError, suggest
from ..files.schema import Positive, Schema
from ..files.sheets import read_sheet
from ..files.study_file import validate_rows
from ..network.network import Origin
from .fragility import Lognormal


class _Parameters(Schema):
    theta_0: Positive
    theta_1: Positive


class CurveTable:
    """A table of curves. Only those requested are validated, as many are not for power systems."""

    def __init__(self, path: Path, worksheet: str) -> None:
        self._path = path
        self._sheet = read_sheet(path, worksheet, ("id", "demand_type", "demand_unit"))

    def curve(self, name: str, limit_state: int, asked_at: str) -> Lognormal:
        names = [row.get("id", "") for row in self._sheet.rows]
        if name not in names:
            raise InputError(f"{asked_at}: {self._path} has no '{name}'{suggest(name, names)}")
        at, lead = names.index(name), f"ls{limit_state}_"
        row, place = self._sheet.rows[at], f"{self._path}, line {self._sheet.lines[at]}"
        if names.count(name) > 1:
            raise InputError(f"{place}: '{name}' is listed twice")
        if lead + "family" not in row:
            raise InputError(f"{asked_at}: '{name}' has no limit state {limit_state} in {place}")
        needed = {"demand_type": "peak ground acceleration", "demand_unit": "g", "incomplete": "0"}
        for column, value in {**needed, lead + "family": "lognormal"}.items():
            cell = row.get(column, "0" if column == "incomplete" else "")
            if cell.lower().removesuffix(".0") != value:
                raise InputError(f"{place}: {column} is '{cell}', and has to be '{value}'")
        cells = {key: row.get(lead + key) for key in _Parameters.required_keys()}
        origin = Origin(place, f"limit state {limit_state}")
        (own,) = validate_rows(origin, [cells], _Parameters).rows
        return Lognormal(own.theta_0, own.theta_1)
