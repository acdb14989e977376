"""Drops the capacities in a MATPOWER case that cannot be meant."""

from dataclasses import replace

import numpy as np

from ....instances.restore.feeder import VOLTAGE_RANGE_PU
from ....instances.restore.restoration_file import Fault, RestorationCase
from ....models.feeder.sweep import Sweep
from ....models.solver import MilpRequest, find_solver
from ..master.model import RestoreModel
from ..problem import RestoreProblem
from .goal import Goal, Score
from .outage import IsolatedFeeder

_NODES = 200


def without_placeholders(case: RestorationCase, warnings: list[str]) -> RestorationCase:
    """Drops each capacity that the normal state exceeds, if no switching would keep them all."""
    feeder, banks = case.feeder, case.feeder.banks
    normal = IsolatedFeeder(feeder, Fault(), 1)
    forest = normal.trace(normal.nearest_radial)
    assert forest is not None
    current_pu = Sweep(feeder).solve(forest).current_pu[forest.position[banks.node]]
    output_pu = banks.voltage_pu * current_pu.real
    over = [bank for bank in case.unstated_banks if output_pu[bank] > banks.capacity_pu[bank]]
    if not over or _could_keep_capacities(case, normal):
        return case
    capacity_pu, base_mva = banks.capacity_pu.copy(), feeder.base_kva / 1000
    buses = [feeder.nodes.origin.name(n, f"bus {feeder.nodes.number[n]}") for n in banks.node]
    warnings += [
        f"{feeder.links.origin.file}: the source at {buses[bank]} "
        f"is rated {capacity_pu[bank] * base_mva:g} MW but gives {output_pu[bank] * base_mva:.4g} "
        "MW, so this limit is dropped as a placeholder; the table 'banks' can set one"
        for bank in over
    ]
    capacity_pu[over] = np.inf
    return replace(case, feeder=replace(feeder, banks=replace(banks, capacity_pu=capacity_pu)))


def _could_keep_capacities(case: RestorationCase, normal: IsolatedFeeder) -> bool:
    """Whether a switching keeps the capacities, with no losses or other limits. True in doubt."""
    feeder, (floor, ceiling) = case.feeder, VOLTAGE_RANGE_PU
    nodes, links = feeder.nodes, feeder.links
    has_ties, capacity_pu = (
        not links.is_closed[: links.branch_count].all(),
        feeder.banks.capacity_pu[~feeder.banks.is_unit],
    )
    if (
        not (has_ties or normal.is_meshed or normal.parallels)
        or nodes.load_pu.real.sum() > capacity_pu.sum()
    ):
        return False
    if len(capacity_pu) == 1:
        return True
    ones = np.ones(len(nodes.number))
    loose = replace(
        feeder,
        nodes=replace(nodes, min_voltage_pu=floor * ones, max_voltage_pu=ceiling * ones),
        links=replace(links, max_current_pu=links.max_current_pu + np.inf),
    )
    problem = RestoreProblem(replace(case, feeder=loose, fault=Fault()), Goal.in_order(("losses",)))
    model = RestoreModel(problem, None, Score(0, 0, 0))
    solver = find_solver(role="check")(model.model)
    runs = (solver.solve_milp(MilpRequest(nodes=_NODES, path=path)) for path in (0, 1))
    return any(run.solution.status != "infeasible" for run in runs)
