"""Means and medians, against SciPy, NumPy and foostrap, and against their own random bits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxboot as jb
from harness import Comparison, PeerMissing, check_same_law, row, timed_in_turn
from jaxboot._core import backend, devices
from jaxboot_kernels import native
from jaxboot_kernels.base import loops
from jaxboot_kernels.random.stream import Stream

N, B, REPEATS = 1000, 100_000, 8
BATCHES = (50, 100, 200)


def in_scipy(x: np.ndarray, statistic: Callable[..., Any], batch: int) -> np.ndarray:
    options: Any = {"method": "percentile", "batch": batch, "rng": np.random.default_rng(1)}
    return stats.bootstrap((x,), statistic, n_resamples=B, **options).bootstrap_distribution


def with_interval(x: np.ndarray, statistic: str, **options: Any) -> np.ndarray:
    """The same work as SciPy's call: the replicates, and an interval from them."""
    result = jb.bootstrap(x, statistic, n_resamples=B, key=0, progress=False, **options)
    result.interval(method="percentile")
    return result.replicates


def random_bits() -> Callable[[], Any]:
    """A call that only makes a word for each row of each replicate, on every core."""
    if backend.natively(N * B):
        checksums, firsts = native.kernels.checksums, range(0, B, B // 8)
        return lambda: list(devices.map_in_threads(lambda at: checksums(1, at, B // 8, N), firsts))
    chunk, span = (125 if devices.default_device().platform == "cpu" else B // 8), B // 8

    def fold(key: Any, first: Any) -> Any:
        def add(at: Any, total: Any) -> Any:
            stream = Stream(key, first + jnp.uint32(at) * chunk + jnp.arange(chunk, dtype="uint32"))
            even, odd = stream.blocks(jnp.arange(N // 2))
            return total ^ even ^ odd

        return loops.fori_loop(0, span // chunk, add, jnp.zeros((chunk, N // 2), "uint32"))

    program, key = devices.compiled(fold, one_core=True), np.ones(2, np.uint32)
    firsts = np.arange(0, B, span, dtype=np.uint32)
    return lambda: list(devices.map_in_threads(lambda at: np.asarray(program(key, at)), firsts))


def compare(
    work: str, call: Callable[[], Any], name: str, peers: list[Callable[[], Any]], target: float
) -> Comparison:
    """Against whichever of the peer's settings is quickest."""
    ours, bits, *theirs = timed_in_turn([call, random_bits(), *peers], REPEATS)
    peer = min(theirs, key=lambda timing: timing.warm)
    check_same_law(ours.value, peer.value)
    remark = f"{ours.warm / bits.warm:.2f}× the time of its random bits"
    return Comparison(f"{work}, n = {N:,}, B = {B:,}", name, ours, peer, target, remark)


@row
def efron_mean() -> Comparison:
    x = np.random.default_rng(0).normal(size=N)
    peers = [partial(in_scipy, x, np.mean, batch) for batch in BATCHES]
    return compare("Efron mean", partial(with_interval, x, "mean"), "SciPy", peers, 10)


@row
def beside_foostrap() -> list[Comparison]:
    try:
        from foostrap import foostrap
    except ImportError:
        raise PeerMissing("foostrap") from None
    x = np.random.default_rng(0).normal(size=N)

    def peer(statistic: str, parallel: bool) -> np.ndarray:
        options = {"ci_method": "percentile", "random_state": 1, "parallel": parallel}
        return foostrap(x, statistic=statistic, q=0.5, boot_samples=B, **options).boot_samples

    return [
        compare(
            f"Efron {ours}",
            partial(with_interval, x, ours),
            "foostrap",
            [partial(peer, theirs, parallel) for parallel in (True, False)],
            1,
        )
        for ours, theirs in [("mean", "mean"), ("median", "quantile")]
    ]


@row
def bayesian_mean() -> Comparison:
    x = np.random.default_rng(0).normal(size=(N, 2))

    def in_numpy(batch: int) -> np.ndarray:
        generator, blocks = np.random.default_rng(1), []
        for _ in range(B // batch):
            weights = generator.standard_exponential((batch, N))
            blocks.append(weights @ x / weights.sum(axis=1, keepdims=True))
        return np.concatenate(blocks)

    call = partial(with_interval, x, "mean", scheme="bayesian")
    peers = [partial(in_numpy, batch) for batch in (50, 100, 500)]
    return compare("Bayesian mean, 2 columns", call, "NumPy", peers, 8)


@row
def efron_median() -> Comparison:
    x = np.random.default_rng(0).normal(size=N)
    peers = [partial(in_scipy, x, np.median, batch) for batch in BATCHES]
    return compare("Efron median", partial(with_interval, x, "median"), "SciPy", peers, 20)
