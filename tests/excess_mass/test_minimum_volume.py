"""The region method `minimum_volume`."""

import math

import numpy as np
import pytest
from scipy import stats

from jaxboot import JaxbootWarning
from jaxboot.regions import from_points


def draw(law, m, d, seed):
    rng = np.random.default_rng(seed)
    if law == "skewed":
        return rng.exponential(size=(m, d)).cumsum(axis=1)
    normal = rng.normal(size=(m, d))
    return normal / np.abs(rng.normal(size=(m, 1))) if law == "cauchy" else normal


@pytest.mark.parametrize(
    ("law", "m", "d", "level"),
    [
        ("skewed", 10_000, 1, 0.95),
        ("skewed", 10_000, 5, 0.95),
        ("cauchy", 10_000, 3, 0.95),
        ("skewed", 200_000, 2, 0.8),
        pytest.param("cauchy", 200_000, 2, 0.5, marks=pytest.mark.slow),
        pytest.param("skewed", 200_000, 10, 0.8, marks=pytest.mark.slow),
    ],
)
def test_it_holds_its_level_and_beats_the_moments(law, m, d, level):
    points = draw(law, m, d, 1)
    region = from_points(points, level, "minimum_volume")
    assert region.contains(draw(law, 60_000, d, 2)).mean() == pytest.approx(level, abs=0.01)
    steps, scatter = points - points.mean(axis=0), np.atleast_2d(np.cov(points.T))
    square = np.quantile(np.sum(steps @ np.linalg.inv(scatter) * steps, axis=1), level)
    ball = math.pi ** (d / 2) / math.gamma(d / 2 + 1)
    assert region.volume < ball * math.sqrt(square**d * np.linalg.det(scatter))


def test_normal_and_exponential_optima():
    region = from_points(draw("normal", 60_000, 2, 3), 0.9, "minimum_volume")
    radii = np.linalg.norm(region.boundary(), axis=1)
    np.testing.assert_allclose(radii, stats.chi.ppf(0.9, 2), rtol=0.04)
    region = from_points(draw("skewed", 60_000, 1, 3), 0.9, "minimum_volume")
    np.testing.assert_allclose(region.boundary(), [0, math.log(10)], atol=0.05)


@pytest.mark.parametrize(("m", "trials"), [(19, 60), (300, 12)])
def test_few_points_hold_the_level_on_average(m, trials):
    fresh = draw("normal", 5_000, 2, 0)
    regions = [
        from_points(draw("normal", m, 2, 1 + i), 0.9, "minimum_volume") for i in range(trials)
    ]
    error = math.sqrt(0.14 / (m * trials) + 0.09 / len(fresh))
    assert np.mean([r.contains(fresh).mean() for r in regions]) == pytest.approx(0.9, abs=3 * error)
    assert any("too few to search" in note for note in regions[0].notes) == (m == 19)


def test_proportional_columns_and_units():
    points = draw("skewed", 3_000, 2, 4)
    lift = np.array([[1e-9, 2e-9, 0], [0, 0, 1e9]])
    plain, region = (from_points(x, 0.9, "minimum_volume") for x in (points, points @ lift))
    assert region.dimension == 2
    assert region.volume == pytest.approx(plain.volume * 5**0.5)


@pytest.mark.parametrize("columns", [[0], [0, 1]])
def test_an_exact_fit_is_noted(columns):
    points = draw("normal", 3_000, 2, 5)
    points[60:, columns] = 0.25
    region = from_points(points, 0.9, "minimum_volume")
    assert region.volume < 1e-5
    assert region.contains(points).mean() > 0.88
    assert "Exact fit" in region.notes[0]


def test_three_points_warn():
    points = draw("normal", 3, 2, 6)
    with pytest.warns(JaxbootWarning, match="Too few"):
        assert from_points(points, 0.9, "minimum_volume").contains(points).all()
