"""Reads a transfer study: the network, its pairs, its outages and its series compensators."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..arrays import Floats, Ints
from ..errors import raise_if_any
from ..files.limits import Population, limit_genes, warn_of_percentage
from ..files.schema import LoadKeys, Lowercase, Positive, Schema, Voltage
from ..files.study_file import StudyFile
from ..network.ac_tables import AcLineRow, ac_network
from ..network.adjustments import with_bus_ties, with_shunts_at_buses
from ..network.branch_lists import BranchRows, live_rows, outage_rows
from ..network.network import Branches, Network
from ..network.network_file import (
    NetworkKeys,
    learn_names,
    own_branches,
    read_network,
    refusing_in_branches,
)
from ..network.notes import Data
from ..operation.operation import filled
from ..operation.security_file import SecurityKeys, SecurityKind, read_emergency, without_effect
from .pairs import PairKeys, Pairs, read_pairs

_READS = (
    Data.AC | Data.REACTIVE_LIMITS | Data.SET_POINTS | Data.OUTPUT_LIMITS | Data.MINIMUM_OUTPUTS
)
_READS |= Data.RATINGS | Data.REACTANCES | Data.RESISTANCES | Data.ANGLES | Data.CIRCUITS
_READS |= Data.FED_ISLANDS | Data.EMERGENCY_RATINGS
_UNLIKELY_REACTIVE_RATIO = 5


class Device(Schema):
    capacitance_uf: Positive = 176.8
    inductance_mh: Positive = 6.8
    frequency_hz: Positive = 60
    resonance_margin_deg: float = Field(default=5, ge=0.1, le=45)
    max_compensation: float = Field(default=0.7, gt=0, lt=1)
    sized: bool = True
    always_capacitive: bool = False
    branches: BranchRows | None = None

    @property
    def capacitor_ohm(self) -> float:
        return 1e6 / (math.tau * self.frequency_hz * self.capacitance_uf)

    @property
    def reactor_ohm(self) -> float:
        return math.tau * self.frequency_hz * self.inductance_mh / 1e3

    @property
    def resonance_deg(self) -> float:
        return 180 - 90 * math.sqrt(self.reactor_ohm / self.capacitor_ohm)

    @model_validator(mode="after")
    def _resonates_once(self) -> Self:
        if not 1 < (ratio := math.sqrt(self.capacitor_ohm / self.reactor_ohm)) < 3:
            raise ValueError(f"the root of XC/XL is {ratio:.3g}; one resonance needs 1 to 3")
        if (
            not 90 + self.resonance_margin_deg
            < self.resonance_deg
            < 180 - self.resonance_margin_deg
        ):
            raise ValueError(
                f"the margin round the resonance at {self.resonance_deg:.1f} degrees must stay "
                "between 90 and 180"
            )
        return self


class CgaRules(Schema):
    population: Population = Field(default=50, ge=4)
    generations: int = Field(default=50, ge=1)
    mutation_rate: float = Field(default=0.5, ge=0, le=1)


class TransferKeys(NetworkKeys, LoadKeys, PairKeys, SecurityKeys):
    study: Literal["transfer"] = "transfer"
    redispatch: Annotated[Literal["free", "slack"], Lowercase] = "free"
    base_case: Annotated[Literal["file", "adjusted"], Lowercase] = "file"
    security: SecurityKind = "corrective"
    circuits: int = Field(default=1, ge=1, le=100)
    tcsc: int = Field(default=0, ge=0)
    device: Device = Device()
    reactive_ratio: float = 0
    fixed_voltages: bool = False
    pv_pq_switching: bool = False
    min_voltage_pu: Voltage | None = None
    max_voltage_pu: Voltage | None = None
    patience: int = Field(default=6, ge=0)
    cga: CgaRules = CgaRules()
    bound_share: float = Field(default=0.1, ge=0, le=0.5)

    @property
    def move_after_outage_mw(self) -> float:
        """The most by which a generator may leave its output from before the outage."""
        return 0.0 if self.security == "preventive" else self.redispatch_mw


@dataclass(frozen=True, eq=False)
class TransferCase:
    """A transfer study. Branches are given by index. Each has `circuits` equal parallel ones."""

    network: Network
    circuits: Ints
    pairs: Pairs
    outages: tuple[int, ...]
    """The branches whose outage is studied. For `connected`, this still lists all of them."""
    sites: tuple[int, ...]
    """The branches on which a TCSC may be placed."""
    rules: TransferKeys
    emergency_mva: Floats | None = None
    """Each branch's rating after an outage, with all its circuits. None: the normal rating."""

    def rating_mva(self, has_outage: bool) -> Floats:
        if has_outage and self.emergency_mva is not None:
            return self.emergency_mva
        return self.network.branches.rating_mw

    def at_operating_point(self, output_mw: Floats, voltage_pu: Floats) -> Self:
        """Returns the case with these outputs and set-points as its network's own."""
        units = replace(self.network.generators, output_mw=output_mw, voltage_pu=voltage_pu)
        return replace(self, network=replace(self.network, generators=units))


