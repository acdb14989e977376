"""A power network as given in its file: every row, in file order, in service or not."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..arrays import Bools, Complexes, Floats, Frozen, Ints
from ..errors import InputError, list_some
from ..operation.operation import OperationSource
from .bridges import is_bridge
from .notes import EVERYTHING, Cell, Data, Note, with_defaults
from .origin import Element as Element
from .origin import Origin as Origin
from .tables import Branches as Branches
from .tables import Buses as Buses
from .tables import Generators as Generators
from .units import Unit


class NetworkError(InputError):
    """An invalid network. It carries the branches, so that a study can report on them too."""

    branches: Branches | None = None

    def of(self, branches: Branches) -> Self:
        self.branches = branches
        return self


@dataclass(frozen=True, eq=False)
class Source(Frozen):
    """Data in a network's file beyond the main tables, in the same row order."""

    tables: Mapping[str, Floats | tuple[str, ...]] = field(default_factory=dict)
    """The tables in MATPOWER's format, kept for writing the case back."""
    positions: Floats | None = None
    """The x and y, or longitude and latitude, of each bus. NaN where unknown."""
    is_geographic: bool = False
    has_switch: Bools | None = None
    """Whether each branch has a switch. None if the file has no switches: any branch may be one."""
    switched: "Network | None" = None
    """The same network before buses joined by closed switches were merged."""
    switch_at_end: Bools | None = None
    """Whether each branch has a switch at its from end and at its to end. None as `has_switch`."""
    rated_voltage_pu: Floats | None = None
    """The rated voltage at the two ends of each branch. None if all are 1 p.u."""
    open_at_end: Bools | None = None
    """Whether a switch is open at each end of each branch. None as `has_switch`."""
    branch_shunt_pu: Complexes | None = None
    """The shunt admittance at the two ends of each branch, beyond its `charging_pu`.

    It holds iron losses and leakage. Like the charging, it lies on the inner side of the tap.
    """
    non_load_mva: Complexes | None = None
    """The part of each bus's load that stands for other elements, such as a DC link."""
    storage: tuple[Unit, ...] = ()
    """The storage whose set-point is part of its bus's load. A charger has no element."""
    slack_gens: tuple[int, ...] = ()
    """The row indices of the generators that are a `gen` with `slack` in pandapower."""
    started: tuple[Unit, ...] = ()
    """After a restoration, the grid-forming units that feed an island."""
    following: tuple[Unit, ...] = ()
    """After a restoration, the other grid-forming units."""
    is_flexible_load: Bools | None = None
    """Whether each generator stands for a controllable load or storage, with its sign reversed."""
    assumed_ratings: Bools | None = None
    """Whether each branch has a rating here but none in the OPF of the tool that it came from."""
    is_unfed: Bools | None = None
    """Whether each bus is in an island that pandapower drops, since it has no slack."""
    merged_buses: tuple[tuple[Element, int, int], ...] = ()
    """Each bus that was merged into another: its element, its number, and the other's number."""
    notes: tuple[Note, ...] = ()
    """The warnings and errors that concern only some data. `left_out` has these warnings too."""
    circuits: Mapping[int, int] = field(default_factory=dict)
    """The number of circuits of each branch for which a study file gives one, by row index."""
    changes: Mapping[Cell, Any] = field(default_factory=dict)
    """The values that a study file has set in the rows of a network that it names."""
    ideal_ties: tuple[int, ...] = ()
    """The row indices of the branches whose two ends have the same angle in a DC power flow."""
    operation: OperationSource | None = None
    """The time series, DC links and storage, for the studies that dispatch them."""
    is_scaled: bool = False
    """Whether loads or capacities have been scaled since the time series were read."""
    defers_errors: bool = False
    """Whether a flaw in a value waits for a study that reads it, and is not raised at once."""

    def extended(self, generators: int, branches: int) -> Self:
        """Returns a copy for a network with so many more rows, of which it knows nothing."""
        counts = {
            "is_flexible_load": generators,
            "branch_shunt_pu": branches,
            "assumed_ratings": branches,
        }
        longer: dict[str, Any] = {
            name: np.concatenate([own, np.zeros((count, *own.shape[1:]), own.dtype)])
            for name, count in counts.items()
            if (own := getattr(self, name)) is not None
        }
        return replace(self, switched=None, is_scaled=True, **longer)


