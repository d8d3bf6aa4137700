"""Native kernels on ties, zero weights and awkward sizes, against their twins and brute force."""

from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxboot as jb
from jaxboot._engine.intake import as_samples
from jaxboot._engine.problem import Problem
from jaxboot.statistics import _deepest
from jaxboot_kernels import native
from jaxboot_kernels.random.resamples import Weights
from support import in_each_variant, statistic_named, without_native

seeded = settings(max_examples=40, derandomize=True, deadline=None)
# Around the widths of the vectors and of the blocks of each loop.
SIZES = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 129, 257]


@st.composite
def weighted(draw, sizes=SIZES, d=2):
    """Data that may be tied, flat or far away; weights with zeros; and whether those are counts."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, batch = draw(st.sampled_from(sizes)), draw(st.sampled_from([1, 3, 5, 9, 17]))
    data = draw(
        st.sampled_from(
            [
                random.normal(size=(n, d)),
                random.standard_cauchy((n, d)),
                random.integers(-2, 3, (n, d)) + 0.0,
                random.integers(-9, 10, (n, d)) / 10 + 0.7,
                random.normal(size=(n, d)).round(1).cumsum(axis=1) * 1e-9,
                random.normal(size=(n, 1)) + 1e-3 * random.normal(size=(n, d)) + 1e4,
                random.normal(size=(n, d)) + 9 * random.integers(0, 2, (n, 1)),
            ]
        )
    )
    counts = draw(st.booleans())
    weights = random.poisson(1, (batch, n)) * (1.0 if counts else random.random((batch, n)))
    weights[:, random.integers(n)] += 1
    return data, weights, counts


def prepared(statistic, data):
    return Problem(as_samples(data)[0], statistic, jb.schemes.Efron()).fitted.prepared[0]


@jax.jit
def in_jax(one, weights):
    return one.from_weights(weights)


@pytest.mark.parametrize(
    "name", ["mean", "std", "covariance", "median", "quantile", "trimmed_mean", "max", "ols"]
)
@seeded
@given(case=weighted([9, 15, 16, 17, 23, 24]))
def test_estimators_equal_their_twins(name, case):
    data, weights, counts = case
    one = prepared(statistic_named(name), data)
    padded = np.pad(weights, [(0, 17 - len(weights)), (0, 24 - len(data))])
    with jax.enable_x64(True):
        expected = np.asarray(in_jax(one, Weights(padded, counts)))[: len(weights)]
    for found in in_each_variant(lambda: one.native()(native.given(weights, counts))):
        assert_allclose(
            found, expected, rtol=1e-9, atol=1e-12 * np.nanmax(abs(expected), initial=0)
        )


@seeded
@given(
    n=st.sampled_from([*SIZES[1:], 1023, 4097]),
    d=st.integers(1, 14),
    m=st.sampled_from([None, 1, 300, 5000]),
    key=st.integers(0, 2**32),
)
def test_estimators_equal_numpy_on_the_rows_drawn(n, d, m, key):
    data = np.random.default_rng(key).normal(size=(n, d)).round(key % 3)
    scheme, levels = jb.schemes.MOutOfN(m) if m else "efron", [0, 0.01, 0.3, 0.5, 1]
    identity = jb.statistics.Function(lambda rows: np.resize(rows, m or n), compile=False)
    rows = np.asarray(jb.replicate(key, np.arange(n), identity, scheme, 5), int)
    for statistic, expected in [
        ("mean", data[rows].mean(axis=1)),
        ("variance", data[rows].var(axis=1)),
        ("median", np.median(data[rows], axis=1)),
        ("min", data[rows].min(axis=1)),
        (jb.statistics.Quantile(levels), np.quantile(data[rows], levels, axis=1).swapaxes(0, 1)),
        (jb.statistics.TrimmedMean(0.3), stats.trim_mean(data[rows], 0.3, axis=1)),
    ]:
        for found in in_each_variant(lambda s=statistic: jb.replicate(key, data, s, scheme, 5)):
            assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("m", "n"), [(2, 2), (5, 40), (33, 33), (33, 70)])
def test_the_variance_of_a_reweighted_mean_of_some_rows(m, n):
    random = np.random.default_rng(n)
    rows, values = random.permutation(n)[:m], random.normal(size=(2, m))
    weights, factors = random.exponential(size=(3, n)), random.exponential(size=m)
    # The sandwich variance of a ratio of sums, for weights that sum to n.
    own = (weights * n / weights.sum(axis=1, keepdims=True))[:, None, rows]
    total = (own * factors).sum(axis=2, keepdims=True)
    residuals = values - (own * factors * values).sum(axis=2, keepdims=True) / total
    expected = (own * (factors * residuals / total) ** 2).sum(axis=2)

    def variances():
        kernels = native.kernels
        term = kernels.reweighted(kernels.means(values), factors[None], native.codes(rows), n)
        return kernels.variances([term], np.ones((1, 2)), None, None, None)(native.given(weights))

    for found in in_each_variant(variances):
        assert_allclose(found, expected, rtol=1e-12)


def assert_same_without(call, compare=assert_array_equal, **tolerance):
    """The twin of a depth kernel has one body, which NumPy runs with no compiling."""
    with without_native():
        expected = call()
    for found in in_each_variant(call):
        compare(found, expected, **tolerance)


@settings(seeded, max_examples=150)
@given(case=weighted() | weighted(SIZES[:13], d=3), dtype=st.sampled_from([np.float32, np.float64]))
def test_depths_equal_their_twins(case, dtype):
    data, weights = case[0].astype(dtype), case[1]
    points = np.vstack([data[:12], (data[:6] + data[::-1][:6]) / 2, 3 * data[:1]])
    assert_same_without(lambda: jb.depth.tukey(points, data, weights))


@settings(seeded, max_examples=100)
@given(case=weighted(), dtype=st.sampled_from([np.float32, np.float64]))
def test_deepest_points_equal_their_twins(case, dtype):
    data, weights = case[0].astype(dtype), case[1]
    tolerance = 8 * np.finfo(dtype).eps * abs(data).max()
    assert_same_without(
        lambda: jb.depth.deepest_point(data, weights), assert_allclose, rtol=0, atol=tolerance
    )


@settings(seeded, max_examples=80)
@given(case=weighted(SIZES[:-1]))
def test_medians_equal_their_twins(case):
    data, weights, _ = case
    tolerance = 1e-9 * np.ptp(data) + 1e-13 * abs(data).max()
    assert_same_without(
        lambda: jb.depth.tukey_median(data, weights), assert_allclose, rtol=0, atol=tolerance
    )


@settings(seeded, max_examples=12)
@given(case=weighted([129]))
def test_the_deepest_point_needs_no_tables_in_either_body(case):
    def call():
        return jb.bootstrap(case[0], "deepest_point", n_resamples=64, key=1).replicates

    with without_native():
        expected = call()
        with mock.patch.object(_deepest, "_MOST_IN_TABLES", 0):
            results = [call()]
    for found in results + in_each_variant(call):
        assert_allclose(found, expected, rtol=1e-12, atol=1e-15 * abs(case[0]).max())


def test_the_deepest_of_many_rows_is_deeper_than_those_near_it():
    data = np.random.default_rng(0).normal(size=(100_000, 2)) @ [[1, 2], [0, 1]]
    result = jb.bootstrap(data, "deepest_point", n_resamples=2, key=0)
    near = data[np.argsort(np.hypot(data[:, 0], data[:, 1] - 2 * data[:, 0]))[:60]]
    depths = jb.depth.tukey(near, data)
    assert_allclose(result.estimate, near[depths == depths.max()].mean(axis=0))
    assert abs(result.replicates).max() < 0.05
