"""Helpers that tests of several areas share."""

import contextlib
import re
import socket
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax import monitoring

import jaxboot as jb
from jaxboot._intervals import METHODS
from jaxboot.schemes._registry import SCHEMES
from jaxboot.statistics._registry import STATISTICS
from jaxboot_kernels import native

_compilations = []
monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: event.endswith("backend_compile_duration") and _compilations.append(1)
)


@contextlib.contextmanager
def compiles_at_most(limit):
    before = len(_compilations)
    yield
    assert len(_compilations) - before <= limit


def assert_lowers_at_full_precision(function, *arguments):
    """`function` lowers for both accelerators, with no callback and no low-precision product."""
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "callback" not in text
    for product in re.findall(r"stablehlo\.(?:dot_general|convolution).*", text):
        assert "precision = [HIGHEST, HIGHEST]" in product, product


def assert_traces_under_shard_map(function, *arguments):
    """`function` type-checks when each of its arguments varies between devices."""

    def shard(*parts):
        return jax.tree.map(lambda leaf: leaf[None], function(*(part[0] for part in parts)))

    mesh = jax.sharding.AbstractMesh((2,), ("d",), (jax.sharding.AxisType.Auto,))
    mapped = jax.shard_map(shard, mesh=mesh, in_specs=jax.P("d"), out_specs=jax.P("d"))
    shapes = jax.eval_shape(mapped, *(np.stack([argument] * 2) for argument in arguments))
    assert all(len(leaf) == 2 for leaf in jax.tree.leaves(shapes))


def drawn_weights(scheme, n, count, key=0, **options):
    """The weights behind the replicates of any data of `n` rows, in float64."""
    keep = jb.statistics.weighted(lambda data, weights: weights)
    return np.asarray(jb.replicate(key, np.zeros(n), keep, scheme, count, **options))


def assert_mean_near(values, expected):
    """The mean over axis 0 is within 4.5 standard errors of `expected`."""
    error = np.std(values, axis=0) / np.sqrt(len(values))
    np.testing.assert_array_less(abs(np.mean(values, axis=0) - expected), 4.5 * error)


def assert_variance_near(values, expected):
    assert_mean_near((values - np.mean(values, axis=0)) ** 2, expected)


# Written out, so that the golden streams do not depend on NumPy's generators.
DATA = np.stack([np.sin(np.arange(1, 20) ** 2), np.exp(np.cos(3.0 * np.arange(19)))], axis=1)


def example(name):
    """One of the package's data sets, as a pandas frame."""
    import pandas as pd

    return pd.read_csv(Path(jb.__file__).parent / "data" / f"{name}.csv")


def drawn_rows(n, count, key=0, scheme="efron", **options):
    """The rows of each resample of any data of `n` rows, by way of a compiled program."""
    rows = jb.statistics.Function(lambda x: jax.numpy.pad(x, (0, n - len(x)), constant_values=-1))
    found = np.asarray(jb.replicate(key, np.arange(n) + 0.0, rows, scheme, count, **options), int)
    return found[:, found[0] >= 0]


def in_each_variant(call):
    """What `call` gives with each variant of the native kernels that this machine can run."""
    found = []
    for variant in native.variants():
        with mock.patch.object(native, "kernels", native.load(variant)), jb.backend("native"):
            found.append(call())
    assert found
    return found


def without_native():
    """The scope in which jaxboot runs as if it had been installed with no compiler."""
    return mock.patch.object(native, "kernels", None)


# For the registered names that need options.
SCHEME_OPTIONS = {
    "weighted": {"function": lambda key, n: jax.random.exponential(key, (n,), np.float32)},
    "m_out_of_n": {"m": 7},
    "subsample": {"m": 7},
    "moving_block": {"length": 4},
    "circular_block": {"length": 4},
    "stationary": {"length": 3.5},
    "residual": {"model": lambda x: 0 * x + x.mean(axis=0, keepdims=True)},
    "sieve": {"order": 2},
    # Raw bits, because jax.random's floats differ between the two precisions.
    "parametric": {"sampler": lambda key, x: x + jax.random.bits(key, x.shape, "uint8") / 256},
}
STATISTIC_OPTIONS = {
    "quantile": {"q": (0, 0.1, 0.75, 1)},
    "depth": {"points": [[0.1, 0.2], [0.5, -0.3]]},
    "trimmed_mean": {"p": 0.2},
    "quantile_regression": {"q": (0.3, 0.5)},
    "glm": {"family": "poisson"},
    "m_estimator": {"loss": lambda at, data: jnp.sqrt(1 + (data[:, 1] - at) ** 2), "init": 0},
}


def data_for(name, data=DATA):
    """`data`, made fit for a registered statistic."""
    if name == "proportion":
        return (data > [-0.2, 0.9]).astype(data.dtype)
    if name not in {"auc", "average_precision", "accuracy", "precision", "recall", "f1"}:
        return data
    predictions = data[:, 1].round(1) if name in {"auc", "average_precision"} else data[:, 1] > 0.6
    return np.column_stack([data[:, 0] > -0.2, predictions]).astype(data.dtype)


# The others list their replicates, and have no stream: see combinations/test_surveys.py.
RANDOM_SCHEMES = [name for name in SCHEMES if name not in {"jackknife", "replicate_weights"}]


def scheme_named(name):
    return SCHEMES.call(name, **SCHEME_OPTIONS.get(name, {}))


def statistic_named(name):
    return STATISTICS.call(name, **STATISTIC_OPTIONS.get(name, {}))


# The others are for one kind of statistic each.
GENERAL_METHODS = [name for name in METHODS if name not in {"binomial", "restricted"}]


def plain_notes(result):
    """Its notes, but for the one that few rows draw."""
    return tuple(note for note in result.notes if "may cover only" not in note)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def dask_client(folder, n_workers):
    """The client of a cluster of worker processes, all on loopback."""
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"temporary-directory": str(folder)}),
        LocalCluster(n_workers=n_workers, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
