"""The centre and covariance of the bulk."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dirty_data import KINDS, SHARE, WITH_OUTLIERS, affine_map, dirty, real_table
from jaxboot.depth import scatter
from jaxboot_kernels.depth.weighted_rows import quantile_ends
from support import assert_lowers_at_full_precision

pytestmark = pytest.mark.on_the_host


@pytest.mark.parametrize("kind", WITH_OUTLIERS)
@pytest.mark.parametrize(("n", "d"), [(100, 4), (400, 20)])
def test_it_has_the_moments_of_the_clean_rows_after_any_map(kind, n, d):
    data = affine_map(d)(dirty(kind, n, d))
    clean, found = data[round(SHARE * n) :], scatter(data)
    spread = clean.std(axis=0)
    assert_allclose(found.center / spread, clean.mean(axis=0) / spread, atol=0.15)
    units = np.outer(spread, spread)
    # The one row with a 1 in the rare column may fairly count as an outlier, or not.
    errors = [abs(found.covariance - np.cov(rows.T)) / units for rows in (clean, clean[:-1])]
    assert min(error.max() for error in errors) < 0.25


@pytest.mark.parametrize("share", [0.05, 0.3, 0.45])
def test_nearly_half_of_the_rows_cannot_carry_it_away(share):
    found = scatter(dirty("far cluster", 1000, 20, share=share))
    assert abs(found.center).max() < 0.15
    assert np.linalg.eigvalsh(found.covariance).max() < 1.6


@pytest.mark.parametrize("fill", [-9999, 1e20])
@pytest.mark.parametrize("columns", [1, 5])
@pytest.mark.parametrize("seed", range(3))
def test_fill_values_among_counts_that_are_mostly_zero(fill, columns, seed):
    rng = np.random.default_rng(seed)
    data = rng.poisson(0.7, (150, 5)).astype(float)
    data[np.arange(55), rng.integers(columns, size=55)] = fill
    found = scatter(data)
    assert 0 <= found.center.min() <= found.center.max() < 1.2
    assert found.covariance.max() < 1.5


@pytest.mark.parametrize("d", [1, 3, 10])
def test_it_is_consistent_for_normal_rows(d):
    found = scatter(dirty("normal", 20_000, d))
    assert_allclose(found.center, 0, atol=0.025)
    assert_allclose(found.covariance, np.eye(d), atol=0.035)


@pytest.mark.parametrize("kind", KINDS)
def test_counts_are_repeated_rows(kind):
    data, counts = dirty(kind, 60, 4), np.random.default_rng(1).poisson(1.5, (2, 60))
    both = scatter(data, counts)
    for at, own in enumerate(counts):
        alone = scatter(np.repeat(data, own, axis=0))
        assert_allclose(both.center[at], alone.center, rtol=1e-9, atol=1e-12)
        assert_allclose(both.covariance[at], alone.covariance, rtol=1e-7, atol=1e-12)


@settings(derandomize=True, deadline=None, database=None, max_examples=10)
@given(st.integers(0, 999), st.sampled_from(["normal", "far cluster", "tight cluster"]))
def test_it_is_affine_equivariant(seed, kind):
    data, move = dirty(kind, 80, 5, seed), affine_map(5, seed)
    matrix, found, moved = move(np.eye(5)) - move(np.zeros(5)), scatter(data), scatter(move(data))
    assert_allclose(moved.center, move(found.center), atol=1e-9)
    assert_allclose(moved.covariance, matrix.T @ found.covariance @ matrix, atol=1e-7)


@pytest.mark.parametrize("name", ["wine", "breast_cancer", "digits"])
def test_it_is_singular_only_where_the_data_are(name):
    data = real_table(name)
    covariance, varies = scatter(data).covariance, data.std(axis=0) > 0
    assert_array_equal(np.diag(covariance) > 0, varies)
    spread = np.sqrt(np.diag(covariance)[varies])
    assert np.linalg.eigvalsh(covariance[varies][:, varies] / np.outer(spread, spread))[0] > 1e-6


def test_shapes_and_few_rows():
    assert scatter([1.0, 2.0, 4.0]).center.shape == ()
    assert scatter(np.ones((1, 3)), np.ones((2, 1))).covariance.tolist() == [[[0] * 3] * 3] * 2
    assert np.linalg.matrix_rank(scatter(dirty("normal", 8, 20)).covariance) == 7
    with pytest.raises(ValueError, match="not negative"):
        scatter([1, 2, 3], [1, -1, 1])


@pytest.mark.slow
def test_under_jit_and_on_accelerators():
    data = dirty("far cluster", 60, 3).astype(np.float32)
    traced, found = jax.jit(scatter)(data), scatter(data)
    assert_allclose(traced.center, found.center, atol=1e-4)
    assert_allclose(traced.covariance, found.covariance, atol=1e-4)
    assert_lowers_at_full_precision(jax.jit(scatter), data)


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.integers(0, 999), st.integers(1, 1500), st.sampled_from([0.25, 0.5, 0.9]))
def test_weighted_quantiles_are_those_of_repeated_values(seed, n, level):
    rng = np.random.default_rng(seed)
    values, counts = rng.normal(size=n).round(seed % 4), rng.poisson(1, n) + (np.arange(n) == 0)
    ordered, place = np.sort(np.repeat(values, counts)), level * counts.sum()
    expected = ordered[[int(np.ceil(place - 1e-9)) - 1, int(place + 1e-9)]]
    found = quantile_ends(values[None, None], counts[None, None] * 1.0, level, 0.0)
    assert_array_equal(found[0, 0], expected)
