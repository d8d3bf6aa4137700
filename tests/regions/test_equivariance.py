"""Units, origin, affine maps, and points in a lower-dimensional plane."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxboot.regions import from_points

pytestmark = pytest.mark.parametrize("method", ["depth", "histogram"])
POINTS = np.random.default_rng(0).gamma(3, size=(1_500, 2)).cumsum(axis=1)
PROBES = np.random.default_rng(1).gamma(3, size=(2_000, 2)).cumsum(axis=1)


@pytest.mark.parametrize(
    ("scale", "shift", "dtype"),
    [
        ([1e-16, 1e14], 0, np.float64),
        ([1e-16, 1e14], 0, np.float32),
        ([1e-150, 1e150], 0, np.float64),
        ([0.01, -0.01], 1.7e9, np.float64),
        ([1, 1], 1000, np.float32),
    ],
)
def test_units_and_origin(method, scale, shift, dtype):
    plain = from_points(POINTS, 0.9, method)
    moved = from_points((POINTS * scale + shift).astype(dtype), 0.9, method)
    assert moved.volume == pytest.approx(plain.volume * abs(np.prod(scale)), rel=0.005, abs=0)
    assert (moved.contains(PROBES * scale + shift) != plain.contains(PROBES)).mean() < 0.003
    np.testing.assert_allclose((moved.center - shift) / scale, plain.center, rtol=0.005)


@settings(derandomize=True, deadline=None, database=None, max_examples=5)
@given(st.integers(0, 2**32 - 1))
def test_affine_maps(method, seed):
    rng = np.random.default_rng(seed)
    matrix, shift = rng.normal(size=(2, 2)), rng.normal(size=2)
    # The histogram's grid follows the order of the columns.
    matrix = np.triu(matrix) if method == "histogram" else matrix
    plain, moved = (from_points(x, 0.8, method) for x in (POINTS, POINTS @ matrix + shift))
    assert moved.volume == pytest.approx(plain.volume * abs(np.linalg.det(matrix)), rel=1e-7)
    np.testing.assert_array_equal(moved.contains(PROBES @ matrix + shift), plain.contains(PROBES))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("lift", "shift"),
    [
        ([[0, 1]], [0.1, 0]),
        ([[1, -0.3]], [0, 7]),
        ([[1, 0, 0.7], [0, 1, -3]], [0, 0, 100]),
        ([[1, 2, 0, 0], [0, 0, 0, 1]], [0, 0, 0, 0]),
    ],
)
def test_region_in_a_plane(method, lift, shift, dtype):
    lift = np.array(lift, float)
    rank = len(lift)
    own = from_points(POINTS[:, :rank], 0.9, method)
    region = from_points((POINTS[:, :rank] @ lift + shift).astype(dtype), 0.9, method)
    probes = PROBES[:, :rank] @ lift + shift
    assert region.dimension == rank
    assert region.volume == pytest.approx(
        own.volume * np.linalg.det(lift @ lift.T) ** 0.5, rel=1e-3
    )
    assert (region.contains(probes) != own.contains(PROBES[:, :rank])).mean() < 0.002
    assert not region.contains(probes + 0.02 * np.linalg.svd(lift)[2][-1]).any()
    edge = region.boundary()
    np.testing.assert_allclose(
        [np.nanmin(edge, axis=0), np.nanmax(edge, axis=0)], region.bounds, atol=1e-4
    )


def test_column_that_is_constant_but_for_rounding(method):
    noisy = 0.1 + np.spacing(0.1) * np.random.default_rng(2).integers(-2, 3, len(POINTS))
    points = np.column_stack([noisy, POINTS[:, 0]])
    region = from_points(points, 0.9, method)
    assert region.dimension == 1
    assert 0.9 <= region.contains(points).mean() < 0.93


def test_one_huge_outlier_does_not_flatten_the_cloud(method):
    region = from_points(np.vstack([POINTS, [1e13, 1e13]]), 0.9, method)
    assert region.volume == pytest.approx(from_points(POINTS, 0.9, method).volume, rel=0.1)


@pytest.mark.parametrize("point", [[0.0], [1.7e9, 0.0], [1e-20, 2.0, -3.0]])
def test_all_points_equal(method, point):
    region = from_points(np.tile(point, (5, 1)), 0.95, method)
    assert (region.dimension, region.volume) == (0, 0)
    assert region.contains([point, np.multiply(point, 1 + 1e-9) + 1e-25]).tolist() == [True, False]
    np.testing.assert_array_equal(region.bounds, [point, point])
    assert (region.boundary() == point).all()
