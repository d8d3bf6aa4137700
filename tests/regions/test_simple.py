"""The `ellipsoid` and `box` region methods."""

import numpy as np
import pytest
from scipy import stats

from jaxboot.regions import from_points

both_methods = pytest.mark.parametrize("method", ["ellipsoid", "box"])


def draw(m, d, seed, heavy=False):
    rng = np.random.default_rng(seed)
    return (rng.standard_cauchy if heavy else rng.standard_exponential)((m, d)).cumsum(axis=1)


@both_methods
@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("d", [1, 2, 8])
def test_level_of_fresh_points(method, d, heavy):
    region = from_points(draw(10_000, d, 1, heavy), 0.95, method)
    assert region.method == method
    assert region.contains(draw(20_000, d, 2, heavy)).mean() == pytest.approx(0.95, abs=0.01)


@pytest.mark.slow
@both_methods
def test_few_points_hold_the_level_on_average(method):
    regions = [from_points(draw(39, 3, seed), 0.8, method) for seed in range(100)]
    content = [region.contains(draw(500, 3, 100 + i)).mean() for i, region in enumerate(regions)]
    assert np.mean(content) == pytest.approx(0.8, abs=3.5 * stats.sem(content))


def test_normal_points_give_the_known_sets():
    points = np.random.default_rng(3).normal(size=(50_000, 4)) * [1, 10, 100, 1000]
    for method, half in [
        ("ellipsoid", stats.chi.ppf(0.9, 4)),
        ("box", stats.norm.ppf((1 + 0.9**0.25) / 2)),
    ]:
        bounds = from_points(points, 0.9, method).bounds / [1, 10, 100, 1000]
        np.testing.assert_allclose(bounds, np.outer([-half, half], np.ones(4)), rtol=0.025)


@pytest.mark.parametrize("d", [2, 3, 12])
def test_box_is_its_bounds_with_equal_tails(d):
    points = draw(5_000, d, 4)
    region = from_points(points, 0.8, "box")
    low, high = region.bounds
    assert np.ptp([(points < low).sum(axis=0), (points > high).sum(axis=0)]) == 0
    np.testing.assert_array_equal(
        region.contains(points), ((low <= points) & (points <= high)).all(axis=1)
    )
    assert region.volume == pytest.approx(np.prod(high - low))
    np.testing.assert_allclose(region.center, (low + high) / 2)
    ring = region.boundary(columns=(0, -1))
    assert len(ring) == 5
    np.testing.assert_allclose([ring.min(axis=0), ring.max(axis=0)], region.bounds[:, [0, -1]])


@both_methods
@pytest.mark.parametrize("lift", [[[0, 1]], [[1, -0.3]], [[1, 2, 0, 0], [0, 0, 0, 1]]])
def test_constant_and_proportional_columns(method, lift):
    lift = np.array(lift)
    points, probes = draw(1_000, len(lift), 5), draw(1_000, len(lift), 6)
    own, region = (from_points(x, 0.9, method) for x in (points, points @ lift + 7))
    assert region.volume == pytest.approx(own.volume * np.linalg.det(lift @ lift.T) ** 0.5)
    np.testing.assert_array_equal(region.contains(probes @ lift + 7), own.contains(probes))
    assert not region.contains(probes @ lift + 7 + 1e-6 * np.linalg.svd(lift)[2][-1]).any()


@both_methods
def test_shares_that_sum_to_one(method):
    points, fresh = np.random.default_rng(7).dirichlet([2, 5, 9], (2, 20_000))
    region = from_points(points, 0.9, method)
    assert region.dimension == 2
    assert region.contains(fresh).mean() == pytest.approx(0.9, abs=0.01)
    np.testing.assert_allclose(region.boundary().sum(axis=1), 1)


@both_methods
@pytest.mark.parametrize("n_equal", [970, 1_000])
def test_equal_points(method, n_equal):
    points = draw(1_000, 2, 8)
    points[:n_equal] = 0.25
    region = from_points(points, 0.9, method)
    assert region.contains([[0.25, 0.25], [3, 3]]).tolist() == [True, False]
    np.testing.assert_allclose(region.summary()["center"], 0.25, atol=0.1)
