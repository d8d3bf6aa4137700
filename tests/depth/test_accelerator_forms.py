"""The forms of the planar kernels that an accelerator gets, against exact arithmetic and NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from depth_reference import AWKWARD
from jaxboot.depth._tukey.median import medians
from jaxboot_kernels.base.loops import finish_in_parts, part_size
from jaxboot_kernels.depth.angles import angular_orders, as_plane
from jaxboot_kernels.depth.halfspaces import masses_at_once, masses_by_runs
from median_reference import exact_median
from support import drawn_weights


@pytest.fixture(autouse=True)
def as_accelerator():
    with jb.backend("jax"):
        yield


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize(("n", "side"), [(1, 2), (31, 3), (32, 9), (33, 4), (300, 2), (1100, 30)])
def test_runs_give_the_masses_of_all_the_running_sums(n, side, dtype):
    # On the smallest grid, whole runs coincide with the point or hold no stop.
    rng = np.random.default_rng(n)
    data = rng.integers(0, side, (n, 2)).astype(float)
    points = np.vstack([data[:4], rng.integers(-1, 2 * side, (7, 2)) / 2])
    counts = rng.multinomial(16, np.full(n, 1 / n), 5).T
    whole = np.hstack([counts * (np.iinfo(dtype).max // 32 + 1), rng.poisson(1, (n, 4))])
    inputs = angular_orders(points, as_plane(data)), whole.astype(dtype)
    with jax.enable_x64(True):
        assert_array_equal(jax.jit(masses_by_runs)(*inputs), masses_at_once(*inputs))


@pytest.mark.parametrize("batch", [1, 33, 301])
def test_each_search_takes_its_own_steps_and_few_are_wasted(batch):
    needed, calls = np.random.default_rng(0).geometric(0.2, batch).astype(np.int32) - 1, []

    def step(chosen, state):
        jax.debug.callback(lambda: calls.append(1))
        return state[0] - 1, state[1] + chosen

    start = needed, np.zeros(batch, np.int32)
    left, sums = jax.jit(lambda s: finish_in_parts(lambda s: s[0] > 0, step, s))(start)
    jax.effects_barrier()
    assert not left.any()
    assert_array_equal(sums, needed * np.arange(batch))
    assert len(calls) <= needed.sum() / part_size(batch) + needed.max()


def test_medians_of_awkward_data_sets_are_exact():
    rng = np.random.default_rng(0)
    # Long enough for the sums to go by runs, with the last run short.
    data = np.repeat([np.resize(rows, (27, 2)) for rows in AWKWARD.values()], 6, axis=0) * 1.0
    counts = rng.multinomial(12, np.full(27, 1 / 27), len(data))
    expected = np.array(list(map(exact_median, data, counts)), float)
    counts[1], expected[1] = 0, np.nan
    assert part_size(len(data)) < len(data)
    with jax.enable_x64(True):
        found = jax.jit(medians, static_argnums=2)(data, counts * 1.0, 0.0)
    assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_medians_of_shared_float32_data_are_those_of_numpy():
    rng = np.random.default_rng(1)
    data = rng.normal(size=(1, 75, 2)).round(1).astype(np.float32)
    weights = (rng.exponential(size=(45, 75)) ** 4 * rng.integers(0, 2, (45, 75))).astype("f4")
    rounding = float(np.finfo(np.float32).eps)
    found = jax.jit(medians, static_argnums=2)(data, weights, rounding)
    assert_allclose(found, medians(data, weights, rounding), rtol=0, atol=1e-6, equal_nan=False)


@pytest.mark.parametrize("scheme", ["efron", "bayesian"])
def test_deepest_points_are_those_of_a_sweep_of_every_row(scheme):
    data = np.random.default_rng(2).integers(-4, 5, (75, 2)).astype(float)
    found = jb.replicate(0, data, "deepest_point", scheme, 150, batch_size=75)
    weights = drawn_weights(scheme, 75, 150)
    with jb.backend("auto"):
        assert_allclose(found, jb.depth.deepest_point(data, weights), rtol=0, atol=1e-12)
