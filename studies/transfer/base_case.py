"""Moves a file's operating point to one that keeps its limits, for `base_case = "adjusted"`."""

from dataclasses import replace

import numpy as np

from ...instances.transfer.transfer_file import TransferCase
from ...models.solver import SolverFactory
from .neighbourhood import idle_scheme
from .subproblems.scheme import Scheme
from .subproblems.system import System
from .subproblems.tuning import held, judged, with_margins

_MOST_LOSSES = 0.05
"""As a share of the load. Outputs that leave more for the losses are no solved dispatch."""
_FREE = {"redispatch": "free", "fixed_voltages": False, "pv_pq_switching": False}


def with_base_case(
    case: TransferCase, make_solver: SolverFactory, warnings: list[str], label: str
) -> TransferCase:
    """Returns the case with the outputs and set-points of its base case in place of the file's."""
    if case.rules.base_case == "file":
        return case
    system = System(case, make_solver)
    if judged(system, idle_scheme(system)).holds:
        return case
    system = System(replace(case, rules=case.rules.model_copy(update=_FREE)), make_solver)
    if not (moved := held(system, _balanced(system))).holds:
        warnings.append(f"{label}: no base case was found that keeps the limits")
        return case
    scheme, margin = with_margins(system, moved.scheme)
    (point,), units = scheme.points, case.network.generators
    output_mw = system.grid.unit_outputs_mw(point.output_pu)
    voltage_pu = np.abs(point.voltage)[case.network.buses.positions(units.bus)]
    live = case.network.live_generators()
    most_mw, most_pu = (
        np.abs(change[live]).max()
        for change in (output_mw - units.output_mw, voltage_pu - units.voltage_pu)
    )
    warnings.append(
        f"{label}: its operating point breaks limits, so the base case moves outputs by up to "
        f"{most_mw:.4g} MW and set-points by up to {most_pu:.2g} p.u., which leaves a margin "
        f"of {margin:.0%}; the transfer depends on this choice, which is in the table 'base_case'"
    )
    return case.at_operating_point(output_mw, voltage_pu)


def _balanced(system: System) -> Scheme:
    """Returns the file's point, with any imbalance shared among the stations by their headroom.

    The sequential LPs alone would put all of it on a few stations.
    """
    grid, output = system.grid, system.initial.output_pu
    load = (grid.load_pu + grid.shunt_pu).real.sum()
    short = np.clip(output.sum(), load, (1 + _MOST_LOSSES) * load) - output.sum()
    room = (grid.max_p_pu - output if short > 0 else output - grid.min_p_pu).clip(0, abs(load))
    output = output + short * room / max(room.sum(), abs(short), 1e-12)
    return replace(idle_scheme(system), points=(replace(system.initial, output_pu=output),))
