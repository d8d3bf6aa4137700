"""Empirical likelihood against statsmodels, closed forms and Choudhuri's section 3."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq
from scipy.spatial import ConvexHull

import jaxboot as jb
from jaxboot.regions import empirical_likelihood, from_points, inflation, shift
from jaxboot_kernels.sets.likelihood import log_ratio_statistic
from support import (
    DATA,
    assert_lowers_at_full_precision,
    assert_traces_under_shard_map,
    compiles_at_most,
    drawn_weights,
)

ROWS = np.column_stack([DATA, np.sqrt(np.arange(1, 20))])
MEANS = np.array([[0, 1.2, 3], [0.3, 1.0, 3.2], [-0.4, 1.8, 2.5], [0.5, 0.7, 3.5]])
# From tests/peers/likelihood.py.
STATSMODELS = [
    [1.1473722031419444, 8.168473234589586, 2.360894425322771, 17.299681122836983],
    [1.296449899058641, 11.003551546548916, 17.495428765022886, 33.760492167498334],
    [1.308049101699876, 11.395704403399353, 21.9365992730576, 43.028236557073775],
]
INTERVALS = [[-0.4557120954, 0.9248411678, 2.5458857528], [0.1501855247, 1.6031913827, 3.415273218]]
# On the corners of a triangle the mean fixes the weights, and R is a multinomial likelihood ratio.
CORNERS, COUNTS = np.array([[0.0, 0], [4, 1], [1, 3]]), np.array([3, 6, 11])
TRIANGLE = CORNERS.repeat(COUNTS, axis=0)
# p, then u₁₃ and u₀ for d = 2 and for d = 3, then −log p. The paper truncates 4.913 to 4.912.
TABLE_1 = [
    (0.01, 5.954, 7.638, 6.609, 8.853, 4.605),
    (0.05, 4.796, 5.744, 5.480, 6.828, 2.9957),
    (0.10, 4.214, 4.890, 4.899, 5.901, 2.3026),
    (0.20, 3.560, 3.994, 4.230, 4.913, 1.6094),
]


def multinomial(shares):
    return 2 * np.log(COUNTS / COUNTS.sum() / shares) @ COUNTS


def with_outlier(n, d, distance):
    cloud = np.random.default_rng(0).normal(size=(n - 1, d))
    return np.vstack([cloud - cloud.mean(axis=0), np.full(d, distance / d**0.5)])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_statistic_equals_statsmodels(d):
    found = empirical_likelihood(ROWS[:, :d]).statistic(MEANS[:, :d])
    np.testing.assert_allclose(found, STATSMODELS[d - 1], rtol=0, atol=1e-9)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_bounds_are_the_intervals_of_statsmodels(d):
    region = empirical_likelihood(ROWS[:, :d], stats.chi2.cdf(stats.chi2.ppf(0.95, 1), d))
    np.testing.assert_allclose(region.bounds, np.array(INTERVALS)[:, :d], rtol=0, atol=1e-6)


def test_near_an_edge_and_a_corner_of_the_hull():
    gaps = 10.0 ** -np.arange(1, 13)[:, None]
    region = empirical_likelihood(TRIANGLE)
    for end in ([0, 0.3, 0.7], [0, 1, 0], [1, 0, 0]):
        steps = gaps * (1 / 3 - np.array(end))
        found = region.statistic((end + steps) @ CORNERS)
        # Rounding the point moves it by a share 1e-16 / gap of its distance from the hull.
        assert (abs(found - multinomial(end + steps)) < 1e-9 + 1e-13 / gaps[:, 0]).all()
        assert np.isposinf(region.statistic((end - steps) @ CORNERS)).all()
    assert np.isposinf(region.statistic([*CORNERS, [2, 0.5], [2.5, 2], [1e300, -1e300]])).all()


@pytest.mark.slow
@settings(derandomize=True, deadline=None, database=None, max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_finite_exactly_inside_the_hull_and_affine_invariant(seed):
    rng = np.random.default_rng(seed)
    data, points = rng.standard_cauchy((rng.integers(4, 24), 3)), rng.normal(size=(120, 3))
    faces, matrix = ConvexHull(data).equations, rng.normal(size=(3, 3))
    found = empirical_likelihood(data).statistic(points)
    inside = (points @ faces[:, :3].T + faces[:, 3] < 0).all(axis=1)
    np.testing.assert_array_equal(np.isfinite(found), inside)
    moved = empirical_likelihood(data @ matrix + 5).statistic(points @ matrix + 5)
    np.testing.assert_allclose(moved, found, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-16, 1e14])
def test_float32(scale):
    region = empirical_likelihood((DATA * scale).astype(np.float32))
    np.testing.assert_allclose(region.statistic(MEANS[:, :2] * scale), STATSMODELS[1], rtol=1e-4)
    assert np.isposinf(region.statistic([[1e300, 0], [3 * scale, 0]])).all()


@pytest.mark.parametrize("d", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_measures_agree_with_the_statistic(d):
    region = empirical_likelihood(ROWS[:, :d])
    assert region.threshold == pytest.approx(stats.chi2.ppf(0.95, d))
    np.testing.assert_allclose(region.statistic(region.boundary()), region.threshold, rtol=1e-5)
    low, high = region.bounds
    probes = low + stats.qmc.Sobol(d, seed=0).random(4096) * (high - low)
    hits = probes[region.contains(probes)]
    assert region.volume == pytest.approx(np.prod(high - low) * len(hits) / 4096, rel=0.01)
    np.testing.assert_allclose(region.center, hits.mean(axis=0), atol=0.005)
    assert pickle.loads(pickle.dumps(region)).contains(hits[:9]).all()


@pytest.mark.slow
def test_outlier_whose_square_overflows():
    region = empirical_likelihood(np.float32([-1, 1] * 5 + [1e25]))
    shares = np.array([0.05] * 10 + [0.5])
    assert region.statistic(5e24) == pytest.approx(-2 * np.log(11 * shares).sum(), rel=1e-4)


def test_points_in_many_forms():
    region = empirical_likelihood(DATA)
    assert region.statistic(DATA.mean(axis=0)) == pytest.approx(0, abs=1e-12)
    assert isinstance(region.statistic([0, 1]), float)
    assert region.statistic(np.ones((3, 4, 2))).shape == (3, 4)
    assert region.statistic([]).shape == (0,)
    np.testing.assert_array_equal(region.statistic([[np.nan, 1], [np.inf, 1]]), [np.nan, np.inf])
    with compiles_at_most(0):
        assert empirical_likelihood(DATA[:12], 0.99).contains(DATA.mean(axis=0)) is True


def test_statistic_in_a_plane():
    lift = np.array([[1, 0, -3, 0], [0, 0, 0, 1]])
    region = empirical_likelihood(DATA @ lift + 7)
    np.testing.assert_allclose(region.statistic(MEANS[:, :2] @ lift + 7), STATSMODELS[1])
    assert np.isposinf(region.statistic(MEANS[:, :2] @ lift + [7, 7, 7.001, 7])).all()
    point = empirical_likelihood(np.ones((5, 2)), threshold="bootstrap")
    assert point.statistic([[1, 1], [1, 2]]).tolist() == [0, np.inf]


def test_bartlett_factor_of_a_multinomial_is_that_of_williams():
    factor = 1 + ((20 / COUNTS).sum() - 1) / (6 * 20 * 2)
    region = empirical_likelihood(TRIANGLE, threshold="bartlett")
    assert region.threshold == pytest.approx(factor * stats.chi2.ppf(0.95, 2))
    assert region.seed is None


@pytest.mark.slow
def test_bootstrap_threshold_is_the_quantile_over_efrons_resamples():
    weights = drawn_weights("efron", 20, 199, key=3)
    counts = np.rint(20 * np.add.reduceat(weights, [0, 3, 9], axis=1))
    values = 2 * (counts * np.log(np.maximum(counts, 1) / COUNTS)).sum(axis=1)
    values[(counts == 0).any(axis=1)] = np.inf
    for level, place in [(0.5, 100), (0.8, 160), (0.9, 180)]:
        region = empirical_likelihood(
            TRIANGLE, level, threshold="bootstrap", n_resamples=199, key=3
        )
        assert region.threshold == pytest.approx(np.sort(values)[place - 1])


def test_bootstrap_seed():
    options = {"threshold": "bootstrap", "n_resamples": 199}
    assert empirical_likelihood(DATA, key=0, **options).threshold == pytest.approx(8.431309843377)
    fresh = empirical_likelihood(DATA, **options)
    assert empirical_likelihood(DATA, key=fresh.seed, **options).threshold == fresh.threshold


def test_bootstrap_threshold_out_of_reach_gives_the_hull():
    with pytest.warns(jb.JaxbootWarning, match="miss the mean"):
        region = empirical_likelihood(DATA[:5], threshold="bootstrap", n_resamples=199, key=0)
    assert region.threshold == np.inf
    assert "miss the mean" in region.notes[0]
    assert region.volume == pytest.approx(ConvexHull(DATA[:5]).volume)
    assert region.contains([DATA[:5].mean(axis=0), [5, 5]]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "bartlet"}, "Did you mean 'bartlett'"),
        ({"threshold": "bootstrap", "n_resamples": 18}, "at least 19"),
        ({"n_resamples": 0}, "n_resamples"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        empirical_likelihood(DATA, **options)


def test_kernel_lowers_and_shards():
    arguments = np.float32(DATA.T), np.ones((4, 19), np.float32), np.float32(MEANS[:, :2])
    assert_lowers_at_full_precision(log_ratio_statistic, *arguments)
    assert_traces_under_shard_map(log_ratio_statistic, *arguments)


@pytest.mark.parametrize("row", TABLE_1)
def test_table_1_is_the_inflation_by_a_far_outlier(row):
    p, *constants, _ = row
    for d, (u_13, u_0) in zip([2, 3], np.reshape(constants, (2, 2)), strict=True):
        found = []
        for n in (13, 400, 800, 1600):
            level = stats.chi2.cdf(stats.chi2.isf(p, d), 1)
            region = empirical_likelihood(np.eye(n)[0], level)
            found.append(n * inflation(region, 0))
        # uₙ is a series in 1/n, so extrapolation removes its first two terms.
        limit = (found[1] - 6 * found[2] + 8 * found[3]) / 3
        np.testing.assert_allclose([found[0], limit], [u_13, u_0], rtol=0, atol=1e-3)
    region = empirical_likelihood(with_outlier(13, 2, 1e6), 1 - p)
    assert 13 * inflation(region, [0, 0]) / 1e6 == pytest.approx(row[1], abs=1e-3)


@pytest.mark.parametrize("d", [2, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("distance", [10, 300, 1e5])
def test_theorem_3_1(d, distance):
    n, data, cut = 13, with_outlier(13, d, distance), stats.chi2.ppf(0.95, d)

    def excess(h):
        return h * (1 + (1 - h) / (n - 1)) ** (n - 1) - np.exp(-cut / 2)

    low, high = (brentq(excess, *ends) * distance / n for ends in [(0, 1), (1, n)])
    # The last term of (3.8), with −log r = cut / 2.
    room = np.linalg.norm(data[:-1], axis=1).max() * 2 * np.sqrt(cut / (n - 1))
    region = empirical_likelihood(data)
    assert high <= inflation(region, np.zeros(d)) <= high + room
    assert low - room <= shift(region, np.zeros(d)) <= low


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2, 3])
def test_theorem_3_2(d):
    n, distance = 200, 1e5
    data = with_outlier(n, d, distance)
    replicates = np.asarray(jb.replicate(0, data, "mean", "bayesian", 200_000))
    towards = n * replicates @ data[-1] / distance**2
    for p, *_, constant in TABLE_1:
        # The paper's proof finds this quantile, which every set of mass 1 − p must reach.
        assert np.quantile(towards, 1 - p) == pytest.approx(constant, rel=0.025)
        region = from_points(replicates, 1 - p, "histogram")
        reach = n * inflation(region, np.zeros(d)) / distance
        # The densest set of one exponential and d − 1 normals ends at a Gamma((d + 1) / 2)
        # quantile, which is −log p only if d = 1. Whole cells, and noisy ones, reach farther.
        assert reach > 0.975 * stats.gamma.isf(p, (d + 1) / 2)
        if d == 1:
            cell = 3.5 * towards.std() * len(towards) ** (-1 / 3)
            assert reach == pytest.approx(constant, abs=2 * cell)
        assert reach < n * inflation(empirical_likelihood(data, 1 - p), np.zeros(d)) / distance
