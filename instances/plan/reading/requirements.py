"""Reads what a study asks of any plan: its budget, `must_build` and `must_not_build`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field

from ...arrays import Ints
from ...errors import InputError, raise_if_any
from ...files.schema import Bus, Schema
from ...files.study_file import Rows, StudyFile
from ...network.network import Network
from ..circuits import Circuit
from ..entries import EntryRow, resolve_entries
from ..planning import BUDGET_TOLERANCE, PlanningCase

Candidate = tuple[Circuit, int | None]
"""A circuit that may be built, with its row among the candidates, or None for a copy."""


class MustBuildRow(EntryRow):
    stage: int = 1


class MustNotBuildRow(Schema):
    from_bus: Bus = Field(alias="from")
    to_bus: Bus = Field(alias="to")
    candidate: int | None = None


@dataclass(frozen=True)
class Requirements:
    """The tables `must_build` and `must_not_build`, and the budget."""

    study: StudyFile
    budget: tuple[float, ...]
    required: Rows[MustBuildRow]
    forbidden: Rows[MustNotBuildRow]

    @classmethod
    def read(cls, study: StudyFile, budget: tuple[float, ...] | None) -> Self:
        required = study.table("must_build", MustBuildRow)
        return cls(study, budget or (), required, study.table("must_not_build", MustNotBuildRow))

    def allowed(
        self, new: Sequence[Candidate], network: Network, problems: list[str]
    ) -> list[Candidate]:
        """Returns the candidates that `must_not_build` leaves."""
        barred_by: dict[int, str] = {}
        for place, row in self.forbidden.located():
            named, corridor = _named(row, new), self._corridor(row)
            barred_by |= dict.fromkeys(named, place)
            if unknown := np.setdiff1d([row.from_bus, row.to_bus], network.buses.number).tolist():
                problems.append(f"{place}: the network has no bus {unknown[0]}")
            elif not named and row.candidate is not None:
                problems.append(f"{place}: {corridor} has no candidate {row.candidate}")
            elif not named:
                self.study.warnings.append(
                    f"{place}: this has no effect, since {corridor} has no circuit to build"
                )
        for place, entry in self.required.located():
            if (named := _named(entry, new)) and all(each in barred_by for each in named):
                problems.append(
                    f"{place}: {self._corridor(entry)} must be built, which contradicts "
                    f"{barred_by[named[0]]}"
                )
        return [each for at, each in enumerate(new) if at not in barred_by]

    def imposed_on(self, case: PlanningCase) -> PlanningCase:
        """Returns the case with the budget, and with the circuits that must be built."""
        if len(self.budget) not in (0, 1, case.rules.stages):
            raise InputError(
                f"{self.study.place('budget')}: budget has {len(self.budget)} values, but stages "
                f"is {case.rules.stages}"
            )
        if not self.required.rows:
            return replace(case, budget=self.budget)
        entries = [(place, "build", row) for place, row in self.required.located()]
        must_build = resolve_entries(case, list(entries)).built.cumsum(axis=0)
        raise_if_any(list(self._over_budget(case, must_build))[:1])
        own = zip(case.circuits.retirable_rows, must_build[-1].tolist(), strict=True)
        kinds = replace(case.circuits, retirable_rows=tuple(() if n else rows for rows, n in own))
        return replace(case, circuits=kinds, budget=self.budget, must_build=must_build)

    def _over_budget(self, case: PlanningCase, must_build: Ints) -> Iterator[str]:
        """A circuit may be built before its stage, so the budgets up to that stage add up."""
        place, cost = self.study.place("budget"), case.circuits.cost
        is_by_stage = len(self.budget) > 1
        for stage, counts in enumerate(must_build if is_by_stage else must_build[-1:], 1):
            if not (budgets := self.budget[:stage]):
                return
            when = f" by stage {stage}" * is_by_stage
            if counts @ cost > sum(budgets) * (1 + BUDGET_TOLERANCE):
                yield (
                    f"{place}: the circuits of must_build cost {counts @ cost:.10g}{when}, over "
                    f"the budget of {sum(budgets):.10g}"
                )
            if (dearest := cost[counts > 0].max(initial=0)) > max(budgets) * (1 + BUDGET_TOLERANCE):
                yield (
                    f"{place}: a circuit of must_build costs {dearest:.10g}{when}, over the budget "
                    "of any one stage until then"
                )

    def _corridor(self, row: MustBuildRow | MustNotBuildRow) -> str:
        return "-".join(map(self.study.bus_key, (row.from_bus, row.to_bus)))


def _named(row: MustBuildRow | MustNotBuildRow, new: Sequence[Candidate]) -> list[int]:
    """Returns the positions of the candidates that a row stands for."""
    ends = frozenset((row.from_bus, row.to_bus))
    return [
        at
        for at, (circuit, number) in enumerate(new)
        if row.candidate in (None, number) and circuit.corridor == ends
    ]
