"""Gross outliers, such as fill values, must not flatten the other rows."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxboot.depth import bagplot, central_region, oja, peeling, projection, simplicial, tukey
from jaxboot.excess_mass import convex_set

BULK = np.random.default_rng(0).normal(size=(22, 2))
FAR = [(1e10, np.float64), (1e20, np.float64), (1e7, np.float32), (1e20, np.float32)]


def spoiled(size, dtype=np.float64):
    return np.vstack([BULK, [size, 0.7 * size]]).astype(dtype)


@pytest.mark.parametrize(("size", "dtype"), FAR)
def test_depths_are_those_beside_a_moderate_outlier(size, dtype):
    far, near = spoiled(size, dtype), spoiled(1e5)
    assert_allclose(simplicial(far[:-1], far), simplicial(BULK, near), rtol=1e-6)
    assert_allclose(size * oja(far[:-1], far), 1e5 * oja(BULK, near), rtol=0.005)
    assert_allclose(projection(far[:-1], far), projection(BULK, near), rtol=0.05)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("share", [1e-18, 1])
def test_tukey_depth_is_unmoved_by_a_fill_value_up_to_the_largest_float(share, dtype):
    far, near = spoiled(share * float(np.finfo(dtype).max), dtype), spoiled(1e5)
    expected = tukey(BULK, near)
    assert_allclose(tukey(far[:-1], far), expected, rtol=1e-6)
    with jax.enable_x64(dtype == np.float64):
        assert_allclose(jax.jit(tukey)(far[:-1], far), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "rtol"), [(simplicial, 1e-5), (projection, 0.05)])
def test_the_same_under_jit(depth, rtol):
    far = spoiled(1e9, np.float32)
    assert_allclose(jax.jit(depth)(far[:-1], far), depth(BULK, spoiled(1e5)), rtol=rtol)


@pytest.mark.parametrize(("size", "dtype"), FAR)
def test_sets_of_a_small_sample_keep_their_area(size, dtype):
    far, near = spoiled(size, dtype), spoiled(1e5)
    assert_allclose(central_region(far, 0.5).volume, central_region(near, 0.5).volume, rtol=1e-3)
    assert_array_equal(bagplot(far, draw=False).outliers, bagplot(near, draw=False).outliers)
    assert_allclose(convex_set(far, 0.05).volume, convex_set(spoiled(30), 0.05).volume, rtol=1e-5)


@pytest.mark.parametrize("depth", ["tukey", "peeling"])
@pytest.mark.parametrize("d", [2, 3])
def test_a_region_holds_its_far_corners(depth, d):
    data = np.random.default_rng(1).normal(size=(33, d))
    data[:3] *= 1e9
    region = central_region(data, 0.99, depth=depth)
    assert region.contains(data).all()
    assert not region.contains(data[:3] * (1 + 1e-6)).any()


def peeled_in_integers(data):
    left, depths = dict(enumerate(data.astype(np.int64).tolist())), np.zeros(len(data))

    def outermost(at):
        steps = [(x - left[at][0], y - left[at][1]) for i, (x, y) in left.items() if i != at]
        return not steps or any(all(a * y >= b * x for x, y in steps) for a, b in steps)

    while layer := list(filter(outermost, left)):
        left = {at: row for at, row in left.items() if at not in layer}
        depths[layer] = 1 - len(left) / len(data)
    return depths


@pytest.mark.parametrize("count", [1, 2, 6])
@pytest.mark.parametrize("size", [1e8, 1e12])
def test_peeling_is_exact(size, count):
    outliers = size * np.random.default_rng(count).normal(size=(count, 2))
    data = np.rint(1000 * np.vstack([BULK, outliers]))
    assert_allclose(peeling(data, data), peeled_in_integers(data), rtol=1e-12)


def test_peeling_refuses_what_it_cannot_resolve():
    with pytest.raises(ValueError, match=r"row \[1e\+20, .*\] is .* too far"):
        peeling(BULK, spoiled(1e20))
