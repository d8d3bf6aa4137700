"""A coverage study, against a loop over SciPy."""

from __future__ import annotations

import numpy as np
from scipy import stats

import jaxboot as jb
from harness import Comparison, row, timed

N, TRIALS, B = 20, 4000, 1999


@row
def coverage_study() -> list[Comparison]:
    comparisons = []
    for method in ("percentile", "bca"):

        def in_jaxboot(method: str = method) -> float:
            options = {"n_trials": TRIALS, "n_resamples": B, "key": 0, "progress": False}
            return jb.coverage("exponential", 1.0, N, intervals=method, **options).rows[0][
                "coverage"
            ]

        def in_scipy(method: str = method) -> float:
            rng, hits = np.random.default_rng(0), 0
            for x in rng.exponential(size=(TRIALS, N)):
                found = stats.bootstrap((x,), np.mean, n_resamples=B, method=method, rng=rng)
                hits += found.confidence_interval.low <= 1 <= found.confidence_interval.high
            return hits / TRIALS

        ours, peer = timed(in_jaxboot, 3), timed(in_scipy, 1)
        assert abs(ours.value - peer.value) < 4 * np.sqrt(2 * 0.1 * 0.9 / TRIALS)
        work = f"Coverage of {method}, {TRIALS:,} trials, n = {N}, B = {B:,}"
        comparisons.append(Comparison(work, "a loop over SciPy", ours, peer, 5))
    return comparisons
