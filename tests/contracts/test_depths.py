"""What every registered depth promises."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot.depth._registry import DEPTHS
from support import assert_lowers_at_full_precision

RANDOM = np.random.default_rng(0)
DATA = RANDOM.normal(size=(12, 3))
POINTS = np.concatenate([DATA[:3], 0.4 * RANDOM.normal(size=(3, 3))])
WEIGHTS = RANDOM.exponential(size=(3, 12))

pytestmark = pytest.mark.parametrize("name", list(DEPTHS))


def test_shapes_and_refusals(name):
    depth = DEPTHS[name]
    assert getattr(jb.depth, name) is depth
    assert depth(DATA[0], DATA).shape == depth(0.5, DATA[:, 0]).shape == ()
    assert depth(DATA[0], DATA, WEIGHTS).shape == (3,)
    assert depth(DATA[:0], DATA, WEIGHTS).shape == (3, 0)
    assert depth(POINTS, np.float32(DATA)).dtype == np.float32
    assert_array_equal(depth(DATA[:2], DATA[:1]), [1, 0])
    assert depth([1e300, -1e300, 0], DATA) < 1e-80
    with pytest.raises(ValueError, match="not negative"):
        depth(POINTS, DATA, -WEIGHTS)
    with pytest.raises(ValueError, match=r"points must have shape \(m, 3\)"):
        depth(POINTS[:, :2], DATA)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_weights_have_no_scale_and_zero_leaves_a_row_out(name, d):
    depth, points, data = DEPTHS[name], POINTS[:, :d], DATA[:, :d]
    batch = depth(points, data, WEIGHTS)
    assert batch.min() >= 0
    assert 0 < batch.max() <= 1
    assert_allclose([depth(points, data, 1e200 * row) for row in WEIGHTS], batch, rtol=1e-10)
    longer = np.vstack([np.full((1, d), 1e6), data])
    assert_allclose(depth(points, longer, np.pad(WEIGHTS, [(0, 0), (1, 0)])), batch, rtol=1e-10)


@settings(derandomize=True, deadline=None, database=None, max_examples=4)
@given(seed=st.integers(0, 999), d=st.integers(1, 3), power=st.integers(-9, 9))
def test_affine_invariance(name, seed, d, power):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(d, d)) * 10.0 ** (power * np.array([1, -1, 0])[:d])
    points, data, origin = POINTS[:, :d], DATA[:, :d], random.normal(size=d)
    expected = DEPTHS[name](points, data, WEIGHTS)
    if name == "oja":
        expected = 1 / (1 + (1 / expected - 1) * abs(np.linalg.det(matrix)))
    moved = (np.vstack([points, data]) + origin) @ matrix
    assert_allclose(DEPTHS[name](moved[:6], moved[6:], WEIGHTS), expected, rtol=1e-9)


@pytest.mark.parametrize("rank", [1, 2])
def test_flat_data_are_measured_in_their_plane(name, rank):
    depth, points, data = DEPTHS[name], POINTS[:, :rank], DATA[:, :rank]
    for axes in (np.array([[0, 0.6, 0.8], [0, -0.8, 0.6]]), np.array([[2, 1, 2], [1, 2, -2]]) / 3):
        lifted = np.vstack([points, data]) @ axes[:rank] + 0.7
        assert_allclose(depth(lifted[:6], lifted[6:], WEIGHTS), depth(points, data, WEIGHTS), 1e-9)
        assert not depth(lifted[:6] + np.array([1e-7, 0, 0]), lifted[6:], WEIGHTS).any()


@pytest.mark.slow(unless=["tukey", "zonoid"])
def test_under_jit_and_vmap_and_on_accelerators(name):
    def both(data):
        return DEPTHS[name](data[:6], data, weights)

    weights = np.vstack([WEIGHTS, [0] * 10 + [1, 2]])
    sets = np.float32([DATA[:, :2], np.round(DATA[:, 1:]), DATA[:, [0, 0]]])
    if name in ("peeling", "zonoid"):
        with pytest.raises(TypeError, match="jit or vmap"):
            jax.vmap(both)(sets)
        return
    mapped = jax.jit(jax.vmap(both))
    # Tied data have a MAD near 0, and a depth that small is good only to the rounding of 1.
    expected = [both(data) for data in sets]
    assert_allclose(mapped(sets), expected, rtol=2e-4, atol=np.finfo(np.float32).eps)
    assert_lowers_at_full_precision(mapped, sets)
