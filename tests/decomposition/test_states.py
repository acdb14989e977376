from collections import Counter

import numpy as np
import pytest
from scipy import stats

from gridbound.decomposition.sampling.states import (
    Estimate,
    FailureSamples,
    at_most_one,
    each_in_turn,
)

COUNTS, PROBABILITY = np.array([2, 0, 1]), np.array([0.1, 0.5, 0.3])


def test_enumerated_chances():
    assert each_in_turn(COUNTS) == pytest.approx([2 / 3, 0, 1 / 3, 0])
    assert each_in_turn(0 * COUNTS).tolist() == [0, 0, 0, 1]
    joint = np.array([2 * 0.1 * 0.9 * 0.7, 0, 0.81 * 0.3, 0.81 * 0.7])
    assert at_most_one(COUNTS, PROBABILITY) == pytest.approx(joint / joint.sum())


def test_samples_follow_their_distributions_and_share_their_draws():
    samples = FailureSamples(COUNTS + 1, PROBABILITY, 40_000, np.random.default_rng(0))
    assert Counter(samples.one_each(COUNTS))[(0,)] / 40_000 == pytest.approx(2 / 3, abs=0.01)
    fewer, more = samples.independent(COUNTS), samples.independent(COUNTS + 1)
    assert Counter(fewer)[0, 2] / 40_000 == pytest.approx(2 * 0.1 * 0.9 * 0.3, abs=0.005)
    assert all(Counter(a) <= Counter(b) for a, b in zip(fewer, more, strict=True))


def test_the_standard_error_equals_scipys():
    estimate = Estimate.of(np.array([1.0, 4.0]), np.array([0.75, 0.25]), samples=8)
    assert estimate.standard_error == pytest.approx(stats.sem([1] * 6 + [4] * 2))


def test_every_part_has_at_least_the_fewest_turns():
    rng, most = np.random.default_rng(0), np.array([3, 2, 4])
    samples = FailureSamples(most, np.full(3, 0.3), 500, rng)
    fewest = samples.fewest_turns(most.sum())
    assert fewest > 0.6 * 500 / most.sum()
    for counts in rng.integers(most + 1, size=(50, 3)):
        turns = np.bincount(
            [kind for each in samples.one_each(counts) for kind in each], minlength=3
        )
        assert (turns >= fewest * counts).all()
        present = [tuple(k for k, n in parts if n < counts[k]) for parts in samples.failed_parts()]
        assert present == samples.independent(counts)
