"""Gamma and Poisson weights against their exact laws."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxboot as jb
from jaxboot.schemes import BayesianClone, MOutOfN, Poisson, Subsample
from jaxboot_kernels.random.gamma import MAX_SCORE, _chebyshev, _score, gamma_sampler
from jaxboot_kernels.random.stream import Stream
from support import DATA, assert_mean_near, assert_variance_near, drawn_weights

N = len(DATA)
STREAM = Stream(np.uint32([3, 4]), np.arange(200, dtype=np.uint32))
log_draws = jax.jit(lambda gamma: gamma.log_draw(STREAM, 500, np.float32))


@pytest.mark.parametrize(
    ("scheme", "factor"),
    [
        (BayesianClone(), 1 / (4 * N + 1)),
        (BayesianClone(2.5), 1 / (2.5 * N + 1)),
        (BayesianClone(0.01), 1 / (0.01 * N + 1)),
        (MOutOfN(7), 1 / 7),
        (Subsample(7), (N - 7) / (7 * (N - 1))),
        (Subsample(N - 1), 1 / (N - 1) ** 2),
        # Given its size, a Poisson resample is an m-out-of-n one.
        (Poisson(), (stats.poisson(N).pmf(np.arange(1, 99)) / np.arange(1, 99)).sum()),
    ],
    ids=str,
)
def test_moments_of_the_resampled_mean(scheme, factor):
    means = np.asarray(jb.replicate(0, DATA, "mean", scheme, 40_000))
    assert_mean_near(means, DATA.mean(axis=0))
    assert_variance_near(means, factor * DATA.var(axis=0))


@pytest.mark.parametrize("shape", [0.01, 0.3, 1, 2.5, 4, 300])
def test_gamma_law(shape):
    logs = np.ravel(log_draws(gamma_sampler(shape))).astype(float)
    assert stats.kstest(logs, stats.loggamma(shape).cdf).pvalue > 1e-3


@pytest.mark.parametrize("shape", [1, 1.01, 4, 300, 9e4, 2e5])
def test_gamma_quantiles_out_to_the_last_cell(shape):
    lower = np.geomspace(1, 2**31, 200).astype(np.uint32) - np.uint32(1)
    words = np.concatenate([lower, ~lower])
    logs = _chebyshev(gamma_sampler(shape).coefficients, np.asarray(_score(words)) / MAX_SCORE)
    draws = shape * np.exp(logs.astype(float))
    tails = [special.gammainc(shape, draws[:200]), special.gammaincc(shape, draws[200:])]
    np.testing.assert_allclose(tails, [(lower + 0.5) / 2**32] * 2, rtol=1e-3)


def test_a_tiny_shape_keeps_every_stratum():
    strata = np.arange(N) >= 2
    weights = drawn_weights(BayesianClone(1e-4), N, 500, strata=strata)
    np.testing.assert_allclose(weights[:, :2].sum(axis=1), 2 / N)


def test_poisson_counts():
    weights = drawn_weights(Poisson(), 200, 500)
    # Among 200 counts, some count is 1.
    counts = weights / np.where(weights > 0, weights, 1).min(axis=1, keepdims=True)
    seen = np.bincount(np.minimum(counts.round().astype(int), 6).ravel())
    expected = np.append(stats.poisson(1).pmf(range(6)), stats.poisson(1).sf(5))
    assert stats.chisquare(seen, expected * counts.size).pvalue > 1e-3


def test_an_empty_poisson_resample_fails():
    failed = np.isnan(jb.replicate(0, DATA[:2], "mean", "poisson", 5000)[:, 0])
    assert_mean_near(failed, np.exp(-2))


def test_refusals():
    with pytest.raises(ValueError, match=r"cannot take strata.*efron"):
        jb.replicate(0, DATA, "mean", "poisson", 5, strata=np.arange(N) % 2)
    with pytest.raises(ValueError, match="shape must be greater than 0"):
        BayesianClone(0)
