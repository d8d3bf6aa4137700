"""Hartigan's convex set, and the region method `convex`."""

import itertools

import numpy as np
import pytest
from scipy import stats

from jaxboot._core.notes import JaxbootWarning
from jaxboot.excess_mass import convex_set
from jaxboot.regions import Region, from_points
from jaxboot_kernels.sets import convex_sets
from support import assert_lowers_at_full_precision


def cross(a, b, c):
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def hull_table(points):
    """The share of the points in the hull of each subset, and its area, in integer arithmetic."""
    rows = [tuple(row) for row in points.tolist()]
    table = []
    for size in range(1, len(set(rows)) + 1):
        for subset in itertools.combinations(sorted(set(rows)), size):
            ring = []
            for run in (subset, subset[::-1]):
                chain = []
                for point in run:
                    while len(chain) > 1 and cross(*chain[-2:], point) <= 0:
                        chain.pop()
                    chain.append(point)
                ring += chain
            sides = list(itertools.pairwise(ring))
            inside = [
                subset[0] <= row <= subset[-1] and all(cross(a, b, row) >= 0 for a, b in sides)
                for row in rows
            ]
            table.append((np.mean(inside), sum(cross((0, 0), a, b) for a, b in sides) / 2))
    return np.array(table).T


def draw(law, m, seed):
    rng = np.random.default_rng(seed)
    if law == "skewed":
        return rng.exponential(size=(m, 2)).cumsum(axis=1)
    normal = rng.normal(size=(m, 2))
    return normal / rng.normal(size=(m, 1)) if law == "cauchy" else normal


@pytest.mark.filterwarnings("ignore:The set has no volume")
@pytest.mark.parametrize(("width", "n"), [(3, 20), (4, 11), (6, 9), (1000, 9)])
@pytest.mark.parametrize("seed", range(4))
def test_equals_brute_force(width, n, seed):
    points = np.random.default_rng(seed).integers(width, size=(n, 2))
    shares, areas = hull_table(points)
    # Tenths are not exact in binary, so collinear points are so only up to rounding.
    matrix = np.array([[0.1, 0], [0.3, -0.7]]) if seed % 2 else np.eye(2) / 10
    for density in np.array([0.1, 1, 2, 3, 5, 50]) / width**2:
        found = convex_set(points @ matrix + 7.3, density / abs(np.linalg.det(matrix)))
        assert found.excess_mass == pytest.approx((shares - density * areas).max(), abs=1e-9)
        assert found.exact


def test_result_is_a_region():
    points = draw("normal", 24, 0)
    found = convex_set(points, 0.05)
    assert isinstance(found, Region)
    assert found.level == found.contains(points).mean()
    assert found.summary()["excess_mass"] == found.level - 0.05 * found.volume
    with pytest.warns(JaxbootWarning, match="too high"):
        assert convex_set(points, 1e9).volume == 0


def test_constant_and_proportional_columns():
    x = np.array([0, 3, 3.5, 4, 4.2, 9])
    np.testing.assert_allclose(convex_set(x, 0.1).boundary(), [3, 4.2])
    found = convex_set(np.column_stack([3 * x, np.ones(6), 4 * x]), 0.02)
    assert (found.dimension, found.volume, found.level) == pytest.approx((1, 6, 4 / 6))
    assert convex_set(np.ones((5, 2)), 1).excess_mass == 1
    line = draw("skewed", 40_000, 0)[:, :1] * [3, 4]
    region = from_points(line, 0.9, "convex")
    assert region.volume == pytest.approx(5 * np.log(10), rel=0.04)
    assert region.contains(line).mean() == pytest.approx(0.9, abs=0.01)
    assert from_points(np.ones((5, 2)), 0.9, "convex").contains([1, 1])


