"""Means and medians, against SciPy and NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import jaxboot as jb
from harness import Comparison, Timing, check_same_law, row, timed

N, B = 1000, 100_000


def scipy_at_its_best(x: np.ndarray, statistic: Callable[..., Any], count: int) -> Timing:
    """SciPy's percentile bootstrap at whichever batch size is quickest."""

    def call(batch: int) -> np.ndarray:
        options: Any = {"method": "percentile", "batch": batch, "rng": np.random.default_rng(1)}
        return stats.bootstrap((x,), statistic, n_resamples=count, **options).bootstrap_distribution

    timings = [timed(lambda size=size: call(size), repeats=2) for size in (50, 100, 200)]
    return min(timings, key=lambda timing: timing.warm)


def with_interval(x: np.ndarray, statistic: str, **options: Any) -> np.ndarray:
    """The same work as SciPy's call: the replicates, and an interval from them."""
    result = jb.bootstrap(x, statistic, n_resamples=B, key=0, progress=False, **options)
    result.interval(method="percentile")
    return result.replicates


@row
def efron_mean() -> Comparison:
    x = np.random.default_rng(0).normal(size=N)
    ours, peer = timed(lambda: with_interval(x, "mean")), scipy_at_its_best(x, np.mean, B)
    check_same_law(ours.value, peer.value)
    return Comparison(f"Efron mean, n = {N:,}, B = {B:,}", "SciPy", ours, peer, 3.5)


@row
def bayesian_mean() -> Comparison:
    x = np.random.default_rng(0).normal(size=(N, 2))

    def in_numpy(batch: int) -> np.ndarray:
        generator, blocks = np.random.default_rng(1), []
        for _ in range(B // batch):
            weights = generator.standard_exponential((batch, N))
            blocks.append(weights @ x / weights.sum(axis=1, keepdims=True))
        return np.concatenate(blocks)

    ours = timed(lambda: with_interval(x, "mean", scheme="bayesian"))
    timings = [timed(lambda size=size: in_numpy(size), repeats=2) for size in (50, 100, 500)]
    peer = min(timings, key=lambda timing: timing.warm)
    check_same_law(ours.value, peer.value)
    return Comparison(f"Bayesian mean, 2 columns, n = {N:,}, B = {B:,}", "NumPy", ours, peer, 3)


@row
def efron_median() -> Comparison:
    x = np.random.default_rng(0).normal(size=N)
    ours, peer = timed(lambda: with_interval(x, "median")), scipy_at_its_best(x, np.median, B)
    check_same_law(ours.value, peer.value)
    return Comparison(f"Efron median, n = {N:,}, B = {B:,}", "SciPy", ours, peer, 5)
