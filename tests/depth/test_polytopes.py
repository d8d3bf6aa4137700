"""Exact Tukey geometry above two dimensions."""

from itertools import combinations

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

import jaxboot as jb
from jaxboot.depth import central_region, contour, tukey, tukey_median
from jaxboot_kernels import native
from polytope_reference import centroid, regions


def sample(seed, n=12):
    rng = np.random.default_rng(seed)
    data = rng.poisson(1, (n, 3)) if seed % 2 else rng.integers(-999, 999, (n, 3))
    data[:4] = np.tril(np.ones((4, 3), int), -1)
    return data, rng.integers(0, 4, n) + (np.arange(n) == 0) if seed % 4 > 1 else np.ones(n, int)


@pytest.fixture(params=["built", "numpy"])
def body(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(native, "kernels", None)


@pytest.mark.parametrize("seed", range(8))
def test_the_median_equals_rational_brute_force(seed, body):
    data, weights = sample(seed, 12 + 28 * (seed == 1))
    depth, corners = max(regions(data, weights).items())
    for scale, shift, dtype, error in [
        (1, 0, float, 1e-9),
        (0.1, 5e6, float, 1e-5),
        (1e-9, 0, float, 1e-9),
    ]:
        moved = (data * scale + shift).astype(dtype)
        found = tukey_median(moved, weights / 7)
        assert_allclose((found - shift) / scale, centroid(corners), rtol=0, atol=error)
        assert tukey(found, moved, weights) == pytest.approx(depth / weights.sum())


@pytest.mark.parametrize("seed", range(4))
def test_regions_equal_rational_brute_force(seed, body):
    data, weights = sample(seed, 16)
    exact, depths = regions(data, weights), np.rint(tukey(data, data, weights) * weights.sum())
    for level in (0.1, 0.5, 0.9):
        depth = max(k for k in depths if weights[depths >= k].sum() >= level * weights.sum())
        region, corners = central_region(data, level, weights=weights), exact[depth]
        solid = np.linalg.matrix_rank(corners - corners[0]) == 3
        assert region.threshold == pytest.approx(depth / weights.sum())
        assert region.volume == pytest.approx(ConvexHull(corners).volume if solid else 0, rel=1e-6)
        assert_allclose(region.center, centroid(corners), atol=1e-5 * np.ptp(data))
        assert_array_equal(region.contains(data), depths >= depth)


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(st.integers(0, 2**32), st.sampled_from([2, 3]), st.sampled_from([np.float32, np.float64]))
def test_no_point_is_deeper_than_the_median(seed, d, dtype):
    rng = np.random.default_rng(seed)
    data = (rng.poisson(rng.choice([1, 3, 30]), (rng.integers(2, 60), d)) / 10).astype(dtype)
    found = tukey_median(data)
    probes = np.vstack([data, (data + data[::-1]) / 2, found + rng.normal(size=(20, d)) / 50])
    with jb.backend("auto"):
        assert tukey(found, data) >= tukey(probes.astype(dtype), data).max()


def test_flat_data_and_far_rows(body):
    plane = np.random.default_rng(0).integers(0, 9, (15, 2))
    lift = np.array([[1, 0, 2, 1], [0, 1, -1, 3]])
    assert_allclose(tukey_median(plane @ lift), tukey_median(plane) @ lift)
    data, weights = np.vstack([plane @ lift[:, :3], [[0, 0, 50]]]), [[1] * 15 + [0]] * 2
    assert_allclose(tukey_median(data, weights)[0], tukey_median(plane) @ lift[:, :3])
    assert_array_equal(tukey_median(data, [[1] + [0] * 15] * 2)[0], data[0])
    cloud = np.random.default_rng(1).normal(size=(35, 3))
    near, far = (tukey_median(np.vstack([cloud, [[x, 0, 1], [x, 2, 0]]])) for x in (1e9, 1e30))
    assert_allclose(near, far, atol=1e-6)


@pytest.mark.parametrize("scheme", ["efron", "bayesian"])
def test_replicates_are_exact_on_every_route(scheme):
    data, options = sample(0)[0] * 1.0, {"scheme": scheme, "n_resamples": 4, "key": 0}
    drawn = jb.bootstrap(np.eye(12), "mean", **options).replicates
    whole = np.rint(drawn * (12 if scheme == "efron" else 2**40)).astype(int)
    expected = [centroid(max(regions(data, own).items())[1]) for own in whole]
    result = jb.bootstrap(data, "tukey_median", **options)
    assert not any("approximate" in note for note in result.notes)
    assert_allclose(result.replicates, expected, atol=1e-8)
    with jb.backend("jax"):
        assert_allclose(
            jb.bootstrap(data, "tukey_median", **options).replicates, expected, atol=1e-8
        )
    traced = jax.vmap(tukey_median, (None, 0))(data, whole * 1.0)
    assert_allclose(traced, expected, atol=100 * np.finfo(np.float32).eps * np.ptp(data))


def test_past_the_limits_a_note_says_so():
    data = np.random.default_rng(0).normal(size=(501, 3))
    with pytest.warns(jb.JaxbootWarning, match="more than 500 distinct rows"):
        tukey_median(data)
    assert "500 distinct rows" in central_region(data, 0.5).notes[1]
    result = jb.bootstrap(data[:101], "tukey_median", n_resamples=2, key=0)
    assert "more than 100 distinct rows" in result.notes[0]
    assert_array_equal(result.estimate, tukey_median(data[:101]))


@pytest.mark.parametrize("shape", [(40, 4), (25, 5), (200, 4)])
def test_an_approximate_median_is_as_deep_as_any_row(shape):
    for seed in range(3):
        data = np.random.default_rng(seed).poisson(1, shape)
        with pytest.warns(jb.JaxbootWarning, match="approximate"):
            found = tukey_median(data)
        with jb.backend("auto"):
            rows = data[tukey(data, data, method="directions").argsort()[-5:]]
            assert tukey(found, data, method="exact") >= tukey(rows, data, method="exact").max()


def lightest(point, data, weights):
    """The heaviest set of rows that a plane through the point has strictly on one side."""
    steps = data - point
    sets = (list(c) for k in range(1, len(data) + 1) for c in combinations(range(len(data)), k))
    for rows in sorted(sets, key=lambda rows: -weights[rows].sum()):
        apart = linprog(0 * point, -steps[rows], -np.ones(len(rows)), bounds=(None, None))
        if apart.status == 0:
            return 1 - weights[rows].sum() / weights.sum()
    return 1.0


@pytest.mark.parametrize("d", [4, 5])
@pytest.mark.slow
def test_depth_in_four_and_five_dimensions_equals_linear_programs(d, body):
    rng = np.random.default_rng(d)
    half = rng.integers(-1, 2, (d, d)) + 3 * np.eye(d, dtype=int)
    data = np.vstack([half, -half[:2], -half[2:].sum(axis=0), 2 * half[0], half[0] + half[1]])
    points, weights = (
        np.vstack([0 * half[0], half[0], data[-1] / 2]),
        rng.integers(1, 5, (6, d + 5)),
    )
    expected = [lightest(point, data, weights[0]) for point in points]
    assert min(expected) > 0
    for own in (weights[:1], weights):
        assert_allclose(tukey(points / 10 + 7, data / 10 + 7, own, method="exact")[0], expected)
    compiled = jax.jit(lambda *given: tukey(*given, method="exact"))
    assert_allclose(compiled(points, data * 1.0, weights[0]), expected, rtol=1e-6)


def test_a_request_past_the_limit_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"1,000 rows in 5 dimensions.*method='directions'"):
        tukey(np.zeros(5), np.random.default_rng(0).normal(size=(1000, 5)), method="exact")


def test_contours_in_space_draw_each_region():
    from matplotlib.figure import Figure

    data = np.random.default_rng(0).normal(size=(30, 3))
    ax = contour(data, levels=(0.3, 0.9), ax=Figure().add_subplot(projection="3d"))
    assert [text.get_text() for text in ax.get_legend().texts] == ["90%", "30%"]
    assert len(ax.collections) == 3
    with pytest.raises(TypeError, match="projection='3d'"):
        contour(data, ax=Figure().add_subplot())


@pytest.mark.parametrize(
    ("data", "weights", "depth"),
    [
        ([[0, 1], [-3, 0], [0, 0], [0, 3]], [2, 2, 5, 3], 5),
        ([[-3, 3], [0, 0], [-2, -3], [-8, 3]], [4, 4, 3, 1], 4),
        ([[1, -1], [0, 0], [-2, -3], [-6, -9]], [7, 8, 6, 2], 8),
    ],
)
def test_a_planar_median_is_on_its_segment_to_the_last_digits(data, weights, depth, body):
    rows = np.repeat(data, weights, axis=0)
    assert tukey(tukey_median(data, weights), rows) == depth / sum(weights)
