"""The multinomial scheme, counts and sampling weights, against exact laws and repeated rows."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxboot as jb
from jaxboot.statistics import Difference, Quantile, Variance, weighted
from support import DATA, assert_variance_near, drawn_weights, in_each_variant

VALUES, COUNTS = np.array([3.0, 0.5, 9, 4, 30, 1]), np.array([7, 20, 2, 0, 1, 11])
ROWS = np.repeat(VALUES, COUNTS)
WEIGHTS = np.exp(np.sin(np.arange(19.0) ** 3))


def assert_has_law(values, law):
    """By a chi-square test on cells of about equal chance."""
    edges = np.unique(law.ppf(np.linspace(0.002, 0.998, 40)))
    seen = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    chances = np.diff([0, *law.cdf(edges), 1])
    assert not seen[chances == 0].any()
    assert stats.chisquare(seen[chances > 0], len(values) * chances[chances > 0]).pvalue > 1e-4


@pytest.mark.parametrize(
    ("ones", "n"),
    [(1, 3), (9, 40), (10, 20), (35, 50), (3, 10**12), (12, 10**9), (4 * 10**11, 10**12)],
)
def test_a_proportion_is_binomial(ones, n):
    def call(count):
        return jb.bootstrap([0, 1], counts=[n - ones, ones], n_resamples=count, key=1).replicates

    drawn = np.rint(n * call(200_000))
    assert_has_law(drawn, stats.binom(n, ones / n))
    with jb.backend("jax"):
        assert_array_equal(np.rint(n * call(2000)), drawn[:2000])


@pytest.mark.parametrize("n", [11, 100_001])
def test_a_quantile_has_the_law_of_an_order_statistic(n):
    data = np.random.default_rng(0).permutation(n)
    drawn = jb.bootstrap(data, Quantile(0.9), scheme="multinomial", n_resamples=50_000, key=0)
    rank, values = round(0.9 * (n - 1)), np.arange(n)
    chances = np.diff(stats.binom.sf(rank, n, (values + 1) / n), prepend=0)
    assert_has_law(
        drawn.replicates.round(6), stats.rv_discrete(values=(values, chances / chances.sum()))
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 12), min_size=2, max_size=70), st.floats(0, 1))
def test_the_path_to_a_quantile_agrees_with_all_the_counts(data, q):
    options = {"scheme": "multinomial", "n_resamples": 12, "key": 2}
    own = jb.statistics.Function(lambda x: np.quantile(x, [q, 0.5]), compile=False)
    expected = jb.bootstrap(data, own, **options).replicates
    for found in in_each_variant(lambda: jb.bootstrap(data, Quantile([q, 0.5]), **options)):
        assert_allclose(found.replicates, expected, atol=1e-12)


def test_a_device_and_a_trace_draw_the_same_from_tied_rows():
    data, strata = np.round(DATA), np.arange(19) % 3

    def call(data, statistic="mean", **options):
        return jb.replicate(4, data, statistic, "multinomial", 20, **options)

    expected = call(data, strata=strata), call(data[:, 0], "median")
    with jax.enable_x64(True), jb.backend("jax"):
        assert_allclose(jax.jit(lambda x: call(x, strata=strata))(data), expected[0], atol=1e-14)
        assert_array_equal(call(data[:, 0], "median"), expected[1])


def test_equal_rows_share_their_count_within_strata():
    strata = np.arange(12) % 3 == 0
    counts = np.rint(12 * drawn_weights("multinomial", 12, 4000, strata=strata))
    assert_array_equal(counts[:, strata].sum(axis=1), 4)
    for row in (0, 1, 11):
        n = 4 if strata[row] else 8
        assert_has_law(counts[:, row], stats.binom(n, 1 / n))


@pytest.mark.parametrize("scale", [1, 10**10])
@pytest.mark.parametrize(
    ("scheme", "divisor"),
    [
        ("efron", lambda n: n),
        ("bayesian", lambda n: n + 1),
        ("bayesian_clone", lambda n: 4 * n + 1),
    ],
)
def test_counts_give_the_variance_of_the_repeated_rows(scheme, divisor, scale):
    found = jb.bootstrap(VALUES, scheme=scheme, counts=scale * COUNTS, n_resamples=20_000, key=0)
    assert found.estimate == pytest.approx(ROWS.mean())
    assert_variance_near(found.replicates, ROWS.var() / divisor(scale * len(ROWS)))


def test_poisson_counts():
    share = weighted(lambda _, w: w[0] / w[1])
    found = jb.bootstrap([0, 1], share, scheme="poisson", counts=[3, 10**12], key=0)
    assert_has_law(np.rint(found.replicates * 10**12), stats.poisson(3))


@pytest.mark.parametrize("statistic", ["mean", Variance(ddof=1)])
def test_counts_give_the_intervals_of_the_repeated_rows(statistic):
    strata = np.array([0, 1, 0, 1, 1, 0])
    counted = jb.bootstrap(VALUES, statistic, counts=COUNTS, strata=strata, key=0)
    repeated = jb.bootstrap(ROWS, statistic, strata=strata.repeat(COUNTS), key=0)
    ours, theirs = counted._replicates, repeated._replicates
    assert_allclose(ours.acceleration().values, theirs.acceleration().values)
    assert_allclose(ours.errors.of_estimate, theirs.errors.of_estimate)
    assert_allclose(ours.freedom, theirs.freedom)


def test_the_acceleration_of_huge_counts_and_of_many_rows():
    found = jb.bootstrap(VALUES, counts=10**10 * COUNTS, n_resamples=9)._replicates
    expected = stats.skew(ROWS) / 6 / np.sqrt(1e10 * len(ROWS))
    assert found.acceleration().values == pytest.approx(expected, rel=1e-3)
    many = jb.bootstrap(np.arange(3000), counts=[2] * 3000, n_resamples=9)._replicates
    assert abs(many.acceleration().values) < 0.01


def test_counts_within_clusters_and_for_a_plain_function():
    options, clusters = {"n_resamples": 50, "key": 0}, np.array([0, 0, 1, 2, 2, 3])
    expected = jb.bootstrap(ROWS, "median", clusters=clusters.repeat(COUNTS), **options)
    for statistic in ("median", lambda x: np.median(x)):
        found = jb.bootstrap(VALUES, statistic, counts=COUNTS, clusters=clusters, **options)
        assert_array_equal(found.replicates, expected.replicates)
    with pytest.raises(ValueError, match="a row for each observation"):
        jb.bootstrap(VALUES, lambda x: x.mean(), counts=10**9 * COUNTS)


@pytest.mark.parametrize("backend", ["auto", "jax"])
@pytest.mark.parametrize("scheme", ["efron", "bayesian"])
def test_sampling_weights_multiply_those_of_each_resample(backend, scheme):
    product = drawn_weights(scheme, 19, 30) * WEIGHTS
    with jb.backend(backend):
        found = jb.bootstrap(DATA, scheme=scheme, weights=1e-9 * WEIGHTS, n_resamples=30, key=0)
        error = found._replicates.errors.of_estimate
    assert_allclose(found.replicates, product @ DATA / product.sum(axis=1)[:, None], atol=1e-6)
    mean = np.average(DATA, axis=0, weights=WEIGHTS)
    assert_allclose(found.estimate, mean)
    assert_allclose(error, np.linalg.norm(WEIGHTS[:, None] * (DATA - mean), axis=0) / WEIGHTS.sum())


def test_weights_in_columns_for_a_function_a_regression_and_two_samples():
    frame = pd.DataFrame({"x": DATA[:, 0], "y": DATA[:, 1], "w": WEIGHTS})
    options = {"weights": "w", "n_resamples": 200, "key": 0}
    fit = jb.bootstrap(frame, "ols", **options)
    assert_allclose(fit.estimate, np.polyfit(*DATA.T, 1, w=WEIGHTS**0.5)[::-1])
    own, builtin = (jb.bootstrap(frame, s, **options) for s in (weighted(np.average), "mean"))
    assert_allclose([*own.interval()], [*builtin.interval()])
    gap = jb.bootstrap((frame[:9], frame[9:]), Difference("mean"), **options).estimate
    means = [np.average(DATA[rows], 0, WEIGHTS[rows]) for rows in (slice(9), slice(9, None))]
    assert_allclose(gap, means[0] - means[1])


def test_format_3_opens_and_extends():
    # Never write this file again.
    saved = jb.load(Path(__file__).parents[1] / "bootstrap" / "format_3.zip")
    again = jb.bootstrap(VALUES, counts=COUNTS, weights=VALUES, n_resamples=45, key=1)
    assert_allclose(saved.extend(5).replicates, again.replicates)


def test_a_long_job_is_told_when_it_would_gain(monkeypatch):
    monkeypatch.setattr("jaxboot._bootstrap.record._LONG_DRAWS", 10**4)
    x = np.random.default_rng(0).normal(size=2000)
    told = [
        any("multinomial" in note for note in jb.bootstrap(data, statistic, n_resamples=n).notes)
        for data, statistic, n in [
            (x > 0, "mean", 9),
            (x, "median", 9),
            (x, "mean", 9),
            (x, "median", 2),
        ]
    ]
    assert told == [True, True, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, 2, -1, 1]}, "-1 in row 2"),
        ({"weights": [1, None, 1, 1]}, "missing value in row 1"),
        ({"counts": [0, 0, 0, 0]}, "0 in every row"),
        ({"counts": [1, 2, 3, 0.5]}, "0.5 in row 3"),
        ({"counts": [1, 2]}, "each of the 4 rows"),
        ({"weights": [1, 2, 3, 4], "scheme": "sieve"}, "no weights"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        jb.bootstrap([1, 2, 3, 5], **options)