@dataclass(frozen=True, eq=False)
class Network:
    """A power network: buses, generators and branches, validated on construction.

    It usually comes from `read_matpower`, `from_pypower`, `from_pandapower` or `from_pypsa`. The
    tables keep every row, in service or not. A column's name ends in its unit. Generators and
    branches refer to buses by number, not by row index.

    Parameters
    ----------
    base_mva : float
        The base power of the per-unit values, in MVA.
    buses : Buses
    generators : Generators
    branches : Branches
        Lines and transformers.
    new_branches : Branches, optional
        Candidate lines, from `mpc.ne_branch`.
    new_branch_cost : tuple of float, default ()
        The construction cost of each candidate line, in the file's currency.
    left_out : tuple of str, default ()
        Warnings about data in the file that was ignored or simplified.
    source : Source, optional
        Further data from the file, such as coordinates and switches. Empty by default.

    Raises
    ------
    NetworkError
        If the tables are inconsistent, such as a branch to an unknown bus. It lists each problem.
    """

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    new_branches: Branches | None = None
    new_branch_cost: tuple[float, ...] = ()
    left_out: tuple[str, ...] = ()
    source: Source = field(default=Source(), compare=False, repr=False)

    def __post_init__(self) -> None:
        buses, units = self.buses, self.generators
        repeated = np.ones(len(buses.number), dtype=bool)
        repeated[np.unique(buses.number, return_index=True)[1]] = False
        problems = [
            *buses.origin.flag(repeated, "bus {} is listed twice", buses.number),
            *units.origin.flag(~np.isin(units.bus, buses.number), "unknown bus {}", units.bus),
            *self.branches.loose_ends(buses),
        ]
        if not buses.in_service.any():
            problems.append(f"{buses.origin.file}: no bus is in service")
        if problems or not self.source.defers_errors:
            problems += [note.text for note in self._flaws()]
        if problems:
            raise NetworkError(*problems).of(self.branches)

    @property
    def file(self) -> str:
        return self.buses.origin.file

    def is_live(self, bus_numbers: Ints) -> Bools:
        return self.buses.in_service[self.buses.positions(bus_numbers)]

    def corridor(self, branch: int | np.integer[Any]) -> str:
        """Returns the two buses of the branch in this row for a message, as in `4-7`."""
        ends = np.array([self.branches.from_bus[branch], self.branches.to_bus[branch]])
        return "-".join(map(self.buses.key, self.buses.positions(ends)))

    def live_generators(self) -> Ints:
        """Returns the row indices of the generators in service at a bus in service."""
        return np.flatnonzero(self.generators.in_service & self.is_live(self.generators.bus))

    def live_branches(self) -> Ints:
        """Returns the row indices of the branches in service between buses in service."""
        return np.flatnonzero(self.carries())

    def carries(self) -> Bools:
        """Returns, for each branch, whether it and both its buses are in service."""
        lines = self.branches
        return lines.in_service & self.is_live(lines.from_bus) & self.is_live(lines.to_bus)

    def islands(self) -> Ints:
        """Returns an island label for each bus, equal for buses joined by branches in service."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        lines, size = self.branches.take(self.live_branches()), len(self.buses.number)
        ends = self.buses.positions(lines.from_bus), self.buses.positions(lines.to_bus)
        graph = sparse.csr_array((np.ones(len(lines.x_pu)), ends), shape=(size, size))
        return connected_components(graph, directed=False)[1]

    def bridges(self) -> Ints:
        """Returns the row indices of the branches in service whose loss splits an island."""
        lines, live = self.branches, self.live_branches()
        ends = (self.buses.positions(each[live]) for each in (lines.from_bus, lines.to_bus))
        return live[is_bridge(len(self.buses.number), *ends)]

    def stations(self) -> Ints:
        """Returns the row index of the bus of each generator in `live_generators`."""
        return self.buses.positions(self.generators.bus[self.live_generators()])

    def with_references(self, buses: Ints) -> Self:
        """Returns a copy in which each island without a reference bus takes its first in `buses`.

        `buses` holds row indices.
        """
        island, is_reference = self.islands(), self.buses.is_reference.copy()
        buses = buses[~np.isin(island[buses], island[is_reference])]
        is_reference[buses[np.unique(island[buses], return_index=True)[1]]] = True
        return replace(self, buses=replace(self.buses, is_reference=is_reference))

    def with_loads_held(self) -> Self:
        """Returns a copy in which controllable loads and storage are loads at their set-points."""
        buses, units, is_load = self.buses, self.generators, self.source.is_flexible_load
        if is_load is None or not (held := is_load & units.in_service).any():
            return self
        rows, drawn_mva = np.flatnonzero(held), -(units.output_mw + 1j * units.output_mvar)
        load_mva, others = buses.load_mw + 1j * buses.load_mvar, self.non_load_mva()
        for row, at in zip(rows, buses.positions(units.bus[rows]), strict=True):
            load_mva[at] += drawn_mva[row]
            others[at] += 0 if units.origin.elements[row].kind == "load" else drawn_mva[row]
        named = units.origin.listed(rows, rows + 1)
        network = replace(
            self,
            buses=replace(buses, load_mw=load_mva.real, load_mvar=load_mva.imag),
            generators=replace(units, in_service=units.in_service & ~held),
            source=replace(self.source, non_load_mva=others),
        )
        return network.with_warning("these are held at their set-points", named)

    def with_load_scaled(self, factor: float) -> Self:
        """Returns a copy with the active and reactive power of each load multiplied by `factor`."""
        if factor == 1:
            return self
        buses, units, kept = self.buses, self.generators, self.non_load_mva()
        load_mva = factor * (buses.load_mw + 1j * buses.load_mvar - kept) + kept
        scale = np.ones(len(units.bus))
        scale[[at for at, each in enumerate(units.origin.elements) if each.kind == "load"]] = factor
        scaled: dict[str, Any] = {
            name: scale * np.where(scale, getattr(units, name), 0)  # avoids 0 * Inf = NaN
            for name in ("output_mw", "output_mvar", "min_mw", "max_mw", "min_mvar", "max_mvar")
        }
        buses = replace(buses, load_mw=load_mva.real, load_mvar=load_mva.imag)
        source = replace(self.source, is_scaled=True)
        return replace(self, buses=buses, generators=replace(units, **scaled), source=source)

    def non_load_mva(self) -> Complexes:
        """Returns the part of each bus's load that stands for other elements."""
        own = self.source.non_load_mva
        return np.zeros(len(self.buses.number), complex) if own is None else own.copy()

    def without_unfed_islands(self) -> Self:
        """Returns a copy in which the islands that its tool's power flow drops are isolated.

        One that a change has joined to a reference bus stays.
        """
        if (is_unfed := self.source.is_unfed) is None or not is_unfed.any():
            return self
        island = self.islands()
        is_unfed = is_unfed & ~np.isin(island, island[self.buses.is_reference])
        if not (is_unfed := is_unfed & self.buses.in_service).any():
            return self
        fed = replace(self, buses=replace(self.buses, in_service=self.buses.in_service & ~is_unfed))
        named = list_some(map(self.buses.name, np.flatnonzero(is_unfed)))
        return fed.with_warning(
            "as in pandapower, these are left out, since no slack feeds them", named
        )

    def referred_to(self, bus: int) -> Self:
        """Returns a copy with this bus number as its only reference bus."""
        return replace(self, buses=replace(self.buses, is_reference=self.buses.number == bus))

    def labels(self) -> list[dict[str, Any]]:
        """Returns the name of each bus, generator and branch in the tool it was imported from."""
        tables = {
            "bus": (self.buses.origin, self.buses.number.tolist()),
            "generator": (self.generators.origin, range(1, len(self.generators.bus) + 1)),
            "branch": (self.branches.origin, range(1, len(self.branches.tap) + 1)),
        }
        return [
            {"kind": kind, "number": number, "name": label, "table": own.kind, "index": own.key}
            for kind, (origin, numbers) in tables.items()
            for number, label, own in zip(numbers, origin.labels, origin.elements, strict=False)
        ]

    def errors(self, reads: Data) -> list[str]:
        """Returns the flaws in the data that a study `reads`."""
        return [note.text for note in self.relevant(self._flaws(), reads)]

    def relevant(self, notes: Iterable[Note], reads: Data) -> list[Note]:
        """Returns the notes that concern a study that `reads` this data."""
        reads = with_defaults(reads)
        return [note for note in notes if note.concerns | self._idle(note) in reads]

    def checked(self, reads: Data = EVERYTHING) -> Self:
        """Returns the network, or raises NetworkError for the flaws in this data."""
        if errors := self.errors(reads):
            raise NetworkError(*errors).of(self.branches)
        return self

    def _flaws(self) -> Iterator[Note]:
        yield from (note for note in self.source.notes if note.is_error)
        yield from self.generators.flaws()
        yield from self.branches.flaws()
        for text in self.new_branches.problems(self.buses) if self.new_branches else ():
            yield Note(text, Data.CANDIDATES, True)

    def _idle(self, note: Note) -> Data:
        """Returns what a study must also read to meet a flaw in a row that is out of service."""
        if note.cell is None or getattr(self, note.cell.table).in_service[note.cell.row]:
            return Data.BASIC
        return Data.OPEN_BRANCHES if note.cell.table == "branches" else Data.UNUSED

    def with_warning(self, what: str, named: str) -> Self:
        """Returns a copy with one more warning, about the `named` elements."""
        return replace(self, left_out=(*self.left_out, f"{self.file}: {what}: {named}"))

    def warnings(self, reads: Data) -> list[str]:
        """Returns what is left out that matters to a study that reads this data."""
        reads = with_defaults(reads)
        others = {note.text for note in self.source.notes if note.concerns not in reads}
        return [*(text for text in self.left_out if text not in others), *self.isolated_parts()]

    def caveats(self, reads: Data = EVERYTHING) -> list[str]:
        """Returns the warnings for a study that builds no new lines."""
        return [*self.warnings(reads), *self.unused_candidates()]

    def unused_candidates(self) -> list[str]:
        """Returns a warning if there are candidate lines, for a study that does not use them."""
        message = f"{self.file}: mpc.ne_branch (candidate lines) is left out"
        return [] if self.new_branches is None else [message]

    def isolated_parts(self) -> list[str]:
        """Returns a warning if load or equipment is ignored because its bus is isolated."""
        buses, units, lines = self.buses, self.generators, self.branches
        attached = np.concatenate(
            [
                buses.number[(buses.load_mw != 0) | (buses.shunt_mw != 0)],
                units.bus[units.in_service],
                lines.from_bus[lines.in_service],
                lines.to_bus[lines.in_service],
            ]
        )
        isolated = buses.positions(np.unique(attached[~self.is_live(attached)]))
        if not len(isolated):
            return []
        return [
            f"{self.file}: isolated buses (type 4) are left out, with their branches, generators "
            f"and {buses.load_mw[~buses.in_service].sum():g} MW of load: {buses.listed(isolated)}"
        ]
