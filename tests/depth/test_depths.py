"""The six depths besides Tukey's, against exact arithmetic, closed forms and ddalpha."""

import functools
import itertools
import math
from fractions import Fraction

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

from depth_reference import AWKWARD, COUNTS
from jaxboot._core.notes import JaxbootWarning
from jaxboot.depth import mahalanobis, oja, peeling, projection, simplicial, spatial
from jaxboot.depth._calls import Located, seed_words
from jaxboot.depth._simplices import SIMPLICIAL, simplicial_depths
from jaxboot_kernels.base.arrays import bind
from jaxboot_kernels.depth.simplices import as_rays, cones_hold


def determinant(rows):
    if not rows:
        return 1
    return sum(
        (-1) ** j * value * determinant([row[:j] + row[j + 1 :] for row in rows[1:]])
        for j, value in enumerate(rows[0])
        if value
    )


def gram(vectors):
    return [[sum(a * b for a, b in zip(u, v, strict=True)) for v in vectors] for u in vectors]


def offsets(rows, point):
    return [tuple(a - b for a, b in zip(row, point, strict=True)) for row in rows]


@functools.cache
def holds_origin(corners):
    """Some face has independent corners and barycentric coordinates that are not negative."""
    if not corners or any(min(axis) > 0 or max(axis) < 0 for axis in zip(*corners, strict=True)):
        return False
    matrix = gram([(1, *corner) for corner in corners])
    whole = determinant(matrix)
    if whole == 0:
        return any(holds_origin(corners - {corner}) for corner in corners)
    parts = [
        determinant([[*row[:j], 1, *row[j + 1 :]] for row in matrix]) for j in range(len(matrix))
    ]
    return min(parts) >= 0 and sum(parts) == whole


def rank_of(rows):
    kept = []
    for vector in offsets(rows, rows[0]):
        kept += [vector] * bool(determinant(gram([*kept, vector])))
    return len(kept)


def brute(measure, extra, points, data, weights):
    """The mean of `measure` over subsets in the data's plane; None off it."""
    rows, shares = data[weights > 0].tolist(), weights[weights > 0].tolist()
    rank = rank_of(rows)
    subsets = list(itertools.combinations(range(len(rows)), rank + extra))
    products = [math.prod(shares[i] for i in subset) for subset in subsets]
    for point in points.tolist():
        around = offsets(rows, point)
        terms = (
            p * measure([around[i] for i in s]) for p, s in zip(products, subsets, strict=True)
        )
        yield Fraction(sum(terms)) / sum(products) if rank_of([*rows, point]) == rank else None


def exact_simplicial(*arguments):
    shares = brute(lambda corners: holds_origin(frozenset(corners)), 1, *arguments)
    return [float(share or 0) for share in shares]


def exact_oja(*arguments):
    def volume(edges):
        return math.sqrt(determinant(gram(edges))) / math.factorial(len(edges)) if edges else 0

    return [0 if mean is None else float(1 / (1 + mean)) for mean in brute(volume, 0, *arguments)]


def exact_peeling(points, data, weights):
    """In the plane: a row is on the boundary if some line through it has no row on one side."""
    rows, depths = set(map(tuple, data[weights > 0].tolist())), np.zeros(len(points))
    rank = rank_of(list(rows))

    def outermost(row):
        around = offsets(rows - {row}, row)
        if rank < 2:
            return row in (min(rows), max(rows))
        return not around or any(all(a * y >= b * x for x, y in around) for a, b in around)

    while rows:
        layer = set(filter(outermost, rows))
        mass = sum(w for row, w in zip(data.tolist(), weights, strict=True) if tuple(row) in layer)
        for at, point in enumerate(points.tolist()):
            faces = itertools.combinations(offsets(layer, point), min(3, len(layer)))
            depths[at] += mass * any(holds_origin(frozenset(face)) for face in faces)
        rows -= layer
    return depths / weights.sum()


RANDOM = np.random.default_rng(1)
TIED = {
    **{name: data[:10] for name, data in AWKWARD.items() if name != "cross"},
    "cross": AWKWARD["cross"][5:15],
    "1-D": RANDOM.integers(0, 5, (10, 1)),
    "3-D grid": RANDOM.integers(0, 3, (10, 3)),
    "plane in 3-D": RANDOM.integers(0, 3, (10, 2)) @ [[1, 2, 0], [1, -1, 3]],
    "4-D corners": RANDOM.integers(0, 2, (10, 4)),
}
WEIGHTS = np.array([RANDOM.integers(1, 99, 10), COUNTS[0, :10], [0] * 7 + [3, 1, 2]])


