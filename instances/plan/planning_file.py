"""Reads a planning study file."""

from dataclasses import replace
from math import log, log1p
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..errors import InputError, raise_if_any
from ..files.limits import warn_of_percentage
from ..files.schema import Branch, NonNegative, Positive, Schema
from ..files.study_file import Rows, StudyFile
from ..network.network import Branches, Network
from ..network.network_file import (
    NetworkKeys,
    branches_from,
    dc_data,
    for_dc_flow,
    learn_names,
    own_branches,
    read_network,
    refusing_in_branches,
    unchanged_network,
    with_reference,
    without_reactance,
)
from ..network.notes import Data
from ..operation.operation import Operation
from ..operation.operation_file import OperationKeys, operation_data
from ..operation.security_file import SecureLineRow
from .circuits import Circuit, CircuitKinds
from .classic import CLASSIC_DEFAULTS, CircuitCount, held_at_outputs, read_corridors
from .criterion import CriterionKeys, PlanOutages, read_criterion
from .horizon import AreaRow, GeneratorLimitRow, Horizon, HorizonKeys, WindFarmRow
from .hours import about_the_year, read_plan_operation
from .planning import FrontRules, PlanningCase, PlanRules, Share

__all__ = [
    "AreaRow",
    "BranchDataRow",
    "CandidateRow",
    "CircuitCost",
    "GeneratorLimitRow",
    "PlanBranchRow",
    "PlanKeys",
    "WindFarmRow",
    "read_plan_keys",
    "read_planning_case",
    "read_scenario",
]

Probability = Annotated[float, Field(ge=0, lt=1)]

_UNLIKELY_RATES = {"discount_rate": 1, "removal_cost_share": 5, "upkeep_cost_share": 5}
# Floating point ends at 1.8e308.
_MAX_GROWTH, _MAX_COST = 1e300, 1e100


class CircuitCost(Schema):
    """Estimates the build cost of a branch that states none. Reactance is a proxy for length."""

    fixed: NonNegative = 1
    per_pu_reactance: NonNegative = 80
    per_mw: NonNegative = 0


class PlanKeys(NetworkKeys, HorizonKeys, OperationKeys, CriterionKeys):
    study: Literal["plan"] = "plan"
    outages: PlanOutages = "single"  # type: ignore[assignment]
    classic: bool | None = None
    bound_share: Share = 0.1
    front: FrontRules = FrontRules()
    retirement: bool = True
    max_new_circuits: CircuitCount = 2
    copy_branches: bool | None = None
    circuit_cost: CircuitCost = CircuitCost()
    outage_probability: Probability = 0.001
    default_rating_mw: Positive | None = None
    branch_data: Any = None
    candidates: Any = None
    corridors: Any = None
    scenarios: Any = None
    plan: Any = None


class _CircuitData(Schema):
    cost: NonNegative | None = None
    outage_probability: Probability | None = None
    retirable: bool | None = None


class PlanBranchRow(SecureLineRow, _CircuitData):
    pass


class BranchDataRow(_CircuitData):
    branch: Branch


class CandidateRow(SecureLineRow):
    cost: NonNegative
    max_new: CircuitCount | None = None
    outage_probability: Probability | None = None


def read_plan_keys(study: StudyFile) -> PlanKeys:
    learn_names(study)
    keys = study.settings(PlanKeys)
    has_ne_branch = study.is_bare_network and unchanged_network(study).new_branches is not None
    is_classic = (
        has_ne_branch or "corridors" in study.keys if keys.classic is None else keys.classic
    )
    return study.settings(PlanKeys, CLASSIC_DEFAULTS) if is_classic else keys


def read_planning_case(study: StudyFile) -> PlanningCase:
    with study.gathering(), refusing_in_branches(without_reactance):
        return _Reader(study, read_plan_keys(study)).case()


def read_scenario(study: StudyFile, case: PlanningCase) -> PlanningCase:
    """Returns the same network and circuits, with this study's loads, outputs and wind."""
    horizon = Horizon(study, read_plan_keys(study), case.network)
    wind, load_mw, max_output_mw = horizon.read()
    raise_if_any(horizon.problems)
    horizon.refuse_too_many_states(len(wind.bus), len(case.circuits))
    growth = horizon.load_growth
    return replace(
        case, wind=wind, load_mw=load_mw, max_output_mw=max_output_mw, load_growth=growth
    )


def _reads_operation(keys: PlanKeys) -> bool:
    """Whether the study dispatches the DC links. Otherwise they are held at their set-points."""
    return keys.objective == "total" or bool(
        keys.model_fields_set & OperationKeys.model_fields.keys()
    )


