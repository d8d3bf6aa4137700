"""Intervals that take more than the replicates, against SciPy."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

import jaxboot as jb
from harness import Comparison, row, timed


@row
def bca_mean() -> Comparison:
    n, count = 50_000, 2000
    x = np.random.default_rng(0).exponential(size=n)

    def in_scipy(batch: int) -> Any:
        return stats.bootstrap((x,), np.mean, n_resamples=count, batch=batch, rng=1)

    ours = timed(lambda: jb.bootstrap(x, n_resamples=count, key=0, progress=False).interval())
    timings = [timed(lambda size=size: in_scipy(size), repeats=0) for size in (5, 20, 100)]
    peer = min(timings, key=lambda timing: timing.warm)
    # An end's Monte Carlo error is 0.075 standard errors in each run.
    tolerance = 4 * 0.075 * np.sqrt(2) * peer.value.standard_error
    np.testing.assert_allclose(ours.value, peer.value.confidence_interval, rtol=0, atol=tolerance)
    return Comparison(f"BCa of a mean, n = {n:,}, B = {count:,}", "SciPy", ours, peer, 20)
