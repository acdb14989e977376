"""Names what keeps a user's model from being solved: a ray without end, or a huge big-M."""

from dataclasses import replace

import numpy as np

from ...decomposition.model.ranges import improving_ray
from ...decomposition.model.scaled import Snapshot
from ...instances.errors import InputError
from ...models.errors import seconds_to
from ...models.solver import SolverFactory
from ...models.solver.scaling import largest_by_row

_LARGE_BIG_M = 1e7


def require_bounded(snapshot: Snapshot, make_solver: SolverFactory, deadline: float | None) -> bool:
    """Raises InputError if an objective is unbounded. False if the model proves infeasible."""
    for at, cost in enumerate(snapshot.scaled.costs):
        model = replace(snapshot.scaled.linear, cost=cost)
        if (ray := improving_ray(model, make_solver, deadline)) is None:
            continue
        solver = make_solver(replace(model, cost=0 * cost))
        if (status := solver.solve(time_limit=seconds_to(deadline)).status) == "infeasible":
            return False
        column = (cost * ray).argmin()
        unless = "" if status == "optimal" else ", unless it is infeasible"
        raise InputError(
            f"{snapshot.given.name} is unbounded{unless}: {snapshot.objectives[at].name} "
            f"{'falls' if snapshot.signs[at] > 0 else 'rises'} without limit as "
            f"{snapshot.variables[column].name} {'rises' if ray[column] > 0 else 'falls'}"
        )
    return True


def large_big_m(snapshot: Snapshot) -> list[str]:
    """A warning, if a big-M is too large for a solver's tolerance on integers."""
    scaled = snapshot.scaled
    entries = abs(scaled.linear.rows.matrix).tocoo()
    sizes = entries.data / scaled.units[entries.col]
    is_integer = scaled.linear.is_integer[entries.col]
    largest = largest_by_row(entries.row, sizes * is_integer, entries.shape[0])
    others = largest_by_row(entries.row, sizes * ~is_integer, entries.shape[0])
    ratios = largest / np.where(others, others, np.inf)
    if ratios.max(initial=0) < _LARGE_BIG_M:
        return []
    name = snapshot.constraints()[ratios.argmax()].name
    return [f"{name} has a big-M of {ratios.max():.3g}; a smaller one makes a proof easier"]
