"""The chunks that each kind of device gets."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core import chunks, devices
from jaxboot._core.chunks import chunk_size
from jaxboot._engine.chunks import plan_chunks
from jaxboot.excess_mass import _modes
from jaxboot.statistics._base import Evaluator
from jaxboot.stein import _model

DATA = np.random.default_rng(0).normal(size=(20, 2))


@pytest.mark.parametrize(
    ("platform", "memory", "count", "each", "expected"),
    [
        ("cpu", 0, 5, 8, 100),
        ("cpu", 0, 10**6, 2**15, 32),
        ("cpu", 0, 10**6, 2**30, 1),
        ("gpu", 2**35, 5, 8, 1024),
        ("gpu", 2**35, 4096, 8, 4096),
        ("gpu", 2**35, 4097, 8, 4608),
        ("gpu", 2**35, 1000, 2**20, 1024),
        ("gpu", 2**35, 1025, 2**20, 768),
        ("gpu", 2**35, 30, 2**20, 32),
        ("gpu", 0, 10**9, 2**10, 2**17),
        ("tpu", 2**35, 10**9, 3000, 2**18),
        ("gpu", 2**35, 10**9, 2**31, 1),
        ("gpu", 2**40, 2**32, 4, 2**30),
    ],
)
def test_sizes(platform, memory, count, each, expected, monkeypatch):
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": memory})
    monkeypatch.setattr(devices, "default_device", lambda: device)
    assert chunk_size(count, each, most_on_cpu=100) == expected


@pytest.mark.parametrize(
    ("platform", "dtype", "expected"),
    [("gpu", "f4", 2**17), ("gpu", "f8", 2**16), ("tpu", "f4", 2**17), ("tpu", "f8", 2**14)],
)
def test_the_engine_leaves_room_for_emulated_float64(platform, dtype, expected):
    # By the v5e's compiler, an M-estimator of 1,000 float64 rows takes 10.9 GB at 2**16.
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": 63 * 2**28})
    dtype, evaluator = np.dtype(dtype), Evaluator(None)
    job = SimpleNamespace(
        bytes_per_replicate=1000 * dtype.itemsize, dtype=dtype, n_outputs=1, evaluator=evaluator
    )
    assert plan_chunks(job, 10**6, None, device).chunk == expected


@pytest.mark.parametrize(("platform", "expected"), [("gpu", 3584), ("tpu", 1024)])
def test_the_mode_test_leaves_room_for_emulated_float64(platform, expected, monkeypatch):
    # By the v5e's compiler, 4,096 samples of 1,000 float64 points in the plane take 10.5 GB.
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": 63 * 2**28})
    sizes = set()

    def record(quantiles, n, stream):
        sizes.add(len(stream.index))
        return SimpleNamespace(statistic=stream.index, exact=stream.index)

    monkeypatch.setattr(devices, "all_devices", lambda: [device])
    monkeypatch.setattr(_modes, "_null_statistics", record)
    with jb.backend("jax"):
        _modes._draw_null(np.zeros((2, 1000)), np.dtype(float), 0, 10**4)
    assert sizes == {expected}


def band():
    return [jb.processes.cdf_band(DATA[:, 0], p, n_resamples=99, key=0).radius for p in (0.2, 0.9)]


def null():
    with jb.backend("jax"):
        return jb.excess_mass.test(DATA[:, 0], n_resamples=99, key=0).null_distribution


def balls():
    _model._table.cache_clear()
    return jb.stein.balls(DATA.reshape(4, 10), method="bootstrap", n_resamples=299, key=0).radius


def volumes():
    return jb.excess_mass.minimum_volume_ellipsoid(DATA, refine=False, key=0).volumes


@pytest.mark.parametrize(
    "values", [band, pytest.param(null, marks=pytest.mark.slow), balls, volumes]
)
def test_values_do_not_depend_on_the_chunk(values, monkeypatch):
    usual, asked = values(), []
    monkeypatch.setattr(chunks, "chunk_size", lambda count, *_: asked.append(count) or 13)
    np.testing.assert_allclose(values(), usual, rtol=1e-6)
    assert max(asked) > 13
