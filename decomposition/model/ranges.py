"""What limits a model's variables and objective: implied bounds, and rays without end."""

from dataclasses import replace
from math import inf

import numpy as np

from ...models.errors import OutOfTimeError, seconds_to
from ...models.solver import SolverFactory
from ...models.solver.compiler import Floats, LinearModel, RowBlock

_PASSES = 8
_MARGIN, _LEAST_DESCENT = 1e-9, 1e-6


def implied_bounds(model: LinearModel) -> tuple[Floats, Floats]:
    """The variables' bounds, with each missing one replaced by what the constraints imply."""
    lower, upper, rows = model.lower, model.upper, model.rows
    entries, count = rows.matrix.tocoo(), len(rows.lower)
    # Each side of a constraint as `factors @ x <= side`.
    row, column = np.append(entries.row, entries.row + count), np.tile(entries.col, 2)
    factor, side = np.append(entries.data, -entries.data), np.append(rows.upper, -rows.lower)
    for _ in range(_PASSES):
        least = factor * np.where(factor > 0, lower[column], upper[column])
        is_open = np.isinf(least)
        finite = np.where(is_open, 0, least)
        others = np.bincount(row, finite, 2 * count)[row] - finite
        is_known = np.bincount(row, is_open, 2 * count)[row] == is_open
        limit = (side[row] - others) / factor
        margin = _MARGIN * np.abs(limit.clip(-1e300, 1e300))
        low, high = np.full(len(lower), -inf), np.full(len(upper), inf)
        np.maximum.at(low, column[(own := is_known & (factor < 0))], (limit - margin)[own])
        np.minimum.at(high, column[(own := is_known & (factor > 0))], (limit + margin)[own])
        low = np.where(model.is_integer, np.ceil(low - 1e-6), low)
        high = np.where(model.is_integer, np.floor(high + 1e-6), high)
        before = np.isinf([lower, upper]).sum()
        lower = np.where(np.isinf(lower), np.minimum(low, upper), lower)
        upper = np.where(np.isinf(upper), np.maximum(high, lower), upper)
        if np.isinf([lower, upper]).sum() == before:
            break
    return lower, upper


def least_by_bounds(cost: Floats, lower: Floats, upper: Floats) -> float:
    """The least value of `cost @ x` that the bounds alone allow."""
    return float(cost[cost > 0] @ lower[cost > 0] + cost[cost < 0] @ upper[cost < 0])


def improving_ray(
    model: LinearModel, make_solver: SolverFactory, deadline: float | None = None
) -> Floats | None:
    """A direction in which the objective falls without limit, if the LP relaxation has one."""
    if least_by_bounds(model.cost, model.lower, model.upper) > -inf:
        return None
    rows = model.rows
    sides = (np.where(np.isinf(each), each, 0) for each in (rows.lower, rows.upper))
    cone = replace(
        model.relaxed(),
        offset=0,
        lower=-1.0 * np.isinf(model.lower),
        upper=1.0 * np.isinf(model.upper),
        rows=RowBlock(rows.matrix, *sides),
    )
    solution = make_solver(cone).solve(time_limit=seconds_to(deadline))
    if solution.status == "time_limit":
        raise OutOfTimeError
    if solution.objective is None:
        return None
    size = np.abs(model.cost) @ np.abs(solution.values)
    is_real = np.abs(solution.values).max() > 0.5  # a ray that is more than noise is at full length
    return solution.values if is_real and solution.objective < -_LEAST_DESCENT * size else None
