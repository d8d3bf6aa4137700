from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from jaxboot.logconcave import density
from support import assert_lowers_at_full_precision, assert_traces_under_shard_map

ROW = np.arange(1, 61)
SMOOTH = np.sin(ROW**2) + np.cos(3 * ROW) + np.sin(7 * ROW**2) ** 3
WEIGHTS = np.exp(2 * np.cos(5 * ROW))
GRID = np.linspace(-10, 10, 60)


def assert_optimal(fit, x, weights):
    """The characterization of Dümbgen and Rufibach (2009), by quadrature of `pdf`."""
    weights = weights / weights.sum()
    places, span = np.unique(x[weights > 0]), np.ptp(fit.knots)
    assert fit.converged
    assert set(fit.knots) <= set(places)
    assert (np.diff(np.diff(fit.log_values) / np.diff(fit.knots)) < 1e-9 / span).all()
    nodes, shares = np.polynomial.legendre.leggauss(60)
    half = np.diff(places)[:, None] / 2
    points = (places[:-1, None] + half * (1 + nodes)).ravel()
    masses = fit.pdf(points) * (half * shares).ravel()
    assert masses.sum() == pytest.approx(1, abs=1e-10)
    gaps = np.maximum(places[:, None] - points, 0) @ masses
    gaps = (gaps - np.maximum(places[:, None] - x, 0) @ weights) / span
    assert gaps.max() < 1e-10
    # At the last knot this says that the mean is the sample's.
    np.testing.assert_allclose(gaps[np.isin(places, fit.knots)], 0, atol=1e-10)


@pytest.mark.parametrize(
    ("x", "weights", "expected"),
    [
        (SMOOTH, np.ones(60), -1.524936714),
        (np.exp(SMOOTH), np.ones(60), -1.616099705),
        (np.round(3 * SMOOTH), np.ones(60), -2.608728174),
        (SMOOTH, WEIGHTS, -1.446868203),
    ],
)
def test_agrees_with_logcondens_and_is_optimal(x, weights, expected):
    fit = density(x, weights)
    assert fit.mean_log_density == pytest.approx(expected, abs=1e-6)
    assert np.average(fit.logpdf(x), weights=weights) == pytest.approx(fit.mean_log_density)
    assert_optimal(fit, x, weights)


def test_old_faithful_and_its_counts():
    x = pl.read_csv(Path(__file__).parents[2] / "configs/faithful.csv")["eruptions"]
    for fit in density(x), density(*np.unique(x, return_counts=True)):
        np.testing.assert_array_equal(fit.knots, [1.6, 1.75, 4.8, 5.1])
        assert fit.mean_log_density == pytest.approx(-1.216700618, abs=1e-8)


def test_two_points_give_the_uniform_density():
    fit = density([3.0, 1.0])
    np.testing.assert_allclose(fit.pdf([0.9, 1, 2, 3, 3.1]), [0, 0.5, 0.5, 0.5, 0])
    np.testing.assert_allclose(fit.cdf([-np.inf, 1.5, 9]), [0, 0.25, 1])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 5)), min_size=2, max_size=24))
def test_tied_and_weighted_data_are_fitted_in_any_units(pairs):
    x, weights = np.array(pairs, float).T
    assume(len(set(x[weights > 0])) > 1)
    fit, moved = density(x, weights), density(2.0**-40 * (1.7e9 - x), weights)
    assert_optimal(fit, x, weights)
    assert moved.mean_log_density == pytest.approx(fit.mean_log_density + 40 * np.log(2))


def test_more_knots_than_the_usual_capacity_and_very_light_tails():
    weights = np.exp(-(GRID**2) / 2)
    fit = density(GRID, weights)
    assert fit.n_knots > 50
    assert_optimal(fit, GRID, weights)
    assert fit.logpdf(8.0) == pytest.approx(stats.norm.logpdf(8), rel=0.02)


@pytest.mark.slow
def test_jit_and_vmap_give_the_same_fits_whatever_the_number_of_knots():
    x = np.stack([SMOOTH, GRID, np.zeros(60)])
    weights = np.stack([WEIGHTS, np.exp(-(GRID**2) / 2), WEIGHTS])

    def fit_and_use(x, weights):
        fit = density(x, weights)
        return fit, fit.ppf(fit.cdf(0.3)), fit.sample(0, 3)

    with jax.enable_x64(True):
        fits, places, draws = jax.jit(jax.vmap(fit_and_use))(x, weights)
    np.testing.assert_array_equal(fits.converged, [True, True, False])
    np.testing.assert_allclose(places, [0.3, 0.3, np.nan])
    for at in range(2):
        alone = density(x[at], weights[at])
        np.testing.assert_allclose(fits.logpdf(x[at])[at], alone.logpdf(x[at]), rtol=1e-8)
        np.testing.assert_allclose(draws[at], alone.sample(0, 3))


@pytest.mark.slow
def test_lowers_for_accelerators():
    def likelihood(x):
        return density(x).mean_log_density

    assert_lowers_at_full_precision(likelihood, np.float32(SMOOTH[:12]))
    assert_traces_under_shard_map(likelihood, np.float32(SMOOTH[:12]))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_batch_is_its_fits(dtype):
    columns = np.stack([SMOOTH, np.exp(SMOOTH), -SMOOTH], axis=1)
    fits = density(columns.astype(dtype))
    assert fits.pdf(np.zeros((4, 2), dtype)).shape == (3, 4, 2)
    assert fits.knots.dtype == dtype
    expected = [density(column).mean_log_density for column in columns.T]
    np.testing.assert_allclose(fits.mean_log_density, expected, rtol=100 * np.finfo(dtype).eps)
    by_weights = density(SMOOTH.astype(dtype), [np.ones(60), WEIGHTS])
    assert by_weights[1].mean_log_density == pytest.approx(-1.446868203, abs=1e-6)


def test_cdf_ppf_and_draws_agree_with_the_pdf():
    fit = density(SMOOTH)
    for end in (-1.0, 0.4):
        area = integrate.quad(fit.pdf, fit.knots[0], end, points=fit.knots[fit.knots < end][1:])[0]
        assert fit.cdf(end) == pytest.approx(area)
    shares = np.array([0, 1e-9, 0.3, 0.99, 1])
    np.testing.assert_allclose(fit.cdf(fit.ppf(shares)), shares, atol=1e-14)
    draws = fit.sample(0, 5000)
    assert stats.kstest(draws, fit.cdf).pvalue > 1e-3
    np.testing.assert_allclose(fit.cdf(draws[:2]), [0.2791318864, 0.4665019006])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([2.0, 2.0],), "All the weight is on the value 2"),
        (([1.0, 2.0], [0, 1]), "two distinct values"),
        (([1.0, np.nan],), "NaN in row 1"),
        (([1.0, 2.0], [1, -1]), "weights"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        density(*arguments)
