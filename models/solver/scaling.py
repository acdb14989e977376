"""Scales a model so that a solver's absolute tolerances suit it, whatever the user's units.

Every factor is a power of two, so scaling adds no rounding error.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats, Ints
from .compiler import CompiledModel, RowBlock
from .compiler import LinearModel as LinearModel

_PASSES = 12
_USUAL_COST, _MOST_ENLARGEMENT = 16.0, 2.0**27
# Next to a larger cost, the usual costs would be lost to rounding in the solver's sums.
_LARGEST_COST, _LARGEST_FINITE_COST = 1e9, 1e18
# Values from 1 to 1,024 are left as they are, and so are coefficients from 1/32 to 32.
_USUAL_EXPONENT = _EXPONENTS_WITHIN = 5
# A right-hand side below this is more likely a rounded 0 than the model's scale.
_LEAST_DEMAND = 1e-6
_USUAL_VALUE, _USUAL_SLOPE, _WITHIN = 256.0, 32.0, 16.0


@dataclass(frozen=True)
class Scaling:
    """Equilibration of a MILP: a unit for each variable, for each constraint and for the objective.

    A scaled value times its unit is the original value. Integer variables have the unit 1.
    """

    columns: Floats
    rows: Floats
    objective: float
    largest_cost: float = _LARGEST_COST

    @classmethod
    def of(cls, model: LinearModel, objective: float | None = None, paid: float = 0) -> Self:
        """Computes a geometric scaling, in which a right-hand side counts as one more coefficient.

        `objective` is a value near the optimum, if one is known. `paid` is what a known solution
        costs: no cost up to that counts as prohibitive.
        """
        block, count = model.rows, len(model.cost)
        sides = np.fmax(_finite_size(block.lower), _finite_size(block.upper))
        is_active = np.isfinite(block.lower) | np.isfinite(block.upper)
        entries = sparse.hstack([block.matrix, sparse.csr_array(sides[:, None])], format="coo")
        is_kept = (entries.data != 0) & is_active[entries.row]
        row, column = entries.row[is_kept], entries.col[is_kept]
        size = np.log2(np.abs(entries.data[is_kept]))
        is_scaled = np.append(~model.is_integer, False)
        columns = np.zeros(count + 1)
        for _ in range(_PASSES):
            rows = _means(row, size + columns[column], len(sides))
            columns = is_scaled * _means(column, rows[row] - size, count + 1)
        columns = is_scaled * _beyond_usual(columns - _USUAL_EXPONENT)
        has_real = np.bincount(row, is_scaled[column], len(sides)) > 0
        rows = _means(row, size + columns[column], len(sides))
        units, rows = 2 ** columns[:count], 2 ** (has_real * _beyond_usual(rows))
        unit = objective_unit(model.cost * units, objective)
        needed = 2 * max(abs(objective or 0), paid) / unit
        return cls(units, rows, unit, float(np.clip(needed, _LARGEST_COST, _LARGEST_FINITE_COST)))

    @classmethod
    def none(cls, columns: int, rows: int) -> Self:
        return cls(np.ones(columns), np.ones(rows), 1.0, np.inf)

    def costs(self, costs: Floats, lower: Floats, is_maximised: bool) -> Floats:
        """Returns scaled costs, with prohibitive ones capped. Capping can only weaken a bound."""
        scaled, sign = costs * self.columns / self.objective, -1 if is_maximised else 1
        is_capped = (sign * scaled > self.largest_cost) & (lower >= 0)
        return np.where(is_capped, sign * self.largest_cost, scaled)

    def applied(self, model: LinearModel) -> LinearModel:
        block, units = model.rows, self.columns
        matrix = sparse.diags_array(1 / self.rows) @ block.matrix @ sparse.diags_array(units)
        return LinearModel(
            model.is_maximised,
            model.offset / self.objective,
            self.costs(model.cost, model.lower, model.is_maximised),
            model.lower / units,
            model.upper / units,
            model.is_integer,
            RowBlock(sparse.csr_array(matrix), block.lower / self.rows, block.upper / self.rows),
        )


def coefficient_range(model: LinearModel) -> float:
    """Returns the largest ratio between two coefficients of one constraint or of the objective."""
    entries = sparse.vstack([model.rows.matrix, sparse.csr_array(model.cost[None])], format="coo")
    row, size = entries.row[entries.data != 0], np.abs(entries.data[entries.data != 0])
    largest = largest_by_row(row, size, entries.shape[0])
    return float((largest[row] / size).max(initial=1))


def largest_by_row(rows: Ints, sizes: Floats, count: int) -> Floats:
    """Returns the largest size in each of `count` rows, or 0 in a row with none."""
    largest = np.zeros(count)
    np.maximum.at(largest, rows, sizes)
    return largest


def lp_units(model: CompiledModel) -> tuple[float, float]:
    """Returns two units for an LP or QP: one for all variables and constraints, and one for costs.

    Both are 1 for outputs in MW and costs in dollars. An LP is rescaled only if the right-hand
    sides of all its equations are small, since its costs and bounds may still change.
    """
    block, squares = model.first_rows, model.hessian.diagonal()
    demand = float(_finite_size(block.lower[block.lower == block.upper]).max(initial=0))
    (curved,) = squares.nonzero()
    if not len(curved):
        is_small = _LEAST_DEMAND < demand < 1 and not model.is_integer.any()
        return _unit(demand / _USUAL_VALUE) if is_small else 1.0, 1.0
    ranges = np.fmax(_finite_size(model.lower), _finite_size(model.upper))[curved]
    # A range may be a placeholder for "unlimited". The right-hand sides are then a better guide.
    value = min(
        (each for each in (_median(ranges), demand) if each > _LEAST_DEMAND), default=_USUAL_VALUE
    )
    slope = _median(np.abs(model.cost[curved]) + np.abs(squares[curved]) * value) or _USUAL_SLOPE
    return _unit(value / _USUAL_VALUE), slope_unit(slope)


def slope_unit(slope: float) -> float:
    """Returns the unit for costs in which a solver resolves a slope of this size best."""
    return _unit(slope / _USUAL_SLOPE)


def objective_unit(costs: Floats, objective: float | None = None) -> float:
    """Scales by the median cost, since the largest may be a penalty that no good solution pays."""
    if not costs.any():
        return 1.0
    unit = 2 ** float(_beyond_usual(np.log2(_median(np.abs(costs)) / _USUAL_COST)))
    if objective:
        unit = min(unit, max(abs(objective), _small_cost(costs) / _MOST_ENLARGEMENT))
    return _power_of_two(unit)


def _small_cost(costs: Floats) -> float:
    return float(np.abs(costs[costs != 0]).min())


def _beyond_usual(exponents: Floats) -> Floats:
    """Returns how far these base-2 exponents lie outside the range that needs no scaling."""
    return np.round(exponents - np.clip(exponents, -_EXPONENTS_WITHIN, _EXPONENTS_WITHIN))


def _unit(ratio: float) -> float:
    return 1.0 if 1 / _WITHIN <= ratio <= _WITHIN else _power_of_two(ratio)


def _power_of_two(size: float) -> float:
    return float(2 ** np.round(np.log2(size)))


def _finite_size(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0)


def _median(sizes: Floats) -> float:
    """Returns the median of the nonzero sizes, or 0 if there are none."""
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def _means(labels: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(labels, values, count) / np.maximum(np.bincount(labels, minlength=count), 1)
