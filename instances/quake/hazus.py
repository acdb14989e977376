"""Lognormal curves by name: those of HAZUS, or from a table in the layout that HAZUS's have."""

from pathlib import Path

from ..errors import InputError, suggest
from ..files.schema import Positive, Schema
from ..files.sheets import read_sheet
from ..files.study_file import validate_rows
from ..network.network import Origin
from .fragility import Lognormal

# HAZUS 5.1, as in NHERI SimCenter's Damage and Loss Model Library: the median in g and the
# logarithmic deviation of slight, moderate, extensive and complete damage.
_HAZUS = {
    "EP.S.L.A": ((0.15, 0.7), (0.29, 0.55), (0.45, 0.45), (0.9, 0.45)),
    "EP.S.L.U": ((0.13, 0.65), (0.26, 0.5), (0.34, 0.4), (0.74, 0.4)),
    "EP.S.M.A": ((0.15, 0.6), (0.25, 0.5), (0.35, 0.4), (0.7, 0.4)),
    "EP.S.M.U": ((0.1, 0.6), (0.2, 0.5), (0.3, 0.4), (0.5, 0.4)),
    "EP.S.H.A": ((0.11, 0.5), (0.15, 0.45), (0.2, 0.35), (0.47, 0.4)),
    "EP.S.H.U": ((0.09, 0.5), (0.13, 0.4), (0.17, 0.35), (0.38, 0.35)),
    "EP.G.S.A": ((0.1, 0.55), (0.21, 0.55), (0.48, 0.5), (0.78, 0.5)),
    "EP.G.S.U": ((0.1, 0.5), (0.17, 0.5), (0.42, 0.5), (0.58, 0.55)),
    "EP.G.ML.A": ((0.1, 0.6), (0.25, 0.6), (0.52, 0.55), (0.92, 0.55)),
    "EP.G.ML.U": ((0.1, 0.6), (0.22, 0.55), (0.49, 0.5), (0.79, 0.5)),
}


def named_curve(name: str, limit_state: int, table: "CurveTable | None", place: str) -> Lognormal:
    """Returns a curve of the study's own `table`, or else one of HAZUS."""
    if table and (name in table.names or name not in _HAZUS):
        return table.curve(name, limit_state, place)
    if name not in _HAZUS:
        raise InputError(
            f"{place}: '{name}' is no curve of HAZUS{suggest(name, _HAZUS)}; for your own, name "
            "the file that holds it under the key 'curves'"
        )
    if limit_state > len(_HAZUS[name]):
        raise InputError(f"{place}: '{name}' has the limit states 1 to 4, and not {limit_state}")
    return Lognormal(*_HAZUS[name][limit_state - 1])


class _Parameters(Schema):
    theta_0: Positive
    theta_1: Positive


class CurveTable:
    """A table of curves. Only those requested are validated, as many are not for power systems."""

    def __init__(self, path: Path, worksheet: str) -> None:
        self._path = path
        self._sheet = read_sheet(path, worksheet, ("id", "demand_type", "demand_unit"))
        self.names = [row.get("id", "") for row in self._sheet.rows]

    def curve(self, name: str, limit_state: int, asked_at: str) -> Lognormal:
        names = self.names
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
