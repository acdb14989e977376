"""The covariance of a field follows exactly from what it makes of the identity."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from synthetic import SEEDS

from gridbound.decomposition.sampling import fields


def error_of(points, range_):
    factor = fields.ExponentialField(points, range_).correlated(np.eye(len(points)))
    return np.abs(factor @ factor.T - np.exp(-3 * cdist(points, points) / range_))


@given(SEEDS, st.integers(1, 30), st.sampled_from([1e-3, 8.5, 1e4]))
def test_it_is_exact_even_where_points_coincide_or_nearly_do(seed, count, range_):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 4, (count, 2)) + rng.choice([0, 1e-13, 1e-6, 1], (count, 2))
    assert error_of(points, range_).max() < 1e-6


@pytest.mark.parametrize("spread", [1, 30])
def test_many_points_are_approximated_closely(monkeypatch, spread):
    monkeypatch.setattr(fields, "_MOST_EXACT", 100)
    rng = np.random.default_rng(0)
    towns = rng.uniform(0, 150, (10, 1, 2)) + rng.normal(0, spread, (10, 80, 2))
    error = error_of(np.concatenate([*towns, towns[0]]), 40.7)
    assert 1e-5 < error.max() < 0.02
    assert error.diagonal().max() < 1e-3
