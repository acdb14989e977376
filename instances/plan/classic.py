"""The classic expansion planning problem: tables as in the literature, and fixed generation."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..arrays import Floats
from ..errors import InputError, raise_if_any
from ..files.schema import Identifier, NonNegative, Positive, Schema
from ..files.study_file import Rows, StudyFile
from ..network.network import Generators, Network
from ..network.network_file import BusRow, LineRow, branches_from, buses_from, without_reactance
from .circuits import MAX_PARALLEL

CircuitCount = Annotated[int, Field(ge=0, le=MAX_PARALLEL)]

CLASSIC_DEFAULTS = {
    "outages": "none",
    "retirement": False,
    "upkeep_cost_share": 0,
    "max_shedding_share": 0,
    "minimum_outputs": True,
    "cost_unit": "",
}
"""The rules of the classic problem: build until all load is served."""

_BALANCED_MW = 1e-7


class ClassicBusRow(BusRow):
    gen_max_mw: NonNegative
    gen_fixed_mw: NonNegative = 0


class CorridorRow(Schema):
    from_bus: Identifier = Field(alias="from")
    to_bus: Identifier = Field(alias="to")
    n_existing: CircuitCount
    x_pu: float
    limit_mw: Positive
    cost_per_circuit: NonNegative
    max_new: CircuitCount | None = None

    def line(self) -> dict[str, Any]:
        ends = {"from": self.from_bus, "to": self.to_bus}
        return {**ends, "x_pu": self.x_pu, "rating_mw": self.limit_mw}


def read_corridors(study: StudyFile, base_mva: float) -> tuple[Network, Rows[CorridorRow]]:
    """Reads the corridors, and a network with one branch per existing circuit, in their order."""
    others = ("network", "generators", "branches", "branch_data", "candidates")
    if beside := [key for key in others if key in study.keys]:
        raise InputError(f"{study.label}: '{beside[0]}' cannot stand beside 'corridors'")
    if "buses" not in study.keys:
        raise InputError(f"{study.label}: 'corridors' needs the table 'buses' beside it")
    table, corridors = study.table("buses", ClassicBusRow), study.table("corridors", CorridorRow)
    buses = buses_from(table.origin, table.rows)
    lines = branches_from(corridors.origin, [LineRow(**row.line()) for row in corridors.rows])
    raise_if_any(lines.problems(buses) + without_reactance(lines))
    mw = np.reshape([(row.gen_max_mw, row.gen_fixed_mw) for row in table.rows], (-1, 2))
    has_unit = mw.any(axis=1)
    most_mw, fixed_mw = mw[has_unit].T
    is_on = np.ones(len(most_mw), dtype=bool)
    units = Generators.active_only(
        table.origin, buses.number[has_unit], is_on, 0 * most_mw, most_mw, None
    )
    existing = np.repeat(np.arange(len(lines.x_pu)), [row.n_existing for row in corridors.rows])
    network = Network(base_mva, buses, replace(units, output_mw=fixed_mw), lines.take(existing))
    return network, corridors


def held_at_outputs(network: Network) -> Network:
    """Sets each unit's maximum to its output. To serve all load, every unit must run at it."""
    units = network.generators
    held = replace(units, min_mw=np.minimum(units.output_mw, 0), max_mw=units.output_mw)
    return replace(network, generators=held)


def balanced(study: StudyFile, network: Network, load_mw: Floats, output_mw: Floats) -> Floats:
    """Returns fixed outputs by stage that meet the load. The slack unit covers any mismatch."""
    buses, live = network.buses, network.live_generators()
    demand_mw = (load_mw + buses.shunt_mw)[:, buses.in_service].sum(axis=1)
    missing_mw = demand_mw - output_mw[:, live].sum(axis=1)
    stage = int(np.abs(missing_mw).argmax())
    if abs(missing_mw[stage]) <= _BALANCED_MW:
        return output_mw
    sums = (
        f"{study.label}: the fixed outputs (Pg, or gen_fixed_mw) sum to "
        f"{demand_mw[stage] - missing_mw[stage]:.10g} MW, and the load of stage {stage + 1} to "
        f"{demand_mw[stage]:.10g} MW"
    )
    slack = live[buses.is_reference[buses.positions(network.generators.bus[live])]]
    if not len(slack):
        raise InputError(f"{sums}; mend them, or name a reference_bus that has a generator")
    unit, output_mw = slack[output_mw[stage, slack].argmax()], output_mw.copy()
    output_mw[:, unit] += missing_mw
    study.warnings.append(f"{sums}; generator {unit + 1}, at the reference bus, makes up the rest")
    return output_mw