def read_transfer_case(study: StudyFile) -> TransferCase:
    study.require_study("transfer")
    with study.gathering(), refusing_in_branches(_without_impedance):
        return _read(study)


def _without_impedance(lines: Branches) -> list[str]:
    is_zero = lines.in_service & (lines.r_pu == 0) & (lines.x_pu == 0)
    return lines.origin.flag(is_zero, "the impedance is 0")


def _read(study: StudyFile) -> TransferCase:
    learn_names(study)
    keys, lines = study.settings(TransferKeys), own_branches(study, AcLineRow)
    reads = _READS | (Data.BASE_VOLTAGES if keys.tcsc and not keys.device.sized else Data.BASIC)
    given = read_network(study, keys, lines, ac_network, reads)
    is_tie = (given.branches.r_pu == 0) & (given.branches.x_pu == 0) & (keys.network is not None)
    network = with_shunts_at_buses(with_bus_ties(given, is_tie))
    study.warnings += network.left_out[len(given.left_out) :]
    network = _with_voltage_limits(network.with_load_scaled(keys.load_scale), keys)
    study.warnings += [*network.unused_candidates(), *_conflicting_set_points(network, keys)]
    if abs(keys.reactive_ratio) >= _UNLIKELY_REACTIVE_RATIO:
        warn_of_percentage(study, "reactive_ratio", keys.reactive_ratio)
    limit_genes(study, "cga.population", keys.cga.population, len(network.buses.number), "buses")
    problems = _problems(network, keys)
    if keys.pv_pq_switching and not keys.fixed_voltages:
        place = study.place("pv_pq_switching")
        problems.append(f"{place}: pv_pq_switching needs fixed_voltages = true")
    outages = outage_rows(study, network, keys.outages, problems)
    sites = _sites(study, given, keys.device, problems) if keys.tcsc else ()
    raise_if_any(problems)
    circuits = [row.circuits or keys.circuits for row in lines.rows]
    stated = network.source.circuits
    circuits = circuits or [stated.get(row, keys.circuits) for row in range(len(is_tie))]
    pairs = read_pairs(study, keys, network)
    if any(group.area is not None for group in pairs.groups.values()):
        known = network.warnings(reads)
        study.warnings += [each for each in network.warnings(Data.AREAS) if each not in known]
    if keys.redispatch == "free":
        raise_if_any(list(_endless_pairs(network, pairs)))
    study.warnings += _about_redispatch(study, keys, network)
    emergency_mva = _emergency_mva(study, keys, network, lines.rows) if outages else None
    counts = np.array(circuits, dtype=int)
    return TransferCase(network, counts, pairs, outages, sites, keys, emergency_mva)


def _emergency_mva(
    study: StudyFile, keys: TransferKeys, network: Network, lines: Sequence[AcLineRow]
) -> Floats:
    own_mva, factor = read_emergency(study, keys.emergency_rating, network, lines)
    return filled(own_mva, factor * network.branches.rating_mw)


def _about_redispatch(study: StudyFile, keys: TransferKeys, network: Network) -> Iterator[str]:
    """Yields warnings about keys with no effect, and about outputs that cannot be held."""
    given, has_outages = keys.model_fields_set, keys.outages not in ("none", ())
    yield from without_effect(study, given, has_outages, keys.security)
    if keys.redispatch == "free":
        return
    if "redispatch_mw" in given and has_outages and keys.security == "corrective":
        place = study.place("redispatch_mw")
        yield f"{place}: redispatch_mw has no effect, since redispatch = 'slack' holds the outputs"
    units, live = network.generators, network.live_generators()
    is_outside = units.output_mw != np.clip(units.output_mw, units.min_mw, units.max_mw)
    is_outside &= ~network.buses.is_reference[network.buses.positions(units.bus)]
    if len(rows := live[is_outside[live]]) and keys.base_case == "file":
        yield (
            f"{network.file}: the outputs of these generators are outside their limits, so they "
            f"are held at the nearest limit: {units.origin.listed(rows, rows + 1)}"
        )


