"""The wild and parametric schemes."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.schemes import Parametric, Wild
from support import assert_mean_near, assert_variance_near

GENERATOR = np.random.default_rng(0)
X = GENERATOR.uniform(0, 3, size=24)
Y = 1 + 2 * X + X**2 * GENERATOR.normal(size=24)


@pytest.mark.parametrize(("distribution", "third"), [("rademacher", 0), ("mammen", 1)])
def test_wild_means_have_the_moments_of_the_multiplier(distribution, third):
    result = jb.bootstrap(Y, scheme=Wild(distribution), n_resamples=200_000, key=0)
    errors, shares = result.replicates - Y.mean(), (Y - Y.mean()) / 24
    for power, factor in ((1, 0), (2, 1), (3, third)):
        assert_mean_near(errors**power, factor * (shares**power).sum())


@pytest.mark.parametrize("clusters", [None, np.arange(24) // 3])
def test_wild_regression_has_the_sandwich_variance(clusters):
    design = np.stack([np.ones(24), X], axis=1)
    scores = np.linalg.pinv(design) * (Y - design @ np.linalg.lstsq(design, Y)[0])
    if clusters is not None:
        scores = scores.reshape(2, 8, 3).sum(axis=2)
    options = {"paired": True, "clusters": clusters, "n_resamples": 30_000, "key": 0}
    result = jb.bootstrap((X, Y), "ols", scheme=Wild(), **options)
    assert result.scheme == Wild(model="linear")
    assert_variance_near(result.replicates, (scores**2).sum(axis=1))


def test_the_wild_bootstrap_t_is_that_of_the_same_resamples():
    drawn = np.asarray(jb.replicate(0, Y, lambda y: y, Wild(), 500))
    np.testing.assert_allclose(abs(drawn - Y.mean()) - abs(Y - Y.mean()), 0, atol=1e-13)
    pivots = (drawn.mean(axis=1) - Y.mean()) / drawn.std(axis=1)
    found = jb.bootstrap(Y, scheme=Wild(), n_resamples=500, key=0).interval(method="studentized")
    np.testing.assert_allclose(found, Y.mean() - Y.std() * np.quantile(pivots, [0.975, 0.025]))


def test_wild_residuals_are_taken_within_strata():
    strata = np.arange(24) % 2
    near, far = (
        jb.bootstrap(Y + gap * strata, scheme=Wild(), strata=strata, key=0) for gap in (0, 80)
    )
    np.testing.assert_allclose(far.replicates - 40, near.replicates)


def test_wild_refuses_what_it_would_get_wrong():
    with pytest.raises(ValueError, match="misjudges the error of 'variance'"):
        jb.bootstrap(Y, "variance", scheme=Wild())
    with pytest.raises(ValueError, match=r"does not describe the .* scheme"):
        jb.bootstrap(Y, scheme=Wild(), key=0).interval(method="bca")


def test_a_parametric_mean_has_its_exact_law_by_either_signature():
    def fitted_here(key, data):
        return data.mean() * jax.random.exponential(key, data.shape)

    def fitted_before(key, n):
        return X.mean() * jax.random.exponential(key, (n,))

    first, second = (
        jb.bootstrap(X, scheme=Parametric(sampler), key=0).replicates
        for sampler in (fitted_here, fitted_before)
    )
    np.testing.assert_allclose(first, second)
    assert stats.kstest(first, stats.gamma(24, scale=X.mean() / 24).cdf).pvalue > 1e-3


def test_a_named_distribution_is_a_sampler():
    result = jb.bootstrap(X, scheme=Parametric({"name": "exponential", "scale": 3}), key=0)
    assert stats.kstest(result.replicates, stats.gamma(24, scale=3 / 24).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda key, n: jax.random.normal(key, (n, 2)), r"shape \(24, 2\), but .* \(24,\)"),
        (lambda key, n: GENERATOR.normal(size=n), "does not use its key"),
        (lambda key, data: GENERATOR.normal(float(data.mean()), size=24), "cannot trace"),
    ],
)
def test_a_bad_sampler_is_explained(sampler, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jb.bootstrap(X, scheme=Parametric(sampler))


def test_a_paired_difference_is_not_taken_for_a_regression():
    options = {"scheme": "wild", "paired": True, "n_resamples": 30_000, "key": 0}
    result = jb.bootstrap((X, 5 * X + Y), "difference", **options)
    assert result.scheme == Wild(model="mean")
    assert_variance_near(result.replicates, (4 * X + Y).var() / 24)
    with pytest.raises(ValueError, match="misjudges"):
        jb.bootstrap((X, Y), jb.statistics.Difference("std"), **options)


def test_a_sampler_written_for_numpy_is_told_what_it_gets():
    with pytest.raises(TypeError, match="not a NumPy generator"):
        jb.bootstrap(X, scheme=Parametric(lambda rng, x: rng.exponential(x.mean(), len(x))))
