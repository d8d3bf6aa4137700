"""Regions hold their level of fresh points, and are the sets that theory says they are."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from jaxboot._core.notes import JaxbootWarning
from jaxboot.regions import _tukey_ends, from_points

METHODS = ["depth", "histogram"]


def draw(law, m, d, seed):
    rng = np.random.default_rng(seed)
    if law == "skewed":
        return rng.exponential(size=(m, d)).cumsum(axis=1)
    normal = rng.normal(size=(m, d))
    return normal / np.abs(rng.normal(size=(m, 1))) if law == "cauchy" else normal


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("d", "law", "m", "level"),
    [(d, law, 10_000, 0.95) for d in (1, 2, 3, 5) for law in ("skewed", "cauchy")]
    + [(1, "normal", 100_000, 0.5), (1, "cauchy", 100_000, 0.8), (2, "skewed", 100_000, 0.8)]
    + [(2, "normal", 100_000, 0.5), (3, "cauchy", 100_000, 0.95), (5, "skewed", 100_000, 0.95)],
)
def test_level_of_fresh_points(method, d, law, m, level):
    # 0.01 is about 3 or more standard errors of the two samples together in every case.
    region = from_points(draw(law, m, d, 1), level, method)
    assert region.contains(draw(law, 30_000, d, 2)).mean() == pytest.approx(level, abs=0.01)


@pytest.mark.parametrize(("m", "trials"), [(20, 16), (999, 6)])
@pytest.mark.parametrize("method", METHODS)
def test_few_points_hold_the_level_on_average(method, m, trials):
    fresh = draw("normal", 2_000, 2, 0)
    regions = [from_points(draw("normal", m, 2, seed + 1), 0.9, method) for seed in range(trials)]
    content = np.mean([region.contains(fresh).mean() for region in regions])
    error = math.sqrt(0.09 / (m * trials) + 0.09 / len(fresh))
    assert 0.9 - 3 * error < content < 0.9 + 3 * error + 1 / m
    assert np.median([region.volume for region in regions]) < 3 * math.pi * stats.chi2.ppf(0.9, 2)


@pytest.mark.parametrize("d", [1, 2, 3, 5])
def test_normal_depth_region_is_the_ball(d):
    region = from_points(draw("normal", 20_000, d, 3), 0.9)
    radius = stats.chi.ppf(0.9, d)
    ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1)
    assert (region.volume / ball) ** (1 / d) == pytest.approx(radius, rel=0.02)
    np.testing.assert_allclose(region.center, 0, atol=0.05)
    assert any("estimates" in note for note in region.notes) == (d > 3)


def test_exponential_is_equal_tailed_by_depth_and_shortest_by_histogram():
    points = draw("skewed", 200_000, 1, 4)
    np.testing.assert_allclose(
        from_points(points, 0.9).boundary(), -np.log([0.95, 0.05]), rtol=0.04
    )
    np.testing.assert_allclose(
        from_points(points, 0.9, "histogram").bounds[:, 0], [0, -np.log(0.1)], atol=0.08
    )


def exact_depth(point, values, counts):
    """The least count in a closed half-plane through `point`, in integers."""
    steps = values - point
    along = steps[steps.any(axis=1)]
    across = 10**6 * along[:, ::-1] * [-1, 1]
    normals = np.concatenate([across + along, across - along, along - across, -along - across])
    return ((normals @ steps.T >= 0) @ counts).min()


@pytest.mark.parametrize("level", [0.05, 0.3, 0.8, 0.95])
def test_few_distinct_values_give_the_exact_tukey_region(level):
    points = np.rint(0.8 * draw("normal", 3_000, 2, 5)).astype(int) * 4
    values, counts = np.unique(points, axis=0, return_counts=True)
    depths = np.array([exact_depth(value, values, counts) for value in values])
    least = max(k for k in depths if counts[depths >= k].sum() >= level * len(points))
    grid = np.array(list(itertools.product(range(-9, 10), repeat=2)))
    # A point is judged without itself, which lowers its depth by one.
    expected = [exact_depth(point, values, counts) >= least - 1 for point in grid]
    region = from_points(points / 10 + 7.3, level)
    np.testing.assert_array_equal(region.contains(grid / 10 + 7.3), expected)
    assert region.notes == ()
    assert (region.volume == 0) == (sum(expected) == 1)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
@pytest.mark.parametrize("method", METHODS)
def test_nearly_all_points_equal(method, d):
    points = draw("normal", 1_000, d, 6)
    points[30:] = 0.25
    region = from_points(points, 0.9, method)
    assert region.contains(np.full((1, d), 0.25)).all()
    if method == "depth":
        assert region.volume == 0
        np.testing.assert_allclose(region.bounds, 0.25, atol=1e-6)
    else:
        assert any("repeats" in note for note in region.notes)


@pytest.mark.parametrize("floor", [-np.inf, 3.0])
@pytest.mark.parametrize("law", ["skewed", "cauchy"])
def test_pruning_changes_nothing(law, floor, monkeypatch):
    points = draw(law, 6_000, 2, 7)
    pruned = from_points(points, 0.9).boundary()
    monkeypatch.setattr(_tukey_ends, "_AT_ONCE", 0)
    monkeypatch.setattr(_tukey_ends, "_floors", lambda _, bundles, __: [floor] * len(bundles))
    np.testing.assert_allclose(from_points(points, 0.9).boundary(), pruned, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_too_few_points_warn(method):
    points = draw("normal", 10, 2, 8)
    with pytest.warns(JaxbootWarning, match="at least 99"):
        region = from_points(points, 0.99, method)
    assert region.contains(points).all()
    assert any("Too few" in note for note in region.notes)
