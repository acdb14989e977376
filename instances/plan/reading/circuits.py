"""Reads the circuits of a planning study: those that exist, and the candidates."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, list_some, raise_if_any
from ...files.study_file import Rows, StudyFile
from ...network.network import Branches, Network
from ...network.network_file import branches_from
from ..circuits import Circuit, CircuitKinds
from .criterion import Criterion
from .keys import BranchDataRow, CandidateRow, CircuitData, PlanKeys
from .requirements import Requirements


@dataclass(frozen=True)
class CircuitTables:
    """What the tables that give a study's network say of its circuits."""

    branch_data: tuple[CircuitData, ...]
    """One for each branch, or none if the study names its network."""
    candidates: Rows[CandidateRow]
    ties: frozenset[int] = frozenset()
    """The branches with no reactance, which no plan copies or retires."""


@dataclass
class CircuitReader:
    """Reads the circuits. It raises the `problems` that were found before with its own."""

    study: StudyFile
    keys: PlanKeys
    network: Network
    tables: CircuitTables
    criterion: Criterion
    requirements: Requirements
    problems: list[str]

    def read(self) -> CircuitKinds:
        """Returns the kinds of circuit, without those of `must_not_build`."""
        keys, existing, listed = self.keys, self._existing(), self._candidates()
        new: list[tuple[Circuit, int | None]] = [
            (circuit, circuit.index + 1) for circuit, most in listed for _ in range(most)
        ]
        if self._copies_branches():
            by_rating = sorted(existing, key=lambda each: -each[0].table.rating_mw[each[0].index])
            covered = {circuit.corridor for circuit, _ in listed}
            for circuit, _ in by_rating:
                if circuit.corridor not in covered and circuit.index not in self.tables.ties:
                    covered.add(circuit.corridor)
                    copy = replace(circuit, can_fail=self.criterion.new_can_fail)
                    new += [(copy, None)] * keys.max_new_circuits
        circuits = [circuit for circuit, _ in (*existing, *listed)]
        self.problems += [
            f"{circuit.table.origin.row(circuit.index)}: the reactance is 0"
            for circuit in circuits
            if circuit.table.x_pu[circuit.index] == 0
        ]
        has_own = any(each.outage_probability != keys.outage_probability for each in circuits)
        if keys.outages != "probability" and (has_own or "outage_probability" in self.study.keys):
            self._warn("outage probabilities are left out unless outages is 'probability'")
        allowed = self.requirements.allowed(new, self.network, self.problems)
        raise_if_any(self.problems)
        return CircuitKinds.group(existing, allowed, self.study.label)

    def _copies_branches(self) -> bool:
        stated = self.keys.copy_branches
        return self.network.new_branches is None if stated is None else stated

    def _circuit(self, table: Branches, index: int, cost: float, own: float | None) -> Circuit:
        return Circuit(table, index, cost, self.keys.outage_probability if own is None else own)

    def _existing(self) -> list[tuple[Circuit, bool]]:
        keys, lines = self.keys, self.network.branches
        data = [*self.tables.branch_data] or [CircuitData()] * len(lines.x_pu)
        extra = self.study.table("branch_data", BranchDataRow)
        for _, row in extra.known_once("branch", range(1, len(data) + 1), self.problems):
            stated = row.model_dump(exclude={"branch"}, exclude_none=True)
            data[row.branch - 1] = data[row.branch - 1].model_copy(update=stated)
        rule = keys.circuit_cost
        estimate = (
            rule.fixed
            + rule.per_pu_reactance * np.abs(lines.x_pu) * 100 / self.network.base_mva
            + rule.per_mw * np.nan_to_num(lines.rating_mw, posinf=0)
        )
        existing, estimated = [], []
        for index in self.network.live_branches().tolist():
            own = data[index]
            if own.cost is None:
                estimated.append(index + 1)
            cost = float(estimate[index]) if own.cost is None else own.cost
            circuit = replace(
                self._circuit(lines, index, cost, own.outage_probability),
                can_fail=bool(self.criterion.can_fail[index]),
                emergency_mw=float(self.criterion.emergency_mw[index]),
            )
            is_retirable = own.retirable is not False and index not in self.tables.ties
            # Or a plan would escape a listed outage by replacing the branch with a new one.
            is_retirable &= self.criterion.new_can_fail or not circuit.can_fail
            existing.append((circuit, keys.retirement and is_retirable))
        cost_matters = keys.retirement or keys.upkeep_cost_share or self._copies_branches()
        if estimated and cost_matters and "circuit_cost" not in keys.model_fields_set:
            named = lines.origin.listed(np.array(estimated) - 1, np.array(estimated), 4)
            self._warn(
                f"placeholder costs of {rule.fixed:g} + {rule.per_pu_reactance:g} per p.u. of "
                f"reactance stand in for branches {named}; see circuit_cost"
            )
        return existing

    def _candidates(self) -> list[tuple[Circuit, int]]:
        """Returns each listed candidate, with how many of it may be built."""
        network, table = self.network, self.tables.candidates
        if network.new_branches is not None and "candidates" not in self.study.keys:
            lines = network.new_branches
            data: list[tuple[float, float | None, int | None]] = [
                (cost, None, 1) for cost in network.new_branch_cost
            ]
            stated_mw = np.full(len(data), np.nan)
        else:
            if network.new_branches is not None:
                self._warn("mpc.ne_branch is left out, since the study lists its own candidates")
            lines = branches_from(table.origin, table.rows)
            data = [(row.cost, row.outage_probability, row.max_new) for row in table.rows]
            stated_mw = np.array([row.emergency_mw for row in table.rows])
            if problems := lines.problems(network.buses):
                raise InputError(*self.problems, *problems)
        is_live = network.is_live(lines.from_bus) & network.is_live(lines.to_bus)
        self.problems += lines.origin.flag(lines.in_service & ~is_live, "ends at an isolated bus")
        default = self.keys.max_new_circuits
        emergency_mw = self.criterion.ratings_mw(lines.rating_mw, stated_mw).tolist()
        if len(rows := np.flatnonzero((stated_mw == emergency_mw) & (stated_mw < lines.rating_mw))):
            self._warn(
                "the emergency rating of these candidates is below their normal rating, and holds "
                f"all the same: {list_some(rows + 1)}"
            )
        return [
            (
                replace(
                    self._circuit(lines, index, cost, probability),
                    can_fail=self.criterion.new_can_fail,
                    emergency_mw=emergency_mw[index],
                ),
                default if most is None else most,
            )
            for index, (cost, probability, most) in enumerate(data)
            if lines.in_service[index]
        ]

    def _warn(self, message: str) -> None:
        self.study.warnings.append(f"{self.study.label}: {message}")
