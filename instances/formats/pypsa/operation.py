"""The time series, links, storage and ramp limits of a PyPSA network, for a dispatch."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...errors import InputError, list_some, raise_if_any
from ...network.notes import Data, Note
from ...operation.operation import Hours, Links, Operation, Storage
from ..assembly import Assembly
from ..tools import converting
from .generators import Slacks
from .hourly import HourlyTable, by_bus, side_by_side, where_varying
from .links import dispatched_links
from .storage import dispatched_storage
from .stored import Stored
from .tables import BRANCHES, HOURLY, Cells, Snapshot, scaled
from .units import generator_ranges


@dataclass(frozen=True, eq=False)
class PypsaOperation:
    """The `OperationSource` of a PyPSA network."""

    stored: Stored
    position: int
    """That of the snapshot at which the network was converted."""
    held_mw: Floats
    bus_numbers: Ints
    slacks: Slacks
    is_fixed: Bools
    """Whether p_set fixes the output of each generator in the network."""
    branch_sizes: dict[str, Floats]
    branch_rows: Bools
    reported: frozenset[str] = field(compare=False)
    """The flaws that the network reports itself, or that a study file has mended there."""

    @property
    def hour_count(self) -> int:
        return len(self.stored.labels)

    @property
    def row_counts(self) -> tuple[int, int, int]:
        return len(self.held_mw), len(self.is_fixed), int(self.branch_rows.sum())

    def at(self, positions: Ints | None) -> Operation:
        with converting("PyPSA", self.stored.file):
            return self._operation(self._hours(positions), has_hours=positions is not None)

    def _hours(self, positions: Ints | None) -> Hours:
        stored, count = self.stored, self.hour_count
        rows = np.array([self.position] if positions is None else positions, np.int64)
        if not len(rows):
            raise InputError(f"{stored.file}: no hour is asked for")
        if len(unknown := rows[(rows < 0) | (rows >= count)]):
            raise InputError(f"{stored.file}: has {count} snapshots, so no hour {unknown[0] + 1}")
        weight = np.ones(1) if positions is None else stored.weight[rows]
        labels = tuple(stored.labels[row] for row in rows.tolist())
        return Hours(rows + 1, weight, stored.duration_h[rows], labels)

    def _operation(self, hours: Hours, has_hours: bool) -> Operation:
        stored, built = self.stored, Assembly(self.stored.file, 1)
        period = None if stored.periods is None else int(stored.periods[self.position])
        snapshot = Snapshot(built, stored.static(), stored.bad_cells, period)
        self._require_same_elements(snapshot, hours)
        tables = {
            kind: HourlyTable(snapshot, kind, stored, hours, has_hours, self.bus_numbers)
            for kind in HOURLY
        }
        links = dispatched_links(tables["links"])
        storage = dispatched_storage(tables["storage_units"], tables["stores"])
        helpers = self._helpers(links, storage)
        generators = generator_ranges(tables["generators"], self.slacks, self.is_fixed, helpers)
        load_mw = self._load_mw(tables["loads"])
        rows = np.split(np.cumsum(self.branch_rows) - 1, [len(self.branch_sizes["lines"])])
        ratings = (
            _rating_mw(tables[kind], self.branch_sizes[kind], ("branches", own, "rating_mw"))
            for kind, own in zip(BRANCHES, rows, strict=True)
        )
        rating_mw = side_by_side(*ratings)[:, self.branch_rows]
        if not len(storage.bus):  # then nothing reads the durations
            hours = replace(hours, duration_h=_usable(hours.duration_h))
        raise_if_any(snapshot.faults + self._bad_weightings(hours))
        flaws = (each for each in dict.fromkeys(snapshot.flaws) if each.text not in self.reported)
        notes = (*flaws, *(Note(text, Data.BASIC) for text in built.warnings))
        return Operation(hours, load_mw, generators, rating_mw, links, storage, notes)

    def _require_same_elements(self, snapshot: Snapshot, hours: Hours) -> None:
        """Refuses the hours of an investment period in which other elements are active."""
        if (periods := self.stored.periods) is None:
            return
        for period in sorted(set(periods[hours.number - 1].tolist()) - {snapshot.period}):
            tables = snapshot.tables.values()
            if others := [e for t in tables for e in t.elements(t.activity(period) != t.is_active)]:
                first, last = np.flatnonzero(periods == period)[[0, -1]]
                raise InputError(
                    f"{self.stored.file}: it is read in period {snapshot.period}, but these are "
                    f"active only then or only in {period}: {list_some(others)}. Dispatch one "
                    f"period at a time. For {period}, give hours = {first + 1}-{last + 1} and read "
                    f"the network at its snapshot {self.stored.labels[first]}: name that after a "
                    "'#' that follows the file, or pass it to from_pypsa"
                )

    def _bad_weightings(self, hours: Hours) -> list[str]:
        return [
            f"{self.stored.file}: the {name} weighting is {values[row]:g}, not a number from 0 up, "
            f"in {hours.name(row)}"
            for name, values in (("objective", hours.weight), ("stores", hours.duration_h))
            for row in np.flatnonzero(values != _usable(values)).tolist()[:1]
        ]

    def _helpers(self, links: Links, storage: Storage) -> tuple[Bools, Ints]:
        """Returns whether each end of a link and each storage can vary, and the row of its bus."""
        flows = links.flow.min_mw < links.flow.max_mw
        stores = (storage.min_discharge_mw < storage.max_discharge_mw) | (
            storage.min_charge_mw < storage.max_charge_mw
        )
        is_free = side_by_side(flows, flows[:, links.end_link], stores & (storage.max_mwh != 0))
        numbers = np.concatenate([links.from_bus, links.end_bus, storage.bus])
        order = np.argsort(self.bus_numbers)
        return is_free, order[np.searchsorted(self.bus_numbers, numbers, sorter=order)]

    def _load_mw(self, loads: HourlyTable) -> Floats:
        count, buses, is_active = len(self.held_mw), loads.table.buses(), loads.is_active
        varies = np.isin(np.arange(count), buses[is_active & loads.varies("p_set")])
        if not (loads.has_hours and varies.any()):
            return np.full((1, count), np.nan)
        own = loads.numbers("p_set", Data.BASIC, cell=("buses", buses, "load_mw"))
        drawn_mw = -loads.table.numbers("sign", Data.BASIC) * own
        return where_varying(varies, by_bus(drawn_mw * is_active, buses, count))


def _rating_mw(branches: HourlyTable, size: Floats, cell: Cells) -> Floats:
    varies = branches.varies("s_max_pu") & ~np.isnan(size) & branches.has_hours
    share = branches.numbers(
        "s_max_pu", Data.RATINGS, placeholder=1, is_limit=True, where=varies, cell=cell
    )
    branches.flag(varies & (share < 0), "s_max_pu is {}, below 0", Data.RATINGS, share, cell=cell)
    return where_varying(varies, np.where(size == 0, 0, scaled(share, size)))


def _usable(weightings: Floats) -> Floats:
    """Returns the weightings, with 1 for each that is not a number from 0 up."""
    return np.where((weightings >= 0) & (weightings < np.inf), weightings, 1)
