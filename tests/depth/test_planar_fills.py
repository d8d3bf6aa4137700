"""The planar Tukey median and depth beside any share of fill values, against exact arithmetic."""

from fractions import Fraction
from itertools import permutations

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot.depth._tukey.median import _medians, medians
from median_reference import _cut, exact_median
from support import drawn_weights

N = 15


def normal(n, seed=0):
    return np.random.default_rng(seed).normal(size=(n, 2))


def exact_depth(point, data, weights):
    """The least weight in a closed half-plane through the point."""
    x, y = map(Fraction, point.tolist())
    steps = [(Fraction(a) - x, Fraction(b) - y) for a, b in data.tolist()]
    unit = max(part.denominator for step in steps for part in step)
    steps = [(int(a * unit), int(b * unit)) for a, b in steps]
    moving = np.array([step != (0, 0) for step in steps])
    sides = np.array(
        [[(a * d - b * c, a * c + b * d) > (0, 0) for c, d in steps] for a, b in steps]
    )
    left = sides[moving] @ weights
    return weights.sum() - np.maximum(left, weights[moving].sum() - left).max(initial=0)


def filled(kind, share, value, seed):
    data, bad = normal(N, seed), np.arange(round(share * N))
    if kind == "rows":
        data[bad] = value
    elif kind == "two values":
        data[bad] = np.where(bad % 3, value, 99)[:, None]
    elif kind == "column":
        data[bad, 0] = value
    elif kind == "cells":
        data[bad, bad % 2] = value
    else:
        data[bad] = value / 4 * (data[bad] / 3 + [1, 2])
    return data


def greatest_depth(data, weights, low, high):
    """In a box: the mass beyond the lines that leave none of it, taken from the lightest."""
    exact = [list(map(Fraction, row)) for row in [low.tolist(), high.tolist(), *data.tolist()]]
    unit = max(part.denominator for row in exact for part in row)
    (left, bottom), (right, top), *rows = [(int(x * unit), int(y * unit)) for x, y in exact]
    normals = [(a, b, p) for a, b in [(1, 0), (-1, 0), (0, 1), (0, -1)] for p in set(rows)]
    normals += [(q[1] - p[1], p[0] - q[0], p) for p, q in permutations(set(rows), 2)]
    lines = [(a, b, a * x + b * y) for a, b, (x, y) in normals]
    beyond = np.array([[a * x + b * y > c for x, y in rows] for a, b, c in lines]) @ weights
    corners = [(right, bottom), (right, top), (left, top), (left, bottom)]
    region = [tuple(map(Fraction, corner)) for corner in corners]
    for at in beyond.argsort():
        if not (region := _cut(region, *lines[at])):
            return beyond[at]
    return weights.sum()


def check(found, data, weights):
    """It is within rounding of the deepest region; or, if that is remote, the deepest row."""
    data, weights = data[weights > 0], weights[weights > 0]
    found, blur = found.astype(float), 1e-12 if data.dtype == np.float64 else 1e-6
    margin = blur * (abs(found) + 1)
    greatest = greatest_depth(data, weights, data.min(axis=0), data.max(axis=0))
    if greatest_depth(data, weights, found - margin, found + margin) < greatest:
        assert blur * abs(exact_median(data, weights)).max() > 1
        deepest_row = max(exact_depth(row, data, weights) for row in data)
        assert exact_depth(found, data, weights) >= deepest_row


@pytest.mark.parametrize("kind", ["rows", "two values", "column", "cells", "diffuse"])
@pytest.mark.parametrize(
    ("value", "dtype"),
    [(-9999, "f8"), (1e15, "f8"), (1e20, "f8"), (1e300, "f8"), (-9999, "f4"), (1e37, "f4")],
)
def test_any_share_of_fills(kind, value, dtype):
    rng = np.random.default_rng(0)
    for seed, share in enumerate([0.15, 0.3, 0.4, 0.55, 0.85]):
        data = filled(kind, share, value, seed).astype(dtype)
        counts, smooth = rng.multinomial(N, [1 / N] * N), rng.integers(1, 2**12, N) / 2**12
        weights = np.array([counts, smooth], float)
        for found, own in zip(jb.depth.tukey_median(data, weights), weights, strict=True):
            check(found, data, own)


@pytest.mark.parametrize("value", [1e6, 1e20, 1e300])
def test_fills_under_a_third_leave_the_median_in_the_bulk(value):
    data = normal(100)
    data[:30] = value
    found = jb.depth.tukey_median(data)
    assert abs(found).max() < 2
    assert jb.depth.tukey(found, data) >= jb.depth.tukey(data, data).max()


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("value", [9, 99, -9999, 1e9, 1e20, 1e37])
@pytest.mark.parametrize("count", [40, 50, 90])
def test_a_heavy_row_comes_back_to_the_last_digit(count, value, dtype):
    data = normal(100).astype(dtype)
    data[:count] = value
    assert_array_equal(jb.depth.tukey_median(data), data[0])


