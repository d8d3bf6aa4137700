"""Central regions, against rational arithmetic and against the depths themselves."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from jaxboot.depth._central import CentralRegions, central_region
from jaxboot.depth._registry import DEPTHS

RNG = np.random.default_rng(0)
DATA = RNG.gamma(3, size=(60, 3)).cumsum(axis=1)
WEIGHTS = RNG.exponential(size=60)


def rational_corners(rows, counts, need):
    """Clip a box by every half-plane on two rows that leaves out less than `need`."""
    corners = [(Fraction(x), Fraction(y)) for x, y in [(-9, -9), (9, -9), (9, 9), (-9, 9)]]
    normals = {(int(p[1] - q[1]), int(q[0] - p[0])) for p, q in itertools.permutations(rows, 2)}
    for a, b in (normals - {(0, 0)}) | {(1, 0), (0, 1), (-1, 0), (0, -1)}:
        values = rows @ [a, b]
        end = int(max(v for v in values if counts[values >= v].sum() >= need))
        kept = []
        for p, q in zip(corners, corners[1:] + corners[:1], strict=True):
            s, t = a * p[0] + b * p[1] - end, a * q[0] + b * q[1] - end
            kept += [p] * (s <= 0)
            if s * t < 0:
                kept.append(tuple(u + s / (s - t) * (v - u) for u, v in zip(p, q, strict=True)))
        corners = kept
    return np.array(corners, float)


@pytest.mark.parametrize(("seed", "shift"), list(enumerate([0, 7.3, 5e4] * 4)))
def test_polygons_equal_rational_arithmetic(seed, shift):
    rng = np.random.default_rng(seed)
    rows = rng.integers(0, 4 + seed % 3, (5 + 2 * seed, 2))
    counts = rng.integers(1, 4, len(rows))
    regions = CentralRegions.of(rows / 10 + shift, counts, "tukey")
    unit = int(regions.tukey.whole.sum()) // int(counts.sum())
    directions = rng.normal(size=(2, 200))
    for need in range(1, counts.sum()):
        expected, polygon = rational_corners(rows, counts, need), regions.tukey.at(need * unit)
        if not len(expected):
            assert polygon is None
            break
        found = (regions.frame.restore(polygon.ring) - shift) * 10
        np.testing.assert_allclose(
            (found @ directions).max(axis=0), (expected @ directions).max(axis=0), atol=1e-6
        )
        assert polygon.contains(regions.frame.whiten(expected / 10 + shift)).all()
        is_flat = np.linalg.matrix_rank(expected - expected[0], tol=1e-9) < 2
        assert (polygon.log_volume() == -np.inf) == is_flat


def assert_is_smallest(data, weights, depth, level, probes):
    region = central_region(data, level, depth=depth, weights=weights)
    depths, shares = DEPTHS[depth](data, data, weights), weights / weights.sum()
    low, high = region.threshold * (1 - 1e-7), region.threshold * (1 + 1e-7)
    assert shares[depths > high].sum() < level <= shares[depths >= low].sum() + 1e-12
    np.testing.assert_array_equal(region.contains(data), depths >= low)
    inside = region.contains(probes)
    np.testing.assert_array_equal(inside, DEPTHS[depth](probes, data, weights) >= low)
    return region, inside


@pytest.mark.parametrize("digits", [1, 12])
def test_large_polygon_agrees_with_tukey(digits):
    rng = np.random.default_rng(1)
    data, probes = rng.standard_t(2, (2, 900, 2)).round(digits)
    assert_is_smallest(data, rng.exponential(size=900), "tukey", 0.5, probes)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("depth", list(DEPTHS))
def test_every_depth(depth, d):
    data = DATA[:, :d]
    probes = np.random.default_rng(2).uniform(data.min(0), data.max(0), (4_000, d))
    region, inside = assert_is_smallest(data, WEIGHTS, depth, 0.6, probes)
    volume = inside.mean() * np.ptp(data, axis=0).prod()
    assert region.volume == pytest.approx(volume, rel=4 / inside.sum() ** 0.5)
    hits = probes[inside]
    assert (abs(region.center - hits.mean(0)) < 4 * hits.std(0) / len(hits) ** 0.5).all()


@pytest.mark.parametrize("depth", list(DEPTHS))
def test_affine_maps_and_flat_data(depth):
    lift = 1e-9 * np.array([[2, 1, 0], [-1, 3, 4]])
    plain = central_region(DATA[:, :2], 0.5, depth=depth)
    moved = central_region(DATA[:, :2] @ lift, 0.5, depth=depth)
    probes = np.vstack([DATA[:, :2], DATA[:, :2] + 0.3])
    assert moved.dimension == 2
    np.testing.assert_array_equal(moved.contains(probes @ lift), plain.contains(probes))
    assert central_region(np.ones((4, 2)), 0.5, depth=depth).contains([1, 1])


@pytest.mark.parametrize("depth", ["tukey", "mahalanobis", "peeling", "spatial"])
def test_volume_in_three_dimensions(depth):
    region = central_region(DATA, 0.5, depth=depth)
    assert region.contains(DATA).mean() >= 0.5
    low, high = region.bounds + np.array([[-0.3], [0.3]])
    inside = region.contains(np.random.default_rng(3).uniform(low, high, (10_000, 3)))
    volume = inside.mean() * (high - low).prod()
    assert region.volume == pytest.approx(volume, rel=4 / inside.sum() ** 0.5)


def test_bad_input():
    with pytest.raises(ValueError, match="one weight vector"):
        central_region(DATA, 0.5, weights=np.ones((2, 60)))
    with pytest.raises(ValueError, match="whole space"):
        central_region([1, 1, 1, 1, 2, 3], 0.9, depth="projection")
