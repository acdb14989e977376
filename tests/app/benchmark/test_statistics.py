"""Primal integrals, histories, means, and ranks across instances."""

import statistics
from itertools import permutations, product

import numpy as np
import pytest
from benches import bench_of, made_up
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest, friedmanchisquare, rankdata

from gridbound.benchmark.anytime import primal_gap, primal_integral
from gridbound.benchmark.ranking import critical_difference, friedman, indistinct_groups
from gridbound.benchmark.statistics import seeds_needed
from gridbound.reports.markdown import markdown_of


@pytest.mark.parametrize(
    ("cost", "best", "gap"), [(0, 0, 0), (5, 0, 1), (1, -1, 1), (125, 100, 0.2), (-80, -100, 0.2)]
)
def test_the_primal_gap_is_berthold_s(cost, best, gap):
    assert primal_gap(cost, best) == pytest.approx(gap)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(-5, 40))), st.integers(1, 25))
def test_the_primal_integral_is_a_sum_over_unit_steps(incumbents, budget):
    best = min((cost for _, cost in incumbents), default=0)
    known = ([cost for at, cost in incumbents if at <= step] for step in range(budget))
    area = sum(primal_gap(min(costs), best) if costs else 1 for costs in known)
    assert primal_integral(incumbents, best, budget) == pytest.approx(area)


HISTORY = [(1, 10, 200), (3, 50, 125), (4, 60, 100)]


@pytest.mark.parametrize(
    ("keys", "areas"),
    [
        ({}, [1 + 2 * 0.5 + 0.2, 2 + 7 * 0.2, 9]),
        ({"target": 150.0}, [1 + 2 * 0.5 + 0.2, 2 + 7 * 0.2, 9]),
        ({"target": 50.0}, [1 + 2 * 0.75 + 0.6 + 5 * 0.5, 2 + 7 * 0.6, 9]),
        ({"time_limit": None}, [10 + 40 * 0.5 + 10 * 0.2, 20 + 80 * 0.2, 100]),
    ],
)
def test_each_run_has_its_primal_integral_over_the_budget(keys, areas):
    by_method = {
        "a": [{"objective": 100, "history": HISTORY, "evaluations": 100}],
        "ends early": [{"objective": 125, "seconds": 2, "evaluations": 20}],
        "none": [None],
    }
    assert bench_of(by_method, keys).tables["runs"].primal_integral.tolist() == pytest.approx(areas)


def test_a_maximum_a_rounded_zero_and_a_sample_have_their_own_primal_integrals():
    def areas(first, second, **common):
        by_method = {"a": [{"objective": first}], "b": [{"objective": second}]}
        runs = bench_of(by_method, seconds=1, **common).named_tables["runs"]
        return [row["primal_integral"] for row in runs]

    assert areas(80, 100, is_maximised=True) == pytest.approx([1 + 8 * 0.2, 1])
    assert areas(0.0, 1e-13) == [1, 1]
    assert areas(3, 4, is_sampled=True) == [None, None]


def test_the_primal_integral_tells_apart_equal_answers():
    bench = bench_of({name: [{"objective": 1, "seconds": len(name)}] * 6 for name in ("bb", "a")})
    (row,) = bench.named_tables["primal_integral_tests"]
    assert (row["wins"], row["losses"], row["p"], row["better"]) == (0, 6, 2 / 2**6, "a")
    assert bench.named_tables["tests"][0]["better"] is None


def test_a_history_holds_the_objective_and_the_bound_at_each_change():
    own = {"objective": 100, "bound": 95, "history": HISTORY, "evaluations": 70}
    bench = bench_of({"a": [own | {"bound_history": [(0.5, 10), (3.5, 90)]}], "fails": [None]})
    columns = "seconds", "evaluations", "objective", "bound"
    assert [tuple(map(row.get, columns)) for row in bench.named_tables["histories"]] == [
        (0.5, None, None, 10),
        (1, 10, 200, 10),
        (3, 50, 125, 10),
        (3.5, None, 125, 90),
        (4, 60, 100, 90),
        (9, 70, 100, 95),
    ]


def test_a_mean_and_a_deviation_need_every_run():
    costs = [10.0, 12.5, 17.0]
    bench = bench_of({"a": costs, "b": [0.1] * 3, "c": [10, 11, None]})
    first, equal, partly = bench.named_tables["summary"]
    assert first["mean"] == pytest.approx(statistics.mean(costs))
    assert first["std"] == pytest.approx(statistics.stdev(costs))
    assert (equal["std"], equal["seconds_mean"], equal["primal_integral_std"]) == (0, 9, 0)
    assert (partly["mean"], partly["std"], partly["median"]) == (None, None, 11)
    assert bench_of({"a": [3]}).named_tables["summary"][0]["std"] is None


