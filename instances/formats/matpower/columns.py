"""MATPOWER's names for the columns of its tables, and the reading of a column by its name."""

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.network import Origin
from ...network.notes import Note

BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
NEW_BRANCH = f"{BRANCH} ANGMIN ANGMAX CONSTRUCTION_COST"
DC_LINE = "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What each function returns, in the order of its outputs. That is not the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | _numbered(f"{BUS} LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered(BRANCH)
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered(GEN)
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}

_TABLES = {"bus": "buses", "gen": "generators", "branch": "branches"}
# The column of a Network that each becomes. The others make up the topology.
_OWN_NAMES = {
    "PD": "load_mw", "QD": "load_mvar", "GS": "shunt_mw", "BS": "shunt_mvar", "BUS_AREA": "area",
    "BASE_KV": "base_kv", "VMAX": "max_voltage_pu", "VMIN": "min_voltage_pu",
    "PG": "output_mw", "QG": "output_mvar", "QMAX": "max_mvar", "QMIN": "min_mvar",
    "VG": "voltage_pu", "PMAX": "max_mw", "PMIN": "min_mw",
    "BR_R": "r_pu", "BR_X": "x_pu", "BR_B": "charging_pu", "RATE_A": "rating_mw", "TAP": "tap",
    "SHIFT": "shift_deg", "ANGMIN": "min_angle_deg", "ANGMAX": "max_angle_deg",
}  # fmt: skip
_UPPER_LIMITS = "VMAX", "QMAX", "PMAX", "ANGMAX", "RATE_A"
_BIGGEST = 1e100


class Columns:
    """A table's columns by name. A bad value gets a placeholder that causes no further error.

    A bad value goes to the `notes` if only some studies may read it, and else to the `problems`.
    """

    def __init__(
        self,
        table: str,
        origin: Origin,
        values: Floats,
        names: str,
        problems: list[str],
        notes: list[Note],
    ) -> None:
        self.origin, self._table, self._length = origin, _TABLES.get(table), len(values)
        self._columns = dict(zip(names.split(), values.T, strict=False))
        self._problems, self._notes = problems, notes

    def limit(self, name: str) -> Floats:
        """Returns a column that may hold Inf. A missing optional column is all zeros."""
        column = self._columns.get(name, np.zeros(self._length))
        self._flag(name, np.isnan(column), f"{name} is NaN")
        widest = np.inf if name in _UPPER_LIMITS else -np.inf
        return np.where(np.isnan(column), widest, column)

    def number(self, name: str) -> Floats:
        """Returns a finite column."""
        column = self._columns.get(name, np.zeros(self._length))
        self._flag(name, np.isnan(column), f"{name} is NaN")
        self._flag(name, np.abs(column) > _BIGGEST, f"{name} is infinite")
        return np.where(np.abs(column) <= _BIGGEST, column, 1.0)

    def whole(self, name: str, allowed: range = range(-(10**15), 10**15)) -> Ints:
        column = self.number(name)
        bad = (column != np.round(column)) | (column < allowed[0]) | (column > allowed[-1])
        span = f" from {allowed[0]} to {allowed[-1]}" if len(allowed) < 10 else ""
        self._flag(name, bad, f"{name} is {{}}, not a whole number{span}", column)
        return np.where(bad, 0, column).astype(np.int64)

    def _flag(self, name: str, bad: Bools, cause: str, *values: Floats) -> None:
        if self._table and name in _OWN_NAMES:
            self._notes += self.origin.flaws(self._table, _OWN_NAMES[name], bad, cause, *values)
        else:
            self._problems += self.origin.flag(bad, cause, *values)
