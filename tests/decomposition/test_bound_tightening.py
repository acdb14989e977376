import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from gridbound.decomposition.bounding.bound_tightening import BoundTightening
from gridbound.models.solver import find_solver
from gridbound.models.solver.compiler import LinearModel, RowBlock


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_the_ranges_just_hold_those_of_scipy(seed, unit):
    rng = np.random.default_rng(seed)
    matrix, cost, inside = rng.normal(size=(5, 6)), rng.random(6), rng.random(6)
    lower = matrix @ inside - [0, 1, 1, np.inf, 0.5]
    upper = matrix @ inside + [0, 1, np.inf, 1, 0.5]
    rows = RowBlock(sparse.csr_array(matrix), lower * unit, upper * unit)
    model = LinearModel(
        False, 7, cost / unit, -np.ones(6) * unit, np.ones(6) * unit, cost < 0, rows
    )
    sides = np.concatenate([upper, -lower, [cost @ inside]])
    finite = np.vstack([matrix, -matrix, cost])[sides < np.inf], sides[sides < np.inf]

    def least(objective):
        return linprog(objective, *finite, bounds=(-1, 1)).fun

    lp = BoundTightening(model, 7 + cost @ inside, find_solver(), None)
    assert lp.bound == pytest.approx(7 + least(cost))
    expressions = rng.normal(size=(3, 6))
    known = np.outer([-1, 1], np.abs(expressions).sum(axis=1))
    low, high = lp.ranges(sparse.csr_array(expressions), known * unit) / unit
    margins = [*([least(each) for each in expressions] - low)]
    margins += [*(high + [least(-each) for each in expressions])]
    assert 0 <= min(margins) <= max(margins) < 0.02
