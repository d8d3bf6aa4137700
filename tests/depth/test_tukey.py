from importlib.resources import files

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from depth_reference import AWKWARD, COUNTS, exact_depths
from jaxboot._core import chunks
from jaxboot.depth import deepest_point, tukey
from jaxboot_kernels.depth.angles import angular_orders, as_plane
from jaxboot_kernels.depth.halfspaces import masses_at_once, masses_by_steps
from support import without_native

GRID = np.array([(x, y) for x in range(-1, 5) for y in range(-1, 5)])
SQUARE = np.array([[0.0, 0], [2, 0], [0, 2], [2, 2]])
jitted = jax.jit(tukey)


@pytest.fixture(scope="module")
def air():
    return pd.read_csv(files("jaxboot") / "data" / "airquality.csv")[["Wind", "Temp"]]


@pytest.mark.parametrize("name", AWKWARD)
def test_equals_rational_brute_force(name):
    data = AWKWARD[name]
    points = np.concatenate([data, GRID])
    expected = exact_depths(points, data, COUNTS).astype(float)
    assert_array_equal(tukey(points, data, COUNTS), expected)
    for dtype in (np.float32, np.float64):
        typed = [(values / 10 + 0.7).astype(dtype) for values in (points, data)]
        with jax.enable_x64(dtype == np.float64):
            for found in (tukey(*typed, COUNTS), jitted(*typed, COUNTS)):
                assert found.dtype == dtype
                assert_allclose(found, expected, rtol=2 * np.finfo(dtype).eps)


@pytest.mark.parametrize("name", AWKWARD)
def test_real_weights_equal_rational_brute_force(name):
    data = AWKWARD[name]
    weights = np.random.default_rng(1).integers(1, 2**50, (2, 20))
    expected = exact_depths(data, data, weights).astype(float)
    assert_allclose(tukey(data, data, weights * 1e-300), expected, rtol=1e-14)


def test_one_dimension_equals_counting():
    data, points = AWKWARD["wide grid"][:, 0], np.arange(-10, 10.5, 0.5)
    below, above = (
        COUNTS @ side(data[:, None], points) for side in (np.less_equal, np.greater_equal)
    )
    expected = np.minimum(below, above) / 20
    assert_array_equal(tukey(points, data, COUNTS), expected)
    assert_array_equal(tukey(points[:, None], data[:, None], COUNTS), expected)
    assert_allclose(jitted(points, data, COUNTS), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x * 1e-9,
        lambda x: x + 5e6,
        lambda x: x * [1e-200, 1e200],
        lambda x: (x - x.mean(axis=0)) / x.std(axis=0),
        lambda x: x @ [[0.6, 0.8], [-0.8, 0.6]],
        lambda x: x.astype(np.float32),
        lambda x: (x * 1e25).astype(np.float32),
    ],
)
def test_air_quality_in_any_units(air, change):
    data = change(air.to_numpy())
    counts = np.rint(153 * tukey(data, data))
    assert (counts.sum(), counts.max()) == (3256, 66)
    assert air.iloc[counts.argmax()].tolist() == [9.7, 79]
    assert_array_equal(deepest_point(data), data[counts.argmax()])


def test_agrees_with_ddalpha():
    i = np.arange(1, 61)
    data = np.stack([np.sin(i**2), np.cos(3 * i) + np.sin(i**2) / 2], axis=1)
    points = np.concatenate([data[:12], [[0, 0], [0.3, -0.2], [-0.7, 0.1], [2, 2]]])
    counts = [2, 2, 5, 6, 10, 3, 3, 4, 9, 13, 1, 15, 25, 14, 10, 0]  # tests/peers/depth.R
    assert_array_equal(tukey(points, data), np.divide(counts, 60))


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.lists(st.integers(-30, 30), min_size=6, max_size=6), st.sampled_from(list(AWKWARD)))
def test_affine_invariance(entries, name):
    assume(entries[0] * entries[3] != entries[1] * entries[2])
    data = AWKWARD[name]
    moved = (data @ np.reshape(entries[:4], (2, 2)) + entries[4:]) / 10
    assert_array_equal(tukey(moved, moved, COUNTS), tukey(data, data, COUNTS))


def test_an_outlier_blurs_nothing():
    data = np.random.default_rng(2).normal(size=(50, 2))
    near, far = (np.concatenate([data, [[size, size]]]) for size in (1e6, 1e30))
    assert_array_equal(tukey(data, far), tukey(data, near))