@pytest.mark.parametrize("distance", [1e3, 1e6, 1e9])
def test_two_tight_clusters(distance):
    for seed, share in enumerate([0.3, 0.45, 0.7]):
        data = normal(N, seed)
        data[: round(share * N)] += [distance, -distance / 3]
        assert_allclose(jb.depth.tukey_median(data), exact_median(data, np.ones(N)), 1e-4, 1e-4)


def test_remote_rows_on_both_sides():
    for seed in range(8):
        data = normal(N, seed)
        data[:4, 0] = [1e6, 1e20, -1e6, -1e20]
        check(jb.depth.tukey_median(data), data, np.ones(N))


def test_collinear_rows_keep_their_midpoint():
    along = np.array([0.1, 0.7, 1e20, 3e20])
    assert_allclose(jb.depth.tukey_median(np.outer(along, [1, 0.3])), [5e19, 1.5e19])


@pytest.mark.slow
def test_replicates_beside_one_outlier_are_right_on_every_route():
    data = normal(12)
    data[0] = 1e15
    counts = np.rint(12 * drawn_weights("efron", 12, 400, key=0))
    found = jb.replicate(0, data, "tukey_median", "efron", 400)
    with jax.enable_x64(True):
        traced = jax.jit(medians, static_argnums=2)(data[None], counts, 0.0)
    for other in (traced, _medians(data[None], counts, None, 0.0)):
        assert_allclose(other, found, rtol=1e-9, atol=1e-9)
    heavy = np.flatnonzero(counts[:, 0] >= 3)
    assert len(heavy) > 10
    for at in heavy:
        check(np.asarray(found[at]), data, counts[at])


@pytest.mark.parametrize("value", [1e20, 1e300])
@pytest.mark.parametrize("count", [10, 12, 17])
@pytest.mark.parametrize("columns", [[0], [0, 1]])
def test_depth_tells_rows_apart_beside_a_majority_of_fills(columns, count, value):
    data = normal(20)
    data[:count, columns] = value
    exact = [exact_depth(row, data, np.ones(20)) / 20 for row in data[count:]]
    assert_array_equal(jb.depth.tukey(data[count:], data), exact)


@pytest.mark.parametrize("value", [-9999, 1e20, 1e300])
@pytest.mark.parametrize("count", [6, 8, 12])
def test_in_space_no_row_is_deeper_than_the_median(count, value):
    data = np.random.default_rng(0).normal(size=(20, 3))
    data[:count] = value
    found = jb.depth.tukey_median(data)
    assert jb.depth.tukey(found, data) >= jb.depth.tukey(data, data).max()
    assert count < 8 or (found == value).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", [1e20, 1e300])
def test_a_bag_that_reaches_the_fills_is_doubted(value):
    data = normal(60)
    data[:24] = value
    with pytest.warns(UserWarning, match="The bag reaches"):
        assert (jb.depth.bagplot(data, draw=False).median == value).all()


def test_so_is_a_central_region():
    data = normal(60)
    data[:24] = 1e20
    with pytest.warns(UserWarning, match="The region reaches"):
        jb.depth.central_region(data, 0.5)


def test_fills_near_the_largest_float_in_both_columns():
    def rows(f):
        return [[25, f], [67, 65], [84, 38], [f, f], [7, 47], [37, 16], [28, f], [71, f], [76, 78]]

    expected = np.array(exact_median(np.array(rows(1e20)), np.ones(9, int)), float) * [1, 1e280]
    np.testing.assert_allclose(jb.depth.tukey_median(rows(1e300)), expected, rtol=1e-6)


@pytest.mark.parametrize("backend", ["auto", "jax"])
@pytest.mark.parametrize(("share", "value"), [(0.3, 1e30), (0.2, 1e20), (0.45, -1e16)])
def test_depths_beside_fill_values_in_both_columns_are_exact(backend, share, value):
    rng = np.random.default_rng(0)
    data = rng.gamma(2, size=(30, 2)).round(5)
    data[rng.random(data.shape) < share] = value
    counts = np.rint(30 * drawn_weights("efron", 30, 6))
    expected = np.array([[exact_depth(row, data, own) for row in data] for own in counts])
    with jb.backend(backend):
        depths = jb.replicate(0, data, jb.statistics.Depth(data), "efron", 6)
        deepest = jb.replicate(0, data, "deepest_point", "efron", 6)
        assert_allclose(30 * jb.depth.tukey(data, data, counts), expected, atol=1e-9)
    assert_allclose(30 * np.asarray(depths), expected, atol=1e-9)
    best = counts * (expected == np.where(counts > 0, expected, 0).max(axis=1, keepdims=True))
    assert_allclose(deepest, best @ data / best.sum(axis=1, keepdims=True), rtol=1e-12)