@pytest.mark.parametrize(("contenders", "seeds"), [(2, 6), (3, 7), (4, 8), (5, 9)])
def test_the_report_says_when_there_are_too_few_seeds(contenders, seeds):
    assert seeds_needed(contenders) == seeds
    for count in (seeds - 1, seeds):
        bench = bench_of({f"m{cost}": [cost] * count for cost in range(1, contenders + 1)})
        is_enough = any(row["better"] for row in bench.named_tables["tests"])
        assert is_enough == (count == seeds) != ("too few seeds" in markdown_of(bench.document()))


def tables(rows, columns):
    row = st.lists(st.integers(0, 3), min_size=columns, max_size=columns)
    return st.lists(row, min_size=rows, max_size=rows).filter(lambda each: np.ptp(each, 1).any())


@settings(max_examples=20)
@given(tables(12, 9))
def test_friedman_agrees_with_scipy_on_large_tables(figures):
    test, expected = friedman(figures), friedmanchisquare(*np.transpose(figures))
    assert (test.statistic, test.p) == pytest.approx((expected.statistic, expected.pvalue))
    assert not test.is_exact


@settings(max_examples=20)
@given(tables(4, 3))
def test_an_exact_p_equals_a_count_over_all_permutations(figures):
    ranks, test = rankdata(figures, axis=1), friedman(figures)
    shuffled = np.array(list(product(*map(permutations, ranks))))
    share = np.mean((shuffled.sum(1) ** 2).sum(1) >= (ranks.sum(0) ** 2).sum())
    assert (test.p, test.is_exact) == (pytest.approx(share), True)
    assert test.statistic == pytest.approx(friedmanchisquare(*np.transpose(figures)).statistic)


@pytest.mark.parametrize(("wins", "losses"), [(4, 0), (6, 0), (9, 3), (2, 2)])
def test_two_contenders_get_the_sign_test(wins, losses):
    test = friedman([[1, 2]] * wins + [[2, 1]] * losses + [[5, 5]])
    assert test.p == pytest.approx(binomtest(wins, wins + losses).pvalue)


def test_rounding_errors_and_missing_answers_are_ties():
    test = friedman([[1, 1 + 1e-12, np.inf, np.inf], [0, 0, 0, 0]])
    assert test.average_ranks == [2, 2, 3, 3]
    assert friedman([[1, 1], [2, 2]]).p == 1


def test_the_critical_differences_are_demsar_s():
    """The critical values of Nemenyi's test, and the example of 4 classifiers on 14 data sets."""
    values = 1.960, 2.343, 2.569, 2.728, 2.850, 2.949, 3.031, 3.102, 3.164
    for k, q in enumerate(values, 2):
        assert critical_difference(k, 1) == pytest.approx(q * (k * (k + 1) / 6) ** 0.5, rel=5e-4)
    assert critical_difference(4, 14) == pytest.approx(1.25, abs=0.005)
    assert indistinct_groups([1.964, 2.0, 2.893, 3.143], 1.25) == [(0, 3)]
    assert indistinct_groups([1.964, 2.0, 2.893, 3.143], 1.12) == [(0, 2), (2, 3)]
    assert indistinct_groups([1, 2, 3], 0.5) == []


def test_studies_are_pooled_and_absent_contenders_are_named():
    costs = {"a": 1, "b": 2, "c": 3, "only here": 0.5}
    groups = [
        {"instances": ["x", "y"], "methods": ["a", "b", "c", "only here"]},
        {"study": "transfer", "instances": ["z", "missing"], "methods": ["c", "b", "a"]},
    ]

    def found(run):
        objective = None if run.instance == "missing" else costs[run.method]
        return {"objective": objective, "is_maximised": run.instance == "z"}

    bench = made_up({"groups": groups}, found)
    ranks = bench.tables["ranks"].query("measure == 'objective'")
    assert dict(zip(ranks.contender, 3 * ranks.average_rank, strict=True)) == pytest.approx(
        {"a": 1 + 1 + 3, "b": 2 + 2 + 2, "c": 3 + 3 + 1}
    )
    test = bench.named_tables["friedman"][0]
    assert (test["instances"], test["contenders"], test["left_out"]) == (3, 3, ["only here"])
    assert test["statistic"] == pytest.approx(12 / (3 * 3 * 4) * (25 + 36 + 49) - 3 * 3 * 4)
    assert all(each in test["message"] for each in ("only here", "transfer missing", "not differ"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"methods": ["a", "b"]}, "at least two instances"),
        ({"instances": ["x", "y"]}, "needs two contenders"),
        ({"instances": [*"xy"], "methods": [*"abc"]}, "too few instances to tell"),
        ({"instances": [*"vwxyz"], "methods": [*"ab"]}, "too few instances to tell"),
        ({"instances": [*"uvwxyz"], "methods": [*"ab"]}, "instances differ (p = 0.0312).\n"),
    ],
)
def test_the_report_says_when_there_is_too_little_to_rank(keys, message):
    assert message in markdown_of(made_up(keys, lambda run: ord(run.method[0])).document())
