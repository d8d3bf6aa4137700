"""Intervals against R's boot, SciPy and brute force, and on inputs that broke other tools."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from support import GENERAL_METHODS, drawn_weights

X = -np.log((np.arange(1, 31) - 0.5) / 30)
Y = 2 * (-np.log((np.arange(1, 13) - 0.5) / 12)) ** 1.5
B = 299_999

# From tests/peers/intervals.R: the mean of X, and the mean of X less that of Y, at level 0.9.
BOOT = {
    "percentile": [(0.7189, 1.2844), (-3.142, -0.0908)],
    "basic": [(0.6926, 1.2581), (-2.8763, 0.1749)],
    "normal": [(0.7052, 1.272), (-3.0185, 0.0486)],
    "bca": [(0.7481, 1.3309), (-3.6761, -0.322)],
    "studentized": [(0.7346, 1.3709), (-4.7813, -0.1702)],
}


@pytest.fixture(scope="module")
def results():
    two = jb.bootstrap((X, Y), "difference", n_resamples=B, key=0)
    return jb.bootstrap(X, n_resamples=B, key=0), two


def difference(x, y, axis=-1):
    return x.mean(axis) - y.mean(axis)


@pytest.mark.parametrize("method", BOOT)
def test_intervals_agree_with_r_to_monte_carlo_error(results, method):
    # Four standard errors of the share in a tail, over both runs.
    slack = 4 * np.sqrt(0.05 * 0.95 * 2 / B)
    for result, (low, high) in zip(results, BOOT[method], strict=True):
        wide, narrow = (result.interval(0.9 + side * 2 * slack, method) for side in (1, -1))
        assert wide.low < low < narrow.low
        assert narrow.high < high < wide.high


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("method", ["percentile", "basic", "BCa"])
def test_intervals_equal_scipys_on_the_same_replicates(results, method, alternative):
    for result, data, statistic in zip(results, [(X,), (X, Y)], [np.mean, difference], strict=True):
        earlier = stats.bootstrap(data, statistic, n_resamples=2, method="basic", rng=0)
        earlier.bootstrap_distribution = result.replicates
        options = {"method": method, "alternative": alternative, "bootstrap_result": earlier}
        expected = stats.bootstrap(data, statistic, n_resamples=0, **options).confidence_interval
        np.testing.assert_allclose(result.interval(0.95, method, alternative), expected, rtol=1e-4)


def test_auto_names_the_method_that_suits_the_scheme(results):
    assert results[0].interval().method == "bca"
    assert jb.bootstrap(X, scheme="bayesian", key=0).interval().method == "percentile"


def test_bc_is_its_formula(results):
    values = results[0].replicates
    bias = stats.norm.ppf((values < X.mean()).mean())
    expected = np.quantile(values, stats.norm.cdf(2 * bias + stats.norm.ppf([0.05, 0.95])))
    np.testing.assert_allclose(results[0].interval(0.9, "bc"), expected, rtol=1e-5)


def test_hdi_is_the_shortest_interval_that_holds_the_level():
    result = jb.bootstrap(X**3, scheme="bayesian", n_resamples=200, key=0)
    values = result.replicates
    spans = [(b - a, a, b) for a in values for b in values[values > a]]
    shortest = min(
        span for span in spans if ((values >= span[1]) & (values <= span[2])).sum() >= 180
    )
    assert tuple(result.interval(0.9, "hdi")) == shortest[1:]
    assert tuple(result.interval(0.9, "hdi", "less")) == (-np.inf, np.quantile(values, 0.9))


def test_a_function_gets_the_bca_of_the_closed_form(results):
    function = jb.bootstrap((X, Y), lambda x, y: x.mean() - y.mean(), n_resamples=B, key=0)
    np.testing.assert_allclose(function.interval(), results[1].interval(), rtol=1e-9)


def test_studentized_is_the_bootstrap_t_of_the_same_resamples():
    weights = drawn_weights("efron", 30, 500)
    means = weights @ X
    pivots = (means - X.mean()) / np.sqrt(weights @ X**2 - means**2)
    expected = X.mean() - X.std() * np.quantile(pivots, [0.975, 0.025])
    for statistic in ("mean", jb.statistics.weighted(lambda x, w: w @ x)):
        interval = jb.bootstrap(X, statistic, n_resamples=500, key=0).interval(method="studentized")
        np.testing.assert_allclose(interval, expected, rtol=1e-10)
        assert all("heavy-tailed" in note for note in interval.notes)


def test_without_influence_values_an_inner_bootstrap_studentizes():
    exact = jb.bootstrap(X, n_resamples=4000, key=0)
    nested = jb.bootstrap(X, jnp.mean, n_resamples=4000, key=0)
    interval = nested.interval(0.9, "studentized")
    assert "100 inner resamples" in interval.notes[0]
    # Each inner standard error is off by 7%, which moves a quantile of 4,000 by about 2%.
    expected = exact.interval(0.9, "studentized")
    np.testing.assert_allclose(interval, expected, atol=0.12 * exact.standard_error)


def test_a_weighted_function_that_jumps_is_not_trusted_for_influence_values():
    step = jb.statistics.weighted(lambda x, w: x[jnp.argmax(jnp.cumsum(w) >= 0.51)])
    interval = jb.bootstrap(X, step, n_resamples=200, key=0).interval(0.8, "studentized")
    assert "inner resamples" in interval.notes[0]
    assert interval.low < np.median(X) < interval.high


def test_resamples_with_no_spread_unbound_a_studentized_interval():
    result = jb.bootstrap(0.1 * (np.arange(30) < 2), key=0)
    with pytest.warns(jb.JaxbootWarning, match="unbounded"):
        low, high = result.interval(method="studentized")
    assert np.isfinite(low)
    assert high == np.inf


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_equal_values_give_the_one_point_interval(method):
    with pytest.warns(jb.JaxbootWarning, match="single point"):
        assert tuple(jb.bootstrap([0.1] * 10, key=0).interval(method=method)) == (0.1, 0.1)


def test_a_tied_median_has_a_finite_bca_interval_and_says_why():
    result = jb.bootstrap([1, 2, 3, 3, 3, 4, 9], "median", key=0)
    interval = result.interval()
    assert tuple(interval) == (2, 4)
    assert "jackknife is flat" in interval.notes[0]


@pytest.mark.parametrize("statistic", ["min", "max", jnp.max])
def test_an_extreme_is_finite_and_points_to_m_out_of_n(statistic):
    with pytest.warns(jb.JaxbootWarning, match="m_out_of_n"):
        result = jb.bootstrap(X, statistic, key=0)
    assert X.min() <= result.interval().low < result.interval().high <= X.max()


@pytest.mark.parametrize("method", ["bca", "studentized", "normal"])
def test_extreme_units_and_origins(method):
    expected = np.array(jb.bootstrap(X, key=0).interval(method=method))
    for scale in (1e-16, 1e14):
        found = jb.bootstrap(np.float32(scale * X), key=0).interval(method=method)
        np.testing.assert_allclose(found, scale * expected, rtol=1e-4)
    found = jb.bootstrap(1.7e9 + 0.01 * X, key=0).interval(method=method)
    np.testing.assert_allclose(np.subtract(found, 1.7e9), 0.01 * expected, atol=1e-5)


def test_bca_of_two_million_rows_from_fewer_replicates_than_rows():
    data = np.random.default_rng(0).exponential(size=2_000_000)
    result = jb.bootstrap(data, n_resamples=20, key=0)
    expected = stats.skew(data) / (6 * np.sqrt(len(data)))
    np.testing.assert_allclose(result._replicates.acceleration().values, expected, rtol=1e-6)
    assert result.interval(0.5).low < data.mean() < result.interval(0.5).high


def test_a_function_of_many_rows_gets_a_grouped_jackknife():
    data = np.sort(np.random.default_rng(0).lognormal(size=4999))
    result = jb.bootstrap(data, jnp.mean, n_resamples=200, key=0)
    assert "jackknife over 1,667 groups" in result.interval(0.8).notes[0]
    expected = stats.skew(data) / (6 * np.sqrt(len(data)))
    # A group of three adds terms 3·u²·v to the cubes; this is their standard deviation.
    noise = np.sqrt(2 * stats.kurtosis(data, fisher=False)) / (2 * len(data))
    np.testing.assert_allclose(result._replicates.acceleration().values, expected, atol=4 * noise)