def tied_problem(name):
    data = 2 * TIED[name]
    return np.concatenate([data[-3:], (data[:4] + data[4:8]) // 2, data[:1] + 1]), data


@pytest.mark.parametrize("name", TIED)
def test_exact_methods_equal_brute_force(name):
    points, data = tied_problem(name)
    pairs = [(simplicial, exact_simplicial), (oja, exact_oja)]
    for depth, exact in pairs + [(peeling, exact_peeling)] * (data.shape[1] <= 2):
        expected = [exact(points, data, weights) for weights in WEIGHTS]
        assert_allclose(depth(points, data, WEIGHTS / 7), expected, rtol=1e-12)
        if depth is not oja:
            for unit, origin in [(1e-9, 0), (0.1, 5e6)]:
                moved = depth(points * unit + origin, data * unit + origin, WEIGHTS)
                assert_allclose(moved, expected, rtol=1e-12)


@pytest.mark.parametrize("name", ["1-D", "grid with repeats", "cross", "3-D grid"])
@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_simplicial_depth_under_counts_is_that_of_the_repeated_rows(name, method):
    points, data = tied_problem(name)
    counts, count = np.array([3, 0, 1, 4, 0, 2, 1, 1, 0, 2]), 300 if method == "sampled" else None
    how = bind(simplicial_depths, seed_words(0), plan=SIMPLICIAL.asked(method, count))
    found = Located.of(points * 1.0, data * 1.0, None).depths(how, counts[None], 0.0, counts=True)
    repeated = np.repeat(data, counts, axis=0)
    expected = simplicial(points, repeated, method=method, n_simplices=count)
    assert_allclose(found[0], expected, rtol=1e-12)


STEPS = np.arange(1.0, 21)
DATA = np.c_[np.sin(STEPS**2), np.cos(3 * STEPS) + np.sin(STEPS**2) / 2, np.sin(5 * STEPS**3)]
POINTS = np.array([[0, 0, 0], [0.3, -0.2, 0.1], [-0.5, 0.1, 0.4], [2, 2, 2]])
# From tests/peers/depths.R.
DDALPHA = {
    2: {
        "simplicial": [0.250877192982, 0.19298245614, 0.214035087719, 0.0],
        "oja": [0.770418078368, 0.734979095416, 0.771840940969, 0.484155154578],
        "oja, standardized": [0.616222087578, 0.570257873114, 0.618126912635, 0.309912026424],
        "mahalanobis": [0.910517095665, 0.60179592236, 0.679959122206, 0.0700438853027],
        "spatial": [0.739759238921, 0.586670956725, 0.664925104412, 0.0402794497942],
        "projection": [0.387718468958, 0.247450328303, 0.504591156556, 0.114312836748],
    },
    3: {
        "simplicial": [0.126109391125, 0.0683178534572, 0.0827657378741, 0.0],
        "oja": [0.895097443896, 0.876713535727, 0.878665899593, 0.66946410254],
        "oja, standardized": [0.744361995207, 0.708174401698, 0.71191874278, 0.408692448443],
        "mahalanobis": [0.909227191006, 0.59816567138, 0.57174723114, 0.0465801768229],
        "spatial": [0.799850135615, 0.621494596304, 0.621737175993, 0.0444519261989],
        "projection": [0.373599767001, 0.242243236185, 0.323997657085, 0.0924981386432],
    },
}


@pytest.mark.parametrize("d", [2, 3])
def test_ddalpha(d):
    points, data, peer = POINTS[:, :d], DATA[:, :d], DDALPHA[d]
    assert_allclose(simplicial(points, data), peer["simplicial"], rtol=1e-10)
    assert_allclose(oja(points, data), peer["oja"], rtol=1e-10)
    volumes = (1 / oja(points, data) - 1) / np.sqrt(np.linalg.det(np.cov(data.T)))
    assert_allclose(1 / (1 + volumes), peer["oja, standardized"], rtol=1e-10)
    squares = (1 / mahalanobis(points, data) - 1) * 19 / 20
    assert_allclose(1 / (1 + squares), peer["mahalanobis"], rtol=1e-10)
    assert_allclose(spatial(points, data), peer["spatial"], rtol=1e-10)
    # Both are upper bounds, whose excess shrinks like the spacing of the directions.
    found = projection(points, data[1:], n_directions=50_000)
    assert_allclose(found, peer["projection"], rtol=4 * 50_000 ** (-1 / (d - 1)) * np.pi)


@pytest.mark.parametrize("d", [2, 3])
def test_sampling_is_unbiased_under_uneven_weights(d):
    points, data = POINTS[:3, :d], DATA[:, :d]
    weights = np.random.default_rng(2).gamma(0.5, size=20) * (STEPS % 7 > 0)
    for depth in (simplicial, oja):
        draws = np.array(
            [
                depth(points, data, weights, method="sampled", n_simplices=400, key=key)
                for key in range(20)
            ]
        )
        errors = abs(draws.mean(axis=0) - depth(points, data, weights))
        assert (errors < 4.5 * draws.std(axis=0) / np.sqrt(20)).all()


def test_sampling_is_warned_of_unless_asked_for_and_too_many_simplices_are_refused():
    data = np.random.default_rng(3).normal(size=(500, 3))
    with pytest.warns(JaxbootWarning, match="20,000 random simplices") as caught:
        found = oja(data[0], data)
    assert len(caught) == 1
    assert found == oja(data[0], data, method="sampled") == oja(data[0], data, n_simplices=20_000)
    with pytest.raises(ValueError, match=r"2,573,031,125 simplices.*method='sampled'"):
        simplicial(data[0], data, method="exact")
    with pytest.raises(ValueError, match="n_simplices=5 has no use"):
        simplicial(data[0], data, method="exact", n_simplices=5)


def test_projection_depth_on_a_line_and_with_a_zero_mad():
    data, points = DATA[:, 0], np.array([0.1, -3, 0.5])
    for counts in COUNTS:
        rows = np.repeat(data, counts)
        mad = np.median(abs(rows - np.median(rows)))
        expected = 1 / (1 + abs(points - np.median(rows)) / mad)
        assert_allclose(projection(points, data, counts / 20), expected, rtol=1e-12)
    assert_array_equal(projection([0.3, 0.4], [0.3, 0.3, 0.3, 1, 2]), [1, 0])
    heavy = np.r_[30, np.ones(19)]
    assert_array_equal(projection(DATA[:2], DATA, heavy), [1, 0])


@pytest.mark.parametrize("depth", [simplicial, peeling, projection])
def test_a_gross_outlier_acts_like_a_moderate_one(depth):
    data = np.random.default_rng(4).normal(size=(200, 2))
    near, far = (np.vstack([data, [[size, size]]]) for size in (1e4, 1e9))
    assert_allclose(depth(data[:9], far), depth(data[:9], near), rtol=0.05)


def test_peeling_a_cubic_grid_takes_faces_and_edges_with_the_corners():
    grid = np.array(list(itertools.product(range(-2, 3), repeat=3)))
    expected = np.array([125, 124, 98])[abs(grid).max(axis=1)] / 125
    assert_allclose(peeling(grid / 10 + 7, grid / 10 + 7), expected)
    with pytest.raises(TypeError, match="runs on the host"):
        jax.jit(peeling)(grid, grid)
    with pytest.raises(ValueError, match="12 dimensions takes at most 24"):
        peeling(np.zeros(12), np.random.default_rng(0).normal(size=(99, 12)))


def test_traced_cones_that_are_flat():
    points, data = tied_problem("3-D grid")
    subsets = np.array(list(itertools.combinations(range(10), 4)))
    corners, rays = as_rays(np.float32(data))[subsets], as_rays(np.float32(points))
    found = jax.jit(cones_hold)(corners, rays, 5e-7)
    assert_allclose(
        np.mean(np.asarray(found), axis=0), exact_simplicial(points, data, np.ones(10, int))
    )


def test_peeling_by_shells_equals_peeling_every_row_at_once():
    data = np.random.default_rng(5).exponential(size=(1500, 2))
    left, expected = np.arange(1500), np.ones(1500)
    while len(left) > 3:
        corners = ConvexHull(data[left]).vertices
        expected[left[corners]] = 1 - (len(left) - len(corners)) / 1500
        left = np.delete(left, corners)
    assert_allclose(peeling(data, data), expected, rtol=1e-12)
