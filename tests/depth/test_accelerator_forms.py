"""The forms of the planar kernels that an accelerator gets, against exact arithmetic and NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from depth_reference import AWKWARD
from jaxboot._engine import native
from jaxboot.depth._tukey.median import medians
from jaxboot_kernels.base.loops import finish_in_parts, part_size
from jaxboot_kernels.depth.angles import angular_orders, as_plane
from jaxboot_kernels.depth.halfspaces import masses_at_once, masses_by_runs
from jaxboot_kernels.native import kernels
from median_reference import exact_median
from support import drawn_weights


@pytest.fixture(autouse=True)
def as_accelerator():
    with jb.backend("jax"):
        yield


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize(
    ("n", "side", "others"),
    [(1, 2, 7), (48, 1, 4), (48, 1, 7), (31, 3, 4), (49, 4, 7), (300, 2, 4), (1100, 30, 7)],
)
def test_runs_give_the_masses_of_all_the_running_sums(n, side, others, dtype):
    # On the smallest grid, whole runs coincide with the point or hold no stop.
    rng = np.random.default_rng(n)
    data = rng.integers(0, side, (n, 2)).astype(float)
    points = np.vstack([data[:4], rng.integers(-1, 2 * side, (others, 2)) / 2])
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


@pytest.mark.slow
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


@pytest.mark.skipif(kernels is None, reason="needs the native kernels")
@pytest.mark.parametrize("n_filled", [0, 3, 9])
def test_the_host_finishes_only_the_medians_beside_far_values(n_filled, monkeypatch):
    data = np.random.default_rng(3).normal(size=(20, 2))
    data[:n_filled] = 1e30
    spans, on_host = [], native.native_blocks

    def recorded(job, source, span, *others, **options):
        spans.append(span)
        return on_host(job, source, span, *others, **options)

    monkeypatch.setattr(native, "native_blocks", recorded)
    found = jb.replicate(0, data, "tukey_median", "efron", 60, start=7, batch_size=30)
    assert bool(spans) == bool(n_filled)
    with jb.backend("native"):
        expected = jb.replicate(0, data, "tukey_median", "efron", 60, start=7)
    assert np.isfinite(found).all()
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_depths_of_fixed_points_are_exact_and_their_program_has_no_sort(dtype):
    data = (np.random.default_rng(4).integers(-4, 5, (60, 2)) / 10).astype(dtype)
    points = np.vstack([data[:12], [[1e30, 0], [0.05, 0.05]]]).astype(dtype)
    statistic = jb.statistics.Depth(points)
    found = jb.replicate(0, data, statistic, "efron", 40)
    with jb.backend("auto"):
        assert_allclose(found, jb.depth.tukey(points, data, drawn_weights("efron", 60, 40)), 1e-6)
    with jax.enable_x64(True):
        program = jax.make_jaxpr(lambda key: jb.replicate(key, data, statistic, "efron", 40))
        assert " sort[" not in str(program(jax.random.key(0)))