def _with_voltage_limits(network: Network, keys: TransferKeys) -> Network:
    limits: dict[str, Any] = {
        name: np.full(len(network.buses.number), limit)
        for name in ("min_voltage_pu", "max_voltage_pu")
        if (limit := getattr(keys, name)) is not None
    }
    return replace(network, buses=replace(network.buses, **limits))


def _conflicting_set_points(network: Network, keys: TransferKeys) -> Iterator[str]:
    live, units = network.live_generators(), network.generators
    stated = list(zip(units.bus[live].tolist(), units.voltage_pu[live].tolist(), strict=True))
    last = dict(stated)
    if keys.fixed_voltages and (buses := {bus for bus, pu in stated if pu != last[bus]}):
        named = network.buses.listed(network.buses.positions(np.array(sorted(buses))))
        yield (
            f"{network.file}: the generators of these buses differ in their set-points, so the "
            f"last of each holds: {named}"
        )


def _problems(network: Network, keys: TransferKeys) -> list[str]:
    """Returns the input errors that matter to an AC study, which a DC study could overlook."""
    buses, units, lines = network.buses, network.generators, network.branches
    runs = np.isin(np.arange(len(units.bus)), network.live_generators())
    carries = network.carries()
    low, high = buses.min_voltage_pu, buses.max_voltage_pu
    return [
        *[f"{network.file}: no generator is in service"] * (not runs.any()),
        *[f"{network.file}: no branch is in service"] * (not carries.any()),
        *buses.origin.flag(
            buses.in_service & ((low > high) | (high <= 0)),
            "the voltage limits {} and {} leave no room",
            low,
            high,
        ),
        *units.origin.flag(
            runs & (units.min_mvar > units.max_mvar),
            "the least reactive output, {} Mvar, is above the most, {}",
            units.min_mvar,
            units.max_mvar,
        ),
        *units.origin.flag(
            runs & (units.voltage_pu <= 0), "the set-point {} is no voltage", units.voltage_pu
        ),
        *_without_impedance(replace(lines, in_service=carries)),
    ]


def _endless_pairs(network: Network, pairs: Pairs) -> Iterator[str]:
    """Reports unbounded transfers: unlimited generators at both ends could cancel any amount."""
    units, live = network.generators, network.live_generators()
    at = network.buses.positions(units.bus[live])
    takers, givers = set(at[np.isinf(units.min_mw[live])]), set(at[np.isinf(units.max_mw[live])])
    ends = [(set(pairs.shares(source)), set(pairs.shares(sink))) for source, sink in pairs.given]
    for (sources, sinks), most in zip(
        ends or [(set(pairs.sources), set(pairs.sinks))], pairs.max_mw, strict=False
    ):
        if ends and not (sources <= takers and sinks <= givers):
            continue
        both = (sources & takers) | (sinks & givers)
        if most == np.inf and sources & takers and sinks & givers and len(both) > 1:
            numbers = network.buses.listed(np.array(sorted(both)))
            yield (
                f"{network.file}: the generators at bus {numbers} have no limit, so a transfer "
                "between them has none; give it a max_mw"
            )


def _sites(
    study: StudyFile, network: Network, device: Device, problems: list[str]
) -> tuple[int, ...]:
    lines, buses = network.branches, network.buses
    rows = live_rows(study, network, "device.branches", device.branches, problems)
    is_site = np.isin(np.arange(len(lines.tap)), rows)
    if device.branches is not None:
        cause = "device.branches names it, but its reactance of {} is not positive"
        problems += lines.origin.flag(is_site & (lines.x_pu <= 0), cause, lines.x_pu)
    is_site &= lines.x_pu > 0
    if not device.sized:
        unknown = np.isin(buses.number, lines.to_bus[is_site]) & (buses.base_kv <= 0)
        problems += buses.origin.flag(unknown, "no base kV, which a device that is not sized needs")
    return tuple(np.flatnonzero(is_site).tolist())
