"""Inflation and shift against closed forms and brute force, for every kind of set."""

import numpy as np
import pytest

from jaxboot.regions import from_points, inflation, normal, shift

POINTS = np.random.default_rng(0).gamma(4, size=(2_000, 3)).cumsum(axis=1)


def lengths_inside(region, point):
    """The distances to random points of the region, and a few times the gap between those."""
    probes = np.random.default_rng(1).uniform(*region.bounds, (40_000, len(point)))
    lengths = np.linalg.norm(probes[region.contains(probes)] - point, axis=1)
    return lengths, 4 * (region.volume / len(lengths)) ** (1 / len(point))


@pytest.mark.parametrize("d", [1, 2, 3, 5])
@pytest.mark.parametrize("scale", [1, 1e-170])
def test_ball(d, scale):
    region = normal(scale * np.vstack([np.eye(d), -np.eye(d)]))
    radius, point = region.bounds[1, 0] / scale, np.arange(3.0, 3 + d)
    length = np.linalg.norm(point)
    assert inflation(region, scale * point) / scale == pytest.approx(length + radius, rel=1e-9)
    assert shift(region, scale * point) / scale == pytest.approx(length - radius, rel=1e-9)
    assert inflation(region, 0 * point) / scale == pytest.approx(radius)
    assert shift(region, 0 * point) == 0


@pytest.mark.parametrize("d", [2, 3, 12])
def test_box(d):
    rng = np.random.default_rng(d)
    region = from_points(rng.normal(size=(2_000, d)).cumsum(axis=1), 0.8, "box")
    for point in rng.normal(0, 4, (5, d)):
        farthest = np.linalg.norm(abs(region.bounds - point).max(axis=0))
        assert inflation(region, point) == pytest.approx(farthest)
        assert shift(region, point) == pytest.approx(
            np.linalg.norm(point.clip(*region.bounds) - point)
        )


@pytest.mark.parametrize("method", ["depth", "histogram", "ellipsoid"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_against_points_inside(method, d):
    region = from_points(POINTS[:, :d], 0.8, method)
    point = np.array([14.0, 3, 10])[:d]
    lengths, spacing = lengths_inside(region, point)
    assert 0 <= inflation(region, point) - lengths.max() < spacing
    assert 0 <= lengths.min() - shift(region, point) < spacing


@pytest.mark.parametrize("d", [1, 2, 3])
def test_point_between_two_pieces(d):
    points = np.random.default_rng(2).uniform(size=(20_000, d))
    points[::2, 0] += 3
    region = from_points(points, 0.9, "histogram")
    point = np.array([2, 0.5, 0.5])[:d]
    lengths, spacing = lengths_inside(region, point)
    assert 0 <= lengths.min() - shift(region, point) < spacing < lengths.min()


def test_point_off_the_plane():
    own = normal(POINTS[:, :2])
    region = normal(np.column_stack([POINTS[:, :2], np.ones(len(POINTS))]))
    for measure in (inflation, shift):
        for point in ([0, 0], own.center):
            assert measure(region, [*point, 4]) == pytest.approx(np.hypot(measure(own, point), 3))
        assert measure(normal(np.ones((3, 2))), [4, 5]) == pytest.approx(5)


@pytest.mark.parametrize("measure", [inflation, shift])
def test_bad_input(measure):
    region = normal(POINTS[:, :2])
    with pytest.raises(TypeError, match="must be a Region"):
        measure(POINTS, [0, 0])
    with pytest.raises(ValueError, match="Pass one point"):
        measure(region, POINTS[:, :2])
    with pytest.raises(ValueError, match="finite"):
        measure(region, [0, np.nan])
