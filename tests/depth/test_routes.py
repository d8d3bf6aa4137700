"""Depths on the device and on the host, streamed over weights, under one rank rule."""

import tracemalloc
from functools import partial
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxboot as jb
from jaxboot._core import chunks
from jaxboot.depth import _calls
from jaxboot.depth._calls import ON_HOST
from jaxboot.depth._registry import DEPTHS
from support import without_native

RNG = np.random.default_rng(0)
DATA, POINTS = RNG.normal(size=(12, 2)).round(1), RNG.normal(size=(5, 2)) / 2
COUNTS = RNG.integers(0, 3, (70, 12))
CALLS = {
    **{name: partial(DEPTHS[name], POINTS, DATA) for name in DEPTHS if name not in ON_HOST},
    "median": lambda w: jb.depth.tukey_median(DATA, w),
    "deepest": lambda w: jb.depth.deepest_point(DATA, w),
}


@pytest.fixture
def programs(monkeypatch):
    """The shapes of the weights that reach a compiled program."""
    shapes, program = [], _calls._program

    def record(function, weights, **options):
        shapes.append(weights.shape)
        return program(function, weights, **options)

    monkeypatch.setattr(_calls, "_program", record)
    return shapes


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow(unless=["tukey", "deepest"])
def test_the_device_streams_the_weights_and_gives_the_hosts_values(name, programs, monkeypatch):
    monkeypatch.setattr(_calls, "_HOST_NUMBERS", 1)
    with jb.backend("auto"):
        expected = CALLS[name](COUNTS)
        assert_allclose(expected[-1], CALLS[name](COUNTS[-1]), atol=1e-12)
    assert not programs
    monkeypatch.setattr(chunks, "_STAND_IN_BYTES", 2**15)
    with jb.backend("jax"):
        found = CALLS[name](COUNTS)
    assert type(found) is np.ndarray
    assert_allclose(found, expected, atol=1e-12)
    assert len(programs) > 1
    assert len(set(programs)) == 1


@pytest.mark.parametrize("backend", ["auto", "jax"])
@pytest.mark.parametrize(
    ("value", "message"), [(-1, r"weights\[69, 0\] is -1"), (0, r"weights\[69\] is all zeros")]
)
def test_a_bad_weight_in_a_late_chunk_is_named(backend, value, message, monkeypatch):
    monkeypatch.setattr(chunks, "_STAND_IN_BYTES", 2**15)
    weights = COUNTS.copy()
    weights[69] = value
    with jb.backend(backend), pytest.raises(ValueError, match=message):
        CALLS["tukey"](weights)


def test_traced_weights_that_are_all_negative_give_nan():
    assert np.isnan(jax.jit(CALLS["tukey"])(-np.ones(12))).all()


@pytest.mark.parametrize("backend", ["auto", "jax"])
def test_the_host_holds_little_besides_the_weights_and_the_depths(backend):
    weights = np.random.default_rng(1).exponential(size=(2**19, 12))
    with jb.backend(backend):
        tracemalloc.start()
        depths = jb.depth.tukey(DATA[:, 0], DATA[:, 0], weights)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < depths.nbytes + weights.nbytes
    below = weights[-1] @ (DATA[:, :1] <= DATA[:, 0]) / weights[-1].sum()
    above = weights[-1] @ (DATA[:, :1] >= DATA[:, 0]) / weights[-1].sum()
    assert_allclose(depths[-1], np.minimum(below, above))


def nearly_flat(seed, d, noise):
    rng = np.random.default_rng(seed)
    free = rng.normal(size=(40, d - 1))
    return np.c_[free, free.sum(axis=1) + noise * rng.normal(size=40)]


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 99), st.sampled_from([2, 3]), st.integers(-16, -7))
def test_depths_and_regions_see_the_same_dimension(seed, d, exponent):
    data = nearly_flat(seed, d, 10.0**exponent)
    with jb.backend("auto"):
        dimension = jb.depth.central_region(data, 0.5).dimension
        assert jb.regions.from_points(data, 0.5, method="ellipsoid").dimension == dimension
        # The squared Mahalanobis distances of the rows average to the dimension.
        assert np.mean(1 / jb.depth.mahalanobis(data, data) - 1) == pytest.approx(dimension, 1e-3)
        in_plane = jb.depth.tukey(data[:, :-1], data[:, :-1])
        assert np.array_equal(jb.depth.tukey(data, data), in_plane) == (dimension < d)


@pytest.mark.parametrize("backend", ["auto", "jax"])
@pytest.mark.parametrize("name", ["tukey", "simplicial", "spatial", "peeling"])
def test_a_column_that_is_a_sum_but_for_noise_changes_no_depth(name, backend):
    data = nearly_flat(0, 3, 1e-11)
    with jb.backend(backend):
        found = DEPTHS[name](np.r_[data, [[0, 0, 1e-6]]], data)
        assert_allclose(found[:-1], DEPTHS[name](data[:, :2], data[:, :2]), atol=1e-9)
        assert found[-1] == 0


def test_a_central_region_holds_the_rows_as_deep_as_its_threshold():
    data = nearly_flat(0, 3, 1e-11)
    region = jb.depth.central_region(data, 0.5)
    assert_array_equal(region.contains(data), jb.depth.tukey(data, data) >= region.threshold)
    deepest = jb.depth.deepest_point(data)
    assert_allclose(deepest[:2], jb.depth.deepest_point(data[:, :2]))


def test_without_native_kernels_many_weight_vectors_are_compiled(monkeypatch):
    weights = np.random.default_rng(2).integers(1, 5, (64, len(DATA)))
    expected = jb.depth.tukey(DATA, DATA, weights)
    monkeypatch.setattr("jaxboot._core.backend.LARGE", 1000)
    with without_native(), mock.patch.object(_calls, "_program", wraps=_calls._program):
        np.testing.assert_array_equal(jb.depth.tukey(DATA, DATA, weights), expected)
        assert _calls._program.called
