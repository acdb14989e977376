"""Keeps the constraints that a user has added over the transfers and the sites."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from ....decomposition.bounding.side_constraints import Decided, SideConstraints
from ....instances.arrays import Floats
from ....instances.transfer.transfer_file import TransferCase
from ..subproblems.scheme import Scheme
from ..subproblems.system import System


def decided(transfers_mw: Iterable[float], sites: Iterable[int]) -> Decided:
    """By the names of the variables in the DC siting MILP."""
    values = {f"transfer[{pair}]": float(mw) for pair, mw in enumerate(transfers_mw) if mw}
    return values | {f"site[{site}]": 1.0 for site in sites}


def narrowed(case: TransferCase, constraints: SideConstraints) -> TransferCase:
    """With the ranges of given pairs, and the sites, that the constraints allow each alone."""
    pairs, sites = case.pairs, (s for s in case.sites if constraints.range_of(f"site[{s}]")[1] >= 1)
    if pairs.given:
        ends = np.array([constraints.range_of(f"transfer[{k}]") for k in range(len(pairs.given))]).T
        least, most = np.clip(ends, pairs.min_mw, pairs.max_mw).tolist()
        pairs = replace(pairs, min_mw=tuple(map(min, least, most)), max_mw=tuple(most))
    return replace(case, pairs=pairs, sites=tuple(sites))


def violation_of(system: System, scheme: Scheme) -> float:
    """A device that is bypassed here may serve another state, so it counts both ways."""
    if not (constraints := system.constraints):
        return 0.0
    transfers_mw, both = system.base_mva * scheme.transfers_pu, (scheme, scheme.trimmed())
    return max(constraints.violation(decided(transfers_mw, each.sites)) for each in both)


def allowed_transfers_pu(system: System, scheme: Scheme, most_pu: Floats) -> list[Floats]:
    """Where a scheme breaks the constraints, the transfers of the largest total that keeps them.

    There is one answer within the pairs' ranges, which the network may not allow, and one within
    the scheme's own transfers.
    """
    if not violation_of(system, scheme):
        return []
    model, base, found = pyo.ConcreteModel(), system.base_mva, []
    model.transfer = pyo.Var(range(len(most_pu)))
    model.site = pyo.Var(
        system.case.sites, bounds=lambda _, site: (1 * (site in scheme.sites),) * 2
    )
    model.total = pyo.Objective(expr=sum(model.transfer.values()), sense=pyo.maximize)
    system.constraints.write(model)
    solver = system.make_solver(model)
    for tops_pu in (most_pu, scheme.transfers_pu):
        columns = solver.columns(model.transfer)
        solver.set_bounds(columns, base * np.minimum(system.least_pu, tops_pu), base * tops_pu)
        if (solution := solver.solve()).status == "optimal":
            found.append(solution.values[columns] / base)
    return found
