import numpy as np
import pytest
from scipy import stats

from gridbound.decomposition.budget import Budget
from gridbound.decomposition.sampling.draws import Streams
from gridbound.decomposition.sampling.monte_carlo import Experiment, Precision, Separable, simulate
from gridbound.decomposition.sampling.statistics import Distribution, Means


def test_a_draw_depends_on_its_seed_name_and_trial_alone():
    whole = Streams(1, ["a", "b", "c"]).uniforms(range(100))
    assert (Streams(1, ["c", "x", "a"]).uniforms(range(40, 70))[[2, 0]] == whole[::2, 40:70]).all()
    assert not np.isin(Streams(2, ["a", "b", "c"]).uniforms(range(100)), whole).any()


def test_draws_are_uniform_and_independent():
    draws = Streams(0, map(str, range(40))).uniforms(range(20_000))
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    lagged = np.concatenate([draws[:, 1:], draws[:, :-1]])
    assert np.abs(np.corrcoef(lagged) - np.eye(80)).max() < 4.5 / np.sqrt(20_000)


@pytest.mark.parametrize(("chance", "trials"), [(0.5, 100), (0.01, 1000), (0.002, 1000)])
def test_intervals_of_a_skewed_mean_cover_it(chance, trials):
    rng = np.random.default_rng(0)
    values = (rng.random((trials, 3000)) < chance) * rng.uniform(10, 50, (trials, 3000))
    means = Means(0, np.full(3000, 50)).plus(values[:7]).plus(values[7:])
    estimate, low, high = means.interval(0.95)
    assert estimate == pytest.approx(values.mean(axis=0))
    assert 0.935 < np.mean((low <= 30 * chance) & (30 * chance <= high)) < 0.975


def test_trials_that_all_agree_leave_room_for_a_rare_outcome():
    estimate, low, high = Means(0, 100).plus(np.zeros(1000)).interval(0.95)
    assert (estimate, low) == (0, 0)
    assert high == pytest.approx(100 * stats.binomtest(0, 1000).proportion_ci().high)


def test_intervals_of_quantiles_and_chances_cover_them():
    rng, shares, hits = np.random.default_rng(0), np.array([0.1, 0.5, 0.99]), []
    for _ in range(1000):
        found = Distribution(np.sort(rng.random(400)), 0, 1)
        quantile, low, high = found.quantiles(shares, 0.95)
        _, least, most = found.exceedance(shares, 0.95)
        hits.append(
            [(low <= shares) & (shares <= high), (least <= 1 - shares) & (1 - shares <= most)]
        )
    assert quantile.tolist() == np.quantile(found.values, shares, method="inverted_cdf").tolist()
    assert np.mean(hits, axis=0) == pytest.approx(0.965, abs=0.032)


class Uniform(Experiment):
    largest_block = 500

    def __init__(self, stumble=lambda trials: True):
        self._stumble = stumble

    def extend(self, tally, trials):
        draws = Streams(0, ["x"]).uniforms(trials)[0]
        return (tally or Means(0, 1)).plus(draws), self._stumble(trials)

    def mean(self, tally):
        return tally.interval(0.95)


def test_it_stops_at_the_trials_or_the_precision():
    tally, ending = simulate(Uniform(), Budget(evaluations=1234), Precision())
    assert (tally.count, ending) == (1234, "trial limit")
    assert tally.mean == pytest.approx(Streams(0, ["x"]).uniforms(range(1234)).mean())
    for precision in (Precision(share=0.01), Precision(amount=0.005)):
        tally, ending = simulate(Uniform(), Budget(evaluations=10**6), precision)
        assert ending == "precision"
        assert tally.count == pytest.approx((1.96 / 0.005) ** 2 / 12, abs=700)


def test_a_block_that_is_cut_short_counts_only_if_it_is_the_first():
    late = Uniform(lambda trials: trials.stop < 100)
    assert simulate(late, Budget(), Precision())[0].count == 64
    tally, ending = simulate(Uniform(lambda trials: False), Budget(), Precision())
    assert (tally.count, ending) == (16, "time limit")


def test_ctrl_c_keeps_the_whole_blocks():
    def stumble(trials):
        if trials.stop > 200:
            raise KeyboardInterrupt
        return True

    tally, ending = simulate(Uniform(stumble), Budget(), Precision())
    assert (tally.count, ending) == (128, "interrupted")


class Squares(Separable):
    largest_block = 50

    def run(self, trials):
        return Means(0, 1).plus(Streams(0, ["x"]).uniforms(trials)[0] ** 2), True

    def joined(self, first, second):
        return first.joined(second)

    def mean(self, tally):
        return tally.interval(0.95)


@pytest.mark.parametrize("precision", [Precision(), Precision(0.04)])
def test_blocks_tallied_apart_equal_one_block_with_any_workers(precision):
    (alone, ending), (shared, _) = (
        simulate(Squares(), Budget(evaluations=4321), precision, workers=count) for count in (1, 3)
    )
    assert ending == ("precision" if precision.share else "trial limit")
    assert (alone.count, Squares().mean(alone)) == (shared.count, Squares().mean(shared))
    whole, _ = Squares().run(range(alone.count))
    assert Squares().mean(alone) == pytest.approx(Squares().mean(whole), rel=1e-12)
