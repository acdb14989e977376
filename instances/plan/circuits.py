"""The circuits that a plan can keep, retire or build, with identical ones grouped into kinds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Frozen, Ints
from ..errors import InputError
from ..network.network import Branches, Origin

MAX_PARALLEL = 100

_COLUMNS = [column.name for column in fields(Branches) if column.name != "origin"]


@dataclass(frozen=True)
class Circuit:
    """One row of a table of branches or candidates, with its planning data."""

    table: Branches
    index: int
    cost: float
    outage_probability: float
    can_fail: bool = True
    """Whether its outage is among the study's contingencies."""
    emergency_mw: float | None = None
    """Its rating after an outage, if that is not its normal one."""

    @property
    def corridor(self) -> frozenset[int]:
        return frozenset((int(self.table.from_bus[self.index]), int(self.table.to_bus[self.index])))


@dataclass
class _Group:
    existing: list[int] = field(default_factory=list)
    retirable: list[int] = field(default_factory=list)
    new: list[int | None] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class CircuitKinds(Frozen):
    """Groups of identical circuits. Each array has one entry per kind, for a single circuit.

    `existing_rows` and `retirable_rows` hold rows of the network's branches. `candidate_rows` has
    an entry for each circuit that may be built: its row among the candidates, or None for a copy of
    a branch. Rows count from 1. `spared` lists the kinds whose outage is no contingency, and
    `emergency_mw` has the ratings after an outage if any differs from the normal one.
    """

    lines: Branches
    cost: Floats
    outage_probability: Floats
    existing_rows: tuple[tuple[int, ...], ...]
    retirable_rows: tuple[tuple[int, ...], ...]
    candidate_rows: tuple[tuple[int | None, ...], ...]
    spared: tuple[int, ...] = ()
    emergency_mw: Floats | None = None

    @classmethod
    def group(
        cls,
        existing: Sequence[tuple[Circuit, bool]],
        new: Sequence[tuple[Circuit, int | None]],
        file: str,
    ) -> Self:
        """Groups existing (circuit, is retirable) pairs and new (circuit, row) pairs.

        `new` has one pair for each circuit that may be built.
        """
        groups: dict[tuple[float, ...], _Group] = {}

        def group_of(circuit: Circuit) -> _Group:
            values = [getattr(circuit.table, name)[circuit.index] for name in _COLUMNS]
            emergency_mw = circuit.emergency_mw or circuit.table.rating_mw[circuit.index]
            values += circuit.cost, circuit.outage_probability, circuit.can_fail, emergency_mw
            return groups.setdefault(tuple(values), _Group())

        for circuit, is_retirable in existing:
            group_of(circuit).existing.append(circuit.index + 1)
            if is_retirable:
                group_of(circuit).retirable.append(circuit.index + 1)
        for circuit, row in new:
            group_of(circuit).new.append(row)
        if not groups:
            raise InputError(f"{file}: there is no branch in service and no candidate")
        if any(len(group.existing) + len(group.new) > MAX_PARALLEL for group in groups.values()):
            raise InputError(f"{file}: a corridor passes the limit of {MAX_PARALLEL} like circuits")
        *columns, cost, outage_probability, can_fail, emergency_mw = map(
            np.array, zip(*groups, strict=True)
        )
        lines = Branches(Origin(file, "circuit"), *columns)
        return cls(
            lines=lines,
            cost=cost.astype(float),
            outage_probability=outage_probability.astype(float),
            existing_rows=tuple(tuple(group.existing) for group in groups.values()),
            retirable_rows=tuple(tuple(group.retirable) for group in groups.values()),
            candidate_rows=tuple(tuple(group.new) for group in groups.values()),
            spared=tuple(np.flatnonzero(~can_fail).tolist()),
            emergency_mw=None if (emergency_mw == lines.rating_mw).all() else emergency_mw,
        )

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def existing(self) -> Ints:
        return np.array([len(rows) for rows in self.existing_rows])

    @property
    def max_new(self) -> Ints:
        return np.array([len(rows) for rows in self.candidate_rows])

    @property
    def most(self) -> Ints:
        """The number of circuits of each kind in service when everything is built."""
        return self.existing + self.max_new

    @property
    def max_retired(self) -> Ints:
        return np.array([len(rows) for rows in self.retirable_rows])

    @property
    def can_fail(self) -> Bools:
        return ~np.isin(np.arange(len(self)), self.spared)

    def kind_of_branch(self, indices: Ints) -> Ints:
        kinds = {row - 1: kind for kind, rows in enumerate(self.existing_rows) for row in rows}
        return np.array([kinds[index] for index in indices.tolist()], dtype=int)

    def ends(self, kind: int) -> tuple[int, int]:
        return int(self.lines.from_bus[kind]), int(self.lines.to_bus[kind])
