"""Keeps the constraints that a user has added over the transfers and the sites."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from ....decomposition.bounding.side_constraints import Decided, SideConstraints
from ....instances.arrays import Floats
from ....instances.transfer.transfer_file import TransferCase
from ..subproblems.scheme import Scheme
from ..subproblems.system import System
from ..subproblems.tuning import Outcome

_BISECTIONS = 10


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


def within_constraints(
    system: System, first: Outcome, most_pu: Floats, tune: Callable[[Floats], Outcome]
) -> Iterator[Outcome]:
    """Tries to make a tuned scheme keep the constraints. `tune` takes the transfers' limits.

    The sequential LPs know nothing of the constraints. They get as limits the largest transfers
    that keep these, under a cap that is bisected until the network allows them.
    """
    model, base, scheme = pyo.ConcreteModel(), system.base_mva, first.scheme
    model.transfer = pyo.Var(range(len(most_pu)))
    model.site = pyo.Var(
        system.case.sites, bounds=lambda _, site: (1 * (site in scheme.sites),) * 2
    )
    model.total = pyo.Objective(expr=sum(model.transfer.values()), sense=pyo.maximize)
    system.constraints.write(model)
    solver = system.make_solver(model)

    def largest(tops_pu: Floats) -> Floats | None:
        columns = solver.columns(model.transfer)
        solver.set_bounds(columns, base * np.minimum(system.least_pu, tops_pu), base * tops_pu)
        solution = solver.solve()
        return solution.values[columns] / base if solution.status == "optimal" else None

    if (below := largest(scheme.transfers_pu)) is not None:
        yield tune(below)
    low, high = 0.0, scheme.total_pu
    for step in range(_BISECTIONS):
        cap = (low + high) / 2 if step else high
        is_allowed = True
        if (limits := largest(np.minimum(most_pu, system.least_pu + cap))) is not None:
            yield (outcome := tune(limits))
            is_allowed = outcome.holds and not violation_of(system, outcome.scheme)
        if is_allowed and not step:
            return
        low, high = (cap, high) if is_allowed else (low, cap)