def _data_read(keys: PlanKeys) -> Data:
    reads = dc_data(keys) | Data.OUTPUT_LIMITS | Data.MINIMUM_OUTPUTS | Data.RATINGS
    reads |= Data.EMERGENCY_RATINGS
    for data, is_read in (
        (Data.CANDIDATES, keys.candidates is None),
        (Data.COSTS | Data.RESISTANCES, keys.no_congestion),
        (Data.COSTS, keys.objective == "total"),
        (operation_data(keys), _reads_operation(keys)),
        (Data.SET_POINTS, keys.generation == "fixed"),
        (Data.AREAS, keys.areas is not None or keys.scenarios is not None),
    ):
        reads |= data if is_read else Data.BASIC
    return reads


class _Reader:
    def __init__(self, study: StudyFile, keys: PlanKeys) -> None:
        self._study = study
        self._keys = keys
        self._problems: list[str] = []
        self._ties: set[int] = set()
        """The branches with no reactance, which no plan copies or retires."""
        lines: tuple[PlanBranchRow, ...] = ()
        if "corridors" in study.keys:
            network = self._read_corridors()
        else:
            branches = own_branches(study, PlanBranchRow)
            lines = branches.rows
            network = read_network(study, keys, branches, reads=_data_read(keys))
            self._ties = set(np.flatnonzero(network.branches.x_pu == 0).tolist())
            network = for_dc_flow(study, keys, network)
            self._branch_data: list[_CircuitData] = list(branches.rows)
            self._candidate_rows = study.table("candidates", CandidateRow)
        self._network = self._rated(
            held_at_outputs(network) if keys.generation == "fixed" else network
        )
        self._held: Network | None = None
        self._operation: Operation | None = None
        if _reads_operation(keys):
            self._held = self._network
            self._network, self._operation = read_plan_operation(
                study, keys, self._network, _data_read(keys)
            )
        self._criterion = read_criterion(study, keys, self._network, lines)

    def _read_corridors(self) -> Network:
        network, table = read_corridors(self._study, self._keys.base_mva)
        rows = [
            CandidateRow(**row.line(), cost=row.cost_per_circuit, max_new=row.max_new)
            for row in table.rows
        ]
        self._candidate_rows = Rows(table.origin, tuple(rows))
        self._branch_data = [
            _CircuitData(cost=row.cost_per_circuit)
            for row in table.rows
            for _ in range(row.n_existing)
        ]
        is_stated = "max_new_circuits" in self._study.keys
        if not is_stated and any(row.max_new is None for row in rows):
            self._warn(
                f"a corridor takes {self._keys.max_new_circuits} new circuits at most, "
                "unless max_new_circuits says otherwise"
            )
        return with_reference(self._study, self._keys, network)

    def case(self) -> PlanningCase:
        keys, horizon = self._keys, Horizon(self._study, self._keys, self._network)
        wind, load_mw, max_output_mw = horizon.read()
        self._problems += horizon.problems
        circuits = self._circuits()
        horizon.refuse_too_many_states(len(wind.bus), len(circuits))
        minima = self._network.generators.min_mw[self._network.live_generators()]
        if (minima > 0).any() and "minimum_outputs" not in keys.model_fields_set:
            self._warn(
                f"the minimum outputs of {(minima > 0).sum()} generators are left out; set "
                "minimum_outputs to true to keep them, or to false to agree"
            )
        self._review_money(circuits)
        if keys.objective == "total" and keys.hours is not None and self._operation:
            self._study.warnings += about_the_year(self._study, self._operation)
        return PlanningCase(
            self._network,
            keys.susceptance,
            self._rules(),
            circuits,
            wind,
            load_mw,
            max_output_mw,
            operation=self._operation,
            has_hours=keys.hours is not None,
            load_growth=horizon.load_growth,
            held_network=self._held,
            spares_radial=keys.outages == "connected",
            checks_intact=self._criterion.checks_intact,
        )

    def _rules(self) -> PlanRules:
        keys = self._keys
        rules = {name: getattr(keys, name) for name in PlanRules.model_fields}
        rules["outages"] = self._criterion.outages
        if keys.objective == "total":
            shares = {"max_shedding_share", "max_curtailment_share"} - self._study.keys.keys()
            rules |= dict.fromkeys(shares, 1)
        if keys.redispatch_mw == np.inf:
            del rules["redispatch_mw"]
        return PlanRules(**rules)

    def _review_money(self, circuits: CircuitKinds) -> None:
        """Warns of rates that look like percentages, and rejects costs that would overflow."""
        keys, study = self._keys, self._study
        for key, unlikely in _UNLIKELY_RATES.items():
            if getattr(keys, key) >= unlikely:
                warn_of_percentage(study, key, getattr(keys, key))
        years = keys.years_per_stage * (keys.stages - 1)
        if years * log1p(keys.discount_rate) > log(_MAX_GROWTH):
            raise InputError(
                f"{study.label}: a discount_rate of {keys.discount_rate:g} over {years:g} years "
                f"divides the last stage's costs by more than {_MAX_GROWTH:g}; lower it (5% is "
                "0.05) or years_per_stage"
            )
        shares = 1 + keys.removal_cost_share + keys.upkeep_cost_share
        if float(circuits.cost.max(initial=0)) * shares > _MAX_COST:
            raise InputError(
                f"{study.label}: a circuit's cost, with removal_cost_share and upkeep_cost_share, "
                f"passes the limit of {_MAX_COST:g}"
            )

    def _warn(self, message: str) -> None:
        self._study.warnings.append(f"{self._study.label}: {message}")

    def _rated(self, network: Network) -> Network:
        rating = network.branches.rating_mw
        if self._keys.default_rating_mw is not None:
            rating = np.where(np.isinf(rating), self._keys.default_rating_mw, rating)
        elif len(rating) and np.isinf(rating).all():
            self._warn("no branch has a rating, so none can overload; see default_rating_mw")
        return replace(network, branches=replace(network.branches, rating_mw=rating))

    def _circuits(self) -> CircuitKinds:
        keys, existing, listed = self._keys, self._existing(), self._candidates()
        new: list[tuple[Circuit, int | None]] = [
            (circuit, circuit.index + 1) for circuit, most in listed for _ in range(most)
        ]
        if self._copies_branches():
            by_rating = sorted(existing, key=lambda each: -each[0].table.rating_mw[each[0].index])
            covered = {circuit.corridor for circuit, _ in listed}
            for circuit, _ in by_rating:
                if circuit.corridor not in covered and circuit.index not in self._ties:
                    covered.add(circuit.corridor)
                    copy = replace(circuit, can_fail=self._criterion.new_can_fail)
                    new += [(copy, None)] * keys.max_new_circuits
        circuits = [circuit for circuit, _ in (*existing, *listed)]
        self._problems += [
            f"{circuit.table.origin.row(circuit.index)}: the reactance is 0"
            for circuit in circuits
            if circuit.table.x_pu[circuit.index] == 0
        ]
        has_own = any(each.outage_probability != keys.outage_probability for each in circuits)
        if keys.outages != "probability" and (has_own or "outage_probability" in self._study.keys):
            self._warn("outage probabilities are left out unless outages is 'probability'")
        raise_if_any(self._problems)
        return CircuitKinds.group(existing, new, self._study.label)

    def _copies_branches(self) -> bool:
        stated = self._keys.copy_branches
        return self._network.new_branches is None if stated is None else stated

    def _circuit(self, table: Branches, index: int, cost: float, own: float | None) -> Circuit:
        return Circuit(table, index, cost, self._keys.outage_probability if own is None else own)

    def _existing(self) -> list[tuple[Circuit, bool]]:
        keys, lines = self._keys, self._network.branches
        data = [*self._branch_data] or [_CircuitData()] * len(lines.x_pu)
        extra = self._study.table("branch_data", BranchDataRow)
        for _, row in extra.known_once("branch", range(1, len(data) + 1), self._problems):
            stated = row.model_dump(exclude={"branch"}, exclude_none=True)
            data[row.branch - 1] = data[row.branch - 1].model_copy(update=stated)
        rule = keys.circuit_cost
        estimate = (
            rule.fixed
            + rule.per_pu_reactance * np.abs(lines.x_pu) * 100 / self._network.base_mva
            + rule.per_mw * np.nan_to_num(lines.rating_mw, posinf=0)
        )
        existing, estimated = [], []
        for index in self._network.live_branches().tolist():
            own = data[index]
            if own.cost is None:
                estimated.append(index + 1)
            cost = float(estimate[index]) if own.cost is None else own.cost
            circuit = replace(
                self._circuit(lines, index, cost, own.outage_probability),
                can_fail=bool(self._criterion.can_fail[index]),
                emergency_mw=float(self._criterion.emergency_mw[index]),
            )
            is_retirable = own.retirable is not False and index not in self._ties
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
        network, table = self._network, self._candidate_rows
        if network.new_branches is not None and "candidates" not in self._study.keys:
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
                raise InputError(*self._problems, *problems)
        is_live = network.is_live(lines.from_bus) & network.is_live(lines.to_bus)
        self._problems += lines.origin.flag(lines.in_service & ~is_live, "ends at an isolated bus")
        default = self._keys.max_new_circuits
        emergency_mw = self._criterion.ratings_mw(lines.rating_mw, stated_mw).tolist()
        return [
            (
                replace(
                    self._circuit(lines, index, cost, probability),
                    can_fail=self._criterion.new_can_fail,
                    emergency_mw=emergency_mw[index],
                ),
                default if most is None else most,
            )
            for index, (cost, probability, most) in enumerate(data)
            if lines.in_service[index]
        ]