@pytest.mark.slow
@pytest.mark.parametrize("law", ["normal", "skewed", "cauchy"])
def test_grid_comes_close_to_exact(law):
    points = draw(law, 250, 1)
    exact, grid = (convex_set(points, 0.03, method=method) for method in ("exact", "grid"))
    assert exact.excess_mass - 1 / 250 <= grid.excess_mass <= exact.excess_mass + 1e-12
    assert not grid.exact
    assert "grid" in grid.notes[0]


@pytest.mark.slow
def test_unit_disc_of_the_normal():
    points, density = draw("normal", 100_000, 2), np.exp(-0.5) / (2 * np.pi)
    found, in_disc = convex_set(points, density), np.hypot(*points.T) <= 1
    # The edge converges only as the cube root of n, but no set may have more excess mass.
    assert found.excess_mass >= in_disc.mean() - density * np.pi
    assert np.mean(found.contains(points) != in_disc) < 0.05
    assert found.excess_mass == pytest.approx(1 - 1.5 * np.exp(-0.5), abs=0.006)


@pytest.mark.parametrize(
    ("law", "level", "area"),
    [
        ("skewed", 0.8, stats.gamma.ppf(0.8, 2) ** 2 / 2),
        pytest.param("normal", 0.95, -2 * np.pi * np.log(0.05), marks=pytest.mark.slow),
        pytest.param("cauchy", 0.5, 3 * np.pi, marks=pytest.mark.slow),
    ],
)
def test_region_is_the_smallest_and_holds_fresh_points(law, level, area):
    region = from_points(draw(law, 200_000, 3), level, "convex")
    assert region.contains(draw(law, 50_000, 4)).mean() == pytest.approx(level, abs=0.01)
    assert region.volume == pytest.approx(area, rel=0.05)


@pytest.mark.slow
def test_region_is_affine_equivariant():
    points, matrix = draw("skewed", 2_000, 5), np.array([[1e3, 2], [-5e3, -1e-2]])
    plain, moved = (from_points(p, 0.9, "convex") for p in (points, points @ matrix + 1e4))
    assert moved.volume == pytest.approx(plain.volume * abs(np.linalg.det(matrix)), rel=1e-6)


def test_region_of_a_lattice():
    points = np.random.default_rng(8).choice(4, (4_000, 2), p=[0.48, 0.48, 0.02, 0.02])
    region = from_points(points, 0.9, "convex")
    assert region.contains([[0, 0], [0, 1], [1, 0], [1, 1]]).all()
    assert region.volume == pytest.approx(1)


def test_region_of_too_few_or_tied_points():
    with pytest.warns(JaxbootWarning, match="too few or too tied"):
        assert from_points(draw("normal", 25, 6), 0.95, "convex").method == "convex"
    points = draw("normal", 1_000, 6)
    points[30:] = 0.25
    region = from_points(points[:, 0], 0.9, "convex")
    assert region.volume == 0
    assert "tied" in region.notes[0]


def test_bad_input():
    points = draw("normal", 3_000, 7)
    solid = np.column_stack([points, points[:, 0] ** 2])
    with pytest.raises(ValueError, match="density must be greater than 0"):
        convex_set(points, 0)
    with pytest.raises(ValueError, match="method='grid'"):
        convex_set(points, 0.1, method="exact")
    with pytest.raises(ValueError, match="one or two dimensions"):
        convex_set(solid, 0.1)
    with pytest.raises(ValueError, match="one or two dimensions"):
        from_points(solid, 0.9, "convex")


def test_kernels_lower():
    points, values, rows = np.zeros((8, 2), "f"), np.zeros(8, "f"), np.arange(8, dtype="i")
    cells, lines = np.zeros((4, 4), "f"), np.zeros((2, 5), "f")
    assert_lowers_at_full_precision(convex_sets.masses_under, points, values, rows, values[0])
    assert_lowers_at_full_precision(convex_sets.cells_under, cells, lines, points)
    assert_lowers_at_full_precision(convex_sets.longest_cycle, rows, rows, values, values)
