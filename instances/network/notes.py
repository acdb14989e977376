"""Warnings and errors that matter only to the studies that read some of a network's data."""

from enum import Flag, auto
from typing import NamedTuple


class Data(Flag):
    """The kinds of data in a network. Every study reads the topology and the active loads."""

    BASIC = 0
    COSTS = auto()
    OUTPUT_LIMITS = auto()
    """The range of each generator's active power."""
    MINIMUM_OUTPUTS = auto()
    """Its lower end, which the studies of supply do not read."""
    SET_POINTS = auto()
    """The active power of each generator in the file's own operating point."""
    FLEXIBLE_LOADS = auto()
    """The range of controllable loads and storage. Other studies hold them at their set-points."""
    RATINGS = auto()
    REACTANCES = auto()
    """With the tap ratios."""
    RESISTANCES = auto()
    ANGLES = auto()
    """Phase shifts, and limits on angles."""
    DC = auto()
    """No data, but the DC power flow, for a warning that concerns no AC study."""
    AC = auto()
    """Reactive power, voltages and their limits, and the shunt admittance of branches."""
    REACTIVE_LIMITS = auto()
    BASE_VOLTAGES = auto()
    AREAS = auto()
    CANDIDATES = auto()
    OPEN_BRANCHES = auto()
    """The data of branches that are out of service, which a switching study may close."""
    SWITCHES = auto()
    """The switches, with those between buses as branches."""
    FED_ISLANDS = auto()
    """Only the islands that a power flow solves. Other studies may connect or supply the rest."""
    CIRCUITS = auto()
    """How many parallel circuits a branch stands for, which only a study file can say."""
    HELD_DEVICES = auto()
    """The set-points of DC links and storage. A study that dispatches them does not read these."""
    ONE_SNAPSHOT = auto()
    """No data, but that a study takes one snapshot, for a warning that concerns no run of hours."""
    DISPATCHED_DEVICES = auto()
    """No data, but that a study dispatches the DC links and storage, and does not hold them."""
    HOURS = auto()
    """The time series."""
    EMERGENCY_RATINGS = auto()
    UNUSED = auto()
    """What no study reads, such as the limits of a generator that is out of service."""


EVERYTHING = ~Data.BASIC
DC_FLOW = Data.DC | Data.REACTANCES | Data.ANGLES


def with_defaults(reads: Data) -> Data:
    """Adds what a study reads unless it says otherwise: one snapshot, with its devices held."""
    if Data.DISPATCHED_DEVICES not in reads:
        reads |= Data.HELD_DEVICES
    return reads if Data.HOURS in reads else reads | Data.ONE_SNAPSHOT


DATA_OF_COLUMN = {
    column: data
    for data, columns in {
        Data.COSTS: "costs",
        Data.OUTPUT_LIMITS: "max_mw",
        Data.MINIMUM_OUTPUTS: "min_mw",
        Data.SET_POINTS: "output_mw",
        Data.RATINGS: "rating_mw",
        Data.REACTANCES: "x_pu tap",
        Data.RESISTANCES: "r_pu",
        Data.ANGLES: "shift_deg min_angle_deg max_angle_deg",
        Data.AC: "load_mvar shunt_mvar min_voltage_pu max_voltage_pu output_mvar voltage_pu "
        "charging_pu",
        Data.REACTIVE_LIMITS: "min_mvar max_mvar",
        Data.BASE_VOLTAGES: "base_kv",
        Data.AREAS: "area",
        Data.BASIC: "load_mw shunt_mw",
    }.items()
    for column in columns.split()
}
"""The kind of data in each column of a network's tables, apart from those of its topology."""


class Cell(NamedTuple):
    """A value of a network: `buses`, `generators` or `branches`, a row index and a column."""

    table: str
    row: int
    column: str


class Note(NamedTuple):
    """A warning or an error for each study that reads all the data that it `concerns`.

    An error about one `cell` does not hold while its row is out of service, or once a study file
    sets that value.
    """

    text: str
    concerns: Data
    is_error: bool = False
    cell: Cell | None = None
