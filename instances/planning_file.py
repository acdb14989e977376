"""Reads a planning study file."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from .arrays import Floats
from .circuits import MAX_PARALLEL, Circuit, CircuitKinds
from .errors import InputError, list_some, raise_if_any
from .network import Branches, Network
from .network_file import LineRow, NetworkKeys, branches_from, named_network, read_network
from .planning import MAX_STATES, PlanningCase, PlanRules
from .schema import Identifier, NonNegative, Positive, Schema, Series
from .study_file import Rows, StudyFile
from .wind import WindFarms, WindModel

Probability = Annotated[float, Field(ge=0, lt=1)]
CircuitCount = Annotated[int, Field(ge=0, le=MAX_PARALLEL)]

# What `mpc.ne_branch` means in a file that says nothing else: build until all load is served.
_NE_BRANCH_DEFAULTS = {
    "outages": "none",
    "retirement": False,
    "upkeep_cost_share": 0,
    "max_shedding_share": 0,
    "minimum_outputs": True,
    "cost_unit": "",
}


class CircuitCost(Schema):
    """The build cost of a branch that has none of its own. Reactance stands in for length."""

    fixed: NonNegative = 1
    per_pu_reactance: NonNegative = 80
    per_mw: NonNegative = 0


class PlanKeys(NetworkKeys, PlanRules):
    study: Literal["plan"] = "plan"
    retirement: bool = True
    max_new_circuits: CircuitCount = 2
    copy_branches: bool | None = None
    circuit_cost: CircuitCost = CircuitCost()
    outage_probability: Probability = 0.001
    default_rating_mw: Positive | None = None
    load_scale: Series = (1.0,)
    generation_scale: Series = (1.0,)
    wind: WindModel = WindModel()
    areas: Any = None
    generator_limits: Any = None
    wind_farms: Any = None
    branch_data: Any = None
    candidates: Any = None
    plan: Any = None


class _CircuitData(Schema):
    cost: NonNegative | None = None
    outage_probability: Probability | None = None
    retirable: bool | None = None


class PlanBranchRow(LineRow, _CircuitData):
    pass


class BranchDataRow(_CircuitData):
    branch: Identifier


class CandidateRow(LineRow):
    cost: NonNegative
    max_new: CircuitCount | None = None
    outage_probability: Probability | None = None


class AreaRow(Schema):
    area: Identifier
    load_scale: Series


class GeneratorLimitRow(Schema):
    generator: Identifier
    max_mw: Series


class WindFarmRow(Schema):
    bus: Identifier
    capacity_mw: Series


def read_plan_keys(study: StudyFile) -> PlanKeys:
    is_classic = study.is_bare_network and named_network(study).new_branches is not None
    return study.settings(PlanKeys, _NE_BRANCH_DEFAULTS if is_classic else None)


def read_planning_case(study: StudyFile) -> PlanningCase:
    return _Reader(study, read_plan_keys(study)).case()


class _Reader:
    def __init__(self, study: StudyFile, keys: PlanKeys) -> None:
        self._study = study
        self._keys = keys
        self._problems: list[str] = []
        self._branch_rows = study.table("branches", PlanBranchRow)
        self._network = self._rated(read_network(study, keys, self._branch_rows))

    def case(self) -> PlanningCase:
        keys = self._keys
        load_mw, max_output_mw, wind = self._loads(), self._outputs(), self._wind()
        circuits = self._circuits()
        levels = (keys.wind.bins + 2) ** (len(wind.bus) if keys.wind.independent else 1)
        if not keys.samples and levels * len(circuits) > MAX_STATES:
            raise InputError(
                f"{self._study.label}: {levels:,} wind states times {len(circuits):,} outages "
                f"pass the limit of {MAX_STATES:,} states; set 'samples'"
            )
        minima = self._network.generators.min_mw[self._network.live_generators()]
        if (minima > 0).any() and "minimum_outputs" not in keys.model_fields_set:
            self._warn(
                f"the minimum outputs of {(minima > 0).sum()} generators are left out; set "
                "minimum_outputs to true to keep them, or to false to agree"
            )
        rules = PlanRules(**{name: getattr(keys, name) for name in PlanRules.model_fields})
        return PlanningCase(
            self._network, keys.susceptance, rules, circuits, wind, load_mw, max_output_mw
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

    def _by_stage(self, values: tuple[float, ...], place: str) -> Floats:
        stages = self._keys.stages
        if len(values) not in (1, stages):
            self._problems.append(f"{place} has {len(values)} values, but stages is {stages}")
        return np.resize(np.array(values), stages)

    def _scale(self, key: str) -> Floats:
        return self._by_stage(getattr(self._keys, key), f"{self._study.place(key)}: {key}")[:, None]

    def _known_once(self, table: Rows[Any], key: str, known: set[int]) -> list[tuple[str, Any]]:
        """The rows whose `key` names something known that no earlier row names."""
        seen: dict[int, tuple[str, Any]] = {}
        for place, row in table.located():
            value = getattr(row, key)
            if value not in known:
                self._problems.append(f"{place}: the network has no {key} {value}")
            elif value in seen:
                self._problems.append(f"{place}: {key} {value} is listed twice")
            else:
                seen[value] = place, row
        return list(seen.values())

    def _loads(self) -> Floats:
        buses = self._network.buses
        load_mw = self._scale("load_scale") * buses.load_mw
        areas = self._study.table("areas", AreaRow)
        for place, row in self._known_once(areas, "area", set(buses.area.tolist())):
            scale = self._by_stage(row.load_scale, f"{place}: load_scale")
            load_mw[:, buses.area == row.area] *= scale[:, None]
        return load_mw

    def _outputs(self) -> Floats:
        scale, max_mw = self._scale("generation_scale"), self._network.generators.max_mw
        scaled = scale * np.where(scale > 0, max_mw, 0)  # zero times Inf is no number
        limits = self._study.table("generator_limits", GeneratorLimitRow)
        for place, row in self._known_once(limits, "generator", set(range(1, len(max_mw) + 1))):
            scaled[:, row.generator - 1] = self._by_stage(row.max_mw, f"{place}: max_mw")
        return scaled

    def _wind(self) -> WindFarms:
        farms, buses = self._study.table("wind_farms", WindFarmRow), self._network.buses
        capacity_mw = np.zeros((self._keys.stages, len(farms.rows)))
        for farm, (place, row) in enumerate(farms.located()):
            if row.bus not in buses.number[buses.in_service]:
                self._problems.append(f"{place}: the network has no bus {row.bus} in service")
            capacity_mw[:, farm] = self._by_stage(row.capacity_mw, f"{place}: capacity_mw")
        bus = np.array([row.bus for row in farms.rows], dtype=np.int64)
        return WindFarms(self._keys.wind, bus, capacity_mw)

    def _circuits(self) -> CircuitKinds:
        keys, existing, listed = self._keys, self._existing(), self._candidates()
        new: list[tuple[Circuit, int | None]] = [
            (circuit, circuit.index + 1) for circuit, most in listed for _ in range(most)
        ]
        if self._copies_branches():
            by_rating = sorted(existing, key=lambda each: -each[0].table.rating_mw[each[0].index])
            covered = {circuit.corridor for circuit, _ in listed}
            for circuit, _ in by_rating:
                if circuit.corridor not in covered:
                    covered.add(circuit.corridor)
                    new += [(circuit, None)] * keys.max_new_circuits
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
        data: list[_CircuitData] = [*self._branch_rows.rows] or [_CircuitData()] * len(lines.x_pu)
        extra = self._study.table("branch_data", BranchDataRow)
        for _, row in self._known_once(extra, "branch", set(range(1, len(data) + 1))):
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
            circuit = self._circuit(lines, index, cost, own.outage_probability)
            existing.append((circuit, keys.retirement and own.retirable is not False))
        cost_matters = keys.retirement or keys.upkeep_cost_share or self._copies_branches()
        if estimated and cost_matters and "circuit_cost" not in keys.model_fields_set:
            self._warn(
                f"placeholder costs of {rule.fixed:g} + {rule.per_pu_reactance:g} per p.u. of "
                f"reactance stand in for branches {list_some(estimated, 4)}; see circuit_cost"
            )
        return existing

    def _candidates(self) -> list[tuple[Circuit, int]]:
        """Each listed candidate, and how many of it may be built."""
        network, table = self._network, self._study.table("candidates", CandidateRow)
        if network.new_branches is not None and "candidates" not in self._study.keys:
            lines = network.new_branches
            data: list[tuple[float, float | None, int | None]] = [
                (cost, None, 1) for cost in network.new_branch_cost
            ]
        else:
            if network.new_branches is not None:
                self._warn("mpc.ne_branch is left out, since the study lists its own candidates")
            lines = branches_from(table.origin, table.rows)
            data = [(row.cost, row.outage_probability, row.max_new) for row in table.rows]
            if problems := lines.problems(network.buses):
                raise InputError(*self._problems, *problems)
        is_live = network.is_live(lines.from_bus) & network.is_live(lines.to_bus)
        self._problems += lines.origin.flag(lines.in_service & ~is_live, "ends at an isolated bus")
        default = self._keys.max_new_circuits
        return [
            (self._circuit(lines, index, cost, probability), default if most is None else most)
            for index, (cost, probability, most) in enumerate(data)
            if lines.in_service[index]
        ]
