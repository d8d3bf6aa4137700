"""The statistics of columns against NumPy and SciPy, and their closed forms against brute force."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxboot as jb
from jaxboot._engine.intake import as_samples
from jaxboot._engine.problem import Problem
from jaxboot.statistics import Covariance, Difference, Quantile, Std, TrimmedMean, Variance
from jaxboot.statistics._registry import as_statistic
from jaxboot_kernels.random.resamples import Weights
from support import DATA, drawn_weights

N = len(DATA)
LEVELS = (0, 0.1, 0.75, 1)
PEERS = [
    ("variance", lambda x: x.var(axis=0)),
    (Std(ddof=1), lambda x: x.std(axis=0, ddof=1)),
    (Covariance(ddof=1), lambda x: np.cov(x.T)),
    ("correlation", lambda x: np.corrcoef(x.T)[0, 1]),
    ("min", lambda x: x.min(axis=0)),
    ("max", lambda x: x.max(axis=0)),
    (Quantile(0.3), lambda x: np.quantile(x, 0.3, axis=0)),
    (Quantile(LEVELS), lambda x: np.quantile(x, LEVELS, axis=0)),
    (TrimmedMean(0.2), lambda x: stats.trim_mean(x, 0.2)),
    (Difference("median"), lambda x: np.median(x[:, 0]) - np.median(x[:, 1])),
    ("ols", lambda x: np.polyfit(*x.T, 1)[::-1]),
]


def fitted(statistic, data, **options):
    samples, _ = as_samples(data, **options)
    return Problem(samples, as_statistic(statistic), jb.schemes.Efron()).fitted


def under(statistic, data, weights, counts):
    [prepared] = fitted(statistic, data).prepared
    padded = np.pad(weights, [(0, 0), (0, 24 - len(data))]).astype(data.dtype)
    with jax.enable_x64(True):
        evaluate = jax.jit(lambda prepared, weights: prepared.from_weights(weights))
        return np.asarray(evaluate(prepared, Weights(padded, counts)))


@pytest.mark.parametrize(("statistic", "peer"), PEERS)
@pytest.mark.parametrize("data", [DATA, np.round(DATA[:15]), np.vstack([DATA, [[2, 1e9]]])])
def test_estimates_and_jackknives_equal_the_peer(statistic, peer, data):
    fit, whole = fitted(statistic, data), np.ravel(peer(data))
    np.testing.assert_allclose(fit.estimate(), whole, rtol=1e-10, atol=1e-14)
    assert fit.layout.shape == np.shape(peer(data))
    changes = [np.ravel(peer(np.delete(data, row, axis=0))) - whole for row in range(len(data))]
    assert (abs(fit.jackknife(0) - changes) <= 1e-10 * (abs(whole) + np.ptp(changes, axis=0))).all()


@pytest.mark.parametrize(("statistic", "peer"), [PEERS[at] for at in (1, 5, 7, 8)])
def test_counts_of_any_total_equal_the_peer_even_beside_an_outlier(statistic, peer):
    data = np.vstack([np.round(DATA, 1), [[1e15, -1e15]]])
    counts = np.random.default_rng(0).poisson(1, (30, N + 1))
    expected = [np.ravel(peer(np.repeat(data, row, axis=0))) for row in counts]
    np.testing.assert_allclose(under(statistic, data, counts, True), expected, 1e-12, 1e-14)


def test_continuous_weights_give_the_functionals():
    whole = np.random.default_rng(0).multinomial(40, np.full(N, 1 / N), 30)
    expanded, levels = [np.repeat(DATA, row, axis=0) for row in whole], (0, 0.11, 0.76, 1)
    trimmed = [stats.trim_mean(np.repeat(x, 5, axis=0), 0.11) for x in expanded]
    np.testing.assert_allclose(under(TrimmedMean(0.11), DATA, whole / 7, False), trimmed, 1e-11)
    inverse = [np.quantile(x, levels, axis=0, method="inverted_cdf").ravel() for x in expanded]
    np.testing.assert_array_equal(under(Quantile(levels), DATA, whole / 7, False), inverse)


def test_float32_trims_as_many_rows_as_scipy():
    data, counts = np.float32(DATA[:10, 0]), np.full((1, 10), 10)
    expected = stats.trim_mean(np.repeat(data, 10), 0.29)
    np.testing.assert_allclose(under(TrimmedMean(0.29), data, counts, True), expected, atol=1e-6)


def test_a_constant_resample_has_no_variance_and_no_correlation():
    counts = np.arange(1, N + 1) * np.eye(N)
    assert (under("variance", DATA, counts / 7, False) == 0).all()
    assert np.isnan(under("correlation", DATA, counts / 7, False)).all()


@pytest.mark.parametrize("statistic", ["std", "correlation", TrimmedMean(0.2), "ols"])
def test_derivatives_in_the_weights_equal_differences(statistic):
    [prepared] = fitted(statistic, DATA).prepared
    weights = np.pad(np.arange(N) % 3 * np.exp(DATA[:, 0]), (0, 24 - N))

    def both(prepared, weights):
        nudged = prepared.from_weights(Weights(weights + 1e-7 * np.eye(N + 1, 24, -1)))
        derivative = jax.jacrev(lambda w: prepared.from_weights(Weights(w[None]))[0])(weights)
        return derivative[:, :N].T, (nudged[1:] - nudged[0]) / 1e-7

    with jax.enable_x64(True):
        np.testing.assert_allclose(*jax.jit(both)(prepared, weights), atol=1e-7, equal_nan=False)


@pytest.mark.parametrize(("statistic", "power"), [("std", 1), ("correlation", 0)])
def test_extreme_units_in_float32_and_timestamps(statistic, power):
    def replicates(data):
        return np.asarray(jb.replicate(0, data, statistic, "efron", 9))

    for unit in (1e-16, 1e14):
        found = replicates(np.float32(unit * DATA)) / unit**power
        np.testing.assert_allclose(found, replicates(DATA), atol=1e-5)
    times = 1.7e9 + 0.01 * DATA
    np.testing.assert_allclose(replicates(times), replicates(times - 1.7e9), rtol=1e-10)


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.integers(-60, 60), st.integers(-(10**9), 10**9), st.permutations(range(N)))
def test_a_correlation_matrix_ignores_units_origin_and_order(exponent, shift, order):
    data = np.round(100 * np.column_stack([DATA, DATA.prod(axis=1)]))
    moved = (data[order] + shift) * [2.0**exponent, 1, 3]
    np.testing.assert_allclose(fitted("correlation", moved).estimate(), np.corrcoef(data.T).ravel())


def test_a_difference_of_independent_samples():
    first, second = 1.7e9 + 0.01 * DATA[:, 0], 1.7e9 + 0.01 * DATA[:10, 1]
    a, b = first - 1.7e9, second - 1.7e9
    found = jb.replicate(0, (first, second), "difference", "efron", 9)
    expected = jb.replicate(0, (a, b), lambda a, b: a.mean() - b.mean(), "efron", 9)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    changes = [b.mean() - np.delete(b, row).mean() for row in range(10)]
    np.testing.assert_allclose(fitted("difference", (first, second)).jackknife(1)[:, 0], changes)


def test_a_paired_difference_keeps_rows_together():
    found = jb.replicate(0, tuple(DATA.T), "difference", "efron", 40, paired=True)
    np.testing.assert_allclose(found, drawn_weights("efron", N, 40) @ DATA @ [1, -1])


def test_names_and_rates():
    frame = pd.DataFrame(DATA, columns=["a", "b"])
    assert fitted("covariance", frame).layout.names == ("a, a", "a, b", "b, a", "b, b")
    assert fitted(Quantile([0.025]), frame).layout.names == ("2.5%: a", "2.5%: b")
    assert fitted("difference", frame).layout.names == ("a - b",)
    assert fitted("ols", frame).layout.names == ("intercept", "a")
    assert [s.traits.rate for s in (Quantile(1), Quantile(0.9), Difference("max"))] == [1, 0.5, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Quantile(95), "pass 0.95"),
        (lambda: Quantile([]), "q is empty"),
        (lambda: TrimmedMean(0.5), "less than 0.5"),
        (lambda: Variance(ddof=-1), "ddof must be at least 0"),
        (lambda: Difference("meen"), "Did you mean 'mean'"),
        (lambda: Difference(3), "statistic must be"),
        (lambda: fitted("difference", DATA[:, 0]), "needs two samples"),
        (lambda: fitted("difference", (DATA, DATA[:5, 0])), "same columns"),
        (lambda: fitted("correlation", DATA[:, 0]), "paired=True"),
        (lambda: fitted("correlation", DATA * [1, 0]), "column 1 is constant"),
    ],
)
def test_bad_options_and_data_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
