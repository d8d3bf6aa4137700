"""The chunks of the methods outside the replicate engine."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxboot as jb
from jaxboot._core import devices
from jaxboot._core.chunks import chunk_size
from jaxboot.excess_mass import _modes
from jaxboot.processes import _band
from jaxboot.regions._covering import search
from jaxboot.stein import _table

DATA = np.random.default_rng(0).normal(size=(20, 2))


@pytest.mark.parametrize(
    ("platform", "memory", "count", "each", "expected"),
    [
        ("cpu", 0, 5, 8, 100),
        ("cpu", 0, 10**6, 2**15, 32),
        ("cpu", 0, 10**6, 2**30, 1),
        ("gpu", 2**35, 5, 8, 1024),
        ("gpu", 2**35, 4096, 8, 4096),
        ("gpu", 2**35, 4097, 8, 16384),
        ("tpu", 2**35, 10**9, 3000, 2**18),
        ("gpu", 2**35, 10**9, 2**31, 1),
        ("gpu", 2**40, 2**32, 4, 2**30),
    ],
)
def test_sizes(platform, memory, count, each, expected, monkeypatch):
    device = SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": memory})
    monkeypatch.setattr(devices, "default_device", lambda: device)
    assert chunk_size(count, each, most_on_cpu=100) == expected


def band():
    return [jb.processes.cdf_band(DATA[:, 0], p, n_resamples=99, key=0).radius for p in (0.2, 0.9)]


def null():
    return jb.excess_mass.test(DATA[:, 0], n_resamples=99, key=0).null_distribution


def balls():
    _table._table.cache_clear()
    return jb.stein.balls(DATA.reshape(4, 10), method="bootstrap", n_resamples=299, key=0).radius


def volumes():
    return jb.excess_mass.minimum_volume_ellipsoid(DATA, refine=False, key=0).volumes


@pytest.mark.parametrize(
    ("module", "values"),
    [
        (_band, band),
        pytest.param(_modes, null, marks=pytest.mark.slow),
        (_table, balls),
        (search, volumes),
    ],
)
def test_values_do_not_depend_on_the_chunk(module, values, monkeypatch):
    usual, asked = values(), []
    monkeypatch.setattr(module, "chunk_size", lambda count, *_: asked.append(count) or 13)
    np.testing.assert_allclose(values(), usual, rtol=1e-6)
    assert max(asked) > 13