def test_ties_do_not_chain_round_dense_float32_data():
    data = (np.random.default_rng(3).normal(size=(100_000, 2)) + 1000).astype(np.float32)
    points = np.float32([[1000.5, 1000.25], [1001, 999]])
    expected = tukey(points.astype(float), data.astype(float))
    assert_allclose(tukey(points, data), expected, rtol=0.02)


def test_chunks_and_compiled_sums_change_nothing(monkeypatch):
    data = AWKWARD["grid with repeats"]
    weights = np.random.default_rng(4).integers(1, 9, (150, 20))
    whole = tukey(GRID, data, weights)
    monkeypatch.setattr(chunks, "CACHE_BYTES", 32 * 100)
    assert_array_equal(tukey(GRID, data, weights), whole)
    assert_allclose(jax.jit(lambda w: tukey(GRID, data, w))(weights), whole, rtol=1e-6)
    with without_native():
        assert_array_equal(tukey(GRID, data, weights), whole)


def test_the_forms_for_cpu_and_accelerator_agree():
    data = AWKWARD["grid with repeats"].astype(float)
    inputs = angular_orders(GRID.astype(float), as_plane(data)), COUNTS.T.astype(np.int32)
    assert_array_equal(jax.jit(masses_by_steps)(*inputs), jax.jit(masses_at_once)(*inputs))


def test_vmap_over_each_argument():
    data = AWKWARD["grid with repeats"].astype(np.float32)

    @jax.jit
    def each(points, datasets, weights):
        return (
            jax.vmap(lambda p: tukey(p, data, COUNTS[0]))(points),
            jax.vmap(lambda x: tukey(GRID, x, COUNTS[0]))(datasets)[1],
            jax.vmap(lambda w: tukey(GRID, data, w))(weights)[0],
        )

    for found in each(GRID, np.stack([-data, data]), COUNTS):
        assert_allclose(found, tukey(GRID, data, COUNTS[0]), rtol=1e-6)


@pytest.mark.parametrize("d", [1, 2])
def test_lowers_for_accelerators(d):
    shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in [(900, d), (300, d), (8, 300)]]
    exported = jax.export.export(jitted, platforms=["cuda", "tpu"])(*shapes)
    assert exported.out_avals[0].shape == (8, 900)


def test_bad_values_in_a_trace_give_nan():
    weights = np.float32([[1, 1, 1, 1], [1, -1, 1, 1], [0, 0, 0, 0]])
    points = np.float32([[1, 1], [np.nan, 1]])
    assert_array_equal(jitted(points, SQUARE, weights), [[0.5, np.nan]] + [[np.nan] * 2] * 2)
    assert np.isnan(jitted(points, np.where(SQUARE, SQUARE, np.nan), weights)).all()


def test_shapes_and_frames(air):
    assert isinstance(tukey([1, 1], SQUARE), np.float64)
    assert tukey([1, 1], SQUARE, np.ones((3, 4))).shape == (3,)
    assert tukey(np.empty((0, 2)), SQUARE).shape == (0,)
    assert tukey(2, [1, 2, 3]) == 2 / 3
    assert_array_equal(tukey([[1, 1], [1, 2], [1e300, 0]], [[1, 1]]), [1, 0, 0])
    assert tukey(np.float32([9.7, 79]), air) == 66 / 153
    assert_array_equal(tukey(air[["Temp", "Wind"]], air), tukey(air, air))
    with pytest.raises(ValueError, match="points has the columns"):
        tukey(air.rename(columns={"Wind": "wind"}), air)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [1, 1, -1, 1]}, r"weights\[2\] is -1"),
        ({"weights": [[1, 1, 1, np.nan]]}, r"weights\[0, 3\] is nan"),
        ({"weights": [[1] * 4, [0] * 4]}, r"weights\[1\] is all zeros"),
        ({"weights": [1, 1]}, r"weights must have shape \(4,\)"),
        ({"points": [1, 2, 3]}, r"points must have shape \(m, 2\)"),
        ({"points": [1, np.inf]}, "points has an infinity"),
        ({"n_directions": 0}, "n_directions must be at least 1"),
        ({"n_refinements": -1}, "n_refinements must be at least 0"),
        ({"data": np.ones((2, 2, 2))}, r"data must have shape \(n,\)"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        tukey(**{"points": [1, 1], "data": SQUARE, **change})
